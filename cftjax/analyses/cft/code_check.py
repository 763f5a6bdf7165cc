"""A filled tube checked for its loads by AIJ, AISC 360-22 or Eurocode 4, as an analysis."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from cftjax._numerics.extremes import maximum
from cftjax.analyses import spellings
from cftjax.analyses.catalogue import declare
from cftjax.analyses.cft import code_inputs
from cftjax.analyses.cft.code_strength import REFERENCES
from cftjax.analyses.cft.tube_inputs import WEIGHT
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.codes.aisc_composite import ASD, LRFD, NOMINAL
from cftjax.codes.cft import aij, aisc, eurocode
from cftjax.codes.cft.common import Loads
from cftjax.solvers import Check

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
        M_from_N=code_inputs.moment_is_from_N(given),
    )


@declare(
    inputs=[*code_inputs.SECTION, *_LOADS, *code_inputs.LENGTHS, *code_inputs.DETAILS],
    outputs=[
        Output("ratio", "", "largest ratio of load to strength; the member passes up to 1"),
        Output("axial_ratio", "", "N over the strength in compression or in tension"),
        Output("interaction_ratio", "", "the code's ratio for the moments together with N"),
        Output("shear_ratio", "", "shear force over shear strength, in the worse direction"),
        *code_inputs.RANGE_FLAGS,
        *WEIGHT,
        *code_inputs.RANGE_MARGINS,
    ],
    references=REFERENCES,
    chunk_size=1000,
)
def cft_code_check(**given: Any) -> Result:
    """Filled tube: a code's check for axial force, shear and bending about both axes.

    AISC's interaction is Eq. H1-1. A case for which cftjax has no rule of AIJ is refused.
    """
    code, strength, loads = given["code"], given["strength"], _loads(given)
    m, checks = code_inputs.member_of(given, given["end_ratio_x"])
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
    return values | code_inputs.ranges_and_weight(m, margins), [
        *checks,
        Check(
            (strength != "allowable") | (code == "aisc"), "only AISC has allowable strengths here"
        ),
        *(dataclasses.replace(x, holds=x.holds | (code != "aij")) for x in aij.covers(m, loads)),
    ]
