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
from cftjax.solvers.path import Followed, Trial, follow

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
