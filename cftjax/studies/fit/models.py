"""The three kinds of model, each as a function of one row that can be compiled."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate_with_blanks
from cftjax.engine.tracing import tracing
from cftjax.errors import InputError, unknown
from cftjax.io.formulas import Formula
from cftjax.solvers import Status
from cftjax.solvers.implicit import as_float

# A parameter and a column may share a name, so each kind of value has its prefix.
PARAMETER, COLUMN, CONSTANT = "parameter ", "column ", "constant "
PREDICTION = "prediction"
_Exists = Callable[[str], bool] | None


def _named(values: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    return {key.removeprefix(prefix): x for key, x in values.items() if key.startswith(prefix)}


def _scope(values: Mapping[str, Array]) -> dict[str, Array]:
    return _named(values, COLUMN) | _named(values, PARAMETER)


def _outcome(value: Any) -> Outcome:
    value = as_float(value)
    finite = jnp.isfinite(value)
    causes = ((Status.OK, ""), (Status.NO_SOLUTION, "the prediction is not finite"))
    return Outcome(
        values={PREDICTION: jnp.where(finite, value, jnp.nan)},
        cause=jnp.where(finite, 0, 1),
        causes=causes,
    )


@dataclasses.dataclass(frozen=True)
class FormulaModel:
    """Typed arithmetic on columns and parameters."""

    formula: Formula
    analysis = None

    def __call__(self, values: Mapping[str, Any]) -> Outcome:
        return _outcome(self.formula(_scope(values)))

    def __str__(self) -> str:
        return "the formula"


@dataclasses.dataclass(frozen=True)
class AnalysisModel:
    """One output of an analysis. Each input is a constant, or else has a formula."""

    analysis: Analysis
    output: str
    formulas: tuple[tuple[str, Formula], ...]
    left_blank: tuple[str, ...]

    def __call__(self, values: Mapping[str, Any]) -> Outcome:
        scope = _scope(values)
        inputs = _named(values, CONSTANT) | {name: f(scope) for name, f in self.formulas}
        outcome = evaluate_with_blanks(self.analysis, inputs, self.left_blank)
        return dataclasses.replace(outcome, values={PREDICTION: outcome.values[self.output]})

    def __str__(self) -> str:
        return f"analysis {self.analysis.name!r}"


class _UnknownName(InputError, KeyError):
    """Also a KeyError, so that a mapping's ``get`` works."""

    __str__ = InputError.__str__


class _Lookup(Mapping[str, Array]):
    """What a user's function sees. It notes what is read, and explains a wrong name."""

    def __init__(self, kind: str, values: Mapping[str, Array], exists: _Exists = None) -> None:
        self._kind, self._values, self._exists = kind, dict(values), exists
        self._read: dict[str, None] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._values and self._exists and self._exists(str(name)):
            self._values[name] = as_float(0.0)
        if name not in self._values:
            raise _UnknownName(f"the model reads an {unknown(self._kind, name, self._values)}")
        self._read[name] = None
        return self._values[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


# It is equal only to itself: between fits, the globals that the function reads may have changed.
@dataclasses.dataclass(frozen=True, eq=False)
class FunctionModel:
    """A user's ``function(params, row)``. It gets the parameters in the order of ``names``."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    analysis = None

    def _predict(
        self, values: Mapping[str, Array], exists: _Exists = None
    ) -> tuple[Outcome, list[str]]:
        params = _Lookup("parameter", {name: values[PARAMETER + name] for name in self.names})
        row = _Lookup("column", _named(values, COLUMN), exists)
        prediction = self.function(params, row)
        if not isinstance(prediction, int | float) and getattr(prediction, "shape", None) != ():
            shape = getattr(prediction, "shape", None)
            kind = f"an array of shape {shape}" if shape else type(prediction).__name__
            raise InputError(f"{self} must return one number for its row, not {kind}")
        return _outcome(prediction), list(row._read)

    def __call__(self, values: Mapping[str, Any]) -> Outcome:
        return self._predict(values)[0]

    def __str__(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def columns_read(self, columns: Collection[str], exists: _Exists) -> list[str]:
        """The names that the function reads: of ``columns``, or others for which one ``exists``."""
        keys = [*(PARAMETER + name for name in self.names), *(COLUMN + name for name in columns)]
        read: list[str] = []
        with tracing(self):
            jax.eval_shape(
                lambda values: read.extend(self._predict(values, exists)[1]),
                dict.fromkeys(keys, as_float(0.0)),
            )
        return read


Model = FormulaModel | AnalysisModel | FunctionModel


def choices_of(model: Model) -> Mapping[str, Sequence[str]]:
    """The words that each of the model's inputs which is a choice may be."""
    return model.analysis.choices if isinstance(model, AnalysisModel) else {}
