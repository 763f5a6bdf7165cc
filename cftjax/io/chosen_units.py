"""The units that a user chooses for some columns, by a list or by name."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from cftjax.errors import InputError, naming, one_of
from cftjax.io.units import factor, is_unit, measures_same

Units: TypeAlias = Mapping[str, str] | Sequence[str] | None


def choose_units(units: Units, native: Mapping[str, str], noun: str = "output") -> dict[str, str]:
    """The new unit of each column that gets one: by its name, or else by its dimension."""
    with naming("units"):
        units = [units] if isinstance(units, str) else units or {}
        listing = list(
            units.values()
            if isinstance(units, Mapping)
            else units
            if isinstance(units, Sequence)
            else [None]
        )
        if not all(isinstance(unit, str) for unit in listing):
            raise InputError('expected units such as ["kN", "kN·m"], or a unit for each name')
        if isinstance(units, Mapping):
            for name, unit in units.items():
                one_of(f"numeric {noun}", name, native)
                with naming(name):
                    factor(unit, native[name])
            return dict(units)
        chosen: dict[str, str] = {}
        for unit in units:
            names = [name for name, own in native.items() if measures_same(unit, own)]
            if not names:
                known = is_unit(unit)
                raise InputError(
                    f"no {noun} is measured in {unit}" if known else f"{unit!r} is not a unit"
                )
            if names[0] in chosen:
                raise InputError(f"{chosen[names[0]]} and {unit} measure the same; choose by name")
            chosen |= dict.fromkeys(names, unit)
        return chosen
