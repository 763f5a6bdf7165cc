"""The strength and the check of a filled tube by a design code, as analyses."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import larger_first, maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.analyses import spellings, typical
from cftjax.analyses.catalogue import declare
from cftjax.analyses.cft.tube_inputs import ECCENTRICITIES, TUBE, WEIGHT, tube_of
from cftjax.analyses.choice import Choice
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.material_inputs import concrete_modulus, mass_per_length, steel_modulus
from cftjax.codes.aisc_composite import ASD, LRFD, NOMINAL, SafetyFactors
from cftjax.codes.cft import aij, aisc, eurocode
from cftjax.codes.cft.common import CLASSES, Bars, Loads, Margins, Member, Strength
from cftjax.sections.tube import Tube
from cftjax.solvers import Check, bracketed_root
from cftjax.solvers.batches import choose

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


REFERENCES = (
    "AISC 360-22, Specification for Structural Steel Buildings, Chapters I, E and H.",
    "EN 1994-1-1:2004, 6.7.3, and the AIJ Recommendations for Design and Construction of "
    "Concrete Filled Steel Tubular Structures, from secondary sources.",
)


class _Loading(NamedTuple):
    """What acts on the member."""

    N: Array  # acts with M_nN and M_dN
    M_from_N: Array  # whether those moments come from N itself
    e: Array  # the size of the larger end eccentricity


def _factors(design: Array) -> SafetyFactors:
    return choose(design, LRFD, NOMINAL)


def _own_strength(code: Choice, m: Member, loading: _Loading, design: Array) -> Strength:
    """In compression alone, and in bending alone."""
    bent = (loading.e > 0) | (loading.N > 0)
    rules = {
        "aij": lambda: aij.strength(m, design, bent),
        "aisc": lambda: aisc.strength(m, _factors(design)),
        "ec4": lambda: eurocode.strength(m, design),
    }
    return code.compute(lambda word: rules[word]())


def _strengths(
    code: Choice, m: Member, loading: _Loading, design: Array
) -> tuple[Strength, Array, Array]:
    """With the end moment that may act with N, and the load that may act at the eccentricity e."""
    N, e = loading.N, loading.e
    own = _own_strength(code, m, loading, design)

    @jax.jit
    def end_moment(N: Array, e: Array, amplified: Array, from_N: Array) -> Array:
        rules = {
            "aij": lambda: aij.end_moment(m, design, N),
            "aisc": lambda: aisc.end_moment(m, own, _factors(design), N),
            "ec4": lambda: eurocode.end_moment(
                m, own, design, N, e=e, amplified=amplified, from_N=from_N
            ),
        }
        return code.compute(lambda word: rules[word]())

    def eccentric(amplified: Array) -> Array:
        def reserve(share: Array) -> Array:
            P = share * own.P
            # The moment of an eccentric load comes from that load, whatever M_from_N says.
            allowed = end_moment(P, e, amplified, from_N=jnp.array(True))
            spare = (allowed - P * e) / (own.M + own.P * e)
            return jnp.where(spare < 1 - share, spare, 1 - share)

        return own.P * bracketed_root(reserve, 0.0, 1.0).value

    limit = eurocode.first_order_limit(m)
    first_order, second_order = for_each(eccentric, jnp.array([False, True]))
    P_e = jnp.where(code == "ec4", maximum(minimum(first_order, limit), second_order), second_order)
    unconfined = jnp.asarray(m.tube.D)  # an eccentricity that leaves no confinement
    M_N = end_moment(minimum(N, own.P), unconfined, N > limit, from_N=loading.M_from_N)
    return own, jnp.where(N <= own.P, maximum(M_N, 0), jnp.nan), jnp.where(e == 0, own.P, P_e)


def _tension_and_shear(code: Choice, m: Member, design: Array, shear_span: Array | None) -> Any:
    """No source was found for AIJ's shear."""
    factors = _factors(design)
    rules = {
        "aij": lambda: (aij.tensile_strength(m), jnp.nan),
        "aisc": lambda: (
            aisc.tensile_strength(m, factors),
            aisc.shear_strength(m, factors, shear_span),
        ),
        "ec4": lambda: (eurocode.tensile_resistance(m, design), eurocode.shear_resistance(m)),
    }
    return code.compute(lambda word: rules[word]())


def _allowable_strengths(code: Choice, m: Member, nominal: dict[str, Any]) -> dict[str, Any]:
    """AISC's. The other codes have none."""
    P_a = code.compute(
        lambda word: aisc.compressive_strength(m, ASD)[1] if word == "aisc" else jnp.nan
    )
    factor = jnp.where(code == "aisc", ASD.other, jnp.nan)
    return {"P_a": P_a} | {f"{name}_a": factor * nominal[f"{name}_n"] for name in "MTV"}


@declare(
    inputs=[
        *SECTION,
        *ECCENTRICITIES,
        Input(
            "N",
            "N",
            "axial force that acts with M_nN and M_dN",
            at_least=0,
            default=0,
            **spellings.AXIAL_FORCE,
        ),
        *LENGTHS,
        *DETAILS,
    ],
    outputs=[
        Output("P_n", "N", "nominal strength in compression"),
        Output("M_n", "N·mm", "nominal strength in bending"),
        Output("P_no", "N", "nominal compressive strength of the section, without member buckling"),
        Output("P_ne", "N", "nominal strength of the member under the eccentric load"),
        Output(
            "M_nN",
            "N·mm",
            "nominal first-order end moment that may act with the axial force N",
            optional=True,
        ),
        Output("P_d", "N", "design strength in compression"),
        Output("M_d", "N·mm", "design strength in bending"),
        Output("P_do", "N", "design compressive strength of the section, without member buckling"),
        Output("P_de", "N", "design strength of the member under the eccentric load"),
        Output(
            "M_dN",
            "N·mm",
            "design first-order end moment that may act with the axial force N",
            optional=True,
        ),
        Output(
            "slenderness", "", "the code's relative slenderness of the member", symbol=r"\lambda"
        ),
        Output("axial_class", "", "class of the tube's walls in compression", labels=CLASSES),
        Output("bending_class", "", "class of the tube's walls in bending", labels=CLASSES),
        Output(
            "length_class",
            "",
            "AIJ's class of the member's length",
            labels=aij.LENGTHS,
            optional=True,
        ),
        *RANGE_FLAGS,
        *WEIGHT,
        Output("T_n", "N", "nominal strength in tension"),
        Output("T_d", "N", "design strength in tension"),
        Output("V_n", "N", "nominal strength in shear along D; not by AIJ", optional=True),
        Output("V_d", "N", "design strength in shear along D; not by AIJ", optional=True),
        Output("P_a", "N", "AISC's allowable strength in compression", optional=True),
        Output("M_a", "N·mm", "AISC's allowable strength in bending", optional=True),
        Output("T_a", "N", "AISC's allowable strength in tension", optional=True),
        Output("V_a", "N", "AISC's allowable strength in shear along D", optional=True),
        *RANGE_MARGINS,
    ],
    references=REFERENCES,
    chunk_size=1000,
)
def cft_code_strength(**given: Any) -> Result:
    """Filled tube: its axial, bending and shear strengths by AIJ, AISC 360-22 or EC4.

    Nominal values have no safety factors. For the interaction curve, sweep N and plot M_nN.
    """
    code = given["code"]
    larger, smaller = larger_first(given["e_top"], given["e_bot"], by=jnp.abs)
    end_ratio = jnp.where(larger == 0, 1.0, smaller / jnp.where(larger == 0, 1.0, larger))
    m, checks = member_of(given, end_ratio)
    M_from_N = moment_is_from_N(given)
    loading = _Loading(N=given["N"], M_from_N=M_from_N, e=jnp.abs(larger))
    both, M_N, P_e = for_each(
        lambda design: _strengths(code, m, loading, design), jnp.array([False, True])
    )
    # In AIJ's long columns, a weaker core can leave more to the tube. That gain is not taken.
    M_N, P_e = (jnp.where(x > x[0], x[0], x) for x in (M_N, P_e))
    values: dict[str, Any] = {}
    for index, kind in enumerate("nd"):
        each = {"P_{}": both.P, "M_{}": both.M, "P_{}o": both.P_section, "P_{}e": P_e, "M_{}N": M_N}
        values |= {name.format(kind): value[index] for name, value in each.items()}
        T, V = _tension_and_shear(code, m, jnp.array(kind == "d"), given["shear_span"])
        values |= {f"T_{kind}": T, f"V_{kind}": V}
    values |= _allowable_strengths(code, m, values)
    values |= {
        name: getattr(both, name)[0] for name in ("slenderness", "axial_class", "bending_class")
    }
    length = maximum(aij.length_class(m), aij.length_class(m.turned()))
    values["length_class"] = jnp.where(code == "aij", length, jnp.nan)
    margins = jax.tree.map(lambda x: x[0], both.margins)
    return values | ranges_and_weight(m, margins), checks


_LOADS = (
    Input(
        "N",
        "N",
        "axial force; negative in tension",
        default=0,
        example=1e6,
        **spellings.AXIAL_FORCE,
    ),
    Input("Mx", "N·mm", "larger end moment in the plane of D", default=0, example=1e8),
    Input("My", "N·mm", "larger end moment in the plane of B", default=0),
    Input("Vy", "N", "shear force along D, which goes with Mx", default=0),
    Input("Vx", "N", "shear force along B, which goes with My", default=0),
    *(
        Input(
            f"end_ratio_{axis}",
            "",
            f"smaller over larger end moment M{axis}; negative in double curvature",
            at_least=-1,
            at_most=1,
            default=1,
        )
        for axis in "xy"
    ),
    Input(
        "moments",
        "",
        "second_order if Mx and My already hold the member's deflection, and EC4's bow",
        choices=("first_order", "second_order"),
        default="first_order",
    ),
    Input(
        "strength",
        "",
        "which strengths the loads are set against; allowable is AISC's ASD",
        choices=("design", "nominal", "allowable"),
        default="design",
    ),
)


def _loads(given: dict[str, Any]) -> Loads:
    return Loads(
        N=given["N"],
        **{name: jnp.abs(given[name]) for name in ("Mx", "My", "Vx", "Vy")},
        end_ratio_y=given["end_ratio_y"],
        is_first_order=given["moments"] == "first_order",
        M_from_N=moment_is_from_N(given),
    )


@declare(
    inputs=[*SECTION, *_LOADS, *LENGTHS, *DETAILS],
    outputs=[
        Output("ratio", "", "largest ratio of load to strength; the member passes up to 1"),
        Output("axial_ratio", "", "N over the strength in compression or in tension"),
        Output("interaction_ratio", "", "the code's ratio for the moments together with N"),
        Output("shear_ratio", "", "shear force over shear strength, in the worse direction"),
        *RANGE_FLAGS,
        *WEIGHT,
        *RANGE_MARGINS,
    ],
    references=REFERENCES,
    chunk_size=1000,
)
def cft_code_check(**given: Any) -> Result:
    """Filled tube: a code's check for axial force, shear and bending about both axes.

    AISC's interaction is Eq. H1-1. A case for which cftjax has no rule of AIJ is refused.
    """
    code, strength, loads = given["code"], given["strength"], _loads(given)
    m, checks = member_of(given, given["end_ratio_x"])
    design, factors = (
        strength == "design",
        strength.pick(design=LRFD, nominal=NOMINAL, allowable=ASD),
    )
    is_bent = (loads.Mx > 0) | (loads.My > 0)
    rules = {
        "aij": lambda: (aij.ratios(m, design, loads), aij.margins(m, is_bent)),
        "aisc": lambda: (
            aisc.ratios(m, factors, loads, given["shear_span"]),
            aisc.strength(m, factors).margins,
        ),
        "ec4": lambda: (eurocode.ratios(m, design, loads), eurocode.margins(m)),
    }
    ratios, margins = code.compute(lambda word: rules[word]())
    values = {f"{name}_ratio": ratio for name, ratio in ratios._asdict().items()}
    values["ratio"] = maximum(ratios.axial, maximum(ratios.interaction, ratios.shear))
    return values | ranges_and_weight(m, margins), [
        *checks,
        Check(
            (strength != "allowable") | (code == "aisc"), "only AISC has allowable strengths here"
        ),
        *(dataclasses.replace(x, holds=x.holds | (code != "aij")) for x in aij.covers(m, loads)),
    ]
