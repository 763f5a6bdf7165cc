"""Storing a table of results with its record, and reading it back with its types.

The key ``storage`` of a stored record says how to get the table back. It holds the count of
``rows``, the names of the ``index``, and for each of the ``columns`` a mapping with these keys:

- ``name`` and ``type``: the column's name, and its type in pandas.
- ``heading``: its heading in CSV and xlsx, if that adds a unit to the name.
- ``labels``, ``label_type`` and ``ordered``: the categories of a column of labels.
- ``missing``: true if a cell of text may be missing, and not only empty.

Version 1 of the record had no ``storage``. Its CSV files did not escape text that a spreadsheet
takes for a formula.
"""

import contextlib
import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

import cftjax
from cftjax.engine.memory import explaining_exhaustion
from cftjax.errors import InputError
from cftjax.io.cells import spare_name
from cftjax.io.files import replacing
from cftjax.io.results import csv_files, xlsx_files
from cftjax.io.results.documents import read_json
from cftjax.io.results.parquet_files import READ_A_PART, parquet_record, read_parquet, write_parquet

RESULT_VERSION = 2
_MOST_LABELS_LISTED = 200

_Layout: TypeAlias = dict[str, Any]
"""How one column is stored."""


def result_files(path: Path, rows: int) -> list[Path]:
    """The files that a result of this name needs. A format that cannot hold it is refused."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"{path}: a result's name must end in .csv, .parquet or .xlsx")
    if suffix == ".xlsx" and rows > xlsx_files.MOST_ROWS:
        limit = f"{xlsx_files.MOST_ROWS:,}"
        raise InputError(f"{path}: a sheet holds {limit} rows, not {rows:,}; use .parquet")
    return [path, csv_files.sidecar(path)] if suffix == ".csv" else [path]


def _heading_of(layout: _Layout) -> str:
    return str(layout.get("heading", layout["name"]))


def _layout_of(name: str, column: pd.Series, info: dict[str, Any], taken: pd.Index) -> _Layout:
    """How a column is stored. A unit that the user chose shows in its heading."""
    layout: _Layout = {"name": name, "type": str(column.dtype)}
    if info.get("chosen"):
        headings = (f"{name}{suffix} [{info['unit']}]" for suffix in ("", "_computed"))
        layout["heading"] = next((heading for heading in headings if heading not in taken), name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        layout["label_type"] = str(labels.dtype)
        layout["ordered"] = bool(column.cat.ordered)
        if len(labels) <= _MOST_LABELS_LISTED:
            layout["labels"] = [str(label) for label in labels]
    return layout


def _with_index_as_columns(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with its index as columns, and the name in the index of each of those columns.

    An index that only counts the rows is not stored.
    """
    names: dict[str, Any] = {}
    if table.index.equals(pd.RangeIndex(len(table))) and not any(table.index.names):
        return table, names
    for level, name in enumerate(table.index.names):
        column = spare_name(str(name or f"index{level or ''}"), [*table.columns, *names])
        names[column] = name
    return table.reset_index(names=list(names)), names


def prepared(
    table: pd.DataFrame, record: dict[str, Any], rows: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table and its record in the form in which they are stored.

    Args:
        table: A whole result, or its first piece.
        record: The result's record.
        rows: The number of rows in the whole result.
    """
    table, index = _with_index_as_columns(table.rename(columns=str))
    if table.columns.has_duplicates:
        raise InputError(f"the column {table.columns[table.columns.duplicated()][0]!r} is repeated")
    infos = record.get("columns", {})
    layouts = []
    for name, column in table.items():
        layout = _layout_of(str(name), column, infos.get(name, {}), table.columns)
        # A later piece may have a missing cell, though this one has none.
        if column.dtype.kind == "O" and (len(table) < rows or column.hasnans):
            layout["missing"] = True
        layouts.append(layout)
    record = {"cftjax_version": cftjax.__version__, **record, "format_version": RESULT_VERSION}
    return table, record | {"storage": {"columns": layouts, "index": index, "rows": rows}}


def write_in_pieces(
    pieces: Callable[[], Iterable[pd.DataFrame]], record: dict[str, Any], path: Path
) -> None:
    """Write a ``prepared`` result. Only a workbook needs all its pieces in memory at once."""
    headings = list(map(_heading_of, record["storage"]["columns"]))

    def headed_pieces() -> Iterable[pd.DataFrame]:
        return (piece.set_axis(headings, axis=1) for piece in pieces())

    suffix = path.suffix.lower()
    if suffix == ".parquet":
        with replacing(path) as scratch:
            write_parquet(pieces(), record, scratch)
    elif suffix == ".csv":
        csv_files.write(headed_pieces, record, path)
    else:
        xlsx_files.write(pd.concat(headed_pieces()), record, path)


def write_table(table: pd.DataFrame, record: dict[str, Any], path: Path) -> None:
    """Write a whole result with this record."""
    result_files(path, len(table))
    table, record = prepared(table, record, len(table))
    write_in_pieces(lambda: [table], record, path)


def write_results(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a sweep's table with its record, as ``cftjax run`` does.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` stays text in a spreadsheet: in CSV it gets a
    leading apostrophe, which ``read_results`` removes. A CSV file with other than ASCII text starts
    with a byte-order mark, for Excel. In CSV and xlsx, a column in a unit that you chose is headed
    like ``M [kN·m]``.

    Args:
        table: A result of ``cftjax.sweep``. Rows may have been dropped, and columns added.
        path: A ``.csv``, ``.parquet`` or ``.xlsx`` file. It replaces an older one only once it is
            complete.
    """
    record = dict(table.attrs.get("cftjax", {}))
    # With this key, --resume would take a table that was changed for the finished run.
    record.pop("study", None)
    write_table(table, record, Path(path))


def record_in(path: Path) -> dict[str, Any] | None:
    """The record of a stored result, or ``None`` if there is none or its CSV file was edited."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if path.suffix.lower() == ".parquet":
            return dict(parquet_record(path))
        if path.suffix.lower() == ".xlsx":
            return dict(xlsx_files.read(path)[1])
        if csv_files.is_unedited(path):
            return dict(read_json(csv_files.sidecar(path)))
    return None


def _version_1_type(name: Any, column: pd.Series, record: dict[str, Any]) -> str:
    """The type of a column, told from its cells."""
    if name in ("status", "message"):
        return "category"
    if name not in record["columns"]:
        return str(column.infer_objects().dtype)
    filled = column.dropna().infer_objects()
    if filled.empty or filled.dtype.kind in "fi":
        return "float64"
    return "boolean" if filled.astype(str).str.lower().isin(["true", "false"]).all() else "category"


def _version_1_layouts(cells: pd.DataFrame, record: dict[str, Any]) -> list[_Layout]:
    return [
        {"name": name, "type": _version_1_type(name, column, record), "missing": name != "message"}
        for name, column in cells.items()
    ]


def _as_type(cells: pd.Series, type_name: str) -> pd.Series:
    if type_name in ("bool", "boolean"):
        cells = cells.astype(str).str.lower().map({"true": True, "false": False})
    if type_name == "object":
        return cells.astype(object).where(cells.notna(), None)
    try:
        return cells.astype(pd.api.types.pandas_dtype(type_name))
    except (TypeError, NotImplementedError):  # such as intervals, which were stored as text
        return cells


def _as_labels(cells: pd.Series, layout: _Layout) -> pd.Series:
    """A column of categories: first the recorded labels, and then any others in the cells."""
    texts = cells.astype("str")
    distinct = dict.fromkeys([*layout.get("labels", ()), *texts.dropna().unique()])
    spellings = pd.Series(list(distinct), dtype="str")
    # Two spellings may be one label, as 1 and 1.0 are, or True and true.
    label_of_spelling, labels = pd.factorize(_as_type(spellings, layout.get("label_type", "str")))
    spelling_of_cell = pd.Index(spellings).get_indexer(pd.Index(texts))
    codes = pd.Series(label_of_spelling).reindex(spelling_of_cell, fill_value=-1).to_numpy()
    return pd.Series(pd.Categorical.from_codes(codes, labels, layout.get("ordered", False)))


def _restored(cells: pd.Series, layout: _Layout) -> pd.Series:
    """A column with the type that it had when it was written."""
    has_labels = layout["type"] == "category"
    cell_type = layout.get("label_type", "str") if has_labels else layout["type"]
    if cell_type in ("str", "string") and not layout.get("missing"):
        cells = cells.astype("str").fillna("")  # a workbook has no empty text
    return _as_labels(cells, layout) if has_labels else _as_type(cells, cell_type)


def _restore_parquet(table: pd.DataFrame, layouts: list[_Layout]) -> None:
    """Restore the labels. Parquet keeps every other type, and labels that are text."""
    for layout in layouts:
        name: str = layout["name"]
        if name not in table:
            continue
        if layout.get("label_type", "str") != "str":
            table[name] = _restored(table[name], layout)
        elif "labels" in layout and table[name].dtype == "category":
            # Each batch may have had only some of the labels.
            labels = dict.fromkeys([*layout["labels"], *table[name].cat.categories])
            table[name] = table[name].cat.set_categories(list(labels))


def _restore_cells(table: pd.DataFrame, layouts: list[_Layout]) -> None:
    """Restore the types and the names of the columns of a CSV or xlsx file."""
    by_heading = {_heading_of(layout): layout for layout in layouts}
    for heading in by_heading.keys() & set(table.columns):
        table[heading] = _restored(table[heading], by_heading[heading])
    names = {heading: layout["name"] for heading, layout in by_heading.items()}
    table.columns = table.rename(columns=names).columns


def _check_version(record: Any) -> dict[str, Any]:
    """The record, if it is one of a version that can be read."""
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError("holds no cftjax record; read a table of your own with read_table")
    if record["format_version"] not in range(1, RESULT_VERSION + 1):
        raise InputError(
            f"this cftjax reads results up to format version {RESULT_VERSION}, "
            f"not {record['format_version']}; a newer file needs a newer cftjax"
        )
    return record


@explaining_exhaustion(READ_A_PART)
def read_table_of_results(path: Path, columns: Collection[str] | None = None) -> pd.DataFrame:
    """Read a result of any version, with its record in ``attrs``.

    If ``columns`` is given, the index is not restored, and only those columns of a Parquet file are
    read. The caller adds the file's name to any error.
    """
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        table = read_parquet(path, columns)
        record = table.attrs.get("cftjax")
    elif suffix == ".csv":
        table, record = csv_files.read(path)
    elif suffix == ".xlsx":
        table, record = xlsx_files.read(path)
    else:
        raise InputError("a result's name ends in .csv, .parquet, .xlsx or .json")
    record = _check_version(record)
    table.attrs = {}  # pandas would copy the record with each column
    try:
        storage = record.pop("storage", None) or {"index": {}, "columns": None}
        layouts = storage["columns"] or _version_1_layouts(table, record)
        restore = _restore_parquet if suffix == ".parquet" else _restore_cells
        restore(table, layouts)
        table = table.copy()  # joins the columns that were set one by one
        if storage["index"] and columns is None:
            table = table.set_index(list(storage["index"]))
            table.index.names = list(storage["index"].values())
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"does not match its record; was it edited? ({error})") from None
    table.attrs = {"cftjax": record}
    return table
