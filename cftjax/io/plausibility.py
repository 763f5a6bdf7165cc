"""Warning of values whose size suggests that they are in a wrong unit."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, counted, listed, warn
from cftjax.io.units import factor

_COMMON_UNITS = ("GPa", "ksi", "psi", "kgf/cm2", "tf/cm2", "kPa", "Pa", "m", "cm", "in", "ft", "%")


def likely_units(item: Input, value: float) -> list[str]:
    """At most two common units in which the value would be typical of the input.

    The first unit brings the value nearest to the geometric mean of the typical range.
    """
    assert item.typical is not None
    low, high = item.typical
    distances = {}
    for unit in _COMMON_UNITS:
        with contextlib.suppress(InputError):  # the unit has another dimension
            converted = value * factor(unit, item.unit)
            if low <= converted <= high:
                distances[unit] = abs(np.log(converted**2 / (low * high)))
    return sorted(distances, key=distances.__getitem__)[:2]


def _warn_of_unusual(item: Input, unusual: NDArray[Any], low: float, high: float) -> None:
    value = float(unusual[0])
    unit = f" {item.unit}" if item.unit else ""
    others = f", as are {counted(len(unusual) - 1, 'other value')}" if len(unusual) > 1 else ""
    advice = "check its unit"
    if likely := likely_units(item, value):
        advice = f'is it in {listed(likely, "or")}? Then state that, as "{value:g} {likely[0]}"'
    usual = f"the usual {low:g} to {high:g}{unit}"
    warn(f"{item.name} = {value:g}{unit} is outside {usual}{others}; {advice}")


def check_plausible(analysis: Analysis, values: Mapping[str, Any]) -> None:
    """Warn of positive values outside an input's typical range. Nothing is converted."""
    for name, given in values.items():
        item = analysis.input(name)
        if item.typical is None:
            continue
        low, high = item.typical
        given = np.atleast_1d(given)
        if len(given) and low <= given.min() and given.max() <= high:
            continue
        unusual = given[(given > 0) & ((given < low) | (given > high)) & np.isfinite(given)]
        if len(unusual):
            _warn_of_unusual(item, unusual, low, high)
