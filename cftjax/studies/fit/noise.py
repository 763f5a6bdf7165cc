"""Errors that the tests of one series share (a random effect), and priors on the parameters.

Row i of series j has the error uⱼ + eᵢⱼ. The shift uⱼ of the series has the variance τ². The row's
own error eᵢⱼ has the variance σ² / wᵢⱼ, where w is the row's weight. Both are normal. This file
also writes

    γ = τ² / σ²     for the ratio of the variances, and
    Wⱼ = Σᵢ wᵢⱼ     for the weight of a series.

The weighted residuals r = √w · error then have the covariance σ² V. V has the block I + γ √w √wᵀ
for each series. A prior counts as one more residual. σ and γ maximise the restricted likelihood
(REML) of the model, linearised with its Jacobian J.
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

_LOG_RATIOS = np.linspace(-12.0, 24.0, 37)  # the values of ln(γ · mean w) that are scanned
_LEAST_SINGULAR_VALUE = 1e-8  # of a combination of the parameters that counts as determined
_MOST_VARIANCE_ITERATIONS = 50


class Noise(NamedTuple):
    """The scatter of the errors.

    Attributes:
        within: σ, the standard deviation of a row of weight one within its series.
        ratio: γ = τ² / σ², where τ is the standard deviation of the series' shifts.
        score: exp(deviance / (2 rows)), by which fits are ranked. The lowest is the likeliest.
    """

    within: float
    ratio: float
    score: float


class _SeriesSums(NamedTuple):
    """Sums over the rows of X = [J B, r], from which the likelihood follows for any σ and γ.

    Attributes:
        within: XᵀX, after each series' weighted mean has been taken from X.
        totals: tⱼ = Σᵢ √wᵢⱼ Xᵢⱼ, as a row for each series.
        priors: PᵀP, where P is like X, but has a row for each prior.
        basis: B. Its columns are the combinations of the parameters that are determined.
    """

    within: Floats
    totals: Floats
    priors: Floats
    basis: Floats


@dataclasses.dataclass(frozen=True)
class ErrorStructure:
    """The series, the weights and the priors of a fit to some rows.

    Attributes:
        series: The number of each row's series, from zero. It is ``None`` with no random effect.
        root_weights: √w for each row.
        priors: The priors, by the positions of their parameters.
    """

    series: NDArray[np.intp] | None
    root_weights: Floats
    priors: dict[int, Prior]

    @classmethod
    def of(cls, problem: Problem, rows: Rows) -> Self | None:
        """The structure for these rows, or ``None`` if there is no random effect and no prior."""
        settings = problem.settings
        given = [settings.parameters[name].prior for name in settings.fitted]
        priors = {place: prior for place, prior in enumerate(given) if prior}
        series = None
        if problem.series is not None:
            series = np.unique(problem.series[rows], return_inverse=True)[1]
        elif not priors:
            return None
        return cls(series=series, root_weights=np.sqrt(problem.weights[rows]), priors=priors)

    def _totals(self, columns: Floats) -> Floats:
        """Σᵢ √wᵢⱼ xᵢⱼ for each column x, as a row for each series j."""
        if self.series is None:
            return np.zeros((0, columns.shape[1]))
        return np.array([np.bincount(self.series, self.root_weights * x) for x in columns.T]).T

    @functools.cached_property
    def series_weights(self) -> Floats:
        """The weight Wⱼ of each series."""
        return self._totals(self.root_weights[:, None])[:, 0]

    def _less_means(self, columns: Floats, shares: Floats | float) -> Floats:
        """Take from each row a share of the weighted mean of its series."""
        if self.series is None:
            return columns
        means = self._totals(columns) * (shares / self.series_weights)[:, None]
        return columns - self.root_weights[:, None] * means[self.series]

    def _prior_rows(self, x: Floats) -> Floats:
        """A row [∂z/∂x, z] for each prior, where z is its parameter as a standard normal value."""
        rows = np.zeros((len(self.priors), len(x) + 1))
        for row, (place, prior) in zip(rows, self.priors.items(), strict=True):
            row[-1], row[place] = prior.deviation(x[place])
        return rows

    def whitened(self, point: Point, noise: Noise) -> Point | None:
        """The point, with residuals that are independent and that all have the variance σ².

        Multiplying by V^(−1/2) takes from each row the share 1 − 1 / √(1 + γ Wⱼ) of its series'
        mean. Each prior adds the residual σ z. The result is ``None`` if a prior rules out the
        point.
        """
        columns = np.column_stack([point.jacobian, point.residuals])
        shares = 1 - 1 / np.sqrt(1 + noise.ratio * self.series_weights)
        prior_rows = noise.within * self._prior_rows(point.x)
        whitened = np.vstack([self._less_means(columns, shares), prior_rows])
        if not np.isfinite(whitened).all():
            return None
        return point._replace(jacobian=whitened[:, :-1], residuals=whitened[:, -1])

    def _sums(self, point: Point, is_free: NDArray[np.bool_]) -> _SeriesSums:
        """The sums at a point. Parameters on a bound, and undetermined ones, are left out."""
        prior_rows = self._prior_rows(point.x)
        rms_residual = np.sqrt(np.mean(point.residuals**2))
        effects = np.vstack([point.jacobian, rms_residual * prior_rows[:, :-1]]) * is_free
        norms = np.linalg.norm(effects, axis=0)
        norms = np.where(norms > 0, norms, np.inf)
        _, singular_values, directions = np.linalg.svd(effects / norms, full_matrices=False)
        is_kept = singular_values > _LEAST_SINGULAR_VALUE
        basis = directions[is_kept].T / singular_values[is_kept] / norms[:, None]

        X = np.column_stack([point.jacobian @ basis, point.residuals])
        P = np.column_stack([prior_rows[:, :-1] @ basis, prior_rows[:, -1]])
        centred = self._less_means(X, 1.0)
        return _SeriesSums(
            within=centred.T @ centred, totals=self._totals(X), priors=P.T @ P, basis=basis
        )

    def _products(self, sums: _SeriesSums, ratio: float) -> Floats:
        """Xᵀ V⁻¹ X = within + Σⱼ tⱼ tⱼᵀ / (Wⱼ (1 + γ Wⱼ))."""
        W = self.series_weights
        return sums.within + (sums.totals.T / (W * (1 + ratio * W))) @ sums.totals

    def _deviance(self, sums: _SeriesSums, ratio: float, floor: float) -> tuple[float, float]:
        """The deviance at a ratio γ, and the variance σ² that minimises it, at least ``floor``.

        The deviance is −2 ln(restricted likelihood). For n rows, and but for a constant, it is

            n ln σ² + Σⱼ ln(1 + γ Wⱼ) + ln det(Jᵀ V⁻¹ J / σ² + priors) + misfit.

        The misfit is the least value of rᵀ V⁻¹ r / σ² + Σ z² in the linearised model. With priors,
        σ² and the parameters depend on each other, so they are found by iteration.
        """
        products = self._products(sums, ratio)
        n = len(self.root_weights)
        variance = max(products[-1, -1] / n, floor)
        for _ in range(_MOST_VARIANCE_ITERATIONS):
            with_priors = products + variance * sums.priors
            inverse = np.linalg.inv(with_priors[:-1, :-1])
            # X @ step gives the residuals after a Gauss-Newton step.
            step = np.r_[-inverse @ with_priors[:-1, -1], 1.0]
            freedom = max(n - np.trace(inverse @ products[:-1, :-1]), 1.0)
            previous = variance
            variance = max(step @ products @ step / freedom, floor)
            if not self.priors or abs(variance / previous - 1) < 1e-10:
                break
        misfit = step @ (products / variance + sums.priors) @ step
        information = products[:-1, :-1] / variance + sums.priors[:-1, :-1]
        log_det_information = np.linalg.slogdet(information)[1]
        log_det_covariance = n * np.log(variance) + np.log1p(ratio * self.series_weights).sum()
        return float(log_det_covariance + log_det_information + misfit), float(variance)

    def _likeliest_ratio(self, sums: _SeriesSums, floor: float) -> float:
        """Scan γ, and refine the best value. If the least value is the best, γ is zero."""
        unit = 1 / np.mean(self.root_weights**2)

        def deviance(log_ratio: float) -> float:
            return self._deviance(sums, unit * np.exp(log_ratio), floor)[0]

        best = int(np.argmin([deviance(log_ratio) for log_ratio in _LOG_RATIOS]))
        if best == 0:
            return 0.0
        bracket = _LOG_RATIOS[best] - 1, _LOG_RATIOS[best] + 1
        refined = minimize_scalar(deviance, bounds=bracket, options={"xatol": 1e-7})
        return float(unit * np.exp(refined.x))

    def noise(self, point: Point, is_free: NDArray[np.bool_]) -> Noise:
        """The likeliest σ and γ, at a point whose residuals are not whitened."""
        sums = self._sums(point, is_free)
        n = len(self.root_weights)
        floor = (np.finfo(float).eps ** 0.8 * point.size) ** 2 / n + 1e-200  # σ² from rounding
        ratio = 0.0 if self.series is None else self._likeliest_ratio(sums, floor)
        deviance, variance = self._deviance(sums, ratio, floor)
        return Noise(
            within=float(np.sqrt(variance)), ratio=ratio, score=float(np.exp(deviance / (2 * n)))
        )

    def freedoms(self, point: Point, is_free: NDArray[np.bool_], noise: Noise) -> Floats:
        """Satterthwaite's degrees of freedom for each parameter, and last for a new series' test.

        An estimated variance v has 2 / var(ln v) degrees of freedom, where var(ln v) = gᵀ F⁻¹ g.
        g is the gradient of ln v by (ln σ², γ), and F is the Fisher information about that pair.
        The result is kept between 1 and the residuals' own degrees of freedom.
        """
        sums = self._sums(point, is_free)
        products = self._products(sums, noise.ratio)[:-1, :-1]
        # The covariance of the parameters, over σ² and in the basis B.
        covariance = np.linalg.inv(products + noise.within**2 * sums.priors[:-1, :-1])
        freedom = max(len(self.root_weights) - float(np.trace(covariance @ products)), 1.0)
        if self.series is None:
            return np.full(len(point.x) + 1, freedom)

        inflation = 1 + noise.ratio * self.series_weights
        totals = sums.totals[:, :-1] / inflation[:, None]
        weights = self.series_weights / inflation
        leverage = ((totals @ covariance) * totals).sum(axis=1)
        coupling = covariance @ totals.T @ totals  # ∂covariance/∂γ = coupling @ covariance
        cross_term = (weights - leverage).sum()
        ratio_term = weights @ (weights - 2 * leverage) + np.trace(coupling @ coupling)
        information = np.array([[freedom, cross_term], [cross_term, ratio_term]]) / 2

        def diagonal_by_parameter(matrix: NDArray[np.floating]) -> Floats:
            return ((sums.basis @ matrix) * sums.basis).sum(axis=1)

        variances = diagonal_by_parameter(covariance)
        slopes = diagonal_by_parameter(coupling @ covariance)
        # A new test of the mean weight has the variance σ² (1 / mean w + γ).
        slope_of_new_test = 1 / (1 / np.mean(self.root_weights**2) + noise.ratio)
        by_ratio = np.r_[slopes / np.where(variances > 0, variances, 1), slope_of_new_test]
        gradients = np.array([np.ones_like(by_ratio), by_ratio])
        variance_of_log = (gradients * (np.linalg.pinv(information, rcond=0) @ gradients)).sum(0)
        return np.clip(2 / np.maximum(variance_of_log, 1 / freedom), 1.0, freedom)


def shifts_of(labels: pd.Series, errors: Floats, weights: Floats, noise: Noise) -> pd.DataFrame:
    """For each series: its rows, its mean error, its shift, and the standard error of that shift.

    The shift is uⱼ = γ Σᵢ wᵢⱼ errorᵢⱼ / (1 + γ Wⱼ). That is the weighted mean error, drawn towards
    zero if the series has few rows. Its standard error is σ √(γ / (1 + γ Wⱼ)).
    """
    terms = pd.DataFrame({"rows": 1, "weight": weights, "error": weights * errors})
    sums = terms.groupby(labels.to_numpy(), sort=False).sum().rename_axis(str(labels.name))
    shrinkage = 1 / (1 + noise.ratio * sums["weight"])
    return sums[["rows"]].assign(
        mean_error=sums["error"] / sums["weight"],
        shift=noise.ratio * sums["error"] * shrinkage,
        stderr=noise.within * np.sqrt(noise.ratio * shrinkage),
    )


def new_test_ends(
    kind: str, predicted: Floats, variances: tuple[Floats, Floats], freedom: float, level: float
) -> NDArray[np.float64]:
    """The prediction interval of a new test: a row of low ends, and a row of high ends.

    The test's error lies within e = ± t √(variance of a test + variance of the prediction). For a
    prediction f, the test is then f + e for absolute errors, f exp(e) for logarithmic errors, and
    f / (1 − e) for relative errors.

    Args:
        kind: The kind of error: ``"absolute"``, ``"relative"`` or ``"log"``.
        predicted: The model's values.
        variances: The variance of a test's error, and the variance that the uncertain parameters
            give to the prediction.
        freedom: The degrees of freedom of Student's t.
        level: The share of new tests that lie between the two ends.
    """
    test_variance, model_variance = variances
    with np.errstate(all="ignore"):
        if kind != "absolute":
            model_variance = model_variance / predicted**2
        t = stdtrit(freedom, (1 + level) / 2)
        error = np.outer([-1, 1], np.sqrt(test_variance + model_variance)) * t
        if kind == "absolute":
            return predicted + error
        if kind == "log":
            return np.where(predicted > 0, predicted * np.exp(error), np.nan)
        return predicted / np.maximum(1 - np.sign(predicted) * error, 0.0)
