"""Loading a structure step by step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.constants import GRAVITY
from cftjax._numerics.extremes import clamp
from cftjax._numerics.pytree import Real
from cftjax.frames.elements import Laws
from cftjax.frames.responses import Gauges
from cftjax.frames.storeys import Frame
from cftjax.frames.structure import (
    ByComponent,
    State,
    Step,
    Structure,
    Unknowns,
    at_rest,
    committed,
    displacements,
    equilibrium,
    linearise,
)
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


_SQUARINGS = 8  # so that a mode is found even if the next one's period is only 3 % shorter


def natural_periods(
    frame: Frame, structure: Structure, step: Step, loaded: State, count: int
) -> Array:
    """The longest, of a small vibration about a committed state. NaN if it is not stable.

    What gravity has softened vibrates on its unloading slope, so the tangent is taken a little
    way back. The shapes are those of a frame whose floors each move as one. Rayleigh's quotient
    then adds the vertical masses. The modes are found by squaring the flexibility, because a
    batch of ``jnp.linalg`` calls, such as ``eigh``, can hang on few cores.
    """
    floors, sideways = frame.geometry.weights / GRAVITY, frame.at_mass(0) / GRAVITY
    grid, root = frame.grid, jnp.sqrt(floors)
    places = jnp.concatenate([grid.joints[0], grid.middles[0].reshape(len(floors), -1)], axis=1)
    rows = jnp.arange(len(floors))[:, None]
    loads = (
        jnp.zeros((len(sideways), len(floors)))
        .at[places, rows]
        .set(sideways[places] / root[:, None])
    )
    about = linearise(structure, loaded, step, jax.tree.map(lambda x: (1 - 1e-6) * x, loaded.x))
    moved = displacements(structure, step, about, loads)
    flexibility = (loads[:, :, None] * moved[:, None]).sum(axis=0)

    def squared(_: int, matrix: Array) -> Array:
        product = (matrix[:, :, None] * matrix).sum(axis=1)
        return product / jnp.trace(product)

    def longest(left: Array, _: None) -> tuple[Array, Array]:
        projector = jax.lax.fori_loop(0, _SQUARINGS, squared, left)
        shape = projector[jnp.argmax(jnp.diag(projector))]
        shape = shape / jnp.sqrt((shape**2).sum())
        work = (shape[:, None] * left * shape).sum()
        inertia = (structure.mass * (moved * shape).sum(axis=1) ** 2).sum()
        return left - work * shape[:, None] * shape, 2 * jnp.pi * jnp.sqrt(inertia / work)

    return jax.lax.scan(longest, flexibility, length=count)[1]


def rayleigh(structure: Structure, ratio: Real, T1: Array, T2: Array) -> ByComponent:
    """Dashpots that damp these two periods by this ratio, from the mass and the first stiffness.

    A local joint counts with its stiffness when open.
    """
    rest, members, springs = at_rest(structure), structure.members, structure.springs
    k = members.tangent(rest.fibres, rest.x.planes, rest.x.forces, rest.moved.members).k
    slopes = springs.trial(rest.joints, rest.moved.springs)[1]
    by_mass, by_stiffness = 4 * jnp.pi * ratio / (T1 + T2), ratio * T1 * T2 / (jnp.pi * (T1 + T2))
    return ByComponent(
        freedoms=by_mass * structure.mass, members=by_stiffness * k, springs=by_stiffness * slopes
    )


PUSH_STEPS = 100
MOST_STEPS = 10_000_000  # of a record; more would overflow the count of their parts
_MODES = 3


class Standing(NamedTuple):
    """A frame under gravity alone."""

    gauges: Gauges
    state: State
    periods: Array
    stable: Array

    @classmethod
    def of(cls, frame: Frame, laws: Laws, watched: Array, yield_loads: Array) -> "Standing":
        """Build it and load it. The last two arguments are those of ``Gauges``."""
        structure = frame.structure(laws)
        state, step, found = under_gravity(structure)
        count = min(_MODES, len(frame.geometry.heights))
        periods = natural_periods(frame, structure, step, state, count)
        stable = found & jnp.isfinite(periods).all()
        gauges = Gauges(frame=frame, structure=structure, watched=watched, yield_loads=yield_loads)
        return cls(gauges=gauges, state=state, periods=periods, stable=stable)


def pushover(
    standing: Standing, shears: Array, roof_drift: Real, sound: Array
) -> tuple[Course, Progress]:
    """In equal steps of the roof, under forces that give storey shears in these proportions."""
    gauges, state = standing.gauges, standing.state
    sideways, height = gauges.frame.grid.sideways(), gauges.frame.geometry.heights.sum()
    pattern = (-jnp.diff(shears, append=0.0)[:, None] * sideways).sum(axis=0)
    first = (sideways[-1] * state.x.u).sum()

    def step(place: Array, _: Array) -> Step:
        sway = first + roof_drift * height * place / PUSH_STEPS
        return Step(pattern=pattern, target=sway, gauge=sideways[-1])

    run = Progress.at(state, gauges.start(state), sound & standing.stable)
    return Course(structure=gauges.structure, step=step, add=gauges.add), run


class Motion(NamedTuple):
    """One row of a table of ground accelerations, scaled, with so many steps to each sample."""

    table: Array
    row: Array
    dt: Array
    scale: Array
    steps: Array


def earthquake(
    standing: Standing, motion: Motion, damping: Real, collapse_drift: Real, sound: Array
) -> tuple[Course, Progress]:
    """By Newmark's average acceleration, until a storey's drift shows that it has collapsed."""
    gauges, state, periods = standing.gauges, standing.state, standing.periods
    dashpots = rayleigh(gauges.structure, damping, periods[0], periods[:2][-1])
    pattern = -gauges.frame.at_mass(0) / GRAVITY

    def ground(place: Array) -> Array:
        return motion.scale * between(motion.table, place / motion.steps, motion.row)

    def step(place: Array, length: Array) -> Step:
        time = length * motion.dt / motion.steps
        return Step(pattern=pattern, target=ground(place), dashpots=dashpots, time=time)

    first = ground(jnp.zeros(()))
    state = state._replace(x=state.x._replace(factor=first), inertia=first * pattern)
    course = Course(
        structure=gauges.structure,
        step=step,
        add=gauges.add,
        ended=lambda tally: tally.peaks.drift.max() > collapse_drift,
    )
    return course, Progress.at(state, gauges.start(state), sound & standing.stable)
