"""Choosing float32, and refusing it where it is not accurate."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cftjax._built_in import NEEDING_FLOAT64
from cftjax.analyses.catalogue import is_own_code
from cftjax.engine.signature import working_dtype
from cftjax.errors import InputError, one_of
from cftjax.studies.sweep.plan import Plan

PRECISIONS = ("float64", "float32")
MOST_ERROR = 1e-3
MOST_SHARE = 0.01
"""float32 is accurate if, in each column, at most this share of the cases has a larger error."""


class Loss(NamedTuple):
    """What float32 loses, in the column where it loses most."""

    column: str
    errors: pd.Series  # of each case; infinite if a label or status differs, or one has no value

    @property
    def share(self) -> float:
        """The share of the cases whose error is too large."""
        return float((self.errors > MOST_ERROR).mean())


def _errors(single: pd.Series, double: pd.Series) -> pd.Series:
    """Each case's error, relative to its value, or to the column's mean size if that is larger."""
    if double.dtype.kind != "f":
        same = single.astype(str).fillna("") == double.astype(str).fillna("")
        return pd.Series(np.where(same, 0.0, np.inf), double.index)
    # A column that is zero but for rounding has nothing to be relative to.
    sizes = double.abs().where(np.isfinite(double))
    scale = sizes.clip(lower=sizes.mean() if sizes.max() > 1e-13 else 1.0)
    same = (single == double) | (single.isna() & double.isna())
    return ((single - double).abs() / scale).fillna(np.inf).mask(same, 0.0)


def loss_of(single: pd.DataFrame, double: pd.DataFrame, columns: list[str]) -> Loss:
    """Compare the same cases in both precisions."""
    losses = [Loss(name, _errors(single[name], double[name])) for name in columns]
    return max(losses, key=lambda x: (x.share, x.errors[np.isfinite(x.errors)].max()))


def check_precision(precision: str, plan: Plan) -> None:
    """Refuse an unknown precision, and float32 for an analysis that is known to need more."""
    single = one_of("precision", precision, PRECISIONS) == "float32"
    if single and is_own_code(plan.analysis) and plan.analysis.name in NEEDING_FLOAT64:
        cause = "" if working_dtype() == np.float64 else ", and unset JAX_ENABLE_X64"
        raise InputError(f"{plan.analysis.name} is not accurate in float32; use float64{cause}")


def check_loss(single: pd.DataFrame, double: pd.DataFrame, columns: list[str]) -> None:
    """Refuse float32 for a sweep, of which these are some cases."""
    if (loss := loss_of(single, double, ["status", *columns])).share > MOST_SHARE:
        case: Any = loss.errors.idxmax()
        found = single[loss.column][case]
        right = double[loss.column][case]
        advice = "" if loss.column == "status" else ", or leave that output out"
        raise InputError(
            f"float32 is not accurate for this sweep: {loss.column} is off in "
            f"{100 * loss.share:.0f} % of the {len(single):,} cases tried, as in case {case} "
            f"({found!s}, and not {right!s}); use float64{advice}"
        )
