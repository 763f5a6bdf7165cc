"""The inputs that describe a circular or rectangular filled tube."""

from collections.abc import Mapping
from typing import Any

from cftjax._numerics.extremes import minimum
from cftjax.analyses import spellings, typical
from cftjax.analyses.declaration import Input
from cftjax.analyses.material_inputs import concrete_strength, yield_stress
from cftjax.analyses.weight import MASS, STEEL_AREA, mass_per_length
from cftjax.sections.tube import Tube
from cftjax.solvers import Check

TUBE = (
    Input("shape", "", "shape of the tube", choices=("circular", "rectangular")),
    Input(
        "D",
        "mm",
        "outer diameter of the tube, or its depth in the plane of bending",
        above=0,
        typical=typical.TUBE,
        example=300,
        **spellings.TUBE_SIZE,
    ),
    Input(
        "B",
        "mm",
        "width of a rectangular tube",
        above=0,
        typical=typical.TUBE,
        default_from="D",
        **spellings.TUBE_WIDTH,
    ),
    Input("t", "mm", "wall thickness", above=0, typical=typical.PLATE, example=9, **spellings.WALL),
    Input("D_t", "", "diameter or depth / wall thickness", above=2, instead_of="t", symbol="D/t"),
    Input(
        "radius",
        "mm",
        "outer radius of a rectangular tube's corners",
        at_least=0,
        default=0,
        **spellings.CORNER_RADIUS,
    ),
    concrete_strength("cylinder strength of the concrete", example=[30, 60]),
    yield_stress(example=325),
)
ECCENTRICITIES = (
    Input(
        "e_top",
        "mm",
        "eccentricity of the load at the top",
        default=0,
        **spellings.TOP_ECCENTRICITY,
    ),
    Input(
        "e_bot",
        "mm",
        "eccentricity of the load at the bottom; of the other sign for double curvature",
        default_from="e_top",
        **spellings.BOTTOM_ECCENTRICITY,
    ),
)
WEIGHT = (STEEL_AREA, MASS)


def weight_of(tube: Tube) -> dict[str, Any]:
    """The values of ``WEIGHT``."""
    steel, core, _, _ = tube.properties()
    return {"steel_area": steel, "mass": mass_per_length(steel, core)}


def tube_of(given: Mapping[str, Any]) -> tuple[Tube, list[Check]]:
    """The geometry, and whether it is possible."""
    t = given["D"] / given["D_t"] if given["t"] is None else given["t"]
    tube = Tube.of(given["shape"] == "circular", given["D"], given["B"], t, given["radius"])
    half = minimum(tube.D, tube.B) / 2
    return tube, [
        Check(t < half, "t must be less than half of D and of B"),
        Check(tube.radius <= half, "radius must be at most half of D and of B"),
    ]
