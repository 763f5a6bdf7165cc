"""AT2 files of the Pacific Earthquake Engineering Research Center (PEER)."""

import re

from cftjax.errors import InputError, naming
from cftjax.io.records.trace import HEAD_LINES, Component, Trace, positive, running_values
from cftjax.io.records.units import acceleration_factor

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


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    titled = any(re.match(r"\s*ACCELERATION TIME \w+ IN UNITS", x) for x in lines[2:3])
    return titled or _sizes(lines) is not None


def read(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    if (sizes := _sizes(lines)) is None:
        raise InputError("line 4 of a PEER file should give NPTS and DT")
    end, count, dt = sizes
    unit = None
    for place, line in enumerate(lines[:end], 1):
        if other := _QUANTITY.search(line):
            raise InputError(
                f"line {place}: this is a {other[1].lower()} record; use the acceleration (AT2)"
            )
        if stated := _UNIT.search(line):
            unit = stated[1].rstrip(".")
            with naming(f"line {place}"):
                acceleration_factor(unit)
    if component not in (None, 1):
        raise InputError(f"a PEER file holds one component, so leave out component = {component!r}")
    if not (points := positive(count, end, "NPTS")).is_integer():
        raise InputError(f"line {end}: NPTS must be a whole number, not {count!r}")
    step = positive(dt, end, "DT")
    return Trace(running_values(lines, end, int(points), f"NPTS on line {end}"), unit, step)
