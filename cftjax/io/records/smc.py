"""SMC files of the United States Geological Survey (USGS)."""

import re

from cftjax.errors import InputError
from cftjax.io.records.fortran import running_values, split_fields
from cftjax.io.records.trace import Component, Trace, check_one_component, number, wrong_kind
from cftjax.io.records.units import acceleration_factor

_TITLE = re.compile(
    r"\s*\d +((?:UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|(?:RESPONSE|FOURIER).*SPECTR)",
    re.I,
)
_UNIT = "gal"
# The header: lines of text, then of integers, then of reals, and then comments.
_TEXT_LINES = 11
_INTEGER_LINES, _INTEGERS_PER_LINE = 6, 8
_REAL_LINES, _REALS_PER_LINE = 10, 5
_NO_INTEGER, _NO_REAL = -32768, 1e38  # a real is undefined from this size on
# Places, from 0, among the integers and among the reals.
_AZIMUTH, _COUNT, _PROBLEM = 13, 16, 17
_RATE, _LARGEST, _SMALLEST = 1, 29, 31


def _title_place(lines: list[str]) -> int:
    return next((place for place, line in enumerate(lines) if line.strip()), 0)


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    start = _title_place(lines)
    integers = " ".join(lines[start + _TEXT_LINES :][:_INTEGER_LINES]).split()
    reals = " ".join(lines[start + _TEXT_LINES + _INTEGER_LINES :][:_REAL_LINES])
    has_blanks = str(_NO_INTEGER) in integers and re.search(r"E\+0?3[89]", reals) is not None
    return has_blanks or _TITLE.match(lines[start]) is not None


def _header_numbers(lines: list[str], start: int, count: int, per_line: int) -> list[float]:
    numbers = []
    for place in range(start, start + count):
        fields = split_fields(lines[place]) if place < len(lines) else []
        if len(fields) != per_line:
            raise InputError(
                f"line {place + 1} of a USGS SMC header should hold {per_line} numbers"
            )
        numbers += [number(field, place + 1) for field in fields]
    return numbers


def _check_kind(title: str, line: int) -> None:
    if not (found := _TITLE.match(title)):
        raise InputError(
            f"line {line}: this USGS SMC file does not say that it is an accelerogram, but "
            f"{title.strip()[:40]!r}"
        )
    if "ACCELEROGRAM" not in found[1].upper():
        raise wrong_kind(found[1], line)


def read(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    start = _title_place(lines)
    _check_kind(lines[start], start + 1)
    start += _TEXT_LINES
    integers = _header_numbers(lines, start, _INTEGER_LINES, _INTEGERS_PER_LINE)
    count_line = start + _COUNT // _INTEGERS_PER_LINE + 1
    start += _INTEGER_LINES
    reals = _header_numbers(lines, start, _REAL_LINES, _REALS_PER_LINE)
    check_one_component(component, "USGS SMC", [f"{integers[_AZIMUTH]:g}"])
    if not 0 < reals[_RATE] < _NO_REAL:
        raise InputError(
            f"line {start + 1} gives no sampling rate, so this USGS SMC file has uneven time "
            f"steps; use the corrected accelerogram"
        )
    if integers[_COUNT] < 1:
        raise InputError(f"line {count_line} gives no number of points")
    start += _REAL_LINES
    while start < len(lines) and lines[start].lstrip().startswith("|"):
        start += 1
    extremes = [abs(reals[place]) for place in (_LARGEST, _SMALLEST)]
    is_flagged = integers[_PROBLEM] == 1
    return Trace(
        values=running_values(lines, start, int(integers[_COUNT]), f"line {count_line}"),
        unit=_UNIT,
        dt=1 / reals[_RATE],
        peak=max(extremes) * acceleration_factor(_UNIT) if max(extremes) < _NO_REAL else None,
        doubts=("its header flags a problem; read the comments there",) if is_flagged else (),
    )
