"""The strength and the check of a filled tube by a design code, as analyses.

To add a code, write its module in ``cftjax.codes.cft``, and enter its record in ``CODES``.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import larger_first, maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.analyses import spellings, typical
from cftjax.analyses.catalogue import declare
from cftjax.analyses.cft.tube_inputs import BUCKLING_LENGTHS, ECCENTRICITIES, TUBE, tube_of
from cftjax.analyses.choice import Choice
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.material_inputs import WEIGHT, concrete_modulus, steel_modulus, weight_of
from cftjax.analyses.ratios import with_tube_ratios
from cftjax.codes.cft import aij, aisc, eurocode
from cftjax.codes.cft.common import (
    CLASSES,
    LENGTH_CLASSES,
    AllowableStrengths,
    Bars,
    Compression,
    DesignCode,
    Loads,
    Member,
    Strength,
)
from cftjax.errors import listed
from cftjax.sections.tube import Tube
from cftjax.solvers import Check, bracketed_root

CODES = {"aij": aij.CODE, "aisc": aisc.CODE, "ec4": eurocode.CODE}

_REFERENCES = (
    "AISC 360-22, Specification for Structural Steel Buildings, Chapters I, E and H.",
    "EN 1994-1-1:2004, 6.7.3, and the AIJ Recommendations for Design and Construction of "
    "Concrete Filled Steel Tubular Structures, from secondary sources.",
)
_SECTION = (
    Input("code", "", "design code", choices=tuple(CODES), example=list(CODES)),
    *TUBE,
    steel_modulus("steel modulus; by default the code's", optional=True),
    concrete_modulus("concrete modulus; by default the code's", optional=True),
)
_DETAILS = (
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
_FORCE_WITH_MOMENT = Input(
    "N",
    "N",
    "axial force that acts with M_nN and M_dN",
    at_least=0,
    default=0,
    **spellings.AXIAL_FORCE,
)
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

# What each field of Margins says, where it is not negative.
_RANGE_RULES = {
    "fc": "fc is within the code's limits",
    "fy": "fy is within the code's limits",
    "wall": "the walls are thick enough for the code",
    "steel": "the share of steel, and D/B, are within the code's limits",
    "length": "the member is not too slender for the code",
}
_RANGE_FLAGS = (
    *(Output(f"{name}_in_range", "", rule, flag=True) for name, rule in _RANGE_RULES.items()),
    Output("in_range", "", "all five of the code's range rules hold", flag=True),
)
_RANGE_MARGINS = tuple(
    Output(f"{flag.name}_margin", "", f"by what share {flag.name} holds; negative if it fails")
    for flag in _RANGE_FLAGS
)


def _by_code(code: Choice, rule: Callable[[DesignCode], Any]) -> Any:
    """What ``rule`` gives for the code of this case."""
    return code.compute(lambda word: rule(CODES[word]))


def _bars_of(given: Mapping[str, Any], tube: Tube) -> tuple[Bars | None, list[Check]]:
    """The bars in the core, if there are any, and checks that they are possible."""
    area = given["bar_area"]
    cover = given["bar_cover"]
    fy = given["bar_fy"]
    if area is None:
        if cover is None and fy is None:
            return None, []
        return None, [Check(False, "bar_cover and bar_fy need a bar_area")]
    if cover is None or fy is None:
        return None, [Check(area == 0, "bar_area needs bar_cover and bar_fy")]

    bars = Bars(area=area, cover=jnp.where(area > 0, cover, 0.0), fy=fy)
    has_none = area == 0
    to_centre = minimum(tube.D, tube.B) / 2 - tube.t - cover
    fits = (to_centre > 0) & (bars.ring(tube).t < 2 * minimum(cover, to_centre))
    checks = [Check(has_none | fits, "the bars do not fit in the core at that bar_cover")]
    for word, rules in CODES.items():
        if not rules.counts_bars:
            message = f"cftjax has no rule of {rules.name} for bars"
            checks.append(Check(has_none | (given["code"] != word), message))
    return bars, checks


def _member_of(given: Mapping[str, Any], end_ratio: Real) -> tuple[Member, list[Check]]:
    """The member that the inputs describe, and checks that it is possible."""
    tube, tube_checks = tube_of(given)
    bars, bar_checks = _bars_of(given, tube)
    permanent_share = 1.0 if given["permanent_share"] is None else given["permanent_share"]
    member = Member(
        tube=tube,
        **{name: given[name] for name in ("fc", "fy", "Es", "Ec", "L", "L_out", "shear_span")},
        end_ratio=end_ratio,
        bars=bars,
        creep=0.0 if given["creep"] is None else given["creep"] * permanent_share,
    )
    return member, [*tube_checks, *bar_checks]


def _moment_is_from_N(given: Mapping[str, Any]) -> Array:
    return jnp.array(False) if given["M_from_N"] is None else given["M_from_N"] == "yes"


def _ranges_and_weight(code: Choice, m: Member, is_bent: Array) -> dict[str, Any]:
    """The values of the outputs ``_RANGE_FLAGS``, ``_RANGE_MARGINS`` and ``WEIGHT``."""
    margins = _by_code(code, lambda rules: rules.margins(m, is_bent))
    by_flag = {f"{name}_in_range": margin for name, margin in margins._asdict().items()}
    by_flag["in_range"] = margins.overall()
    areas = m.areas()
    return {
        **{flag: margin >= 0 for flag, margin in by_flag.items()},
        **{f"{flag}_margin": margin for flag, margin in by_flag.items()},
        **weight_of(areas.As + areas.Asr, areas.Ac),
    }


class _CodeStrengths(NamedTuple):
    """A member's nominal or design strengths, but for those in tension and in shear."""

    alone: Strength  # in compression alone, and in bending alone
    M_N: Array  # the end moment that may act with N; NaN if N exceeds the strength
    P_e: Array  # the load that may act at the eccentricity e


def _strengths(
    code: Choice, m: Member, design: Array, N: Array, e: Array, M_from_N: Array
) -> _CodeStrengths:
    alone = _by_code(code, lambda rules: rules.strength(m, design))
    limit = _by_code(code, lambda rules: rules.first_order_limit(m))

    @jax.jit
    def end_moment(load: Compression) -> Array:
        return _by_code(code, lambda rules: rules.end_moment(m, design, alone, load))

    def eccentric_strength(is_amplified: Array) -> Array:
        """The load P at which P e is the end moment that may act with P; at most ``alone.P``."""

        def residual(share: Array) -> Array:
            P = share * alone.P
            # The moment of an eccentric load comes from that load, whatever M_from_N says.
            allowed = end_moment(Compression(P, e, is_amplified, M_from_N=jnp.array(True)))
            spare = (allowed - P * e) / (alone.M + alone.P * e)
            return jnp.where(spare < 1 - share, spare, 1 - share)

        return alone.P * bracketed_root(residual, 0.0, 1.0).value

    # Where a code neglects second-order effects, the first-order strength holds up to its limit.
    first_order, second_order = for_each(eccentric_strength, jnp.array([False, True]))
    P_e = jnp.where(limit > 0, maximum(minimum(first_order, limit), second_order), second_order)

    # M_N never counts confinement, and an eccentricity of D leaves none.
    M_N = end_moment(Compression(minimum(N, alone.P), jnp.asarray(m.tube.D), N > limit, M_from_N))
    return _CodeStrengths(
        alone=alone,
        M_N=jnp.where(N <= alone.P, maximum(M_N, 0), jnp.nan),
        P_e=jnp.where(e == 0, alone.P, P_e),
    )


def _tension_and_shear(code: Choice, m: Member, design: Array) -> tuple[Array, Array]:
    T = _by_code(code, lambda rules: rules.tensile_strength(m, design))
    V = _by_code(code, lambda rules: rules.shear_strength(m, design))
    return T, V


def _allowable_strengths(
    code: Choice, m: Member, Mn: Array, Tn: Array, Vn: Array
) -> AllowableStrengths:
    """The allowable strengths, which are NaN by a code that has none."""

    def by(rules: DesignCode) -> AllowableStrengths:
        if rules.allowable_strengths is None:
            return AllowableStrengths()
        return rules.allowable_strengths(m, Mn, Tn, Vn)

    return _by_code(code, by)


@declare(
    inputs=with_tube_ratios(
        [*_SECTION, *ECCENTRICITIES, _FORCE_WITH_MOMENT, *BUCKLING_LENGTHS, *_DETAILS]
    ),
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
            labels=LENGTH_CLASSES,
            optional=True,
        ),
        *_RANGE_FLAGS,
        *WEIGHT,
        Output("T_n", "N", "nominal strength in tension"),
        Output("T_d", "N", "design strength in tension"),
        Output("V_n", "N", "nominal strength in shear along D; not by AIJ", optional=True),
        Output("V_d", "N", "design strength in shear along D; not by AIJ", optional=True),
        Output("P_a", "N", "AISC's allowable strength in compression", optional=True),
        Output("M_a", "N·mm", "AISC's allowable strength in bending", optional=True),
        Output("T_a", "N", "AISC's allowable strength in tension", optional=True),
        Output("V_a", "N", "AISC's allowable strength in shear along D", optional=True),
        *_RANGE_MARGINS,
    ],
    references=_REFERENCES,
    chunk_size=1000,
)
def cft_code_strength(**given: Any) -> Result:
    """Filled tube: its axial, bending and shear strengths by AIJ, AISC 360-22 or EC4.

    Nominal values have no safety factors. For the interaction curve, sweep N and plot M_nN.
    """
    code = given["code"]
    N = given["N"]
    larger, smaller = larger_first(given["e_top"], given["e_bot"], by=jnp.abs)
    e = jnp.abs(larger)
    end_ratio = jnp.where(larger == 0, 1.0, smaller / jnp.where(larger == 0, 1.0, larger))
    m, checks = _member_of(given, end_ratio)
    M_from_N = _moment_is_from_N(given)

    both = for_each(
        lambda design: _strengths(code, m, design, N, e, M_from_N), jnp.array([False, True])
    )
    nominal = jax.tree.map(lambda pair: pair[0], both)
    factored = jax.tree.map(lambda pair: pair[1], both)
    T_n, V_n = _tension_and_shear(code, m, design=jnp.array(False))
    T_d, V_d = _tension_and_shear(code, m, design=jnp.array(True))
    allowable = _allowable_strengths(code, m, nominal.alone.M, T_n, V_n)
    values = {
        "P_n": nominal.alone.P,
        "M_n": nominal.alone.M,
        "P_no": nominal.alone.P_section,
        "P_ne": nominal.P_e,
        "M_nN": nominal.M_N,
        "P_d": factored.alone.P,
        "M_d": factored.alone.M,
        "P_do": factored.alone.P_section,
        # In AIJ's long columns, a weaker core can leave more to the tube. That gain is not taken.
        "P_de": jnp.where(factored.P_e > nominal.P_e, nominal.P_e, factored.P_e),
        "M_dN": jnp.where(factored.M_N > nominal.M_N, nominal.M_N, factored.M_N),
        "slenderness": nominal.alone.slenderness,
        "axial_class": nominal.alone.axial_class,
        "bending_class": nominal.alone.bending_class,
        "length_class": _by_code(code, lambda rules: rules.length_class(m)),
        "T_n": T_n,
        "T_d": T_d,
        "V_n": V_n,
        "V_d": V_d,
        "P_a": allowable.P,
        "M_a": allowable.M,
        "T_a": allowable.T,
        "V_a": allowable.V,
    }
    return values | _ranges_and_weight(code, m, is_bent=(e > 0) | (N > 0)), checks


def _loads_of(given: Mapping[str, Any]) -> Loads:
    return Loads(
        N=given["N"],
        **{name: jnp.abs(given[name]) for name in ("Mx", "My", "Vx", "Vy")},
        end_ratio_y=given["end_ratio_y"],
        is_first_order=given["moments"] == "first_order",
        M_from_N=_moment_is_from_N(given),
        is_service=given["strength"] == "allowable",
    )


def _coverage(code: Choice, m: Member, loads: Loads) -> list[Check]:
    """Checks that this case's code has rules for its loads."""
    has_allowable = _by_code(code, lambda rules: rules.allowable_strengths is not None)
    names = listed([rules.name for rules in CODES.values() if rules.allowable_strengths])
    checks = [
        Check(~loads.is_service | has_allowable, f"only {names} has allowable strengths here")
    ]
    for word, rules in CODES.items():
        for check in rules.coverage(m, loads):
            checks.append(dataclasses.replace(check, holds=check.holds | (code != word)))
    return checks


@declare(
    inputs=with_tube_ratios([*_SECTION, *_LOADS, *BUCKLING_LENGTHS, *_DETAILS]),
    outputs=[
        Output("ratio", "", "largest ratio of load to strength; the member passes up to 1"),
        Output("axial_ratio", "", "N over the strength in compression or in tension"),
        Output("interaction_ratio", "", "the code's ratio for the moments together with N"),
        Output("shear_ratio", "", "shear force over shear strength, in the worse direction"),
        *_RANGE_FLAGS,
        *WEIGHT,
        *_RANGE_MARGINS,
    ],
    references=_REFERENCES,
    chunk_size=1000,
)
def cft_code_check(**given: Any) -> Result:
    """Filled tube: a code's check for axial force, shear and bending about both axes.

    AISC's interaction is Eq. H1-1. A case for which cftjax has no rule of AIJ is refused.
    """
    code = given["code"]
    design = given["strength"] == "design"
    loads = _loads_of(given)
    m, checks = _member_of(given, given["end_ratio_x"])
    ratios = _by_code(code, lambda rules: rules.ratios(m, design, loads))
    values = {
        "ratio": maximum(ratios.axial, maximum(ratios.interaction, ratios.shear)),
        "axial_ratio": ratios.axial,
        "interaction_ratio": ratios.interaction,
        "shear_ratio": ratios.shear,
        **_ranges_and_weight(code, m, is_bent=(loads.Mx > 0) | (loads.My > 0)),
    }
    return values, [*checks, *_coverage(code, m, loads)]
