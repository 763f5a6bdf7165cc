"""A cantilever taken through a protocol of drifts: its loops."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.members.cantilever import Cantilever
from cftjax.members.protocol import DriftProtocol
from cftjax.solvers.batches import choose
from cftjax.solvers.linear import Vector

_ROUNDING = 1e-9


def entry_of(rows: Sequence[np.ndarray], row: Array, place: Array) -> Array:
    """``rows[row][place]``, or a row's last entry for a place beyond it."""
    sizes = np.array([len(each) for each in rows])
    start, size = (
        jnp.asarray(x, float)[row.astype(jnp.int32)] for x in (np.cumsum(sizes) - sizes, sizes)
    )
    return jnp.asarray(np.concatenate(rows), float)[
        (start + jnp.minimum(place, size - 1)).astype(jnp.int32)
    ]


class LoopPoint(NamedTuple):
    """The state after a step, scaled as its ``Cantilever`` is. After a collapse, the last."""

    drift: Array
    force: Array
    work: Array  # of the lateral force so far
    shortening: Array
    furthest: Array  # 1 if no earlier drift in this direction was as large, and else 0
    turns: Array  # 1 if the protocol turns back or ends here, and else 0
    stands: Array  # 1 until the member collapses or the search fails, and then 0


class _Progress(NamedTuple):
    """All that one step hands to the next."""

    fibres: list[Any]
    unknowns: Vector
    rate: Vector  # of the unknowns by the drift, at the end of the last step
    first_rate: Vector  # that under the axial force alone, which suits a reversal
    leg: Array  # -1 while the axial force is applied
    taken: Array  # steps of that leg
    reach: tuple[Array, Array]  # the largest drifts, in the two directions
    travel: Vector  # of each station's curvature
    crushed: Array
    first_stiffness: Array
    point: LoopPoint


class Cycled(NamedTuple):
    """A whole test. ``points`` has an axis of steps, whose first is under the axial force alone."""

    points: LoopPoint
    last: LoopPoint
    fibres: list[Any]
    travel: Vector
    crushed: Array
    first_stiffness: Array  # against the drift, under the axial force alone


def cycled(
    member: Cantilever, protocols: Sequence[DriftProtocol], chosen: Array, scale: Real
) -> Cycled:
    """Take it through one of several protocols, whose drifts are multiplied by ``scale``."""
    legs = entry_of([np.array([len(x.steps)]) for x in protocols], chosen, 0 * chosen)

    def advance(last: _Progress, _: None) -> tuple[_Progress, LoopPoint]:
        leg, is_first = jnp.maximum(last.leg, 0), last.leg < 0
        start, end = (entry_of([x.targets for x in protocols], chosen, leg + i) for i in (0, 1))
        steps = entry_of([x.steps for x in protocols], chosen, leg)
        taken = jnp.where(is_first, 0, last.taken + 1)
        goal = start + (end - start) * (taken / steps) * jnp.where(leg == 0, taken / steps, 1.0)
        rounding = _ROUNDING * jnp.abs(end - start)
        goal = scale * jnp.where(jnp.abs(goal) < rounding, 0.0, goal)
        wanted = (last.point.stands > 0) & (last.leg < legs)
        rate = choose(last.taken == 0, last.first_rate, last.rate)
        found = member.balance(last.fibres, last.unknowns, rate, goal, wanted)
        fibres, forces = member.sections(last.fibres, found.unknowns, commit=True)

        before, force = last.point, member.lateral_force(member.gradient(forces, found.unknowns))
        turns, nearly = taken == steps, goal * (1 - _ROUNDING)
        point = LoopPoint(
            drift=goal,
            force=force,
            work=before.work + (force + before.force) * (goal - before.drift) / 2,
            shortening=member.shortening(found.unknowns),
            furthest=1.0 * ((nearly > last.reach[0]) | (nearly < last.reach[1])),
            turns=1.0 * turns,
            stands=before.stands,
        )
        halted = before._replace(furthest=0 * goal, stands=jnp.where(wanted, 0.0, before.stands))
        point = choose(found.balanced, point, halted)
        bends = zip(
            last.travel, found.unknowns[member.count :], last.unknowns[member.count :], strict=False
        )
        after = _Progress(
            fibres=fibres,
            unknowns=found.unknowns,
            rate=found.rate,
            first_rate=choose(is_first, found.rate, last.first_rate),
            leg=last.leg + (turns | is_first),
            taken=jnp.where(turns, 0, taken),
            reach=(jnp.maximum(last.reach[0], goal), jnp.minimum(last.reach[1], goal)),
            travel=tuple(x + jnp.abs(new - old) for x, new, old in bends),
            crushed=last.crushed | found.crushed,
            first_stiffness=jnp.where(is_first, found.stiffness, last.first_stiffness),
            point=point,
        )
        return after, point

    unknowns, fibres = member.at_rest()
    zero = unknowns[0]
    first = _Progress(
        fibres=fibres,
        unknowns=unknowns,
        rate=unknowns,
        first_rate=unknowns,
        leg=zero - 1,
        taken=zero,
        reach=(zero, zero),
        travel=unknowns[: member.count],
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
    """The state after a number of steps that need not be whole, along straight lines."""
    fixed = jax.lax.stop_gradient(steps)
    later = jnp.clip(jnp.ceil(fixed - 1e-9), 1, len(points.force) - 1)
    before, after = (
        jax.tree.map(lambda x, i=i: x[i.astype(jnp.int32)], points) for i in (later - 1, later)
    )
    between = jax.tree.map(lambda a, b: b + (a - b) * (later - steps), before, after)
    return between._replace(
        furthest=after.furthest, stands=jnp.where(fixed > 0, after.stands, before.stands)
    )
