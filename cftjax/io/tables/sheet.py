"""The table under a header: its row of units, its columns and its end."""

import dataclasses
import functools
import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cftjax.errors import InputError, listed, warn
from cftjax.io.cells import Texts, as_texts, fully_matching, is_filled, utf8_of
from cftjax.io.config.schema import FileOptions
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.header import (
    Head,
    Heading,
    Merged,
    WantedNames,
    filled,
    numeric_places,
    read_header,
    unit_count,
)
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.shared_units import (
    SharedUnits,
    speaks_of_table,
    units_of_group,
    units_of_titles,
)
from cftjax.io.units import is_plain_unit, is_unit, unit_text

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_UNITS_ROW_DEPTH = 3  # the row of units is among this many rows under the header
_LABEL_COLUMNS = 3  # the label of a row of totals is in one of the first columns
_FOOT_ROWS = 12  # remarks are looked for in this many rows at the end
_MISSING = re.compile(r"|-+|\?+|n\.?/?a\.?|nan|none|null|tbd|[#=].*", re.I)
_SUMMARY = (
    r"(?i:(grand |sub-?)?totals?|sum(me)?|mean( value)?|average|av[eg]|gesamt|mittel(wert)?"
    r"|[合総小]?計|平均値?)[:. ]*"
)
# These labels could name a specimen too, so they count only beside a row that is surely a summary.
_STATISTIC = (
    r"(?i:(max|min)(imum)?|median|count|s\.?d|std?\.? ?dev|std|stabw"
    r"|standard ?(deviation|abweichung)"
    r"|c\.?o?\.?v|最[大小]値?|標準偏差|変動係数)[:. ]*"
)
_REMARK = re.compile(r"notes?\b|source\b|quelle\b|anm|[*#※注]|備考|出典", re.I)


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table whose cells have been read as they were typed, and are not yet converted.

    Attributes:
        cells: The cells. For a file, the index is the row numbers that a spreadsheet would show.
        units: By heading, the unit in the row of units.
        repeated: The headings that occur more than once. The later columns have a number added.
        percent: The columns of a workbook that hold fractions, and show them as percentages.
        scaled: The columns of a workbook that are shown in thousands or millions, with no unit.
        warnings: By heading, a warning to give if that column is used.
        places: By heading, the column's place in the file, from 0.
        titles: The texts above, below and beside the table.
        groups: By heading, the text of the cells that stand over it.
        shared_units: By heading, the units that are stated above it, the nearest first.
        about: Where the table came from and how it was read. It is empty for a DataFrame.
        metadata: The record of the result, if the table is a result of cftjax.
    """

    cells: pd.DataFrame
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    repeated: frozenset[str] = frozenset()
    percent: frozenset[str] = frozenset()
    scaled: frozenset[str] = frozenset()
    warnings: dict[str, str] = dataclasses.field(default_factory=dict)
    places: dict[str, int] = dataclasses.field(default_factory=dict)
    titles: list[str] = dataclasses.field(default_factory=list)
    groups: dict[str, str] = dataclasses.field(default_factory=dict)
    shared_units: dict[str, list[SharedUnits]] = dataclasses.field(default_factory=dict)
    about: dict[str, Any] = dataclasses.field(default_factory=dict)
    metadata: Metadata = dataclasses.field(default_factory=Metadata)

    @functools.cached_property
    def columns(self) -> dict[Any, pd.Series]:
        """Each column of ``cells`` by its name. This is much quicker than ``cells[name]``."""
        return dict(self.cells.items())

    @functools.cached_property
    def headings(self) -> list[str]:
        """The columns' names, except any that is not text, as a DataFrame's may not be."""
        return [name for name in self.columns if isinstance(name, str)]

    def with_column(self, heading: str, column: Any) -> Self:
        """The sheet with one column added or replaced."""
        cells = self.cells.copy(deep=False)
        cells[heading] = column
        return dataclasses.replace(self, cells=cells)


@dataclasses.dataclass(frozen=True)
class TableBody:
    """The rows under a header, by column. An empty cell is ``""``.

    Attributes:
        columns: ``Texts`` for a text file, and NumPy arrays of objects for a workbook.
        numbers: The number of each row.
    """

    columns: list[Any]
    numbers: NDArray[np.int64]

    def filled_in(self, place: int) -> NDArray[np.bool_]:
        """Which cells of one column are not empty."""
        column = self.columns[place]
        return column != "" if isinstance(column, np.ndarray) else is_filled(column)

    def filled_rows(self) -> NDArray[np.bool_]:
        """Which rows are not empty."""
        found = np.zeros(len(self.numbers), bool)
        for place in range(len(self.columns)):
            found |= self.filled_in(place)
            if found.all():
                break
        return found

    def texts_in(self, place: int) -> Texts:
        """The text of each cell of one column."""
        column = self.columns[place]
        return as_texts(list(map(str, column))) if isinstance(column, np.ndarray) else column

    def last_rows(self, count: int) -> dict[int, list[Any]]:
        """The cells that are not empty in each of the last rows, by the row's number."""
        start = max(len(self.numbers) - count, 0)
        rows = zip(*(column[start:].tolist() for column in self.columns), strict=True)
        return dict(zip(self.numbers[start:].tolist(), map(filled, rows), strict=True))

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """The body with only these rows."""
        rows = np.flatnonzero(kept)
        if len(rows) and rows[-1] - rows[0] + 1 == len(rows):  # one run of rows needs no copy
            run = slice(rows[0], rows[-1] + 1)
            return type(self)([column[run] for column in self.columns], self.numbers[run])
        return type(self)([column.take(rows) for column in self.columns], self.numbers[rows])

    def without(self, numbers: Sequence[int]) -> Self:
        """The body without the rows that have these numbers."""
        return self.only(~np.isin(self.numbers, numbers)) if numbers else self

    def table(self, places: dict[str, int]) -> pd.DataFrame:
        """The columns at these places as a DataFrame, whose index is the rows' numbers."""
        index: pd.Index
        if len(self.numbers) and self.numbers[-1] - self.numbers[0] + 1 == len(self.numbers):
            index = pd.RangeIndex(self.numbers[0], self.numbers[-1] + 1, name="row")
        else:
            index = pd.Index(self.numbers, name="row")
        columns = {name: _for_pandas(self.columns[place]) for name, place in places.items()}
        return pd.DataFrame(columns, index, copy=False)


def _for_pandas(column: Any) -> Any:
    """A column of a body in the form from which pandas makes a column of the right type."""
    if isinstance(column, pa.Array):
        return pd.arrays.ArrowStringArray(column, dtype=pd.StringDtype("pyarrow", np.nan))  # type: ignore[call-arg]
    values = [None if cell == "" else cell for cell in column]
    # Without pd.array, the gaps would turn whole numbers into floats.
    is_whole_with_gaps = set(map(type, values)) == {int, type(None)}
    return pd.array(values) if is_whole_with_gaps else values


def _is_units_row(cells: Sequence[str]) -> bool:
    """Whether at least two cells are units, and more cells are units than numbers."""
    return unit_count(cells) >= max(2, sum(map(is_numeral, cells)) + 1)


def _without_placeholders(cells: Sequence[str]) -> list[str]:
    """The cells that say something, unlike "-" or "n/a"."""
    return [cell for cell in cells if not _MISSING.fullmatch(unit_text(cell))]


def _units_row_below(head: Head, header: int) -> int | None:
    """The number of the row of units under the header, if there is one."""
    below = [number for number in head if number > header][:_UNITS_ROW_DEPTH]
    if not below:
        return None
    numeric = numeric_places(head, below[0])

    def above_numbers(number: int) -> list[str]:
        return [str(cell) for place, cell in enumerate(head[number]) if place in numeric]

    for number in below:
        cells = above_numbers(number)
        words = _without_placeholders(cells)
        has_numbers = any(is_numeral(word) and not is_unit(word) for word in words)
        is_all_dashes = all(
            unit_text(str(cell)) == "-" and not is_numeral(cell) for cell in filled(head[number])
        )
        is_half_units = not has_numbers and 2 * unit_count(cells) >= len(words) > 0
        if is_all_dashes or is_half_units or _is_units_row(cells):
            return number
        if has_numbers or 2 * len(words) <= len(numeric):
            break
    # Words above most columns of numbers may be units that are not known, and must not be lost.
    words = _without_placeholders(above_numbers(below[0]))
    if len(words) > max(len(numeric) / 2, 1) and not any(map(is_numeral, words)):
        return below[0]
    return None


def _find_units_row(
    head: Head, header: int, names: WantedNames, options: FileOptions
) -> int | None:
    """The number of the row of units, which is under the header or directly above it."""
    if options.units_row is False:
        return None
    if options.units_row is not None:
        if options.units_row not in head or options.units_row == header:
            raise InputError(f"options.units_row: row {options.units_row} is empty or the header")
        return int(options.units_row)
    if below := _units_row_below(head, header):
        return below
    above = [str(cell) for cell in filled(head.get(header - 1, ()))]
    is_mostly_units = _is_units_row(above) and 2 * unit_count(above) > len(above)
    holds_names = names.count_in([cell for cell in above if not is_plain_unit(cell)])
    return header - 1 if is_mostly_units and not holds_names else None


def _row_labels(body: TableBody) -> Texts:
    """The text of the first cell that is not empty in each row, among the first columns."""
    labels = body.texts_in(0)
    for place in range(1, min(_LABEL_COLUMNS, len(body.columns))):
        has_label = is_filled(labels)
        if has_label.all():
            break
        labels = pc.if_else(has_label, labels, body.texts_in(place))
    return labels


def _without_digits(texts: Texts) -> Texts:
    """The cells that are not empty, and have no digit."""
    content, edges = utf8_of(texts)
    rows = np.flatnonzero(is_filled(texts))
    is_digit = (content >= ord("0")) & (content <= ord("9"))
    return texts.take(rows[~np.logical_or.reduceat(is_digit, edges[rows])])


def _summary_rows(body: TableBody) -> list[int]:
    """The numbers of the rows of totals or statistics, which are known by their labels."""
    labels = _row_labels(body)
    # No summary's label has a digit. In a long table, the other labels are few or are repeated.
    if not fully_matching(_without_digits(labels).unique(), _SUMMARY).any():
        return []
    is_summary = fully_matching(labels, _SUMMARY)
    is_candidate = is_summary | fully_matching(labels, _STATISTIC)
    run = np.cumsum(~is_candidate)  # adjacent candidates have the same number here
    return body.numbers[is_candidate & np.isin(run, run[is_summary])].tolist()


def _remarks(body: TableBody) -> dict[int, str]:
    """The remarks at the foot, by the row's number, from the bottom up.

    A remark is a text that is alone in its row. It follows an empty row, or starts as a note does.
    """
    ends_in_lone_cell = any(len(row) == 1 for row in body.last_rows(1).values())
    if len(body.columns) == 1 or not ends_in_lone_cell:
        return {}
    rows = body.last_rows(_FOOT_ROWS)
    first, *later = rows
    lone = {number for number, row in rows.items() if len(row) == 1 and not is_numeral(row[0])}
    found = {}
    for number in reversed(later):
        if number not in lone:
            break
        above = number
        while above in lone:
            above -= 1
        follows_empty_row = above not in rows and above > first
        text = str(rows[number][0])
        if not (follows_empty_row or _REMARK.match(text)):
            break
        found[number] = text
    return found


def _unique_names(headings: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """A different name for each column, and the headings that were repeated."""
    seen: Counter[str] = Counter()
    names = []
    for number, heading in enumerate(headings, start=1):
        seen[heading] += 1
        name = heading if seen[heading] == 1 else f"{heading}.{seen[heading]}"
        is_taken = name != heading and name in headings
        names.append(f"column {number}" if is_taken or not heading else name)
    return names, frozenset(heading for heading, count in seen.items() if heading and count > 1)


def _warn_of_data_above(head: Head, header: int, units_row: int | None) -> None:
    for number in (number for number in head if number < header and number != units_row):
        if sum(map(is_numeral, head[number])) > max(len(filled(head[header])) / 2, 1):
            warn(
                f"row {number} looks like data, but stands above the header in row {header} "
                f"and is not read; see options.header_row"
            )
            return


def _side_notes(head: Head, header: int, width: int) -> list[str]:
    """The texts about the whole table that stand to the right of its last column of numbers."""
    beyond = max(numeric_places(head, header), default=width) + 1
    cells = (cell for number, row in head.items() if number >= header for cell in row[beyond:])
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str) and cell)
    return [text for text in texts if speaks_of_table(text)]


def _units_above(
    headings: Sequence[Heading], titles: Sequence[str], options: FileOptions
) -> list[list[SharedUnits]]:
    """For each column, the units of its groups and then the units of the whole table."""
    names = options.unit_names
    of_table = units_of_titles(titles, [heading.text for heading in headings], names)
    return [
        [units_of_group(group.text, group.certain, names) for group in heading.groups] + general
        for heading, general in zip(headings, of_table, strict=True)
    ]


def tabulate(
    body: TableBody,
    head: Head,
    header: int,
    options: FileOptions,
    names: WantedNames,
    merged: Sequence[Merged] = (),
) -> Sheet:
    """Make a sheet of the rows under a header.

    Empty rows and columns, the row of units, totals and remarks are taken out of the cells.

    Args:
        body: Every row under the header.
        head: The first rows of the file, with the header among them.
        header: The number of the lowest row of headings.
        options: The user's options.
        names: The names that the header is likely to hold.
        merged: The merged cells of a workbook.
    """
    units_row = _find_units_row(head, header, names, options)
    is_data = body.filled_rows() & (body.numbers > (units_row or header))
    if not is_data.all():
        body = body.only(is_data)
    remarks = _remarks(body)
    if not options.keep_all_rows and (extra := sorted({*_summary_rows(body), *remarks})):
        rows = listed([*map(str, extra[:20])])
        warn(f"left out as totals or remarks: row {rows}; options.keep_all_rows = true keeps them")
        body = body.without(extra)
    _warn_of_data_above(head, header, units_row)

    headings, titles = read_header(head, header, units_row, len(body.columns), names, merged)
    unique, repeated = _unique_names([heading.text for heading in headings])
    places = {
        unique[place]: place
        for place, heading in enumerate(headings)
        if heading.text or body.filled_in(place).any()
    }
    units = {name: headings[place].unit for name, place in places.items() if headings[place].unit}
    if units_row is not None:
        for name, cell, heading in zip(unique, head[units_row], headings, strict=False):
            if cell not in ("", heading.text):
                units[name] = unit_text(str(cell))
    titles = [*titles, *remarks.values(), *_side_notes(head, header, len(headings))]
    shared = _units_above(headings, titles, options)
    return Sheet(
        cells=body.table(places),
        units=units,
        repeated=repeated,
        about={"header_row": header, "units_row": units_row},
        places=places,
        titles=titles,
        groups={
            name: " ".join(group.text for group in headings[place].groups)
            for name, place in places.items()
        },
        shared_units={name: shared[place] for name, place in places.items()},
    )
