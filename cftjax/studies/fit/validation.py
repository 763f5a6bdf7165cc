"""Cross-validation: each row predicted by a fit that never saw its group."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, counted, naming, one_of
from cftjax.io.results.documents import Stored
from cftjax.io.units import Units
from cftjax.studies.fit.agreement import Agreement
from cftjax.studies.fit.estimate import Estimate
from cftjax.studies.fit.least_squares import End
from cftjax.studies.fit.problem import Problem, Rows
from cftjax.studies.fit.rows import Reasons
from cftjax.studies.fit.search import search_all
from cftjax.studies.fit.uncertainty import uncertainty
from cftjax.studies.values import whole_number


class Folds(Stored):
    """The folds of a cross-validation."""

    by: str | None
    seed: int
    fold: list[int]  # of each row, from 1; 0 for one that the fit did not use
    values: list[list[float]]  # the fitted parameters without each fold; NaN if that fit failed


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Agreement):
    """Predictions for held-out rows, with the statistics and plots that a fit has."""

    _folds: Folds

    @functools.cached_property
    def _rows(self) -> pd.DataFrame:
        return super()._rows.assign(fold=self._folds.fold)

    @property
    def params(self) -> pd.DataFrame:
        """The parameters fitted without each fold."""
        index = pd.RangeIndex(1, len(self._folds.values) + 1, name="fold")
        return pd.DataFrame(self._folds.values, index, pd.Index(self._settings.fitted))

    @property
    def problems(self) -> list[str]:
        """Which of the fit's rows could not be predicted when held out, and why."""
        lost = np.where(np.array(self._folds.fold) > 0, self._reasons, "")
        lines = dataclasses.replace(self, _reasons=lost)._left_out()
        return [f"in cross-validation, {line}" for line in lines]

    def __repr__(self) -> str:
        return self.summary()

    def summary(self, units: Units = None) -> str:
        """The text that printing shows, with its errors in these units, as in ``cftjax.plot``."""
        folds, by = len(self._folds.values), self._folds.by or "row"
        heading = f"Cross-validation by {by}: {folds} folds, {counted(len(self._used), 'row')}"
        lines = [*self._agreement(units), *(f"problem: {line}" for line in self.problems)]
        return "\n".join([heading, *(f"  {line}" for line in lines)])


def deal_folds(
    data: pd.DataFrame, by: str | None, folds: int | None, seed: int
) -> NDArray[np.intp]:
    """Each row's fold, from 1. A group stays together, and the folds are as even as can be."""
    with naming("by"):
        labels = range(len(data)) if by is None else data[one_of("column", by, data.columns)]
    group = pd.factorize(pd.Series(labels), use_na_sentinel=False)[0]
    sizes = np.bincount(group)
    if len(sizes) < 2:
        raise InputError(f"all the rows have the same {by or 'place'}, so none can be held out")
    with naming("folds"):
        default = len(sizes) if len(sizes) <= 20 else 10
        count = default if folds is None else whole_number(folds, least=2)
        if count > len(sizes):
            raise InputError(f"{count} is more than the {len(sizes)} groups")
    with naming("seed"):
        order = np.random.default_rng(whole_number(seed, least=0)).permutation(len(sizes))
    if count == len(sizes):
        return group + 1
    load, fold = np.zeros(count, int), np.empty(len(sizes), np.intp)
    for member in order[np.argsort(-sizes[order], kind="stable")]:
        fold[member] = load.argmin()
        load[fold[member]] += sizes[member]
    return fold[group] + 1


def _failure(problem: Problem, end: End | None, rows: Rows, rank: int) -> str:
    """Why a fold's fit cannot stand for the whole one, whose rows determine ``rank`` values."""
    if end is None or end.failure:
        return "the fit without its fold did not converge"
    spread = uncertainty(problem, end, rows)
    if spread.undetermined and len(rows) - spread.freedom < rank:
        return "the other folds do not determine every parameter"
    return ""


def cross_validate(
    problem: Problem, estimate: Estimate, fold: NDArray[np.intp], reasons: Reasons
) -> tuple[list[list[float]], Floats, Reasons]:
    """Refit without each fold: the parameters, and each row's prediction and reason."""
    numbers = range(1, fold.max() + 1)
    rows = [np.flatnonzero((fold > 0) & (fold != number)) for number in numbers]
    # Each fold begins where the whole fit did, not where it ended, so that no answer leaks in.
    ends = search_all(problem, [np.array(estimate.origin)] * len(rows), rows)
    if again := [i for i, end in enumerate(ends) if end is None]:
        starts = [np.array(estimate.values)] * len(again)
        for i, end in zip(
            again, search_all(problem, starts, [rows[i] for i in again]), strict=True
        ):
            ends[i] = end

    rank = np.count_nonzero(reasons == "") - estimate.freedom
    values, predicted, reasons = [], np.full(len(fold), np.nan), reasons.copy()
    for number, end, own in zip(numbers, ends, rows, strict=True):
        held, failure = fold == number, _failure(problem, end, own, int(rank))
        if end is None or failure:
            reasons[held] = failure
            values.append([np.nan] * len(estimate.values))
        else:
            predicted[held], reasons[held] = (each[held] for each in problem.screen(end.point.x))
            values.append(end.point.x.tolist())
    return values, predicted, reasons
