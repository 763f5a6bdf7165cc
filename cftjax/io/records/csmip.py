"""Volume 2 files of the California Strong Motion Instrumentation Program (CSMIP)."""

import dataclasses
import re

from cftjax.errors import InputError, listed
from cftjax.io.records.fortran import running_values
from cftjax.io.records.trace import NUMBER, Component, Trace, number, positive, whole
from cftjax.io.records.units import acceleration_factor, is_acceleration, stated_unit

_HEADER_LINES = 60  # at the most, before the first accelerations
_TITLE = re.compile(r"\s*corrected accelerogram\b", re.I)
_CHANNEL = re.compile(r"\bchan\s*(\d{1,4})\s*:\s*(\d+\s*deg\b|[^\s(]*)", re.I)
_SERIES = re.compile(
    r"\s*(?P<count>\S+) points of (?P<kind>accel|veloc|displ) data equally spaced at"
    r"\s*(?P<dt>\S+?)\s*sec(?:.*?(?:units:|\bin\b)\s*(?P<unit>[^\s()]+))?",
    re.I,
)
_PEAK = re.compile(rf"\s*peak acceleration\s*=\s*({NUMBER})\s*(\S+)", re.I)
_INTEGERS = re.compile(r"(?:[ \d-]{4}\d){16}\s*")  # a line of the header
_END = "/&"
_AXES = {"0": "NS", "180": "NS", "360": "NS", "90": "EW", "270": "EW", "UP": "UD", "DOWN": "UD"}


def _key(name: str) -> str:
    """What is the same in ``90``, ``090`` and ``90 Deg``, or in ``NS`` and ``n-s``."""
    return re.sub(r"^0+(?=\d)|DEG$", "", re.sub(r"[-\s_]", "", name.upper()))


@dataclasses.dataclass(frozen=True)
class _Channel:
    """One sensor's part of the file.

    Attributes:
        direction: As the file gives it, such as ``90 DEG`` or ``UP``.
        places: Those of its lines, counted from 0.
    """

    number: int
    direction: str
    places: range

    @property
    def axis(self) -> str | None:
        return _AXES.get(_key(self.direction))


def matches(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    head = lines[:_HEADER_LINES]
    if any(map(_SERIES.match, head)):
        return any(_TITLE.match(line) or _CHANNEL.search(line) for line in head)
    return any(map(_TITLE.match, head)) and any(map(_INTEGERS.fullmatch, head))


def _channels(lines: list[str]) -> list[_Channel]:
    starts = [place for place, line in enumerate(lines) if _TITLE.match(line)] or [0]
    channels = []
    for order, (start, stop) in enumerate(zip(starts, [*starts[1:], len(lines)], strict=True), 1):
        found = _CHANNEL.search("\n".join(lines[start:stop][:_HEADER_LINES]))
        channel = _Channel(
            number=int(found[1]) if found else order,
            direction=" ".join(found[2].split()) if found else "",
            places=range(start, stop),
        )
        channels.append(channel)
    return channels


def _choose(channels: list[_Channel], component: Component) -> _Channel:
    """By the channel's number, direction or axis; with none given, the first horizontal one."""
    if component is None:
        return next((each for each in channels if each.axis != "UD"), channels[0])
    key = _key(str(component))
    found = [each for each in channels if str(each.number) == str(component)]
    found = found or [each for each in channels if key in (_key(each.direction), each.axis)]
    if len(found) == 1:
        return found[0]
    choices = [f"{each.number} ({each.direction!r})" for each in channels]
    raise InputError(
        f"has {'more than one' if found else 'no'} component {component!r}; give component as "
        f"{listed(choices, 'or')}"
    )


def _stated_peak(lines: list[str], places: range) -> float | None:
    for place in places:
        if (found := _PEAK.match(lines[place])) and is_acceleration(found[2]):
            return abs(number(found[1], place + 1)) * acceleration_factor(found[2])
    return None


def read(lines: list[str], component: Component) -> Trace:
    """The accelerations of one channel. Its velocities and displacements are passed over."""
    channels = _channels(lines)
    channel = _choose(channels, component)
    series = {place: found for place in channel.places if (found := _SERIES.match(lines[place]))}
    start = next((k for k, found in series.items() if found["kind"].lower() == "accel"), None)
    if start is None:
        raise InputError(
            f"channel {channel.number} of this CSMIP V2 file has no line 'points of accel data'; "
            f"a velocity or a displacement is not read"
        )
    after = range(start + 1, channel.places.stop)
    stop = next((k for k in after if k in series or lines[k].lstrip().startswith(_END)), after.stop)
    stated, line = series[start], start + 1
    count = whole(stated["count"], line, "the number of points")
    label = channel.direction.replace(" ", "")
    if not label or sum(each.direction == channel.direction for each in channels) > 1:
        label = f"chan{channel.number}"
    return Trace(
        values=running_values(lines[:stop], line, count, f"line {line}"),
        unit=stated_unit(stated["unit"].rstrip(".,"), line) if stated["unit"] else None,
        dt=positive(stated["dt"], line, "the time step"),
        label=label if len(channels) > 1 else "",
        peak=_stated_peak(lines, range(channel.places.start, start)),
    )
