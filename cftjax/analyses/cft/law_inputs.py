"""The inputs that choose a filled tube's laws: a set of parameters, and changes to it."""

from collections.abc import Mapping
from typing import Any

from cftjax.analyses.declaration import Input
from cftjax.members.cft_parameters import PARAMETERS, Parameters


def _parameter(name: str, meaning: str, **bounds: Any) -> Input:
    return Input(name, "", meaning, optional=True, **bounds)


_SHARE, _SLOPE = {"at_least": 0, "at_most": 1}, {"at_least": 0, "below": 1}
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
    """The chosen set for the tube's shape, with those changes."""
    sets = {name: given["shape"].pick(**shapes) for name, shapes in PARAMETERS.items()}
    return given["parameters"].pick(**sets)._replace(**changes_in(given))


def box_hardens(given: Mapping[str, Any]) -> bool:
    """Whether any case of the sweep may have a rectangular tube that hardens in tension."""
    is_older_set = given["parameters"].fixed in ("published", "calibrated")
    return not is_older_set or given["tension_hardening"] is not None
