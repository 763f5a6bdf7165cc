"""Following a path of equilibrium through its peaks, and landing exactly on its events."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._pytree import Real
from cftjax._xla import computed_once
from cftjax.solvers.implicit import Vector, as_float, default_tolerance

_Tree = TypeVar("_Tree")
_MOST_EVALUATIONS = 1500
_ROUGH = 2e-3  # the residual accepted on the way
_DIP = 1e-3  # the share of the load that a step may lose unseen


def event_tolerance() -> float:
    """How near zero an event's function must be for the event to have happened."""
    return 100 * default_tolerance()


def choose(condition: Array, if_true: _Tree, if_false: _Tree) -> _Tree:
    """``jnp.where`` for two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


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
    mark: Array | None = None  # an event that is recorded the first time
    peak: Array | None = None  # an event at each peak of the load, which the path goes beyond


class Path(Protocol):
    """Equations with one solution for each value of a control, which rises from zero."""

    def predict(self, state: Any, rate: Any, gap: Array) -> Any:
        """A guess for a control that lies ``gap`` beyond a known state."""

    def correct(self, guess: Any, control: Array) -> Trial:
        """Evaluate a guess."""


class Record(NamedTuple):
    """A point on the path, and whether its event happened there."""

    state: Any
    load: Array
    hit: Array


class Followed(NamedTuple):
    """A path to its end. Nothing here has derivatives; ``rooted`` gives them."""

    end: Record  # hit unless the search failed
    ending: Array  # which of the ends it was, or one more if the load had dropped
    mark: Record
    peak: Record  # the highest load; not hit if it is at the end
    evaluations: Array


class _Station(NamedTuple):
    control: Array
    events: Vector


class _State(NamedTuple):
    control: Array
    guess: Any
    size: Array  # of the last residual at this control
    setbacks: Array  # how often that failed to halve
    step: Array
    rate: Any
    slope: Array
    base: _Station  # the furthest point before which every event is known
    beyond: _Station  # a point past the next event, if it lies above the base
    leap: Array  # the gap from which that point was reached
    former: _Station  # the one of those two that was replaced last
    stopped: Array
    found: Followed


def _any(conditions: Sequence[Array]) -> Array:
    return functools.reduce(jnp.logical_or, conditions)


def _interpolate(base: _Station, beyond: _Station, former: _Station) -> Array:
    """Where the first event lies in a bracket, by the rule of Chandrupatla (1997)."""
    chord, values = as_float(jnp.inf), (as_float(0),) * 3
    for each in zip(base.events, beyond.events, former.events, strict=True):
        share = jnp.where(each[1] > event_tolerance(), each[0] / (each[0] - each[1]), jnp.inf)
        chord, values = choose(share < chord, (share, each), (chord, values))
    ends = (base.control, values[0]), (beyond.control, values[1])
    (x1, f1), (x2, f2) = choose(former.control <= base.control, ends, ends[::-1])
    x3, f3 = former.control, values[2]
    place, rise = (x1 - x2) / (x3 - x2), (f1 - f2) / (f3 - f2)
    share = f1 / (f2 - f3) * (f3 / (f2 - f1) - (x3 - x1) / (x2 - x1) * f2 / (f3 - f1))
    smooth = (rise * rise < place) & ((1 - rise) ** 2 < 1 - place)
    inside = x1 + jnp.where(smooth, share, 0.5) * (x2 - x1)
    return jnp.where(x3 == x1, base.control + chord * (beyond.control - base.control), inside)


def follow(
    path: Path,
    start: Any,
    first_step: Real,
    *,
    growth: float,
    patience: int,
    drop: Real | None = None,
) -> Followed:
    """March from the state ``start`` until an event ends the path.

    Marching, correcting and closing in on events share one loop. So the equations are compiled
    once, and a batch waits only for the case that needs the most evaluations in all.

    Args:
        path: The equations.
        start: The state at a control of zero.
        first_step: Of the control. If it is an array, so many paths are followed at once.
        growth: A later step is at most this share of the control.
        patience: How many corrections may fail to halve the residual, before the step is halved.
        drop: The path also ends where the load falls to this share of its highest.
    """
    tolerance, zero = event_tolerance(), jnp.zeros_like(as_float(first_step))
    no, infinite = zero != 0, zero + jnp.inf

    def events_at(trial: Trial, found: Followed, base: _Station | None) -> Vector:
        """The ends, the drop, the peak and the mark. Those that cannot happen now are -1."""
        events = list(trial.ends)
        if drop is not None:
            highest = found.peak.load
            events.append(jnp.where(highest > tolerance, drop * highest - trial.load, -1.0))
        if trial.peak is not None:
            rising = base is None or base.events[len(events)] < -tolerance
            events.append(jnp.where(rising, trial.peak, -1.0))
        if trial.mark is not None:
            events.append(jnp.where(found.mark.hit, -1.0, trial.mark))
        return tuple(events)

    def recorded(trial: Trial, found: Followed, events: Vector) -> Followed:
        """What is known once the base has moved to this trial."""
        hits, endings = [x >= -tolerance for x in events], len(trial.ends) + (drop is not None)
        here = functools.partial(Record, trial.state, trial.load)
        ending = jnp.int32(0)
        for index in reversed(range(endings)):
            ending = jnp.where(hits[index], index, ending)
        found = found._replace(end=here(_any(hits[:endings])), ending=ending)
        if trial.peak is not None:
            summit = hits[endings] | (found.end.hit & (trial.peak < 0))
            highest = summit & (trial.load >= found.peak.load - tolerance * 1e-3)
            found = found._replace(peak=choose(highest, here(hits[endings]), found.peak))
        if trial.mark is not None:
            found = found._replace(mark=choose(hits[-1], here(hits[-1]), found.mark))
        return found

    def advance(s: _State) -> _State:
        trial: Trial = computed_once(path.correct(s.guess, s.control))
        events, gap = events_at(trial, s.found, s.base), s.control - s.base.control
        close = tolerance * (s.control + first_step)
        tight, passed = gap <= close, _any([x > tolerance for x in events])
        # A load well below both tangents means that a peak and a valley were stepped over.
        slower = jnp.minimum(trial.slope, s.slope)
        slower = jnp.minimum(slower, slower / 2)
        least = s.found.end.load - _DIP * jnp.abs(trial.load)
        dipped = ~tight & ~passed & (trial.load < least + slower * gap)
        # Far from any event and from the points already known, a rough solution will do.
        bracketed = s.beyond.control > s.base.control
        room = jnp.minimum(gap, jnp.where(bracketed, s.beyond.control - s.control, gap))
        room = functools.reduce(jnp.minimum, [100 * jnp.abs(x) for x in events], room)
        converged = trial.size <= jnp.clip(_ROUGH * room, tolerance / 10, _ROUGH)
        setbacks = s.setbacks + (trial.size > s.size / 2)
        hopeless = (setbacks >= patience) | ~jnp.isfinite(trial.size)
        failed = jnp.where(converged, dipped, hopeless)
        accepted = converged & ~dipped & (tight | ~passed)
        overshot = converged & passed & ~tight

        found = choose(accepted, recorded(trial, s.found, events), s.found)
        base = choose(accepted, _Station(s.control, events_at(trial, found, None)), s.base)
        former = choose(accepted, s.base, choose(overshot & bracketed, s.beyond, s.former))
        beyond = choose(overshot, _Station(s.control, events), s.beyond)
        landed = accepted & _any([x >= -tolerance for x in events])
        beyond = beyond._replace(control=jnp.where(landed, -1.0, beyond.control))
        rate, slope = choose(accepted, (trial.rate, trial.slope), (s.rate, s.slope))

        longer = jnp.minimum(2 * s.step, jnp.where(s.control > 0, growth * s.control, first_step))
        step = jnp.where(failed, gap / 2, jnp.where(accepted, longer, s.step))
        width, edge = beyond.control - base.control, 0.4 * close
        inside = jnp.clip(
            _interpolate(base, beyond, former), base.control + edge, beyond.control - edge
        )
        # A long leap may have found another branch, so that point is tried again from nearer by.
        leap = jnp.where(overshot, gap, s.leap)
        inside = jnp.where((width <= 2.2 * edge) | (width < leap / 12), beyond.control, inside)
        ahead = jnp.where((width > 0) & ~failed, inside, base.control + step)
        predicted = ahead, path.predict(found.end.state, rate, ahead - base.control), infinite, zero
        attempt = choose(
            converged | failed, predicted, (s.control, trial.guess, trial.size, setbacks)
        )
        found = found._replace(evaluations=found.evaluations + 1)
        stopped = (
            found.end.hit
            | (failed & (gap <= 1000 * close))
            | (found.evaluations >= _MOST_EVALUATIONS)
        )
        return _State(*attempt, step, rate, slope, base, beyond, leap, former, stopped, found)

    start = jax.tree.map(as_float, start)
    guess = path.predict(start, jax.tree.map(jnp.zeros_like, start), zero)
    shapes, nowhere = jax.eval_shape(path.correct, guess, zero), Record(start, zero, no)
    count = len(shapes.ends) + sum(x is not None for x in (drop, shapes.peak, shapes.mark))
    base = _Station(zero, (zero - 1,) * count)
    found = Followed(nowhere, zero.astype(jnp.int32), nowhere, nowhere, zero)
    initial = _State(
        zero,
        guess,
        infinite,
        zero,
        as_float(first_step),
        start,
        zero,
        base,
        base,
        zero,
        base,
        no,
        found,
    )
    return jax.lax.while_loop(
        lambda s: ~s.stopped.all(),
        lambda s: choose(s.stopped, s, advance(s)) if zero.ndim else advance(s),
        initial,
    ).found
