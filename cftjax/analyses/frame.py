"""The four analyses of a plane frame."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest, minimum
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.frame_inputs import FLOOR, Description
from cftjax.analyses.joint import all_hold, equilibrium_found
from cftjax.errors import InputError
from cftjax.frames import loading, sizing
from cftjax.frames.loading import Course, Progress, between
from cftjax.frames.responses import Gauges
from cftjax.members.joint import ULTIMATE_OPENING
from cftjax.motions.artificial import artificial_record
from cftjax.motions.oscillator import pseudo_acceleration
from cftjax.motions.record import Record
from cftjax.motions.spectra import USUAL_DAMPING
from cftjax.solvers import Check, Status

DEFORMATIONS = (
    Output("base_shear", "N", "shear of the first storey"),
    Output("roof_drift", "", "sway of the roof / height of the frame"),
    Output("drift_max", "", "largest storey drift"),
    Output("storey_max", "", "number of the storey with the largest drift"),
    Output("beam_strain", "", "largest edge strain of a beam, 50 mm from its joint"),
    Output("joint_deformation", "", "largest opening of a local joint / column width, ΔD/D"),
    Output("panel_strain", "", "largest shear strain of any panel"),
    Output(
        "eta", "", "largest η: work done on a beam within a depth d of its joint / (Mp² d / 2EI)"
    ),
    Output(
        "joint_cumulative",
        "",
        "largest sum of a local joint's plastic opening in tension / D, ΣΔD/D",
    ),
    Output(
        "joint_plastic_travel", "", "largest sum of a local joint's plastic opening and closing / D"
    ),
    Output("joint_travel", "", "largest sum of all of a local joint's opening and closing / D"),
    Output("joint_work", "", "largest work done on a local joint / (P_y D)"),
)
ABSORBED = tuple(
    Output(f"energy_{name}", "N·mm", f"work done on the {kind}")
    for name, kind in (
        ("beams", "beams"),
        ("columns", "columns"),
        ("joints", "local joints"),
        ("panels", "panels"),
    )
)
BALANCE = (
    Output("energy_damping", "N·mm", "energy lost to damping"),
    Output("energy_kinetic", "N·mm", "kinetic energy, relative to the ground"),
    Output("energy_input", "N·mm", "work of the ground motion and of gravity"),
    Output("energy_error", "", "error in the balance of energy / input energy"),
)
IN_RANGE = Output("in_range", "", "no joint has opened past ΔD/D = 3 %", flag=True)
PERIOD = Output("T1", "s", "first natural period")


def by_storey(storeys: int, *kinds: Output) -> list[Output]:
    """Such as drift_1 to drift_6, from the lowest up."""
    return [
        dataclasses.replace(x, name=f"{x.name}_{i}", meaning=f"{x.meaning} {i}")
        for x in kinds
        for i in range(1, storeys + 1)
    ]


def storey_responses(storeys: int) -> list[Output]:
    """Each storey's drift and shear."""
    return by_storey(
        storeys, Output("drift", "", "drift of storey"), Output("shear", "N", "shear of storey")
    )


Records: TypeAlias = Mapping[str, Record] | None
"""By name. ``None`` stands for the artificial motion, which is made only when it is needed."""


class FrameKind(NamedTuple):
    """An analysis, but for the inputs that describe the frame."""

    function: Callable[..., Result]
    inputs: Sequence[Input]
    outputs: Sequence[Output]


def instant(gauges: Gauges, run: Progress) -> dict[str, Array]:
    """All that is reported of a run as it stands."""
    peak = {"opened": run.tally.peaks.joint_deformation.max(), "ground": run.state.x.factor}
    return gauges.summary(gauges.read(run.state), run.tally, run.state) | peak


def between_instants(instants: dict[str, Array], place: Array) -> dict[str, Any]:
    """Between two instants that were read."""
    values = jax.tree.map(lambda x: between(x, place), instants)
    storey = between(instants["storey_max"], jnp.round(place))
    return values | {"storey_max": storey, "in_range": values["opened"] <= ULTIMATE_OPENING}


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
        PERIOD,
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
        *by_storey(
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
        *(x for x in DEFORMATIONS if x.name != "roof_drift"),
        *ABSORBED,
        PERIOD,
        Output("drift_end", "", "roof drift at which the push ended", optional=True, kept=True),
        IN_RANGE,
        *storey_responses(frame.storeys),
    ]
    return FrameKind(function=frame_pushover, inputs=inputs, outputs=outputs)


def _check_some_can_end(records: Sequence[Record]) -> None:
    """Refuse, before the frame is compiled, records of which every case would fail for length."""
    points = min(len(record.acceleration) for record in records)
    if points - 1 > loading.MOST_STEPS:
        raise InputError(
            f"records: {points:,} points pass the limit of {loading.MOST_STEPS:,} steps in a run; "
            f"cut out the event by start and stop, or give the input duration"
        )


class _Shaking(NamedTuple):
    """One case's frame, about to meet its record."""

    standing: loading.Standing
    course: Course
    start: Progress
    motion: loading.Motion
    samples: Array  # to the end of the analysis
    peaks: dict[str, Array]
    checks: list[Check]

    @classmethod
    def of(cls, frame: Description, records: Records, given: Mapping[str, Any]) -> "_Shaking":
        each = [artificial_record()] if records is None else list(records.values())
        if given["duration"] is None:
            _check_some_can_end(each)
        standing, _, _, checks = frame.sized(given)
        table = np.zeros((len(each), max(len(x.acceleration) for x in each)))
        for row, record in zip(table, each, strict=True):
            row[: len(record.acceleration)] = record.acceleration
        index = given["record"].index.astype(jnp.int32)
        # Reading pgv warns of a doubtful baseline, which matters only if it sets the scale.
        velocities = [np.abs(x.velocity).max() if given["pgv"] is None else x.pgv for x in each]
        dt, length, pga = jnp.array([(x.dt, x.duration, x.pga) for x in each])[index]
        pgv = jnp.array(velocities)[index]
        scale = given["scale"]
        if given["Sa"] is not None:
            ground, T1 = jnp.asarray(table)[index], standing.periods[0]
            scale = given["Sa"] / pseudo_acceleration(ground, dt, length, T1, USUAL_DAMPING)
        elif scale is None:
            scale = given["pga"] / pga if given["pgv"] is None else given["pgv"] / pgv
        length = length if given["duration"] is None else minimum(length, given["duration"])
        counts = jax.lax.stop_gradient(jnp.ceil(jnp.array([dt / given["dt"], length / dt]) - 1e-6))
        motion = loading.Motion(
            table=jnp.asarray(table), row=index, dt=dt, scale=scale, steps=counts[0]
        )
        checks.append(
            Check(counts.prod() <= loading.MOST_STEPS, "dt is too small for so long a record")
        )
        checks.append(Check(jnp.isfinite(scale), "a record that is all zeros cannot be scaled"))
        limits = given["damping"], given["collapse_drift"]
        course, start = loading.earthquake(standing, motion, *limits, all_hold(checks))
        peaks = {"scale": scale, "pga": scale * pga, "pgv": scale * pgv}
        return cls(
            standing=standing,
            course=course,
            start=start,
            motion=motion,
            samples=counts[1],
            peaks=peaks,
            checks=checks,
        )

    def ending(self, run: Progress) -> dict[str, Array]:
        """When and how a run ended, and what it was of."""
        time = jnp.where(self.start.failed, jnp.nan, run.steps * self.motion.dt / self.motion.steps)
        ending = {"t_end": time, "collapsed": self.course.ended(run.tally)}
        return self.peaks | ending | {"T1": self.standing.periods[0]}


def _motion_inputs(records: Records) -> list[Input]:
    names = ("artificial",) if records is None else tuple(records)
    return [
        FLOOR,
        Input(
            "record", "", "ground motion", choices=names, default=None if names[1:] else names[0]
        ),
        Input("scale", "", "factor on the record's acceleration", at_least=0, default=1),
        Input(
            "pgv",
            "mm/s",
            "peak ground velocity",
            above=0,
            typical=(20.0, 5000.0),
            instead_of="scale",
            symbol=r"\mathrm{PGV}",
        ),
        Input(
            "pga",
            "mm/s²",
            "peak ground acceleration",
            above=0,
            typical=(100.0, 50_000.0),
            instead_of="scale",
            symbol=r"\mathrm{PGA}",
        ),
        Input(
            "Sa",
            "mm/s²",
            "pseudo-acceleration at the first period, with 5 % damping",
            above=0,
            typical=(100.0, 200_000.0),
            instead_of="scale",
            symbol=r"S_a(T_1)",
        ),
        Input(
            "damping", "", "damping ratio in the first two modes", at_least=0, below=1, default=0.02
        ),
        Input("dt", "s", "longest time step", at_least=1e-5, default=0.01, symbol=r"\Delta t"),
        Input("duration", "s", "time at which the record is cut off", above=0, optional=True),
        Input(
            "collapse_drift",
            "",
            "storey drift that counts as collapse",
            above=0,
            at_most=0.3,
            default=0.1,
        ),
    ]


_OF_MOTION = (
    PERIOD,
    Output("scale", "", "factor on the record's acceleration"),
    Output("pgv", "mm/s", "peak ground velocity", symbol=r"\mathrm{PGV}"),
    Output("pga", "mm/s²", "peak ground acceleration", symbol=r"\mathrm{PGA}"),
    Output(
        "t_end", "s", "time at which the run ended, collapsed or failed", optional=True, kept=True
    ),
)


def response(frame: Description, records: Records) -> FrameKind:
    """``frame_response``, for this frame."""
    drift_first = sorted(DEFORMATIONS, key=lambda x: x.name != "drift_max")
    measured = [*drift_first, *ABSORBED, *BALANCE]
    storeys = storey_responses(frame.storeys)

    def frame_response(**given: Any) -> Result:
        """Peak response, damage and energy of a CFT frame under an earthquake record.

        A frame that collapses is ok, with collapsed true and no peaks; t_end says when.
        """
        case = _Shaking.of(frame, records, given)
        run = case.course.advance(case.start, case.samples * case.motion.steps)
        ending, peaks = case.ending(run), run.tally.peaks
        values = case.standing.gauges.summary(peaks, run.tally, run.state)
        values = {name: jnp.where(ending["collapsed"], jnp.nan, x) for name, x in values.items()}
        in_range = ~ending["collapsed"] & (peaks.joint_deformation.max() <= ULTIMATE_OPENING)
        finished = equilibrium_found(~run.failed, "after the time t_end")
        return values | ending | {"in_range": in_range}, [*case.checks, finished]

    measured, storeys = (
        [dataclasses.replace(x, optional=True) for x in each] for each in (measured, storeys)
    )
    collapsed = Output(
        "collapsed", "", "a storey passed the drift that counts as collapse", flag=True
    )
    outputs = [*measured, *_OF_MOTION, collapsed, IN_RANGE, *storeys]
    return FrameKind(function=frame_response, inputs=_motion_inputs(records), outputs=outputs)


def history(frame: Description, records: Records) -> FrameKind:
    """``frame_history``, for this frame."""

    def frame_history(**given: Any) -> Result:
        """The state of a CFT frame at each time of an earthquake record.

        If it collapses, or the run fails, the rows up to then are ok.
        """
        case = _Shaking.of(frame, records, given)
        motion = case.motion
        run, instants = case.course.traced(
            case.start,
            motion.table.shape[1] - 1,
            lambda sample: jnp.minimum(sample, case.samples) * motion.steps,
            lambda run: instant(case.standing.gauges, run),
        )
        place, ending = given["time"] / motion.dt, case.ending(run)
        reached = place <= jnp.floor(run.steps / motion.steps) + 1e-6
        return between_instants(instants, place) | ending, [
            *case.checks,
            Check(place <= case.samples + 1e-6, "time is beyond the record's end, or duration"),
            Check(
                reached | ~ending["collapsed"], "the frame collapsed at t_end", Status.NO_SOLUTION
            ),
            equilibrium_found(reached, "after the time t_end"),
        ]

    times = {"start": 0, "stop": 20, "num": 1001}
    time = Input("time", "s", "time since the record began", at_least=0, curve=True, example=times)
    outputs = [
        *DEFORMATIONS,
        Output("ground", "mm/s²", "ground acceleration"),
        *ABSORBED,
        *BALANCE,
        *_OF_MOTION,
        IN_RANGE,
        *storey_responses(frame.storeys),
    ]
    return FrameKind(
        function=frame_history, inputs=[*_motion_inputs(records), time], outputs=outputs
    )
