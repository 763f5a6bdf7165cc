"""The formats in which agencies publish their records."""

import dataclasses
import re

import numpy as np

from cftjax.errors import InputError, listed, naming
from cftjax.io.records import columns
from cftjax.io.records.columns import as_grid, read_rows
from cftjax.io.records.fortran import running_values, split_fields
from cftjax.io.records.titles import check_kind, with_unit
from cftjax.io.records.trace import (
    HEAD_LINES,
    NUMBER,
    Component,
    Trace,
    check_one_component,
    is_number,
    number,
    positive,
    whole,
    wrong_kind,
)
from cftjax.io.units import acceleration_factor, is_acceleration, stated_unit

_PEAK_SHARE, _PEAK_ROUNDING = 0.01, 0.001  # by which the header's peak, in gal, may differ
# KiK-net numbers its channels: first those in the borehole, and then those at the surface.
_CHANNELS = dict(zip("123456", ("NS1", "EW1", "UD1", "NS2", "EW2", "UD2"), strict=True))


def is_knet(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    labels = ("Origin Time", "Station Code", "Sampling Freq", "Scale Factor", "Memo.")
    return sum(line.lstrip().startswith(labels) for line in lines[:HEAD_LINES]) >= 3


def _knet_field(lines: list[str], label: str) -> tuple[str, int]:
    """The text after a label, and its line."""
    pattern = re.compile(r"\s*".join(map(re.escape, ["", *label.split()])))
    for place, line in enumerate(lines[:HEAD_LINES], 1):
        if found := pattern.match(line):
            return line[found.end() :].strip(), place
    raise InputError(f"the K-NET header has no line {label!r}")


def _positive(lines: list[str], label: str) -> float:
    text, place = _knet_field(lines, label)
    return positive(text.removesuffix("Hz").strip(), place, label)


def _gal_per_count(lines: list[str]) -> float:
    text, place = _knet_field(lines, "Scale Factor")
    if not (found := re.fullmatch(rf"({NUMBER}) *\((.+)\) */ *({NUMBER})", text[:200])):
        raise InputError(
            f"line {place}: Scale Factor should be like 2000(gal)/8388608, not {text!r}"
        )
    full, counts = (positive(found[k], place, "Scale Factor") for k in (1, 3))
    with naming(f"line {place}"):
        return full / counts * acceleration_factor(found[2]) / acceleration_factor("gal")


def _check_direction(lines: list[str], component: Component) -> None:
    text, place = _knet_field(lines, "Dir.")
    held = _CHANNELS.get(text, text.replace("-", ""))
    if str(component).upper().replace("-", "") not in (held, held[:2]):
        raise InputError(
            f"line {place}: holds the component {held}, not {component}; each has its own file"
        )


def read_knet(lines: list[str], component: Component) -> Trace:
    """The file's one component, less its mean."""
    if component not in (None, 1):
        _check_direction(lines, component)
    rate, duration = _positive(lines, "Sampling Freq(Hz)"), _positive(lines, "Duration Time(s)")
    scale, stated = _gal_per_count(lines), _positive(lines, "Max. Acc. (gal)")
    count = max(1, round(min(rate * duration, 1e12)))
    source = f"its header's {duration:g} s at {rate:g} Hz"
    counts = running_values(lines, _knet_field(lines, "Memo.")[1], count, source)
    values = (counts - counts.mean()) * scale
    if abs((peak := np.abs(values).max()) - stated) > _PEAK_SHARE * stated + _PEAK_ROUNDING:
        raise InputError(
            f"the peak is {peak:.3f} gal, but Max. Acc. in the header is {stated:.3f}; "
            f"the counts or the Scale Factor have been changed"
        )
    return Trace(values=values, unit="gal", dt=1 / rate)


def _jma_field(lines: list[str], label: str) -> tuple[str, int] | None:
    """The text after a label, and its line. A spreadsheet may have added quotes and cells."""
    for place, line in enumerate(lines[:HEAD_LINES], 1):
        if found := re.match(rf'[\s",;]*{label}\s*=([^",;\t]*)', line):
            return found[1].strip(), place
    return None


def _needed(lines: list[str], label: str) -> tuple[str, int]:
    if (found := _jma_field(lines, label)) is None:
        raise InputError(f"the JMA header has no line {label!r}")
    return found


def is_jma(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    return (
        sum(bool(_jma_field(lines, x)) for x in ("SITE CODE", "SAMPLING RATE", "INITIAL TIME")) >= 2
    )


def read_jma(lines: list[str], component: Component) -> Trace:
    """One of the three components: NS, unless another is asked for."""
    text, place = _needed(lines, "SAMPLING RATE")
    rate = positive(text.lower().removesuffix("hz").strip(), place, "SAMPLING RATE")
    text, place = _needed(lines, "UNIT")
    unit = stated_unit(text.partition("(")[0].strip(), place)
    grid = as_grid(read_rows(lines))
    if not any(grid.headings):
        raise InputError(f"line {grid.lines[0]}: the values should follow the headings NS,EW,UD")
    places = list(range(len(grid.headings)))
    column = columns.choose(grid, places, "NS" if component is None else component)
    return Trace(values=grid.values(column), unit=unit, dt=1 / rate, label=grid.headings[column])


_ESM_HEADER_LINES = 100  # at the most; the usual header has 64
_FIELD = re.compile(r"\s*([A-Z][A-Z0-9_/^]*):(.*)")
_DIRECTIONS = {"N": ("NS", "N-S"), "E": ("EW", "E-W"), "Z": ("UD", "U-D")}
_DURATION_STEPS = 2  # by which the stated duration may differ from the count times the step


def _fields(lines: list[str]) -> dict[str, tuple[str, int]]:
    """The text after each label, and its line."""
    numbered = enumerate(map(_FIELD.fullmatch, lines[:_ESM_HEADER_LINES]), 1)
    return {found[1]: (found[2].strip(), place) for place, found in numbered if found}


def is_esm(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    labels = {"EVENT_NAME", "SAMPLING_INTERVAL_S", "NDATA", "DATA_TYPE", "USER5"}
    return len(labels & _fields(lines).keys()) >= 3


def _esm_check_kind(text: str, line: int) -> None:
    if "SPECTR" in text.upper() or text.upper() in ("VELOCITY", "DISPLACEMENT"):
        raise wrong_kind(text, line)
    if not text.upper().startswith("ACC"):
        raise InputError(f"line {line}: DATA_TYPE should be ACCELERATION, not {text[:40]!r}")


def _optional(fields: dict[str, tuple[str, int]], label: str) -> float | None:
    text, line = fields.get(label, ("", 0))
    return number(text, line) if is_number(text) else None


def read_esm(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    fields = _fields(lines)
    end = max(place for _, place in fields.values())
    fields = {label: field for label, field in fields.items() if field[0]}
    if "DATA_TYPE" in fields:
        _esm_check_kind(*fields["DATA_TYPE"])
    for label in ("SAMPLING_INTERVAL_S", "NDATA"):
        if label not in fields:
            raise InputError(f"the ESM header gives no {label}")
    stream = fields.get("STREAM", ("", 0))[0].upper()
    check_one_component(component, "ESM", (stream, stream[-1:], *_DIRECTIONS.get(stream[-1:], ())))
    unit = stated_unit(*fields["UNITS"]) if "UNITS" in fields else None
    dt = positive(*fields["SAMPLING_INTERVAL_S"], "SAMPLING_INTERVAL_S")
    count = whole(*fields["NDATA"], "NDATA")
    values = running_values(lines, end, count, f"NDATA on line {fields['NDATA'][1]}")

    peak, duration = (_optional(fields, label) for label in ("PGA_CM/S^2", "DURATION_S"))
    doubts = []
    if duration and abs(duration - count * dt) > _DURATION_STEPS * dt:
        doubts.append(f"lasts {count * dt:g} s, but DURATION_S in its header is {duration:g}")
    return Trace(
        values=values,
        unit=unit,
        dt=dt,
        peak=None if peak is None else abs(peak) * acceleration_factor("gal"),
        doubts=tuple(doubts),
    )


_SMC_TITLE = re.compile(
    r"\s*\d +((?:UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|(?:RESPONSE|FOURIER).*SPECTR)",
    re.I,
)
_SMC_UNIT = "gal"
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


def is_smc(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    start = _title_place(lines)
    integers = " ".join(lines[start + _TEXT_LINES :][:_INTEGER_LINES]).split()
    reals = " ".join(lines[start + _TEXT_LINES + _INTEGER_LINES :][:_REAL_LINES])
    has_blanks = str(_NO_INTEGER) in integers and re.search(r"E\+0?3[89]", reals) is not None
    return has_blanks or _SMC_TITLE.match(lines[start]) is not None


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


def _smc_check_kind(title: str, line: int) -> None:
    if not (found := _SMC_TITLE.match(title)):
        raise InputError(
            f"line {line}: this USGS SMC file does not say that it is an accelerogram, but "
            f"{title.strip()[:40]!r}"
        )
    if "ACCELEROGRAM" not in found[1].upper():
        raise wrong_kind(found[1], line)


def read_smc(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    start = _title_place(lines)
    _smc_check_kind(lines[start], start + 1)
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
        unit=_SMC_UNIT,
        dt=1 / reals[_RATE],
        peak=max(extremes) * acceleration_factor(_SMC_UNIT) if max(extremes) < _NO_REAL else None,
        doubts=("its header flags a problem; read the comments there",) if is_flagged else (),
    )


_CSMIP_HEADER_LINES = 60  # at the most, before the first accelerations
_CSMIP_TITLE = re.compile(r"\s*corrected accelerogram\b", re.I)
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


def is_csmip(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    head = lines[:_CSMIP_HEADER_LINES]
    if any(map(_SERIES.match, head)):
        return any(_CSMIP_TITLE.match(line) or _CHANNEL.search(line) for line in head)
    return any(map(_CSMIP_TITLE.match, head)) and any(map(_INTEGERS.fullmatch, head))


def _channels(lines: list[str]) -> list[_Channel]:
    starts = [place for place, line in enumerate(lines) if _CSMIP_TITLE.match(line)] or [0]
    channels = []
    for order, (start, stop) in enumerate(zip(starts, [*starts[1:], len(lines)], strict=True), 1):
        found = _CHANNEL.search("\n".join(lines[start:stop][:_CSMIP_HEADER_LINES]))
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


def read_csmip(lines: list[str], component: Component) -> Trace:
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


_SIZES = (
    re.compile(r"\bNPTS\s*=\s*([^\s,]*?)[\s,]*DT\s*=\s*(\S*?)(?=SEC|S\b|,(?!\d)|\s|$)", re.I),
    re.compile(r"^\s*([^\s,]+)[\s,]+([^\s,]+)[\s,]+NPTS[\s,]+DT\b", re.I),
)
_QUANTITY = re.compile(r"\b(VELOCITY|DISPLACEMENT)\s+(?:TIME|IN)\b", re.I)
_PEER_UNIT = re.compile(r"\bUNITS\s+OF\s+([^\s,;]+)", re.I)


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


def is_peer(lines: list[str]) -> bool:
    """Whether the file has this format's header, even a damaged one."""
    if any(re.match(r"\s*ACCELERATION TIME \w+ IN UNITS", x) for x in lines[2:3]):
        return True
    sizes = _sizes(lines)
    return sizes is not None and not _heads_columns(lines, *sizes[:2])


def read_peer(lines: list[str], component: Component) -> Trace:
    """The file's one component."""
    if (sizes := _sizes(lines)) is None:
        raise InputError("line 4 of a PEER file should give NPTS and DT")
    end, count, dt = sizes
    header, unit = list(enumerate(lines[:end], 1)), None
    for place, line in header:
        if other := _QUANTITY.search(line):
            raise wrong_kind(other[1], place)
        if stated := _PEER_UNIT.search(line):
            unit = stated_unit(stated[1].rstrip("."), place)
    check_one_component(component, "PEER")
    points, step = whole(count, end, "NPTS"), positive(dt, end, "DT")
    values = running_values(lines, end, points, f"NPTS on line {end}")
    trace = Trace(values=values, unit=unit, dt=step)
    if unit is None:  # a header in PEER's manner, written by someone else
        check_kind(header)
        return with_unit(trace, header)
    return trace


_HEAD_LINES = 40
_SAC_VERSION = slice(304, 308)  # the bytes of the header that hold its version
_SAC_VERSIONS = (6, 7)
_BINARY = {
    "miniSEED or SEED": re.compile(rb"[0-9 \0]{6}[DRQM][ \0].{12}.{0,44}\0|MS\x03|\d{6}V 01", re.S),
    "HDF5 (such as ASDF)": re.compile(rb"\x89HDF"),
}
_TEXT = {
    "COSMOS": r"\(Format v\d+\.\d+ with +\d+ text lines\)",
    "GeoNet (New Zealand)": r"^ *(?:un)?corrected accelerogram.*(?:GNS|Geological and Nuclear)",
    "BHRC (Iran)": r"^\W*VOL\dDS\b",
    "CSMIP V1 (uncorrected)": r"\A\s*uncorrected accelerogram(?s:.*)\bchan +\d+ *:",
    "CSMIP V3 (spectra)": r"\A\s*response and fourier amplitude spectra",
    "UNAM (Mexico)": r"^ *ARCHIVO ESTANDAR DE ACELERACION",
    "SAC (as text)": r"^(?: *-12345\.0*){2}(?s:.*)^ *-12345 +-12345\b",
    "SLIST or TSPAIR": r"\A\s*TIMESERIES \S+, \d+ samples",
    "XML": r"\A\s*<\?xml",
}
# These hold plain columns under their headers, in this order.
_WITH_COLUMNS = {
    "CWB (Taiwan)": (
        r"^#StationCode:(?s:.*)^#(?:SampleRate|DataSequence)",
        "as #DataSequence says",
    ),
    "AFAD (Turkey)": (r"^ *STRONG GROUND MOTION RECORDS OF TURK", "as their headings say"),
}


def _refusal(name: str, advice: str = "") -> InputError:
    advice = advice or (
        "with its publisher's tools, export one component of the acceleration as two columns, "
        "headed with their units"
    )
    return InputError(f"is in the {name} format, which cftjax does not read; {advice}")


def refuse_binary(raw: bytes) -> None:
    """Refuse an archive, a workbook or a seismologist's binary file, by name."""
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError("is an archive or a workbook; unpack it, or save the sheet as CSV")
    for name, pattern in _BINARY.items():
        if pattern.match(raw):
            raise _refusal(name)
    version = raw[_SAC_VERSION]
    numbers = (int.from_bytes(version, "little"), int.from_bytes(version, "big"))
    if any(number in _SAC_VERSIONS for number in numbers):
        raise _refusal("SAC")


def refuse_text(lines: list[str], *, columns_described: bool) -> None:
    """Refuse another agency's text file, by name.

    With ``columns_described`` the user has given the unit and the component, which is enough for
    the formats that hold plain columns.
    """
    head = "\n".join([line for line in lines[: 2 * _HEAD_LINES] if line.strip()][:_HEAD_LINES])
    for name, pattern in _TEXT.items():
        if re.search(pattern, head, re.I | re.M):
            raise _refusal(name)
    for name, (pattern, order) in _WITH_COLUMNS.items():
        if not columns_described and re.search(pattern, head, re.I | re.M):
            raise _refusal(
                name,
                f"to read its numbers as plain columns, give the unit that its header states, and "
                f"component, counting the accelerations from 1 {order}",
            )
