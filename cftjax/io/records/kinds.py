"""Knowing a spectrum, a velocity or a displacement by the words above its numbers."""

import re

from cftjax.io.records.titles import without_fields
from cftjax.io.records.trace import NumberedLines, wrong_kind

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
