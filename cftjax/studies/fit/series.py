"""What a fit with a random effect says of its series, and the interval of a new test."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from cftjax.studies.distributions import Floats
from cftjax.studies.fit.noise import Noise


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
