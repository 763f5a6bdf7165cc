"""Numbers as Fortran writes them: perhaps with a D for the exponent, in fields that may touch."""

import math
import re
from typing import NamedTuple

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.motions.spectra import Series

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"

_NUMBER = re.compile(NUMBER)
# Fortran drops the E from an exponent of three digits, and the space from a field that is full.
_BARE_EXPONENT = re.compile(r"(\.[0-9]+)([-+][0-9]{3})(?![0-9.])")
_BETWEEN_FIELDS = re.compile(r"(?<=[0-9.])(?=[-+])|(?<=[eEdD][-+][0-9]{2})(?=[0-9]?\.)")
_FORMAT = re.compile(
    r"(?<![\w.])([1-9]\d?) ?\(?(?:[FEDG]([1-9]\d?)\.(\d\d?)|I([1-9]\d?))(?![\w.])", re.I
)


def is_number(text: str) -> bool:
    """Whether this is a number as C or Fortran writes it."""
    return _NUMBER.fullmatch(text) is not None


def read_number(text: str, line: int) -> float:
    """Read a finite number. An error names the ``line``."""
    if not text:
        raise InputError(f"line {line}: a value is missing")
    value = float(text.lower().replace("d", "e")) if is_number(text) else math.nan
    if not math.isfinite(value):
        raise InputError(f"line {line}: {text[:40]!r} is not a finite number")
    return value


def read_positive(text: str, line: int, field: str) -> float:
    """Read the value of a header's field, which must be above zero."""
    if not is_number(text) or (value := read_number(text, line)) <= 0:
        raise InputError(f"line {line}: {field} must be a number above 0, not {text[:40]!r}")
    return value


def read_count(text: str, line: int, field: str) -> int:
    """Read the value of a header's field, which must be a whole number above zero."""
    value = read_positive(text, line, field)
    if not value.is_integer():
        raise InputError(f"line {line}: {field} must be a whole number, not {text!r}")
    return int(value)


class FieldFormat(NamedTuple):
    """A Fortran format. 10F7.2 has ten fields to a line, each 7 wide and with 2 decimals."""

    per_line: int
    width: int
    decimals: int


def find_format(text: str) -> FieldFormat | None:
    """The format that a header states, if it states one."""
    found = _FORMAT.search(text)
    if not found:
        return None
    per_line, real_width, decimals, integer_width = found.groups()
    return FieldFormat(
        per_line=int(per_line), width=int(real_width or integer_width), decimals=int(decimals or 0)
    )


def _cut_by_width(text: str, width: int) -> list[str] | None:
    """Cut a line into fields of this width, or return ``None`` if they are not all alike.

    Each field must be a number that ends at the field's end, with its point in the same place.
    """
    fields = [text[start : start + width] for start in range(0, len(text), width)]
    if len(text) % width or len({field.find(".") for field in fields}) > 1:
        return None
    numbers = [field.lstrip() for field in fields]
    return numbers if all(map(is_number, numbers)) else None


def split_fields(text: str, stated: FieldFormat | None = None) -> list[str]:
    """The numbers of a line. Where they touch, their signs or their equal width separate them.

    >>> split_fields(" -58.40-149.011175.43")
    ['-58.40', '-149.01', '1175.43']
    """
    text = text.rstrip()
    if stated and "." not in text and len(text) <= stated.per_line * stated.width:
        return _cut_by_width(text, stated.width) or text.split()
    fields = _BETWEEN_FIELDS.sub(" ", _BARE_EXPONENT.sub(r"\1E\2", text)).split()
    points = text.count(".")
    if points > 1 and any(field.count(".") > 1 for field in fields):
        return _cut_by_width(text, len(text) // points) or fields
    return fields


def check_last_line(texts: list[str], last_line: int) -> None:
    """Refuse a last line that stops within a field, or that has a blank field before a number.

    This can be seen only if all the other lines have the same length.
    """
    *full, last = (text.rstrip() for text in texts)
    if len(full) < 2 or len(set(map(len, full))) != 1:
        return
    per_line = len(split_fields(full[0]))
    if not per_line:
        return
    length = len(full[0])
    width = math.ceil(length / per_line)
    held = len(split_fields(last))
    if last and len(last) < length - (per_line - held) * width:
        raise InputError(f"line {last_line} ends within a number; the file was cut short")
    if held < per_line and " " * width in last[width:]:
        raise InputError(f"line {last_line}: a value is missing")


def count_fault(held: int, count: int, source: str) -> InputError:
    """The error for a file that does not hold as many points as ``source`` says."""
    cause = "; the file may have been cut short" if held < count else ""
    return InputError(
        f"holds {counted(held, 'point')}, but should hold {count:,} by {source}{cause}"
    )


def read_values(lines: list[str], header_lines: int, count: int, source: str) -> Series:
    """Read the ``count`` numbers after a header, with any number of them to a line.

    Zeros that fill up the last line are dropped. An error names ``source`` as giving the count.
    """
    rows = [
        [read_number(field, line) for field in split_fields(text)]
        for line, text in enumerate(lines[header_lines:], header_lines + 1)
        if text.strip()
    ]
    values = np.array([value for row in rows for value in row])
    surplus = len(values) - count
    is_padded = surplus > 0 and surplus < len(rows[-1]) and not values[count:].any()
    if surplus and not is_padded:
        raise count_fault(len(values), count, source)
    check_last_line(lines[header_lines:], len(lines))
    return values[:count]
