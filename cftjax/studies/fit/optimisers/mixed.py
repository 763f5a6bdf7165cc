"""Least squares whose errors have a structure: fit the parameters and the variances in turn."""

import functools

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.studies.fit.noise import ErrorStructure, Noise
from cftjax.studies.fit.optimisers.descent import Box, End, Optimiser, Search
from cftjax.studies.fit.problem import Point

_MOST_TURNS = 50
_SETTLED, _ROUGHLY_SETTLED = 1e-5, 0.02  # a variance's change, early and after the first turns
_STRICT_TURNS = 10


def probe(structure: ErrorStructure, noise: Noise, x: Floats) -> Search[Point | None]:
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
            functools.partial(probe, structure, noise), start, box, max_steps
        )
        point, steps = (yield end.point.x) or point, steps + end.steps
        last, noise = noise, structure.noise(point, box.frees(point.x))
        size = structure.sizes.max(initial=0)
        changes = noise.within / last.within, (1 + size * noise.ratio) / (1 + size * last.ratio)
        if np.abs(np.log(changes)).max() < (_SETTLED if turn < _STRICT_TURNS else _ROUGHLY_SETTLED):
            return End(point=point, steps=steps, failure=end.failure, noise=noise)
    return End(point=point, steps=steps, failure="the variances did not settle", noise=noise)
