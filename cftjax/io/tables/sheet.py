"""A table's cells as they were typed, with what else the file said about them."""

import dataclasses
import functools
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import pandas as pd

from cftjax.errors import InputError, listed, warn
from cftjax.io.config.schema import FileOptions
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables import shared_units
from cftjax.io.tables.header import (
    Head,
    Heading,
    Merged,
    filled,
    names_in,
    numeric_places,
    read_header,
    unit_count,
)
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.shared_units import SharedUnits
from cftjax.io.units import is_plain_unit, is_unit, unit_text

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table that has been read, and not yet converted.

    Attributes:
        cells: For a file, its index is the row numbers that a spreadsheet would show.
        units: Those in a row below the header.
        repeated: Headings that occur more than once. The later ones have a number added.
        percent: Columns of a workbook that hold fractions, shown as percentages.
        scaled: Columns of a workbook that are shown in thousands or millions, with no unit.
        doubts: By heading, what to warn of if that column is used.
        places: Of each column in the file, from 0.
        titles: The texts above, below and beside it.
        groups: By heading, the text of the cells that stand over it.
        shared_units: By heading, those that are stated above it, the nearest first.
        about: Where it came from and how it was read. It is empty for a DataFrame.
        metadata: That of the result that this is, if it is one.
    """

    cells: pd.DataFrame
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    repeated: frozenset[str] = frozenset()
    percent: frozenset[str] = frozenset()
    scaled: frozenset[str] = frozenset()
    doubts: dict[str, str] = dataclasses.field(default_factory=dict)
    places: dict[str, int] = dataclasses.field(default_factory=dict)
    titles: list[str] = dataclasses.field(default_factory=list)
    groups: dict[str, str] = dataclasses.field(default_factory=dict)
    shared_units: dict[str, list[SharedUnits]] = dataclasses.field(default_factory=dict)
    about: dict[str, Any] = dataclasses.field(default_factory=dict)
    metadata: Metadata = dataclasses.field(default_factory=Metadata)

    @functools.cached_property
    def headings(self) -> list[str]:
        """The names of the columns that are text."""
        return [name for name in self.cells.columns if isinstance(name, str)]


_MISSING = re.compile(r"|-+|\?+|n\.?/?a\.?|nan|none|null|tbd|[#=].*", re.I)
_SUMMARY = (
    r"(?i:(grand |sub-?)?totals?|sum(me)?|mean( value)?|average|av[eg]|gesamt|mittel(wert)?"
    r"|[合総小]?計|平均値?)[:. ]*"
)
# These could name a specimen too, so they count only beside a row that is surely a summary.
_STATISTIC = (
    r"(?i:(max|min)(imum)?|median|count|s\.?d|std?\.? ?dev|std|stabw"
    r"|standard ?(deviation|abweichung)"
    r"|c\.?o?\.?v|最[大小]値?|標準偏差|変動係数)[:. ]*"
)
_REMARK = re.compile(r"notes?\b|source\b|quelle\b|anm|[*#※注]|備考|出典", re.I)


def _is_units_row(cells: Sequence[str]) -> bool:
    return unit_count(cells) >= max(2, sum(map(is_numeral, cells)) + 1)


def _below_header(
    head: Head, header: int, names: Collection[str], options: FileOptions
) -> tuple[list[int], int | None]:
    """The rows under the header that are not data, and the row that holds units."""
    below = [number for number in head if number > header]
    if options.units_row is False:
        return [], None
    if options.units_row is not None:
        if options.units_row not in head or options.units_row == header:
            raise InputError(f"options.units_row: row {options.units_row} is empty or the header")
        return [number for number in below if number <= options.units_row], options.units_row
    numeric = numeric_places(head, min(below, default=header))
    for number in below[:3]:
        cells = [str(cell) for i, cell in enumerate(head[number]) if i in numeric]
        words = [cell for cell in cells if not _MISSING.fullmatch(unit_text(cell))]
        numerals = [x for x in words if is_numeral(x) and not is_unit(x)]
        marks = all(unit_text(str(x)) == "-" and not is_numeral(x) for x in filled(head[number]))
        if (
            marks
            or _is_units_row(cells)
            or (not numerals and 2 * unit_count(cells) >= len(words) > 0)
        ):
            return [each for each in below if each <= number], number
        if numerals or 2 * len(words) <= len(numeric):
            break
    # Words under most of the numbers may be units that are not known, and must not be lost.
    first = [str(x) for i, x in enumerate(head[below[0]]) if i in numeric] if below else []
    words = [cell for cell in first if not _MISSING.fullmatch(unit_text(cell))]
    if len(words) > max(len(numeric) / 2, 1) and not any(map(is_numeral, words)):
        return below[:1], below[0]
    above = [str(cell) for cell in filled(head.get(header - 1, ()))]
    of_units = _is_units_row(above) and 2 * unit_count(above) > len(above)
    named = names_in([cell for cell in above if not is_plain_unit(cell)], names)
    return [], header - 1 if of_units and not named else None


def _summaries(cells: pd.DataFrame) -> list[int]:
    """Rows of totals or statistics, by the label that starts them."""
    label = pd.Series("", cells.index, dtype="str")
    for _, column in cells.iloc[:, :3].items():
        label = label.where(label != "", column.astype("str"))
    sure = label.str.fullmatch(_SUMMARY)
    if not sure.any():
        return []
    likely = sure | label.str.fullmatch(_STATISTIC)
    return cells.index[likely & sure.groupby((~likely).cumsum()).transform("any")].tolist()


def _remarks(cells: pd.DataFrame) -> list[int]:
    """Lone texts at the foot, which follow an empty row or start as a note does."""
    last, found = cells.iloc[-12:], []
    rows = {
        n: filled(row) for n, row in zip(last.index, last.to_numpy(object).tolist(), strict=True)
    }
    lone = {
        n for n, row in rows.items() if len(row) == 1 < last.shape[1] and not is_numeral(row[0])
    }
    for number in list(rows)[:0:-1]:
        above = number
        while above in lone:
            above -= 1
        set_apart = above not in rows and above > last.index[0]
        if number not in lone or not (set_apart or _REMARK.match(str(rows[number][0]))):
            break
        found.append(number)
    return found


def _unique(typed: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """A different name for each column, and the headings that were repeated."""
    seen: Counter[str] = Counter()
    names = []
    for place, name in enumerate(typed, start=1):
        seen[name] += 1
        spare = name if seen[name] == 1 else f"{name}.{seen[name]}"
        names.append(spare if name and (spare == name or spare not in typed) else f"column {place}")
    return names, frozenset(name for name, count in seen.items() if name and count > 1)


def _doubt_data_above(head: Head, header: int, units_row: int | None) -> None:
    for number in (number for number in head if number < header and number != units_row):
        if sum(map(is_numeral, head[number])) > max(len(filled(head[header])) / 2, 1):
            warn(
                f"row {number} looks like data, but stands above the header in row {header} "
                f"and is not read; see options.header_row"
            )
            return


def _side_notes(head: Head, header: int, headings: Sequence[Heading]) -> list[str]:
    """Texts about the whole table that stand to the right of its last column of numbers."""
    beyond = max(numeric_places(head, header), default=len(headings)) + 1
    cells = (cell for number, row in head.items() if number >= header for cell in row[beyond:])
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str) and cell)
    return [text for text in texts if shared_units.speaks_of_table(text)]


def _units_above(
    headings: Sequence[Heading], titles: Sequence[str], options: FileOptions
) -> list[list[shared_units.SharedUnits]]:
    """For each column, those of its groups and then those of the whole table."""
    names = options.unit_names
    of_table = shared_units.of_titles(titles, [heading.text for heading in headings], names)
    return [
        [*(shared_units.of_group(x.text, x.sure, names) for x in heading.groups), *further]
        for heading, further in zip(headings, of_table, strict=True)
    ]


def tabulate(
    grid: pd.DataFrame,
    head: Head,
    header: int,
    options: FileOptions,
    names: Collection[str] = (),
    merged: Sequence[Merged] = (),
) -> Sheet:
    """The table in ``grid``, which holds every row under the header, indexed by its number."""
    skipped, units_row = _below_header(head, header, names, options)
    grid = grid[(grid != "").any(axis=1) & ~grid.index.isin(skipped)]
    at_foot = _remarks(grid)
    remarks = [
        str(cell) for row in grid.loc[at_foot].to_numpy(object).tolist() for cell in filled(row)
    ]
    if not options.keep_all_rows and (extra := sorted({*_summaries(grid), *at_foot})):
        rows = listed([*map(str, extra[:20])])
        warn(f"left out as totals or remarks: row {rows}; options.keep_all_rows = true keeps them")
        grid = grid.drop(index=extra)
    _doubt_data_above(head, header, units_row)

    above = read_header(head, header, units_row, grid.shape[1], names, merged)
    headings = above.headings
    unique, repeated = _unique([heading.text for heading in headings])
    places = {unique[i]: i for i, x in enumerate(headings) if x.text or (grid[i] != "").any()}
    units = {name: headings[i].unit for name, i in places.items() if headings[i].unit}
    if units_row is not None:
        for name, cell, heading in zip(unique, head[units_row], headings, strict=False):
            if cell not in ("", heading.text):
                units[name] = unit_text(str(cell))
    titles = [*above.titles, *remarks, *_side_notes(head, header, headings)]
    shared = _units_above(headings, titles, options)
    return Sheet(
        cells=grid[list(places.values())].set_axis(list(places), axis=1).rename_axis("row"),
        units=units,
        repeated=repeated,
        about={"header_row": header, "units_row": units_row},
        places=places,
        titles=titles,
        groups={name: " ".join(x.text for x in headings[i].groups) for name, i in places.items()},
        shared_units={name: shared[i] for name, i in places.items()},
    )
