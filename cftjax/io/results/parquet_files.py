"""A result as a Parquet file, with its record in the file's metadata."""

import enum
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
# Small pieces are put together into one row group, until they reach either of these limits.
_GROUP_ROWS = 50_000
_GROUP_PIECES = 1000


def to_arrow(table: pd.DataFrame) -> Any:
    """The table as Arrow's, without its index and its record."""
    # A spreadsheet's column may mix numbers and text, and Arrow's may not.
    mixed = [name for name, dtype in table.dtypes.items() if dtype == "object"]
    table = table.astype(dict.fromkeys(mixed, "str"))
    table.attrs = {}
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind == "O":
            table[name] = table[name].cat.rename_categories(str)
    return pa.Table.from_pandas(table, preserve_index=False, nthreads=1)


def schema_of(table: pd.DataFrame, record: dict[str, Any]) -> Any:
    """The Arrow schema of a result's file. It holds the record."""
    schema = to_arrow(table.iloc[:1]).schema
    return schema.with_metadata({**schema.metadata, "cftjax": json.dumps(record)})


def _writing_options(table: pd.DataFrame, plain: Collection[str] = ()) -> dict[str, Any]:
    names = list(map(str, table.columns))
    floats = {str(name) for name, dtype in table.dtypes.items() if dtype.kind == "f"}
    uncompressed = floats.intersection(plain)
    return {
        # Looking for repeats among computed floats would double the time taken.
        "use_dictionary": [name for name in names if name not in floats],
        "compression": {name: "none" if name in uncompressed else "snappy" for name in names},
        "write_page_index": False,  # joint_footer could not move the offsets in such an index
    }


def encoded(table: pd.DataFrame, plain: Collection[str]) -> bytes:
    """A table as the bytes of a file. The columns of floats in ``plain`` are not compressed."""
    file = io.BytesIO()
    pyarrow.parquet.write_table(to_arrow(table), file, **_writing_options(table, plain))
    return file.getvalue()


def write_parquet(pieces: Iterable[pd.DataFrame], record: dict[str, Any], path: Path) -> None:
    """Write the pieces of a table, with its record."""
    pieces = iter(pieces)
    first = next(pieces)
    schema = schema_of(first, record)
    group = [to_arrow(first)]
    with pyarrow.parquet.ParquetWriter(path, schema, **_writing_options(first)) as writer:
        for piece in pieces:
            if sum(map(len, group)) >= _GROUP_ROWS or len(group) >= _GROUP_PIECES:
                writer.write_table(pa.concat_tables(group))
                group = []
            group.append(to_arrow(piece))
        writer.write_table(pa.concat_tables(group))


def parquet_record(path: Path) -> Any:
    """The record of a result."""
    return json.loads(pyarrow.parquet.read_schema(path).metadata[b"cftjax"])


def check_readable(rows: int, row_bytes: float) -> None:
    """Refuse to read a table that the memory cannot hold."""
    check_memory(_READING_COPIES * rows * row_bytes, f"reading its {rows:,} rows", READ_A_PART)


def _cell_bytes(arrow_type: Any) -> float:
    """The least memory that a value of this type takes."""
    if pa.types.is_dictionary(arrow_type):
        return 1
    return arrow_type.bit_width / 8 if pa.types.is_primitive(arrow_type) else 8


def _read_columns(file: Any, columns: Collection[str] | None) -> pd.DataFrame:
    fields = [field for field in file.schema_arrow if columns is None or field.name in columns]
    rows = file.metadata.num_rows
    cells = rows * len(fields)
    if cells > MAX_CELLS:
        raise InputError(f"holds {cells:,} values, past the limit of {MAX_CELLS:,}; read a part")
    check_readable(rows, sum(_cell_bytes(field.type) for field in fields))
    return file.read(None if columns is None else [field.name for field in fields]).to_pandas()


def read_parquet(source: bytes | Path, columns: Collection[str] | None = None) -> pd.DataFrame:
    """Read a table, with any record in its ``attrs``.

    If ``columns`` is given, only those are read. A name that the file lacks is ignored.
    """
    opened = io.BytesIO(source) if isinstance(source, bytes) else source
    try:
        with explaining_exhaustion(READ_A_PART), pyarrow.parquet.ParquetFile(opened) as file:
            table = _read_columns(file, columns)
            if record := (file.schema_arrow.metadata or {}).get(b"cftjax"):
                table.attrs = {"cftjax": json.loads(record)}
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError) as error:
        raise InputError(f"is not a readable .parquet file: {error}") from None
    return table


# Joining files that lie end to end

_MAGIC = b"PAR1"  # begins and ends a file
# The fields of a footer that are offsets in the file. Each is a path of field numbers in
# parquet.thrift, from FileMetaData through RowGroup and ColumnChunk.
_OFFSET_FIELDS = {(4, 5), (4, 1, 2), (4, 1, 3, 9), (4, 1, 3, 10), (4, 1, 3, 11)}


class _Thrift(enum.IntEnum):
    """The types of Thrift's compact encoding that a Parquet footer holds."""

    TRUE = 1
    FALSE = 2
    BYTE = 3
    I16 = 4
    I32 = 5
    I64 = 6
    DOUBLE = 7
    BINARY = 8
    LIST = 9
    SET = 10
    STRUCT = 12


_INTEGERS = {_Thrift.I16, _Thrift.I32, _Thrift.I64}
_COLLECTIONS = {_Thrift.LIST, _Thrift.SET}
_FIXED_BYTES: dict[int, int] = {
    _Thrift.TRUE: 0,
    _Thrift.FALSE: 0,
    _Thrift.BYTE: 1,
    _Thrift.DOUBLE: 8,
}


class _FooterMover:
    """Copies a footer into ``moved``, and adds a distance to each offset in it."""

    def __init__(self, footer: bytes, distance: int) -> None:
        self.source = io.BytesIO(footer)
        self.distance = distance
        self.moved = bytearray()

    def copy_bytes(self, count: int) -> bytes:
        content = self.source.read(count)
        self.moved += content
        return content

    def copy_varint(self, added: int = 0) -> int:
        """Copy an integer with ``added`` added to it, and return the integer as it was.

        Each byte holds seven bits, the lowest first. Its top bit says that another byte follows.
        """
        value = 0
        shift = 0
        byte = 0x80
        while byte & 0x80:
            (byte,) = self.source.read(1)
            value |= (byte & 0x7F) << shift
            shift += 7
        rest = value + added if value else 0  # an offset of zero stands for none
        while rest > 0x7F:
            self.moved.append(rest & 0x7F | 0x80)
            rest >>= 7
        self.moved.append(rest)
        return value

    def copy_value(self, kind: int, path: tuple[int, ...]) -> None:
        """Copy a value of this type. ``path`` holds the numbers of the fields that lead to it."""
        if kind in _INTEGERS:
            # The zigzag encoding stores a positive integer n as 2n.
            self.copy_varint(2 * self.distance if path in _OFFSET_FIELDS else 0)
        elif kind == _Thrift.STRUCT:
            field = 0
            while head := self.copy_bytes(1)[0]:  # a zero ends the struct
                step, field_kind = divmod(head, 16)
                field = field + step if step else self.copy_varint() >> 1
                self.copy_value(field_kind, (*path, field))
        elif kind in _COLLECTIONS:
            count, item_kind = divmod(self.copy_bytes(1)[0], 16)
            if count == 15:  # the true count follows
                count = self.copy_varint()
            for _ in range(count):
                self.copy_value(max(item_kind, _Thrift.BYTE), path)  # here a flag takes a byte
        elif kind == _Thrift.BINARY:
            self.copy_bytes(self.copy_varint())
        else:
            self.copy_bytes(_FIXED_BYTES[kind])


def _moved_footer(file: IO[bytes], start: int, end: int) -> Any:
    """The footer of the Parquet file between two bytes, with offsets from the start of ``file``."""
    # A file ends with its footer, four bytes for the footer's length, and the magic number.
    file.seek(end - 8)
    length = int.from_bytes(file.read(4), "little")
    file.seek(end - 8 - length)
    mover = _FooterMover(file.read(length), start)
    mover.copy_value(_Thrift.STRUCT, ())
    ending = len(mover.moved).to_bytes(4, "little") + _MAGIC
    return pyarrow.parquet.read_metadata(pa.BufferReader(_MAGIC + mover.moved + ending))


def joint_footer(file: IO[bytes], spans: Iterable[tuple[int, int]], schema: Any) -> bytes:
    """The bytes to append, so that the Parquet files at these spans of ``file`` read as one.

    A footer says where each column chunk starts. PyArrow can join footers, but cannot move those
    offsets, so they are moved here.

    Having PyArrow copy the batches into a new file needs twice the disk. It also made a run of ten
    million sections (1.8 GB) take 1.3 to 2.0 times as long, in three pairs of runs on two cores.
    """
    empty = io.BytesIO()
    pyarrow.parquet.ParquetWriter(empty, schema).close()
    joint = pyarrow.parquet.read_metadata(empty)
    for start, end in spans:
        piece = _moved_footer(file, start, end)
        if piece.num_rows:
            joint.append_row_groups(piece)
    footer = io.BytesIO()
    joint.write_metadata_file(footer)
    return footer.getvalue()
