"""The largest load that a section carries along a line of loads, by strain compatibility."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.sections.equilibrium import Settled, is_within_limits, settle, spread_starts
from cftjax.sections.load_line import LoadLine
from cftjax.sections.strain_limits import LimitedSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import as_float, rooted
from cftjax.solvers.linear import Vector, add_scaled, dot, norm, times
from cftjax.solvers.path import Followed, Waypoint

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
