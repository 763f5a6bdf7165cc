"""The moment-curvature curve of a section under a constant axial force."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.sections.bending_path import BendingPath, Condition, LoadedPlane
from cftjax.sections.equilibrium import FURTHER_STARTS, is_within_limits, settle
from cftjax.sections.scaled import ScaledSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.guarded import Guarded
from cftjax.solvers.implicit import as_float, rooted
from cftjax.solvers.linear import Vector
from cftjax.solvers.path import Followed, Waypoint

_MOST_STEPS = 120
_FOLDED, _DROPPED = 1, 2  # among the endings of a curve
_STARTING_CURVATURES = np.geomspace(0.03, 60, FURTHER_STARTS)
_NEGLIGIBLE_MOMENT = 100  # in tolerances
_JUST_CRACKED = 0.5  # the largest scaled curvature at which an uncracked plane is looked for


def _of_one_point(given: tuple[BendingPath, Array], point: Array) -> Array:
    path, k = given
    return path.equations(point, jnp.asarray(Condition.PLACE), k)


def _at_curvature(path: BendingPath, found: Array, k: Array) -> LoadedPlane:
    """A point that was found, with its derivatives."""
    return LoadedPlane(*rooted(_of_one_point, (path, k), found))


def _start(section: ScaledSection, n: Array, sense: Real) -> tuple[Vector, Array, list[Check]]:
    """The plane and the moment under the axial force alone.

    It is unbent, unless the section carries that force only with some curvature.
    """
    held, force, sign = jax.lax.stop_gradient((section, n, sense))
    zero = jnp.zeros_like(force)
    settled = settle(
        held,
        (force, zero),
        (zero, zero),
        axis=(zero, zero + 1),
        further=lambda number: (zero, sign * jnp.asarray(_STARTING_CURVATURES)[number]),
        is_stable_if_held=True,
    )
    e, k = settled.plane
    from_zero = BendingPath(section=section, n=n, sense=1.0, first_moment=0.0)
    point = _at_curvature(from_zero, jnp.array([e, k, settled.force[1]]), k)
    beyond = " at any curvature of this sign" * section.is_searched
    checks = [
        Check(
            settled.decided,
            "the search for the strain under N did not converge",
            Status.NOT_CONVERGED,
        ),
        Check(settled.found, f"N exceeds the section's axial strength{beyond}", Status.NO_SOLUTION),
    ]
    return (jnp.where(settled.found, point.e, jnp.nan), k), point.load, checks


class BendingCurve(NamedTuple):
    """The limit points of a moment-curvature curve. Loads are counted from the start."""

    path: BendingPath
    start: LoadedPlane
    first_yield: LoadedPlane  # the end, unless it yields in bending
    peak: LoadedPlane
    ultimate: LoadedPlane
    yields: Array
    ending: Array  # 0 at a limit strain, 1 where N is no longer carried, 2 at the drop


def _of_limit_points(given: tuple[BendingPath, Array, Array, Array], points: Array) -> Array:
    path, conditions, peak_level, drop = given
    dropped = drop * points[1, 2]
    peak_level = jnp.where(conditions[1] == Condition.DROP, dropped, peak_level)
    levels = jnp.array([dropped, peak_level, dropped])
    return for_each(lambda item: path.equations(*item), (points, conditions, levels))


def has_yielded(section: ScaledSection, point: LoadedPlane) -> Array:
    """Whether some steel has yielded under this plane."""
    return section.past_yield(point.e, point.k) >= -event_tolerance()


def _is_whole(path: BendingPath, found: Followed) -> Array:
    return found.end.hit & is_within_limits(path.section, found.end.state)


def _past_cracking(path: BendingPath, start: Vector, drop: Real) -> tuple[BendingPath, Followed]:
    """Follow a reinforced section through its cracking.

    If it never recovers, as when its steel cannot carry N, cracking ends it like any other peak.
    """
    held = jax.lax.stop_gradient(path)
    wanted = jnp.isfinite(start[0])

    def attempt(passes: Array, is_wanted: Array) -> Followed:
        return dataclasses.replace(held, passes_cracking=passes).followed(start, drop, is_wanted)

    def another(state: tuple[Array, Array, Followed]) -> tuple[Array, Array, Followed]:
        passes, found = state[0], attempt(state[0], wanted)
        highest = jnp.maximum(found.peak.load, jnp.where(found.mark.hit, found.mark.load, 0.0))
        recovers = _is_whole(held, found) & (highest > _NEGLIGIBLE_MOMENT * event_tolerance())
        recovers &= ~found.snapped | (held.section.past_softening(*found.end.state) > 0)
        return passes & recovers, passes & ~recovers, found

    cracks = jnp.asarray(path.section.cracks) & wanted
    blank = jax.tree.map(
        lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(attempt, cracks, wanted)
    )
    passes, _, found = jax.lax.while_loop(lambda state: state[1], another, (cracks, wanted, blank))
    return dataclasses.replace(path, passes_cracking=passes), found


def moment_curvature(
    section: ScaledSection, n: Real, sense: Real, drop: Real
) -> tuple[BendingCurve, list[Check]]:
    """Bend until a limit strain, until the moment has dropped, or until N cannot be carried."""
    plane, moment, checks = _start(section, as_float(n), sense)
    path = BendingPath(section=section, n=n, sense=sense, first_moment=moment)
    if section.cracks is None:
        found = path.followed(plane, drop, wanted=jnp.isfinite(plane[0]))
    else:
        counting = dataclasses.replace(path, counts_cracking=jnp.asarray(drop == 0))
        path, found = _past_cracking(counting, plane, drop)
    start = LoadedPlane(e=plane[0], k=plane[1], load=0 * plane[0])
    yields = found.mark.hit & ~has_yielded(section, start)

    at_end = jnp.array([Condition.LIMIT, Condition.FOLD, Condition.DROP])[found.ending]
    at_end = jnp.where(found.snapped, Condition.SNAP, at_end)
    is_sharp = (found.snapped | (found.ending == _FOLDED)) & section.is_at_a_kink(*found.end.state)
    at_end = jnp.where(is_sharp, Condition.KINK, at_end)
    at_kink = section.is_at_a_kink(*found.peak.state)
    peak = (
        found.peak,
        jnp.where(found.peak.hit, jnp.where(at_kink, Condition.KINK, Condition.PEAK), at_end),
    )
    last: tuple[Waypoint, Array] = found.end, at_end
    first = choose(yields, (found.mark, jnp.asarray(Condition.YIELD)), last)
    negligible, only_falls = _NEGLIGIBLE_MOMENT * event_tolerance(), jnp.bool_(False)
    if section.cracks is not None:  # the steel may yield while the moment still falls from cracking
        for other in first, last:
            peak = choose(other[0].load > peak[0].load, other, peak)
        # Where cracking has begun under N alone, the moment may never rise above its first value.
        only_falls = section.cracks & (peak[0].load <= 0) & (found.end.load < -negligible)
        peak = peak[0], jnp.where(only_falls, Condition.PLACE, peak[1])
    points = jnp.array([[*point.state, point.load] for point, _ in (first, peak, last)])
    conditions = jnp.array([condition for _, condition in (first, peak, last)])
    solved = rooted(_of_limit_points, (path, conditions, start.k, as_float(drop)), points)
    curve = BendingCurve(
        path=path,
        start=start,
        first_yield=LoadedPlane(*solved[0]),
        peak=LoadedPlane(*solved[1]),
        ultimate=LoadedPlane(*solved[2]),
        yields=yields,
        ending=jnp.where(found.snapped, _DROPPED, found.ending),
    )
    bends = (peak[0].load > negligible) | only_falls
    # With nothing to resist it, a path may also be lost.
    is_slack = ~bends & (jnp.abs(found.end.load) <= negligible) & (found.end.state[1] != start.k)
    spent = "N leaves the section no strength in bending"
    return curve, [
        *checks,
        Check(~is_slack, spent, Status.NO_SOLUTION),
        Check(
            _is_whole(path, found),
            "the curve could not be followed to its end",
            Status.NOT_CONVERGED,
        ),
        Check(bends, spent, Status.NO_SOLUTION),
    ]


def _guess(curve: BendingCurve, k: Array) -> Array:
    """The strain at mid-depth, along straight lines through the limit points."""
    inner = curve.first_yield, curve.peak
    points = *choose(jnp.abs(inner[0].k) < jnp.abs(inner[1].k), inner, inner[::-1]), curve.ultimate
    e, before = curve.start.e, curve.start
    for point in points:
        slope = (point.e - before.e) / jnp.where(point.k == before.k, 1.0, point.k - before.k)
        e = jnp.where(jnp.abs(k) > jnp.abs(before.k), before.e + slope * (k - before.k), e)
        before = point
    if curve.path.passes_cracking is None:
        return e
    # A cracked and an uncracked plane may both fit. The path keeps to the uncracked one.
    may_be_uncracked = curve.path.passes_cracking & (jnp.abs(k) < _JUST_CRACKED)
    return jnp.where(may_be_uncracked, jnp.maximum(e, curve.start.e + jnp.abs(k)), e)


def point_at(curve: BendingCurve, k: Array) -> tuple[LoadedPlane, list[Check]]:
    """The point of a curve at a curvature that lies within it."""
    held, fixed = jax.lax.stop_gradient((curve, k))
    section, tolerance = held.path.section, event_tolerance() / 10

    def advance(state: tuple[Guarded, Array, Array, Array]) -> tuple[Guarded, Array, Array, Array]:
        e, _, _, steps = state
        forces = section.forces(e.value, fixed)
        residual = forces.n - held.path.n
        crushed = forces.ee < 0
        if section.cracks is not None:
            crushed &= section.past_softening(e.value, fixed) > 0
        better = e.improved(residual, forces.ee, (residual > 0) | crushed)
        size = jnp.abs(residual)
        return choose(size <= tolerance, e, better), held.path.load(forces), size, steps + 1

    first = Guarded.at(_guess(held, fixed), 0.05 + 0.25 * jnp.abs(fixed))
    e, load, size, _ = jax.lax.while_loop(
        lambda state: (state[2] > tolerance) & (state[3] < _MOST_STEPS),
        advance,
        (first, 0 * fixed, as_float(jnp.inf), as_float(0)),
    )
    # At a fold, the equations at a given curvature are singular, so the start stands in for them.
    last = k == curve.ultimate.k
    found = jnp.where(last, jnp.array(held.start), jnp.array([e.value, fixed, load]))
    point = choose(last, curve.ultimate, _at_curvature(curve.path, found, k))
    solved = last | ((size <= tolerance) & is_within_limits(section, (e.value, fixed)))
    begun = solved | ~(jnp.abs(k) < jnp.abs(curve.start.k))
    return point, [
        Check(begun, "the section carries N only at a larger curvature", Status.NO_SOLUTION),
        Check(
            solved,
            "the iteration for the point on the curve did not converge",
            Status.NOT_CONVERGED,
        ),
    ]
