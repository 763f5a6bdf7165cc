"""The inputs that describe a filled tube: its geometry, its materials and its laws."""

from collections.abc import Mapping
from typing import Any

from cftjax._numerics.extremes import minimum
from cftjax.analyses import spellings, typical
from cftjax.analyses.declaration import Input
from cftjax.analyses.material_inputs import (
    concrete_strength,
    yield_stress,
)
from cftjax.members.cft import PARAMETERS, Parameters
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
BUCKLING_LENGTHS = (
    Input(
        "L_out",
        "mm",
        "buckling length in the plane of B; 0 if braced",
        at_least=0,
        default_from="L",
    ),
    Input(
        "L",
        "mm",
        "buckling length in the plane of D",
        at_least=0,
        typical=typical.LENGTH,
        example={"start": 900, "stop": 15000, "num": 48},
        **spellings.BUCKLING_LENGTH,
    ),
)


def tube_of(given: Mapping[str, Any]) -> tuple[Tube, list[Check]]:
    """The tube that the inputs ``TUBE`` describe, and checks that its geometry is possible."""
    t = given["D"] / given["D_t"] if given["t"] is None else given["t"]
    tube = Tube.of(given["shape"] == "circular", given["D"], given["B"], t, given["radius"])
    half = minimum(tube.D, tube.B) / 2
    return tube, [
        Check(t < half, "t must be less than half of D and of B"),
        Check(tube.radius <= half, "radius must be at most half of D and of B"),
    ]


def _parameter(name: str, meaning: str, **bounds: Any) -> Input:
    """An optional input that replaces one value of the chosen set of parameters."""
    return Input(name, "", meaning, optional=True, **bounds)


# The bounds of two kinds of parameter.
_SHARE = {"at_least": 0, "at_most": 1}
_SLOPE = {"at_least": 0, "below": 1}

LAWS = (
    Input(
        "parameters",
        "",
        "set of material parameters; each of its values can also be given alone",
        choices=tuple(PARAMETERS),
        default="published",
    ),
    _parameter("size_factor", "strength of a plain 100 mm core / fc", above=0),
    _parameter("size_exponent", "the core's strength falls as its diameter to this power"),
    _parameter("confinement", "strength that the core gains / confining pressure", at_least=0),
    _parameter(
        "hardening", "slope of a round tube's steel for 1 % of strain past yield / Es", **_SLOPE
    ),
)
FINER_LAWS = (
    _parameter("brittleness", "the core's strength / fc falls as fc / 50 MPa to this power"),
    _parameter(
        "hardening_loss", "a round tube's hardening falls as (D/t)(fy/Es) / 0.07 to this power"
    ),
    _parameter("yield_factor", "a flat wall's yield stress in compression / fy", above=0),
    _parameter(
        "wall_hardening", "factor on what a stocky flat wall gains before it buckles", at_least=0
    ),
    _parameter(
        "post_buckling",
        "share of a thin flat wall's loss of strength that the wall regains",
        **_SHARE,
    ),
    _parameter("retention", "share of a flat wall's fall past its peak that is avoided", **_SHARE),
    _parameter("tension_yield", "the tube's yield stress in tension / fy", above=0),
    _parameter(
        "tension_hardening", "the tube's further slope past yield in tension / Es", **_SLOPE
    ),
)


def changes_in(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are given as inputs."""
    return {name: given[name] for name in Parameters._fields if given.get(name) is not None}


def parameters_of(given: Mapping[str, Any]) -> Parameters:
    """The chosen set of parameters for the tube's shape, with any that are given as inputs."""
    sets = {name: given["shape"].pick(**shapes) for name, shapes in PARAMETERS.items()}
    return given["parameters"].pick(**sets)._replace(**changes_in(given))


def box_hardens(given: Mapping[str, Any]) -> bool:
    """Whether any case of the sweep may have a rectangular tube that hardens in tension."""
    set_never_hardens = given["parameters"].fixed in ("published", "calibrated")
    return not set_never_hardens or given["tension_hardening"] is not None
