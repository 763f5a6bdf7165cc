"""The strength of a filled tube by AIJ, AISC 360-22 or Eurocode 4, as an analysis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import larger_first, maximum, minimum
from cftjax._numerics.repeating import for_each
from cftjax.analyses import spellings
from cftjax.analyses.catalogue import declare
from cftjax.analyses.cft import code_inputs
from cftjax.analyses.cft.tube_inputs import ECCENTRICITIES, WEIGHT
from cftjax.analyses.choice import Choice
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.codes.aisc_composite import ASD, LRFD, NOMINAL, SafetyFactors
from cftjax.codes.cft import aij, aisc, eurocode
from cftjax.codes.cft.common import CLASSES, Member, Strength
from cftjax.solvers import bracketed_root
from cftjax.solvers.batches import choose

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
        *code_inputs.SECTION,
        *ECCENTRICITIES,
        Input(
            "N",
            "N",
            "axial force that acts with M_nN and M_dN",
            at_least=0,
            default=0,
            **spellings.AXIAL_FORCE,
        ),
        *code_inputs.LENGTHS,
        *code_inputs.DETAILS,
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
        *code_inputs.RANGE_FLAGS,
        *WEIGHT,
        Output("T_n", "N", "nominal strength in tension"),
        Output("T_d", "N", "design strength in tension"),
        Output("V_n", "N", "nominal strength in shear along D; not by AIJ", optional=True),
        Output("V_d", "N", "design strength in shear along D; not by AIJ", optional=True),
        Output("P_a", "N", "AISC's allowable strength in compression", optional=True),
        Output("M_a", "N·mm", "AISC's allowable strength in bending", optional=True),
        Output("T_a", "N", "AISC's allowable strength in tension", optional=True),
        Output("V_a", "N", "AISC's allowable strength in shear along D", optional=True),
        *code_inputs.RANGE_MARGINS,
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
    m, checks = code_inputs.member_of(given, end_ratio)
    M_from_N = code_inputs.moment_is_from_N(given)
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
    return values | code_inputs.ranges_and_weight(m, margins), checks
