"""A table with its named quantities as numbers, and its other columns as they were typed."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cftjax.errors import counted, listed, warn
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.tables.conversion import EMPTY
from cftjax.io.units import is_unit, measures_same


@dataclasses.dataclass(frozen=True)
class Quantities:
    """What a reader found.

    Attributes:
        table: Each quantity under its name, in the place of its column. The index is the sheet's.
        faults: By name, and then by position, why a value is NaN.
        columns: By name, what a result says of each.
        stated: The names for which the table or its entry gave a unit.
        headings: By name, that of its column, and those of its units and types.
        about: Where the table came from, and how it was read.
    """

    table: pd.DataFrame
    faults: dict[str, pd.Series]
    columns: dict[str, ColumnInfo]
    stated: set[str]
    headings: dict[str, list[str]]
    about: dict[str, Any]

    def headings_of(self, names: Iterable[str]) -> set[str]:
        """Those of the columns from which these quantities were read."""
        return {heading for name in names for heading in self.headings.get(name, ())}

    def unreadable(self, name: str) -> pd.Series:
        """The faults of a quantity's cells that held something, in the order of their rows."""
        faults = self.faults[name]
        return faults[~faults.str.endswith(EMPTY)].sort_index() if len(faults) else faults

    def warn_of_faults(self, names: Collection[str]) -> None:
        """Warn of the cells of these quantities that held something, and are NaN."""
        for name in names:
            if len(faults := self.unreadable(name)):
                more = f" (and {len(faults) - 1:,} more in that column)" * (len(faults) > 1)
                warn(f"{self.placed(faults.iloc[:1]).iloc[0]}{more}")

    def placed(self, faults: pd.Series) -> pd.Series:
        """Faults with their rows named."""
        rows = self.table.index[faults.index.to_numpy(np.intp)]
        return pd.Series(
            [f"row {x}, {y}" for x, y in zip(rows, faults, strict=True)], faults.index, object
        )


def first_of(columns: Iterable[pd.Series]) -> pd.Series:
    """By position, the first fault among these columns' in each row that has one."""
    faults = pd.concat([pd.Series([], dtype=object), *columns])
    return faults[~faults.index.duplicated()].sort_index()


def _is_of_another_kind(given: str, unit: str) -> bool:
    """Its cells were refused, and not converted."""
    return is_unit(given) and not measures_same(given, unit)


def conversions(columns: Mapping[str, ColumnInfo]) -> list[str]:
    """A line for each column that was renamed, converted or filled in."""
    lines = []
    for name, about in columns.items():
        if about.heading:
            given = [x for x in about.given if not _is_of_another_kind(x, about.unit)]
            change = (
                f" (from {listed(given)} to {about.unit or 'a plain number'})"
                if set(given) - {about.unit or "-"}
                else ""
            )
            lines.append(f"read {name} from the column {about.heading!r}{change}")
        if about.types:
            lines.append(f"converted {name} to the strength of cylinders, by {about.types}")
        if about.filled:
            lines.append(f"filled in {counted(about.filled, 'empty cell')} of {name}")
    return lines


_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_OF_A_CELL = re.compile(
    rf"(?:row (?P<row>.*?), )?(?P<column>column {_QUOTED}): (?P<fault>.*)", re.S
)
_ROWS_NAMED = 4


def cause_of(message: str) -> str:
    """What the messages of cells with one fault in one column share. Others stay as they are."""
    if (cell := _OF_A_CELL.fullmatch(message)) is None:
        return message
    return cell["column"] + re.sub(_QUOTED, "", cell["fault"]).partition(";")[0]


def some_of_many(words: Sequence[str], most: int) -> str:
    """Such as ``a, b and 7 more``."""
    return listed([*words[:most], *[f"{len(words) - most:,} more"] * (len(words) > most)])


def by_cause(counts: Iterable[tuple[str, str, int]]) -> list[tuple[str, str, int]]:
    """Add up the counts of each status and cause, under its first message with the other rows."""
    groups: dict[tuple[str, str], list[tuple[str, int]]] = {}
    for status, message, count in counts:
        groups.setdefault((status, cause_of(message)), []).append((message, count))
    joined = []
    for (status, _), ((first, count), *others) in groups.items():
        cells = (_OF_A_CELL.fullmatch(message) for message, _ in others if message != first)
        if rows := [cell["row"] for cell in cells if cell and cell["row"]]:
            first += f" (likewise row{'s' * (len(rows) > 1)} {some_of_many(rows, _ROWS_NAMED)})"
        joined.append((status, first, count + sum(count for _, count in others)))
    return joined
