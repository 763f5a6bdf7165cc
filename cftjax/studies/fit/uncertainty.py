"""Standard errors at a minimum, and what the data cannot determine."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from cftjax._numerics.constants import Floats
from cftjax.engine.signature import working_dtype
from cftjax.studies.fit.least_squares import (
    Box,
    End,
    Probe,
    Search,
    ask,
    column_norms,
    finished,
    levenberg_marquardt,
    rounding,
)
from cftjax.studies.fit.losses import huber_probe, softened, threshold, whitening_probe
from cftjax.studies.fit.noise import ErrorStructure
from cftjax.studies.fit.problem import Point, Problem, Rows
from cftjax.studies.fit.search import box_of, run_in_step

# How many times larger a variance may be than if the other parameters were known.
_MOST_INFLATION = 1e5


class Uncertainty(NamedTuple):
    """By fitted parameter. A standard error is inf if undetermined, and NaN if on a bound."""

    stderr: Floats
    correlation: Floats
    variance: float  # of one residual
    freedom: int  # rows, less the combinations of parameters that they determine
    freedoms: Floats  # of each parameter's Student's t, and last of a new test's
    bounded: list[int]
    undetermined: list[list[int]]  # groups that trade off exactly; one alone has no effect
    entangled: list[int]  # determined, but barely


def _variance(point: Point, rank: int, robust: bool) -> float:
    rows = len(point.residuals)
    if rows <= rank:
        return np.nan
    if not robust:
        return point.cost / (rows - rank)
    # Huber's asymptotic variance, with his correction for few rows.
    clipped = np.clip(point.residuals, -threshold(point), threshold(point))
    inside = float(np.mean(clipped == point.residuals))
    correction = 1 + rank / rows * (1 - inside) / inside
    return float(correction**2 * (clipped @ clipped) / (rows - rank) / inside**2)


def _of_independent(
    point: Point, box: Box, robust: bool, variance: float | None = None
) -> Uncertainty:
    """The covariance s² (JᵀJ)⁻¹, with any parameter on a bound taken as fixed."""
    count, bounded = len(point.x), ~box.frees(point.x)
    bounded &= point.jacobian.any(axis=0)  # a bound cannot be what holds one with no effect
    norms = column_norms(point.jacobian)
    reduced = np.linalg.qr(np.where(bounded, 0, point.jacobian / norms), mode="r")
    _, values, directions = np.linalg.svd(np.vstack([reduced, np.zeros((count, count))]))
    kept = values > np.sqrt(np.finfo(working_dtype()).eps)
    inverse = (directions[kept].T / values[kept] ** 2) @ directions[kept]
    linked = np.abs(directions[~kept].T @ directions[~kept]) > 1e-8
    loose = linked.diagonal() & ~bounded
    known = ~loose & ~bounded

    spread = np.where(known, np.sqrt(inverse.diagonal()), np.nan)
    variance = _variance(point, int(kept.sum()), robust) if variance is None else variance
    freedom = len(point.residuals) - int(kept.sum())
    stderr = np.sqrt(variance) * spread / norms
    group = connected_components(linked, directed=False)[1] if count else np.array([], int)
    return Uncertainty(
        stderr=np.where(loose, np.inf, stderr),
        correlation=np.clip(inverse / np.outer(spread, spread), -1, 1),
        variance=variance,
        freedom=freedom,
        freedoms=np.full(count + 1, freedom),
        bounded=np.flatnonzero(bounded).tolist(),
        undetermined=[np.flatnonzero(loose & (group == g)).tolist() for g in set(group[loose])],
        entangled=np.flatnonzero(known & (inverse.diagonal() > _MOST_INFLATION)).tolist(),
    )


def uncertainty(problem: Problem, end: End, rows: Rows) -> Uncertainty:
    """At the end of a search on these rows."""
    box, structure = box_of(problem.settings), ErrorStructure.of(problem, rows)
    if structure is None or end.noise is None:
        return _of_independent(end.point, box, robust=problem.settings.loss == "robust")
    whitened = structure.whitened(end.point, end.noise) or end.point
    spread = _of_independent(whitened, box, robust=False, variance=end.noise.within**2)
    return spread._replace(
        freedoms=structure.freedoms(end.point, box.frees(end.point.x), end.noise)
    )


def linear_intervals(values: Floats, stderr: Floats, freedoms: Floats, level: float) -> Floats:
    """A row of (low, high) for each parameter, by Student's t."""
    return values[:, None] + np.outer(stderr * stdtrit(freedoms[:-1], (1 + level) / 2), [-1, 1])


_REFIT = functools.partial(levenberg_marquardt, tolerance=0.05)


class Profile(NamedTuple):
    """A row of (low, high) for each parameter, and any place found that has a lower loss."""

    ends: Floats
    better: Floats | None


def _least_with(probe: Probe, x: Floats, held: int, box: Box) -> Search[Point | None]:
    """The best point at which one parameter keeps its value in ``x``."""

    def others(rest: Floats) -> Search[Point | None]:
        point = yield from probe(np.insert(rest, held, x[held]))
        return point and point._replace(x=rest, jacobian=np.delete(point.jacobian, held, axis=1))

    point = yield from others(np.delete(x, held))
    if point is not None and len(x) > 1:
        smaller = Box(*(np.delete(limits, held) for limits in box))
        point = (yield from finished(_REFIT, others, point, smaller, 50)).point
    return point and point._replace(x=np.insert(point.x, held, x[held]))


def _walk(
    probe: Probe, best: Point, box: Box, held: int, stride: Floats, rise: float
) -> Search[tuple[float, Floats | None]]:
    """One end, and any better place. A ``stride`` would raise a linear model's loss by ``rise``."""
    room = ((box.upper if stride[held] > 0 else box.lower)[held] - best.x[held]) / stride[held]
    # Distances are in strides, and heights are 1 at the end sought.
    inside, inside_x, inside_height = 0.0, best.x, 0.0
    outside, outside_height, distance = np.inf, np.inf, min(1.0, room)
    for _ in range(25):
        heading = (inside_x - best.x) / inside if inside else stride
        guess = box.moved(inside_x, (distance - inside) * heading)
        point = yield from _least_with(probe, guess, held, box)
        if point is None:  # the others may have been carried too far, so try them where they were
            guess = np.where(np.arange(len(guess)) == held, guess, inside_x)
            point = yield from _least_with(probe, guess, held, box)
        if point is not None and point.cost < best.cost - 0.01 * rise:
            return np.nan, point.x
        height = np.inf if point is None else np.sqrt(max(point.cost - best.cost, 0) / rise)
        if abs(height - 1) < 0.01:
            return best.x[held] + min(distance / height, room) * stride[held], None
        if point is None or height > 1:
            outside, outside_height = distance, height
        else:
            inside, inside_x, inside_height = distance, point.x, height
        if inside == room or outside - inside < 0.005 * inside:
            break
        if outside == np.inf:
            distance = min(room, distance * np.clip(1 / max(height, 0.1), 1.05, max(2.0, distance)))
        else:
            share = (1 - inside_height) / (outside_height - inside_height) or 0.5
            distance = inside + (outside - inside) * np.clip(share, 0.1, 0.9)
        if distance > 1e6:
            break
    open_ended = outside == np.inf and inside < room
    return best.x[held] + min(room if open_ended else outside, room) * stride[held], None


def profile(problem: Problem, end: End, rows: Rows, level: float) -> Profile:
    """Intervals at a minimum. A parameter with no finite standard error is not profiled."""
    box, huber = box_of(problem.settings), problem.settings.loss == "robust"
    spread, point = uncertainty(problem, end, rows), end.point
    ends = linear_intervals(point.x, spread.stderr, spread.freedoms, level)
    if np.sqrt(point.cost) < 1e4 * rounding(point):
        return Profile(ends, None)
    probe: Probe = ask
    curvature = 1.0
    if huber:
        limit = threshold(point)
        curvature = float(np.mean(np.abs(point.residuals) <= limit))
        probe, point = functools.partial(huber_probe, limit), softened(point, limit)
    if end.noise and (structure := ErrorStructure.of(problem, rows)):
        probe = functools.partial(whitening_probe, structure, end.noise)
        point = structure.whitened(point, end.noise) or point
    sides, walks = [], []
    for held in np.flatnonzero(np.isfinite(ends).all(axis=1)):
        t = (ends[held, 1] - point.x[held]) / spread.stderr[held]
        stride = np.nan_to_num(t * spread.correlation[held] * spread.stderr, posinf=0)
        for side, sign in enumerate((-1, 1)):
            sides.append((held, side))
            rise = t**2 * spread.variance * curvature
            walks.append(_walk(probe, point, box, int(held), sign * stride, rise))
    found = run_in_step(problem, walks, [rows] * len(walks))
    for place, (limit, _) in zip(sides, found, strict=True):
        ends[place] = limit
    return Profile(ends, next((x for _, x in found if x is not None), None))
