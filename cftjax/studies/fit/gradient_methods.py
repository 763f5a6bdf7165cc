"""optax's L-BFGS and Adam, kept within bounds and away from where rows fail."""

import jax
import numpy as np
import optax

from cftjax._numerics.constants import Floats
from cftjax.studies.fit import least_squares
from cftjax.studies.fit.least_squares import Box, End, Probe, Search
from cftjax.studies.fit.problem import Point

_LBFGS, _ADAM = optax.scale_by_lbfgs(memory_size=20), optax.scale_by_adam(b2=0.99, eps=1e-14)
_lbfgs_update, _adam_update = jax.jit(_LBFGS.update), jax.jit(_ADAM.update)


def _gradient(point: Point) -> Floats:
    return 2 * point.residuals @ point.jacobian


def _unit(point: Point) -> Floats:
    """For each parameter, the change that alone would move the residuals by their own size."""
    return np.sqrt(point.cost) / least_squares.column_norms(point.jacobian)


def _line_search(probe: Probe, point: Point, box: Box, direction: Floats) -> Search[Point]:
    """Bisect to a point that meets the weak Wolfe conditions, or else to the best that is found.

    optax's own searches call the loss from inside their compiled loop, one start at a time.
    """
    slope = _gradient(point) @ direction
    room = np.where(direction > 0, box.upper, box.lower) - point.x
    longest = np.min(room[direction != 0] / direction[direction != 0])
    best, short, long, length = point, 0.0, np.inf, min(1.0, longest)
    for _ in range(40):
        trial = yield from probe(box.moved(point.x, length * direction))
        if trial is None or trial.cost - point.cost >= 1e-4 * length * slope:
            long = length
        elif _gradient(trial) @ direction >= 0.9 * slope or length == longest:
            return trial
        else:
            best, short = trial, length
        length = (short + long) / 2 if long < np.inf else min(2 * length, longest)
        if -slope * length < 1e-16 * point.cost:
            break
    return best


def lbfgs(probe: Probe, point: Point, box: Box, max_steps: int) -> Search[End]:
    """L-BFGS on the parameters that no bound holds. It starts afresh when those change."""
    state, free, unit, cost = None, np.zeros(len(point.x), bool), _unit(point), point.cost
    for steps in range(max_steps):
        if least_squares.within(point, box, least_squares.SETTLED):
            return End(point=point, steps=steps, failure="")
        gradient, at_lower, at_upper = _gradient(point), point.x <= box.lower, point.x >= box.upper
        was_free, free = free, ~((at_lower & (gradient > 0)) | (at_upper & (gradient < 0)))
        if fresh := state is None or (free != was_free).any():
            state, unit, cost = _LBFGS.init(point.x), _unit(point), point.cost
        update, state = _lbfgs_update(gradient * free * unit / cost, state, point.x / unit)
        direction = -np.asarray(update) * unit * free
        direction[(at_lower & (direction < 0)) | (at_upper & (direction > 0))] = 0
        before = point
        if gradient @ direction < 0:
            point = yield from _line_search(probe, point, box, direction)
        if point is before:
            if fresh:
                return least_squares.ending(point, box, steps, least_squares.STALLED)
            state = None
    return least_squares.ending(point, box, max_steps, least_squares.EXHAUSTED)


def adam(probe: Probe, point: Point, box: Box, max_steps: int) -> Search[End]:
    """Adam, in rounds. Each starts from the best point so far, with its steps scaled to it."""
    best, rate, steps = point, 0.05, 0
    while steps < max_steps and not least_squares.within(best, box, 1e-4):
        point = before = best
        state, unit, length = _ADAM.init(point.x), _unit(point), min(500, max_steps - steps)
        for step in range(length):
            update, state = _adam_update(_gradient(point) * unit / before.cost, state)
            change = -rate * min(1.0, 2 - 2 * step / length) * unit * np.asarray(update)
            trial = yield from probe(box.moved(point.x, change))
            if trial is None:
                rate /= 2
            else:
                point, best = trial, trial if trial.cost < best.cost else best
        steps += length
        if before.cost - best.cost <= 1e-9 * least_squares.scatter(best) ** 2:
            rate /= 10
            if rate < 1e-5:
                return least_squares.ending(best, box, steps, least_squares.STALLED)
    return least_squares.ending(best, box, steps, least_squares.EXHAUSTED)
