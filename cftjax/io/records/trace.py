"""What every format's reader returns, and the numbers that they all read."""

import math
import re
from typing import NamedTuple, TypeAlias

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.motions.spectra import Series

Component: TypeAlias = str | int | None

HEAD_LINES = 30  # within which a format shows itself
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_NUMBER = re.compile(NUMBER)
# Fortran drops the E from an exponent of three digits, and the space from a field that is full.
_BARE_EXPONENT = re.compile(r"(\.[0-9]+)([-+][0-9]{3})(?![0-9.])")
_JOINED = re.compile(r"(?<=[0-9.])(?=[-+])|(?<=[eEdD][-+][0-9]{2})(?=[0-9]?\.)")


class Trace(NamedTuple):
    """One component, as its file gives it. ``None`` is what the file does not say.

    Attributes:
        values: The accelerations, in ``unit``.
        dt: The time step, s.
        label: Which one it is, if the file holds several.
    """

    values: Series
    unit: str | None
    dt: float | None
    label: str = ""


def is_number(text: str) -> bool:
    """Whether this is a number as C or Fortran writes it."""
    return _NUMBER.fullmatch(text) is not None


def number(text: str, line: int) -> float:
    """The finite number that stands on this line."""
    if not text:
        raise InputError(f"line {line}: a value is missing")
    value = float(text.lower().replace("d", "e")) if is_number(text) else math.nan
    if not math.isfinite(value):
        raise InputError(f"line {line}: {text[:40]!r} is not a finite number")
    return value


def positive(text: str, line: int, field: str) -> float:
    """The value of a header's field, which must be above zero."""
    if not is_number(text) or (value := number(text, line)) <= 0:
        raise InputError(f"line {line}: {field} must be a number above 0, not {text[:40]!r}")
    return value


def _fields(line: str) -> list[str]:
    return _JOINED.sub(" ", _BARE_EXPONENT.sub(r"\1E\2", line)).split()


def _ends_within_a_field(lines: list[str]) -> bool:
    """Whether fields of one width stop, with no line end, before the last of them is full."""
    *full, last = lines
    if not last.strip() or len({len(line.rstrip()) for line in full}) != 1 or len(full) < 2:
        return False
    length, count = len(full[0].rstrip()), len(_fields(full[0]))
    missing = count - len(_fields(last))
    return count > 0 and len(last.rstrip()) < length - missing * math.ceil(length / count)


def running_values(lines: list[str], start: int, count: int, source: str) -> Series:
    """The ``count`` numbers that follow ``start`` lines of header, any number to a line.

    Zeros that fill up the last line are dropped. ``source`` is the field that gave the count.
    """
    rows = [
        [number(text, place) for text in _fields(line)]
        for place, line in enumerate(lines[start:], start + 1)
        if line.strip()
    ]
    values = np.array([value for row in rows for value in row])
    surplus = len(values) - count
    if surplus < 0 or (surplus and (surplus >= len(rows[-1]) or values[count:].any())):
        cause = "; the file may have been cut short" * (surplus < 0)
        raise InputError(
            f"holds {counted(len(values), 'point')}, but should hold {count:,} by {source}{cause}"
        )
    if _ends_within_a_field(lines[start:]):
        raise InputError(f"line {len(lines)} ends within a number; the file was cut short")
    return values[:count]
