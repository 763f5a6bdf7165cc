"""The cells of one sheet, in the same form for every kind of workbook."""

import dataclasses
import functools
import io
import operator
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from cftjax.errors import InputError
from cftjax.io.files import MAX_FILE_BYTES
from cftjax.io.tables.header import Merged
from cftjax.io.tables.numerals import as_superscript
from cftjax.io.units import is_plain_unit, is_unit, renamed_unit, unit_text

_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]|[\\_*].|(?i:general|standard)|G/標準|[eE][-+]|.', re.S)
_PLACEHOLDER = re.compile(r"[#0?]|(?i:general|standard)|G/標準|[eE][-+]")
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+\.?\d*)\]")
_CURRENCY = re.compile(r"\[\$([^-\]]*)[^\]]*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
# After a scaled number these say "thousand" or "million", and not kip, kelvin or metre.
_MULTIPLIER = re.compile(r"[kKmM]|MM|Tsd\.?|Mio\.?|千|百万")


class Display(NamedTuple):
    """How one number is shown.

    Attributes:
        suffix: The text beside it, which may be a unit.
        divisor: What it is divided by, as 1,000 in ``#,##0,``.
        percent: Whether it is a fraction that is shown times 100.
        digits: The length to which zeros fill it, as a label; else 0.
    """

    suffix: str = ""
    divisor: float = 1.0
    percent: bool = False
    digits: int = 0


class _Section(NamedTuple):
    display: Display
    condition: tuple[str, float] | None


def _literal(token: str) -> str:
    """The text that a token shows."""
    if token[0] == '"':
        return token.strip('"')
    if token[0] == "[":
        return currency[1] if (currency := _CURRENCY.fullmatch(token)) else ""
    if len(token) == 2:
        return token[1] if token[0] == "\\" else " "
    return token


def _text(tokens: list[str]) -> str:
    """Without the signs and brackets that only mark a negative number."""
    text = "".join(map(_literal, tokens)).strip(" -+=:")
    text = text.rstrip(" )") if text.count(")") > text.count("(") else text
    text = text.lstrip("( ") if text.count("(") > text.count(")") else text
    return "ft" if text == "'" else text


def _section(tokens: list[str]) -> _Section:
    conditions = [(x[1], float(x[2])) for token in tokens if (x := _CONDITION.fullmatch(token))]
    condition = next(iter(conditions), None)
    places = [place for place, token in enumerate(tokens) if _PLACEHOLDER.fullmatch(token)]
    if not places:
        return _Section(Display(), condition)
    end = places[-1] + 1
    if "/" in tokens[places[0] : end + 1]:  # a fraction may have a fixed denominator
        while end < len(tokens) and tokens[end] in "/123456789":
            end += 1
    while end < len(tokens) and tokens[end] in ",.":
        end += 1
    number = "".join(tokens[places[0] : end])
    commas = sum(map(len, re.findall(r",+(?=\.|$)", number)))
    prefix, suffix = _text(tokens[: places[0]]), _text(tokens[end:])
    if commas and _MULTIPLIER.fullmatch(suffix) and (suffix, commas) != ("m", 1):
        return _Section(Display(), condition)
    display = Display(
        suffix=suffix or (prefix if is_plain_unit(prefix) else ""),
        divisor=1000.0**commas,
        percent="%" in tokens,
        digits=len(tokens) if len(tokens) > 1 and set(tokens) == {"0"} else 0,
    )
    return _Section(display, condition)


@functools.lru_cache(maxsize=1024)
def _sections(code: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:3]]


def display_of(code: str, value: float) -> Display:
    """How a format shows a value. A zero that is shown as a dash has the unit of the others."""
    sections = _sections(code)
    if any(section.condition for section in sections):
        for display, condition in sections:
            if condition is None or _COMPARISONS[condition[0]](value, condition[1]):
                return display
        return Display()
    place = 0 if value > 0 else 1 if value < 0 else 2
    if place < len(sections) and sections[place].display.suffix:
        return sections[place].display
    return sections[0].display


def is_numeric(code: str) -> bool:
    """Whether it shows a number, though the letters of an unquoted unit may look like a date's."""
    return re.match(r"(\[[^\]]*\])*(General|[#0?][#0?,.]*) ?[A-Za-z]", code) is not None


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
