"""``cftjax.reliability``: the probability that a limit state is passed, for each case."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from cftjax._numerics.constants import Floats, Places
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Output
from cftjax.engine.compiler import Compiler
from cftjax.errors import InputError, counted, naming, noting_warnings, one_of, warn
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.studies.binding import bind
from cftjax.studies.design import DesignStudy, formula_of
from cftjax.studies.distributions import LogNormal, correlations_of
from cftjax.studies.fit.result import Fit
from cftjax.studies.open_table import TableRequest
from cftjax.studies.pace import Pace
from cftjax.studies.reliability.form import (
    DesignPoints,
    design_points,
    is_unsolved_nearby,
    usual_evaluations,
)
from cftjax.studies.reliability.limit_state import LimitState
from cftjax.studies.reliability.simulation import FailureEstimate, plain_estimate, weighted_estimate
from cftjax.studies.sweep.plan import Plan
from cftjax.studies.values import share_of, whole_number

METHODS = ("form", "importance", "monte_carlo")
_FEWEST_FAILURES = 30  # for a normal interval
_WIDEST_SHARE = 0.5  # of pf, beyond which an interval's half is not trusted
_NO_POINT = "no design point was found, as at a kink or a jump of the limit, or where β is over 25"
_UNCOUNTED = "the analysis fails nearer than the design point, which beta leaves out; use sampling"
_MAIN = (
    Output("beta", "", "reliability index", symbol=r"\beta"),
    Output("pf", "", "probability of failure"),
)
_OF_SAMPLING = (
    Output("beta_low", "", "lower end of the interval of beta"),
    Output("beta_high", "", "upper end of the interval of beta"),
    Output("pf_low", "", "lower end of the interval of pf"),
    Output("pf_high", "", "upper end of the interval of pf"),
    Output("unsolved", "", "samples that the analysis could not solve, counted as failures"),
)


class Sampling(NamedTuple):
    """How the probability is found."""

    method: str = "form"
    samples: int = 0
    seed: int = 0
    level: float = 0.95
    pace: Pace | None = None  # counts the samples


class Findings(NamedTuple):
    """The columns of every case, and a status and a message for each."""

    columns: dict[str, Floats]
    endings: np.ndarray


def outputs_of(method: str, units: Mapping[str, str]) -> list[Output]:
    """The columns that a method gives, for random variables that have these units."""
    points = [Output(f"{k}_star", unit, f"{k} at the design point") for k, unit in units.items()]
    points += [Output(f"{name}_importance", "", f"importance factor of {name}") for name in units]
    outputs = list(_MAIN)
    if method != "form":
        outputs += _OF_SAMPLING
    if method != "monte_carlo":
        outputs += points
    return outputs


def _of_points(limit: LimitState, found: DesignPoints) -> dict[str, Floats]:
    """The design point and the importance factor of each random variable, as columns."""
    known = np.where(found.is_found, 1.0, np.nan)
    parts = {
        "star": limit.inputs_at(found.points),
        "importance": limit.importances(found.gradients),
    }
    return {
        f"{name}_{ending}": column * known
        for ending, columns in parts.items()
        for name, column in zip(limit.random, columns, strict=True)
    }


def _of_estimate(estimate: FailureEstimate) -> dict[str, Floats]:
    """The probability of failure and β = −Φ⁻¹(pf), with their intervals, as columns."""
    shares = {"beta": estimate.pf, "beta_low": estimate.high, "beta_high": estimate.low}
    indices = {name: -ndtri(np.where((x > 0) & (x < 1), x, np.nan)) for name, x in shares.items()}
    return indices | {
        "pf": estimate.pf,
        "pf_low": estimate.low,
        "pf_high": estimate.high,
        "unsolved": estimate.unsolved,
    }


def _sampled(
    limit: LimitState, cases: Places, found: DesignPoints | None, how: Sampling, endings: np.ndarray
) -> dict[str, Floats]:
    """The columns of a method that samples. Any doubt about a case is noted in ``endings``."""
    if found is None:
        estimate = plain_estimate(limit, cases, how.samples, how.seed, how.level)
        endings[estimate.pf == 0, 1] = "no sample failed, so only beta_low and pf_high are known"
        endings[estimate.pf == 1, 1] = "every sample failed, so only beta_high and pf_low are known"
    else:
        estimate = weighted_estimate(limit, cases, found.points, how.samples, how.seed, how.level)
        endings[~found.is_found, 1] = f"{_NO_POINT}; the samples are around where the search ended"
        is_rough = estimate.high - estimate.pf > _WIDEST_SHARE * np.minimum(
            estimate.pf, 1 - estimate.pf
        )
        endings[is_rough | (estimate.failures < _FEWEST_FAILURES)] = (
            "not_converged",
            "a few samples carry the whole estimate; draw more, or use monte_carlo",
        )
    is_touched = (estimate.unsolved > 0) & (endings[:, 0] == "ok")
    endings[is_touched, 1] = "some samples could not be solved, and count as failures; see unsolved"
    return _of_estimate(estimate)


def findings_of(study: DesignStudy, limit: LimitState, how: Sampling) -> Findings:
    """Find the columns and the status of every case.

    A case that fails at the medians of its random variables is not searched or sampled.
    """
    count = len(study.table)
    at_medians = limit(np.arange(count), np.zeros((len(limit.random), count)))
    endings = np.full((count, 2), ["ok", ""], object)
    for place in np.flatnonzero(at_medians.failed):
        status, message = at_medians.ending(int(place))
        endings[place] = status, f"at the medians, {message}"
    faults = study.faults()
    endings[faults.index, 0] = "invalid_input"
    endings[faults.index, 1] = faults.to_numpy()
    cases = np.flatnonzero(endings[:, 0] == "ok")
    if not len(cases):
        return Findings({}, endings)
    own = endings[cases]
    found = None if how.method == "monte_carlo" else design_points(limit, cases)
    columns = {} if found is None else _of_points(limit, found)
    if found is not None and how.method == "form":
        columns |= {"beta": found.beta, "pf": ndtr(-found.beta)}
        own[is_unsolved_nearby(limit, cases, found), 1] = _UNCOUNTED
        own[~found.is_found] = "not_converged", f'{_NO_POINT}; try method "importance"'
    else:
        columns |= _sampled(limit.counted_by(how.pace), cases, found, how, own)
    endings[cases] = own
    whole = {name: np.full(count, np.nan) for name in columns}
    for name, column in columns.items():
        whole[name][cases] = np.where(own[:, 0] == "ok", column, np.nan)
    return Findings(whole, endings)


def table_of(
    study: DesignStudy,
    plan: Plan,
    findings: Findings,
    about: Mapping[str, Any],
    seed: int | None,
) -> pd.DataFrame:
    """The cases with their findings."""
    table = study.with_plain_inputs().rename(columns=plan.renamed)
    columns = {
        name: findings.columns.get(name, np.nan) * plan.scales.get(name, 1.0)
        for name in (output.name for output in plan.outputs)
    }
    status, message = findings.endings.T
    table = plan.in_chosen_units(table).assign(**columns, status=status, message=message)
    for remark, count in table.message[(status == "ok") & (message != "")].value_counts().items():
        warn(f"in {counted(count, 'case')}, {remark}")
    return study.finished(table, plan.metadata, about, seed)


_USUAL_SAMPLES = {"form": 0, "importance": 10_000, "monte_carlo": 1_000_000}
_FEWEST_SAMPLES = 100


def model_error(fit: Fit) -> LogNormal:
    """A lognormal variable with the mean and the scatter of a fit's test/predicted.

    The held-out ratios count, if the fit was cross-validated.
    """
    ratios = fit.cross_validation or fit
    if not fit.converged or not ratios.cov > 0:
        raise InputError("the fit has no scatter of test/predicted, or did not converge")
    if ratios is fit and len(fit.correlation):
        warn("the model error is that of the fitted rows; give the fit groups, for a held-out one")
    return LogNormal(ratios.mean, ratios.mean * ratios.cov)


def with_model_errors(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inputs, with a distribution in place of any fit."""
    converted = dict(inputs)
    for name, given in inputs.items():
        if isinstance(given, Fit):
            with naming(f"inputs.{name}"):
                converted[name] = model_error(given)
    return converted


def _sampling(method: str, samples: int | None, seed: int, level: float) -> Sampling:
    one_of("method", method, METHODS)
    with naming("samples"):
        if samples is not None and method == "form":
            raise InputError('FORM draws none; give method = "importance" or "monte_carlo"')
        count = (
            _USUAL_SAMPLES[method] if samples is None else whole_number(samples, _FEWEST_SAMPLES)
        )
    with naming("seed"):
        seed = whole_number(seed, least=0)
    with naming("level"):
        return Sampling(method=method, samples=count, seed=seed, level=share_of(level))


def _paced(how: Sampling, cases: int) -> Sampling:
    """The sampling of so many cases, with a count of its own: it is far quicker than a search."""
    cure = "lower samples, or use fewer cases"
    if how.method == "monte_carlo":
        cure += '; for a rare failure, method = "importance" needs only about 10,000 samples'
    subject = f"{counted(cases, 'case')} × {how.samples:,} samples"
    return how._replace(pace=Pace(cases * how.samples, subject, cure))


@noting_warnings()
def reliability(
    analysis: str | Analysis | None,
    /,
    *,
    limit: str,
    method: str = "form",
    correlation: Mapping[Any, Any] | None = None,
    samples: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    cases: TableSource | None = None,
    columns: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    units: Units = None,
    backend: str = "auto",
    **inputs: Any,
) -> pd.DataFrame:
    """Find the reliability index β, and the probability of failure, for each case.

    A sample that the analysis cannot solve counts as a failure; ``unsolved`` says how many did, and
    there is a warning. Every case has the same draws. With no failure among them, only ``beta_low``
    and ``pf_high`` are known. The model error of a ``Fit`` is lognormal, with the mean and CoV of
    its test/predicted, held out if it was cross-validated.

    Args:
        analysis: A name from ``list_analyses()``, or a function made with ``declare``; or
            ``None`` if the limit needs none.
        limit: A formula of inputs, outputs and further names, which is negative at failure.
        method: ``"form"``; ``"importance"``, which samples around FORM's design point; or
            ``"monte_carlo"``.
        correlation: Of pairs of random inputs, as in ``{("fc", "fy"): 0.3}``.
        samples: For each case; by default 10,000 around a design point, or else a million.
        seed: Fixes the samples.
        level: Of their interval.
        cases, columns, options: A table with a row for each case, as in ``sweep``.
        units: Units for the design point, as in ``sweep``.
        backend: ``"auto"``, ``"llvm"``, ``"cuda"`` or ``"xla"``, as for ``sweep``.
        **inputs: The inputs, as in ``sweep``, and the limit's further names. A distribution is
            random, and a ``Fit`` stands for its model error. An input may be a formula of the
            others, such as ``fy="bias * fy_nominal"``.

    Returns:
        A row for each case, with ``beta``, ``pf``, ``status`` and ``message``. FORM adds each
        random variable's ``_star`` and ``_importance``, and sampling adds intervals.

    Example:
        >>> from cftjax import Normal
        >>> risk = reliability(None, limit="R - S", R=Normal(10, 0.6), S=Normal(7, 0.8))
        >>> round(float(risk.beta[0]), 6), round(float(risk.S_importance[0]), 2)
        (3.0, 0.64)
    """
    how = _sampling(method, samples, seed, level)
    with naming("limit"):
        formula = formula_of(limit)
        if formula.is_condition:
            raise InputError("write it as a number that is negative at failure, such as R - S")
    table = TableRequest(cases, columns, options)
    inputs = with_model_errors(inputs)
    bound = bind(analysis, inputs, table, sampling=None, formulas=[formula], units=units)
    study = DesignStudy(bound, Compiler(backend))
    random = bound.random
    if not random:
        raise InputError("no input is random; give a distribution, such as Normal(355, cov=0.07)")
    pairs = correlations_of(correlation, random)
    outputs = outputs_of(method, {name: bound.analysis.input(name).unit for name in random})
    plan = study.plan(outputs, keeps_outputs=False, units=units)
    how = _paced(how, bound.count)
    pace = None
    if method != "monte_carlo":
        subject = f"FORM for {counted(bound.count, 'case')}"
        pace = Pace(bound.count * usual_evaluations(len(random)), subject, "use fewer cases")
    case = study.formula_case(bound.formulas)
    formulas = study.formulas(case, list(random), how.samples or 1, pace=pace)
    state = LimitState.of(formulas, random, pairs)
    about: dict[str, Any] = {
        "kind": "reliability",
        "limit": limit,
        "method": method,
        "correlation": pairs or None,
    }
    if method != "form":
        about |= {"samples": how.samples, "level": how.level}
    return table_of(study, plan, findings_of(study, state, how), about, how.seed)
