"""Numbers, with or without a unit, converted once to the unit that an analysis declares."""

import functools
import numbers
import re
from typing import Any

from cftjax.errors import InputError

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_FACTOR = r"(?:[^\W\d_]+|%)(?:(?:\^|\*\*)?-?\d)?"
_UNIT = re.compile(rf"(?:1?/)?{_FACTOR}(?:\s*[*/·. -]\s*{_FACTOR}){{0,5}}")


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    return registry


def _parse_unit(text: str) -> Any:
    """Read a unit as engineers write it, such as N/mm2 or kN-m."""
    import pint

    spelt = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", text)
    spelt = re.sub(r"(?<=\w)[-.](?=[A-Za-z])", "*", spelt)
    if text and not _UNIT.fullmatch(text):
        raise InputError(f"{text!r} is not a unit")
    try:
        return _registry().parse_units(f"1{spelt}" if spelt.startswith("/") else spelt)
    except (pint.PintError, ValueError) as error:
        raise InputError(f"{text!r} is not a known unit") from error


def to_number(value: object, unit: str) -> float:
    """A number as it is, or text such as ``"50 ksi"`` converted to ``unit``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            raise InputError("the number is too large") from None
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if match is None or match[2][:1] in (",", "."):
        example = f' or text such as "12.5 {unit}"' if unit else ""
        raise InputError(f"expected a number{example}, not {value!r}")
    number, given = float(match[1]), match[2]
    if given in ("", unit):
        return number
    source, target = _parse_unit(given), _parse_unit(unit)
    if source.dimensionality != target.dimensionality:
        raise InputError(f"{value!r} cannot be converted to {unit or 'a plain number'}")
    return float(_registry().Quantity(number, source).m_as(target))
