"""The least worst error, by linear programs within a trust region (Madsen's method)."""

import numpy as np
from scipy.optimize import linprog

from cftjax._numerics.constants import Floats
from cftjax.studies.fit.optimisers import descent
from cftjax.studies.fit.optimisers.descent import Box, End, Probe, Search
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
        noise = 100 * descent.rounding(point) / np.sqrt(len(point.residuals))
        if largest <= noise:
            return End(point=point, steps=steps, failure="")
        scale = descent.column_norms(point.jacobian) / np.sqrt(len(point.residuals))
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
                failure="" if promised <= 1e-2 * radius else descent.STALLED,
            )
        trial = yield from probe(box.moved(point.x, step))
        kept = -1.0 if trial is None else (largest - worst(trial.residuals)) / promised
        radius = worst(step * scale) / 4 if kept < 0.25 else radius * (3 if kept > 0.75 else 1)
        radius = min(radius, 1e6 * largest)
        if trial is not None and kept > 0:
            point, sides = trial, [trial]
        elif trial is not None and radius < 1e-5 * largest and len(sides) <= len(point.x):
            sides, radius = [*sides, trial], 1e-2 * largest
    return End(point=point, steps=max_steps, failure=descent.EXHAUSTED)
