"""The limits on the size of a frame, and on its records."""

from collections.abc import Collection

from cftjax.engine.memory import check_memory
from cftjax.errors import InputError, counted
from cftjax.motions.record import Record

MOST_BEAMS = 2000
"""Storeys times bays."""
MOST_RECORDS = 32_767
"""A sweep's table numbers the words of a choice with 16 bits."""
_COMPILING_BYTES = 20_000  # times the storeys squared and the bays; as measured on two tall frames
_TABLE_COPIES = 6  # of the records, while XLA compiles them into the program


def check_frame_size(storeys: int, bays: int) -> None:
    """Refuse a frame whose compilation is out of reach."""
    if storeys * bays > MOST_BEAMS:
        raise InputError(
            f"{storeys:,} storeys of {counted(bays, 'bay')} make {storeys * bays:,} beams, past "
            f"the limit of {MOST_BEAMS:,}; model fewer bays, or fewer storeys"
        )
    check_memory(
        needed=_COMPILING_BYTES * storeys**2 * bays,
        subject=f"compiling {counted(storeys, 'storey')} of {counted(bays, 'bay')}",
        cure="model fewer storeys, or fewer bays",
    )


def check_record_count(count: int) -> None:
    """Refuse too many records, before any is read or made."""
    if count > MOST_RECORDS:
        raise InputError(
            f"records: {count:,} pass the limit of {MOST_RECORDS:,}; split them over several runs"
        )


def check_record_table(records: Collection[Record]) -> None:
    """Refuse records that the memory cannot hold, once each is padded to the longest."""
    longest = max((record.acceleration for record in records), key=len)
    check_memory(
        needed=_TABLE_COPIES * len(records) * longest.nbytes,
        subject=f"records: {counted(len(records), 'record')} of up to {len(longest):,} points",
        cure="cut out the events by start and stop, or split them over several runs",
    )
