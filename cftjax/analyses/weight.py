"""How much steel a member has, and what it weighs."""

from cftjax._numerics.pytree import Real
from cftjax.analyses.declaration import Input, Output

_STEEL, _CONCRETE = 7850, 2400  # kg/m³
_SQUARE_METRE = 1e6  # mm²

STEEL_DENSITY = Input("steel_density", "kg/m^3", "density of the steel", above=0, default=_STEEL)
CONCRETE_DENSITY = Input(
    "concrete_density", "kg/m^3", "density of the concrete", above=0, default=_CONCRETE
)
STEEL_AREA = Output("steel_area", "mm^2", "area of the steel")
MASS = Output("mass", "kg/m", "mass per length")


def mass_per_length(
    steel_area: Real,
    concrete_area: Real,
    steel_density: Real = _STEEL,
    concrete_density: Real = _CONCRETE,
) -> Real:
    """In kg/m, from areas in mm²."""
    return (steel_area * steel_density + concrete_area * concrete_density) / _SQUARE_METRE
