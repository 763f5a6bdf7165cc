"""What a spreadsheet's number format says of a number: its unit, its scale, its leading zeros."""

import functools
import operator
import re
from typing import NamedTuple

from cftjax.io.units import is_plain_unit

_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]|[\\_*].|(?i:general|standard)|G/標準|[eE][-+]|.', re.S)
_PLACEHOLDER = re.compile(r"[#0?]|(?i:general|standard)|G/標準|[eE][-+]")
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+\.?\d*)\]")
_CURRENCY = re.compile(r"\[\$([^-\]]*)[^\]]*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
# After a scaled number these say "thousand" or "million", and not kip, kelvin or metre.
_MULTIPLIER = re.compile(r"[kKmM]|MM|Tsd\.?|Mio\.?|千|百万")


class Display(NamedTuple):
    """How one number is shown.

    Attributes:
        suffix: The text beside it, which may be a unit.
        divisor: What it is divided by, as 1,000 in ``#,##0,``.
        percent: Whether it is a fraction that is shown times 100.
        digits: The length to which zeros fill it, as a label; else 0.
    """

    suffix: str = ""
    divisor: float = 1.0
    percent: bool = False
    digits: int = 0


class _Section(NamedTuple):
    display: Display
    condition: tuple[str, float] | None


def _literal(token: str) -> str:
    """The text that a token shows."""
    if token[0] == '"':
        return token.strip('"')
    if token[0] == "[":
        return currency[1] if (currency := _CURRENCY.fullmatch(token)) else ""
    if len(token) == 2:
        return token[1] if token[0] == "\\" else " "
    return token


def _text(tokens: list[str]) -> str:
    """Without the signs and brackets that only mark a negative number."""
    text = "".join(map(_literal, tokens)).strip(" -+=:")
    text = text.rstrip(" )") if text.count(")") > text.count("(") else text
    text = text.lstrip("( ") if text.count("(") > text.count(")") else text
    return "ft" if text == "'" else text


def _section(tokens: list[str]) -> _Section:
    conditions = [(x[1], float(x[2])) for token in tokens if (x := _CONDITION.fullmatch(token))]
    condition = next(iter(conditions), None)
    places = [place for place, token in enumerate(tokens) if _PLACEHOLDER.fullmatch(token)]
    if not places:
        return _Section(Display(), condition)
    end = places[-1] + 1
    if "/" in tokens[places[0] : end + 1]:  # a fraction may have a fixed denominator
        while end < len(tokens) and tokens[end] in "/123456789":
            end += 1
    while end < len(tokens) and tokens[end] in ",.":
        end += 1
    number = "".join(tokens[places[0] : end])
    commas = sum(map(len, re.findall(r",+(?=\.|$)", number)))
    prefix, suffix = _text(tokens[: places[0]]), _text(tokens[end:])
    if commas and _MULTIPLIER.fullmatch(suffix) and (suffix, commas) != ("m", 1):
        return _Section(Display(), condition)
    display = Display(
        suffix=suffix or (prefix if is_plain_unit(prefix) else ""),
        divisor=1000.0**commas,
        percent="%" in tokens,
        digits=len(tokens) if len(tokens) > 1 and set(tokens) == {"0"} else 0,
    )
    return _Section(display, condition)


@functools.lru_cache(maxsize=1024)
def _sections(code: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:3]]


def display_of(code: str, value: float) -> Display:
    """How a format shows a value. A zero that is shown as a dash has the unit of the others."""
    sections = _sections(code)
    if any(section.condition for section in sections):
        for display, condition in sections:
            if condition is None or _COMPARISONS[condition[0]](value, condition[1]):
                return display
        return Display()
    place = 0 if value > 0 else 1 if value < 0 else 2
    if place < len(sections) and sections[place].display.suffix:
        return sections[place].display
    return sections[0].display


def is_numeric(code: str) -> bool:
    """Whether it shows a number, though the letters of an unquoted unit may look like a date's."""
    return re.match(r"(\[[^\]]*\])*(General|[#0?][#0?,.]*) ?[A-Za-z]", code) is not None
