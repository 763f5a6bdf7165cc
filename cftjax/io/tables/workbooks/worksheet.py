"""The cells of one sheet, in the same form for every kind of workbook."""

import dataclasses
import io
import zipfile
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from cftjax.errors import InputError
from cftjax.io.files import MAX_FILE_BYTES
from cftjax.io.tables.footnotes import as_superscript
from cftjax.io.tables.header import Merged
from cftjax.io.tables.workbooks.number_formats import Display, display_of
from cftjax.io.units import is_unit, renamed_unit, unit_text

Place = tuple[int, int]
"""A row's number from 1, and a column's from 0."""


@dataclasses.dataclass
class Worksheet:
    """Filled cell by cell, from left to right and downward.

    Attributes:
        unit_names: The user's own names for units, which a number format may show.
        rows: Those that are not empty, by their number. An empty cell is ``""``.
        displays: Of the numbers that are shown otherwise than their cells now say.
        doubtful_zeros: Formulas whose saved result is 0, which may only hold its place.
    """

    unit_names: Mapping[str, str]
    rows: dict[int, list[Any]] = dataclasses.field(default_factory=dict)
    merged: list[Merged] = dataclasses.field(default_factory=list)
    displays: dict[Place, Display] = dataclasses.field(default_factory=dict)
    doubtful_zeros: list[Place] = dataclasses.field(default_factory=list)

    def put(self, place: Place, value: Any, number_format: str = "General") -> None:
        """A number that is shown with a unit becomes that text."""
        if isinstance(value, str):
            value = value.replace("\r\n", "\n").strip()
        elif number_format != "General" and type(value) in (int, float):
            value = self._as_shown(place, value, display_of(number_format, value))
        if value is None or value == "":
            return
        row = self.rows.setdefault(place[0], [])
        row += [""] * (place[1] + 1 - len(row))
        row[place[1]] = value

    def _as_shown(self, place: Place, value: float, display: Display) -> float | str:
        if display.digits and isinstance(value, int):
            return f"{value:0{display.digits}}"
        suffix = display.suffix
        if suffix and not display.percent and is_unit(renamed_unit(suffix, self.unit_names)):
            number = repr(value if display.divisor == 1 else value / display.divisor)
            # A fourth decimal shows that the point does not set off thousands.
            return (
                f"{number}{'0' * (number[-4:-3] == '.' and 'e' not in number)} {unit_text(suffix)}"
            )
        if display.percent or display.divisor != 1 or any(map(str.isalpha, suffix)):
            self.displays[place] = display
        return value


class Workbook(NamedTuple):
    """An open workbook."""

    shown: dict[str, bool]  # for the title of each sheet, whether it is visible
    read: Callable[[str, int | None], Worksheet]  # a sheet; at least so many rows of it, if given
    swept_inputs: list[str]  # of the sweep that this is the result of, if it is one


def joined_runs(runs: Iterable[tuple[str, bool]]) -> str:
    """Pieces of text, each with whether it is raised. Raised ones stay distinct from the rest."""
    return "".join(as_superscript(text) if raised else text for text, raised in runs)


def unpacked(raw: bytes) -> zipfile.ZipFile:
    """The archive of an xlsx or ods file, unless it would be too large."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES / 1e6:,.0f} MB"
        raise InputError(f"unpacks to more than {limit}; save the table as CSV or Parquet")
    return archive
