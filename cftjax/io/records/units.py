"""Units of acceleration, among which g is standard gravity and not the gram."""

import re

from cftjax._numerics.constants import GRAVITY
from cftjax.errors import InputError, naming
from cftjax.io.units import factor, unit_text

_NAMED = {
    **dict.fromkeys(("g", "g's"), GRAVITY),
    **dict.fromkeys(("mg", "milli-g"), GRAVITY / 1000),
    **dict.fromkeys(("gal", "gals", "ガル"), 10.0),
    **{"%g": GRAVITY / 100, "mgal": 0.01},
}
_POWER = re.compile(r"[x×*]? ?10\^(-?\d\d?) *(.*)")


def acceleration_factor(unit: str) -> float:
    """What an acceleration in this unit is multiplied by, to be in mm/s².

    >>> [acceleration_factor(unit) for unit in ("g", "gal", "cm/s/s", "m/s2")]
    [9806.65, 10.0, 10.0, 1000.0]
    """
    if not isinstance(unit, str):
        raise InputError(f'expected a unit such as "g" or "gal", not {repr(unit)[:40]}')
    spelt = unit_text(unit).lower().replace("\u2215", "/")
    power, name = found.groups() if (found := _POWER.fullmatch(spelt)) else (0, spelt)
    if named := _NAMED.get(str(name).replace(" ", "")):
        return named * 10.0 ** int(power)
    try:
        return factor(re.sub(r"(?<=m)(?=s\^?-2$)", " ", spelt), "mm/s^2")
    except InputError:
        raise InputError(
            f"{unit[:40]!r} is not a unit of acceleration, such as g, gal, m/s2 or in/s2"
        ) from None


def is_acceleration(unit: str) -> bool:
    """Whether this is a unit of acceleration."""
    try:
        acceleration_factor(unit)
    except InputError:
        return False
    return True


def stated_unit(unit: str, line: int) -> str:
    """The unit on this line of a header, which must be one of acceleration."""
    with naming(f"line {line}"):
        acceleration_factor(unit)
    return unit
