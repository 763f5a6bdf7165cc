"""Levenberg-Marquardt least squares, with bounds."""

import numpy as np

from cftjax.studies.fit.optimisers import descent
from cftjax.studies.fit.optimisers.descent import Box, End, Probe, Search
from cftjax.studies.fit.problem import Point


def levenberg_marquardt(
    probe: Probe, point: Point, box: Box, max_steps: int, tolerance: float = descent.SETTLED
) -> Search[End]:
    """Gauss-Newton steps, damped as far as they have failed to do what they promised."""
    damping, growth, scale = 1e-3, 2.0, np.zeros_like(point.x)
    for steps in range(max_steps):
        # Scales fall only slowly, so that a parameter whose effect fades does not run away.
        scale = np.maximum(scale * 0.95, descent.column_norms(point.jacobian))
        step = descent.damped_step(point, box, scale, damping)
        change = point.jacobian @ step
        # The undamped step is longer still, so it need not be found while this one is long.
        short = np.linalg.norm(change) <= 2 * descent.negligible(point, tolerance)
        if short and descent.within(point, box, tolerance):
            return End(point=point, steps=steps, failure="")
        promised = float(-change @ (2 * point.residuals + change))
        if promised <= 1e-15 * point.cost and growth > 2:
            return descent.ending(point, box, steps, descent.STALLED)
        trial = yield from probe(box.moved(point.x, step))
        if trial is None or trial.cost >= point.cost:
            damping, growth = max(damping, 1e-9) * growth, growth * 2
            continue
        kept = min((point.cost - trial.cost) / promised, 2.0) if promised > 0 else 1.0
        damping *= 0.01 if abs(kept - 1) < 0.01 else max(1 / 3, 1 - (2 * kept - 1) ** 3)
        point, damping, growth = trial, max(damping, 1e-16), 2.0
    return descent.ending(point, box, max_steps, descent.EXHAUSTED)
