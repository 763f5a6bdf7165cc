"""The formats in which agencies publish their records.

Each format has a function that knows its header, even a damaged one, and a function that reads one
component.
"""

import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cftjax.errors import InputError, listed, naming
from cftjax.io.records.columns import as_grid, choose_column, read_rows
from cftjax.io.records.fortran import (
    NUMBER,
    is_number,
    read_count,
    read_number,
    read_positive,
    read_values,
    split_fields,
)
from cftjax.io.records.titles import check_kind, with_unit
from cftjax.io.records.trace import Component, Trace, check_one_component, stated_unit, wrong_kind
from cftjax.io.units import acceleration_factor, is_acceleration

FormatReader: TypeAlias = Callable[[list[str], Component], Trace]

_SHORT_HEADER_LINES = 30  # the header of a K-NET, JMA or PEER file is within this many lines


class _Field(NamedTuple):
    """The text after a label in a header, and the number of its line."""

    text: str
    line: int


# K-NET and KiK-net, the strong-motion networks of Japan's NIED

_KNET_LABELS = ("Origin Time", "Station Code", "Sampling Freq", "Scale Factor", "Memo.")
_KNET_PEAK_SHARE = 0.01  # by which the peak may differ from the header's
_KNET_PEAK_ROUNDING = 0.001  # gal
# KiK-net numbers its channels: first those in the borehole, and then those at the surface.
_KIKNET_CHANNELS = {"1": "NS1", "2": "EW1", "3": "UD1", "4": "NS2", "5": "EW2", "6": "UD2"}


def _is_knet(lines: list[str]) -> bool:
    return sum(text.lstrip().startswith(_KNET_LABELS) for text in lines[:_SHORT_HEADER_LINES]) >= 3


def _knet_field(lines: list[str], label: str) -> _Field:
    pattern = re.compile(r"\s*".join(map(re.escape, ["", *label.split()])))
    for line, text in enumerate(lines[:_SHORT_HEADER_LINES], 1):
        if found := pattern.match(text):
            return _Field(text[found.end() :].strip(), line)
    raise InputError(f"the K-NET header has no line {label!r}")


def _knet_number(lines: list[str], label: str) -> float:
    text, line = _knet_field(lines, label)
    return read_positive(text.removesuffix("Hz").strip(), line, label)


def _knet_gal_per_count(lines: list[str]) -> float:
    """Read the scale factor. 2000(gal)/8388608 says that 8,388,608 counts are 2,000 gal."""
    text, line = _knet_field(lines, "Scale Factor")
    found = re.fullmatch(rf"({NUMBER}) *\((.+)\) */ *({NUMBER})", text[:200])
    if not found:
        raise InputError(
            f"line {line}: Scale Factor should be like 2000(gal)/8388608, not {text!r}"
        )
    full_scale = read_positive(found[1], line, "Scale Factor")
    counts = read_positive(found[3], line, "Scale Factor")
    with naming(f"line {line}"):
        return full_scale / counts * acceleration_factor(found[2]) / acceleration_factor("gal")


def _check_knet_direction(lines: list[str], component: Component) -> None:
    text, line = _knet_field(lines, "Dir.")
    held = _KIKNET_CHANNELS.get(text, text.replace("-", ""))
    if str(component).upper().replace("-", "") not in (held, held[:2]):
        raise InputError(
            f"line {line}: holds the component {held}, not {component}; each has its own file"
        )


def _read_knet(lines: list[str], component: Component) -> Trace:
    """Read the file's one component: acceleration = (count − mean count) · scale factor."""
    if component not in (None, 1):
        _check_knet_direction(lines, component)
    rate = _knet_number(lines, "Sampling Freq(Hz)")
    duration = _knet_number(lines, "Duration Time(s)")
    scale = _knet_gal_per_count(lines)
    stated_peak = _knet_number(lines, "Max. Acc. (gal)")
    points = max(1, round(min(rate * duration, 1e12)))  # the product could be infinite
    source = f"its header's {duration:g} s at {rate:g} Hz"
    counts = read_values(lines, _knet_field(lines, "Memo.").line, points, source)
    values = (counts - counts.mean()) * scale
    peak = np.abs(values).max()
    if abs(peak - stated_peak) > _KNET_PEAK_SHARE * stated_peak + _KNET_PEAK_ROUNDING:
        raise InputError(
            f"the peak is {peak:.3f} gal, but Max. Acc. in the header is {stated_peak:.3f}; "
            f"the counts or the Scale Factor have been changed"
        )
    return Trace(values=values, unit="gal", dt=1 / rate)


# The strong-motion CSV files of the Japan Meteorological Agency (JMA)


def _find_jma_field(lines: list[str], label: str) -> _Field | None:
    # A spreadsheet may have added quotes and empty cells.
    for line, text in enumerate(lines[:_SHORT_HEADER_LINES], 1):
        if found := re.match(rf'[\s",;]*{label}\s*=([^",;\t]*)', text):
            return _Field(found[1].strip(), line)
    return None


def _jma_field(lines: list[str], label: str) -> _Field:
    field = _find_jma_field(lines, label)
    if field is None:
        raise InputError(f"the JMA header has no line {label!r}")
    return field


def _is_jma(lines: list[str]) -> bool:
    labels = ("SITE CODE", "SAMPLING RATE", "INITIAL TIME")
    return sum(_find_jma_field(lines, label) is not None for label in labels) >= 2


def _read_jma(lines: list[str], component: Component) -> Trace:
    """Read one of the three components. It is NS, unless another is asked for."""
    text, line = _jma_field(lines, "SAMPLING RATE")
    rate = read_positive(text.lower().removesuffix("hz").strip(), line, "SAMPLING RATE")
    text, line = _jma_field(lines, "UNIT")
    unit = stated_unit(text.partition("(")[0].strip(), line)
    grid = as_grid(read_rows(lines))
    if not any(grid.headings):
        raise InputError(f"line {grid.lines[0]}: the values should follow the headings NS,EW,UD")
    places = list(range(len(grid.headings)))
    column = choose_column(grid, places, "NS" if component is None else component)
    return Trace(values=grid.values(column), unit=unit, dt=1 / rate, label=grid.headings[column])


# The ASCII files of the Engineering Strong-Motion database (ESM), which have a DYNA header

_ESM_HEADER_LINES = 100  # at the most; the usual header has 64
_ESM_FIELD = re.compile(r"\s*([A-Z][A-Z0-9_/^]*):(.*)")
_ESM_LABELS = {"EVENT_NAME", "SAMPLING_INTERVAL_S", "NDATA", "DATA_TYPE", "USER5"}
_ESM_DIRECTIONS = {"N": ("NS", "N-S"), "E": ("EW", "E-W"), "Z": ("UD", "U-D")}
_ESM_DURATION_STEPS = 2  # by which the stated duration may differ from the count times the step


def _esm_fields(lines: list[str]) -> dict[str, _Field]:
    matches = enumerate(map(_ESM_FIELD.fullmatch, lines[:_ESM_HEADER_LINES]), 1)
    return {found[1]: _Field(found[2].strip(), line) for line, found in matches if found}


def _is_esm(lines: list[str]) -> bool:
    return len(_ESM_LABELS & _esm_fields(lines).keys()) >= 3


def _check_esm_kind(text: str, line: int) -> None:
    if "SPECTR" in text.upper() or text.upper() in ("VELOCITY", "DISPLACEMENT"):
        raise wrong_kind(text, line)
    if not text.upper().startswith("ACC"):
        raise InputError(f"line {line}: DATA_TYPE should be ACCELERATION, not {text[:40]!r}")


def _optional_number(field: _Field | None) -> float | None:
    return read_number(*field) if field and is_number(field.text) else None


def _read_esm(lines: list[str], component: Component) -> Trace:
    """Read the file's one component."""
    fields = _esm_fields(lines)
    header_lines = max(field.line for field in fields.values())
    fields = {label: field for label, field in fields.items() if field.text}
    if "DATA_TYPE" in fields:
        _check_esm_kind(*fields["DATA_TYPE"])
    for label in ("SAMPLING_INTERVAL_S", "NDATA"):
        if label not in fields:
            raise InputError(f"the ESM header gives no {label}")
    stream = fields["STREAM"].text.upper() if "STREAM" in fields else ""
    axis = stream[-1:]  # the E of HNE
    check_one_component(component, "ESM", (stream, axis, *_ESM_DIRECTIONS.get(axis, ())))
    unit = stated_unit(*fields["UNITS"]) if "UNITS" in fields else None
    dt = read_positive(*fields["SAMPLING_INTERVAL_S"], "SAMPLING_INTERVAL_S")
    count = read_count(*fields["NDATA"], "NDATA")
    values = read_values(lines, header_lines, count, f"NDATA on line {fields['NDATA'].line}")

    peak = _optional_number(fields.get("PGA_CM/S^2"))
    if peak is not None:
        peak = abs(peak) * acceleration_factor("gal")
    trace = Trace(values=values, unit=unit, dt=dt, peak=peak)
    duration = _optional_number(fields.get("DURATION_S"))
    if duration and abs(duration - count * dt) > _ESM_DURATION_STEPS * dt:
        return trace.with_warning(
            f"lasts {count * dt:g} s, but DURATION_S in its header is {duration:g}"
        )
    return trace


# The SMC files of the United States Geological Survey (USGS)

_SMC_TITLE = re.compile(
    r"\s*\d +((?:UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|(?:RESPONSE|FOURIER).*SPECTR)",
    re.I,
)
# The header has lines of text, then of integers, then of reals, and then comments.
_SMC_TEXT_LINES = 11
_SMC_INTEGER_LINES = 6
_SMC_INTEGERS_PER_LINE = 8
_SMC_REAL_LINES = 10
_SMC_REALS_PER_LINE = 5
_SMC_UNDEFINED_INTEGER = -32768
_SMC_UNDEFINED_REAL = 1e38  # and any larger real
# Places among the integers
_SMC_AZIMUTH = 13
_SMC_COUNT = 16
_SMC_PROBLEM_FLAG = 17
# Places among the reals
_SMC_RATE = 1
_SMC_EXTREMES = (29, 31)


def _first_filled(lines: list[str]) -> int:
    """The place of the first line that is not empty."""
    return next((place for place, text in enumerate(lines) if text.strip()), 0)


def _is_smc(lines: list[str]) -> bool:
    start = _first_filled(lines)
    first_integers = start + _SMC_TEXT_LINES
    first_reals = first_integers + _SMC_INTEGER_LINES
    integers = " ".join(lines[first_integers:first_reals]).split()
    reals = " ".join(lines[first_reals : first_reals + _SMC_REAL_LINES])
    has_undefined = str(_SMC_UNDEFINED_INTEGER) in integers and re.search(r"E\+0?3[89]", reals)
    return bool(has_undefined or _SMC_TITLE.match(lines[start]))


def _smc_numbers(lines: list[str], start: int, count: int, per_line: int) -> list[float]:
    """The numbers on ``count`` lines of the header, from the place ``start``."""
    numbers = []
    for line in range(start + 1, start + count + 1):
        fields = split_fields(lines[line - 1]) if line <= len(lines) else []
        if len(fields) != per_line:
            raise InputError(f"line {line} of a USGS SMC header should hold {per_line} numbers")
        numbers += [read_number(field, line) for field in fields]
    return numbers


def _check_smc_kind(title: str, line: int) -> None:
    found = _SMC_TITLE.match(title)
    if not found:
        raise InputError(
            f"line {line}: this USGS SMC file does not say that it is an accelerogram, but "
            f"{title.strip()[:40]!r}"
        )
    if "ACCELEROGRAM" not in found[1].upper():
        raise wrong_kind(found[1], line)


def _read_smc(lines: list[str], component: Component) -> Trace:
    """Read the file's one component, which is always in gal."""
    start = _first_filled(lines)
    _check_smc_kind(lines[start], start + 1)
    first_integers = start + _SMC_TEXT_LINES
    first_reals = first_integers + _SMC_INTEGER_LINES
    integers = _smc_numbers(lines, first_integers, _SMC_INTEGER_LINES, _SMC_INTEGERS_PER_LINE)
    reals = _smc_numbers(lines, first_reals, _SMC_REAL_LINES, _SMC_REALS_PER_LINE)
    check_one_component(component, "USGS SMC", [f"{integers[_SMC_AZIMUTH]:g}"])
    rate = reals[_SMC_RATE]
    if not 0 < rate < _SMC_UNDEFINED_REAL:
        raise InputError(
            f"line {first_reals + 1} gives no sampling rate, so this USGS SMC file has uneven time "
            f"steps; use the corrected accelerogram"
        )
    count = integers[_SMC_COUNT]
    count_line = first_integers + _SMC_COUNT // _SMC_INTEGERS_PER_LINE + 1
    if count < 1:
        raise InputError(f"line {count_line} gives no number of points")
    header_lines = first_reals + _SMC_REAL_LINES
    while header_lines < len(lines) and lines[header_lines].lstrip().startswith("|"):
        header_lines += 1  # a comment
    peak = max(abs(reals[place]) for place in _SMC_EXTREMES)
    trace = Trace(
        values=read_values(lines, header_lines, int(count), f"line {count_line}"),
        unit="gal",
        dt=1 / rate,
        peak=peak * acceleration_factor("gal") if peak < _SMC_UNDEFINED_REAL else None,
    )
    if integers[_SMC_PROBLEM_FLAG] == 1:
        return trace.with_warning("its header flags a problem; read the comments there")
    return trace


# The Volume 2 files of the California Strong Motion Instrumentation Program (CSMIP)

_CSMIP_HEADER_LINES = 60  # at the most, before the first accelerations
_CSMIP_TITLE = re.compile(r"\s*corrected accelerogram\b", re.I)
_CSMIP_CHANNEL = re.compile(r"\bchan\s*(\d{1,4})\s*:\s*(\d+\s*deg\b|[^\s(]*)", re.I)
_CSMIP_SERIES = re.compile(
    r"\s*(?P<count>\S+) points of (?P<kind>accel|veloc|displ) data equally spaced at"
    r"\s*(?P<dt>\S+?)\s*sec(?:.*?(?:units:|\bin\b)\s*(?P<unit>[^\s()]+))?",
    re.I,
)
_CSMIP_PEAK = re.compile(rf"\s*peak acceleration\s*=\s*({NUMBER})\s*(\S+)", re.I)
_CSMIP_INTEGERS = re.compile(r"(?:[ \d-]{4}\d){16}\s*")  # a line of the header
_CSMIP_CHANNEL_END = "/&"
_AXES = {"0": "NS", "180": "NS", "360": "NS", "90": "EW", "270": "EW", "UP": "UD", "DOWN": "UD"}


def _direction_key(name: str) -> str:
    """One spelling of a direction: ``090`` and ``90 Deg`` give ``90``, and ``n-s`` gives ``NS``."""
    return re.sub(r"^0+(?=\d)|DEG$", "", re.sub(r"[-\s_]", "", name.upper()))


@dataclasses.dataclass(frozen=True)
class _Channel:
    """One sensor's part of a CSMIP file.

    Attributes:
        direction: The direction as the file gives it, such as ``90 DEG`` or ``UP``.
        places: The places of the channel's lines.
    """

    number: int
    direction: str
    places: range

    @property
    def axis(self) -> str | None:
        """NS, EW or UD, if the sensor lies along one of these."""
        return _AXES.get(_direction_key(self.direction))


def _is_csmip(lines: list[str]) -> bool:
    head = lines[:_CSMIP_HEADER_LINES]
    has_title = any(map(_CSMIP_TITLE.match, head))
    if any(map(_CSMIP_SERIES.match, head)):
        return has_title or any(map(_CSMIP_CHANNEL.search, head))
    return has_title and any(map(_CSMIP_INTEGERS.fullmatch, head))


def _csmip_channels(lines: list[str]) -> list[_Channel]:
    starts = [place for place, text in enumerate(lines) if _CSMIP_TITLE.match(text)] or [0]
    stops = [*starts[1:], len(lines)]
    channels = []
    for order, (start, stop) in enumerate(zip(starts, stops, strict=True), 1):
        found = _CSMIP_CHANNEL.search("\n".join(lines[start:stop][:_CSMIP_HEADER_LINES]))
        channel = _Channel(
            number=int(found[1]) if found else order,
            direction=" ".join(found[2].split()) if found else "",
            places=range(start, stop),
        )
        channels.append(channel)
    return channels


def _choose_channel(channels: list[_Channel], component: Component) -> _Channel:
    """The channel of this number, direction or axis. The default is the first horizontal one."""
    if component is None:
        return next((each for each in channels if each.axis != "UD"), channels[0])
    key = _direction_key(str(component))
    found = [each for each in channels if str(each.number) == str(component)]
    if not found:
        found = [each for each in channels if key in (_direction_key(each.direction), each.axis)]
    if len(found) == 1:
        return found[0]
    choices = [f"{each.number} ({each.direction!r})" for each in channels]
    raise InputError(
        f"has {'more than one' if found else 'no'} component {component!r}; give component as "
        f"{listed(choices, 'or')}"
    )


def _csmip_peak(lines: list[str], places: range) -> float | None:
    """The peak acceleration that these lines state, in mm/s²."""
    for place in places:
        found = _CSMIP_PEAK.match(lines[place])
        if found and is_acceleration(found[2]):
            return abs(read_number(found[1], place + 1)) * acceleration_factor(found[2])
    return None


def _read_csmip(lines: list[str], component: Component) -> Trace:
    """Read the accelerations of one channel, and skip its velocities and displacements."""
    channels = _csmip_channels(lines)
    channel = _choose_channel(channels, component)
    series = {
        place: found for place in channel.places if (found := _CSMIP_SERIES.match(lines[place]))
    }
    starts = [place for place, found in series.items() if found["kind"].lower() == "accel"]
    if not starts:
        raise InputError(
            f"channel {channel.number} of this CSMIP V2 file has no line 'points of accel data'; "
            f"a velocity or a displacement is not read"
        )
    start = starts[0]
    ends = (
        place
        for place in range(start + 1, channel.places.stop)
        if place in series or lines[place].lstrip().startswith(_CSMIP_CHANNEL_END)
    )
    stop = next(ends, channel.places.stop)
    stated = series[start]
    line = start + 1
    count = read_count(stated["count"], line, "the number of points")
    label = channel.direction.replace(" ", "")
    if not label or sum(each.direction == channel.direction for each in channels) > 1:
        label = f"chan{channel.number}"
    return Trace(
        values=read_values(lines[:stop], line, count, f"line {line}"),
        unit=stated_unit(stated["unit"].rstrip(".,"), line) if stated["unit"] else None,
        dt=read_positive(stated["dt"], line, "the time step"),
        label=label if len(channels) > 1 else "",
        peak=_csmip_peak(lines, range(channel.places.start, start)),
    )


# The AT2 files of the Pacific Earthquake Engineering Research Center (PEER)

_PEER_SIZES = (
    re.compile(r"\bNPTS\s*=\s*([^\s,]*?)[\s,]*DT\s*=\s*(\S*?)(?=SEC|S\b|,(?!\d)|\s|$)", re.I),
    re.compile(r"^\s*([^\s,]+)[\s,]+([^\s,]+)[\s,]+NPTS[\s,]+DT\b", re.I),
)
_PEER_THIRD_LINE = re.compile(r"\s*ACCELERATION TIME \w+ IN UNITS")
_PEER_OTHER_KIND = re.compile(r"\b(VELOCITY|DISPLACEMENT)\s+(?:TIME|IN)\b", re.I)
_PEER_UNIT = re.compile(r"\bUNITS\s+OF\s+([^\s,;]+)", re.I)


class _PeerSizes(NamedTuple):
    """The last line of a PEER header, and the texts of NPTS and DT on it."""

    line: int
    points: str
    dt: str


def _peer_sizes(lines: list[str]) -> _PeerSizes | None:
    for line, text in enumerate(lines[:_SHORT_HEADER_LINES], 1):
        for pattern in _PEER_SIZES:
            if found := pattern.search(text[:200]):
                return _PeerSizes(line=line, points=found[1], dt=found[2])
    return None


def _counts_rows(lines: list[str], sizes: _PeerSizes) -> bool:
    """Whether NPTS counts lines of several values each, as it may above plain columns."""
    rows = [text for text in lines[sizes.line :] if re.match(r"\s*[-+.]*[0-9]", text)]
    if str(len(rows)) != sizes.points:
        return False
    return all(re.search(r"[0-9][\s,;]+[-+.0-9]", row) for row in rows)


def _is_peer(lines: list[str]) -> bool:
    if len(lines) > 2 and _PEER_THIRD_LINE.match(lines[2]):
        return True
    sizes = _peer_sizes(lines)
    return sizes is not None and not _counts_rows(lines, sizes)


def _read_peer(lines: list[str], component: Component) -> Trace:
    """Read the file's one component."""
    sizes = _peer_sizes(lines)
    if sizes is None:
        raise InputError("line 4 of a PEER file should give NPTS and DT")
    header = list(enumerate(lines[: sizes.line], 1))
    unit = None
    for line, text in header:
        if other := _PEER_OTHER_KIND.search(text):
            raise wrong_kind(other[1], line)
        if stated := _PEER_UNIT.search(text):
            unit = stated_unit(stated[1].rstrip("."), line)
    check_one_component(component, "PEER")
    count = read_count(sizes.points, sizes.line, "NPTS")
    dt = read_positive(sizes.dt, sizes.line, "DT")
    values = read_values(lines, sizes.line, count, f"NPTS on line {sizes.line}")
    trace = Trace(values=values, unit=unit, dt=dt)
    if unit is None:  # someone else wrote a header in PEER's manner
        check_kind(header)
        return with_unit(trace, header)
    return trace


# The first format that knows a header reads the file.
_FORMATS = (
    (_is_knet, _read_knet),
    (_is_jma, _read_jma),
    (_is_esm, _read_esm),
    (_is_smc, _read_smc),
    (_is_csmip, _read_csmip),
    (_is_peer, _read_peer),
)


def agency_reader(lines: list[str]) -> FormatReader | None:
    """The reader of the agency's format that these lines are in, if they are in one."""
    return next((read for is_format, read in _FORMATS if is_format(lines)), None)
