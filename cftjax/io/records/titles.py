"""What the free text above a record's numbers states.

It may state their time step, their count, their unit and their peak. It may also show that they are
a spectrum, a velocity or a displacement, and not an acceleration in time.
"""

import math
import re
from typing import NamedTuple

from cftjax.errors import InputError
from cftjax.io.records.fortran import NUMBER, read_number
from cftjax.io.records.trace import STEP_TOLERANCE, NumberedLines, Trace, wrong_kind
from cftjax.io.units import acceleration_factor, is_acceleration

_LONGEST_TITLE = 400  # characters; the rest of a title is not searched

# A field of a title is a label and a value. Its unit may stand before the value or after it.
_IS = r"""["\s]*(?:[:=,;]|\bof\b|\bis\b)?["\s]*"""  # between a label and its value
_VALUE = rf"(?P<value>\d+,\d+(?![.\d])|{NUMBER})(?![\d.:/])"
_SECONDS = r"(?:ms|msec|s|secs?|seconds?|秒)(?![a-z])"
_STEP = re.compile(
    r"(?:(?<![a-z])(?:dt|delta[ _]?t|time[ _]?(?:step|increment|interval)|step(?=\s*[:=(])"
    r"|sampl(?:e|ing)[ _](?:interval|period|time)|spaced at|spacing"
    r"|intervals? of|interval(?=\s*[:=(]))"
    r"|zeitschritt|时间步长|时间间隔|采样间隔|步长"
    r"|[Δ⊿∆]t|時間刻み幅?|刻み時間|時間間隔|サンプリング間隔|刻み)"
    rf"\s*(?:[(\[](?P<before>{_SECONDS})[)\]])?{_IS}{_VALUE}(?:\s*[(\[]?(?P<after>{_SECONDS}))?",
    re.I,
)
_STEP_AFTER_COUNT = re.compile(
    rf"(?:points|samples|values) (?:at|@) {_VALUE}\s*(?P<after>{_SECONDS})", re.I
)
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*\.?)|sampled at|(?<![a-z])fs(?=\s*[:=])"
    rf"|サンプリング(?:周波数|レート))\s*(?:[(\[](?:hz|sps)[)\]])?{_IS}{_VALUE}(?!\s*k)"
    rf"(?:\s*(?P<after>{_SECONDS}))?",
    re.I,
)
_RATE_BY_UNIT = re.compile(
    rf"(?:sampling{_IS}(?=[\d.]+\s*hz)"
    rf"|(?<![\w.])(?=[\d.]+\s*(?:sps|samples ?(?:/|per ) ?s))){_VALUE}",
    re.I,
)
_COUNT_VALUE = r"(?P<value>[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,8})(?!\.?\d)"
_COUNTS = (
    re.compile(
        r"(?:(?<![\w-])(?:npts|ndata|(?:nn?|np|nd|points|samples)(?=\s*[:=]\s*\d\d)"
        r"|(?:number|no\.?) of (?:data points|data|points|samples|steps|values))"
        rf"|データ(?:個数|点数|数)|ステップ数){_IS}{_COUNT_VALUE}",
        re.I,
    ),
    re.compile(
        rf"(?<![\w.,=-]){_COUNT_VALUE} (?:data )?(?:points|pts|samples)\b(?!\s*(?:per|/))", re.I
    ),
)
_UNIT = r"(?P<unit>(?:[x×*]? ?10\^-?\d+ ?)?[^\s\d,;:=()\[\]\"][^\s,;:=()\[\]\"]*)"
_PEAK = re.compile(
    r"(?:pga|a_?max|(?:peak|max(?:imum)?\.?)(?: ground)?(?: acc[a-z]*\.?)?|最大加速度|最大値)"
    r"\s*(?:[(\[](?P<before>[^()\[\]]+)[)\]])?"
    rf"{_IS}{_VALUE}(?:\s*[(\[]?{_UNIT}[)\]]?)?",
    re.I,
)
_UNITS = (
    re.compile(rf"(?:units?|単位){_IS}(?:are |in )?[(\[]?{_UNIT}", re.I),
    re.compile(r"(?:^|[^\d\s])\s*[(\[](?P<unit>[^()\[\]]+)[)\]](?!\s*[:=]?\s*[-+.]?\d)"),
    re.compile(rf"\bin {_UNIT}", re.I),
    re.compile(r"(?:^\s*|[^\d\s(\[]\s+)(?P<unit>gal|c?m/s\S+)(?!\S)", re.I),
)
_MULTIPLIER = re.compile(
    r"(?:(?:scal(?:e|ing)|conversion)[ _]factor|multipl[a-z]*(?: by)?|倍率)" + _IS + _VALUE, re.I
)
_SCALED_UNIT = re.compile(r"[x×*] ?10|(?<![\w.])(?:0?\.0*1|10+|1e-?\d+)[ *]*(?:gal|g|c?m/s)", re.I)
# A line with such a word describes the record from which this one was made.
_HISTORY = re.compile(r"original|resampl|decimat|interpolat|converted|\bbefore\b|元の|原波", re.I)

# The words and units that show what kind of quantity the numbers are.
_VELOCITY = r"(?<![a-z])(?:vel|veloc[a-z]*|geschwindigkeit|vitesse)(?![a-z])|(?<!加)速度"
_DISPLACEMENT = r"(?<![a-z])(?:dis|disp[a-z]*|verschiebung)(?![a-z])|変位"
OTHER_MOTION = re.compile(f"{_VELOCITY}|{_DISPLACEMENT}", re.I)

_BEFORE_UNIT = (
    r"(?:units?|単位)\s*(?:[:=]|of|are)?\s*(?:s(?:ec)?, *)?[(\[]?|(?<![\d\s])\s*[(\[]|^\W*[(\[]"
)
_VELOCITY_UNIT = r"(?:kine|(?:[cm]?m|in)/s(?:ec)?)(?![\w/^*])"
_LENGTH_UNIT = r"(?:[cm]?m|inch(?:es)?)(?![\w/^*])"
_NO_NUMBER_AFTER = r"(?![)\]]?\s*[:=]?\s*[-+.]?\d)"
_KIND_BY_UNIT = {
    "velocity": re.compile(rf"(?:{_BEFORE_UNIT}|\bin ){_VELOCITY_UNIT}{_NO_NUMBER_AFTER}", re.I),
    "displacement": re.compile(rf"(?:{_BEFORE_UNIT}){_LENGTH_UNIT}{_NO_NUMBER_AFTER}", re.I),
}
# Other words after the name make it part of a remark, as in "velocity sensor removed".
_AS_SUBJECT = (
    r"(?=\s*(?:$|[^a-z\s])|\s+(?:record|time|hist|series|wave|data|trace|comp"
    r"|(?:in|of|at|from|integrated|[NEU]-?[SWD])\b))"
)
_KIND_BY_NAME = {
    "velocity": re.compile(rf"(?:{_VELOCITY}){_AS_SUBJECT}", re.I),
    "displacement": re.compile(rf"(?:(?<![a-z])(?:displ?|displacements?)|変位){_AS_SUBJECT}", re.I),
}
_ACCELERATION = re.compile(r"(?<!from )(?<!from the )(?<![a-z])acc|加速度", re.I)
_ACCELERATION_UNIT = re.compile(r"(?<![a-z])(?:gal|g)(?![a-z])|/s(?:ec)?(?:/s|\^?2|\*\*2)", re.I)
# A peak, the soil's velocity or a pulse is a fact about the record, and not what its numbers are.
_ASIDE = re.compile(
    r"(?:peak|max\w*|shear|\b[sp][- ]wave|initial|pg[vd]|\bvs(?:30)?\b"
    r"|scaled|normali[sz]ed|最大|せん断波)[^,;]*"
    r"|(?:veloc|displ)\w*[ -]pulse|(?:veloc|displ|速度|変位)\w*\s*(?:of|[:=])?\s*[-+.]?\d+\.?\d*"
    r"\s*(?:[cm]?m|kine|in)\b",
    re.I,
)
_SPECTRUM = re.compile(r"spectr(?:um|a)\b|spektrum|スペクトル", re.I)
_FITTED_TO_SPECTRUM = re.compile(
    r"match|compatib|consistent|fit|target|scaled|artificial|simulat|synthe|time[ -](?:hist|ser)"
    r"|accelerogram|適合|目標|模擬|波形|告示波",
    re.I,
)
_UNIT_AFTER = r"\s*(?:[(\[,_/].*)?"
_PERIOD = re.compile(
    rf"(?:(?:natural )?(?:period[eo]?s?|freq[a-z.]*)(?: [tf])?|tn|固有周期|周期|振動数|周波数)"
    rf"{_UNIT_AFTER}|f\s*[(\[]hz[)\]]",
    re.I,
)
_SPECTRAL_ORDINATE = re.compile(
    rf"(?:p?s_?[avd]|se|spectral.*|.*応答.*)(?:\s*\d*%?){_UNIT_AFTER}", re.I
)
_TIME_IN_FULL = re.compile(r"time|zeit|temps|tiempo|時間|時刻", re.I)


class Stated(NamedTuple):
    """A number that a title states, and the number of that line."""

    value: float
    line: int


def _own_titles(titles: NumberedLines) -> NumberedLines:
    """The titles that describe this record, and not the one from which it was made."""
    return [(line, text[:_LONGEST_TITLE]) for line, text in titles if not _HISTORY.search(text)]


def _find_all(pattern: re.Pattern[str], titles: NumberedLines) -> list[tuple[re.Match[str], int]]:
    """Each match of a pattern in the titles, with its line."""
    return [(found, line) for line, text in _own_titles(titles) for found in pattern.finditer(text)]


def _value_of(field: re.Match[str], line: int) -> float:
    return read_number(field["value"].replace(",", "."), line)


def stated_steps(titles: NumberedLines) -> list[Stated]:
    """Each time step, in s, that the titles state as a step or as a sampling rate."""
    steps = []
    for pattern in (_STEP, _STEP_AFTER_COUNT, _RATE, _RATE_BY_UNIT):
        for field, line in _find_all(pattern, titles):
            groups = field.groupdict()
            unit = (groups.get("after") or groups.get("before") or "").lower()
            value = _value_of(field, line)
            if value <= 0:
                continue
            if unit.startswith("ms"):
                steps.append(Stated(value=value / 1000, line=line))
            elif value < 1:  # a larger step may be in ms, in Hz, or a count of steps
                steps.append(Stated(value=value, line=line))
            elif pattern in (_RATE, _RATE_BY_UNIT) and not unit:
                steps.append(Stated(value=1 / value, line=line))
    return steps


def stated_counts(titles: NumberedLines) -> list[Stated]:
    """Each number of points that the titles state."""
    return [
        Stated(value=int(field["value"].replace(",", "")), line=line)
        for pattern in _COUNTS
        for field, line in _find_all(pattern, titles)
    ]


def _is_same_step(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=STEP_TOLERANCE)


def _rounds_to(step: float, stated: float) -> bool:
    """Whether a title may have rounded the step to ``stated``, as 1/128 is rounded to 0.0078."""
    return _is_same_step(step, stated) or float(f"{step:.2g}") == stated


def with_step(trace: Trace, titles: NumberedLines) -> Trace:
    """The trace with the step that the titles state. The times, if any, must agree with it."""
    steps = stated_steps(titles)
    if not steps:
        return trace
    first = steps[0]
    if trace.dt is not None:
        if any(_rounds_to(trace.dt, step.value) for step in steps):
            return trace
        raise InputError(
            f"line {first.line} states steps of {first.value:g} s, but the times rise by "
            f"{trace.dt:g} s; correct the one that is wrong"
        )
    for other in steps[1:]:
        if not _is_same_step(first.value, other.value):
            raise InputError(
                f"line {first.line} states steps of {first.value:g} s, but line {other.line} "
                f"states {other.value:g} s; correct the one that is wrong"
            )
    return trace._replace(dt=first.value)


def without_fields(title: str) -> str:
    """A title without its step, count and peak, whose units need not be those of the values."""
    if len(title) > _LONGEST_TITLE:
        return title
    for field in (_PEAK, _STEP, *_COUNTS):
        title = field.sub("", title)
    return title


def _stated_units(titles: NumberedLines) -> dict[float, tuple[str, int]]:
    """The different units of acceleration in the titles. Each is given by its factor to mm/s².

    Returns:
        For each factor, the unit as it was first written, and the number of that line.
    """
    units: dict[float, tuple[str, int]] = {}
    for line, text in _own_titles(titles):
        rest = without_fields(text)
        for pattern in _UNITS:
            for found in pattern.finditer(rest):
                unit = found["unit"].rstrip(".")
                if is_acceleration(unit):
                    units.setdefault(acceleration_factor(unit), (unit, line))
    return units


def with_unit(trace: Trace, titles: NumberedLines) -> Trace:
    """The trace with the unit that the titles state. Its heading, if any, must agree with it.

    A multiplier in a title is never applied, as the values may already hold it. It gets a warning.
    """
    multiplied = [
        line for field, line in _find_all(_MULTIPLIER, titles) if _value_of(field, line) != 1
    ]
    if multiplied:
        trace = trace.with_warning(
            f"line {multiplied[0]} states a multiplier, which is not applied"
        )
    units = _stated_units(titles)
    if trace.unit is not None:
        if units and acceleration_factor(trace.unit) not in units:
            unit, line = next(iter(units.values()))
            raise InputError(
                f"line {line} states the unit {unit!r}, but the heading states {trace.unit!r}; "
                f"correct the one that is wrong"
            )
        return trace
    # A factor is understood only as a power of ten within the unit, as in 10^-3 g.
    scaled = [text for _, text in titles if _SCALED_UNIT.search(_PEAK.sub(" ", text))]
    if any("10^" not in text for text in scaled) or (scaled and not units):
        title = scaled[0].strip()[:60]
        return trace.with_warning(
            f"the title {title!r} may hold a multiplier, which is not applied"
        )
    names = tuple(unit for unit, _ in units.values())
    if len(names) == 1:
        return trace._replace(unit=names[0])
    return trace._replace(possible_units=names)


def with_peak(trace: Trace, titles: NumberedLines) -> Trace:
    """The trace with the largest peak that the titles state with a unit."""
    peaks = []
    for field, line in _find_all(_PEAK, titles):
        unit = (field["before"] or field["unit"] or "").rstrip(".")
        if is_acceleration(unit):
            peaks.append(abs(_value_of(field, line)) * acceleration_factor(unit))
    return trace._replace(peak=max(peaks, default=None))


def check_headings(headings: list[str], line: int) -> None:
    """Refuse columns that are headed as a spectrum's are, such as ``Period (s)`` or ``Sa (g)``."""
    if any(map(_TIME_IN_FULL.search, headings)):
        return
    for heading in headings:
        if _PERIOD.fullmatch(heading) or _SPECTRAL_ORDINATE.fullmatch(heading):
            raise wrong_kind("spectrum", line)


def check_kind(titles: NumberedLines, heading: str = "") -> None:
    """Refuse numbers whose titles call them something other than an acceleration in time.

    ``heading`` is the chosen column's heading, which may show that it is an acceleration after all.
    """
    everything = " ".join([heading, *(text for _, text in titles)])
    is_in_time = _FITTED_TO_SPECTRUM.search(everything) or _TIME_IN_FULL.search(everything)
    for line, text in titles:
        if _SPECTRUM.search(text) and not is_in_time:
            raise wrong_kind("spectrum", line)

    statements = [(line, _ASIDE.sub(" ", without_fields(text))) for line, text in titles]
    stated = " ".join([heading, *(text for _, text in statements)])
    if _ACCELERATION_UNIT.search(stated):
        return
    signs = list(_KIND_BY_UNIT.items())
    if not _ACCELERATION.search(stated):
        signs += _KIND_BY_NAME.items()
    for kind, sign in signs:
        for line, text in statements:
            if sign.search(text):
                raise wrong_kind(kind, line)
