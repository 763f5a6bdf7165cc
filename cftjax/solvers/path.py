"""Following a path of equilibrium through its peaks, and landing exactly on its events."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Pytree, Real, static
from cftjax._numerics.xla import computed_once
from cftjax.solvers.batches import choose
from cftjax.solvers.crossing import Station, event_tolerance, first_crossing
from cftjax.solvers.implicit import Vector, as_float

_MOST_EVALUATIONS = 1500
_ROUGH = 1e-3  # the largest residual accepted on the way
_DIP = 1e-3  # the share of the load that a step may lose unseen


class Trial(NamedTuple):
    """One evaluation of a path's equations, all scaled to order one.

    Each event is a function that rises through zero where the event happens.
    """

    state: Any
    rate: Any  # of the state, by the control
    load: Array
    slope: Array  # of the load, by the control
    size: Array  # of the residual
    guess: Any  # the next one of Newton's method, at the same control
    ends: Vector  # events that end the path
    peak: Array  # an event at each peak of the load, which the path goes beyond
    mark: Array | None = None  # an event that is recorded the first time


class Path(Protocol):
    """Equations with one solution for each value of a control, which rises from zero."""

    def predict(self, state: Any, rate: Any, gap: Array) -> Any:
        """A guess for a control that lies ``gap`` beyond a known state."""

    def correct(self, guess: Any, control: Array) -> Trial:
        """Evaluate a guess."""


class Waypoint(NamedTuple):
    """A point on the path, and whether its event happened there."""

    state: Any
    load: Array
    hit: Array


class Followed(NamedTuple):
    """A path to its end. Nothing here has derivatives; ``rooted`` gives them."""

    end: Waypoint  # hit unless the search failed
    ending: Array  # which of the ends it was, or one more if the load had dropped
    mark: Waypoint
    peak: Waypoint  # the highest load; not hit if it is at the end
    evaluations: Array


class _FollowerState(NamedTuple):
    control: Array
    guess: Any
    size: Array  # of the last residual at this control
    setbacks: Array  # how often that failed to halve
    step: Array
    rate: Any
    slope: Array
    base: Station  # the furthest point before which every event is known
    beyond: Station  # a point past the next event, if it lies above the base
    leap: Array  # the gap from which that point was reached
    former: Station
    rough: Array
    exact: Array  # whether the base was solved in full
    stopped: Array
    found: Followed


def _any(conditions: Sequence[Array]) -> Array:
    return functools.reduce(jnp.logical_or, conditions)


class _Follower(Pytree):
    path: Path
    start: Any
    first_step: Array
    drop: Array
    growth: float = static()
    patience: int = static()
    exact_end: bool = static()

    def initial(self, events: int, rough: float) -> _FollowerState:
        zero, still = jnp.zeros_like(self.first_step), jax.tree.map(jnp.zeros_like, self.start)
        nowhere, base = Waypoint(self.start, zero, zero != 0), Station(zero, (zero - 1,) * events)
        attempt = (
            zero,
            self.path.predict(self.start, still, zero),
            zero + jnp.inf,
            zero,
        )
        known = self.first_step, still, zero, base, base, zero, base
        found = Followed(nowhere, zero.astype(jnp.int32), nowhere, nowhere, zero)
        return _FollowerState._make((*attempt, *known, zero + rough, zero == 0, zero != 0, found))

    def events(self, trial: Trial, found: Followed, base: Station | None) -> Vector:
        """The ends, the drop, the peak and the mark. Those that cannot happen now are -1."""
        tolerance, highest = event_tolerance(), found.peak.load
        fallen = jnp.where(highest > tolerance, self.drop * highest - trial.load, -1.0)
        events = [*trial.ends, fallen if self.exact_end else jnp.where(fallen < 0, -1.0, 0.0)]
        rising = base is None or base.events[len(events)] < -tolerance
        events.append(jnp.where(rising, trial.peak, -1.0))
        if trial.mark is not None:
            events.append(jnp.where(found.mark.hit, -1.0, trial.mark))
        return tuple(events)

    def recorded(self, trial: Trial, found: Followed, events: Vector) -> Followed:
        """What is known once the base has moved to this trial."""
        hits, endings = [x >= -event_tolerance() for x in events], len(trial.ends) + 1
        here, ending = functools.partial(Waypoint, trial.state, trial.load), found.ending
        for index in reversed(range(endings)):
            ending = jnp.where(hits[index], index, ending)
        end = here(_any(hits[:endings]))
        summit = hits[endings] | (end.hit & (trial.peak < 0))
        highest = summit & (trial.load >= found.peak.load - event_tolerance() / 1000)
        peak = choose(computed_once(highest), here(hits[endings]), found.peak)
        mark = found.mark if trial.mark is None else choose(hits[-1], here(hits[-1]), found.mark)
        return Followed(end, ending, mark, peak, found.evaluations)

    def advance(self, s: _FollowerState) -> _FollowerState:
        tolerance, trial = event_tolerance(), computed_once(self.path.correct(s.guess, s.control))
        events, gap = computed_once(self.events(trial, s.found, s.base)), s.control - s.base.control
        close, bracketed = (
            tolerance * (s.control + self.first_step),
            s.beyond.control > s.base.control,
        )
        tight, passed = gap <= close, _any([x > tolerance for x in events])

        # Far from any event and from the points already known, a rough solution will do.
        room = jnp.minimum(gap, jnp.where(bracketed, s.beyond.control - s.control, 1.0))
        room = functools.reduce(jnp.minimum, [100 * jnp.abs(x) for x in events], room)
        converged = trial.size <= jnp.maximum(s.rough * jnp.minimum(room, 1), tolerance / 10)
        # A load well below both tangents means that a peak and a valley were stepped over.
        slower = jnp.minimum(trial.slope, s.slope)
        least = (
            s.found.end.load + jnp.minimum(slower, slower / 2) * gap - _DIP * jnp.abs(trial.load)
        )
        rising = s.base.events[len(trial.ends) + 1] < -tolerance
        dipped = (rising | self.exact_end) & ~tight & ~passed & (trial.load < least)
        setbacks = s.setbacks + (trial.size > s.size / 2)
        failed = jnp.where(
            converged, dipped, (setbacks >= self.patience) | ~jnp.isfinite(trial.size)
        )
        accepted, overshot = converged & ~dipped & (tight | ~passed), converged & passed & ~tight
        converged, failed, accepted, overshot = computed_once(
            (converged, failed, accepted, overshot)
        )

        found = choose(accepted, self.recorded(trial, s.found, events), s.found)
        base = choose(accepted, Station(s.control, self.events(trial, found, None)), s.base)
        base = computed_once(base)
        former = choose(accepted, s.base, choose(overshot & bracketed, s.beyond, s.former))
        beyond = choose(overshot, Station(s.control, events), s.beyond)
        landed = accepted & _any([x >= -tolerance for x in events])
        beyond = beyond._replace(control=jnp.where(landed, -1.0, beyond.control))
        rate, slope = choose(accepted, (trial.rate, trial.slope), (s.rate, s.slope))

        longest = jnp.where(s.control > 0, self.growth * s.control, self.first_step)
        step = jnp.where(
            failed, gap / 2, jnp.where(accepted, jnp.minimum(2 * s.step, longest), s.step)
        )
        width, edge, leap = (
            beyond.control - base.control,
            0.4 * close,
            jnp.where(overshot, gap, s.leap),
        )
        inside = jnp.clip(
            first_crossing(base, beyond, former), base.control + edge, beyond.control - edge
        )
        # A long leap may have found another branch, so that point is tried again from nearer by.
        inside = jnp.where((width <= 2.2 * edge) | (width < leap / 12), beyond.control, inside)
        ahead = computed_once(jnp.where((width > 0) & ~failed, inside, base.control + step))
        guess = self.path.predict(found.end.state, rate, ahead - base.control)
        attempt = (ahead, guess, jnp.inf, 0.0), (s.control, trial.guess, trial.size, setbacks)

        if not self.exact_end:
            past_peak = found.peak.hit & (found.end.load <= found.peak.load)
            given_up = found._replace(end=found.end._replace(hit=past_peak), ending=len(trial.ends))
            found = choose(failed & past_peak & (gap < s.control / 8), given_up, found)
        found = found._replace(evaluations=found.evaluations + 1)
        stuck = failed & ~(gap > 1000 * close) & ~found.end.hit
        stopped = found.end.hit | stuck | (found.evaluations >= _MOST_EVALUATIONS)
        known = step, rate, slope, base, beyond, leap, former
        exact = jnp.where(accepted, trial.size <= tolerance / 10, s.exact)
        after = _FollowerState._make(
            (*choose(converged | failed, *attempt), *known, s.rough, exact, stopped, found)
        )
        # A rough point may have slipped past an event or a sharp turn. Then all is done again.
        slipped = stuck | (accepted & passed & ~s.exact)
        return choose(computed_once(slipped & (s.rough > 0)), self.initial(len(events), 0.0), after)


def follow(
    path: Path,
    start: Any,
    first_step: Real,
    *,
    growth: float,
    patience: int,
    drop: Real,
    exact_end: bool = False,
) -> Followed:
    """March from the state ``start`` until an event ends the path.

    Marching, correcting and closing in on events share one loop. So the equations are compiled
    once, and a case that is ahead of its batch never waits for the others.

    Args:
        path: The equations.
        start: The state at a control of zero.
        first_step: Of the control.
        growth: A later step is at most this share of the control.
        patience: How many corrections may fail to halve the residual, before the step is halved.
        drop: The path also ends where the load falls to this share of its highest.
        exact_end: Whether that point is wanted. If not, the path past a peak only looks for a
            higher one: it ends anywhere beyond the drop, and soon gives up where it is stuck.
    """
    start, first_step = jax.tree.map(as_float, (start, first_step))
    share = jnp.full_like(first_step, drop)
    follower = _Follower(path, start, as_float(first_step), share, growth, patience, exact_end)
    shapes = jax.eval_shape(path.correct, follower.initial(0, 0.0).guess, first_step)
    initial = follower.initial(len(shapes.ends) + 2 + (shapes.mark is not None), _ROUGH)
    return jax.lax.while_loop(lambda s: ~s.stopped, follower.advance, initial).found
