"""Storing a table of results with its record, and reading it back."""

import contextlib
import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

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


def result_files(path: Path, rows: int) -> list[Path]:
    """The files that a result of this name and length needs, if the format can hold it."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"{path}: a result's name must end in .csv, .parquet or .xlsx")
    if suffix == ".xlsx" and rows > xlsx_files.MOST_ROWS:
        limit = f"{xlsx_files.MOST_ROWS:,}"
        raise InputError(f"{path}: a sheet holds {limit} rows, not {rows:,}; use .parquet")
    return [path, csv_files.sidecar(path)] if suffix == ".csv" else [path]


def _stored_as(
    name: str, column: pd.Series, about: dict[str, Any], taken: pd.Index
) -> dict[str, Any]:
    """How to get one column back. A unit that was chosen shows in its heading."""
    stored: dict[str, Any] = {"name": name, "type": str(column.dtype)}
    if about.get("chosen"):
        headings = (f"{name}{suffix} [{about['unit']}]" for suffix in ("", "_computed"))
        stored["heading"] = next((x for x in headings if x not in taken), name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        stored |= {"label_type": str(labels.dtype), "ordered": bool(column.cat.ordered)}
        if len(labels) <= 200:
            stored["labels"] = [str(label) for label in labels]
    return stored


def prepared(
    table: pd.DataFrame, record: dict[str, Any], rows: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A result of so many rows, or its first piece, with its index as columns; and its record."""
    table, index = table.rename(columns=str), dict[str, Any]()
    if not table.index.equals(pd.RangeIndex(len(table))) or any(table.index.names):
        for level, name in enumerate(table.index.names):
            index[spare_name(str(name or f"index{level or ''}"), [*table.columns, *index])] = name
        table = table.reset_index(names=list(index))
    if table.columns.has_duplicates:
        raise InputError(f"the column {table.columns[table.columns.duplicated()][0]!r} is repeated")
    about, layout = record.get("columns", {}), []
    for name, column in table.items():
        layout.append(_stored_as(str(name), column, about.get(name, {}), table.columns))
        if column.dtype.kind == "O" and (len(table) < rows or column.hasnans):
            layout[-1]["missing"] = True
    record = {"cftjax_version": cftjax.__version__, **record, "format_version": RESULT_VERSION}
    return table, record | {"storage": {"columns": layout, "index": index, "rows": rows}}


def write_in_pieces(
    pieces: Callable[[], Iterable[pd.DataFrame]], record: dict[str, Any], path: Path
) -> None:
    """Write a prepared result, which only a workbook needs to hold whole."""
    headings = [x.get("heading", x["name"]) for x in record["storage"]["columns"]]
    if path.suffix.lower() == ".parquet":
        with replacing(path) as scratch:
            write_parquet(pieces(), record, scratch)
    elif path.suffix.lower() == ".csv":
        csv_files.write(lambda: (x.set_axis(headings, axis=1) for x in pieces()), record, path)
    else:
        xlsx_files.write(pd.concat(pieces()).set_axis(headings, axis=1), record, path)


def write_results(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a sweep's table with its record, as ``cftjax run`` does.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` stays text in a spreadsheet: in CSV it gets a
    leading apostrophe, which ``read_results`` removes. A CSV file with other than ASCII text starts
    with a byte-order mark, for Excel. In CSV and xlsx, a column in a unit that you chose is headed
    like ``M [kN·m]``.

    Args:
        table: From ``cftjax.sweep``. Rows may have been dropped, and columns added.
        path: A ``.csv``, ``.parquet`` or ``.xlsx`` file. It replaces an older one only once whole.
    """
    # With "study", --resume would take a table that was changed for the finished run.
    record = {k: x for k, x in table.attrs.get("cftjax", {}).items() if k != "study"}
    write_table(table, record, Path(path))


def write_table(table: pd.DataFrame, record: dict[str, Any], path: Path) -> None:
    """Write a whole result with this record."""
    result_files(path, len(table))
    table, record = prepared(table, record, len(table))
    write_in_pieces(lambda: [table], record, path)


def record_in(path: Path) -> dict[str, Any] | None:
    """The record of a result that is there, and is as it was written."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if path.suffix.lower() == ".parquet":
            return dict(parquet_record(path))
        if path.suffix.lower() == ".xlsx":
            return dict(xlsx_files.read(path)[1])
        if csv_files.is_unedited(path):
            return dict(read_json(csv_files.sidecar(path)))
    return None


def _version_1_layout(cells: pd.DataFrame, record: dict[str, Any]) -> list[dict[str, Any]]:
    """Types for a file that did not record them. They are told from its cells."""
    layout = []
    for name, column in cells.items():
        filled, kind = column.dropna().infer_objects(), str(column.infer_objects().dtype)
        if name in ("status", "message"):
            kind = "category"
        elif name in record["columns"]:
            flags = filled.astype(str).str.lower().isin(["true", "false"]).all()
            numbers = filled.empty or filled.dtype.kind in "fi"
            kind = "float64" if numbers else "boolean" if flags else "category"
        layout.append({"name": name, "type": kind, "missing": name != "message"})
    return layout


def _typed(cells: pd.Series, kind: str) -> pd.Series:
    if kind in ("bool", "boolean"):
        cells = cells.astype(str).str.lower().map({"true": True, "false": False})
    if kind == "object":
        return cells.astype(object).where(cells.notna(), None)
    try:
        return cells.astype(pd.api.types.pandas_dtype(kind))
    except (TypeError, NotImplementedError):  # such as intervals, which were stored as text
        return cells


def _restored(cells: pd.Series, stored: dict[str, Any]) -> pd.Series:
    labelled = stored["type"] == "category"
    kind = stored.get("label_type", "str") if labelled else stored["type"]
    if kind in ("str", "string") and not stored.get("missing"):
        cells = cells.astype("str").fillna("")  # a workbook has no empty text
    if not labelled:
        return _typed(cells, kind)
    texts = cells.astype("str")
    found = texts.dropna().unique()
    labels = pd.Series(list(dict.fromkeys([*stored.get("labels", ()), *found])), dtype="str")
    codes, typed = pd.Index(labels).get_indexer(pd.Index(texts)), _typed(labels, kind)
    merged, kinds = pd.factorize(typed)  # 1 and 1.0, or True and true, are one label
    codes = pd.Series(merged).reindex(codes, fill_value=-1).to_numpy()
    return pd.Series(pd.Categorical.from_codes(codes, kinds, stored.get("ordered", False)))


@explaining_exhaustion(READ_A_PART)
def read_table_of_results(path: Path, columns: Collection[str] | None = None) -> pd.DataFrame:
    """A result of any version, with its record in ``attrs``. The caller names the file.

    Of a Parquet file, only the ``columns`` are read.
    """
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        table = read_parquet(path, columns)
        record = table.attrs.get("cftjax")
    elif suffix in (".csv", ".xlsx"):
        table, record = (csv_files if suffix == ".csv" else xlsx_files).read(path)
    else:
        raise InputError("a result's name ends in .csv, .parquet, .xlsx or .json")
    if not isinstance(record, dict) or "format_version" not in record:
        raise InputError("holds no cftjax record; read a table of your own with read_table")
    if record["format_version"] not in range(1, RESULT_VERSION + 1):
        raise InputError(
            f"this cftjax reads results up to format version {RESULT_VERSION}, "
            f"not {record['format_version']}; a newer file needs a newer cftjax"
        )
    try:
        storage = record.pop("storage", None) or {"index": {}, "columns": None}
        layout = storage["columns"] or _version_1_layout(table, record)
        known = {stored.get("heading", stored["name"]): stored for stored in layout}
        if suffix == ".parquet":  # it keeps every type but that of labels which are numbers
            known = {x["name"]: x for x in layout if x.get("label_type", "str") != "str"}
            for x in (x for x in layout if "labels" in x and x["name"] in {*table} - {*known}):
                if table[x["name"]].dtype == "category":  # batches may each have had only some
                    labels = dict.fromkeys([*x["labels"], *table[x["name"]].cat.categories])
                    table[x["name"]] = table[x["name"]].cat.set_categories(list(labels))
        for heading in known.keys() & set(table.columns):
            table[heading] = _restored(table[heading], known[heading])
        table = table.rename(columns={heading: x["name"] for heading, x in known.items()}).copy()
        if storage["index"] and columns is None:
            table = table.set_index(list(storage["index"]))
            table.index.names = list(storage["index"].values())
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"does not match its record; was it edited? ({error})") from None
    table.attrs = {"cftjax": record}
    return table
