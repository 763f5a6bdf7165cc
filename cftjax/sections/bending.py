"""The moment-curvature curve of a section under a constant axial force."""

import dataclasses
import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax._numerics.repeating import for_each
from cftjax.sections.equilibrium import FURTHER_STARTS, is_within_limits, settle
from cftjax.sections.scaled import Forces, ScaledSection
from cftjax.sections.strain_limits import LOST
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import as_float, rooted
from cftjax.solvers.linear import TINY_STIFFNESS, Vector
from cftjax.solvers.path import Followed, Trial, Waypoint, follow
from cftjax.solvers.roots import Guarded

Plane: TypeAlias = tuple[Real, Real]
# The control is the curvature plus this share of the strain at mid-depth. Unlike the curvature
# alone, it goes on rising where the section ceases to carry its axial force.
_STRAIN_SHARE = 1 / 3
_STEEPEST_RATE, _STRONGEST_COUPLING = 20, 5
_GROWTH, _PATIENCE, _PATIENCE_IN_A_SNAP = 0.3, 20, 70


def _past_zero(stiffness: Array) -> Array:
    """An event where a stiffness turns negative, which a plateau does not set off."""
    return -stiffness - 2 * event_tolerance()


class Condition(enum.IntEnum):
    """What singles out a point on the path."""

    YIELD = 0
    PEAK = 1
    LIMIT = 2
    FOLD = 3
    DROP = 4  # its load has fallen to a given level
    PLACE = 5  # it has a given curvature
    KINK = 6  # an edge is at a breakpoint of its law
    SNAP = 7  # the path cannot go on from it without a jump


class LoadedPlane(NamedTuple):
    """A plane on the path, with its load."""

    e: Array
    k: Array
    load: Array


class BendingPath(Pytree):
    """n is held while the curvature grows. The load is the moment gained since the start.

    It ends at a limit strain, or at the fold where n is lost. First yield is marked.
    """

    section: ScaledSection
    n: Real
    sense: Real
    first_moment: Real
    passes_cracking: Array | None = None  # so a fall that cracking alone causes ends nothing
    counts_cracking: Array | bool = True  # as a peak

    def _may_end(self, plane: Plane) -> Array | None:
        """Rises through zero where a fold or a drop can first end the path."""
        if self.passes_cracking is None:
            return None
        return jnp.where(self.passes_cracking, self.section.past_softening(*plane), 1.0)

    def _if_it_may_end(self, plane: Plane, event: Array) -> Array:
        may_end = self._may_end(plane)
        return event if may_end is None else minimum(event, may_end)

    def load(self, forces: Forces) -> Array:
        """Under these forces."""
        return self.sense * (forces.m - self.first_moment)

    def moment(self, point: LoadedPlane) -> Array:
        """The scaled moment at a point."""
        return self.sense * point.load + self.first_moment

    def predict(self, plane: Plane, rate: Plane, gap: Array) -> tuple[Plane, Guarded]:
        return (plane[0] + gap * rate[0], plane[1] + gap * rate[1]), Guarded.at(0 * gap, gap + 1e-9)

    def correct(self, guess: tuple[Plane, Guarded], control: Array) -> Trial:
        (predicted, shift), sense = guess, self.sense
        across = -sense * _STRAIN_SHARE  # the curvature that a correction of the strain brings
        plane = predicted[0] + shift.value, predicted[1] + shift.value * across
        forces = self.section.forces(*plane)
        ee, ek, kk = forces.ee + TINY_STIFFNESS, forces.ek, forces.kk + TINY_STIFFNESS
        residual, sideways = forces.n - self.n, ee + ek * across
        turn = clamp(-sense * ek / sideways, -_STEEPEST_RATE, _STEEPEST_RATE)
        rate = turn, sense + turn * across
        # A rough solution is accepted on the way, so its load is brought nearer to the true one.
        coupling = sense * (ek + kk * across) / sideways
        coupling = clamp(coupling, -_STRONGEST_COUPLING, _STRONGEST_COUPLING)
        past_yield, may_end = self.section.past_yield(*plane), self._may_end(plane)
        counts = (
            True if may_end is None else self.counts_cracking | (may_end > 0) | (past_yield > 0)
        )
        past_limit = self.section.past_limit(*plane)
        size = jnp.abs(residual) * clamp(0.05 / jnp.abs(sideways), 1, 100)
        return Trial(
            state=plane,
            rate=rate,
            load=self.load(forces) - coupling * residual,
            slope=sense * (ek * rate[0] + kk * rate[1]),
            size=jnp.where(past_limit > LOST, jnp.inf, size),
            guess=(predicted, shift.improved(residual, sideways, residual > 0)),
            ends=(
                past_limit,
                self._if_it_may_end(plane, _past_zero(forces.ee)),
            ),
            peak=_past_zero(forces.least_stiffness),
            mark=past_yield,
            may_drop=may_end,
            peak_counts=counts,
        )

    def followed(self, start: Vector, drop: Real, wanted: Array) -> Followed:
        """From the plane ``start`` to one of its ends, or to the drop."""
        path, start, drop = jax.lax.stop_gradient((self, start, drop))
        return follow(
            path,
            start,
            path.section.first_step(0.4) + 0 * path.n,
            growth=_GROWTH,
            patience=_PATIENCE_IN_A_SNAP if path.section.is_searched else _PATIENCE,
            drop=drop,
            exact_end=True,
            wanted=wanted,
        )

    def equations(self, point: Array, condition: Array, level: Array) -> Array:
        """Of a point (e, k, load). ``level`` is the given load or place, if it has one."""
        e, k, load = point
        forces, change = self.section.forces(e, k), point - jax.lax.stop_gradient(point)
        forces = forces._replace(
            n=forces.n + TINY_STIFFNESS * change[0], m=forces.m + TINY_STIFFNESS * change[1]
        )
        conditions = {
            Condition.YIELD: self.section.past_yield(e, k),
            Condition.PEAK: forces.least_stiffness,
            Condition.LIMIT: self.section.past_limit(e, k),
            Condition.FOLD: self._if_it_may_end((e, k), -forces.ee),
            Condition.DROP: self._if_it_may_end((e, k), level - load),
            Condition.PLACE: k - level,
            Condition.KINK: self.section.past_kink(e, k),
            Condition.SNAP: forces.ee - forces.ek * self.sense * _STRAIN_SHARE,
        }
        singled = jnp.select([condition == x for x in conditions], list(conditions.values()))
        return jnp.array([forces.n - self.n, self.load(forces) - load, singled])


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
