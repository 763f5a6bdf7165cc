"""A column's path, followed by arc length in its sections' strains.

So a peak of the load is a regular point, whether an end or the middle gives way.
"""

import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import largest, maximum
from cftjax._numerics.pytree import Pytree
from cftjax.members.column_equations import SEGMENTS, ColumnState, PinnedColumn
from cftjax.solvers.batches import choose
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import default_tolerance
from cftjax.solvers.path import Followed, Trial, Waypoint, follow

_Guess: TypeAlias = tuple[ColumnState, Array, Array]  # with the rates of e and k that led to it
_GROWTH, _PATIENCE = 0.35, 3
_DROP = 0.97  # a higher peak is looked for until the load has fallen to this share
_DROP_IF_CRACKING = 0.999  # there, a snap looks for it
_RESTART = 0.05  # the first step from a loaded state, as a share of its largest strain
_MOVE_SCALE = 100  # a correction counts as a residual that is this many times smaller
_SOLVED, _ROUGHLY_SOLVED = 1e-6, 1e-3  # residuals at which a trial's branch is judged


class ColumnStops(NamedTuple):
    """Where a path ends, besides at a limit strain."""

    origin: ColumnState
    distance: Array  # from the origin
    load_above: Array
    load_below: Array


class ColumnEnding(enum.IntEnum):
    """The places of a path's ends in ``Trial.ends``."""

    LIMIT = 0
    DISTANCE = 1
    LOAD_ABOVE = 2
    LOAD_BELOW = 3


class ColumnPath(Pytree):
    """The equations of a column as ``follow`` takes them.

    Attributes:
        stops: Without any, the path goes a little beyond its highest peak.
        falls: Whether the path starts at that peak, and so looks for no other. It then marks
            the point where a section first loses its own stiffness.
    """

    column: PinnedColumn
    stops: ColumnStops | None = None
    falls: Array | bool = False

    def ends(self, state: ColumnState) -> tuple[Array, ...]:
        """The events of ``ColumnEnding``."""
        column, stops = self.column, self.stops
        if stops is None:
            return (column.past_limit(state),)
        return (
            column.past_limit(state),
            state.distance(stops.origin) - stops.distance,
            state.p - stops.load_above,
            stops.load_below - state.p,
        )

    def predict(self, state: ColumnState, rate: ColumnState, gap: Array) -> _Guess:
        return jax.tree.map(lambda x, dx: x + gap * dx, state, rate), rate.e, rate.k

    def _has_strayed(self, state: ColumnState, size: Array, rises_unstably: Array) -> Array:
        """Whether a long step has landed on another branch, beyond the buckling load."""
        if not self.column.section.is_searched:  # a tube never bends against its bow
            return (state.w.sum(axis=0) < -_SOLVED) & (size < _SOLVED)
        return rises_unstably & (size < _ROUGHLY_SOLVED) & jnp.logical_not(self.falls)

    def correct(self, attempt: _Guess, control: Array) -> Trial:
        (guess, de, dk), column, has_begun = attempt, self.column, control > 0
        if self.stops is not None or column.section.is_searched:
            # Near a singular tangent, rounding lets the deflections drift from the curvatures.
            guess = column.state_of(guess.unknowns())
        forces = column.forces_at(guess)
        balancing, loading, pivot = column.changes(guess, forces)
        by_balancing, by_loading = (sum(de * x.e + dk * x.k) for x in (balancing, loading))
        load = -by_balancing / by_loading
        better = jax.tree.map(lambda x, a, b: x + a + load * b, guess, balancing, loading)
        # A soft section can be far from its place at a small residual, so the step counts too.
        moves = ((better.e - guess.e) / _MOVE_SCALE, (better.k - guess.k) / _MOVE_SCALE)
        moves = choose(has_begun, moves, (0.0, 0.0))
        size = largest(sum(map(jnp.abs, (*column.imbalance(guess, forces), *moves))))
        size = jnp.where(has_begun, size, 0 * size)  # the start is taken as it is
        peak = column.past_peak(forces, pivot)
        rises_unstably = (peak > event_tolerance()) & (by_loading > 0)
        size = jnp.where(self._has_strayed(guess, size, rises_unstably), jnp.inf, size)

        is_reversed = (peak > -event_tolerance()) & (by_loading < 0)
        softening = None
        if self.falls is not False:
            softening = jnp.where(self.falls, largest(-forces.least_stiffness), -1.0)
            # The start lies a hair to one side of the peak, and the path goes on the way it came.
            is_reversed = jnp.where(self.falls & ~has_begun, peak > 0, is_reversed)
            peak = jnp.where(self.falls, -1.0, peak)
        slope = 1 / largest(jnp.abs(loading.e) + jnp.abs(loading.k))
        slope = jnp.where(is_reversed, -slope, slope)
        state = choose(size <= event_tolerance() / 10, guess, better)
        return Trial(
            state=state,
            rate=jax.tree.map(lambda x: x * slope, loading),
            load=state.p,
            slope=slope,
            size=size,
            guess=(better, de, dk),
            ends=self.ends(guess),
            peak=peak,
            mark=softening,
        )

    def _first_step(self, start: ColumnState) -> Array:
        """From no load, it stops short of yield, of the concrete's peak, and of Euler's strain."""
        column, section = self.column, self.column.section
        shares = 1.25 * (section.past_yield(1.0, 0.0) + 1), column.weight * 6 * SEGMENTS**2
        step = 1 / maximum(maximum(*shares), 1.4)
        step = section.first_step(step) if section.is_searched else step
        return jnp.where(start.p > 0, _RESTART * start.distance(column.unloaded), step)

    def followed(self, start: ColumnState, wanted: Array | bool = True) -> Followed:
        """From a state of equilibrium. The path must have no derivatives."""
        drop = _DROP if self.column.section.cracks is None else _DROP_IF_CRACKING
        return follow(
            self,
            start,
            self._first_step(start),
            growth=_GROWTH,
            patience=_PATIENCE,
            drop=jnp.where(self.falls, -jnp.inf, drop),
            wanted=wanted,
        )


_HIGHER = 1.001  # a snap is made under the load of its peak, times this
_MOST_SNAPS = 4 * SEGMENTS
_MOST_EVALUATIONS = 500  # in one snap
_LONGEST_STEP = 0.15  # as a share of the column's largest strain
_REGROWTH = 1.3  # of a step that was cut because it overshot
_LEAST_STIFFNESS = 1e-6  # of a section, in the tangent that steers
_CAUTION, _RECOVERY = 0.8, 1.1  # factors on the share of the second-order effect in that tangent
_ESCAPED = 0.3  # a snap is given up this far past a limit strain, as a share of it


class _Snap(NamedTuple):
    """A descent towards a stable state under a fixed load."""

    state: ColumnState
    last_step: Array  # of each curvature
    reach: Array  # as a share of the longest step
    second_order: Array  # the share that the tangent counts
    evaluations: Array
    landed: Array  # within the limit strains
    decided: Array  # it has landed, or passed a limit strain


def _descended(column: PinnedColumn, last: _Snap) -> _Snap:
    """One step of Newton's method, by a tangent that is made stable, so that it leads downhill."""
    state, forces = last.state, column.forces_at(last.state)
    shift = jnp.maximum(_LEAST_STIFFNESS - 2 * forces.least_stiffness, 0.0)
    stiffened = forces._replace(ee=forces.ee + shift, kk=forces.kk + shift)
    step, _, pivot = column.changes(state, stiffened, last.second_order)
    size = largest(sum(map(jnp.abs, column.imbalance(state, forces))))
    is_stable = (column.past_peak(forces, pivot) < 0) & (last.second_order == 1)
    at_rest, past_limit = is_stable & (size <= default_tolerance()), column.past_limit(state)

    longest = _LONGEST_STEP * state.distance(column.unloaded)
    length = largest(jnp.abs(step.e) + jnp.abs(step.k))
    overshot = sum(step.k * last.last_step) < 0
    reach = jnp.where(overshot, last.reach / 2, jnp.minimum(_REGROWTH * last.reach, 1.0))
    share, moves = jnp.minimum(reach * longest / length, 1.0), (pivot > 0) & ~at_rest
    second_order = last.second_order * jnp.where(pivot > 0, _RECOVERY, _CAUTION)
    return _Snap(
        state=choose(moves, jax.tree.map(lambda x, dx: x + share * dx, state, step), state),
        last_step=jnp.where(moves, step.k, last.last_step),
        reach=jnp.where(moves, reach, last.reach),
        second_order=jnp.minimum(second_order, 1.0),
        evaluations=jnp.where(jnp.isfinite(size), last.evaluations + 1, _MOST_EVALUATIONS),
        landed=at_rest & (past_limit < 0),
        decided=at_rest | (past_limit > _ESCAPED),
    )


def _snap(column: PinnedColumn, start: ColumnState, wanted: Array) -> _Snap:
    zero = jnp.zeros_like(start.p)
    first = _Snap(
        state=start,
        last_step=jnp.zeros_like(start.k),
        reach=zero + 1,
        second_order=zero + 1,
        evaluations=zero,
        landed=zero != 0,
        decided=~wanted,
    )
    return jax.lax.while_loop(
        lambda snap: ~snap.decided & (snap.evaluations < _MOST_EVALUATIONS),
        lambda snap: _descended(column, snap),
        first,
    )


class ColumnLoading(NamedTuple):
    """Where the loading of a column has led."""

    peak: Waypoint  # the highest load; not hit if it is at the end
    end: Waypoint  # hit unless the search failed

    @classmethod
    def of(cls, found: Followed) -> "ColumnLoading":
        """Along one path."""
        return cls(peak=found.peak, end=found.end)


class _Stretches(NamedTuple):
    """The stretches of path between the snaps so far."""

    loading: ColumnLoading  # along the last
    start: ColumnState  # of the next
    snaps: Array  # how many
    goes_on: Array


def loaded(path: ColumnPath, start: ColumnState, wanted: Array | bool = True) -> ColumnLoading:
    """Follow a path, through any snaps on its way up. The path must have no derivatives."""
    if path.column.section.cracks is None:
        return ColumnLoading.of(path.followed(start, wanted))

    def one_more(known: _Stretches) -> _Stretches:
        found = path.followed(known.start)
        top = choose(found.end.load > found.peak.load, found.end, found.peak)
        load = top.load * _HIGHER
        has_arrived = found.end.hit & ~found.peak.hit
        if path.stops is not None:
            load = jnp.minimum(load, path.stops.load_above)
            has_arrived |= path.falls | (found.ending == ColumnEnding.LOAD_ABOVE)
        snap = _snap(path.column, top.state._replace(p=load), ~has_arrived & (load > 0))
        is_sure = found.end.hit & snap.decided & ~snap.landed
        return _Stretches(
            loading=ColumnLoading(peak=found.peak, end=found.end._replace(hit=is_sure)),
            start=snap.state,
            snaps=known.snaps + 1,
            goes_on=snap.landed & (known.snaps < _MOST_SNAPS),
        )

    zero = jnp.zeros_like(start.p)
    nowhere = Waypoint(state=start, load=zero, hit=zero != 0)
    first = _Stretches(
        loading=ColumnLoading(peak=nowhere, end=nowhere),
        start=start,
        snaps=zero,
        goes_on=(zero == 0) & wanted,
    )
    return jax.lax.while_loop(lambda known: known.goes_on, one_more, first).loading
