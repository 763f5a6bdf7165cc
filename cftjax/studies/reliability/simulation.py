"""The probability of failure by plain Monte Carlo, or by importance sampling.

The limit state g is negative at failure. A sample that the analysis cannot solve counts as a
failure too. Every case has the same draws, so its result does not depend on the other cases.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from cftjax._numerics.constants import Floats, Places
from cftjax.studies.reliability.limit_state import LimitState

_DRAWN_AT_ONCE = 50_000
_BATCH_POINTS = 200_000


class FailureEstimate(NamedTuple):
    """The estimated probability of failure of each case.

    Attributes:
        pf: The probability.
        low: The lower end of its confidence interval.
        high: The upper end of that interval.
        failures: The number of samples that failed; or that survived, if survivals were counted.
        unsolved: The number of samples that the analysis could not solve.
    """

    pf: Floats
    low: Floats
    high: Floats
    failures: Floats
    unsolved: Floats


def _batches(
    variables: int, cases: int, samples: int, seed: int
) -> Iterator[tuple[Floats, list[Places]]]:
    """Blocks of standard normal draws, each with the groups of cases to evaluate together."""
    generator = np.random.default_rng(seed)
    for done in range(0, samples, _DRAWN_AT_ONCE):
        count = min(_DRAWN_AT_ONCE, samples - done)
        draws = generator.standard_normal((count, variables)).T
        groups = min(cases, 1 + cases * count // _BATCH_POINTS)
        yield draws, np.array_split(np.arange(cases), groups)


def plain_estimate(
    limit: LimitState, cases: Places, samples: int, seed: int, level: float
) -> FailureEstimate:
    """Monte Carlo: pf = k / n, for k failures among n samples.

    The interval is the exact one of Clopper and Pearson. Its ends are quantiles of the
    distributions Beta(k, n − k + 1) and Beta(k + 1, n − k).
    """
    failures = np.zeros(len(cases))
    unsolved = np.zeros(len(cases))
    for draws, groups in _batches(len(limit.random), len(cases), samples, seed):
        inputs = limit.inputs_at(draws)
        for group in groups:
            found = limit.formulas(cases[group].repeat(draws.shape[1]), np.tile(inputs, len(group)))
            values = found.values.reshape(len(group), -1)
            failures[group] += (~(values >= 0)).sum(axis=1)
            unsolved[group] += np.isnan(values).sum(axis=1)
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
    """Importance sampling around a centre c for each case, which is usually its design point.

    A sample is u = c + z, for a standard normal z. With φ for the standard normal density,

        pf = mean of [u fails] · φ(u) / φ(z),  where  φ(u) / φ(z) = exp(−c · (z + c / 2)).

    If the origin fails, survival is the rarer event. Its probability is then estimated instead, and
    taken from 1. The interval takes the mean as normally distributed.
    """
    variables = len(centres)
    origin_fails = limit.counted_by(None)(cases, 0 * centres).values[0] < 0
    total = np.zeros(len(cases))
    squares = np.zeros(len(cases))
    counted = np.zeros(len(cases))
    unsolved = np.zeros(len(cases))
    for draws, groups in _batches(variables, len(cases), samples, seed):
        z = draws[:, None]
        for group in groups:
            c = centres[:, group, None]
            found = limit(cases[group].repeat(draws.shape[1]), (c + z).reshape(variables, -1))
            values = found.values.reshape(len(group), -1)
            survives = values >= 0
            is_counted = np.where(origin_fails[group, None], survives, ~survives)
            weights = is_counted * np.exp(-(c * (z + c / 2)).sum(axis=0))
            total[group] += weights.sum(axis=1)
            squares[group] += (weights**2).sum(axis=1)
            counted[group] += is_counted.sum(axis=1)
            unsolved[group] += np.isnan(values).sum(axis=1)
    mean = total / samples
    stderr = np.sqrt(np.maximum(squares / samples - mean**2, 0) / (samples - 1))
    half_width = ndtri((1 + level) / 2) * stderr
    pf = np.where(origin_fails, 1 - mean, mean)
    return FailureEstimate(
        pf=np.clip(pf, 0, 1),
        low=np.clip(pf - half_width, 0, 1),
        high=np.clip(pf + half_width, 0, 1),
        failures=counted,
        unsolved=unsolved,
    )
