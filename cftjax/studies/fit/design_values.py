"""``cftjax.design_value``: a resistance model judged by its tests, as EN 1990's Annex D does."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cftjax.errors import InputError, naming, one_of
from cftjax.studies.fit.result import Fit
from cftjax.studies.fit.settings import finite_number, named_values

# Tables D1 and D2, for a coefficient of variation that is not known beforehand.
_TESTS = (4, 5, 6, 8, 10, 20, 30, np.inf)
_CHARACTERISTIC = (2.63, 2.33, 2.18, 2.00, 1.92, 1.76, 1.73, 1.64)
_DESIGN = (11.40, 7.85, 6.36, 5.07, 4.51, 3.64, 3.44, 3.04)
_MANY_TESTS = 100
_NUDGE = 1e-4


def _fractile(table: tuple[float, ...], tests: int) -> float:
    """Between the table's columns, it is linear in 1/n."""
    if tests >= _MANY_TESTS:
        return table[-1]
    return float(np.interp(-1 / tests, -1 / np.array(_TESTS), table))


def _of_the_inputs(fit: Fit, covs: Mapping[str, float]) -> float:
    """The coefficient of variation that the basic variables give the model, on average."""
    variance = np.zeros(int(fit.table["used"].sum()))
    for name, cov in named_values("covs", covs).items():
        with naming("covs"):
            one_of("column that the model reads", name, fit._settings.model.columns)
        with naming(f"covs.{name}"):
            if not 0 <= (number := finite_number(cov, "")) < 1:
                raise InputError("expected a coefficient of variation, such as 0.07")
        above, below = (fit._with_scaled(name, np.exp(x)) for x in (_NUDGE, -_NUDGE))
        # At a step of the model, the difference on the other side is the true slope.
        sides = np.abs(np.log(np.array([above, below]) / fit._used["predicted"].to_numpy()))
        variance += (number * np.fmin(*sides) / _NUDGE) ** 2
    return float(np.sqrt(variance).mean())


def design_value(fit: Fit, covs: Mapping[str, float]) -> pd.Series:
    """The characteristic and the design resistance of a model, by EN 1990:2002, D8.2 and D8.3.

    Args:
        fit: The model with its tests. If it was cross-validated, the held-out errors count.
        covs: The coefficient of variation of each basic variable in real members, by its column,
            such as ``{"fy": 0.07, "fc": 0.15}``.

    Returns:
        ``characteristic`` and ``design``, as factors on the model at the basic variables' *mean*
        values; their ratio ``gamma_M``; and ``tests``, ``b``, ``V_delta``, ``V_rt``, ``k_n`` and
        ``k_dn``.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"expected a Fit, not a {type(fit).__name__}")
    rows = (fit.cross_validation or fit).table.query("used")
    observed, predicted = rows["observed"].to_numpy(), rows["predicted"].to_numpy()
    if len(rows) < _TESTS[0] or min(observed.min(), predicted.min()) <= 0 or not fit.converged:
        raise InputError("a design value needs a converged fit to four positive tests or more")
    b = observed @ predicted / (predicted @ predicted)
    Q_delta, V_rt = np.log(observed / predicted).std(ddof=1), _of_the_inputs(fit, covs)
    Q_rt = np.sqrt(np.log1p(V_rt**2))
    Q = np.hypot(Q_rt, Q_delta)

    def factor(table: tuple[float, ...]) -> float:
        shift = (table[-1] * Q_rt**2 + _fractile(table, len(rows)) * Q_delta**2) / (Q or 1.0)
        return float(b * np.exp(-shift - Q**2 / 2))

    return pd.Series(
        {
            "tests": len(rows),
            "b": b,
            "V_delta": np.sqrt(np.expm1(Q_delta**2)),
            "V_rt": V_rt,
            "k_n": _fractile(_CHARACTERISTIC, len(rows)),
            "k_dn": _fractile(_DESIGN, len(rows)),
            "characteristic": factor(_CHARACTERISTIC),
            "design": factor(_DESIGN),
            "gamma_M": factor(_CHARACTERISTIC) / factor(_DESIGN),
        },
        name="EN 1990 Annex D",
    )
