"""One case of a study that has formulas: inputs derived by formulas, an analysis, and results.

This is the function that a ``Model`` compiles for a fit, a sensitivity study, an optimisation or a
limit state. The formulas are traced together with the analysis, so derivatives pass through both.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from cftjax._status import Status
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate_with_blanks
from cftjax.io.formulas import Formula
from cftjax.solvers.implicit import as_float

MARGIN = "_margin"
"""A flag's name with this ending is the name of the output that says how nearly the flag holds."""
ABSENT_OUTPUT = "the output does not exist for this case"
"""The message for a case that is ok, but lacks the one optional output that a study reads."""


def formula_scope(
    analysis: Analysis | None, inputs: Mapping[str, Any], outputs: Mapping[str, Any]
) -> dict[str, Any]:
    """The values that a formula may read. An input that follows another has that one's value."""
    following = {
        item.name: inputs[item.default_from]
        for item in (analysis.inputs if analysis else ())
        if item.default_from is not None and item.default_from in inputs
    }
    return {**outputs, **following, **inputs}


def result_names(count: int) -> tuple[str, ...]:
    """The names of the results of a case that has so many."""
    return tuple(f"result {place}" for place in range(count))


def no_analysis() -> Outcome:
    """The outcome to start from where there is no analysis: it is ok, and has no values."""
    return Outcome(values={}, cause=jnp.int32(0), causes=((Status.OK, ""),))


def with_results(outcome: Outcome, results: list[Any], not_finite: str) -> Outcome:
    """An outcome with these results. It fails with this message if any of them is not finite."""
    is_finite = jnp.isfinite(as_float(sum(results)))
    return Outcome(
        values={
            name: jnp.where(outcome.ok & is_finite, as_float(result), jnp.nan)
            for name, result in zip(result_names(len(results)), results, strict=True)
        },
        cause=jnp.where(outcome.ok & ~is_finite, len(outcome.causes), outcome.cause),
        causes=(*outcome.causes, (Status.NO_SOLUTION, not_finite)),
    )


@dataclasses.dataclass(frozen=True)
class FormulaCase:
    """A case whose results are some ``values``, and then the margin of each of some ``conditions``.

    Attributes:
        analysis: It is given those of the case's names that are its inputs.
        derived: The inputs that are formulas of the case's other names.
        values: Formulas of the inputs and the outputs.
        conditions: Inequalities and flags. A margin is negative if its condition fails.
        left_blank: The inputs that count as not given where they are NaN.
        not_finite: The message of a case in which a result is not finite.
    """

    analysis: Analysis | None
    values: tuple[Formula, ...]
    derived: tuple[tuple[str, Formula], ...] = ()
    conditions: tuple[Formula, ...] = ()
    left_blank: tuple[str, ...] = ()
    not_finite: str = "a formula has no finite value"

    @property
    def results(self) -> tuple[str, ...]:
        """The names of what it computes."""
        return result_names(len(self.values) + len(self.conditions))

    def _analysed(self, given: Mapping[str, Any]) -> Outcome:
        if self.analysis is None:
            return no_analysis()
        inputs = {x.name: given[x.name] for x in self.analysis.inputs if x.name in given}
        return evaluate_with_blanks(self.analysis, inputs, self.left_blank)

    def __call__(self, given: Mapping[str, Any], /) -> Outcome:
        given = {**given, **{name: formula(given) for name, formula in self.derived}}
        outcome = self._analysed(given)
        outputs = {name: as_float(value) for name, value in outcome.values.items()}
        scope = formula_scope(self.analysis, given, outputs)
        margins = {
            name.removesuffix(MARGIN): value
            for name, value in outputs.items()
            if name.endswith(MARGIN)
        }
        results = [formula(scope) for formula in self.values]
        results += [condition.margin(scope, margins) for condition in self.conditions]
        return with_results(outcome, results, self.not_finite)

    def __str__(self) -> str:
        return f"analysis {self.analysis.name!r}" if self.analysis else "the formula"
