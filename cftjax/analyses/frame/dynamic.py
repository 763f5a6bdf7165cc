"""Shaking a frame, as analyses."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import minimum
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.analyses.frame import outputs as reported
from cftjax.analyses.frame.inputs import FLOOR, Description
from cftjax.analyses.frame.instants import FrameKind, Records, between_instants, instant
from cftjax.analyses.joint_inputs import all_hold, equilibrium_found
from cftjax.errors import InputError
from cftjax.frames import loading
from cftjax.frames.stepping import Course, Progress
from cftjax.members.joint import ULTIMATE_OPENING
from cftjax.motions.artificial import artificial_record
from cftjax.motions.oscillator import pseudo_acceleration
from cftjax.motions.record import Record
from cftjax.motions.spectra import USUAL_DAMPING
from cftjax.solvers import Check, Status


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
    reported.PERIOD,
    Output("scale", "", "factor on the record's acceleration"),
    Output("pgv", "mm/s", "peak ground velocity", symbol=r"\mathrm{PGV}"),
    Output("pga", "mm/s²", "peak ground acceleration", symbol=r"\mathrm{PGA}"),
    Output(
        "t_end", "s", "time at which the run ended, collapsed or failed", optional=True, kept=True
    ),
)


def response(frame: Description, records: Records) -> FrameKind:
    """``frame_response``, for this frame."""
    drift_first = sorted(reported.DEFORMATIONS, key=lambda x: x.name != "drift_max")
    measured = [*drift_first, *reported.ABSORBED, *reported.BALANCE]
    by_storey = reported.storey_responses(frame.storeys)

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

    measured, by_storey = (
        [dataclasses.replace(x, optional=True) for x in each] for each in (measured, by_storey)
    )
    collapsed = Output(
        "collapsed", "", "a storey passed the drift that counts as collapse", flag=True
    )
    outputs = [*measured, *_OF_MOTION, collapsed, reported.IN_RANGE, *by_storey]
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
        *reported.DEFORMATIONS,
        Output("ground", "mm/s²", "ground acceleration"),
        *reported.ABSORBED,
        *reported.BALANCE,
        *_OF_MOTION,
        reported.IN_RANGE,
        *reported.storey_responses(frame.storeys),
    ]
    return FrameKind(
        function=frame_history, inputs=[*_motion_inputs(records), time], outputs=outputs
    )
