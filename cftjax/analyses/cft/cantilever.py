"""A circular or rectangular tube as a cycled cantilever: hollow, filled or partly filled."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import largest, maximum
from cftjax.analyses import spellings, typical
from cftjax.analyses.cantilever import setting_of
from cftjax.analyses.cft.tube_inputs import TUBE, tube_of
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.material_inputs import concrete_strength, steel_modulus, yield_stress
from cftjax.materials import BucklingSteel, OhiAkiyamaType
from cftjax.members import cft
from cftjax.members.cantilever_models import TubeCantilever, TubeWall, tube_cantilever
from cftjax.members.cft import PARAMETERS
from cftjax.members.cycling import Cycled
from cftjax.solvers import Check, Status

_ANY_STRENGTH = 30.0  # MPa, for the concrete that a hollow tube does not have
_TO_TRUE_STRESS = 0.6  # the true tensile strength is fu, plus this share of fu - fy
_USUAL_RESERVE = 130.0  # MPa, fu - fy unless fu is given
_TESTED_SLENDERNESS = {"circular": (69, 118), "rectangular": (22, 44)}  # of the fitted tests
_HARDENING = {"circular": 0.015, "rectangular": 0.03}

INPUTS = (
    *(x for x in TUBE if x.name not in ("fc", "fy")),
    concrete_strength(
        "cylinder strength of the concrete; a hollow tube needs none",
        example=30,
        optional=True,
        above=None,
        at_least=0,
    ),
    yield_stress(example=325),
    steel_modulus(default=205000),
    Input(
        "fu",
        "MPa",
        "tensile strength of the tube; fy + 130 MPa unless given",
        above=0,
        typical=typical.STEEL_STRENGTH,
        optional=True,
        **spellings.TENSILE_STRENGTH,
    ),
    Input(
        "fill",
        "",
        "height of the concrete fill / height of the member; 0 for a hollow tube",
        at_least=0,
        at_most=1,
        default=1,
    ),
    Input(
        "transfer",
        "",
        "length over which a partial fill takes up its stresses, in diameters",
        above=0,
        default=1.6,
    ),
    Input(
        "hardening",
        "",
        "slope of the tube's steel past yield / Es; 0.015 if round, else 0.03",
        above=0,
        below=1,
        optional=True,
    ),
    Input(
        "buckling", "", "whether the wall can buckle locally", choices=("no", "yes"), default="yes"
    ),
    Input("onset_factor", "", "factor on the strain at which the wall buckles", above=0, default=1),
    Input(
        "spread_factor",
        "",
        "factor on the strain over which a buckled wall weakens",
        above=0,
        default=1,
    ),
    Input(
        "cycling",
        "",
        "weight of earlier cycles in the wall's damage",
        at_least=0,
        at_most=1,
        default=float(BucklingSteel.cycling),
    ),
)
DAMAGE = (
    Output("damage", "", "largest share of compressive stress that the buckled wall has lost"),
    Output(
        "buckles_at",
        "",
        "where the wall is damaged most: at the base, or at the top of the fill",
        labels=("nowhere", "base", "top"),
    ),
    Output("in_range", "", "the wall is like those that the buckling law was fitted to", flag=True),
)


def tube_member(given: Mapping[str, Any], mesh: int) -> tuple[TubeCantilever, list[Check]]:
    """The member of one case, and the checks of its inputs."""
    tube, checks = tube_of(given)
    fy = given["fy"]
    Es = given["Es"]
    fu = fy + _USUAL_RESERVE if given["fu"] is None else given["fu"]
    fc = 0.0 if given["fc"] is None else given["fc"]
    is_hollow = given["fill"] == 0
    message = "a filled tube needs an fc above 0; for a hollow one, give fill = 0"
    checks.append(Check(is_hollow | (fc > 0), message))
    parameters = given["shape"].pick(**PARAMETERS["published"])
    model = cft.filled_tube(tube, jnp.where(is_hollow, _ANY_STRENGTH, fc), fy, Es, parameters)
    hardening = given["hardening"]
    if hardening is None:
        hardening = given["shape"].pick(**_HARDENING)
    wall = TubeWall(
        steel=OhiAkiyamaType(fy=fy, fu=fu + _TO_TRUE_STRESS * (fu - fy), E=Es, hardening=hardening),
        onset_factor=given["onset_factor"],
        spread_factor=given["spread_factor"],
        cycling=given["cycling"],
        buckles=given["buckling"] == "yes",
    )
    member = tube_cantilever(
        model, wall, given["fill"], given["transfer"], setting_of(given, None, mesh)
    )
    return member, [*checks, Check(fu >= fy, "fu must be at least fy")]


def damage_of(tube: TubeCantilever, result: Cycled, given: Mapping[str, Any]) -> dict[str, Array]:
    """The values of the outputs ``DAMAGE``, at the end of a test."""
    losses = largest(tube.wall.loss(result.fibres[0]))  # the worst fibre's, by station
    at_base = losses[0]
    at_fill = losses[tube.at_fill]
    damage = maximum(at_base, at_fill)
    least, most = given["shape"].pick(**_TESTED_SLENDERNESS)
    slenderness = tube_of(given)[0].slenderness
    is_tested_kind = (given["shape"] == "circular") | (given["fill"] == 0)
    return {
        "in_range": is_tested_kind & (slenderness >= least) & (slenderness <= most),
        "damage": damage,
        "buckles_at": jnp.where(damage > 0, 1 + (at_fill > at_base), 0),
    }


def shear_check(given: Mapping[str, Any], force: Array) -> Check:
    """Warn if a lateral force exceeds the tube's plastic shear strength, 2 t (D − t) fy / √3."""
    tube = tube_of(given)[0]
    strength = 2 * tube.t * (tube.D - tube.t) * given["fy"] / jnp.sqrt(3)
    message = "the force exceeds the shear strength of the tube, whose shear is taken as elastic"
    return Check(jnp.abs(force) <= strength, message, Status.OK)
