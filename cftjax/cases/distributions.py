"""Distributions of inputs."""

import dataclasses
import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cftjax.errors import InputError, naming
from cftjax.io.units import to_number

Floats = NDArray[np.float64]


@dataclasses.dataclass(frozen=True)
class Distribution:
    """A random input. Its parameters are numbers, or text with a unit."""

    def quantile(self, probability: Floats) -> Floats:
        """The value below which this share of the draws lies."""
        raise NotImplementedError

    @property
    def expectation(self) -> float:
        """The mean of the draws."""
        raise NotImplementedError

    def poincare_weight(self, x: Floats) -> Floats | float:
        """A w(x) such that the variance of any continuous f is at most the mean of w f'²."""
        raise NotImplementedError

    def _problem(self) -> str | None:
        raise NotImplementedError

    def as_table(self) -> dict[str, float | str]:
        """How a config would give it."""
        return {"distribution": type(self).__name__.lower(), **dataclasses.asdict(self)}

    def in_unit(self, unit: str) -> Self:
        """The same distribution with checked, plain-number parameters."""
        numbers = {}
        for name, value in dataclasses.asdict(self).items():
            with naming(name):
                numbers[name] = to_number(value, unit)
                if not math.isfinite(numbers[name]):
                    raise InputError("must be finite")
        converted = dataclasses.replace(self, **numbers)
        if problem := converted._problem():
            raise InputError(problem)
        return converted


@dataclasses.dataclass(frozen=True)
class Uniform(Distribution):
    """Equally likely anywhere from ``low`` to ``high``."""

    low: float | str
    high: float | str

    def quantile(self, probability: Floats) -> Floats:
        return float(self.low) + (float(self.high) - float(self.low)) * probability

    @property
    def expectation(self) -> float:
        return (float(self.low) + float(self.high)) / 2

    def poincare_weight(self, x: Floats) -> float:
        return ((float(self.high) - float(self.low)) / math.pi) ** 2

    def _problem(self) -> str | None:
        return None if float(self.low) < float(self.high) else "low must be less than high"


def _standard_normal(probability: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(np.clip(probability, 2.0**-53, 1 - 2.0**-53)))


@dataclasses.dataclass(frozen=True)
class Normal(Distribution):
    """Gaussian, with this mean and standard deviation. It is not truncated."""

    mean: float | str
    sd: float | str

    def quantile(self, probability: Floats) -> Floats:
        return float(self.mean) + float(self.sd) * _standard_normal(probability)

    @property
    def expectation(self) -> float:
        return float(self.mean)

    def poincare_weight(self, x: Floats) -> float:
        return float(self.sd) ** 2

    def _problem(self) -> str | None:
        return None if float(self.sd) > 0 else "sd must be positive"


@dataclasses.dataclass(frozen=True)
class LogNormal(Distribution):
    """Lognormal, with the mean and standard deviation of the value itself, not of its log."""

    mean: float | str
    sd: float | str

    @property
    def _log_variance(self) -> float:
        return math.log1p((float(self.sd) / float(self.mean)) ** 2)

    def quantile(self, probability: Floats) -> Floats:
        spread = math.sqrt(self._log_variance) * _standard_normal(probability)
        return float(self.mean) * np.exp(spread - self._log_variance / 2)

    @property
    def expectation(self) -> float:
        return float(self.mean)

    def poincare_weight(self, x: Floats) -> Floats:
        return self._log_variance * x**2

    def _problem(self) -> str | None:
        return None if min(float(self.mean), float(self.sd)) > 0 else "mean and sd must be positive"


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": LogNormal,
}
