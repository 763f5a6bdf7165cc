"""Confidence intervals from the profile of the loss.

Standard errors assume that the model is linear near the minimum. Where it is not, intervals made
from them can be far too short. These move one parameter, refit the others, and end where the loss
has risen as far as chance allows (after Bates and Watts). For a linear model the two
are the same.
"""

import functools
from typing import NamedTuple

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.studies.fit.noise import ErrorStructure
from cftjax.studies.fit.optimisers import mixed, robust
from cftjax.studies.fit.optimisers.descent import Box, End, Probe, Search, ask, rounding
from cftjax.studies.fit.optimisers.kinks import finished
from cftjax.studies.fit.optimisers.levenberg import levenberg_marquardt
from cftjax.studies.fit.optimisers.search import box_of, run_in_step
from cftjax.studies.fit.problem import Point, Problem, Rows
from cftjax.studies.fit.uncertainty import linear_intervals, uncertainty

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
        limit = robust.threshold(point)
        curvature = float(np.mean(np.abs(point.residuals) <= limit))
        probe, point = functools.partial(robust.probe, limit), robust.softened(point, limit)
    if end.noise and (structure := ErrorStructure.of(problem, rows)):
        probe = functools.partial(mixed.probe, structure, end.noise)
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
