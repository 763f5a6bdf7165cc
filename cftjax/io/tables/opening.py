"""Opening a table of any kind."""

import dataclasses
import hashlib
import importlib
import itertools
import os
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.cells import matching, without_record
from cftjax.io.config.schema import FileOptions
from cftjax.io.files import read_bytes
from cftjax.io.results.csv_files import is_unedited
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.parquet_files import read_parquet
from cftjax.io.results.storage import read_table_of_results
from cftjax.io.tables.delimited import read_delimited
from cftjax.io.tables.header import HEAD_ROWS, Head, find_header, names_in
from cftjax.io.tables.sheet import Sheet, TableSource, tabulate
from cftjax.io.tables.worksheet import Workbook, Worksheet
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
    module = "ods" if kind == "ods" else "excel"
    reader = importlib.import_module(f"cftjax.io.tables.{module}")
    with getattr(reader, f"{kind}_workbook")(raw, options.unit_names) as book:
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


_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_OLD_OR_LOCKED, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_ODS_MARK = b"opendocument.spreadsheet"  # in the archive's first file, which is not compressed


def _kind_of_workbook(raw: bytes, suffix: str) -> str | None:
    """By its content first. Many programs call a text file .xls."""
    if raw.startswith(_OLD_OR_LOCKED):
        return "xls"
    if suffix == ".ods" or (raw.startswith(_ZIP) and _ODS_MARK in raw[:200]):
        return "ods"
    return "xlsx" if raw.startswith(_ZIP) or suffix in (".xlsx", ".xlsm") else None


def _of_frame(table: pd.DataFrame) -> Sheet:
    for name, count in Counter(table.columns).items():
        if count > 1:
            raise InputError(f"the column {name!r} appears {count} times")
    return Sheet(cells=without_record(table), metadata=Metadata.of(table))


def _of_file(path: Path, names: Collection[str], options: FileOptions) -> Sheet:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"a table's name must end in {', '.join(_SUFFIXES)}")
    raw = read_bytes(path, advice="split it, or save it as Parquet")
    checksum = hashlib.sha256(raw).hexdigest()
    if kind := _kind_of_workbook(raw, suffix):
        sheet = read_workbook(raw, kind, names, options)
    elif options.sheet is not None:
        raise InputError("options.sheet is for workbooks")
    elif suffix == ".parquet" or (
        options == FileOptions(rows=options.rows) and is_unedited(path, checksum)
    ):
        table = read_parquet(raw) if suffix == ".parquet" else read_table_of_results(path)
        table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
        first = 1 if suffix == ".parquet" else 2
        sheet = _of_frame(table.set_axis(pd.RangeIndex(first, len(table) + first, name="row")))
    else:
        sheet = read_delimited(raw, names, options)
    about = {"file": path.name, "sha256": checksum} | sheet.about
    return dataclasses.replace(sheet, about=about)


def open_table(source: TableSource, names: Collection[str], options: FileOptions) -> Sheet:
    """A table with at least one row. ``names`` are those that its header is likely to hold."""
    is_file = isinstance(source, str | os.PathLike)
    if not is_file and not isinstance(source, pd.DataFrame):
        raise InputError(f"expected a DataFrame or a file's path, not {type(source).__name__}")
    with naming(source if is_file else None):
        if isinstance(source, pd.DataFrame):
            sheet = _of_frame(source)
        else:
            sheet = _of_file(Path(source), names, options)
        if sheet.cells.empty:
            raise InputError("the table has no rows")
    if not options.rows:
        return sheet
    with naming("options.rows"):
        wanted = {one_of("column", name, sheet.headings): x for name, x in options.rows.items()}
        return dataclasses.replace(sheet, cells=sheet.cells[matching(sheet.cells, wanted)])
