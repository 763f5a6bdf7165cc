"""Distributions of inputs, each as a function of a standard normal variable.

Correlated inputs have correlated normal variables behind them, as in Nataf's model.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, naming, one_of
from cftjax.io.units import to_number

_FARTHEST = 30.0  # standard deviations
_STEP = 1e-5  # of the difference that gives a slope by the normal variable
_LEAST_SHARE = 1e-12  # that a truncation may keep
_WEIBULL_SHAPES = (0.2, 1e4)


def standard_normal(probability: Floats) -> Floats:
    """The normal variable below which this share lies."""
    from scipy.special import ndtri

    return np.asarray(ndtri(np.clip(probability, 2.0**-53, 1 - 2.0**-53)))


@functools.cache
def normal_quadrature() -> tuple[Floats, Floats]:
    """Points and weights for the mean of a smooth function of a standard normal variable."""
    points, weights = np.polynomial.hermite_e.hermegauss(64)
    return points, weights / weights.sum()


def _finite(name: str, value: float | str, unit: str) -> float:
    with naming(name):
        if not math.isfinite(number := to_number(value, unit)):
            raise InputError("must be finite")
    return number


@dataclasses.dataclass(frozen=True)
class Distribution:
    """A random input. Its parameters are numbers, or text with a unit."""

    def at_normal(self, z: Floats) -> Floats:
        """The value that is as likely to be exceeded as the standard normal ``z`` is."""
        raise NotImplementedError

    def in_unit(self, unit: str) -> Self:
        """The same distribution with checked, plain-number parameters."""
        raise NotImplementedError

    def quantile(self, probability: Floats) -> Floats:
        """The value below which this share of the draws lies."""
        return self.at_normal(standard_normal(probability))

    def slope_at_normal(self, z: Floats) -> Floats:
        """That of ``at_normal``."""
        return (self.at_normal(z + _STEP) - self.at_normal(z - _STEP)) / (2 * _STEP)

    @property
    def expectation(self) -> float:
        """The mean of the draws."""
        points, weights = normal_quadrature()
        return float(weights @ self.at_normal(points))

    def poincare_weight(self, x: Floats) -> Floats | float:
        """A w(x) such that the variance of any continuous f is at most the mean of w f'²."""
        z = np.linspace(-8.5, 8.5, 2001)
        return np.interp(x, self.at_normal(z), self.slope_at_normal(z) ** 2)

    def as_table(self) -> dict[str, float | str]:
        """How a config would give it."""
        given = {name: x for name, x in dataclasses.asdict(self).items() if x is not None}
        return {"distribution": type(self).__name__.lower(), **given}


@dataclasses.dataclass(frozen=True)
class Uniform(Distribution):
    """Equally likely anywhere from ``low`` to ``high``."""

    low: float | str
    high: float | str

    def at_normal(self, z: Floats) -> Floats:
        from scipy.special import ndtr

        return self.quantile(ndtr(z))

    def quantile(self, probability: Floats) -> Floats:
        return float(self.low) + (float(self.high) - float(self.low)) * probability

    @property
    def expectation(self) -> float:
        return (float(self.low) + float(self.high)) / 2

    def poincare_weight(self, x: Floats) -> float:
        return ((float(self.high) - float(self.low)) / math.pi) ** 2

    def in_unit(self, unit: str) -> Self:
        low, high = _finite("low", self.low, unit), _finite("high", self.high, unit)
        if low >= high:
            raise InputError("low must be less than high")
        return dataclasses.replace(self, low=low, high=high)


@dataclasses.dataclass(frozen=True)
class _ByMoments(Distribution):
    """Given by its mean, and by its standard deviation or its coefficient of variation."""

    mean: float | str
    sd: float | str | None = None
    cov: float | str | None = dataclasses.field(default=None, kw_only=True)

    @property
    def expectation(self) -> float:
        return float(self.mean)

    @property
    def deviation(self) -> float:
        """The standard deviation, however it was given."""
        return (
            float(self.sd) if self.sd is not None else float(self.cov or 0) * abs(self.expectation)
        )

    def _problem(self) -> str | None:
        return None if self.deviation > 0 else "sd must be positive"

    def in_unit(self, unit: str) -> Self:
        mean = _finite("mean", self.mean, unit)
        if self.sd is not None and self.cov is None:
            sd = _finite("sd", self.sd, unit)
        elif self.cov is not None and self.sd is None:
            if not (sd := _finite("cov", self.cov, "") * abs(mean)) > 0:
                raise InputError("cov must be positive, with a mean that is not zero")
        else:
            raise InputError("give one of sd and cov")
        converted = dataclasses.replace(self, mean=mean, sd=sd, cov=None)
        if problem := converted._problem():
            raise InputError(problem)
        return converted


@dataclasses.dataclass(frozen=True)
class Normal(_ByMoments):
    """Gaussian, with this mean, and this ``sd`` or ``cov``. It is not truncated."""

    def at_normal(self, z: Floats) -> Floats:
        return self.expectation + self.deviation * z

    def poincare_weight(self, x: Floats) -> float:
        return self.deviation**2


@dataclasses.dataclass(frozen=True)
class LogNormal(_ByMoments):
    """Lognormal, with the mean, and the ``sd`` or ``cov``, of the value itself, not of its log."""

    @property
    def _log_variance(self) -> float:
        return math.log1p((self.deviation / self.expectation) ** 2)

    def at_normal(self, z: Floats) -> Floats:
        return self.expectation * np.exp(math.sqrt(self._log_variance) * z - self._log_variance / 2)

    def poincare_weight(self, x: Floats) -> Floats:
        return self._log_variance * x**2

    def _problem(self) -> str | None:
        return None if min(self.expectation, self.deviation) > 0 else "mean and sd must be positive"


def _log_of_share_below(z: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(log_ndtr(np.clip(z, -_FARTHEST, _FARTHEST)))


@dataclasses.dataclass(frozen=True)
class Gumbel(_ByMoments):
    """Of largest values, such as a lifetime's load, with this mean, and this ``sd`` or ``cov``."""

    def at_normal(self, z: Floats) -> Floats:
        scale = self.deviation * math.sqrt(6) / math.pi
        return self.expectation - scale * (np.euler_gamma + np.log(-_log_of_share_below(z)))


@dataclasses.dataclass(frozen=True)
class Weibull(_ByMoments):
    """Of least values, from zero up, with this mean, and this ``sd`` or ``cov``."""

    def _excess(self, shape: float) -> float:
        """Falls through zero at the shape that has the scatter asked for."""
        own = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        return own - math.log1p((self.deviation / self.expectation) ** 2)

    @functools.cached_property
    def _shape(self) -> float:
        from scipy.optimize import brentq

        return float(brentq(self._excess, *_WEIBULL_SHAPES))

    def at_normal(self, z: Floats) -> Floats:
        scale = self.expectation / math.gamma(1 + 1 / self._shape)
        return scale * (-_log_of_share_below(-z)) ** (1 / self._shape)

    def _problem(self) -> str | None:
        if min(self.expectation, self.deviation) <= 0:
            return "mean and sd must be positive"
        widest, narrowest = map(self._excess, _WEIBULL_SHAPES)
        return None if widest > 0 > narrowest else "sd must be from 0.0002 to 15 times the mean"


@dataclasses.dataclass(frozen=True)
class Truncated(Distribution):
    """Another distribution, without its values below ``low`` or above ``high``.

    The mean and deviation of that distribution are those before the cut.
    """

    distribution: Distribution
    low: float | str | None = None
    high: float | str | None = None

    def _place_of(self, value: float | str | None, otherwise: float) -> float:
        """The normal variable at which the whole distribution has a value."""
        from scipy.optimize import brentq

        if value is None:
            return otherwise

        def excess(z: float) -> float:
            return float(self.distribution.at_normal(np.array(z))) - float(value)

        if excess(-_FARTHEST) >= 0 or excess(_FARTHEST) <= 0:
            return math.copysign(math.inf, -excess(0.0))
        return float(brentq(excess, -_FARTHEST, _FARTHEST, xtol=1e-14))

    @functools.cached_property
    def _shares(self) -> tuple[float, float, float]:
        """Those that are cut off below, kept, and cut off above."""
        from scipy.special import ndtr

        low, high = self._place_of(self.low, -math.inf), self._place_of(self.high, math.inf)
        kept = ndtr(-low) - ndtr(-high) if low > 0 else ndtr(high) - ndtr(low)
        return ndtr(low), kept, ndtr(-high)

    def at_normal(self, z: Floats) -> Floats:
        from scipy.special import ndtr, ndtri

        (under, kept, over), z = self._shares, np.clip(z, -_FARTHEST, _FARTHEST)
        below, above = under + kept * ndtr(z), over + kept * ndtr(-z)
        whole = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))
        low, high = (None if x is None else float(x) for x in (self.low, self.high))
        return np.clip(self.distribution.at_normal(whole), low, high)

    def as_table(self) -> dict[str, float | str]:
        ends = {"low": self.low, "high": self.high}
        return self.distribution.as_table() | {k: x for k, x in ends.items() if x is not None}

    def in_unit(self, unit: str) -> Self:
        if not isinstance(self.distribution, _ByMoments):
            raise InputError("only a Normal, LogNormal, Gumbel or Weibull can be truncated")
        converted = dataclasses.replace(
            self,
            distribution=self.distribution.in_unit(unit),
            low=None if self.low is None else _finite("low", self.low, unit),
            high=None if self.high is None else _finite("high", self.high, unit),
        )
        if not converted._shares[1] > _LEAST_SHARE:
            raise InputError("low and high leave nothing of the distribution")
        return converted


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": LogNormal,
    "gumbel": Gumbel,
    "weibull": Weibull,
}


def _pairs(given: Any) -> Iterator[tuple[Any, Any, Any]]:
    advice = 'expected pairs of names, as in {("fc", "fy"): 0.3} or {"fc": {"fy": 0.3}}'
    if not isinstance(given, Mapping):
        raise InputError(advice)
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from ((key, other, each) for other, each in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        else:
            raise InputError(advice)


def correlations_of(given: Any, random: Mapping[str, Distribution]) -> dict[str, dict[str, float]]:
    """Checked, and in the form that a config has."""
    found: dict[str, dict[str, float]] = {}
    with naming("correlation"):
        for first, second, value in _pairs({} if given is None else given):
            first, second = (one_of("random input", name, random) for name in (first, second))
            with naming(f"{first} with {second}"):
                if first == second or first in found.get(second, ()):
                    raise InputError("give each pair of different inputs once")
                if not -1 < (number := to_number(value, "")) < 1:
                    raise InputError(f"must be between -1 and 1, not {value!r}")
            found.setdefault(first, {})[second] = number
    return found


def _of_the_normals(first: Distribution, second: Distribution, wanted: float) -> float:
    """The correlation of two normal variables that gives these inputs the one that is wanted."""
    from scipy.optimize import brentq

    z, weights = normal_quadrature()
    centred = [x.at_normal(z) - x.expectation for x in (first, second)]
    scale = np.sqrt((weights @ centred[0] ** 2) * (weights @ centred[1] ** 2))

    def reached(normal: float) -> float:
        others = second.at_normal(normal * z[:, None] + np.sqrt(1 - normal**2) * z) @ weights
        return float(weights @ (centred[0] * (others - second.expectation)) / scale)

    if not reached(-1) < wanted < reached(1):
        raise InputError(f"these distributions allow only {reached(-1):.3f} to {reached(1):.3f}")
    return float(brentq(lambda normal: reached(normal) - wanted, -1, 1, xtol=1e-13))


def mixing_matrix(
    random: Mapping[str, Distribution], correlations: Mapping[str, Mapping[str, float]]
) -> Floats:
    """The lower triangle that turns independent normal variables into those behind the inputs."""
    names, matrix = list(random), np.eye(len(random))
    for first, second, wanted in _pairs(correlations):
        with naming(f"correlation: {first} with {second}"):
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = _of_the_normals(random[first], random[second], wanted)
    try:
        return np.asarray(np.linalg.cholesky(matrix), float)
    except np.linalg.LinAlgError:
        raise InputError("correlation: the pairs contradict each other") from None


def mixed(matrix: Floats, normals: Floats) -> Floats:
    """``matrix @ normals``, but with the same bits in a column whatever its neighbours."""
    return np.asarray(sum(np.outer(x, z) for x, z in zip(matrix.T, normals, strict=True)))
