"""``cftjax.compare``: several models on the same rows, with the same groups held out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from cftjax._numerics.constants import Floats, Places
from cftjax.errors import InputError, counted, naming, noting_warnings, warn
from cftjax.io.results.metadata import ColumnInfo, Metadata, ModelComparison, Provenance
from cftjax.studies.fit.result import Fit
from cftjax.studies.fit.validation import deal_folds
from cftjax.studies.values import share_of

_FEWEST_GROUPS = 5
_MEANINGS = {
    "model": "name of the model",
    "parameters": "number of parameters fitted again in each fold",
    "rows": "rows that every model predicts",
    "mean": "mean of test/predicted",
    "cov": "coefficient of variation of test/predicted",
    "robust": "1.4826 times the median absolute deviation of ln(test/predicted)",
    "rms_error": "root mean square of test − predicted",
    "difference": "scatter, less that of the first model",
    "low": "lower end of the interval of the difference",
    "high": "upper end of the interval of the difference",
    "verdict": "whether the model scatters more or less than the first",
}


def _checked(fits: Any) -> dict[str, Fit]:
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('expected two fits or more by name, as in {"ours": fit, "theirs": other}')
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(
                f"{name}: expected a Fit, not a {type(fit).__name__}; "
                f"for a fixed model, call cftjax.fit with no start"
            )
    return {str(name): fit for name, fit in fits.items()}


def _shared_rows(fits: Mapping[str, Fit]) -> dict[str, Places]:
    """For each fit, the places of the rows that all of them used, matched by their index."""
    (first_name, first), *_ = fits.items()
    index, places = first.table.index, {}
    for name, fit in fits.items():
        if fit.table.index.equals(index):
            found = np.arange(len(index))
        elif index.is_unique and fit.table.index.is_unique:
            found = fit.table.index.get_indexer(index)
        else:
            raise InputError(f"{name}: its rows differ, and their index has repeats; reset it")
        places[name] = np.where(fit.table["used"].to_numpy()[found], found, -1)
    is_shared = np.min([*places.values()], axis=0) >= 0
    if is_shared.sum() < 2:
        raise InputError("the fits have fewer than two rows in common")
    observed = first.table["observed"].to_numpy()[is_shared]
    for name, fit in fits.items():
        places[name] = places[name][is_shared]
        if not np.allclose(fit.table["observed"].iloc[places[name]], observed, rtol=1e-6, atol=0):
            raise InputError(f"{name}: its tests differ from those of {first_name}, or their unit")
        if extra := int(fit.table["used"].sum() - is_shared.sum()):
            warn(f"{name}: {counted(extra, 'row')} left out, as another fit lacks them")
    return places


def _usual_groups(fits: Mapping[str, Fit]) -> str | None:
    named = {fit._grouping for fit in fits.values()} - {None}
    if len(named) > 1:
        raise InputError("the fits have different groups; say by groups which to hold out")
    if not named:
        warn("no groups are named, so rows are held out at random, which flatters a fitted model")
    return next(iter(named), None)


def _labels(fits: Mapping[str, Fit], places: Mapping[str, Places], by: str | None) -> pd.DataFrame:
    """The shared rows, from the first fit that has the column of the groups."""
    name = next((name for name, fit in fits.items() if by in fit.table), next(iter(fits)))
    return fits[name].table.iloc[places[name]]


def _scatters(values: Floats, group: Places, is_ratio: bool) -> tuple[Floats, Floats]:
    """Of each row of values: over all groups, and then without each of them in turn."""
    centre = values.mean(axis=1, keepdims=True) * is_ratio
    powers = [[np.bincount(group, x**power) for x in values - centre] for power in (0, 1, 2)]
    whole = np.sum(powers, axis=2, keepdims=True)
    count, first, second = np.concatenate([whole, whole - np.array(powers)], axis=2)
    with np.errstate(all="ignore"):
        variance = np.maximum(second - first**2 / count, 0) / (count - 1)
        scatter = (
            np.sqrt(variance) / (centre + first / count) if is_ratio else np.sqrt(second / count)
        )
    return scatter[:, 0], scatter[:, 1:]


def _differences(values: Floats, group: Places, is_ratio: bool, level: float) -> dict[str, Any]:
    """From the first model's scatter, with an interval by the jackknife over whole groups."""
    scatter, without = _scatters(values, group, is_ratio)
    difference, count = scatter - scatter[0], without.shape[1]
    stderr = np.sqrt((count - 1) * (without - without[0]).var(axis=1))
    half = stderr * stdtrit(count - 1, (1 + level) / 2)
    low, high = difference - half, difference + half
    verdict = np.select([low > 0, high < 0], ["worse", "better"], "unclear").tolist()
    return {
        "difference": difference,
        "low": low,
        "high": high,
        "verdict": ["reference", *verdict[1:]],
    }


def _statistics(observed: Floats, predicted: Floats, ratios: Floats) -> dict[str, Any]:
    logs = np.log(ratios)
    deviations = np.abs(logs - np.median(logs, axis=1, keepdims=True))
    return {
        "rows": len(observed),
        "mean": ratios.mean(axis=1),
        "cov": ratios.std(axis=1, ddof=1) / ratios.mean(axis=1),
        "robust": np.median(deviations, axis=1) / ndtri(0.75),
        "rms_error": np.sqrt(((observed - predicted) ** 2).mean(axis=1)),
    }


@noting_warnings()
def compare(
    fits: Mapping[str, Fit],
    *,
    groups: str | None = None,
    folds: int | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> pd.DataFrame:
    """Compare models on the rows that they share, each predicting groups that it has not seen.

    Args:
        fits: By name. The first is the reference. One with no parameters is a fixed model.
        groups: The column whose groups are held out. By default it is the fits' own ``groups``
            or ``random_effect``.
        folds: How many. By default, one for each of up to 20 groups, and else 10.
        seed: Fixes which groups share a fold.
        level: Of the interval.

    Returns:
        A row for each model, for ``plot_comparison``, ``report`` and ``write_results``.
        ``difference`` is its ``cov`` less the first model's, from ``low`` to ``high``. If some
        test and its prediction differ in sign, it is of ``rms_error`` instead.
    """
    fits = _checked(fits)
    with naming("level"):
        level = share_of(level)
    places = _shared_rows(fits)
    by = _usual_groups(fits) if groups is None else groups
    rows = _labels(fits, places, by)
    fold, held_out = deal_folds(rows, by, folds, seed), []
    for name, fit in fits.items():
        with naming(name):
            predicted, reasons = fit._held_out(places[name], fold)
        held_out.append(predicted)
        for reason, count in pd.Series(reasons[reasons != ""]).value_counts().items():
            warn(f"{name}: {counted(count, 'row')} left out of every model: {reason}")
        if not fit.converged:
            warn(f"{name}: the fit did not converge")
    is_kept = np.isfinite(held_out).all(axis=0)
    labels = np.arange(len(rows)) if by is None else rows[by].to_numpy()
    group = pd.factorize(labels[is_kept], use_na_sentinel=False)[0]
    if (count := len(set(group))) < 2:
        raise InputError("fewer than two groups could be predicted by every model")
    if count < _FEWEST_GROUPS:
        warn(f"only {count} groups, so the intervals are rough")

    observed, predicted = rows["observed"].to_numpy()[is_kept], np.array(held_out)[:, is_kept]
    is_ratio = bool((observed * predicted > 0).all())
    ratios = observed / (predicted if is_ratio else predicted * np.nan)
    table = pd.DataFrame(
        {
            "model": [*fits],
            "parameters": [len(fit.correlation) for fit in fits.values()],
            **_statistics(observed, predicted, ratios),
            **_differences(ratios if is_ratio else observed - predicted, group, is_ratio, level),
        }
    )
    settings = next(iter(fits.values()))._settings
    in_unit = ["rms_error", *["difference", "low", "high"] * (not is_ratio)]
    Metadata(
        columns={
            name: ColumnInfo(meaning=meaning, unit=settings.unit if name in in_unit else "")
            for name, meaning in _MEANINGS.items()
        },
        provenance=Provenance.of_study(seed, None),
        comparison=ModelComparison(
            target=settings.target,
            models={name: str(fit._settings.model) for name, fit in fits.items()},
            by=by,
            groups=count,
            folds=int(fold.max()),
            level=level,
            scatter="cov" if is_ratio else "rms_error",
        ),
    ).attach_to(table)
    return table
