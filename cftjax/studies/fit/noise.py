"""Errors that a series of tests shares, and priors.

Both enter a fit as a change of its residuals. Afterwards they give the shift of each series, and
the interval of a new test.
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from cftjax._numerics.constants import Floats
from cftjax.studies.fit.problem import Point, Problem, Rows
from cftjax.studies.fit.settings import Prior

_LOG_RATIOS = np.linspace(-12.0, 24.0, 37)  # of the variances, between which the best is sought
_RANK_LIMIT = 1e-8  # a direction with a smaller share of the effect is not determined
_MOST_RESCALINGS = 50


class Noise(NamedTuple):
    """How the errors scatter."""

    within: float  # the deviation of a row of weight one, within its series
    ratio: float  # the variance of the series' shifts, over that row's
    score: float  # a scatter that is the lower, the likelier these rows are


class _SeriesSums(NamedTuple):
    """Of the derivatives and the residual, in those combinations of parameters that count."""

    inside: Floats  # their products, about each series' mean
    totals: Floats  # a row for each series
    priors: Floats  # the products of the priors' own
    basis: Floats  # the change of the parameters in each combination


@dataclasses.dataclass(frozen=True)
class ErrorStructure:
    """How the errors of some rows hang together."""

    series: NDArray[np.intp] | None  # of each row, from zero
    roots: Floats  # of the rows' weights
    priors: dict[int, Prior]  # by the place of the parameter

    @classmethod
    def of(cls, problem: Problem, rows: Rows) -> Self | None:
        """``None`` if the errors are independent, and no parameter has a prior."""
        settings, series = problem.settings, None
        each = enumerate(settings.parameters[name].prior for name in settings.fitted)
        priors = {place: prior for place, prior in each if prior}
        if problem.series is not None:
            series = np.unique(problem.series[rows], return_inverse=True)[1]
        elif not priors:
            return None
        return cls(series=series, roots=np.sqrt(problem.weights[rows]), priors=priors)

    def _totals(self, columns: Floats) -> Floats:
        """The weighted sum of each column in each series."""
        if self.series is None:
            return np.zeros((0, columns.shape[1]))
        return np.array([np.bincount(self.series, self.roots * x) for x in columns.T]).T

    @functools.cached_property
    def sizes(self) -> Floats:
        """The weight of each series."""
        return self._totals(self.roots[:, None])[:, 0]

    def _less_means(self, columns: Floats, shares: Floats | float) -> Floats:
        if self.series is None:
            return columns
        means = self._totals(columns) * (shares / self.sizes)[:, None]
        return columns - self.roots[:, None] * means[self.series]

    def _of_priors(self, x: Floats) -> Floats:
        """A row for each: its derivatives, and how many deviations the parameter is off."""
        rows = np.zeros((len(self.priors), len(x) + 1))
        for row, (place, prior) in zip(rows, self.priors.items(), strict=True):
            row[-1], row[place] = prior.deviation(x[place])
        return rows

    def whitened(self, point: Point, noise: Noise) -> Point | None:
        """Residuals that are independent and scatter alike, with one more for each prior."""
        columns = np.column_stack([point.jacobian, point.residuals])
        shares = 1 - 1 / np.sqrt(1 + noise.ratio * self.sizes)
        both = np.vstack(
            [self._less_means(columns, shares), noise.within * self._of_priors(point.x)]
        )
        if not np.isfinite(both).all():
            return None
        return point._replace(jacobian=both[:, :-1], residuals=both[:, -1])

    def _sums(self, point: Point, is_free: NDArray[np.bool_]) -> _SeriesSums:
        columns, priors = (
            np.column_stack([point.jacobian, point.residuals]),
            self._of_priors(point.x),
        )
        scatter = np.sqrt(np.mean(point.residuals**2))
        effects = np.vstack([point.jacobian, scatter * priors[:, :-1]]) * is_free
        norms = np.linalg.norm(effects, axis=0)
        norms = np.where(norms > 0, norms, np.inf)
        _, sizes, ways = np.linalg.svd(effects / norms, full_matrices=False)
        kept = sizes > _RANK_LIMIT
        basis = ways[kept].T / sizes[kept] / norms[:, None]
        columns, priors = (
            np.column_stack([x[:, :-1] @ basis, x[:, -1]]) for x in (columns, priors)
        )
        centred = self._less_means(columns, 1.0)
        return _SeriesSums(
            inside=centred.T @ centred,
            totals=self._totals(columns),
            priors=priors.T @ priors,
            basis=basis,
        )

    def _products(self, sums: _SeriesSums, ratio: float) -> Floats:
        return sums.inside + (sums.totals.T / (self.sizes * (1 + ratio * self.sizes))) @ sums.totals

    def _deviance(self, sums: _SeriesSums, ratio: float, floor: float) -> tuple[float, float]:
        """Twice the negative log likelihood, at the best variance within a series; and that."""
        products, count = self._products(sums, ratio), len(self.roots)
        variance = max(products[-1, -1] / count, floor)
        for _ in range(_MOST_RESCALINGS):
            joined = products + variance * sums.priors
            inverse = np.linalg.inv(joined[:-1, :-1])
            step = np.r_[-inverse @ joined[:-1, -1], 1.0]
            freedom = max(count - np.trace(inverse @ products[:-1, :-1]), 1.0)
            last, variance = variance, max(step @ products @ step / freedom, floor)
            if not self.priors or abs(variance / last - 1) < 1e-10:
                break
        misfit = step @ (products / variance + sums.priors) @ step
        volume = np.linalg.slogdet(products[:-1, :-1] / variance + sums.priors[:-1, :-1])[1]
        spread = count * np.log(variance) + np.log1p(ratio * self.sizes).sum()
        return float(spread + volume + misfit), float(variance)

    def noise(self, point: Point, is_free: NDArray[np.bool_]) -> Noise:
        """The likeliest, for residuals that are not yet whitened."""
        sums, ratio = self._sums(point, is_free), 0.0
        floor = (np.finfo(float).eps ** 0.8 * point.size) ** 2 / len(self.roots) + 1e-200
        if self.series is not None:
            unit = 1 / np.mean(self.roots**2)

            def deviance(log_ratio: float) -> float:
                return self._deviance(sums, unit * np.exp(log_ratio), floor)[0]

            if best := int(np.argmin([*map(deviance, _LOG_RATIOS)])):
                near = _LOG_RATIOS[best] - 1, _LOG_RATIOS[best] + 1
                found = minimize_scalar(deviance, bounds=near, options={"xatol": 1e-7})
                ratio = float(unit * np.exp(found.x))
        least, variance = self._deviance(sums, ratio, floor)
        score = float(np.exp(least / (2 * len(self.roots))))
        return Noise(within=float(np.sqrt(variance)), ratio=ratio, score=score)

    def freedoms(self, point: Point, is_free: NDArray[np.bool_], noise: Noise) -> Floats:
        """Satterthwaite's degrees of freedom of each parameter, and then of a new series' test."""
        sums, damping = self._sums(point, is_free), 1 + noise.ratio * self.sizes
        products = self._products(sums, noise.ratio)[:-1, :-1]
        inverse = np.linalg.inv(products + noise.within**2 * sums.priors[:-1, :-1])
        rest = max(len(self.roots) - float(np.trace(inverse @ products)), 1.0)
        if self.series is None:
            return np.full(len(point.x) + 1, rest)
        # The information about the logarithm of the variance within a series, and about the ratio.
        shared, own = sums.totals[:, :-1] / damping[:, None], self.sizes / damping
        leverage, mixed = ((shared @ inverse) * shared).sum(axis=1), inverse @ shared.T @ shared
        both = (own - leverage).sum()
        of_ratio = own @ (own - 2 * leverage) + np.trace(mixed @ mixed)
        information = np.array([[rest, both], [both, of_ratio]]) / 2
        variances, slopes = (
            ((sums.basis @ x) * sums.basis).sum(axis=1) for x in (inverse, mixed @ inverse)
        )
        of_new_test = 1 / (1 / np.mean(self.roots**2) + noise.ratio)
        by_ratio = np.r_[slopes / np.where(variances > 0, variances, 1), of_new_test]
        changes = np.array([np.ones_like(by_ratio), by_ratio])
        spread = (changes * (np.linalg.pinv(information, rcond=0) @ changes)).sum(axis=0)
        return np.clip(2 / np.maximum(spread, 1 / rest), 1.0, rest)


def shifts_of(labels: pd.Series, errors: Floats, weights: Floats, noise: Noise) -> pd.DataFrame:
    """Each series' mean error, drawn towards zero as far as its rows are few."""
    sums = pd.DataFrame({"rows": 1, "weight": weights, "error": weights * errors})
    sums = sums.groupby(labels.to_numpy(), sort=False).sum().rename_axis(str(labels.name))
    unknown_share = 1 / (1 + noise.ratio * sums["weight"])
    return sums[["rows"]].assign(
        mean_error=sums["error"] / sums["weight"],
        shift=noise.ratio * sums["error"] * unknown_share,
        stderr=noise.within * np.sqrt(noise.ratio * unknown_share),
    )


def new_test_ends(
    kind: str, predicted: Floats, variances: tuple[Floats, Floats], freedom: float, level: float
) -> NDArray[np.float64]:
    """Two rows, low and high.

    Args:
        kind: Of the errors.
        predicted: The model's values.
        variances: That of a test's error, and that which the parameters give the prediction.
        freedom: Of Student's t.
        level: The share of new tests between the two ends.
    """
    with np.errstate(all="ignore"):
        of_model = variances[1] / (1 if kind == "absolute" else predicted**2)
        error = np.outer([-1, 1], np.sqrt(variances[0] + of_model)) * stdtrit(
            freedom, (1 + level) / 2
        )
        if kind == "absolute":
            return predicted + error
        if kind == "log":
            return np.where(predicted > 0, predicted * np.exp(error), np.nan)
        return predicted / np.maximum(1 - np.sign(predicted) * error, 0.0)
