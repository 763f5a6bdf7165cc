"""Following a load or a ground motion step by step, and halving any step that finds no equilibrium.

Every loop is a ``while_loop``, so derivatives run forward beside the values, and store nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp
from cftjax.frames.equilibrium import equilibrium
from cftjax.frames.structure import State, Step, Structure, Unknowns, at_rest, committed
from cftjax.solvers.batches import choose

_TICKS = 64  # in a whole step, which may be cut down to one


def under_gravity(structure: Structure) -> tuple[State, Step, Array]:
    """The state that the lasting loads cause, committed; its step; and if it was found."""
    rest = at_rest(structure)
    step = Step(pattern=jnp.zeros_like(structure.mass), target=jnp.zeros(()))
    state, found = equilibrium(structure, rest, step, rest.x)
    return committed(structure, state), step, found


class Progress(NamedTuple):
    """How far a structure has come."""

    state: State
    tally: Any
    trend: Unknowns  # the change over the last step, per tick
    bend: Unknowns  # how much the trend grew in that step, if it was a whole one
    tick: Array
    stride: Array
    failed: Array

    @classmethod
    def at(cls, state: State, tally: Any, sound: Array) -> "Progress":
        """The start. One that is not sound takes no step."""
        trend = jax.tree.map(jnp.zeros_like, state.x)
        return cls(
            state=state,
            tally=tally,
            trend=trend,
            bend=trend,
            tick=jnp.int32(0),
            stride=jnp.int32(_TICKS),
            failed=~sound,
        )

    @property
    def steps(self) -> Array:
        """The whole steps taken, with any part of the next."""
        return self.tick / jnp.asarray(_TICKS, float)


class Course(NamedTuple):
    """What a structure is put through.

    Attributes:
        structure: The structure.
        step: The step that ends at a place, and has a length, both in whole steps.
        add: Adds a step, from one state to the next, to a tally.
        ended: Whether a tally shows that there is no use in going on.
    """

    structure: Structure
    step: Callable[[Array, Array], Step]
    add: Callable[[Any, Step, State, State], Any]
    ended: Callable[[Any], Array] = lambda _: jnp.array(False)

    def _attempt(self, run: Progress) -> Progress:
        ticks = run.stride.astype(float)
        step = self.step(run.steps + ticks / _TICKS, ticks / _TICKS)
        guess = jax.tree.map(
            lambda x, dx, ddx: x + ticks * (dx + ddx), run.state.x, run.trend, run.bend
        )
        state, found = equilibrium(self.structure, run.state, step, guess)
        trend = jax.tree.map(lambda new, old: (new - old) / ticks, state.x, run.state.x)
        tick = run.tick + run.stride
        stride = (
            jnp.where((tick % (2 * run.stride) == 0) & (run.stride < _TICKS), 2, 1) * run.stride
        )
        tally = self.add(run.tally, step, run.state, state)
        whole = (run.stride == _TICKS) & (run.tick > 0)
        bend = jax.tree.map(lambda new, old: jnp.where(whole, new - old, 0.0), trend, run.trend)
        onward = run._replace(
            state=committed(self.structure, state),
            tally=tally,
            trend=jax.lax.stop_gradient(trend),
            bend=jax.lax.stop_gradient(bend),
            tick=tick,
            stride=stride,
        )
        # The trend may be what led astray, so a second attempt starts without it.
        still = jax.tree.map(jnp.zeros_like, trend)
        again = run._replace(
            trend=still, bend=still, stride=run.stride // 2, failed=run.stride == 1
        )
        return choose(found, onward, again)

    def advance(self, run: Progress, steps: Array) -> Progress:
        """Go on until so many steps are done, or the run has failed or ended."""

        def going(run: Progress) -> Array:
            return (run.steps < steps) & ~run.failed & ~self.ended(run.tally)

        return jax.lax.while_loop(going, self._attempt, run)

    def traced(
        self,
        run: Progress,
        marks: int,
        steps: Callable[[Array], Array],
        read: Callable[[Progress], Any],
    ) -> tuple[Progress, Any]:
        """Advance to ``steps(mark)`` for each mark from 0 to ``marks``, and stack what is read."""

        def to_mark(carry: tuple[Array, Progress, Any]) -> tuple[Array, Progress, Any]:
            mark, run = carry[0], self.advance(carry[1], steps(carry[0]))
            return (
                mark + 1,
                run,
                jax.tree.map(lambda x, new: x.at[mark].set(new), carry[2], read(run)),
            )

        blank = jax.tree.map(lambda x: jnp.zeros((marks + 1, *x.shape), x.dtype), read(run))
        return jax.lax.while_loop(lambda x: x[0] <= marks, to_mark, (jnp.int32(0), run, blank))[1:]


def between(values: Array, place: Array, *row: Array) -> Array:
    """Interpolate along the first axis, or along one ``row``, at a place counted in entries.

    ``jnp.interp`` would search for the entry, and takes no further axes.
    """
    last = values.shape[len(row)] - 1
    below = clamp(jnp.ceil(place - 1e-9) - 1, 0, last - 1).astype(jnp.int32)
    low, high = values[*row, below], values[*row, below + 1]
    return low + (place - below) * (high - low)
