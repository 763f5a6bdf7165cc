"""The least worst error, by linear programs within a trust region (Madsen's method)."""

import functools

import numpy as np
from scipy.optimize import linprog

from cftjax._numerics.constants import Floats
from cftjax.studies.fit import least_squares
from cftjax.studies.fit.least_squares import Box, End, Optimiser, Probe, Search
from cftjax.studies.fit.noise import ErrorStructure, Noise
from cftjax.studies.fit.problem import Point


def worst(residuals: Floats) -> float:
    """The minimax loss."""
    return float(np.abs(residuals).max())


def _best_step(point: Point, box: Box, scale: Floats, radius: float) -> Floats:
    """The step that minimises the worst linearised residual, with ``|scale step| <= radius``."""
    largest = worst(point.residuals)
    unit = min(radius, largest)
    slopes = np.vstack([point.jacobian, -point.jacobian]) / scale
    slack = (largest - np.concatenate([point.residuals, -point.residuals])) / unit
    least, most = (np.clip((end - point.x) * scale, -radius, radius) / unit for end in box)
    bounds = [*zip(least, most, strict=True), (None, None)]
    goal = np.eye(len(bounds))[-1]
    # Few rows decide the answer, so they are added only as they are found to matter.
    rows = np.argsort(slack)[:200]
    while True:
        solved = linprog(goal, np.c_[slopes[rows], -np.ones(len(rows))], slack[rows], bounds=bounds)
        if solved.x is None:
            raise FloatingPointError(solved.message)
        step = solved.x[:-1]
        excess = slopes @ step - solved.x[-1] - slack
        excess[rows] = 0
        if excess.max() <= 1e-9:
            return step * unit / scale
        rows = np.union1d(rows, np.argsort(-excess)[:200])


def minimax(probe: Probe, point: Point, box: Box, max_steps: int) -> Search[End]:
    """Minimise the largest residual, from a point that is already near."""
    radius = 10 * worst(point.residuals)
    sides = [point]  # with any points found just across a kink from it
    for steps in range(max_steps):
        largest = worst(point.residuals)
        noise = 100 * least_squares.rounding(point) / np.sqrt(len(point.residuals))
        if largest <= noise:
            return End(point=point, steps=steps, failure="")
        scale = least_squares.column_norms(point.jacobian) / np.sqrt(len(point.residuals))
        linear = point._replace(
            residuals=np.tile(point.residuals, len(sides)),
            jacobian=np.vstack([side.jacobian for side in sides]),
        )
        try:
            step = _best_step(linear, box, scale, radius)
        except FloatingPointError as error:
            return End(point=point, steps=steps, failure=f"a linear program failed: {error}")
        promised = largest - worst(linear.residuals + linear.jacobian @ step)
        if promised <= 1e-10 * largest + noise / 100:
            # At a minimum the loss is flat. At a wall, only the radius is small.
            return End(
                point=point,
                steps=steps,
                failure="" if promised <= 1e-2 * radius else least_squares.STALLED,
            )
        trial = yield from probe(box.moved(point.x, step))
        kept = -1.0 if trial is None else (largest - worst(trial.residuals)) / promised
        radius = worst(step * scale) / 4 if kept < 0.25 else radius * (3 if kept > 0.75 else 1)
        radius = min(radius, 1e6 * largest)
        if trial is not None and kept > 0:
            point, sides = trial, [trial]
        elif trial is not None and radius < 1e-5 * largest and len(sides) <= len(point.x):
            sides, radius = [*sides, trial], 1e-2 * largest
    return End(point=point, steps=max_steps, failure=least_squares.EXHAUSTED)


def threshold(point: Point) -> float:
    """1.345 standard deviations, estimated from the median residual: 95 % efficient if normal."""
    floor = 1e4 * least_squares.rounding(point) / np.sqrt(len(point.residuals)) + 1e-100
    return float(max(1.345 * np.median(np.abs(point.residuals)) / 0.6745, floor))


def softened(point: Point, limit: float) -> Point:
    """Residuals whose squares add up to Huber's loss, for any least-squares optimiser."""
    size = np.maximum(np.abs(point.residuals), limit)
    root = np.sqrt(limit * (2 * size - limit))
    residuals = np.where(size > limit, np.sign(point.residuals) * root, point.residuals)
    return point._replace(residuals=residuals, jacobian=point.jacobian * (limit / root)[:, None])


def huber_probe(limit: float, x: Floats) -> Search[Point | None]:
    """Ask for a point, and soften it."""
    point = yield x
    return None if point is None else softened(point, limit)


def huber(optimiser: Optimiser, point: Point, box: Box, max_steps: int) -> Search[End]:
    """Fit and rescale in turn, from the least-squares fit, until the scale stays."""
    steps, limit = 0, threshold(point)
    for turn in range(200):
        soft = functools.partial(huber_probe, limit)
        end = yield from optimiser(soft, softened(point, limit), box, max_steps)
        point, steps = (yield end.point.x) or point, steps + end.steps
        change = threshold(point) - limit
        # The median jumps from row to row, which can make the scale cycle: so after a while it
        # is slowed, and held less tightly.
        late = turn >= 15
        if abs(change) <= (1e-2 if late else 1e-4) * limit:
            return End(point=point, steps=steps, failure=end.failure)
        limit += change / 2 if late and change > -limit / 10 else change
    return End(point=point, steps=steps, failure="the scale of the robust loss did not settle")


_MOST_TURNS = 50
_SETTLED, _ROUGHLY_SETTLED = 1e-5, 0.02  # a variance's change, early and after the first turns
_STRICT_TURNS = 10


def whitening_probe(structure: ErrorStructure, noise: Noise, x: Floats) -> Search[Point | None]:
    """Ask for a point, and whiten it."""
    point = yield x
    return point and structure.whitened(point, noise)


def with_variances(
    structure: ErrorStructure, optimiser: Optimiser, point: Point, box: Box, max_steps: int
) -> Search[End | None]:
    """Its end has the residuals as they are, and the noise by which to whiten them."""
    noise, steps = structure.noise(point, box.frees(point.x)), 0
    for turn in range(_MOST_TURNS):
        if (start := structure.whitened(point, noise)) is None:
            return None
        end = yield from optimiser(
            functools.partial(whitening_probe, structure, noise), start, box, max_steps
        )
        point, steps = (yield end.point.x) or point, steps + end.steps
        last, noise = noise, structure.noise(point, box.frees(point.x))
        size = structure.sizes.max(initial=0)
        changes = noise.within / last.within, (1 + size * noise.ratio) / (1 + size * last.ratio)
        if np.abs(np.log(changes)).max() < (_SETTLED if turn < _STRICT_TURNS else _ROUGHLY_SETTLED):
            return End(point=point, steps=steps, failure=end.failure, noise=noise)
    return End(point=point, steps=steps, failure="the variances did not settle", noise=noise)
