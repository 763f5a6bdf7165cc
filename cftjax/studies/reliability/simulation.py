"""The probability of failure by sampling: plainly, or around each case's design point.

Every case has the same draws, so its result does not depend on the other cases. A sample that the
analysis cannot solve counts as a failure.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from cftjax._numerics.constants import Floats, Places
from cftjax.studies.reliability.limit_state import LimitState

_DRAWN_AT_ONCE, _BATCH_POINTS = 50_000, 200_000


class FailureEstimate(NamedTuple):
    """Of each case."""

    pf: Floats
    low: Floats
    high: Floats
    failures: Floats  # among the samples; or the survivals, where those were counted
    unsolved: Floats


def _batches(
    size: int, count: int, samples: int, seed: int
) -> Iterator[tuple[Floats, list[Places]]]:
    """Standard normal draws, each lot with the groups of cases that take it together."""
    generator = np.random.default_rng(seed)
    for done in range(0, samples, _DRAWN_AT_ONCE):
        draws = generator.standard_normal((min(_DRAWN_AT_ONCE, samples - done), size)).T
        groups = min(count, 1 + count * draws.shape[1] // _BATCH_POINTS)
        yield draws, np.array_split(np.arange(count), groups)


def plain_estimate(
    limit: LimitState, cases: Places, samples: int, seed: int, level: float
) -> FailureEstimate:
    """Monte Carlo, with the exact interval of Clopper and Pearson."""
    failures, unsolved = np.zeros((2, len(cases)))
    for draws, groups in _batches(len(limit.random), len(cases), samples, seed):
        inputs = limit.inputs_at(draws)
        for which in groups:
            found = limit.formulas(cases[which].repeat(draws.shape[1]), np.tile(inputs, len(which)))
            values = found.values.reshape(len(which), -1)
            failures[which] += (~(values >= 0)).sum(axis=1)
            unsolved[which] += np.isnan(values).sum(axis=1)
    low = betaincinv(failures, samples - failures + 1, (1 - level) / 2)
    high = betaincinv(failures + 1, samples - failures, (1 + level) / 2)
    return FailureEstimate(
        pf=failures / samples,
        low=np.where(failures > 0, low, 0.0),
        high=np.where(failures < samples, high, 1.0),
        failures=failures,
        unsolved=unsolved,
    )


def weighted_estimate(
    limit: LimitState, cases: Places, centres: Floats, samples: int, seed: int, level: float
) -> FailureEstimate:
    """Importance sampling, with a normal interval. If the medians fail, it counts survivals."""
    size, is_unsafe = len(centres), limit(cases, 0 * centres).values[0] < 0
    total, squares, failures, unsolved = np.zeros((4, len(cases)))
    for draws, groups in _batches(size, len(cases), samples, seed):
        for which in groups:
            centre = centres[:, which, None]
            found = limit(
                cases[which].repeat(draws.shape[1]), (centre + draws[:, None]).reshape(size, -1)
            )
            values = found.values.reshape(len(which), -1)
            counts = ~(values >= 0) ^ is_unsafe[which, None]
            weights = counts * np.exp(-(centre * (draws[:, None] + centre / 2)).sum(axis=0))
            total[which] += weights.sum(axis=1)
            squares[which] += (weights**2).sum(axis=1)
            failures[which] += counts.sum(axis=1)
            unsolved[which] += np.isnan(values).sum(axis=1)
    mean = total / samples
    half = ndtri((1 + level) / 2) * np.sqrt(
        np.maximum(squares / samples - mean**2, 0) / (samples - 1)
    )
    pf = np.where(is_unsafe, 1 - mean, mean)
    pf, low, high = np.clip([pf, pf - half, pf + half], 0, 1)
    return FailureEstimate(pf=pf, low=low, high=high, failures=failures, unsolved=unsolved)
