"""The estimators: elasticities, derivative-based measures, Sobol indices and quantiles."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from cftjax._numerics.constants import Floats
from cftjax.studies.distributions import Distribution
from cftjax.studies.draws import Draws
from cftjax.studies.sensitivity.response import Response

FEWEST_SAMPLES = 16
_RESAMPLES = 400
_MOST_REDRAWS = 3  # each doubles the draws


def elasticities(response: Response, value: float) -> pd.DataFrame:
    """For every input its value at the centre, the derivative there, and the elasticity."""
    centre = pd.Series(response.centre)
    slopes = pd.Series({name: response.slopes({}, name)[0] for name in response.centre})
    elasticity = slopes * centre / (value or np.nan) + 0.0
    return pd.DataFrame({"value": centre, "derivative": slopes, "elasticity": elasticity})


def paired_draws(
    random: Mapping[str, Distribution], samples: int, seed: int
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Two independent sets of draws, from one scrambled Sobol sequence."""
    both = {f"{half}{name}": x for half in "AB" for name, x in random.items()}
    draws = Draws(both, samples, "sobol", seed).between(0, samples)
    return {k: draws[f"A{k}"] for k in random}, {k: draws[f"B{k}"] for k in random}


def derivative_measures(
    response: Response,
    random: Mapping[str, Distribution],
    draws: Mapping[str, Floats],
    values: Floats,
) -> pd.DataFrame:
    """Means of the derivatives over the cases that are ok, and the bound that they put on ST."""
    ok = np.isfinite(values)
    draws, rows = {name: column[ok] for name, column in draws.items()}, {}
    for name, distribution in random.items():
        slopes = response.slopes(draws, name)
        explained = np.mean(distribution.poincare_weight(draws[name]) * slopes**2)
        rows[name] = {
            "mean_derivative": slopes.mean(),
            "dgsm": np.mean(slopes**2),
            "ST_bound": explained / values[ok].var() if varies(values) else np.nan,
        }
    return pd.DataFrame(rows).T


def varies(values: Floats) -> bool:
    """Whether the values differ by more than a solver's tolerance."""
    return bool(np.nanstd(values) > 1e-10 * np.nanmax(np.abs(values)))


def saltelli_sets(
    response: Response, random: Mapping[str, Distribution], first: Floats, seed: int
) -> Floats:
    """The outputs at A, at B, and at A with each input from B: a column for each set.

    A set with a failed case is dropped whole, and more are drawn to take its place. The count
    is a power of two, as SciPy's estimator requires.
    """
    sets, done = np.empty((len(random) + 2, 0)), 0
    for doubling in range(_MOST_REDRAWS + 1):
        drawn = paired_draws(random, len(first) << doubling, seed)
        a, b = ({name: column[done:] for name, column in half.items()} for half in drawn)
        mixed = (response.values(a | {name: b[name]}) for name in random)
        new = np.array([response.values(a) if done else first, response.values(b), *mixed])
        sets, done = np.c_[sets, new[:, np.isfinite(new).all(axis=0)]], len(first) << doubling
        if sets.shape[1] >= len(first):
            return sets[:, : len(first)]
    return sets[:, : 1 << sets.shape[1].bit_length() >> 1]


def sobol_indices(sets: Floats, names: Sequence[str], seed: int) -> pd.DataFrame:
    """First-order and total indices, with 95 % percentile bootstrap intervals.

    SciPy's own bootstrap takes no seed, and its time grows with the square of the samples.
    """

    def indices(sets: Floats) -> Floats:
        # SciPy fails on a single input, so A itself is passed as one more, and dropped again.
        outputs = {"f_A": sets[:1], "f_B": sets[1:2], "f_AB": np.r_[sets[2:], sets[:1]][:, None]}
        result = stats.sobol_indices(func=outputs, n=sets.shape[1])
        return np.reshape([result.first_order, result.total_order], (2, -1))[:, :-1]

    generator, count = np.random.default_rng(seed), sets.shape[1]
    again = [indices(sets[:, generator.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    ends = np.quantile(again, [0.025, 0.975], axis=0)
    columns: dict[str, Floats] = {}
    for name, value, low, high in zip(("S1", "ST"), indices(sets), *ends, strict=True):
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return pd.DataFrame(columns, pd.Index(names))


def quantiles(values: Floats, probabilities: Sequence[float]) -> pd.DataFrame:
    """Quantiles, with 95 % intervals between order statistics; NaN beyond the sample's reach."""
    ordered, shares = np.sort(values), np.array(probabilities)
    padded, ranks = np.r_[np.nan, ordered, np.nan], stats.binom(len(ordered), shares)
    reached = np.minimum(shares, 1 - shares) * len(ordered) >= 1
    columns = {
        "value": np.where(reached, np.quantile(ordered, shares), np.nan),
        "low": padded[ranks.ppf(0.025).astype(int)],
        "high": padded[ranks.ppf(0.975).astype(int) + 1],
    }
    return pd.DataFrame(columns, pd.Index(shares, name="probability"))
