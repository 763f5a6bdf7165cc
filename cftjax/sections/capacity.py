"""The largest load that a section carries along a line of loads, by strain compatibility."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.sections.equilibrium import (
    Settled,
    first_step,
    is_within_limits,
    longest_step,
    past_peak,
    regular_response,
    settle,
    spread_starts,
)
from cftjax.sections.strain_limits import LOST, LimitedSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.descent import Descent, Slope
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import as_float, rooted
from cftjax.solvers.linear import Vector, add_scaled, dot, matvec, norm, times
from cftjax.solvers.path import Followed, Trial, Waypoint, follow

_STEEPEST_RATE, _STRONGEST_COUPLING = 20.0, 5.0
_CAUTIOUS_GROWTH, _BOLD_GROWTH = 0.3, 1.5  # of the control: where stresses may fall, and elsewhere
_CAUTIOUS_START, _BOLD_START = 0.4, 1.5  # the first step, likewise
_GROWTH_OUTSIDE = 0.5  # of the plane, beyond the limits
_ORDINARY = 10.0  # a scaled load is ordinary from one over this
_FINE = 1e-8  # of a residual
_PATIENCE = 60
_DROP = 0.1  # the share of its peak at which a load is given up, unless it fell by cracking
_BEYOND = 2.0  # the share of a limit, past it, at which any path ends
_EARLY = 0.3  # a path has hardly begun while its control is below this share of its plane
_PROBE = 1e-3  # a short step of the control


class LoadLine(Pytree):
    """The loads ``origin + load * way``, where ``way`` has unit length.

    The control is the plane's own distance along ``way``. Square to it, the plane settles freely.
    A peak is wherever the path ceases to be admissible: stable, and within the limit strains.
    """

    section: LimitedSection
    origin: Vector
    way: Vector

    def predict(self, plane: Vector, rate: Vector, gap: Array) -> Descent:
        reach = jnp.where(norm(rate) > 0, gap + event_tolerance(), first_step(self.section))
        return Descent.at(add_scaled(plane, rate, gap), reach)

    def _beyond_the_limits(self, trial: Trial, past: Array, control: Array) -> Trial:
        """Let a path go on past a limit strain, for as long as it may come back.

        It can as the last of the concrete is compressed, when the curvature falls again; and early
        on, while the plane is mostly that of the origin's load.
        """
        plane, rate = trial.state, trial.rate
        returning = (past - self.section.past_limit(*add_scaled(plane, rate, _PROBE))) / _PROBE
        is_squashed = 2 * plane[0] > sum(map(jnp.abs, plane[1:]))
        may_return = (is_squashed | (_EARLY * norm(plane) > control)) & (past < _BEYOND)
        is_outside = past > -event_tolerance()
        has_left = is_outside & (returning <= 0) & ~may_return
        back = jnp.where(returning > 0, (past + _PROBE) / returning, jnp.inf)
        short = jnp.minimum(back, _GROWTH_OUTSIDE * norm(plane) / norm(rate))
        return trial._replace(
            ends=(jnp.where(has_left, 0.0, -1.0),),
            mark=past,
            reach=jnp.where(is_outside, short, jnp.inf),
        )

    def correct(self, descent: Descent, control: Array) -> Trial:
        plane, section = descent.point, self.section
        force, stiffness = section.response(plane)
        excess, past = add_scaled(force, self.origin, -1.0), section.past_limit(*plane)
        slope, coupling = Slope.of(excess, stiffness, self.way), matvec(stiffness, self.way)
        turn = slope.response(slope.free(coupling))
        residual, newton = norm(slope.gradient), slope.response(slope.gradient)
        size = clamp(0.05 * norm(newton), residual, 100 * residual)
        # Under a small load, a rough solution must be finer in proportion.
        size /= jnp.where(size > _FINE, clamp(_ORDINARY * norm(force), 0.01, 1.0), 1.0)
        # A rough solution is accepted on the way, so its load is brought nearer to the true one.
        most = _STRONGEST_COUPLING * residual
        trial = Trial(
            state=plane,
            rate=add_scaled(
                self.way, turn, _STEEPEST_RATE / jnp.maximum(norm(turn), _STEEPEST_RATE)
            ),
            load=dot(excess, self.way) + clamp(dot(coupling, newton), -most, most),
            slope=dot(coupling, add_scaled(self.way, turn, 1.0)),
            size=jnp.where((past > LOST) & descent.accepts(slope), jnp.inf, size),
            guess=descent.improved(slope, longest_step(section, plane)),
            ends=(past,),
            peak=jnp.where(section.may_soften, maximum(past_peak(stiffness), past), past),
        )
        return self._beyond_the_limits(trial, past, control) if section.is_searched else trial

    def followed(self, start: Vector) -> Followed:
        """From a plane to the path's end. Its first crossing of a limit strain is marked."""
        section, softens = self.section, self.section.may_soften
        return follow(
            self,
            start,
            jnp.where(softens, section.first_step(_CAUTIOUS_START), _BOLD_START) + 0 * self.way[0],
            growth=jnp.where(softens, _CAUTIOUS_GROWTH, _BOLD_GROWTH),
            patience=_PATIENCE,
            drop=_DROP if section.cracks is None else jnp.where(section.cracks, -jnp.inf, _DROP),
        )

    def imbalance(self, unknowns: Array) -> tuple[Vector, Array]:
        """Of a plane and a load in one array; and how far that plane is past a peak."""
        *plane, load = unknowns
        force, stiffness = regular_response(self.section, plane)
        return add_scaled(force, add_scaled(self.origin, self.way, load), -1.0), past_peak(
            stiffness
        )


NEGLIGIBLE_LOAD = 1000
"""A scaled load of so many tolerances counts as none."""
_HIGHER = 2e-4  # another branch is looked for at a load that is higher by this share
_MOST_BRANCHES = 8
_NEAR_A_LIMIT = 1e-3
_LEAST_BACKWARD, _BACKWARD_GROWTH = 0.003, 1.27  # of the planes that are bent against the load


class Capacity(NamedTuple):
    """The largest load on a line, and its plane."""

    load: Array
    plane: Vector
    checks: list[Check]


class _Branches(NamedTuple):
    """What the paths that were followed have shown, and where the next one starts."""

    highest: Waypoint
    below_demand: Waypoint  # the highest point short of the demand at which a path stopped carrying
    start: Vector
    followed: Array  # how many
    is_sure: Array
    is_done: Array


def _has_ended(line: LoadLine, path: Followed) -> Array:
    """Past a peak, a path may turn back sharply and be lost. No load could reach beyond that."""
    end = path.end
    is_past = (end.load <= path.peak.load) | (line.section.past_limit(*end.state) > -_NEAR_A_LIMIT)
    is_slack = (jnp.abs(end.load) < NEGLIGIBLE_LOAD * event_tolerance()) & (norm(end.state) > 1)
    return end.hit | (path.peak.hit & is_past) | is_slack


def _another_plane(
    line: LoadLine, highest: Waypoint, demand: Array, seeks_higher: Array, seeks_demand: Array
) -> Settled:
    """One that carries a little more than the highest load so far; or else the demand."""
    zero, negligible = times(line.way, 0.0), NEGLIGIBLE_LOAD * event_tolerance()
    has_none, spread = highest.load <= negligible, spread_starts(line.section, len(zero))

    def search(state: tuple[Array, Settled]) -> tuple[Array, Settled]:
        is_backward, is_higher = state[0] == 0, state[0] <= 1
        # With nothing found so far, any positive load will do.
        is_free = is_higher & has_none
        load = jnp.where(is_higher, highest.load * (1 + _HIGHER), demand)

        def start(number: Array) -> Vector:
            # Near its axial strength, a lopsided section may bend against its moment.
            backward = times(line.way, -_LEAST_BACKWARD * _BACKWARD_GROWTH ** (number + zero[0]))
            return choose(is_backward, backward, spread(number))

        return state[0] + 1, settle(
            line.section,
            add_scaled(line.origin, line.way, load),
            choose(is_higher, highest.state, zero),
            axis=times(line.way, is_free),
            further=start,
            least_force=jnp.where(is_free, negligible + dot(line.origin, line.way), -jnp.inf),
        )

    first = jnp.where(seeks_higher, jnp.where(has_none, zero[0], 1), 2)
    last = jnp.where(seeks_demand, 2, 1)
    nothing = Settled(plane=zero, force=zero, found=zero[0] > 0, decided=~(zero[0] > 0))
    return jax.lax.while_loop(lambda x: (x[0] <= last) & ~x[1].found, search, (first, nothing))[1]


def _of_every_branch(line: LoadLine, zero: Vector, demand: Array) -> _Branches:
    """Follow the path from the unstrained section; and then any other that carries more."""
    section = line.section
    may_branch = section.is_searched and section.may_soften

    def one_more(known: _Branches) -> _Branches:
        path, below = line.followed(known.start), known.below_demand
        highest = choose(path.peak.load > known.highest.load, path.peak, known.highest)
        for point in path.peak, path.mark:
            is_nearer = point.hit & (point.load > below.load) & (point.load < demand)
            below = choose(is_nearer & is_within_limits(section, point.state), point, below)
        ended, has_none = (
            _has_ended(line, path),
            highest.load <= NEGLIGIBLE_LOAD * event_tolerance(),
        )
        is_beyond = demand > highest.load * (1 + _HIGHER)
        # Between two stretches that are carried, the demand may lie in a gap.
        may_be_in_a_gap = below.hit & (demand <= highest.load)
        other = _another_plane(
            line, highest, demand, may_branch | has_none | ~ended, is_beyond | may_be_in_a_gap
        )
        load = dot(add_scaled(other.force, line.origin, -1.0), line.way)
        goes_on, is_in_a_gap = other.found & (load > highest.load), may_be_in_a_gap & ~other.found
        return _Branches(
            highest=choose(is_in_a_gap, below, highest),
            below_demand=below,
            start=other.plane,
            followed=known.followed + 1,
            is_sure=~goes_on & (ended | (has_none & other.decided)),
            is_done=~goes_on | (known.followed + 1 >= _MOST_BRANCHES),
        )

    no = zero[0] != 0
    nowhere = Waypoint(state=zero, load=zero[0], hit=no)
    first = _Branches(
        highest=nowhere, below_demand=nowhere, start=zero, followed=zero[0], is_sure=no, is_done=no
    )
    return jax.lax.while_loop(lambda known: ~known.is_done, one_more, first)


def _at_the_highest(given: tuple[LoadLine, Array, Array], unknowns: Array) -> Array:
    (line, peaked, at_kink), plane = given, unknowns[:-1]
    imbalance, unstable = line.imbalance(unknowns)
    at_peak = jnp.where(at_kink, line.section.past_kink(*plane), unstable)
    return jnp.array([*imbalance, jnp.where(peaked, at_peak, line.section.past_limit(*plane))])


def compatible_strength(
    section: LimitedSection, way: Sequence[Real], origin: Sequence[Real] | None, demand: Real
) -> Capacity:
    """The largest stable load within the limit strains, from an origin along a unit vector.

    It reaches a ``demand`` if, and only if, some plane carries that demand.
    """
    zero = (jnp.zeros_like(as_float(way[0])),) * len(way)
    start = zero if origin is None else tuple(map(as_float, origin))
    line = LoadLine(section=section, origin=start, way=tuple(map(as_float, way)))
    held = jax.lax.stop_gradient(line)
    if origin is None and not section.is_searched:
        path = held.followed(zero)
        point, is_sure = path.peak, _has_ended(held, path)
    else:
        known = _of_every_branch(held, zero, jax.lax.stop_gradient(as_float(demand)))
        point, is_sure = known.highest, known.is_sure
    peaked = section.past_limit(*point.state) < -100 * event_tolerance()
    given = line, peaked, section.is_at_a_kink(*point.state)
    *plane, load = rooted(_at_the_highest, given, jnp.array([*point.state, point.load]))
    is_sure &= is_within_limits(section, point.state) | (point.load == 0)
    followed = Check(is_sure, "the load could not be followed to its peak", Status.NOT_CONVERGED)
    return Capacity(load=load, plane=tuple(plane), checks=[followed])
