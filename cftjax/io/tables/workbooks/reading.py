"""The table in a workbook of any kind."""

import dataclasses
import importlib
import itertools
from collections.abc import Collection
from typing import Any

import pandas as pd

from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.config.schema import FileOptions
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.header import HEAD_ROWS, Head, find_header, names_in
from cftjax.io.tables.layout import tabulate
from cftjax.io.tables.sheet import Sheet
from cftjax.io.tables.workbooks.worksheet import Workbook, Worksheet
from cftjax.io.units import is_plain_unit, is_unit


def _head(sheet: Worksheet) -> Head:
    return dict(itertools.islice(sheet.rows.items(), HEAD_ROWS))


def _chosen_title(book: Workbook, names: Collection[str], wanted: str | int | None) -> str:
    """Of the sheet asked for, or else of the first visible one that holds the most names."""
    titles = list(book.shown)
    if wanted is not None:
        if isinstance(wanted, int) and str(wanted) not in titles and 0 < wanted <= len(titles):
            return titles[wanted - 1]
        with naming("options.sheet"):
            return one_of("sheet", str(wanted), titles)
    shown = [title for title in titles if book.shown[title] and title != "cftjax"]
    heads = {title: head for title in shown if (head := _head(book.read(title, HEAD_ROWS)))}
    if not heads:
        raise InputError("the table has no rows")
    found = {k: max(names_in(row, names) for row in head.values()) for k, head in heads.items()}
    first, *others = (title for title in found if found[title] == max(found.values()))
    if others:
        rest = listed([*map(repr, others)], "or")
        warn(f"read the sheet {first!r}, and not {rest}; see options.sheet")
    return first


def _fill_merged(sheet: Worksheet, header: int) -> None:
    """A merged cell holds its value for each row; and for each column, if a number or a unit."""
    rows = sheet.rows
    for top, bottom, left, right in sheet.merged:
        value = next(iter(rows.get(top, [])[left:]), "")
        if value == "" or (top <= header and not is_plain_unit(str(value))):
            continue
        right = right if not isinstance(value, str) or is_unit(value) else left
        bottom = top if top <= header else min(bottom, max(rows))
        for row in filter(None, map(rows.get, range(top, bottom + 1))):
            row += [""] * (right + 1 - len(row))
            row[left : right + 1] = [value] * (right + 1 - left)


def _column(cells: pd.Series) -> Any:
    """With a type, if all that it holds has one. Whole numbers stay whole beside gaps."""
    values = [None if cell == "" else cell for cell in cells]
    whole = {type(value) for value in values} == {int, type(None)}
    return pd.array(values) if whole else values


def _with_displays(table: Sheet, source: Worksheet) -> Sheet:
    """Note the columns whose numbers are shown otherwise than they are read."""
    headings = {place: heading for heading, place in table.places.items()}
    rows = set(table.cells.index)
    percent, scaled, doubts = set(), set(), {}
    for (row, place), display in source.displays.items():
        if row not in rows:
            continue
        if display.percent:
            percent.add(headings[place])
        elif display.suffix:
            doubts[headings[place]] = (
                f"its numbers are shown with {display.suffix!r}, which is passed over; "
                f"if that is a unit, define it under options.unit_names"
            )
        if display.divisor != 1:
            scaled.add(headings[place])
    for row, place in source.doubtful_zeros:
        if row in rows:
            doubts[headings[place]] = (
                f"the formula in row {row} gives 0, but may never have been calculated; "
                f"open the file in a spreadsheet, and save it"
            )
    return dataclasses.replace(
        table, percent=frozenset(percent), scaled=frozenset(scaled), doubts=doubts
    )


def read_workbook(raw: bytes, kind: str, names: Collection[str], options: FileOptions) -> Sheet:
    """One sheet of an xlsx, xls or ods file, whose cells keep their types."""
    reader = importlib.import_module(f"cftjax.io.tables.workbooks.{kind}")
    with reader.workbook(raw, options.unit_names) as book:
        title = _chosen_title(book, names, options.sheet)
        source: Worksheet = book.read(title, None)
    head = _head(source)
    header = find_header(head, names, options)
    _fill_merged(source, header)
    below = {number: row for number, row in source.rows.items() if number > header}
    width = max(map(len, [head[header], *below.values()]))
    cells = [row + [""] * (width - len(row)) for row in below.values()]
    grid = pd.DataFrame(cells, list(below), range(width), object)
    sheet = _with_displays(tabulate(grid, head, header, options, names, source.merged), source)
    typed = {name: _column(column) for name, column in sheet.cells.items()}
    return dataclasses.replace(
        sheet,
        cells=pd.DataFrame(typed, sheet.cells.index),
        about=sheet.about | {"sheet": title},
        metadata=Metadata(inputs=book.swept_inputs),
    )
