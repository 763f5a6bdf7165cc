"""Finishing a least-squares fit whose minimum lies on a kink, as a yield plateau's often does.

There the gradient never vanishes: each side's step overshoots to the other. A blend of both
sides' gradients points along the kink, and does vanish at the minimum (gradient sampling).
"""

import numpy as np
from scipy.optimize import nnls

from cftjax.studies.fit.optimisers import descent
from cftjax.studies.fit.optimisers.descent import Box, End, Probe, Search
from cftjax.studies.fit.problem import Point

_NEAR = 2e-3  # standard errors, within which two points count as the sides of one kink


def _blend(sides: list[Point], box: Box) -> Point:
    """The point, with the shortest gradient that any mixture of the sides' gradients has."""
    point = sides[0]
    if len(sides) == 1:
        return point
    scale = descent.column_norms(point.jacobian)
    gradients = np.array([side.residuals @ side.jacobian / scale for side in sides]).T
    free = box.frees(point.x)
    # Lengths are measured in standard errors, as the step that follows will measure them.
    whitened = np.linalg.lstsq((point.jacobian / scale).T[free], gradients[free], rcond=1e-8)[0]
    system = np.vstack([whitened / (np.abs(whitened).max() or 1.0), np.ones(len(sides))])
    weights = nnls(system, np.r_[np.zeros(len(whitened)), 1.0])[0]
    change = gradients @ weights / weights.sum() - gradients[:, 0]
    shift = np.linalg.lstsq((point.jacobian / scale).T, change, rcond=1e-8)[0]
    return point._replace(residuals=point.residuals + shift)


def along_kinks(probe: Probe, point: Point, box: Box, max_steps: int) -> Search[End]:
    """Go on from where an optimiser stalled. A jump, or failing rows, will stall this too."""
    sides = [point]
    for steps in range(max_steps):
        blend = _blend(sides, box)
        if descent.within(blend, box, 5 * _NEAR):
            return End(point=point, steps=steps, failure="")
        step = descent.damped_step(blend, box, descent.column_norms(blend.jacobian), 1e-12)
        while True:
            trial = yield from probe(box.moved(point.x, step))
            lower = trial is not None and trial.cost < point.cost
            if lower or np.linalg.norm(blend.jacobian @ step) <= _NEAR * descent.scatter(point):
                break
            step = step / 3
        if trial is None or len(sides) > 2 * len(point.x) + 2:
            return End(point=point, steps=steps, failure=descent.STALLED)
        point, sides = (trial, [trial]) if lower else (point, [*sides, trial])
    return End(point=point, steps=max_steps, failure=descent.EXHAUSTED)


def finished(
    optimiser: descent.Optimiser, probe: Probe, point: Point, box: Box, max_steps: int
) -> Search[End]:
    """Run an optimiser, and follow any kink that it stalls on."""
    end = yield from optimiser(probe, point, box, max_steps)
    if end.failure != descent.STALLED:
        return end
    further = yield from along_kinks(probe, end.point, box, min(max_steps, 500))
    return further._replace(steps=end.steps + further.steps)
