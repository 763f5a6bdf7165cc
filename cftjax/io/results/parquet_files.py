"""Parquet files, which keep a result's record in their metadata."""

import io
import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from cftjax.engine.memory import check_memory, explaining_exhaustion
from cftjax.errors import InputError

MAX_CELLS = 1_000_000_000
"""The most values that a table in memory may hold."""
READ_A_PART = "read some of its columns or rows with pandas, Polars or DuckDB"
_READING_COPIES = 2  # Arrow's table, and that of pandas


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
    return pa.Table.from_pandas(table, preserve_index=False, nthreads=1)


def schema_of(table: pd.DataFrame, record: dict[str, Any]) -> Any:
    """That of a result's file, which holds its record."""
    schema = to_arrow(table.iloc[:1]).schema
    return schema.with_metadata({**schema.metadata, "cftjax": json.dumps(record)})


def _options(table: pd.DataFrame, plain: Collection[str] = ()) -> dict[str, Any]:
    # Looking for repeats among computed floats would double the time taken.
    floats = {str(name) for name, kind in table.dtypes.items() if kind.kind == "f"}
    names = list(map(str, table.columns))
    return {
        "use_dictionary": [name for name in names if name not in floats],
        "compression": {x: "none" if x in floats and x in plain else "snappy" for x in names},
        "write_page_index": False,  # whose offsets parquet_joining could not move
    }


def encoded(table: pd.DataFrame, plain: Collection[str]) -> bytes:
    """A table as the bytes of a file, in which the floats of ``plain`` are not compressed."""
    file = io.BytesIO()
    pyarrow.parquet.write_table(to_arrow(table), file, **_options(table, plain))
    return file.getvalue()


def write_parquet(pieces: Iterable[pd.DataFrame], record: dict[str, Any], path: Path) -> None:
    """Write a table, of which small pieces are put together, with its record."""
    first = next(pieces := iter(pieces))
    schema, waiting = schema_of(first, record), [to_arrow(first)]
    with pyarrow.parquet.ParquetWriter(path, schema, **_options(first)) as writer:
        for piece in pieces:
            if sum(map(len, waiting)) >= 50_000 or len(waiting) >= 1000:
                writer.write_table(pa.concat_tables(waiting))
                waiting = []
            waiting.append(to_arrow(piece))
        writer.write_table(pa.concat_tables(waiting))


def parquet_record(path: Path) -> Any:
    """The record of a result."""
    return json.loads(pyarrow.parquet.read_schema(path).metadata[b"cftjax"])


def check_readable(rows: int, row_bytes: float) -> None:
    """Refuse to read a table that the memory cannot hold."""
    check_memory(_READING_COPIES * rows * row_bytes, f"reading its {rows:,} rows", READ_A_PART)


def _cell_bytes(kind: Any) -> float:
    """The least that a value of this Arrow type takes in memory."""
    if pa.types.is_dictionary(kind):
        return 1
    return kind.bit_width / 8 if pa.types.is_primitive(kind) else 8


def read_parquet(source: bytes | Path, columns: Collection[str] | None = None) -> pd.DataFrame:
    """A table, or those of these columns that it has, with any record in its ``attrs``."""
    opened = io.BytesIO(source) if isinstance(source, bytes) else source
    try:
        with explaining_exhaustion(READ_A_PART), pyarrow.parquet.ParquetFile(opened) as file:
            fields = [x for x in file.schema_arrow if columns is None or x.name in columns]
            names = [field.name for field in fields]
            cells = file.metadata.num_rows * len(names)
            if cells > MAX_CELLS:
                raise InputError(
                    f"holds {cells:,} values, past the limit of {MAX_CELLS:,}; read a part"
                )
            check_readable(file.metadata.num_rows, sum(_cell_bytes(x.type) for x in fields))
            table = file.read(None if columns is None else names).to_pandas()
            if record := (file.schema_arrow.metadata or {}).get(b"cftjax"):
                table.attrs = {"cftjax": json.loads(record)}
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError) as error:
        raise InputError(f"is not a readable .parquet file: {error}") from None
    return table


_MAGIC = b"PAR1"
# Paths of field numbers in parquet.thrift, from FileMetaData through RowGroup and ColumnChunk.
_OFFSETS = {(4, 5), (4, 1, 2), (4, 1, 3, 9), (4, 1, 3, 10), (4, 1, 3, 11)}
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


class _Mover:
    """Copies a footer, and adds a distance to its offsets."""

    def __init__(self, footer: bytes, distance: int) -> None:
        self.source, self.distance, self.moved = io.BytesIO(footer), distance, bytearray()

    def copy(self, count: int) -> bytes:
        self.moved += (read := self.source.read(count))
        return read

    def varint(self, added: int = 0) -> int:
        value, shift, byte = 0, 0, 0x80
        while byte & 0x80:
            (byte,) = self.source.read(1)
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        rest = value and value + added  # an offset of zero stands for none
        while rest > 0x7F:
            self.moved.append(rest & 0x7F | 0x80)
            rest >>= 7
        self.moved.append(rest)
        return value

    def value(self, kind: int, path: tuple[int, ...]) -> None:
        if kind in (_I16, _I32, _I64):
            self.varint(2 * self.distance * (path in _OFFSETS))  # zigzag encoding doubles it
        elif kind == _BINARY:
            self.copy(self.varint())
        elif kind in (_LIST, _SET):
            count, item = divmod(self.copy(1)[0], 16)
            for _ in range(self.varint() if count == 15 else count):
                self.value(max(item, _BYTE), path)
        elif kind == _STRUCT:
            field = 0
            while head := self.copy(1)[0]:
                field = field + (head >> 4) if head >> 4 else self.varint() >> 1
                self.value(head & 15, (*path, field))
        else:
            self.copy({_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}[kind])


def _moved_footer(file: IO[bytes], start: int, end: int) -> Any:
    file.seek(end - 8)
    length = int.from_bytes(file.read(4), "little")
    file.seek(end - 8 - length)
    mover = _Mover(file.read(length), start)
    mover.value(_STRUCT, ())
    ending = len(mover.moved).to_bytes(4, "little") + _MAGIC
    return pyarrow.parquet.read_metadata(pa.BufferReader(_MAGIC + mover.moved + ending))


def joint_footer(file: IO[bytes], spans: Iterable[tuple[int, int]], schema: Any) -> bytes:
    """What to append, for the Parquet files at these spans of bytes to read as one."""
    empty, footer = io.BytesIO(), io.BytesIO()
    pyarrow.parquet.ParquetWriter(empty, schema).close()
    joint = pyarrow.parquet.read_metadata(empty)
    for span in spans:
        if (piece := _moved_footer(file, *span)).num_rows:
            joint.append_row_groups(piece)
    joint.write_metadata_file(footer)
    return footer.getvalue()
