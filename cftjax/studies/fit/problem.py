"""A model with its data: predictions and residuals, for many sets of parameters at once."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats
from cftjax.engine.compiler import Compiler
from cftjax.engine.signature import Curve, Signature, most_points, working_dtype
from cftjax.engine.single_output import Evaluation, evaluate_output
from cftjax.errors import naming
from cftjax.io.cells import as_choices, as_numbers, to_floats, without_record
from cftjax.studies.fit.models import (
    COLUMN,
    CONSTANT,
    PARAMETER,
    PREDICTION,
    AnalysisModel,
    Model,
    choices_of,
)
from cftjax.studies.fit.rows import Reasons, computed, missing, note, numbers_in, series_in
from cftjax.studies.fit.settings import Settings

Rows = NDArray[np.intp]


class Point(NamedTuple):
    """The weighted residuals at one set of the fitted parameters, and their derivatives."""

    x: Floats
    residuals: Floats
    jacobian: Floats
    size: float  # the norm of the terms that cancel in the residuals, which sets their rounding

    @property
    def cost(self) -> float:
        """The sum of squares."""
        return float(self.residuals @ self.residuals)


def errors(kind: str, observed: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """How far each test is above its prediction, and the slope of that by the prediction."""
    with np.errstate(all="ignore"):
        if kind == "log":
            return np.log(observed / predicted), -1 / predicted
        scale = 1 / np.abs(observed) if kind == "relative" else np.ones_like(observed)
        return (observed - predicted) * scale, -scale


@dataclasses.dataclass(frozen=True)
class Predictor:
    """A model on the rows of one table, run in chunks of ``size``."""

    model: Model
    settings: Settings
    columns: Mapping[str, Floats]
    count: int
    size: int
    compiler: Compiler

    @classmethod
    def of(
        cls,
        model: Model,
        settings: Settings,
        table: pd.DataFrame,
        fitted_to: int,
        compiler: Compiler,
    ) -> Self:
        """A new table shares the compilation of a fit to so many rows, unless it is far longer."""
        choices, table = choices_of(model), without_record(table)
        columns = {
            name: as_numbers(pd.Series(as_choices(table[name], choices[name])), float)
            if name in choices
            else to_floats(table[name])
            if name in settings.model.left_blank
            else numbers_in(table, name)
            for name in settings.model.columns
        }
        count = max(fitted_to, len(table) // 100)
        size = next((size for size in (64, 512) if count <= size), 2000)
        if isinstance(model, AnalysisModel):
            size = min(size, model.analysis.chunk_size)
        return cls(
            model=model,
            settings=settings,
            columns=columns,
            count=len(table),
            size=size,
            compiler=compiler,
        )

    def __call__(self, points: Sequence[Floats], rows: Sequence[Rows]) -> Evaluation:
        """Evaluate each set of parameters on its own rows, all in one batch."""
        if self._curve is None:
            return self._evaluate(points, rows)
        whole = self._evaluate(points, [np.arange(self.count)] * len(points))
        index = np.concatenate([each + i * self.count for i, each in enumerate(rows)])
        return Evaluation(
            value=whole.value[index],
            slopes=whole.slopes[index],
            cause=whole.cause[index],
            causes=whole.causes,
        )

    @functools.cached_property
    def _curve(self) -> Curve | None:
        """If the rows are the points of one curve, it is computed once for all of them."""
        if not isinstance(self.model, AnalysisModel) or len(self.columns) != 1:
            return None
        (column,), analysis = self.columns, self.model.analysis
        fed = [analysis.input(name) for name, x in self.model.formulas if column in x.names]
        shared = all(x.curve for x in fed) and 1 < self.count <= most_points(analysis)
        return Curve(COLUMN + column, self.count) if shared else None

    @functools.cached_property
    def _held(self) -> dict[str, float | str]:
        """The constants and the fixed parameters. A choice is its word."""
        constants, parameters = self.settings.model.constants, self.settings.parameters
        return {CONSTANT + name: value for name, value in constants.items()} | {
            PARAMETER + name: given.start for name, given in parameters.items() if given.fixed
        }

    @functools.cached_property
    def _signature(self) -> Signature:
        fitted = tuple(PARAMETER + name for name in self.settings.fitted)
        words = {name: value for name, value in self._held.items() if isinstance(value, str)}
        names = {*self._held, *fitted, *(COLUMN + name for name in self.columns)} - words.keys()
        return Signature(
            case=self.model,
            inputs=tuple(sorted(names)),
            outputs=(PREDICTION,),
            wrt=fitted,
            size=1 if self._curve else self.size,
            precision=working_dtype(),
            curve=self._curve,
            fixed=tuple(sorted(words.items())),
        )

    def _evaluate(self, points: Sequence[Floats], rows: Sequence[Rows]) -> Evaluation:
        index, counts = np.concatenate(rows), [len(each) for each in rows]
        signature, held = self._signature, self._held
        inputs = {
            name: np.full(len(index), held[name]) for name in signature.inputs if name in held
        }
        inputs |= {COLUMN + name: column[index] for name, column in self.columns.items()}
        repeated = np.repeat(np.array(points).T, counts, axis=1)
        inputs |= dict(zip(signature.wrt, repeated, strict=True))
        usual = self.settings.starts * (1 if signature.curve else self.count)
        return evaluate_output(self.compiler, signature, inputs, usual)

    def everywhere(self, x: Floats) -> tuple[Evaluation, Reasons]:
        """The prediction for every row, and why it is NaN where it is."""
        result, reasons = self([x], [np.arange(self.count)]), np.full(self.count, "", object)
        for name, column in self.columns.items():
            may_be_blank = name in self.settings.model.left_blank
            note(reasons, np.isinf(column) if may_be_blank else ~np.isfinite(column), missing(name))
        for cause in np.unique(result.cause[result.cause != 0]):
            note(reasons, result.cause == cause, result.causes[cause][1])
        result.value[reasons != ""] = np.nan
        return result, reasons


@dataclasses.dataclass(frozen=True)
class Problem:
    """What an optimiser sees of a fit."""

    predictor: Predictor
    observed: Floats
    weights: Floats
    undecided: NDArray[np.bool_]  # rows for which the condition in ``where`` has no value
    series: NDArray[np.intp] | None  # of each row, for a random effect; -1 if it has none

    @classmethod
    def of(cls, model: Model, settings: Settings, table: pd.DataFrame, compiler: Compiler) -> Self:
        """Take the numbers out of the table."""
        table = without_record(table)
        with naming("target"):
            observed = computed(table, settings.target)
        with naming("weights"):
            weights = computed(table, settings.weights or "1")
        undecided = np.isnan(computed(table, settings.where or "1"))
        predictor = Predictor.of(model, settings, table, len(table), compiler)
        return cls(
            predictor=predictor,
            observed=observed,
            weights=weights,
            undecided=undecided,
            series=series_in(table, settings.random_effect) if settings.random_effect else None,
        )

    @property
    def settings(self) -> Settings:
        """What was asked for."""
        return self.predictor.settings

    def screen(self, x: Floats) -> tuple[Floats, Reasons]:
        """Every row's prediction at these parameters, and why it cannot be fitted, if so."""
        result, reasons = self.predictor.everywhere(x)
        target, error = self.settings.target, self.settings.error
        note(reasons, ~np.isfinite(self.observed), missing(target))
        note(reasons, self.undecided, "a value that where needs is missing")
        if self.series is not None:
            note(reasons, self.series < 0, f"{self.settings.random_effect} is empty")
        weighable = np.isfinite(self.weights) & (self.weights >= 0)
        note(reasons, ~weighable, "its weight is missing or negative")
        note(reasons, self.weights == 0, "its weight is zero")
        if error == "relative":
            note(reasons, self.observed == 0, f"{target} is zero, and the errors are relative")
        if error == "log":
            note(reasons, self.observed <= 0, f"{target} is not positive, so has no logarithm")
            note(reasons, result.value <= 0, "the prediction is not positive, so has no logarithm")
        note(
            reasons,
            ~np.isfinite(result.slopes.sum(axis=1)),
            "the prediction's derivative is not finite",
        )
        return result.value, reasons

    def points(self, xs: Sequence[Floats], rows: Sequence[Rows]) -> list[Point | None]:
        """A point for each set of parameters; ``None`` if any of its rows fails there.

        An optimiser must step back from such a place. If the rows were dropped, it could lower
        its loss by making them fail.
        """
        result, index = self.predictor(xs, rows), np.concatenate(rows)
        error, slope = errors(self.settings.error, self.observed[index], result.value)
        root, ends = np.sqrt(self.weights[index]), itertools.accumulate(map(len, rows), initial=0)
        points: list[Point | None] = []
        with np.errstate(all="ignore"):
            terms = slope * root * result.value
            parts = (error * root, result.slopes * (slope * root)[:, None], terms)
            for x, (start, stop) in zip(xs, itertools.pairwise(ends), strict=True):
                r, jacobian, own = (part[start:stop] for part in parts)
                size = float(np.linalg.norm(np.abs(own) + np.abs(jacobian) @ np.abs(x)))
                finite = np.isfinite(r @ r + size + np.square(jacobian).sum())
                points.append(
                    Point(x=x, residuals=r, jacobian=jacobian, size=size) if finite else None
                )
        return points
