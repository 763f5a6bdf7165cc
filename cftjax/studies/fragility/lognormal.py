"""A lognormal distribution fitted to capacities that may be known only within bounds.

With y = ln(capacity), the probit of the curve is z = slope · y − offset, so that the dispersion is
1 / slope and the median is exp(offset / slope). The log-likelihood is concave in (offset, slope).
Newton's method thus finds its one maximum, and each confidence region is convex. An interval is the
range of a quantity over the edge of such a region: the profile likelihood's interval.
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtr, stdtrit

from cftjax._numerics.constants import Floats

FEWEST_BOUNDED = 2  # capacities with both bounds, from which a dispersion can be told

_SAME = 1e-7  # logarithms that are closer than this are of one intensity
_MOST_STEPS, _TOLERANCE = 100, 1e-12  # of Newton's method; the latter is in the log-likelihood
_RAYS = 720  # from the maximum to the edge of a region
_HALVINGS = 30
_LEAST_DEVIANCE = 1e-8  # a smaller one would be lost in rounding, and its region have no edge
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


class NoEstimateError(Exception):
    """The capacities do not determine a distribution. The message says why."""


class Span(NamedTuple):
    """An estimate, and the ends of its interval."""

    value: Floats
    low: Floats
    high: Floats


def _log_between(lower: Floats, upper: Floats) -> Floats:
    """ln(Φ(upper) − Φ(lower)), from the nearer tail."""
    is_right = lower + upper > 0
    far, near = np.where(is_right, -upper, lower), np.where(is_right, -lower, upper)
    log_near = log_ndtr(near)
    return log_near + np.log(-np.expm1(log_ndtr(far) - log_near))


@dataclasses.dataclass(frozen=True)
class _Likelihood:
    """Of logarithms, less ``centre`` and over ``spread``. A point is an offset and a slope."""

    exact: Floats
    bounds: Floats  # a row for each distinct pair
    repeats: Floats  # of each pair
    centre: float
    spread: float

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> Self:
        ends = np.concatenate([lower, upper])
        centre, spread = ends[np.isfinite(ends)].mean(), ends[np.isfinite(ends)].std()
        pairs = (np.column_stack([lower, upper]) - centre) / spread
        is_exact = upper - lower <= _SAME
        bounds, repeats = np.unique(pairs[~is_exact], axis=0, return_counts=True)
        return cls(pairs[is_exact, 0], bounds, repeats.astype(float), centre, spread)

    def at(self, points: Floats) -> Floats:
        """The log-likelihood, but for a constant; −∞ where the slope is not positive."""
        offset, slope = points[..., :1], points[..., 1:]
        with np.errstate(all="ignore"):
            exact = np.log(slope) - (slope * self.exact - offset) ** 2 / 2
            censored = _log_between(*(slope * end - offset for end in self.bounds.T))
            total = exact.sum(axis=-1) + censored @ self.repeats
        return np.where((slope[..., 0] > 0) & ~np.isnan(total), total, -np.inf)

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the Hessian with its sign changed."""
        slope, count = point[1], len(self.exact)
        rates = np.column_stack([-np.ones(count), self.exact])  # of each z, by offset and slope
        gradient = np.array([0, count / slope]) - rates @ point @ rates
        information = np.diag([0, count / slope**2]) + rates.T @ rates

        probits = slope * self.bounds.T - point[0]
        log_share = _log_between(*probits)
        each = np.zeros((len(self.bounds), 2))
        for sign, end, z in zip((-1, 1), self.bounds.T, probits, strict=True):
            density = sign * np.exp(-(z**2) / 2 - _LOG_ROOT_2PI - log_share)
            rates = np.column_stack([-np.ones(len(end)), np.where(np.isfinite(end), end, 0)])
            each += density[:, None] * rates
            information += rates.T * (self.repeats * density * (rates @ point)) @ rates
        return gradient + self.repeats @ each, information + each.T * self.repeats @ each

    def maximum(self) -> Floats:
        """By Newton's method, with each step halved until it gains."""
        point = np.array([0.0, 1.0])
        for _ in range(_MOST_STEPS):
            gradient, information = self.derivatives(point)
            step = np.linalg.solve(information, gradient)
            if step @ gradient < _TOLERANCE * (1 + abs(self.at(point))):
                return point + step
            trials = point + 0.5 ** np.arange(_HALVINGS)[:, None] * step
            point = trials[np.argmax(self.at(trials) > self.at(point))]
        raise NoEstimateError("the search for the likeliest curve did not end")

    def edge(self, best: Floats, deviance: float) -> Floats:
        """Points all round the maximum, at which twice the log-likelihood has fallen so far."""
        deviance = max(deviance, _LEAST_DEVIANCE)
        angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
        shape = np.linalg.cholesky(np.linalg.inv(self.derivatives(best)[1]))
        rays = np.sqrt(deviance) * np.column_stack([np.cos(angles), np.sin(angles)]) @ shape.T
        floor = self.at(best) - deviance / 2
        inner, outer = np.zeros((_RAYS, 1)), np.ones((_RAYS, 1))
        while (is_inside := self.at(best + outer * rays) > floor).any():
            outer[is_inside] *= 2
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            is_inside = (self.at(best + middle * rays) > floor)[:, None]
            inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
        return best + inner * rays

    def parameters(self, points: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the median, and the dispersion."""
        offset, slope = points[..., 0], points[..., 1]
        return self.centre + self.spread * offset / slope, self.spread / slope


def _check_estimable(lower: Floats, upper: Floats, bounded: int) -> None:
    if not np.isfinite(upper).any():
        raise NoEstimateError("no record reaches the limit; add higher levels")
    if not np.isfinite(lower).any():
        raise NoEstimateError("no record is known to be safe at any level; add lower levels")
    if len(lower) < FEWEST_BOUNDED:
        raise NoEstimateError("one record cannot give a dispersion")
    if bounded < FEWEST_BOUNDED:
        raise NoEstimateError(
            f"fewer than {FEWEST_BOUNDED} records have a capacity within the levels; "
            f"widen the range of the levels"
        )
    if lower.max() <= upper.min() + _SAME:
        raise NoEstimateError(
            "every record may have the same capacity, so there is no dispersion to find; "
            "add levels between and above these, or other records"
        )


@dataclasses.dataclass(frozen=True)
class LognormalFit:
    """The likeliest lognormal distribution, with intervals at one ``level``.

    The usual fall in likelihood, χ²/2, makes the intervals of a few records too short. The falls
    here are those that give Student's interval of the median and the χ² interval of the dispersion,
    for a whole sample of as many records as have both bounds.
    """

    level: float
    bounded: int
    _likelihood: _Likelihood
    _best: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, level: float) -> Self:
        """For capacities between these bounds, which may be equal, 0 or infinite.

        Raises:
            NoEstimateError: If the likelihood has no maximum, or rests on too few records.
        """
        if (high <= 0).any():
            raise NoEstimateError("the limit is reached at an intensity of 0")
        is_known = (low > 0) | np.isfinite(high)
        if not is_known.any():
            raise NoEstimateError("no record has a level with a result")
        with np.errstate(divide="ignore"):
            lower, upper = np.log(low[is_known]), np.log(high[is_known])
        bounded = int(np.isfinite(upper - lower).sum())
        _check_estimable(lower, upper, bounded)
        likelihood = _Likelihood.of(lower, upper)
        return cls(level, bounded, likelihood, likelihood.maximum())

    def _on_edge(self, deviance: float) -> tuple[Floats, Floats]:
        return self._likelihood.parameters(self._likelihood.edge(self._best, deviance))

    @functools.cached_property
    def _plausible(self) -> tuple[Floats, Floats]:
        """The curves on the edge of the region that bounds the median and the probabilities."""
        n = self.bounded
        return self._on_edge(n * np.log1p(stdtrit(n - 1, (1 + self.level) / 2) ** 2 / (n - 1)))

    def dispersion(self) -> Span:
        """The standard deviation of the capacity's logarithm."""
        n, tail = self.bounded, (1 - self.level) / 2
        squares = np.array([max(chdtri(n - 1, tail), n), chdtri(n - 1, 1 - tail)])
        below, above = squares - n - n * np.log(squares / n)
        value = self._likelihood.parameters(self._best)[1]
        return Span(value, self._on_edge(below)[1].min(), self._on_edge(above)[1].max())

    def intensity(self, probits: Floats) -> Span:
        """Where the probability is Φ(probit). A probit of 0 gives the median."""
        log_median, dispersion = self._likelihood.parameters(self._best)
        logs = self._plausible[0] + probits[:, None] * self._plausible[1]
        ends = log_median + probits * dispersion, logs.min(axis=1), logs.max(axis=1)
        with np.errstate(over="ignore"):
            return Span(*np.exp(ends))

    def probability(self, intensities: Floats) -> Span:
        """That the limit is reached at or below each intensity."""
        log_median, dispersion = self._likelihood.parameters(self._best)
        with np.errstate(divide="ignore"):
            logs = np.log(intensities)
        probits = (logs[:, None] - self._plausible[0]) / self._plausible[1]
        ends = (logs - log_median) / dispersion, probits.min(axis=1), probits.max(axis=1)
        return Span(*ndtr(ends))
