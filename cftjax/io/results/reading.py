"""Reading a table of results back, with its types and its record.

Version 1 of the record did not give the columns' types or a checksum, and its CSV files did not
guard text against being taken for formulas.
"""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.engine.memory import explaining_exhaustion
from cftjax.errors import InputError
from cftjax.io.results import csv_files, xlsx_files
from cftjax.io.results.documents import read_json
from cftjax.io.results.parquet_files import READ_A_PART, parquet_record, read_parquet
from cftjax.io.results.writing import RESULT_VERSION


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
