"""A cantilever taken through a protocol of drifts, step by step: its hysteresis loops.

A protocol is a series of *legs*, each from one reversal of the drift to the next. The first step
applies the axial force alone. All values are in the scaled units of ``cftjax.members.cantilever``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Real, choose
from cftjax.members.cantilever import Cantilever, FibreStates
from cftjax.members.protocol import DriftProtocol
from cftjax.solvers.linear import Vector

_ROUNDING = 1e-9


def entry_of(rows: Sequence[np.ndarray], row: Array, place: Array) -> Array:
    """``rows[row][place]`` for traced indices. A place beyond a row gives its last entry."""
    sizes = np.array([len(each) for each in rows])
    starts = np.cumsum(sizes) - sizes
    start = jnp.asarray(starts, float)[row.astype(jnp.int32)]
    size = jnp.asarray(sizes, float)[row.astype(jnp.int32)]
    index = start + jnp.minimum(place, size - 1)
    return jnp.asarray(np.concatenate(rows), float)[index.astype(jnp.int32)]


class LoopPoint(NamedTuple):
    """The state after one step. After a collapse, it repeats the last state that stood."""

    drift: Array
    force: Array  # the lateral force
    work: Array  # of the lateral force so far
    shortening: Array
    furthest: Array  # 1 if no earlier drift in this direction was as large, and else 0
    turns: Array  # 1 if the protocol turns back or ends here, and else 0
    stands: Array  # 1 until the member collapses or the search fails, and then 0


class Cycled(NamedTuple):
    """The record of a whole test.

    Attributes:
        points: Every step's point, along a first axis. The first is under the axial force alone.
        last: The last of those points.
        fibres: The fibres' states at the end.
        travel: For each station, the sum of the sizes of all the changes of its curvature.
        crushed: Whether the member collapsed under its axial force.
        first_stiffness: The lateral stiffness under the axial force alone; negative if it buckles.
    """

    points: LoopPoint
    last: LoopPoint
    fibres: FibreStates
    travel: Vector
    crushed: Array
    first_stiffness: Array


class _CyclingState(NamedTuple):
    """All that one step hands to the next."""

    fibres: FibreStates
    unknowns: Vector
    rate: Vector  # d(unknowns)/d(drift), at the end of the last step
    first_rate: Vector  # the rate under the axial force alone, which predicts an unloading well
    leg: Array  # its index; -1 while the axial force is applied
    steps_taken: Array  # in that leg
    highest_drift: Array
    lowest_drift: Array
    travel: Vector
    crushed: Array
    first_stiffness: Array
    point: LoopPoint


def _drift_in_leg(
    protocols: Sequence[DriftProtocol], chosen: Array, leg: Array, share: Array
) -> Array:
    """The drift after a share of a leg's steps. They are equal, but in the first leg they grow."""
    targets = [protocol.targets for protocol in protocols]
    start = entry_of(targets, chosen, leg)
    end = entry_of(targets, chosen, leg + 1)
    drift = start + (end - start) * share * jnp.where(leg == 0, share, 1.0)
    return jnp.where(jnp.abs(drift) < _ROUNDING * jnp.abs(end - start), 0.0, drift)


def cycled(
    member: Cantilever, protocols: Sequence[DriftProtocol], chosen: Array, scale: Real
) -> Cycled:
    """Take a member through ``protocols[chosen]``, with every drift multiplied by ``scale``.

    Every case makes as many steps as the longest protocol has, and idles after its own has ended.
    """
    legs = entry_of([np.array([len(x.steps)]) for x in protocols], chosen, 0 * chosen)

    def advance(last: _CyclingState, _: None) -> tuple[_CyclingState, LoopPoint]:
        is_first = last.leg < 0
        leg = jnp.maximum(last.leg, 0)
        steps = entry_of([protocol.steps for protocol in protocols], chosen, leg)
        steps_taken = jnp.where(is_first, 0, last.steps_taken + 1)
        turns = steps_taken == steps
        drift = scale * _drift_in_leg(protocols, chosen, leg, steps_taken / steps)

        before = last.point
        wanted = (before.stands > 0) & (last.leg < legs)
        rate = choose(last.steps_taken == 0, last.first_rate, last.rate)
        step = member.step_to(drift, last.fibres, last.unknowns, rate, wanted)
        fibres, forces = member.section_forces(last.fibres, step.unknowns, commit=True)
        force = member.lateral_force(forces, step.unknowns)

        nearly = drift * (1 - _ROUNDING)
        point = LoopPoint(
            drift=drift,
            force=force,
            work=before.work + (force + before.force) * (drift - before.drift) / 2,
            shortening=member.shortening(step.unknowns),
            furthest=1.0 * ((nearly > last.highest_drift) | (nearly < last.lowest_drift)),
            turns=1.0 * turns,
            stands=before.stands,
        )
        halted = before._replace(furthest=0 * drift, stands=jnp.where(wanted, 0.0, before.stands))
        point = choose(step.balanced, point, halted)

        curvatures = (member.curvatures(step.unknowns), member.curvatures(last.unknowns))
        travel = tuple(
            so_far + jnp.abs(new - old)
            for so_far, new, old in zip(last.travel, *curvatures, strict=True)
        )
        after = _CyclingState(
            fibres=fibres,
            unknowns=step.unknowns,
            rate=step.rate,
            first_rate=choose(is_first, step.rate, last.first_rate),
            leg=last.leg + (turns | is_first),
            steps_taken=jnp.where(turns, 0, steps_taken),
            highest_drift=jnp.maximum(last.highest_drift, drift),
            lowest_drift=jnp.minimum(last.lowest_drift, drift),
            travel=travel,
            crushed=last.crushed | step.crushed,
            first_stiffness=jnp.where(is_first, step.stiffness, last.first_stiffness),
            point=point,
        )
        return after, point

    zeros, fibres = member.at_rest()
    zero = zeros[0]
    first = _CyclingState(
        fibres=fibres,
        unknowns=zeros,
        rate=zeros,
        first_rate=zeros,
        leg=zero - 1,
        steps_taken=zero,
        highest_drift=zero,
        lowest_drift=zero,
        travel=member.curvatures(zeros),
        crushed=zero != 0,
        first_stiffness=zero,
        point=LoopPoint(*(zero,) * 6, stands=zero + 1),
    )
    last, points = jax.lax.scan(advance, first, length=1 + max(x.count for x in protocols))
    return Cycled(
        points=points,
        last=last.point,
        fibres=last.fibres,
        travel=last.travel,
        crushed=last.crushed,
        first_stiffness=last.first_stiffness,
    )


def point_after(points: LoopPoint, steps: Array) -> LoopPoint:
    """The state after a number of steps that need not be whole, by linear interpolation."""
    fixed_steps = jax.lax.stop_gradient(steps)
    next_step = jnp.clip(jnp.ceil(fixed_steps - _ROUNDING), 1, len(points.force) - 1)
    before = jax.tree.map(lambda x: x[(next_step - 1).astype(jnp.int32)], points)
    after = jax.tree.map(lambda x: x[next_step.astype(jnp.int32)], points)
    between = jax.tree.map(lambda a, b: b + (a - b) * (next_step - steps), before, after)
    return between._replace(
        furthest=after.furthest, stands=jnp.where(fixed_steps > 0, after.stands, before.stands)
    )
