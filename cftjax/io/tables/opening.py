"""Opening a table of any kind."""

import dataclasses
import hashlib
import os
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from cftjax.errors import InputError, naming, one_of
from cftjax.io.cells import matching, without_record
from cftjax.io.config.schema import FileOptions
from cftjax.io.files import read_bytes
from cftjax.io.results.csv_files import is_unedited
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.parquet_files import read_parquet
from cftjax.io.results.reading import read_table_of_results
from cftjax.io.tables.delimited import read_delimited
from cftjax.io.tables.sheet import Sheet, TableSource
from cftjax.io.tables.workbooks.reading import read_workbook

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
