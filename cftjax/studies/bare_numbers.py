"""Warnings for numbers that have no unit, where the user may well have meant kN or ksi.

A bare number is always read in N, mm and MPa. Nothing here converts one.
"""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input
from cftjax.errors import listed, warn
from cftjax.io.formula_units import NameUnits, could_be_in
from cftjax.io.units import factor, is_same_unit, is_unit, measures_same, stated_unit, to_number
from cftjax.studies.distributions import Distribution

_KEYS_WITH_UNITS = ("start", "stop", "mean", "sd", "low", "high", "distribution")
_DOUBTED_UNITS = ("N", "N·mm", "MPa")
_NEAR = 10  # beside "3 m", a bare 4 may be in m, but 4000 is not


class _Typed(NamedTuple):
    """The size of a number as it was typed, and its unit if it has one."""

    size: float
    unit: str = ""


def _typed_parts(value: Any) -> Iterator[_Typed]:
    """Each number in an input's value."""
    if isinstance(value, Distribution):
        value = {x.name: getattr(value, x.name) for x in dataclasses.fields(value)}
    if isinstance(value, numbers.Real):
        yield _Typed(abs(float(value)))
    elif unit := stated_unit(value):
        number = to_number(value, unit) if isinstance(value, str) else value.magnitude
        yield _Typed(largest_size(number), unit)
    elif isinstance(value, Mapping):
        for key in _KEYS_WITH_UNITS:
            yield from _typed_parts(value.get(key))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _typed_parts(item)


def unit_stated_in(value: Any) -> str:
    """The first unit in a number, a list, a range or a distribution; or else nothing."""
    return next((part.unit for part in _typed_parts(value) if part.unit), "")


def warn_of_mixed_units(name: str, value: Any, unit: str) -> None:
    """Warn of a bare number beside one with another unit, as in ``Normal("4000 kN", 400)``."""
    parts = list(_typed_parts(value))
    others = [part for part in parts if part.unit and not is_same_unit(part.unit, unit)]
    if not (others and unit):
        return
    other = max(others)
    for size in (part.size for part in parts if not part.unit):
        is_near = 0 < size <= _NEAR * other.size
        if is_near or (unit in _DOUBTED_UNITS and could_be_in(size, other.unit)):
            warn(
                f"{name}: {size:g} has no unit, so it is read in {unit}, and not in {other.unit} "
                f'like the value beside it; state its unit, as "{size:g} {other.unit}"'
            )
            return


def chosen_units(units: Any) -> list[str]:
    """The units in a study's argument ``units``. Whatever is no unit there is refused later."""
    if isinstance(units, Mapping):
        units = list(units.values())
    units = units if isinstance(units, list | tuple) else [units]
    return [unit for unit in units if isinstance(unit, str) and is_unit(unit)]


def largest_size(values: Any) -> float:
    """The largest size among some numbers, without any that is not finite."""
    if isinstance(values, list | tuple):  # as the user typed them, and not yet checked
        values = [part.size for part in _typed_parts(values) if not part.unit]
    if not isinstance(values, numbers.Real | list | np.ndarray):
        return 0.0
    sizes = np.abs(np.asarray(values, float))
    return float(sizes.max(initial=0.0, where=np.isfinite(sizes)))


def _could_be_in(item: Input, size: float, unit: str) -> bool:
    if item.typical is None:
        return could_be_in(size, unit)
    low, high = item.typical
    converted = size * factor(unit, item.unit)
    middle = math.sqrt(low * high)
    is_more_typical = size > 0 and abs(math.log(converted / middle)) < abs(math.log(size / middle))
    return is_more_typical and low <= converted <= high


def _warn_of_other_units(analysis: Analysis, units: NameUnits) -> list[str]:
    """Warn of each bare force, moment or stress, if the user has used another unit for such things.

    Returns:
        The inputs that were warned of.
    """
    doubted = []
    used = [*units.chosen, *units.stated.values()]
    for name, size in units.bare.items() if used else ():
        item = analysis.input(name)
        if item.unit not in _DOUBTED_UNITS:
            continue
        rivals = (x for x in used if measures_same(x, item.unit) and factor(x, item.unit) != 1)
        if unit := next((x for x in rivals if _could_be_in(item, size, x)), None):
            doubted.append(name)
            warn(
                f"{name} has no unit, so {size:g} is read in {item.unit}, though you use {unit} "
                f'elsewhere; state its unit, as "{size:g} {unit}" or in a heading "{name} [{unit}]"'
            )
    return doubted


_SMALL_SHARE = 0.003  # of a strength. A load in kN that is read in N is 0.001 of itself.
_LARGEST_SMALL_LOAD = {"N": 5e4, "N·mm": 1e5}  # so that most studies need no estimate
_SMALL_SQUASH_LOAD = 1e6  # N; it stands in for one that cannot be estimated
_MEAN_STRESS = 50.0  # MPa; it gives a section's size from its squash load


def _rough_strengths(analysis: Analysis, values: Mapping[str, Any]) -> dict[str, float]:
    """The order of the force and of the moment that a typical member of a study can carry."""
    estimate = next(ratio.estimate for ratio in analysis.ratios if ratio.estimate)
    case = {}
    for name, given in values.items():
        finite = np.sort(np.ravel(given)[np.isfinite(np.ravel(given))])
        case[name] = float(finite[len(finite) // 2]) if len(finite) else math.nan
    force = estimate(case)
    force = force if force > 0 else _SMALL_SQUASH_LOAD
    return {"N": force, "N·mm": 0.1 * force * math.sqrt(force / _MEAN_STRESS)}


def _warn_of_small_loads(
    analysis: Analysis, values: Mapping[str, Any], bare: Mapping[str, Sequence[str]]
) -> None:
    """Warn if all forces, or all moments, are about a thousandth of the member's strength or less.

    ``values`` has the inputs' values, and ``bare`` has those that were given with no unit, each
    with the names that it comes from. A load of exactly 1 only sets a direction, so it and the
    loads beside it get no warning.
    """
    if not any(ratio.estimate for ratio in analysis.ratios):
        return
    loads: dict[str, dict[str, float]] = {unit: {} for unit in _LARGEST_SMALL_LOAD}
    for item in analysis.arguments:
        if item.unit in loads and (size := largest_size(values.get(item.name, 0.0))):
            loads[item.unit][item.name] = size
    if any(size == 1 for sizes in loads.values() for size in sizes.values()):
        return
    for unit, sizes in loads.items():
        names = [name for name in sizes if name in bare]
        largest = max(sizes.values(), default=0.0)
        if not names or largest > _LARGEST_SMALL_LOAD[unit]:
            continue
        if largest <= _SMALL_SHARE * _rough_strengths(analysis, values)[unit]:
            likely = "kN" if unit == "N" else "kN·m"
            source = bare[names[0]][0]
            size = largest_size(values.get(source, largest))
            warn(
                f"{listed(names)}: at most {largest:g} {unit}, which is next to nothing for this "
                f'member; is it in {likely}? Then state that, as "{size:g} {likely}" or in a '
                f'heading "{source} [{likely}]"'
            )


def warn_of_bare_inputs(
    analysis: Analysis,
    values: Mapping[str, Any],
    units: NameUnits,
    derived: Mapping[str, Sequence[str]],
) -> None:
    """Warn of each input in ``units.bare`` that may be in another unit. ``values`` has them all.

    ``derived`` has the inputs that are formulas of bare numbers, each with the names of those.
    """
    doubted = _warn_of_other_units(analysis, units)
    bare = {name: [name] for name in units.bare if name not in doubted}
    _warn_of_small_loads(analysis, values, {**bare, **derived})
