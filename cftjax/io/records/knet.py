"""ASCII files of K-NET and KiK-net, the strong-motion networks of Japan's NIED."""

import re

import numpy as np

from cftjax.errors import InputError, naming
from cftjax.io.records.fortran import running_values
from cftjax.io.records.trace import HEAD_LINES, NUMBER, Component, Trace, positive
from cftjax.io.records.units import acceleration_factor

_PEAK_SHARE, _PEAK_ROUNDING = 0.01, 0.001  # by which the header's peak, in gal, may differ
# KiK-net numbers its channels: first those in the borehole, and then those at the surface.
_CHANNELS = dict(zip("123456", ("NS1", "EW1", "UD1", "NS2", "EW2", "UD2"), strict=True))


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    labels = ("Origin Time", "Station Code", "Sampling Freq", "Scale Factor", "Memo.")
    return sum(line.lstrip().startswith(labels) for line in lines[:HEAD_LINES]) >= 3


def _field(lines: list[str], label: str) -> tuple[str, int]:
    """The text after a label, and its line."""
    pattern = re.compile(r"\s*".join(map(re.escape, ["", *label.split()])))
    for place, line in enumerate(lines[:HEAD_LINES], 1):
        if found := pattern.match(line):
            return line[found.end() :].strip(), place
    raise InputError(f"the K-NET header has no line {label!r}")


def _positive(lines: list[str], label: str) -> float:
    text, place = _field(lines, label)
    return positive(text.removesuffix("Hz").strip(), place, label)


def _gal_per_count(lines: list[str]) -> float:
    text, place = _field(lines, "Scale Factor")
    if not (found := re.fullmatch(rf"({NUMBER}) *\((.+)\) */ *({NUMBER})", text[:200])):
        raise InputError(
            f"line {place}: Scale Factor should be like 2000(gal)/8388608, not {text!r}"
        )
    full, counts = (positive(found[k], place, "Scale Factor") for k in (1, 3))
    with naming(f"line {place}"):
        return full / counts * acceleration_factor(found[2]) / acceleration_factor("gal")


def _check_direction(lines: list[str], component: Component) -> None:
    text, place = _field(lines, "Dir.")
    held = _CHANNELS.get(text, text.replace("-", ""))
    if str(component).upper().replace("-", "") not in (held, held[:2]):
        raise InputError(
            f"line {place}: holds the component {held}, not {component}; each has its own file"
        )


def read(lines: list[str], component: Component) -> Trace:
    """The file's one component, less its mean."""
    if component not in (None, 1):
        _check_direction(lines, component)
    rate, duration = _positive(lines, "Sampling Freq(Hz)"), _positive(lines, "Duration Time(s)")
    scale, stated = _gal_per_count(lines), _positive(lines, "Max. Acc. (gal)")
    count = max(1, round(min(rate * duration, 1e12)))
    source = f"its header's {duration:g} s at {rate:g} Hz"
    counts = running_values(lines, _field(lines, "Memo.")[1], count, source)
    values = (counts - counts.mean()) * scale
    if abs((peak := np.abs(values).max()) - stated) > _PEAK_SHARE * stated + _PEAK_ROUNDING:
        raise InputError(
            f"the peak is {peak:.3f} gal, but Max. Acc. in the header is {stated:.3f}; "
            f"the counts or the Scale Factor have been changed"
        )
    return Trace(values=values, unit="gal", dt=1 / rate)
