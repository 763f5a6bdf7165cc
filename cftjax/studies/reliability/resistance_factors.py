"""``cftjax.resistance_factor``: the factor on a nominal strength that reaches a target β."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import FurtherInput, Output
from cftjax.engine.compiler import Compiler
from cftjax.errors import InputError, counted, naming, noting_warnings, one_of, warn
from cftjax.io.formulas import Formula, formula_of_name, parse_formula
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.studies.binding import bind
from cftjax.studies.design import DesignStudy, formula_of
from cftjax.studies.distributions import Distribution, Gumbel, Normal, correlations_of
from cftjax.studies.fit.result import Fit
from cftjax.studies.fit.settings import finite_number, named_values
from cftjax.studies.open_table import TableRequest
from cftjax.studies.pace import Pace
from cftjax.studies.reliability.form import design_points, usual_evaluations
from cftjax.studies.reliability.limit_state import LimitState
from cftjax.studies.reliability.study import (
    Sampling,
    findings_of,
    model_error,
    outputs_of,
    table_of,
)
from cftjax.studies.values import distribution_of

# The loads over their nominal values, for 50 years.
# They are those of Ellingwood, Galambos, MacGregor and Cornell (1980).
DEAD = Normal(1.05, cov=0.10)
LIVE = Gumbel(1.0, cov=0.25)
_CRITERIA: dict[str, Callable[[Floats, Floats], float]] = {
    "mean": lambda beta, weights: float(np.average(beta, weights=weights)),
    "least": lambda beta, weights: float(beta[weights > 0].min()),
}
_RATIO = FurtherInput("load_ratio", "", "nominal live load / dead load", at_least=0)
_WEIGHT = FurtherInput(
    "design_weight", "", "weight of the case in the mean of beta", at_least=0, default=1
)
_DEAD_LOAD = "dead load"
_OUTPUTS = (
    Output("phi", "", "resistance factor", symbol=r"\phi"),
    Output("phi_own", "", "resistance factor that gives this case alone the target", optional=True),
)
_FIRST_FACTOR = 0.7
_FIRST_SLOPE = -4.0  # the first guess of dβ / d ln(factor)
_LONGEST_STEP = 0.5  # of ln(factor)
_MOST_STEPS = 30
_USUAL_FACTORS = 10  # that are tried, for the cases' own factors and for the common one
_TOLERANCE = 1e-6  # of β


def _factors_at(target: float, beta_of: Callable[[Floats], Floats], count: int) -> Floats:
    """Solve β(factor) = target for so many factors, by the secant method in ln(factor).

    A factor is NaN if its iteration does not converge.
    """
    logs = np.full(count, np.log(_FIRST_FACTOR))
    slopes = np.full(count, _FIRST_SLOPE)
    excess = beta_of(np.exp(logs)) - target
    for _ in range(_MOST_STEPS):
        is_going = np.abs(excess) > _TOLERANCE
        if not is_going.any():
            break
        step = np.where(is_going, np.clip(-excess / slopes, -_LONGEST_STEP, _LONGEST_STEP), 0.0)
        logs = logs + step
        last_excess = excess
        excess = beta_of(np.exp(logs)) - target
        secants = (excess - last_excess) / np.where(is_going, step, 1.0)
        slopes = np.minimum(secants, _FIRST_SLOPE / 20)  # β must fall as the factor rises
    return np.where(np.abs(excess) <= _TOLERANCE, np.exp(logs), np.nan)


def _load_factors(given: Any) -> list[tuple[float, float]]:
    """The factors on the dead and the live load, for each combination."""
    with naming("load_factors"):
        try:
            pairs = np.atleast_2d(np.array(given, float))
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.shape[1:] != (2,) or not (pairs >= 0).all() or not 0 < pairs[:, 0].min() < np.inf:
            raise InputError(
                "expected those of the dead and the live load, or a list of such pairs"
            )
    return [(dead, live) for dead, live in pairs.tolist()]


def _check_subject(
    fit: Fit, analysis: Analysis, resistance: Formula, given: Mapping[str, Any]
) -> None:
    """Warn if a fit's model error was measured for another model than this resistance."""
    record = fit._settings.model
    wanted = (analysis.name, resistance.text.strip())
    if record.kind == "analysis" and (record.text, record.output) != wanted:
        warn(f"model: the fit is of {record}, but the resistance is {wanted[1]} of {wanted[0]}")
    if unset := [name for name in fit.correlation if name not in given]:
        warn(f"model: its errors are about its fitted values, but these are not given: {unset}")


def _random_variables(
    model: Any, dead: Any, live: Any, bias: Mapping[str, Any]
) -> dict[str, Distribution]:
    """The model error, the two loads and the biases. Each is a factor on a nominal value."""
    given = {"model": model, "dead": dead, "live": live} | {f"bias.{k}": x for k, x in bias.items()}
    random = {}
    for name, value in given.items():
        with naming(name):
            value = model_error(value) if isinstance(value, Fit) else distribution_of(value)
            random[f"{name[5:]}_bias" if "." in name else name] = value.in_unit("")
    return random


def _limit_state(
    study: DesignStudy,
    resistance: Formula,
    random: Mapping[str, Distribution],
    correlations: Mapping[str, Mapping[str, float]],
    pace: Pace,
) -> LimitState:
    """The limit state g = model · R − D_n (dead + load_ratio · live).

    R is the resistance, with each biased input times its bias. D_n is the nominal dead load.
    It is the column "dead load", which is set later, from the factor and the nominal strength.
    """
    case = study.formula_case([resistance])
    biased = [name.removesuffix("_bias") for name in random if name.endswith("_bias")]
    real_inputs = [(name, parse_formula(f"`{name}` * `{name}_bias`")) for name in biased]
    loads = parse_formula(f"`{_DEAD_LOAD}` * (dead + load_ratio * live)")
    limit = parse_formula("model * R - S").with_formulas({"R": resistance, "S": loads})
    case = dataclasses.replace(case, derived=(*case.derived, *real_inputs), values=(limit,))
    unset = {_DEAD_LOAD: np.full(study.cases.count, np.nan)}
    formulas = study.formulas(case, list(random), further=unset, pace=pace)
    return LimitState.of(formulas, random, correlations)


def _nominal_strengths(
    study: DesignStudy, nominal: Formula, pairs: Sequence[tuple[float, float]]
) -> tuple[Floats, Floats, Floats]:
    """Each design's nominal strength, its factored load over its dead load, and its weight."""
    wanted = [nominal, formula_of_name(_RATIO.name), formula_of_name(_WEIGHT.name)]
    formulas = study.formulas(study.formula_case(wanted), [])
    count = study.cases.count
    strengths, load_ratios, weights = formulas(np.arange(count), np.empty((0, count))).values
    factored = np.max([dead + live * load_ratios for dead, live in pairs], axis=0)
    return strengths, factored, weights


def _common_factor(
    beta_of: Callable[[Floats], Floats], own: Floats, weights: Floats, target: float, criterion: str
) -> float:
    """The one factor at which the cases' β meet the criterion.

    Only the cases that have a factor of their ``own`` count.
    """
    counts = np.isfinite(own)
    if not (weights[counts] > 0).any():
        return np.nan
    if not counts.all():
        warn(f"phi leaves out {counted(int((~counts).sum()), 'case')} with no phi_own")

    def overall(phi: Floats) -> Floats:
        return np.array([_CRITERIA[criterion](beta_of(phi)[counts], weights[counts])])

    if np.isnan(phi := _factors_at(target, overall, 1)[0]):
        raise InputError("FORM fails for some case near the factor sought; try a few values of phi")
    return float(phi)


@noting_warnings()
def resistance_factor(
    analysis: str | Analysis,
    /,
    *,
    nominal: str,
    model: Fit | Distribution | Mapping[str, Any],
    target: float | None = None,
    phi: float | None = None,
    resistance: str | None = None,
    bias: Mapping[str, Any] | None = None,
    dead: Distribution | Mapping[str, Any] = DEAD,
    live: Distribution | Mapping[str, Any] = LIVE,
    load_factors: Any = ((1.4, 0.0), (1.2, 1.6)),
    criterion: str = "mean",
    correlation: Mapping[Any, Any] | None = None,
    cases: TableSource | None = None,
    columns: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    units: Units = None,
    backend: str = "auto",
    **inputs: Any,
) -> pd.DataFrame:
    """Find the resistance factor that gives some designs a target β; or the β of a given factor.

    Each design is loaded until its factored load equals ``phi`` times its nominal strength.

    Args:
        analysis: A name from ``list_analyses()``, or a function made with ``declare``.
        nominal: The output, or the formula, that the factor multiplies.
        model: Test over ``resistance``: a distribution, or a ``Fit`` whose scatter gives one.
        target: The β to reach. Give this or ``phi``.
        phi: A factor whose β is wanted.
        resistance: The output or formula that ``model`` corrects; by default ``nominal``.
        bias: For some inputs, the distribution of the real value over the nominal one.
        dead, live: Those of the two loads. The defaults are for 50 years.
        load_factors: On the dead and the live load; or several pairs, of which the worst counts.
        criterion: Whether the cases' ``"mean"`` β is to reach the target, or their ``"least"``.
        correlation: As in ``reliability``, among model, dead, live and names such as ``fy_bias``.
        cases, columns, options: A table with a row for each design, as in ``sweep``.
        units: The unit of the result's ``nominal``, as in ``sweep``.
        backend: ``"auto"``, ``"llvm"``, ``"cuda"`` or ``"xla"``, as for ``sweep``.
        **inputs: The designs' nominal inputs, as in ``sweep``; ``load_ratio``, the live load
            over the dead load; and any ``design_weight`` in the mean.

    Returns:
        A row for each case, with the common ``phi``, the case's ``beta`` and ``pf`` under it by
        FORM, and the ``phi_own`` that would give that case alone the target.
    """
    if (target is None) == (phi is None):
        raise InputError("give one of target, the β to reach, and phi, a factor whose β is wanted")
    with naming("target" if phi is None else "phi"):
        if (asked := finite_number(target if phi is None else phi, "")) <= 0:
            raise InputError("must be above zero")
    one_of("criterion", criterion, _CRITERIA)
    with naming("nominal"):
        strength = formula_of(nominal)
    with naming("resistance"):
        real = formula_of(resistance or nominal)
    pairs = _load_factors(load_factors)
    bias = named_values("bias", bias)
    random = _random_variables(model, dead, live, bias)
    table = TableRequest(cases, columns, options)
    bound = bind(
        analysis, inputs, table, formulas=[strength, real], further=[_RATIO, _WEIGHT], units=units
    )
    strength, real = bound.formulas
    declared = bound.analysis
    study = DesignStudy(bound, Compiler(backend))
    with naming("bias"):
        for name in bias:
            one_of(
                "given input", name, (x for x in study.cases.inputs if x not in declared.choices)
            )
    arguments = [item.name for item in declared.arguments]
    for name in (name for name in bias if name not in (*arguments, *real.names)):
        warn(
            f"bias: that of {name} has no effect, as ratios and formulas are taken at the nominal "
            f"values; put it on the input that is computed from {name}"
        )
    for name in random.keys() & set(study.cases.inputs):
        raise InputError(f"{name} is a random variable here, so no input can be named so")
    if isinstance(model, Fit):
        _check_subject(model, declared, real, dict.fromkeys(study.cases.inputs))
    unit = next((x.unit for x in declared.outputs if x.name == nominal.strip()), "")
    outputs = [
        *(_OUTPUTS if phi is None else _OUTPUTS[:1]),
        *outputs_of("form", dict.fromkeys(random, "")),
    ]
    outputs.append(Output("nominal", unit, f"nominal strength, {nominal}"))
    plan = study.plan(outputs, keeps_outputs=False, units=units)

    strengths, factored, weights = _nominal_strengths(study, strength, pairs)
    correlations = correlations_of(correlation, random)
    evaluations = usual_evaluations(len(random)) * (_USUAL_FACTORS if phi is None else 1)
    subject = f"the resistance factor of {counted(bound.count, 'case')}"
    pace = Pace(bound.count * evaluations, subject, "use fewer cases")
    state = _limit_state(study, real, random, correlations, pace)
    load = strengths / factored
    every = np.arange(len(load))
    own = np.full(len(load), np.nan)

    def beta_of(factor: Floats) -> Floats:
        return design_points(state.given(**{_DEAD_LOAD: factor * load}), every).beta

    if phi is None:
        own = _factors_at(asked, beta_of, len(load))
    factor = _common_factor(beta_of, own, weights, asked, criterion) if phi is None else asked
    findings = findings_of(study, state.given(**{_DEAD_LOAD: factor * load}), Sampling())
    findings.columns.update(phi=np.full(len(load), factor), phi_own=own, nominal=strengths)
    about: dict[str, Any] = {
        "kind": "resistance factor",
        "nominal": nominal,
        "resistance": real.text,
        "target": None if phi else asked,
        "criterion": None if phi else criterion,
        "phi": factor if np.isfinite(factor) else None,
        "load factors": [list(pair) for pair in pairs],
        "correlation": correlations or None,
    }
    about |= {name: distribution.as_table() for name, distribution in random.items()}
    return table_of(study, plan, findings, about, seed=None)
