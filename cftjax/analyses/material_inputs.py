"""The properties of steel and concrete that most analyses take, and the weight of a member."""

from typing import Any

from cftjax._numerics.pytree import Real
from cftjax.analyses import spellings, typical
from cftjax.analyses.declaration import Input, Output

_STEEL_DENSITY = 7850  # kg/m³
_CONCRETE_DENSITY = 2400  # kg/m³
_SQUARE_METRE = 1e6  # mm²

STEEL_DENSITY = Input(
    "steel_density", "kg/m^3", "density of the steel", above=0, default=_STEEL_DENSITY
)
CONCRETE_DENSITY = Input(
    "concrete_density", "kg/m^3", "density of the concrete", above=0, default=_CONCRETE_DENSITY
)
STEEL_AREA = Output("steel_area", "mm^2", "area of the steel")
MASS = Output("mass", "kg/m", "mass per length")
WEIGHT = (STEEL_AREA, MASS)


def _stress(name: str, meaning: str, usual: tuple[float, float], **more: Any) -> Input:
    """A positive input in MPa. ``more`` holds further arguments of ``Input``."""
    return Input(name, "MPa", meaning, typical=usual, **{"above": 0, **more})


def concrete_strength(meaning: str = "concrete strength", **more: Any) -> Input:
    """The input fc."""
    return _stress("fc", meaning, typical.CONCRETE_STRENGTH, **spellings.CONCRETE_STRENGTH, **more)


def yield_stress(meaning: str = "steel yield stress", **more: Any) -> Input:
    """The input fy."""
    return _stress("fy", meaning, typical.STEEL_STRENGTH, **spellings.YIELD_STRESS, **more)


def steel_modulus(meaning: str = "steel modulus", **more: Any) -> Input:
    """The input Es."""
    return _stress("Es", meaning, typical.STEEL_MODULUS, **spellings.STEEL_MODULUS, **more)


def concrete_modulus(meaning: str, **more: Any) -> Input:
    """The input Ec."""
    return _stress("Ec", meaning, typical.CONCRETE_MODULUS, **spellings.CONCRETE_MODULUS, **more)


def weight_of(
    steel_area: Real,
    concrete_area: Real,
    steel_density: Real = _STEEL_DENSITY,
    concrete_density: Real = _CONCRETE_DENSITY,
) -> dict[str, Any]:
    """The values of the outputs ``WEIGHT``, from areas in mm² and densities in kg/m³."""
    mass = (steel_area * steel_density + concrete_area * concrete_density) / _SQUARE_METRE
    return {"steel_area": steel_area, "mass": mass}
