"""Writing a table of results, with the record that says what it holds."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.errors import InputError
from cftjax.io.files import replacing

RESULT_VERSION = 1
_XLSX_ROWS = 1_048_575


def result_files(path: Path, rows: int) -> list[Path]:
    """The files that a result of this name and length needs, if the format can hold it."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"{path}: a result's name must end in .csv, .parquet or .xlsx")
    if suffix == ".xlsx" and rows > _XLSX_ROWS:
        raise InputError(f"{path}: a sheet holds {_XLSX_ROWS:,} rows, not {rows:,}; use .parquet")
    return [path, _sidecar(path)] if suffix == ".csv" else [path]


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _to_arrow(table: pd.DataFrame) -> Any:
    import pyarrow as pa

    # A spreadsheet's column may mix numbers and text, which Arrow's cannot.
    mixed = [name for name, column in table.items() if column.dtype == object]
    return pa.Table.from_pandas(table.astype(dict.fromkeys(mixed, "string")), preserve_index=False)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table alone, without its index, replacing any older file."""
    import pyarrow.csv

    with replacing(path) as scratch:
        pyarrow.csv.write_csv(_to_arrow(table), scratch)


def write_result(table: pd.DataFrame, path: Path) -> None:
    """Write the table and its record, ``table.attrs["cftjax"]``, replacing any older file."""
    record = json.dumps(table.attrs["cftjax"], indent=1, ensure_ascii=False)
    suffix = path.suffix.lower()
    if suffix == ".csv":
        with replacing(_sidecar(path)) as beside:
            beside.write_text(record, encoding="utf-8")
            write_csv(table, path)
        return
    with replacing(path) as scratch:
        if suffix == ".parquet":
            import pyarrow.parquet

            arrow = _to_arrow(table)
            arrow = arrow.replace_schema_metadata({**arrow.schema.metadata, "cftjax": record})
            # Looking for repeats among computed floats would double the time taken.
            repeating = [str(name) for name, column in table.items() if column.dtype.kind != "f"]
            pyarrow.parquet.write_table(arrow, scratch, use_dictionary=repeating)
        else:
            options = {"strings_to_formulas": False, "strings_to_urls": False}
            with pd.ExcelWriter(scratch, "xlsxwriter", engine_kwargs={"options": options}) as book:
                table.to_excel(book, sheet_name="results", index=False, freeze_panes=(1, 0))
                lines = pd.Series(record.splitlines())
                lines.to_excel(book, sheet_name="cftjax", index=False, header=False)
