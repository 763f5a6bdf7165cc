"""``cftjax.reliability``: the probability that a limit state is passed, for each case."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cftjax.analyses.catalogue import Analysis
from cftjax.engine.compiler import Compiler
from cftjax.errors import InputError, naming, noting_warnings, one_of, warn
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import Units
from cftjax.studies.binding import TableRequest, bind
from cftjax.studies.design import DesignStudy, formula_of
from cftjax.studies.distributions import LogNormal, correlations_of
from cftjax.studies.fit.result import Fit
from cftjax.studies.reliability.limit_state import LimitState
from cftjax.studies.reliability.table import METHODS, Sampling, findings_of, outputs_of, table_of
from cftjax.studies.values import share_of, whole_number

_USUAL_SAMPLES = {"form": 0, "importance": 10_000, "monte_carlo": 1_000_000}
_FEWEST_SAMPLES = 100


def model_error(fit: Fit) -> LogNormal:
    """With the mean and the scatter of a fit's test/predicted; held out, if it was validated."""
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
    bound = bind(analysis, with_model_errors(inputs), table, sampling=None, formulas=[formula])
    study = DesignStudy(bound, Compiler(backend))
    random = bound.random
    if not random:
        raise InputError("no input is random; give a distribution, such as Normal(355, cov=0.07)")
    pairs = correlations_of(correlation, random)
    outputs = outputs_of(method, {name: bound.analysis.input(name).unit for name in random})
    plan = study.plan(outputs, keeps_outputs=False, units=units)
    formulas = study.formulas(study.formula_case([formula]), list(random), how.samples or 1)
    state = LimitState.of(formulas, random, pairs)
    about: dict[str, Any] = {
        "kind": "reliability",
        "limit": limit,
        "method": method,
        "correlation": pairs or None,
    }
    about |= {} if method == "form" else {"samples": how.samples, "level": how.level}
    return table_of(study, plan, findings_of(study, state, how), about, how.seed)
