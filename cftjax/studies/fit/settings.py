"""What a fit was asked to do, checked and reduced to plain values that can be stored."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
from pydantic import Field

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, naming, one_of
from cftjax.io.results.documents import Stored
from cftjax.io.subjects.requests import stored_analysis
from cftjax.io.units import to_number
from cftjax.studies.distributions import LogNormal, Normal
from cftjax.studies.fit.models import RowModel, analysis_model, formula_model
from cftjax.studies.values import distribution_of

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
    constants: dict[str, float | str] = Field(default_factory=dict)
    left_blank: list[str] = Field(default_factory=list)  # inputs not given where they are NaN
    references: list[str] = Field(default_factory=list)
    parts: list[dict[str, Any]] | None = None  # of the section that the analysis was made for
    subject: dict[str, Any] | None = None  # any frame, records or history that it was made for

    def __str__(self) -> str:
        if self.kind == "analysis":
            return f"{self.output} of {self.text}"
        return (
            " ".join(self.text.split()) if self.kind == "formula" else f"{self.text}(params, row)"
        )

    def build(self, analysis: Analysis | None = None) -> RowModel:
        """The model that a formula's or an analysis's record describes."""
        if self.kind == "function":
            raise InputError(
                f"a file cannot hold the Python function {self.text}; "
                f"give it by load_fit(path, model={self.text})"
            )
        if self.kind == "formula":
            return formula_model(self.text, self.columns)
        analysis = analysis or stored_analysis(self.text, self.parts, self.subject)
        return analysis_model(analysis, self.output, self.formulas, self.columns, self.left_blank)


class Prior(Stored):
    """What is believed of a parameter before the fit. Its mean and sd are of the value itself."""

    distribution: Literal["normal", "lognormal"]
    mean: float
    sd: float

    def __str__(self) -> str:
        return f"{self.distribution}, mean {self.mean:g}, sd {self.sd:g}"

    def deviation(self, value: float) -> tuple[float, float]:
        """A value as a standard normal one, and the slope of that; NaN if it is impossible."""
        if self.distribution == "normal":
            return (value - self.mean) / self.sd, 1 / self.sd
        if value <= 0:
            return math.nan, math.nan
        spread = math.sqrt(math.log1p((self.sd / self.mean) ** 2))
        return math.log(value / self.mean) / spread + spread / 2, 1 / (spread * value)


class Parameter(Stored):
    """One parameter as it was given. One that is ``fixed`` stays at ``start``."""

    start: float
    fixed: bool = False
    lower: float = -math.inf
    upper: float = math.inf
    spread: tuple[float, float] = (-math.inf, math.inf)  # over which further starts are drawn
    unit: str = ""
    prior: Prior | None = None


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
    tolerance: float | None = None
    random_effect: str | None = None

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


def named_values(name: str, value: Any) -> dict[str, Any]:
    """The argument ``name`` as a dict, if it maps names to values."""
    value = {} if value is None else value.to_dict() if isinstance(value, pd.Series) else value
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must map names to values, not be {value!r}")
    return dict(value)


def finite_number(value: Any, unit: str) -> float:
    """A number, or text with a unit, that is neither NaN nor infinite."""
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
        start = finite_number(value, declared.unit)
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
    start, bounds = named_values("start", start), named_values("bounds", bounds)
    if isinstance(fixed, Sequence):
        with naming("fixed"):
            names = [fixed] if isinstance(fixed, str) else fixed
            fixed = {name: start[one_of("parameter", name, start)] for name in names}
    fixed = named_values("fixed", fixed)
    declared = {item.name: item for item in analysis.inputs} if analysis else {}
    with naming("bounds"):
        for name in bounds:
            one_of("parameter", name, start | fixed)
    parameters = {}
    for name, value in (start | fixed).items():
        item = declared.get(name, Input(name))
        if item.choices:
            raise InputError(f"{name} is a choice, so it cannot be a parameter; set it by inputs")
        if name in fixed:
            with naming(f"fixed.{name}"):
                value = finite_number(value, item.unit)
            parameters[name] = Parameter(start=value, fixed=True, unit=item.unit)
        else:
            parameters[name] = _parameter(name, value, bounds.get(name, (None, None)), item)
    return parameters


def with_priors(parameters: Mapping[str, Parameter], priors: Any) -> dict[str, Parameter]:
    """The parameters, each with any prior that is named for it."""
    parameters = dict(parameters)
    for name, given in named_values("priors", priors).items():
        with naming("priors"):
            one_of("fitted parameter", name, (k for k, x in parameters.items() if not x.fixed))
        with naming(f"priors.{name}"):
            belief = distribution_of(given)
            if not isinstance(belief, Normal | LogNormal):
                raise InputError("expected a Normal or a LogNormal; for a range, give bounds")
            prior = Prior.model_validate(belief.in_unit(parameters[name].unit).as_table())
            if math.isnan(prior.deviation(parameters[name].start)[0]):
                raise InputError("a lognormal prior needs a start above zero")
        parameters[name] = parameters[name].model_copy(update={"prior": prior})
    return parameters
