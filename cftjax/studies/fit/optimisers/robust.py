"""Huber's M-estimate: squares for small residuals, and sizes for large ones."""

import functools

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.studies.fit.optimisers import descent
from cftjax.studies.fit.optimisers.descent import Box, End, Optimiser, Search
from cftjax.studies.fit.problem import Point


def threshold(point: Point) -> float:
    """1.345 standard deviations, estimated from the median residual: 95 % efficient if normal."""
    floor = 1e4 * descent.rounding(point) / np.sqrt(len(point.residuals)) + 1e-100
    return float(max(1.345 * np.median(np.abs(point.residuals)) / 0.6745, floor))


def softened(point: Point, limit: float) -> Point:
    """Residuals whose squares add up to Huber's loss, for any least-squares optimiser."""
    size = np.maximum(np.abs(point.residuals), limit)
    root = np.sqrt(limit * (2 * size - limit))
    residuals = np.where(size > limit, np.sign(point.residuals) * root, point.residuals)
    return point._replace(residuals=residuals, jacobian=point.jacobian * (limit / root)[:, None])


def probe(limit: float, x: Floats) -> Search[Point | None]:
    """Ask for a point, and soften it."""
    point = yield x
    return None if point is None else softened(point, limit)


def huber(optimiser: Optimiser, point: Point, box: Box, max_steps: int) -> Search[End]:
    """Fit and rescale in turn, from the least-squares fit, until the scale stays."""
    steps, limit = 0, threshold(point)
    for turn in range(200):
        soft = functools.partial(probe, limit)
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
