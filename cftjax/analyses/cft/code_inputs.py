"""The inputs that describe a filled tube to a design code."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import minimum
from cftjax._numerics.pytree import Real
from cftjax.analyses import spellings, typical
from cftjax.analyses.cft.tube_inputs import TUBE, tube_of
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.material_inputs import concrete_modulus, steel_modulus
from cftjax.analyses.weight import mass_per_length
from cftjax.codes.cft.common import Bars, Margins, Member
from cftjax.sections.tube import Tube
from cftjax.solvers import Check

_CODES = ("aij", "aisc", "ec4")
_RULES = {
    "fc": "fc is within the code's limits",
    "fy": "fy is within the code's limits",
    "wall": "the walls are thick enough for the code",
    "steel": "the share of steel, and D/B, are within the code's limits",
    "length": "the member is not too slender for the code",
}

SECTION = (
    Input("code", "", "design code", choices=_CODES, example=list(_CODES)),
    *TUBE,
    steel_modulus("steel modulus; by default the code's", optional=True),
    concrete_modulus("concrete modulus; by default the code's", optional=True),
)
LENGTHS = (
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
DETAILS = (
    Input(
        "M_from_N",
        "",
        "whether the moment comes from N (no unless given), so that EC4's μd may exceed 1",
        choices=("no", "yes"),
        optional=True,
        example="no",
    ),
    Input("bar_area", "mm^2", "area of all the bars in the core", at_least=0, optional=True),
    Input(
        "bar_cover",
        "mm",
        "distance from the inside of the wall to the centres of the bars",
        above=0,
        optional=True,
    ),
    Input(
        "bar_fy",
        "MPa",
        "yield stress of the bars",
        above=0,
        typical=typical.STEEL_STRENGTH,
        optional=True,
    ),
    Input(
        "creep", "", "EC4's creep coefficient φt; no creep unless given", at_least=0, optional=True
    ),
    Input(
        "permanent_share",
        "",
        "share of N that is permanent, for EC4's creep; all unless given",
        at_least=0,
        at_most=1,
        optional=True,
    ),
    Input(
        "shear_span",
        "mm",
        "shear span M/V; below 0.7 depths it raises AISC's shear strength",
        at_least=0,
        optional=True,
    ),
)
RANGE_FLAGS = (
    *(Output(f"{name}_in_range", "", rule, flag=True) for name, rule in _RULES.items()),
    Output("in_range", "", "all five of the code's range rules hold", flag=True),
)
RANGE_MARGINS = tuple(
    Output(f"{flag.name}_margin", "", f"by what share {flag.name} holds; negative if it fails")
    for flag in RANGE_FLAGS
)


def _bars_of(given: Mapping[str, Any], tube: Tube) -> tuple[Bars | None, list[Check]]:
    area, cover, fy = given["bar_area"], given["bar_cover"], given["bar_fy"]
    if area is None:
        is_stray = cover is not None or fy is not None
        return None, [Check(False, "bar_cover and bar_fy need a bar_area")] * is_stray
    if cover is None or fy is None:
        return None, [Check(area == 0, "bar_area needs bar_cover and bar_fy")]
    bars, is_plain = Bars(area=area, cover=jnp.where(area > 0, cover, 0.0), fy=fy), area == 0
    room, thickness = minimum(tube.D, tube.B) / 2 - tube.t - cover, bars.ring(tube).t
    fits = (room > 0) & (thickness < 2 * minimum(cover, room))
    return bars, [
        Check(is_plain | fits, "the bars do not fit in the core at that bar_cover"),
        Check(is_plain | (given["code"] != "aij"), "cftjax has no rule of AIJ for bars"),
    ]


def member_of(given: Mapping[str, Any], end_ratio: Real) -> tuple[Member, list[Check]]:
    """The member, and whether it is possible."""
    tube, checks = tube_of(given)
    bars, of_bars = _bars_of(given, tube)
    share = 1.0 if given["permanent_share"] is None else given["permanent_share"]
    creep = 0.0 if given["creep"] is None else given["creep"] * share
    named = {name: given[name] for name in ("fc", "fy", "Es", "Ec", "L", "L_out")}
    member = Member(tube=tube, end_ratio=end_ratio, bars=bars, creep=creep, **named)
    return member, [*checks, *of_bars]


def moment_is_from_N(given: Mapping[str, Any]) -> Array:
    """The input ``M_from_N``."""
    return jnp.array(False) if given["M_from_N"] is None else given["M_from_N"] == "yes"


def ranges_and_weight(m: Member, margins: Margins) -> dict[str, Any]:
    """The values of ``RANGE_FLAGS``, ``RANGE_MARGINS`` and ``WEIGHT``."""
    each = {f"{name}_in_range": margin for name, margin in margins._asdict().items()}
    each["in_range"] = margins.overall()
    areas = m.areas()
    steel = areas.As + areas.Asr
    return {
        **{name: margin >= 0 for name, margin in each.items()},
        **{f"{name}_margin": margin for name, margin in each.items()},
        "steel_area": steel,
        "mass": mass_per_length(steel, areas.Ac),
    }
