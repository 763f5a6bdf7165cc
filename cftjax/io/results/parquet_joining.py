"""Turning Parquet files that lie end to end into one, without touching their data.

A Parquet file's footer says where each column chunk starts. PyArrow can join footers, but cannot
move those offsets, so that is done here, on the footer's Thrift compact encoding.

Having PyArrow copy the batches into a new file needs twice the disk. It also made a run of ten
million sections (1.8 GB) take 1.3 to 2.0 times as long, in three pairs of runs on two cores.
"""

import io
from collections.abc import Iterable
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet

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
