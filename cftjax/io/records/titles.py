"""What free text above the numbers states: their step, count, unit and peak."""

import math
import re
from typing import NamedTuple

from cftjax.errors import InputError
from cftjax.io.records.trace import NUMBER, STEP_TOLERANCE, NumberedLines, Trace, number, wrong_kind
from cftjax.io.units import acceleration_factor, is_acceleration

_LONGEST_TITLE = 400  # characters that are searched
_IS = r"""["\s]*(?:[:=,;]|\bof\b|\bis\b)?["\s]*"""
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
_STEP_AT = re.compile(rf"(?:points|samples|values) (?:at|@) {_VALUE}\s*(?P<after>{_SECONDS})", re.I)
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
_WHOLE = r"(?P<value>[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,8})(?!\.?\d)"
_COUNTS = (
    re.compile(
        r"(?:(?<![\w-])(?:npts|ndata|(?:nn?|np|nd|points|samples)(?=\s*[:=]\s*\d\d)"
        r"|(?:number|no\.?) of (?:data points|data|points|samples|steps|values))"
        rf"|データ(?:個数|点数|数)|ステップ数){_IS}{_WHOLE}",
        re.I,
    ),
    re.compile(rf"(?<![\w.,=-]){_WHOLE} (?:data )?(?:points|pts|samples)\b(?!\s*(?:per|/))", re.I),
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
# Such a line tells of the record that this one was made from.
_HISTORY = re.compile(r"original|resampl|decimat|interpolat|converted|\bbefore\b|元の|原波", re.I)


class Stated(NamedTuple):
    """A number that a title states, and the number of that line."""

    value: float
    line: int


def _statements(titles: NumberedLines) -> NumberedLines:
    return [(place, line[:_LONGEST_TITLE]) for place, line in titles if not _HISTORY.search(line)]


def _matches(pattern: re.Pattern[str], titles: NumberedLines) -> list[tuple[re.Match[str], int]]:
    return [(x, place) for place, line in _statements(titles) for x in pattern.finditer(line)]


def _value(found: re.Match[str], line: int) -> float:
    return number(found["value"].replace(",", "."), line)


def stated_steps(titles: NumberedLines) -> list[Stated]:
    """Each time step, in s, that the titles state as a step or as a rate."""
    steps = []
    for pattern in (_STEP, _STEP_AT, _RATE, _RATE_BY_UNIT):
        for found, line in _matches(pattern, titles):
            unit = (found.groupdict().get("after") or found.groupdict().get("before") or "").lower()
            if (value := _value(found, line)) <= 0:
                continue
            if unit.startswith("ms"):
                steps.append(Stated(value=value / 1000, line=line))
            elif value < 1:  # with no unit, more may be ms, Hz or a count of steps
                steps.append(Stated(value=value, line=line))
            elif pattern in (_RATE, _RATE_BY_UNIT) and not unit:
                steps.append(Stated(value=1 / value, line=line))
    return steps


def stated_counts(titles: NumberedLines) -> list[Stated]:
    """Each number of points that the titles state."""
    return [
        Stated(value=int(found["value"].replace(",", "")), line=line)
        for pattern in _COUNTS
        for found, line in _matches(pattern, titles)
    ]


def _same_step(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=STEP_TOLERANCE)


def _rounds_to(step: float, stated: float) -> bool:
    """Whether a title may have rounded the step, as 0.0078 rounds 1/128."""
    return _same_step(step, stated) or float(f"{step:.2g}") == stated


def with_step(trace: Trace, titles: NumberedLines) -> Trace:
    """The trace with the step that the titles state. The times, if any, must agree with it."""
    if not (steps := stated_steps(titles)):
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
        if not _same_step(first.value, other.value):
            raise InputError(
                f"line {first.line} states steps of {first.value:g} s, but line {other.line} "
                f"states {other.value:g} s; correct the one that is wrong"
            )
    return trace._replace(dt=first.value)


def without_fields(line: str) -> str:
    """A line without its step, count and peak, whose units need not be those of the values."""
    for field in (_PEAK, _STEP, *_COUNTS) if len(line) <= _LONGEST_TITLE else ():
        line = field.sub("", line)
    return line


def _stated_units(titles: NumberedLines) -> dict[float, tuple[str, int]]:
    """The different units of acceleration that the titles name, with their lines, by factor."""
    units: dict[float, tuple[str, int]] = {}
    for place, line in _statements(titles):
        rest = without_fields(line)
        for found in (x for pattern in _UNITS for x in pattern.finditer(rest)):
            if is_acceleration(unit := found["unit"].rstrip(".")):
                units.setdefault(acceleration_factor(unit), (unit, place))
    return units


def _multiplier_doubts(titles: NumberedLines) -> list[str]:
    lines = [line for found, line in _matches(_MULTIPLIER, titles) if _value(found, line) != 1]
    return [f"line {line} states a multiplier, which is not applied" for line in lines[:1]]


def with_unit(trace: Trace, titles: NumberedLines) -> Trace:
    """The trace with the unit that the titles state. Its heading, if any, must agree with it."""
    trace = trace._replace(doubts=(*trace.doubts, *_multiplier_doubts(titles)))
    units = _stated_units(titles)
    if trace.unit is not None:
        if units and acceleration_factor(trace.unit) not in units:
            unit, line = next(iter(units.values()))
            raise InputError(
                f"line {line} states the unit {unit!r}, but the heading states {trace.unit!r}; "
                f"correct the one that is wrong"
            )
        return trace
    scaled = [line for _, line in titles if _SCALED_UNIT.search(_PEAK.sub(" ", line))]
    if any("10^" not in line for line in scaled) or (scaled and not units):
        doubt = f"the title {scaled[0].strip()[:60]!r} may hold a multiplier, which is not applied"
        return trace._replace(doubts=(*trace.doubts, doubt))
    names = tuple(unit for unit, _ in units.values())
    if len(names) == 1:
        return trace._replace(unit=names[0])
    return trace._replace(possible_units=names)


def with_peak(trace: Trace, titles: NumberedLines) -> Trace:
    """The trace with the peak that the titles state, if they state one with its unit."""
    peaks = []
    for found, line in _matches(_PEAK, titles):
        unit = (found["before"] or found["unit"] or "").rstrip(".")
        if is_acceleration(unit):
            peaks.append(abs(_value(found, line)) * acceleration_factor(unit))
    return trace._replace(peak=max(peaks, default=None))


_VELOCITY = r"(?<![a-z])(?:vel|veloc[a-z]*|geschwindigkeit|vitesse)(?![a-z])|(?<!加)速度"
_DISPLACEMENT = r"(?<![a-z])(?:dis|disp[a-z]*|verschiebung)(?![a-z])|変位"
OTHER_MOTION = re.compile(f"{_VELOCITY}|{_DISPLACEMENT}", re.I)

_AS_UNIT = (
    r"(?:units?|単位)\s*(?:[:=]|of|are)?\s*(?:s(?:ec)?, *)?[(\[]?|(?<![\d\s])\s*[(\[]|^\W*[(\[]"
)
_VELOCITY_UNIT = r"(?:kine|(?:[cm]?m|in)/s(?:ec)?)(?![\w/^*])"
_LENGTH_UNIT = r"(?:[cm]?m|inch(?:es)?)(?![\w/^*])"
_NO_NUMBER_AFTER = r"(?![)\]]?\s*[:=]?\s*[-+.]?\d)"
_BY_UNIT = {
    "velocity": re.compile(rf"(?:{_AS_UNIT}|\bin ){_VELOCITY_UNIT}{_NO_NUMBER_AFTER}", re.I),
    "displacement": re.compile(rf"(?:{_AS_UNIT}){_LENGTH_UNIT}{_NO_NUMBER_AFTER}", re.I),
}
# Other words after the name make it part of a remark, as in "velocity sensor removed".
_AS_SUBJECT = (
    r"(?=\s*(?:$|[^a-z\s])|\s+(?:record|time|hist|series|wave|data|trace|comp"
    r"|(?:in|of|at|from|integrated|[NEU]-?[SWD])\b))"
)
_BY_NAME = {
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
_ORDINATE = re.compile(rf"(?:p?s_?[avd]|se|spectral.*|.*応答.*)(?:\s*\d*%?){_UNIT_AFTER}", re.I)
_TIME_IN_FULL = re.compile(r"time|zeit|temps|tiempo|時間|時刻", re.I)


def check_headings(headings: list[str], line: int) -> None:
    """Refuse columns that are headed as a spectrum's are, such as ``Period (s)`` or ``Sa (g)``."""
    if any(map(_TIME_IN_FULL.search, headings)):
        return
    if any(_PERIOD.fullmatch(heading) or _ORDINATE.fullmatch(heading) for heading in headings):
        raise wrong_kind("spectrum", line)


def check_kind(titles: NumberedLines, heading: str = "") -> None:
    """Refuse numbers whose titles call them something other than an acceleration in time.

    ``heading`` is that of the chosen column, which may show it to be an acceleration after all.
    """
    everything = " ".join([heading, *(line for _, line in titles)])
    in_time = _FITTED_TO_SPECTRUM.search(everything) or _TIME_IN_FULL.search(everything)
    for place, line in titles:
        if _SPECTRUM.search(line) and not in_time:
            raise wrong_kind("spectrum", place)
    statements = [(place, _ASIDE.sub(" ", without_fields(line))) for place, line in titles]
    stated = " ".join([heading, *(line for _, line in statements)])
    if _ACCELERATION_UNIT.search(stated):
        return
    signs = [*_BY_UNIT.items(), *([] if _ACCELERATION.search(stated) else _BY_NAME.items())]
    for kind, sign in signs:
        for place, line in statements:
            if sign.search(line):
                raise wrong_kind(kind, place)
