"""AT2 files of the Pacific Earthquake Engineering Research Center (PEER)."""

import re

from cftjax.errors import InputError
from cftjax.io.records.fortran import running_values
from cftjax.io.records.kinds import check_kind
from cftjax.io.records.titles import with_unit
from cftjax.io.records.trace import (
    HEAD_LINES,
    Component,
    Trace,
    check_one_component,
    positive,
    whole,
    wrong_kind,
)
from cftjax.io.records.units import stated_unit

_SIZES = (
    re.compile(r"\bNPTS\s*=\s*([^\s,]*?)[\s,]*DT\s*=\s*(\S*?)(?=SEC|S\b|,(?!\d)|\s|$)", re.I),
    re.compile(r"^\s*([^\s,]+)[\s,]+([^\s,]+)[\s,]+NPTS[\s,]+DT\b", re.I),
)
_QUANTITY = re.compile(r"\b(VELOCITY|DISPLACEMENT)\s+(?:TIME|IN)\b", re.I)
_UNIT = re.compile(r"\bUNITS\s+OF\s+([^\s,;]+)", re.I)


def _sizes(lines: list[str]) -> tuple[int, str, str] | None:
    """The line that ends the header, with the count and the time step on it."""
    for place, line in enumerate(lines[:HEAD_LINES], 1):
        for pattern in _SIZES:
            if found := pattern.search(line[:200]):
                return place, found[1], found[2]
    return None


def _heads_columns(lines: list[str], end: int, count: str) -> bool:
    """Whether NPTS counts lines of several values each, as it may above plain columns."""
    rows = [line for line in lines[end:] if re.match(r"\s*[-+.]*[0-9]", line)]
    return str(len(rows)) == count and all(re.search(r"[0-9][\s,;]+[-+.0-9]", x) for x in rows)


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    if any(re.match(r"\s*ACCELERATION TIME \w+ IN UNITS", x) for x in lines[2:3]):
        return True
    sizes = _sizes(lines)
    return sizes is not None and not _heads_columns(lines, *sizes[:2])


def read(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    if (sizes := _sizes(lines)) is None:
        raise InputError("line 4 of a PEER file should give NPTS and DT")
    end, count, dt = sizes
    header, unit = list(enumerate(lines[:end], 1)), None
    for place, line in header:
        if other := _QUANTITY.search(line):
            raise wrong_kind(other[1], place)
        if stated := _UNIT.search(line):
            unit = stated_unit(stated[1].rstrip("."), place)
    check_one_component(component, "PEER")
    points, step = whole(count, end, "NPTS"), positive(dt, end, "DT")
    values = running_values(lines, end, points, f"NPTS on line {end}")
    trace = Trace(values=values, unit=unit, dt=step)
    if unit is None:  # a header in PEER's manner, written by someone else
        check_kind(header)
        return with_unit(trace, header)
    return trace
