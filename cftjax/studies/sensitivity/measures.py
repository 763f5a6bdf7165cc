"""The measures of sensitivity: elasticities, means of derivatives, Sobol indices and quantiles.

y is the output, and the xᵢ are the inputs, which are independent. The first-order index S1 is the
share of the variance of y that an input causes alone. The total index ST includes its interactions.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from cftjax._numerics.constants import Floats
from cftjax.studies.distributions import Distribution
from cftjax.studies.draws import Draws
from cftjax.studies.pace import Pace
from cftjax.studies.sensitivity.response import Response

FEWEST_SAMPLES = 16
_BOOTSTRAP_RESAMPLES = 400
_MOST_DOUBLINGS = 3  # of the draws, to replace cases that fail


def elasticities(response: Response, value: float) -> pd.DataFrame:
    """For each input: its value at the centre, ∂y/∂x there, and the elasticity (x / y) ∂y/∂x.

    ``value`` is y at the centre. If it is zero, the elasticities are NaN.
    """
    centre = pd.Series(response.centre)
    slopes = pd.Series({name: response.slopes({}, name)[0] for name in response.centre})
    elasticity = slopes * centre / (value or np.nan) + 0.0  # Adding zero turns −0 into 0.
    return pd.DataFrame({"value": centre, "derivative": slopes, "elasticity": elasticity})


def paired_draws(
    random: Mapping[str, Distribution], samples: int, seed: int
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Two independent sets of draws, A and B, from one scrambled Sobol sequence."""
    both = {f"{half}{name}": x for half in "AB" for name, x in random.items()}
    draws = Draws(both, samples, "sobol", seed).between(0, samples)
    A = {name: draws[f"A{name}"] for name in random}
    B = {name: draws[f"B{name}"] for name in random}
    return A, B


def derivative_measures(
    response: Response,
    random: Mapping[str, Distribution],
    draws: Mapping[str, Floats],
    values: Floats,
) -> pd.DataFrame:
    """The derivative-based global sensitivity measures (DGSM), over the cases that have a value.

    For each input they are the mean of ∂y/∂x, the mean of (∂y/∂x)², and Poincaré's bound

        ST ≤ mean of w(x) (∂y/∂x)² / variance of y.

    The weight w is the distribution's ``poincare_weight``. The bound fails if y has jumps.
    """
    has_value = np.isfinite(values)
    draws = {name: column[has_value] for name, column in draws.items()}
    rows = {}
    for name, distribution in random.items():
        slopes = response.slopes(draws, name)
        variance_bound = np.mean(distribution.poincare_weight(draws[name]) * slopes**2)
        rows[name] = {
            "mean_derivative": slopes.mean(),
            "dgsm": np.mean(slopes**2),
            "ST_bound": variance_bound / values[has_value].var() if varies(values) else np.nan,
        }
    return pd.DataFrame(rows).T


def varies(values: Floats) -> bool:
    """Whether the values differ by more than a solver's tolerance."""
    return bool(np.nanstd(values) > 1e-10 * np.nanmax(np.abs(values)))


def saltelli_sets(
    response: Response, random: Mapping[str, Distribution], first: Floats, seed: int
) -> Floats:
    """The outputs that the estimators of Saltelli (2010) need, as a column for each sample.

    The rows are y(A), y(B), and for each input y(A with that input from B). ``first`` is y(A) for
    the first draws, which is known already.

    A sample with a failed case is dropped whole, and more are drawn to take its place. The number
    of samples is a power of two, as SciPy requires.
    """
    wanted = len(first)
    sets = np.empty((len(random) + 2, 0))
    done = 0
    for doubling in range(_MOST_DOUBLINGS + 1):
        count = wanted * 2**doubling
        A, B = (
            {name: column[done:] for name, column in half.items()}
            for half in paired_draws(random, count, seed)
        )
        at_A = response.values(A) if done else first
        at_B = response.values(B)
        at_AB = [response.values(A | {name: B[name]}) for name in random]
        new = np.array([at_A, at_B, *at_AB])
        sets = np.c_[sets, new[:, np.isfinite(new).all(axis=0)]]
        if sets.shape[1] >= wanted:
            return sets[:, :wanted]
        done = count
    largest_power_of_two = 2 ** sets.shape[1].bit_length() // 2
    return sets[:, :largest_power_of_two]


def _point_estimates(sets: Floats) -> Floats:
    """A row of S1 and a row of ST, from the outputs that ``saltelli_sets`` gives."""
    # SciPy fails on a single input, so A itself is passed as one more, and dropped again.
    outputs = {"f_A": sets[:1], "f_B": sets[1:2], "f_AB": np.r_[sets[2:], sets[:1]][:, None]}
    result = stats.sobol_indices(func=outputs, n=sets.shape[1])
    return np.reshape([result.first_order, result.total_order], (2, -1))[:, :-1]


def sobol_indices(sets: Floats, names: Sequence[str], seed: int) -> pd.DataFrame:
    """The indices S1 and ST of each input, with 95 % intervals by the percentile bootstrap.

    SciPy's own bootstrap takes no seed, and its time grows with the square of the samples.
    """
    generator = np.random.default_rng(seed)
    count = sets.shape[1]
    subject = f"the intervals of Sobol indices from {count:,} samples"
    pace = Pace(_BOOTSTRAP_RESAMPLES, subject, "lower samples", side_by_side=1)
    resampled = []
    for _ in range(_BOOTSTRAP_RESAMPLES):
        resampled.append(_point_estimates(sets[:, generator.integers(count, size=count)]))
        pace.advance(1)
    ends = np.quantile(resampled, [0.025, 0.975], axis=0)
    columns: dict[str, Floats] = {}
    for name, value, low, high in zip(("S1", "ST"), _point_estimates(sets), *ends, strict=True):
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return pd.DataFrame(columns, pd.Index(names))


def quantiles(values: Floats, probabilities: Sequence[float]) -> pd.DataFrame:
    """The quantiles of a sample, with 95 % intervals between two of its order statistics.

    Of n values, the number below the true p-quantile is binomial (n, p). That gives the ranks of
    the two ends. An end is NaN if its rank lies outside the sample. A quantile is NaN if less than
    one value is expected beyond it.
    """
    ordered = np.sort(values)
    p = np.array(probabilities)
    by_rank = np.r_[np.nan, ordered, np.nan]
    count_below = stats.binom(len(ordered), p)
    is_within_sample = np.minimum(p, 1 - p) * len(ordered) >= 1
    columns = {
        "value": np.where(is_within_sample, np.quantile(ordered, p), np.nan),
        "low": by_rank[count_below.ppf(0.025).astype(int)],
        "high": by_rank[count_below.ppf(0.975).astype(int) + 1],
    }
    return pd.DataFrame(columns, pd.Index(p, name="probability"))
