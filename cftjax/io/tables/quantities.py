"""What a reader found in a table, and the words that report its faults and conversions."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cftjax.errors import counted, listed, warn
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.tables.conversion import EMPTY, NO_FAULTS
from cftjax.io.units import is_unit, measures_same

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_CELL_MESSAGE = re.compile(
    rf"(?:row (?P<row>.*?), )?(?P<column>column {_QUOTED}): (?P<fault>.*)", re.S
)
_ROWS_NAMED = 4  # of the other rows that have the same fault


@dataclasses.dataclass(frozen=True)
class Quantities:
    """A table with its named quantities as numbers, and its other columns as they were typed.

    Attributes:
        table: Each quantity under its name, in the place of its column. The index is the sheet's.
        faults: Why a value is NaN, by the quantity's name and then by the row's position.
        columns: What a result records of each column, by name.
        stated: The names of the quantities for which the table or the user gave a unit.
        headings: By name, the heading of the quantity's column, and then those of its columns of
            units and of types.
        about: Where the table came from, and how it was read.
    """

    table: pd.DataFrame
    faults: dict[str, pd.Series]
    columns: dict[str, ColumnInfo]
    stated: set[str]
    headings: dict[str, list[str]]
    about: dict[str, Any]

    def headings_of(self, names: Iterable[str]) -> set[str]:
        """The headings of the columns from which these quantities were read."""
        return {heading for name in names for heading in self.headings.get(name, ())}

    def unreadable(self, name: str) -> pd.Series:
        """The faults of a quantity's cells that were not empty, in the order of their rows."""
        faults = self.faults[name]
        return faults[~faults.str.endswith(EMPTY)].sort_index() if len(faults) else faults

    def warn_of_faults(self, names: Collection[str]) -> None:
        """Warn of the cells of these quantities that were not empty, and could not be read."""
        for name in names:
            faults = self.unreadable(name)
            if len(faults):
                more = f" (and {len(faults) - 1:,} more in that column)" if len(faults) > 1 else ""
                warn(f"{self.placed(faults.iloc[:1]).iloc[0]}{more}")

    def placed(self, faults: pd.Series) -> pd.Series:
        """The faults, each with the name of its row in front."""
        if not len(faults):
            return faults
        rows = self.table.index[faults.index.to_numpy(np.intp)]
        messages = [f"row {row}, {fault}" for row, fault in zip(rows, faults, strict=True)]
        return pd.Series(messages, faults.index, object)


def first_of(columns: Iterable[pd.Series]) -> pd.Series:
    """The first fault of each row that has one, by position, from the faults of these columns."""
    faulty = [faults for faults in columns if len(faults)]
    if not faulty:
        return NO_FAULTS
    faults = pd.concat([NO_FAULTS, *faulty])
    return faults[~faults.index.duplicated()].sort_index()


def cause_of(message: str) -> str:
    """The part of a cell's message that is the same for every such fault in its column.

    A message that is not about a cell is returned as it is.
    """
    cell = _CELL_MESSAGE.fullmatch(message)
    if cell is None:
        return message
    return cell["column"] + re.sub(_QUOTED, "", cell["fault"]).partition(";")[0]


def some_of_many(words: Sequence[str], most: int) -> str:
    """A list of at most ``most`` words and a count of the rest, such as ``a, b and 7 more``."""
    shown = list(words[:most])
    if len(words) > most:
        shown.append(f"{len(words) - most:,} more")
    return listed(shown)


def by_cause(counts: Iterable[tuple[str, str, int]]) -> list[tuple[str, str, int]]:
    """Add up the counts that have the same status and cause.

    Each item is a status, a message and a count. A sum keeps its first message, and names some of
    the other rows after it.
    """
    groups: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for status, message, count in counts:
        groups.setdefault((status, cause_of(message)), []).append((message, count))
    sums = []
    for (status, _), group in groups.items():
        first = group[0][0]
        others = (_CELL_MESSAGE.fullmatch(message) for message, _ in group if message != first)
        rows = [cell["row"] for cell in others if cell and cell["row"]]
        if rows:
            noun = "rows" if len(rows) > 1 else "row"
            first += f" (likewise {noun} {some_of_many(rows, _ROWS_NAMED)})"
        sums.append((status, first, sum(count for _, count in group)))
    return sums


def _change_of_unit(about: ColumnInfo) -> str:
    """Words such as " (from cm to mm)", or an empty text if the column kept its unit."""
    # Cells in a unit of another dimension were refused, and not converted.
    given = [unit for unit in about.given if not is_unit(unit) or measures_same(unit, about.unit)]
    if set(given) <= {about.unit or "-"}:
        return ""
    return f" (from {listed(given)} to {about.unit or 'a plain number'})"


def conversions(columns: Mapping[str, ColumnInfo]) -> list[str]:
    """A line for each column that was renamed, converted, scaled or filled in."""
    lines = []
    for name, about in columns.items():
        if about.heading:
            lines.append(f"read {name} from the column {about.heading!r}{_change_of_unit(about)}")
        if about.scale != 1:
            lines.append(f"multiplied {name} by {about.scale:g}")
        if about.types:
            lines.append(f"converted {name} to the strength of cylinders, by {about.types}")
        if about.filled:
            lines.append(f"filled in {counted(about.filled, 'empty cell')} of {name}")
    return lines
