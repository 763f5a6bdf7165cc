"""What a fit was asked to do, checked and reduced to plain values that can be stored."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
from pydantic import Field

from cftjax.analyses.catalogue import get_analysis
from cftjax.analyses.declaration import Analysis, Input
from cftjax.errors import InputError, InputWarning, naming, one_of, unknown
from cftjax.io.documents import Stored
from cftjax.io.formulas import parse_formula
from cftjax.io.units import to_number
from cftjax.study.cases import complete_inputs
from cftjax.study.fitting.models import AnalysisModel, FormulaModel, FunctionModel, Model

ERRORS = ("absolute", "relative", "log")
LOSSES = (*ERRORS, "robust", "minimax")
METHODS = ("lm", "lbfgs", "adam")


class ModelRecord(Stored):
    """A model in words. ``text`` is the formula, or the analysis's or function's name."""

    kind: Literal["formula", "analysis", "function"]
    text: str
    columns: list[str]  # that it reads
    output: str = ""
    formulas: dict[str, str] = Field(default_factory=dict)
    constants: dict[str, float] = Field(default_factory=dict)

    def __str__(self) -> str:
        if self.kind == "analysis":
            return f"{self.output} of {self.text}"
        return (
            " ".join(self.text.split()) if self.kind == "formula" else f"{self.text}(params, row)"
        )

    def build(self, analysis: Analysis | None = None) -> Model:
        """The model that a formula's or an analysis's record describes."""
        if self.kind == "function":
            raise InputError(
                f"a file cannot hold the Python function {self.text}; "
                f"give it by load_fit(path, model={self.text})"
            )
        if self.kind == "formula":
            return FormulaModel(parse_formula(self.text))
        formulas = tuple((name, parse_formula(text)) for name, text in self.formulas.items())
        return AnalysisModel(analysis or get_analysis(self.text), self.output, formulas)


class Parameter(Stored):
    """One parameter as it was given. One that is ``fixed`` stays at ``start``."""

    start: float
    fixed: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    spread: tuple[float, float] = (-math.inf, math.inf)  # over which further starts are drawn
    unit: str = ""


class Settings(Stored):
    """Everything that defines a fit, but for its data."""

    model: ModelRecord
    parameters: dict[str, Parameter]
    target: str
    unit: str
    where: str | None
    weights: str | None
    loss: str
    error: str
    method: str
    intervals: str
    starts: int
    seed: int
    max_steps: int

    @property
    def fitted(self) -> list[str]:
        """The names of the parameters that are free."""
        return [name for name, parameter in self.parameters.items() if not parameter.fixed]


def choose_loss(loss: str, error: str | None, method: str) -> str:
    """Check that the three agree, and return the kind of error."""
    one_of("loss", loss, LOSSES)
    one_of("method", method, METHODS)
    if error is not None and one_of("error", error, ERRORS) != loss and loss in ERRORS:
        raise InputError(f'error is for the robust and minimax losses; use loss = "{error}"')
    return error or (loss if loss in ERRORS else "absolute")


def _mapping(name: str, value: Any) -> dict[str, Any]:
    value = {} if value is None else value.to_dict() if isinstance(value, pd.Series) else value
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must map names to values, not be {value!r}")
    return dict(value)


def _finite(value: Any, unit: str) -> float:
    number = to_number(value.item() if getattr(value, "shape", None) == () else value, unit)
    if not math.isfinite(number):
        raise InputError(f"must be finite, not {number}")
    return number


def _bounds(given: Any, unit: str) -> tuple[float, float]:
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"expected [lower, upper], with inf for an open end, not {given!r}")
    lower = -math.inf if given[0] is None else to_number(given[0], unit)
    upper = math.inf if given[1] is None else to_number(given[1], unit)
    if not lower < upper:
        raise InputError("the lower bound must be below the upper; use fixed to hold a value")
    return lower, upper


def _parameter(name: str, value: Any, bounds: Any, declared: Input) -> Parameter:
    with naming(f"bounds.{name}"):
        lower, upper = given = _bounds(bounds, declared.unit)
    with naming(f"start.{name}"):
        start = _finite(value, declared.unit)
        for sign, limit in declared.bounds.items():
            # The analysis refuses a strict limit itself, so the bound lies a hair inside it.
            hair = 0 if "=" in sign else 1e-9 * (abs(start - limit) or 1.0)
            if ">" in sign:
                lower = max(lower, limit + hair)
            else:
                upper = min(upper, limit - hair)
        if not lower <= start <= upper:
            raise InputError(f"{start:g} is outside its bounds, {lower:g} to {upper:g}")
    reach = math.inf if math.isfinite(sum(given)) else 3 * (abs(start) or 1.0)
    spread = max(lower, start - reach), min(upper, start + reach)
    return Parameter(start=start, lower=lower, upper=upper, spread=spread, unit=declared.unit)


def choose_parameters(
    start: Any, fixed: Any, bounds: Any, analysis: Analysis | None
) -> dict[str, Parameter]:
    """The parameters by name. One named like an input has that input's unit and bounds."""
    start, bounds = _mapping("start", start), _mapping("bounds", bounds)
    if isinstance(fixed, Sequence):
        with naming("fixed"):
            names = [fixed] if isinstance(fixed, str) else fixed
            fixed = {name: start[one_of("parameter", name, start)] for name in names}
    fixed = _mapping("fixed", fixed)
    declared = {item.name: item for item in analysis.inputs} if analysis else {}
    with naming("bounds"):
        for name in bounds:
            one_of("parameter", name, start | fixed)
    parameters = {}
    for name, value in (start | fixed).items():
        item = declared.get(name, Input(name))
        if name in fixed:
            with naming(f"fixed.{name}"):
                value = _finite(value, item.unit)
            parameters[name] = Parameter(start=value, fixed=True, unit=item.unit)
        else:
            parameters[name] = _parameter(name, value, bounds.get(name, (None, None)), item)
    return parameters


def _columns_of(text: str, parameters: Sequence[str], data: pd.DataFrame) -> list[str]:
    """The columns that a formula reads."""
    names = parse_formula(text, [*data.columns, *parameters]).names
    for name in names:
        if name not in parameters and name not in data:
            raise InputError(unknown("column or parameter", name, [*data.columns, *parameters]))
        if name in parameters and name in data and data[name].nunique() > 1:
            message = f"{name} is a parameter, so the column of that name is not used"
            warnings.warn(message, InputWarning, stacklevel=2)
    return [name for name in names if name not in parameters]


def _output_for(analysis: Analysis, output: str | None, target: str) -> str:
    numbers = [item.name for item in analysis.outputs if item.is_number]
    if output is not None:
        with naming("output"):
            return one_of("numeric output", output, numbers)
    named = [name for name in numbers if f"{target}_".startswith(f"{name}_")]
    if not named and len(numbers) != 1:
        raise InputError(f"say by output which of {', '.join(numbers)} predicts {target!r}")
    return max(named or numbers, key=len)


def _source(value: Any, unit: str) -> float | str:
    """A constant in ``unit``, or the text of a formula."""
    if isinstance(value, str):
        try:
            parse_formula(value)
        except InputError:
            if not value.lstrip(" +-.")[:1].isdigit() or set(value) & set("()+`"):
                raise
        else:
            return value
    return _finite(value, unit)


def _analysis_record(
    analysis: Analysis, output: str, inputs: Any, parameters: Sequence[str], data: pd.DataFrame
) -> ModelRecord:
    sources: dict[str, float | str] = {}
    for name, value in _mapping("inputs", inputs).items():
        with naming("inputs"):
            unit = analysis.input(name).unit
        with naming(f"inputs.{name}"):
            quoted = isinstance(value, str) and value in data and not value.isidentifier()
            sources[name] = f"`{value}`" if quoted else _source(value, unit)
        if name in data and isinstance(sources[name], float) and data[name].nunique() > 1:
            raise InputError(f"{name} is given both as an input and as a column of the data")
    swept = data.attrs.get("cftjax", {}).get("inputs", [])
    for group in ([item.name for item in group] for group in analysis.alternatives()):
        if not any(name in sources for name in group):
            present = [name for name in group if name in data]
            chosen = [name for name in group if name in parameters]
            chosen = chosen or [name for name in present if name in swept] or present
            if len(chosen) > 1:
                hint = f'choose one by inputs, such as {chosen[0]} = "{chosen[0]}"'
                raise InputError(f"{' and '.join(chosen)} are alternatives; {hint}")
            sources |= {name: name for name in chosen}
    formulas = {name: x for name, x in sources.items() if isinstance(x, str)}
    columns = []
    for name, text in formulas.items():
        with naming(f"inputs.{name}"):
            columns += _columns_of(text, parameters, data)
    used = {name for text in formulas.values() for name in parse_formula(text).names}
    for name in parameters:
        if name not in used:
            with naming("start or fixed"):
                analysis.input(name)
            raise InputError(f"{name} is a parameter, but inputs sets it or its alternative")
    spare = [name for name in data.columns if name not in columns]
    complete = complete_inputs(analysis, sources, spare)
    return ModelRecord(
        kind="analysis",
        text=analysis.name,
        columns=list(dict.fromkeys(columns)),
        output=output,
        formulas=formulas,
        constants={name: x for name, x in complete.items() if name not in formulas},
    )


def choose_model(
    model: str | Analysis | Callable[..., Any],
    parameters: Sequence[str],
    data: pd.DataFrame,
    target: str,
    output: str | None,
    inputs: Any,
) -> tuple[Model, ModelRecord]:
    """Tie a model to the parameters and the columns. Text is a formula here."""
    if isinstance(model, Analysis):
        output = _output_for(model, output, target)
        record = _analysis_record(model, output, inputs, parameters, data)
        return record.build(model), record
    if output is not None or inputs:
        raise InputError("output and inputs are for an analysis, not a formula or a function")
    if isinstance(model, str):
        with naming("formula"):
            columns = _columns_of(model, parameters, data)
            for name in parameters:
                if name not in parse_formula(model).names:
                    raise InputError(f"the parameter {name!r} does not appear in it")
        record = ModelRecord(kind="formula", text=model, columns=columns)
        return record.build(), record
    if not callable(model):
        raise InputError(f"the model must be a function, a formula or an analysis, not {model!r}")
    try:
        inspect.signature(model).bind("params", "row")
    except (TypeError, ValueError):
        raise InputError("the function must take (params, row), two mappings by name") from None
    function = FunctionModel(model, tuple(parameters))
    name = getattr(model, "__name__", "model").strip("<>").replace("lambda", "model")
    columns = function.columns_read(list(data.columns))
    return function, ModelRecord(kind="function", text=name, columns=columns)
