"""Doubting values whose size suggests a wrong unit."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, counted, listed, warn
from cftjax.io.units import factor

_LIKELY_UNITS = ("GPa", "ksi", "psi", "kgf/cm2", "tf/cm2", "kPa", "Pa", "m", "cm", "in", "ft", "%")


def likely_units(item: Input, value: float) -> list[str]:
    """The common units in which the value would be typical, the most typical first."""
    assert item.typical is not None
    low, high = item.typical
    distances = {}
    for unit in _LIKELY_UNITS:
        with contextlib.suppress(InputError):
            if low <= (converted := value * factor(unit, item.unit)) <= high:
                distances[unit] = abs(np.log(converted**2 / (low * high)))
    return sorted(distances, key=distances.__getitem__)[:2]


def check_plausible(analysis: Analysis, values: Mapping[str, Any]) -> None:
    """Warn of positive values outside an input's typical range. Nothing is converted."""
    for name, given in values.items():
        if (item := analysis.input(name)).typical is None:
            continue
        given = np.atleast_1d(given)
        low, high = item.typical
        if len(given) and low <= given.min() and given.max() <= high:
            continue
        odd = given[(given > 0) & ((given < low) | (given > high)) & np.isfinite(given)]
        if len(odd):
            value, unit = float(odd[0]), f" {item.unit}".rstrip()
            others = f", as are {counted(len(odd) - 1, 'other value')}" * (len(odd) > 1)
            likely = likely_units(item, value)
            advice = (
                f'is it in {listed(likely, "or")}? Then state that, as "{value:g} {likely[0]}"'
                if likely
                else "check its unit"
            )
            usual = f"the usual {low:g} to {high:g}{unit}"
            warn(f"{name} = {value:g}{unit} is outside {usual}{others}; {advice}")
