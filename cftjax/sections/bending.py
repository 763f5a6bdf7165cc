"""The moment-curvature curve of a section under a constant axial force.

The units are those of ``cftjax.sections.scaled``: e is the strain at mid-depth, k the curvature,
n the axial force, and m the moment about mid-depth. The *sense* is 1 or -1, the sign of the
curvature. The curve's *load* is the moment gained since the start, sense · (m - m_start).

1. Find the start: the plane under the axial force alone.
2. Follow the path n(e, k) = n with the control s = sense · k + e / 3. Unlike the curvature alone,
   this control goes on rising at a *fold*, where dn/de = 0 and the section ceases to carry n.
3. The path lands on first yield, on the peak, and on its end: a limit strain, a fold, or a drop of
   the load. Each of these *limit points* gets its derivatives from the condition that defines it.
4. Any other point of the curve is solved at its own curvature, from a guess between those points.
"""

import dataclasses
import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Pytree, Real, choose
from cftjax._numerics.repeating import for_each
from cftjax.sections.equilibrium import MOST_RESTARTS, is_within_limits, search_plane
from cftjax.sections.scaled import Forces, ScaledSection
from cftjax.sections.strain_limits import LOST
from cftjax.solvers import Check, Status
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import as_float, rooted
from cftjax.solvers.linear import TINY_STIFFNESS, Vector
from cftjax.solvers.path import PathResult, Trial, Waypoint, follow
from cftjax.solvers.roots import GuardedNewton

_Plane: TypeAlias = tuple[Real, Real]
_Guess: TypeAlias = tuple[_Plane, GuardedNewton]  # the predicted plane, and the correction of its e

_STRAIN_SHARE = 1 / 3  # the weight of e in the control
_FIRST_STEP = 0.4  # or less, so that it stops short of every kink of the laws
_GROWTH = 0.3  # a later step is at most this share of the control
_PATIENCE = 20  # the corrections that may fail to halve the residual, before the step is halved
_PATIENCE_IN_A_SNAP = 70  # for any section but a filled tube, as its strain may have to jump far
_STEEPEST_RATE = 20  # a bound on de/ds, for a tangent that is nearly singular
_STRONGEST_COUPLING = 5  # a bound on the change of the load, for a unit of the residual
_STEP_WEIGHT = 0.05  # Newton's step, times this, counts as a residual too
_STARTING_CURVATURES = np.geomspace(0.03, 60, MOST_RESTARTS)
_NEGLIGIBLE_MOMENT = 100  # in tolerances
_JUST_CRACKED = 0.5  # the largest curvature at which an uncracked plane is looked for
_MOST_STEPS = 120  # for one point of the curve


class CurveEnding(enum.IntEnum):
    """What ends a curve, in the order of ``PathResult.ending``."""

    LIMIT = 0
    FOLD = 1
    DROP = 2


class _Condition(enum.IntEnum):
    """The equation that singles out a point on the path."""

    YIELD = 0  # the first steel yields
    PEAK = 1  # the tangent is singular
    LIMIT = 2  # a limit strain is reached
    FOLD = 3  # dn/de is zero
    DROP = 4  # the load has fallen to a given level
    CURVATURE = 5  # the curvature has a given value
    KINK = 6  # an edge is at a breakpoint of its law
    SNAP = 7  # the control can rise no further without a jump


class LoadedPlane(NamedTuple):
    """A plane on the path, with its load."""

    e: Array
    k: Array
    load: Array


def _past_zero(stiffness: Array) -> Array:
    """The event of a stiffness that turns negative. A plateau does not set it off."""
    return -stiffness - 2 * event_tolerance()


class BendingPath(Pytree):
    """The equations of bending under a constant axial force, as ``follow`` takes them.

    Attributes:
        section: The section.
        n: The axial force.
        sense: The sign of the curvature.
        first_moment: The moment at the start.
        passes_cracking: Whether a fold or a drop is passed over, if cracking alone has caused it.
            It is ``None`` for a section that never cracks.
        counts_cracking: Whether the cracking moment may be the curve's peak.
    """

    section: ScaledSection
    n: Real
    sense: Real
    first_moment: Real
    passes_cracking: Array | None = None
    counts_cracking: Array | bool = True

    def load(self, forces: Forces) -> Array:
        """The moment that these forces have gained since the start."""
        return self.sense * (forces.m - self.first_moment)

    def moment(self, point: LoadedPlane) -> Array:
        """The whole scaled moment at a point."""
        return self.sense * point.load + self.first_moment

    def _may_end(self, plane: _Plane) -> Array | None:
        """An event that is positive where a fold or a drop may end the path; ``None`` if always."""
        if self.passes_cracking is None:
            return None
        return jnp.where(self.passes_cracking, self.section.past_softening(*plane), 1.0)

    def _once_it_may_end(self, plane: _Plane, event: Array) -> Array:
        """The event of a fold or a drop, delayed until it may end the path."""
        may_end = self._may_end(plane)
        return event if may_end is None else minimum(event, may_end)

    def predict(self, plane: _Plane, rate: _Plane, step: Array) -> _Guess:
        predicted = (plane[0] + step * rate[0], plane[1] + step * rate[1])
        return predicted, GuardedNewton.unbracketed(0 * step, radius=step + 1e-9)

    def correct(self, guess: _Guess, control: Array) -> Trial:
        """Evaluate the predicted plane, after a shift of e that leaves the control as it is."""
        predicted, shift = guess
        dk_de = -self.sense * _STRAIN_SHARE  # at a constant control, as are dn_de and dload_de
        plane = (predicted[0] + shift.value, predicted[1] + shift.value * dk_de)
        forces = self.section.forces(*plane)
        ee = forces.ee + TINY_STIFFNESS
        ek = forces.ek
        kk = forces.kk + TINY_STIFFNESS
        residual = forces.n - self.n
        dn_de = ee + ek * dk_de
        dload_de = self.sense * (ek + kk * dk_de)

        # The tangent to the path keeps n constant.
        de_ds = clamp(-self.sense * ek / dn_de, -_STEEPEST_RATE, _STEEPEST_RATE)
        dk_ds = self.sense + de_ds * dk_de
        # A rough solution may be accepted, so its load gets what Newton's step would add.
        coupling = clamp(dload_de / dn_de, -_STRONGEST_COUPLING, _STRONGEST_COUPLING)
        # A soft section can be far from its solution at a small residual.
        weighted_residual = jnp.abs(residual) * clamp(_STEP_WEIGHT / jnp.abs(dn_de), 1, 100)
        better = shift.improved(residual, dn_de, is_positive=residual > 0, allows_newton=dn_de > 0)

        past_limit = self.section.past_limit(*plane)
        past_yield = self.section.past_yield(*plane)
        may_end = self._may_end(plane)
        peak_counts: Array | bool = True
        if may_end is not None:
            peak_counts = self.counts_cracking | (may_end > 0) | (past_yield > 0)
        return Trial(
            state=plane,
            rate=(de_ds, dk_ds),
            load=self.load(forces) - coupling * residual,
            slope=self.sense * (ek * de_ds + kk * dk_ds),
            residual=jnp.where(past_limit > LOST, jnp.inf, weighted_residual),
            next_guess=(predicted, better),
            ends=(past_limit, self._once_it_may_end(plane, _past_zero(forces.ee))),
            peak=_past_zero(forces.least_stiffness),
            mark=past_yield,
            may_drop=may_end,
            peak_counts=peak_counts,
        )

    def follow_from(self, start: Vector, drop: Real, wanted: Array) -> PathResult:
        """Follow the path from a plane to its end. First yield is its mark."""
        path, start, drop = jax.lax.stop_gradient((self, start, drop))
        return follow(
            path,
            start,
            path.section.first_step(_FIRST_STEP) + 0 * path.n,  # NaN stops the path at once
            growth=_GROWTH,
            patience=_PATIENCE_IN_A_SNAP if path.section.is_searched else _PATIENCE,
            drop=drop,
            exact_end=True,
            wanted=wanted,
        )

    def equations(self, point: Array, condition: Array, level: Array) -> Array:
        """The three equations of a point (e, k, load), which give it its derivatives.

        They are the balance of n, the definition of the load, and a ``_Condition``. The ``level``
        is the load or the curvature that the condition asks for, if it asks for one.
        """
        e, k, load = point
        forces = self.section.forces(e, k)
        # These terms are zero, but keep the derivatives regular on a plateau.
        change = point - jax.lax.stop_gradient(point)
        forces = forces._replace(
            n=forces.n + TINY_STIFFNESS * change[0], m=forces.m + TINY_STIFFNESS * change[1]
        )
        conditions = {
            _Condition.YIELD: self.section.past_yield(e, k),
            _Condition.PEAK: forces.least_stiffness,
            _Condition.LIMIT: self.section.past_limit(e, k),
            _Condition.FOLD: self._once_it_may_end((e, k), -forces.ee),
            _Condition.DROP: self._once_it_may_end((e, k), level - load),
            _Condition.CURVATURE: k - level,
            _Condition.KINK: self.section.past_kink(e, k),
            _Condition.SNAP: forces.ee - forces.ek * self.sense * _STRAIN_SHARE,
        }
        chosen = jnp.select([condition == x for x in conditions], list(conditions.values()))
        return jnp.array([forces.n - self.n, self.load(forces) - load, chosen])


def _curvature_equations(given: tuple[BendingPath, Array], point: Array) -> Array:
    path, k = given
    return path.equations(point, jnp.asarray(_Condition.CURVATURE), k)


def _with_derivatives(path: BendingPath, point: Array, k: Array) -> LoadedPlane:
    """Attach derivatives to a point (e, k, load) that was found at a given curvature."""
    return LoadedPlane(*rooted(_curvature_equations, (path, k), point))


def _start(section: ScaledSection, n: Array, sense: Real) -> tuple[Vector, Array, list[Check]]:
    """The plane and the moment under the axial force alone, and the checks that they exist.

    The plane is unbent, unless the section carries that force only with some curvature.
    """
    fixed_section, fixed_n, fixed_sense = jax.lax.stop_gradient((section, n, sense))
    zero = jnp.zeros_like(fixed_n)
    search = search_plane(
        fixed_section,
        load=(fixed_n, zero),
        start=(zero, zero),
        axis=(zero, zero + 1),
        restarts=lambda number: (zero, fixed_sense * jnp.asarray(_STARTING_CURVATURES)[number]),
        is_stable_if_held=True,
    )
    e, k = search.plane
    path = BendingPath(section=section, n=n, sense=1.0, first_moment=0.0)  # its load is the moment
    point = _with_derivatives(path, jnp.array([e, k, search.force[1]]), k)

    undecided = "the search for the strain under N did not converge"
    too_large = "N exceeds the section's axial strength"
    if section.is_searched:
        too_large += " at any curvature of this sign"
    checks = [
        Check(search.decided, undecided, Status.NOT_CONVERGED),
        Check(search.found, too_large, Status.NO_SOLUTION),
    ]
    return (jnp.where(search.found, point.e, jnp.nan), k), point.load, checks


class BendingCurve(NamedTuple):
    """The limit points of a moment-curvature curve, with derivatives."""

    path: BendingPath
    start: LoadedPlane
    first_yield: LoadedPlane  # the end of the curve, unless it ``yields``
    peak: LoadedPlane
    ultimate: LoadedPlane
    yields: Array  # whether the steel first yields in bending, and not already under N
    ending: Array  # a ``CurveEnding``


class _LimitPoint(NamedTuple):
    """A point that the path has found, and the ``_Condition`` that holds there."""

    point: Waypoint
    condition: Array


def has_yielded(section: ScaledSection, point: LoadedPlane) -> Array:
    """Whether some steel has yielded under this plane."""
    return section.past_yield(point.e, point.k) >= -event_tolerance()


def _is_complete(section: ScaledSection, result: PathResult) -> Array:
    return result.end.hit & is_within_limits(section, result.end.state)


def _follow_through_cracking(
    path: BendingPath, start: Vector, drop: Real
) -> tuple[BendingPath, PathResult]:
    """Follow a reinforced section through its cracking. Return the path that was used, too.

    If the section never recovers, as when its steel cannot carry N, it is followed a second time.
    Cracking then ends it like any other peak. The two attempts are a loop, to be compiled once.
    """
    fixed = jax.lax.stop_gradient(path)
    wanted = jnp.isfinite(start[0])

    def follow_once(passes_cracking: Array, wanted: Array) -> PathResult:
        chosen = dataclasses.replace(fixed, passes_cracking=passes_cracking)
        return chosen.follow_from(start, drop, wanted)

    def attempt(state: tuple[Array, Array, PathResult]) -> tuple[Array, Array, PathResult]:
        _, passes_cracking, _ = state
        result = follow_once(passes_cracking, wanted)
        highest = jnp.maximum(result.peak.load, jnp.where(result.mark.hit, result.mark.load, 0.0))
        recovers = _is_complete(fixed.section, result)
        recovers &= highest > _NEGLIGIBLE_MOMENT * event_tolerance()
        recovers &= ~result.snapped | (fixed.section.past_softening(*result.end.state) > 0)
        tries_again = passes_cracking & ~recovers
        return tries_again, passes_cracking & recovers, result

    cracks = jnp.asarray(path.section.cracks) & wanted
    shapes = jax.eval_shape(follow_once, cracks, wanted)
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    _, passes, result = jax.lax.while_loop(lambda state: state[0], attempt, (wanted, cracks, blank))
    return dataclasses.replace(path, passes_cracking=passes), result


def _limit_points(
    section: ScaledSection, result: PathResult, yields: Array
) -> tuple[_LimitPoint, _LimitPoint, _LimitPoint]:
    """First yield, the peak and the end of a path. The end stands in for one that is missing."""
    at_end = jnp.array([_Condition.LIMIT, _Condition.FOLD, _Condition.DROP])[result.ending]
    at_end = jnp.where(result.snapped, _Condition.SNAP, at_end)
    may_be_sharp = result.snapped | (result.ending == CurveEnding.FOLD)
    is_sharp = may_be_sharp & section.is_at_a_kink(*result.end.state)
    end = _LimitPoint(result.end, jnp.where(is_sharp, _Condition.KINK, at_end))

    first_yield = choose(yields, _LimitPoint(result.mark, jnp.asarray(_Condition.YIELD)), end)
    at_peak = jnp.where(section.is_at_a_kink(*result.peak.state), _Condition.KINK, _Condition.PEAK)
    peak = _LimitPoint(result.peak, jnp.where(result.peak.hit, at_peak, end.condition))
    if section.cracks is not None:  # the steel may yield while the moment still falls from cracking
        for other in (first_yield, end):
            peak = choose(other.point.load > peak.point.load, other, peak)
    return first_yield, peak, end


def _limit_equations(given: tuple[BendingPath, Array, Array, Array], points: Array) -> Array:
    """The equations of the three limit points together, since the drop depends on the peak."""
    path, conditions, first_curvature, drop = given
    dropped_load = drop * points[1, 2]
    peak_level = jnp.where(conditions[1] == _Condition.DROP, dropped_load, first_curvature)
    levels = jnp.array([dropped_load, peak_level, dropped_load])
    return for_each(lambda item: path.equations(*item), (points, conditions, levels))


def moment_curvature(
    section: ScaledSection, n: Real, sense: Real, drop: Real
) -> tuple[BendingCurve, list[Check]]:
    """Bend a section under the scaled force n, and find the limit points of its curve.

    The curve ends at a limit strain; or where n cannot be carried; or where the load has fallen to
    the share ``drop`` of its peak.
    """
    plane, first_moment, checks = _start(section, as_float(n), sense)
    start = LoadedPlane(e=plane[0], k=plane[1], load=0 * plane[0])
    path = BendingPath(section=section, n=n, sense=sense, first_moment=first_moment)
    if section.cracks is None:
        result = path.follow_from(plane, drop, wanted=jnp.isfinite(plane[0]))
    else:
        path = dataclasses.replace(path, counts_cracking=jnp.asarray(drop == 0))
        path, result = _follow_through_cracking(path, plane, drop)

    yields = result.mark.hit & ~has_yielded(section, start)
    first_yield, peak, end = _limit_points(section, result, yields)
    negligible = _NEGLIGIBLE_MOMENT * event_tolerance()
    only_falls = jnp.bool_(False)
    if section.cracks is not None:
        # Where cracking has begun under N alone, the peak may be the start.
        only_falls = section.cracks & (peak.point.load <= 0) & (result.end.load < -negligible)
        peak = peak._replace(condition=jnp.where(only_falls, _Condition.CURVATURE, peak.condition))

    points = jnp.array([[*x.point.state, x.point.load] for x in (first_yield, peak, end)])
    conditions = jnp.array([x.condition for x in (first_yield, peak, end)])
    points = rooted(_limit_equations, (path, conditions, start.k, as_float(drop)), points)
    curve = BendingCurve(
        path=path,
        start=start,
        first_yield=LoadedPlane(*points[0]),
        peak=LoadedPlane(*points[1]),
        ultimate=LoadedPlane(*points[2]),
        yields=yields,
        ending=jnp.where(result.snapped, CurveEnding.DROP, result.ending),
    )

    # A path that meets no resistance may also fail to converge. Its real cause is reported first.
    resists = (peak.point.load > negligible) | only_falls
    has_moved = result.end.state[1] != start.k
    bends_freely = ~resists & (jnp.abs(result.end.load) <= negligible) & has_moved
    no_strength = "N leaves the section no strength in bending"
    incomplete = "the curve could not be followed to its end"
    return curve, [
        *checks,
        Check(~bends_freely, no_strength, Status.NO_SOLUTION),
        Check(_is_complete(section, result), incomplete, Status.NOT_CONVERGED),
        Check(resists, no_strength, Status.NO_SOLUTION),
    ]


def _guess_strain(curve: BendingCurve, k: Array) -> Array:
    """Guess e at a curvature, along straight lines through the limit points."""
    yield_is_first = jnp.abs(curve.first_yield.k) < jnp.abs(curve.peak.k)
    inner = choose(yield_is_first, (curve.first_yield, curve.peak), (curve.peak, curve.first_yield))
    e = curve.start.e
    before = curve.start
    for point in (*inner, curve.ultimate):
        slope = (point.e - before.e) / jnp.where(point.k == before.k, 1.0, point.k - before.k)
        e = jnp.where(jnp.abs(k) > jnp.abs(before.k), before.e + slope * (k - before.k), e)
        before = point
    if curve.path.passes_cracking is None:
        return e
    # A cracked and an uncracked plane may both fit. The path keeps to the uncracked one.
    may_be_uncracked = curve.path.passes_cracking & (jnp.abs(k) < _JUST_CRACKED)
    return jnp.where(may_be_uncracked, jnp.maximum(e, curve.start.e + jnp.abs(k)), e)


class _StrainSearch(NamedTuple):
    """The state of the iteration for e at one curvature."""

    e: GuardedNewton
    load: Array
    residual: Array
    steps: Array


def _solve_strain(curve: BendingCurve, k: Array) -> tuple[Array, Array, Array]:
    """Solve n(e, k) = n, without derivatives. Return e, the load, and whether it converged."""
    section = curve.path.section
    tolerance = event_tolerance() / 10

    def advance(last: _StrainSearch) -> _StrainSearch:
        forces = section.forces(last.e.value, k)
        residual = forces.n - curve.path.n
        # A strain past the peak of n is too high, whatever its residual, unless n fell by cracking.
        is_crushed = forces.ee < 0
        if section.cracks is not None:
            is_crushed &= section.past_softening(last.e.value, k) > 0
        better = last.e.improved(
            residual,
            forces.ee,
            is_positive=(residual > 0) | is_crushed,
            allows_newton=forces.ee > 0,
        )
        return _StrainSearch(
            e=choose(jnp.abs(residual) <= tolerance, last.e, better),
            load=curve.path.load(forces),
            residual=jnp.abs(residual),
            steps=last.steps + 1,
        )

    guess = GuardedNewton.unbracketed(_guess_strain(curve, k), radius=0.05 + 0.25 * jnp.abs(k))
    end = jax.lax.while_loop(
        lambda search: (search.residual > tolerance) & (search.steps < _MOST_STEPS),
        advance,
        _StrainSearch(e=guess, load=0 * k, residual=as_float(jnp.inf), steps=as_float(0)),
    )
    return end.e.value, end.load, end.residual <= tolerance


def point_at(curve: BendingCurve, k: Array) -> tuple[LoadedPlane, list[Check]]:
    """The point of a curve at a curvature that lies within it, with derivatives."""
    fixed_curve, fixed_k = jax.lax.stop_gradient((curve, k))
    e, load, converged = _solve_strain(fixed_curve, fixed_k)

    # The last point is known already. Its equations at a given curvature are singular at a fold, so
    # the start stands in for it there.
    is_last = k == curve.ultimate.k
    found = jnp.where(is_last, jnp.array(fixed_curve.start), jnp.array([e, fixed_k, load]))
    point = choose(is_last, curve.ultimate, _with_derivatives(curve.path, found, k))

    is_solved = is_last | (converged & is_within_limits(fixed_curve.path.section, (e, fixed_k)))
    is_before_start = jnp.abs(k) < jnp.abs(curve.start.k)
    too_small = "the section carries N only at a larger curvature"
    unsolved = "the iteration for the point on the curve did not converge"
    return point, [
        Check(is_solved | ~is_before_start, too_small, Status.NO_SOLUTION),
        Check(is_solved, unsolved, Status.NOT_CONVERGED),
    ]
