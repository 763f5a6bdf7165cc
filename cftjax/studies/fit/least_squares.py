"""What the optimisers share: how they ask for points, and when they have converged.

An optimiser is a generator for one start. It yields the parameters that it wants evaluated, and
is sent the ``Point`` there. Many of them run in step, so that each round is one batch.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import lsq_linear, nnls

from cftjax._numerics.constants import Floats
from cftjax.engine.signature import working_dtype
from cftjax.studies.fit.noise import Noise
from cftjax.studies.fit.problem import Point

_Result = TypeVar("_Result")
Search: TypeAlias = Generator[Floats, Point | None, _Result]
"""Yields each set of parameters that it wants evaluated, and is sent the point there."""
Probe: TypeAlias = Callable[[Floats], Search[Point | None]]


class Box(NamedTuple):
    """The parameters' bounds."""

    lower: Floats
    upper: Floats

    def frees(self, x: Floats) -> NDArray[np.bool_]:
        """Whether each parameter is off its bounds."""
        return (x > self.lower) & (x < self.upper)

    def moved(self, x: Floats, step: Floats) -> Floats:
        """``x + step``, held within the bounds, and exactly on one that it reaches."""
        ahead, slack = x + step, 1e-12 * np.abs(step)
        ahead = np.where(ahead <= self.lower + slack, self.lower, ahead)
        return np.where(ahead >= self.upper - slack, self.upper, ahead)


class End(NamedTuple):
    """Where an optimiser stopped. ``failure`` says why that is no minimum; empty if it is one."""

    point: Point
    steps: int
    failure: str
    noise: Noise | None = None  # if the errors have a structure


Optimiser: TypeAlias = Callable[[Probe, Point, Box, int], Search[End]]

SETTLED = 1e-6  # standard errors from the minimum, at which there is nothing left to gain
STALLED = "no step lowers the loss, as at a jump in the model or where rows begin to fail"
EXHAUSTED = "it was still moving at max_steps, which can be raised"


def ask(x: Floats) -> Search[Point | None]:
    """The plain probe."""
    return (yield x)


def column_norms(jacobian: Floats) -> Floats:
    """The size of each parameter's effect, or 1 if it has none."""
    norms = np.linalg.norm(jacobian, axis=0)
    return np.where(norms > 0, norms, 1.0)


def damped_step(point: Point, box: Box, scale: Floats, damping: float) -> Floats:
    """The step within the bounds that minimises ``|r + J step|² + damping |scale step|²``."""
    count, unit = len(point.x), np.sqrt(point.cost) or 1.0
    # A triangle of the QR factors stands for all the rows.
    joined = np.empty((len(point.residuals) + count, count + 1), order="F")
    joined[:-count, :-1], joined[:-count, -1] = point.jacobian / scale, -point.residuals / unit
    joined[-count:] = np.sqrt(damping) * np.eye(count, count + 1)
    system = np.triu(lapack.dgeqrf(joined, overwrite_a=True)[0][: count + 1])
    step = np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
    least, most = ((limit - point.x) * scale / unit for limit in box)
    if (step < least).any() or (step > most).any():
        step = lsq_linear(system[:, :-1], system[:, -1], (least, most), "bvls", tol=1e-14).x
    return step * unit / scale


def rounding(point: Point) -> float:
    """A norm of residuals that cannot be told from zero."""
    return float(np.finfo(working_dtype()).eps ** 0.8 * point.size)


def scatter(point: Point) -> float:
    """The residuals' standard deviation: a step of one standard error moves them this far."""
    return float(np.sqrt(point.cost / max(len(point.residuals) - len(point.x), 1)))


def negligible(point: Point, tolerance: float) -> float:
    """The change in the residuals that a step of so many standard errors makes."""
    return tolerance * scatter(point) + rounding(point)


def within(point: Point, box: Box, tolerance: float) -> bool:
    """Whether a full Gauss-Newton step would move less than so many standard errors.

    This is the relative offset of Bates and Watts. It does not depend on the optimiser or on
    the parameters' units. Data that can be fitted exactly are judged against rounding.
    """
    step = damped_step(point, box, column_norms(point.jacobian), 1e-16)
    remaining = np.linalg.norm(point.jacobian @ step)
    return bool(remaining <= negligible(point, tolerance))


def ending(point: Point, box: Box, steps: int, cause: str) -> End:
    """A stop for ``cause``, which is no failure if the minimum is very near."""
    return End(point=point, steps=steps, failure="" if within(point, box, 1e-3) else cause)


class _NearEnough(Exception):
    """Carries the end out of an optimiser that would have gone on."""


def stopping_within(
    tolerance: float, optimiser: Optimiser, probe: Probe, point: Point, box: Box, max_steps: int
) -> Search[End]:
    """Run an optimiser only until it meets a point so many standard errors from the minimum."""
    steps = 0

    def watched(x: Floats) -> Search[Point | None]:
        nonlocal steps
        trial, steps = (yield from probe(x)), steps + 1
        if trial is not None and trial.cost <= point.cost and within(trial, box, tolerance):
            raise _NearEnough(End(point=trial, steps=steps, failure=""))
        return trial

    if within(point, box, tolerance):
        return End(point=point, steps=0, failure="")
    try:
        return (yield from optimiser(watched, point, box, max_steps))
    except _NearEnough as reached:
        return reached.args[0]


def levenberg_marquardt(
    probe: Probe, point: Point, box: Box, max_steps: int, tolerance: float = SETTLED
) -> Search[End]:
    """Gauss-Newton steps, damped as far as they have failed to do what they promised."""
    damping, growth, scale = 1e-3, 2.0, np.zeros_like(point.x)
    for steps in range(max_steps):
        # Scales fall only slowly, so that a parameter whose effect fades does not run away.
        scale = np.maximum(scale * 0.95, column_norms(point.jacobian))
        step = damped_step(point, box, scale, damping)
        change = point.jacobian @ step
        # The undamped step is longer still, so it need not be found while this one is long.
        short = np.linalg.norm(change) <= 2 * negligible(point, tolerance)
        if short and within(point, box, tolerance):
            return End(point=point, steps=steps, failure="")
        promised = float(-change @ (2 * point.residuals + change))
        if promised <= 1e-15 * point.cost and growth > 2:
            return ending(point, box, steps, STALLED)
        trial = yield from probe(box.moved(point.x, step))
        if trial is None or trial.cost >= point.cost:
            damping, growth = max(damping, 1e-9) * growth, growth * 2
            continue
        kept = min((point.cost - trial.cost) / promised, 2.0) if promised > 0 else 1.0
        damping *= 0.01 if abs(kept - 1) < 0.01 else max(1 / 3, 1 - (2 * kept - 1) ** 3)
        point, damping, growth = trial, max(damping, 1e-16), 2.0
    return ending(point, box, max_steps, EXHAUSTED)


_NEAR = 2e-3  # standard errors, within which two points count as the sides of one kink


def _blend(sides: list[Point], box: Box) -> Point:
    """The point, with the shortest gradient that any mixture of the sides' gradients has."""
    point = sides[0]
    if len(sides) == 1:
        return point
    scale = column_norms(point.jacobian)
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
        if within(blend, box, 5 * _NEAR):
            return End(point=point, steps=steps, failure="")
        step = damped_step(blend, box, column_norms(blend.jacobian), 1e-12)
        while True:
            trial = yield from probe(box.moved(point.x, step))
            lower = trial is not None and trial.cost < point.cost
            if lower or np.linalg.norm(blend.jacobian @ step) <= _NEAR * scatter(point):
                break
            step = step / 3
        if trial is None or len(sides) > 2 * len(point.x) + 2:
            return End(point=point, steps=steps, failure=STALLED)
        point, sides = (trial, [trial]) if lower else (point, [*sides, trial])
    return End(point=point, steps=max_steps, failure=EXHAUSTED)


def finished(
    optimiser: Optimiser, probe: Probe, point: Point, box: Box, max_steps: int
) -> Search[End]:
    """Run an optimiser, and follow any kink that it stalls on."""
    end = yield from optimiser(probe, point, box, max_steps)
    if end.failure != STALLED:
        return end
    further = yield from along_kinks(probe, end.point, box, min(max_steps, 500))
    return further._replace(steps=end.steps + further.steps)
