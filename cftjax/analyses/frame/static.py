"""Sizing a frame, and pushing it over, as analyses."""

from typing import Any

import jax.numpy as jnp

from cftjax._numerics.extremes import largest
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.frame import outputs as reported
from cftjax.analyses.frame.inputs import FLOOR, Description
from cftjax.analyses.frame.instants import FrameKind, Records, between_instants, instant
from cftjax.analyses.joint_inputs import all_hold, equilibrium_found
from cftjax.frames import loading, sizing
from cftjax.solvers import Check


def design(frame: Description, _: Records) -> FrameKind:
    """``frame_design``, for this frame."""

    def frame_design(**given: Any) -> Result:
        """Members, diaphragms and periods of a CFT frame designed to Japan's seismic law."""
        standing, brief, diaphragms, checks = frame.sized(given)
        (_, tubes, beams, _, m), weights = standing.gauges.frame, brief.geometry.weights
        asked, through = sizing.demands(brief, tubes, beams), given["diaphragm"] == "through"
        lists = tubes._asdict() | {f"beam_{k}": x for k, x in beams._asdict().items()}
        lists |= {"hs": jnp.where(through, jnp.nan, diaphragms), "Q": brief.shears}
        lists |= {"dh": jnp.where(through, diaphragms, jnp.nan), "Mp": m.fy * beams.plastic_modulus}
        periods = [*standing.periods, jnp.nan, jnp.nan]
        return {
            **{f"T{i + 1}": T for i, T in enumerate(periods)},
            "weight": weights.sum(),
            "design_drift": largest(asked.drift) * brief.drift_limit,
            "stress_ratio": largest(jnp.append(asked.beams, asked.columns)),
            "column_ratio": brief.strength_ratio / largest(asked.hinging),
            "meets_rules": jnp.array(asked).max() <= 1 + 1e-6,
            **{f"{k}_{i + 1}": x[i] for k, x in lists.items() for i in range(frame.storeys)},
        }, checks

    sizes = {
        "D": "column width in storey",
        "t": "wall thickness of the columns in storey",
        "beam_d": "beam depth at floor",
        "beam_b": "flange width at floor",
        "beam_tw": "web thickness at floor",
        "beam_tf": "flange thickness at floor",
    }
    outputs = [
        reported.PERIOD,
        Output("T2", "s", "second natural period of sway", optional=True),
        Output("T3", "s", "third natural period of sway", optional=True),
        Output("weight", "N", "weight of all the floors"),
        Output(
            "design_drift", "", "largest storey drift under the design shears, with rigid joints"
        ),
        Output("stress_ratio", "", "largest ratio of a member's force to its allowable force"),
        Output("column_ratio", "", "least ratio of the columns' strength to the beams' at a joint"),
        Output(
            "meets_rules",
            "",
            "the drift, the stresses and the columns' strength meet the design rules",
            flag=True,
        ),
        *reported.by_storey(
            frame.storeys,
            Output("Q", "N", "design shear of storey"),
            *(Output(name, "mm", meaning) for name, meaning in sizes.items()),
            Output("Mp", "N·mm", "beam's plastic moment at floor"),
            Output("hs", "mm", "outer diaphragm's width at floor", optional=True),
            Output("dh", "mm", "through diaphragm's hole at floor", optional=True),
        ),
    ]
    return FrameKind(function=frame_design, inputs=(), outputs=outputs)


def pushover(frame: Description, _: Records) -> FrameKind:
    """``frame_pushover``, for this frame."""

    def frame_pushover(**given: Any) -> Result:
        """Storey shears, drifts and damage of a CFT frame, pushed by forces of the Ai shape."""
        standing, brief, _, checks = frame.sized(given)
        target, sound, steps = given["target_drift"], all_hold(checks), loading.PUSH_STEPS
        course, run = loading.pushover(standing, brief.shears, target, sound)
        run, instants = course.traced(
            run, steps, lambda x: x, lambda x: instant(standing.gauges, x)
        )
        place = given["roof_drift"] / target * steps
        reached = jnp.where(sound, target * jnp.floor(run.steps) / steps, jnp.nan)
        return between_instants(instants, place) | {
            "T1": standing.periods[0],
            "drift_end": reached,
        }, [
            *checks,
            Check(place <= steps + 1e-9, "roof_drift must be at most target_drift"),
            equilibrium_found(
                place <= jnp.floor(run.steps) + 1e-9, "beyond the roof drift drift_end"
            ),
        ]

    inputs = [
        FLOOR,
        Input(
            "target_drift",
            "",
            "roof drift at which the push is to end",
            above=0,
            at_most=0.2,
            default=0.02,
        ),
        Input(
            "roof_drift",
            "",
            "sway of the roof / height of the frame",
            at_least=0,
            default_from="target_drift",
            curve=True,
            example={"start": 0, "stop": 0.02, "num": 51},
        ),
    ]
    outputs = [
        *(x for x in reported.DEFORMATIONS if x.name != "roof_drift"),
        *reported.ABSORBED,
        reported.PERIOD,
        Output("drift_end", "", "roof drift at which the push ended", optional=True, kept=True),
        reported.IN_RANGE,
        *reported.storey_responses(frame.storeys),
    ]
    return FrameKind(function=frame_pushover, inputs=inputs, outputs=outputs)
