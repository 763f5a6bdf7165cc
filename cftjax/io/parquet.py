"""Parquet files, which keep a result's record in their metadata."""

import io
import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from cftjax.errors import InputError

MAX_CELLS = 1_000_000_000
"""The most values that a table in memory may hold."""


def to_arrow(table: pd.DataFrame) -> Any:
    """The table without its index."""
    # A spreadsheet's column may mix numbers and text, which Arrow's cannot.
    mixed = [name for name, column in table.items() if column.dtype == object]
    table = table.astype(dict.fromkeys(mixed, "str"))
    for name, column in table.items():
        if (
            isinstance(column.dtype, pd.CategoricalDtype)
            and column.cat.categories.dtype.kind == "O"
        ):
            table[name] = column.cat.rename_categories(str)
    table.attrs = {}
    return pa.Table.from_pandas(table, preserve_index=False)


def write_parquet(table: pd.DataFrame, record: str, path: Path) -> None:
    """Write a table with its record."""
    arrow = to_arrow(table)
    arrow = arrow.replace_schema_metadata({**arrow.schema.metadata, "cftjax": record})
    # Looking for repeats among computed floats would double the time taken.
    repeating = [str(name) for name, column in table.items() if column.dtype.kind != "f"]
    pyarrow.parquet.write_table(arrow, path, use_dictionary=repeating)


def read_parquet(source: bytes | Path) -> pd.DataFrame:
    """A table, with any record in its ``attrs``."""
    try:
        with pyarrow.parquet.ParquetFile(
            io.BytesIO(source) if isinstance(source, bytes) else source
        ) as file:
            cells = file.metadata.num_rows * file.metadata.num_columns
            if cells > MAX_CELLS:
                raise InputError(
                    f"holds {cells:,} values, past the limit of {MAX_CELLS:,}; split it"
                )
            table = file.read().to_pandas()
            if record := (file.schema_arrow.metadata or {}).get(b"cftjax"):
                table.attrs = {"cftjax": json.loads(record)}
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError) as error:
        raise InputError(f"is not a readable .parquet file: {error}") from None
    return table
