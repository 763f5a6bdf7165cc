"""Numbers as Fortran writes them: in fields of one width, which may touch."""

import math
import re
from typing import NamedTuple

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.io.records.trace import is_number, number
from cftjax.motions.spectra import Series

# Fortran drops the E from an exponent of three digits, and the space from a field that is full.
_BARE_EXPONENT = re.compile(r"(\.[0-9]+)([-+][0-9]{3})(?![0-9.])")
_JOINED = re.compile(r"(?<=[0-9.])(?=[-+])|(?<=[eEdD][-+][0-9]{2})(?=[0-9]?\.)")
_FORMAT = re.compile(
    r"(?<![\w.])([1-9]\d?) ?\(?(?:[FEDG]([1-9]\d?)\.(\d\d?)|I([1-9]\d?))(?![\w.])", re.I
)


class FieldFormat(NamedTuple):
    """Such as 10F7.2: ten fields to a line, each 7 characters wide, with 2 decimals."""

    per_line: int
    width: int
    decimals: int


def find_format(text: str) -> FieldFormat | None:
    """The format that a header states, if it states one."""
    if not (found := _FORMAT.search(text)):
        return None
    per_line, real_width, decimals, whole_width = found.groups()
    return FieldFormat(
        per_line=int(per_line), width=int(real_width or whole_width), decimals=int(decimals or 0)
    )


def _cut(line: str, width: int) -> list[str] | None:
    """The line in fields of this width, if each is a number that ends its field."""
    fields = [line[start : start + width] for start in range(0, len(line), width)]
    if len(line) % width or len({field.find(".") for field in fields}) > 1:
        return None
    numbers = [field.lstrip() for field in fields]
    return numbers if all(map(is_number, numbers)) else None


def split_fields(line: str, stated: FieldFormat | None = None) -> list[str]:
    """The numbers of a line. Where they touch, their signs or their even width part them.

    >>> split_fields(" -58.40-149.011175.43")
    ['-58.40', '-149.01', '1175.43']
    """
    line = line.rstrip()
    if stated and "." not in line and len(line) <= stated.per_line * stated.width:
        return _cut(line, stated.width) or line.split()
    fields = _JOINED.sub(" ", _BARE_EXPONENT.sub(r"\1E\2", line)).split()
    points = line.count(".")
    if points > 1 and any(field.count(".") > 1 for field in fields):
        return _cut(line, len(line) // points) or fields
    return fields


def check_last_line(lines: list[str], last_number: int) -> None:
    """Refuse fields of one width that stop within the last field, or leave one blank before it."""
    *full, last = (line.rstrip() for line in lines)
    if len(full) < 2 or len(set(map(len, full))) != 1 or not (count := len(split_fields(full[0]))):
        return
    length, held = len(full[0]), len(split_fields(last))
    width = math.ceil(length / count)
    if last and len(last) < length - (count - held) * width:
        raise InputError(f"line {last_number} ends within a number; the file was cut short")
    if held < count and " " * width in last[width:]:
        raise InputError(f"line {last_number}: a value is missing")


def count_fault(held: int, count: int, source: str) -> InputError:
    """The error for a file that does not hold as many points as ``source`` says."""
    cause = "; the file may have been cut short" if held < count else ""
    return InputError(
        f"holds {counted(held, 'point')}, but should hold {count:,} by {source}{cause}"
    )


def running_values(lines: list[str], start: int, count: int, source: str) -> Series:
    """The ``count`` numbers that follow ``start`` lines of header, any number to a line.

    Zeros that fill up the last line are dropped. ``source`` is the field that gave the count.
    """
    rows = [
        [number(text, place) for text in split_fields(line)]
        for place, line in enumerate(lines[start:], start + 1)
        if line.strip()
    ]
    values = np.array([value for row in rows for value in row])
    surplus = len(values) - count
    if surplus < 0 or (surplus and (surplus >= len(rows[-1]) or values[count:].any())):
        raise count_fault(len(values), count, source)
    check_last_line(lines[start:], len(lines))
    return values[:count]
