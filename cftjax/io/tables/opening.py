"""Opening a table of any kind: a DataFrame, a text file, a workbook or a stored result."""

import contextlib
import dataclasses
import hashlib
import itertools
import os
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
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
from cftjax.io.tables.header import HEAD_ROWS, Head, WantedNames, find_header
from cftjax.io.tables.labels import filled_down, heading_named
from cftjax.io.tables.sheet import Sheet, TableBody, TableSource, tabulate
from cftjax.io.tables.worksheet import Workbook, Worksheet
from cftjax.io.units import is_plain_unit, is_unit

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an old .xls file, or any workbook with a password
_ZIP_SIGNATURE = b"PK\x03\x04"
_ODS_SIGNATURE = b"opendocument.spreadsheet"  # in the archive's first file, which is not compressed


def _kind_of_workbook(raw: bytes, suffix: str) -> str | None:
    """The format of a workbook, or ``None`` for another file.

    The content decides before the suffix, because many programs call a text file .xls.
    """
    if raw.startswith(_OLE_SIGNATURE):
        return "xls"
    is_archive = raw.startswith(_ZIP_SIGNATURE)
    if suffix == ".ods" or (is_archive and _ODS_SIGNATURE in raw[:200]):
        return "ods"
    return "xlsx" if is_archive or suffix in (".xlsx", ".xlsm") else None


def _open_workbook(
    raw: bytes, kind: str, unit_names: Mapping[str, str]
) -> contextlib.AbstractContextManager[Workbook]:
    """Open a workbook. Its library is imported only now, as that is slow."""
    if kind == "ods":
        from cftjax.io.tables.ods import ods_workbook

        return ods_workbook(raw, unit_names)
    from cftjax.io.tables.excel import xls_workbook, xlsx_workbook

    return xls_workbook(raw, unit_names) if kind == "xls" else xlsx_workbook(raw, unit_names)


def _head(source: Worksheet) -> Head:
    return dict(itertools.islice(source.rows.items(), HEAD_ROWS))


def _choose_worksheet(book: Workbook, names: WantedNames, wanted: str | int | None) -> str:
    """The title of the ``wanted`` sheet, or else of the first visible one with the most names."""
    titles = list(book.visible)
    if wanted is not None:
        if isinstance(wanted, int) and str(wanted) not in titles and 0 < wanted <= len(titles):
            return titles[wanted - 1]
        with naming("options.sheet"):
            return one_of("sheet", str(wanted), titles)
    counts = {}
    for title in titles:
        is_candidate = book.visible[title] and title != "cftjax"
        if is_candidate and (head := _head(book.read(title, HEAD_ROWS))):
            counts[title] = max(map(names.count_in, head.values()))
    if not counts:
        raise InputError("the table has no rows")
    first, *others = (title for title in counts if counts[title] == max(counts.values()))
    if others:
        rest = listed([*map(repr, others)], "or")
        warn(f"read the sheet {first!r}, and not {rest}; see options.sheet")
    return first


def _fill_merged(source: Worksheet, header: int) -> None:
    """Copy the value of each merged cell into the cells that it covers.

    Any value fills its rows. Only a number or a unit fills its columns. Within the header, only a
    unit is copied, and only along its row.
    """
    rows = source.rows
    for top, bottom, left, right in source.merged:
        value = next(iter(rows.get(top, [])[left:]), "")
        is_in_header = top <= header
        if value == "" or (is_in_header and not is_plain_unit(str(value))):
            continue
        if isinstance(value, str) and not is_unit(value):
            right = left
        bottom = top if is_in_header else min(bottom, max(rows))
        for row in filter(None, map(rows.get, range(top, bottom + 1))):
            row += [""] * (right + 1 - len(row))
            row[left : right + 1] = [value] * (right + 1 - left)


def _body_of(source: Worksheet, header: int) -> TableBody:
    rows = {number: row for number, row in source.rows.items() if number > header}
    width = max(map(len, [source.rows[header], *rows.values()]))
    cells = np.full((len(rows), width), "", object)
    for position, row in enumerate(rows.values()):
        cells[position, : len(row)] = row
    return TableBody(columns=list(cells.T), numbers=np.array(list(rows), np.int64))


def _with_displays(sheet: Sheet, source: Worksheet) -> Sheet:
    """The sheet, with a note of each column whose numbers are not shown as they are read."""
    headings = {place: heading for heading, place in sheet.places.items()}
    rows = set(sheet.cells.index)
    percent = set()
    scaled = set()
    warnings = {}
    for (row, place), display in source.displays.items():
        if row not in rows:
            continue
        if display.percent:
            percent.add(headings[place])
        elif display.suffix:
            warnings[headings[place]] = (
                f"its numbers are shown with {display.suffix!r}, which is passed over; "
                f"if that is a unit, define it under options.unit_names"
            )
        if display.divisor != 1:
            scaled.add(headings[place])
    for row, place in source.uncertain_zeros:
        if row in rows:
            warnings[headings[place]] = (
                f"the formula in row {row} gives 0, but may never have been calculated; "
                f"open the file in a spreadsheet, and save it"
            )
    return dataclasses.replace(
        sheet, percent=frozenset(percent), scaled=frozenset(scaled), warnings=warnings
    )


def _read_workbook(raw: bytes, kind: str, names: WantedNames, options: FileOptions) -> Sheet:
    """The table in one sheet of an xlsx, xls or ods file. Its cells keep their types."""
    with _open_workbook(raw, kind, options.unit_names) as book:
        title = _choose_worksheet(book, names, options.sheet)
        source = book.read(title, None)
    head = _head(source)
    header = find_header(head, names, options)
    _fill_merged(source, header)
    sheet = tabulate(_body_of(source, header), head, header, options, names, source.merged)
    return dataclasses.replace(
        _with_displays(sheet, source),
        about=sheet.about | {"sheet": title},
        metadata=Metadata(inputs=book.swept_inputs, outputs=list(book.swept_outputs)),
    )


def _read_frame(table: pd.DataFrame) -> Sheet:
    for name, count in Counter(table.columns.tolist()).items():
        if count > 1:
            raise InputError(f"the column {name!r} appears {count} times")
    return Sheet(cells=without_record(table), metadata=Metadata.of(table))


def _read_stored(table: pd.DataFrame, first_row: int) -> Sheet:
    """The sheet of a table that was stored with its types. A named index becomes columns."""
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    numbers = pd.RangeIndex(first_row, first_row + len(table), name="row")
    return _read_frame(table.set_axis(numbers))


def _read_file(path: Path, names: WantedNames, options: FileOptions) -> Sheet:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"a table's name must end in {', '.join(_SUFFIXES)}")
    raw = read_bytes(path, advice="split it, or save it as Parquet")
    checksum = hashlib.sha256(raw).hexdigest()
    if kind := _kind_of_workbook(raw, suffix):
        sheet = _read_workbook(raw, kind, names, options)
    elif options.sheet is not None:
        raise InputError("options.sheet is for workbooks")
    elif suffix == ".parquet":
        sheet = _read_stored(read_parquet(raw), first_row=1)
    elif options == FileOptions(rows=options.rows, fill_down=options.fill_down) and is_unedited(
        path, checksum
    ):
        sheet = _read_stored(read_table_of_results(path), first_row=2)
    else:
        sheet = read_delimited(raw, names, options)
    about = {"file": path.name, "sha256": checksum} | sheet.about
    return dataclasses.replace(sheet, about=about)


def open_table(source: TableSource, names: Collection[str], options: FileOptions) -> Sheet:
    """Read the cells of a table, which must have at least one row.

    ``names`` are the names that its header is likely to hold, the most certain first.
    """
    is_file = isinstance(source, str | os.PathLike)
    if not is_file and not isinstance(source, pd.DataFrame):
        raise InputError(f"expected a DataFrame or a file's path, not {type(source).__name__}")
    with naming(source if is_file else None):
        if isinstance(source, pd.DataFrame):
            sheet = _read_frame(source)
        else:
            sheet = _read_file(Path(source), WantedNames(names), options)
        if sheet.cells.empty:
            raise InputError("the table has no rows")
    for name in options.fill_down:
        with naming("options.fill_down"):
            heading = heading_named(name, sheet.headings)
        sheet = sheet.with_column(heading, filled_down(sheet.columns[heading]))
    if not options.rows:
        return sheet
    with naming("options.rows"):
        wanted = {heading_named(name, sheet.headings): x for name, x in options.rows.items()}
        return dataclasses.replace(sheet, cells=sheet.cells[matching(sheet.cells, wanted)])
