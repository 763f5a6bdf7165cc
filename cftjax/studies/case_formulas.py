"""Formulas of an analysis's inputs and outputs, compiled with it and evaluated in batches."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places
from cftjax._status import Causes, Status
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate_with_blanks
from cftjax.engine.compiler import Compiler
from cftjax.engine.signature import Signature, derivative_name, working_dtype
from cftjax.io.formulas import Formula
from cftjax.solvers.implicit import as_float
from cftjax.studies.statuses import has_failed

MARGIN = "_margin"
"""A flag's name with this ending is that of the output which says how nearly it holds."""


def formula_scope(analysis: Analysis, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> Any:
    """What a formula may read. An input that follows another has that one's value."""
    following = {
        x.name: inputs[str(x.default_from)] for x in analysis.inputs if x.default_from in inputs
    }
    return {**outputs, **following, **inputs}


@dataclasses.dataclass(frozen=True)
class FormulaCase:
    """One case's ``values``, and then the margin of each of its ``conditions``."""

    analysis: Analysis
    derived: tuple[tuple[str, Formula], ...]  # inputs that are formulas of the others
    values: tuple[Formula, ...]
    conditions: tuple[Formula, ...] = ()
    left_blank: tuple[str, ...] = ()

    @property
    def results(self) -> tuple[str, ...]:
        """The names of what it computes."""
        return tuple(f"result {i}" for i in range(len(self.values) + len(self.conditions)))

    def __call__(self, given: Mapping[str, Any], /) -> Outcome:
        given = {**given, **{name: formula(given) for name, formula in self.derived}}
        own = {x.name: given[x.name] for x in self.analysis.inputs if x.name in given}
        outcome = evaluate_with_blanks(self.analysis, own, self.left_blank)
        outputs = {name: as_float(x) for name, x in outcome.values.items()}
        scope = formula_scope(self.analysis, given, outputs)
        margins = {k.removesuffix(MARGIN): x for k, x in outputs.items() if k.endswith(MARGIN)}
        found = [x(scope) for x in self.values] + [
            x.margin(scope, margins) for x in self.conditions
        ]
        is_finite = jnp.isfinite(as_float(sum(found)))
        return Outcome(
            values={
                name: jnp.where(outcome.ok & is_finite, as_float(x), jnp.nan)
                for name, x in zip(self.results, found, strict=True)
            },
            cause=jnp.where(outcome.ok & ~is_finite, len(outcome.causes), outcome.cause),
            causes=(*outcome.causes, (Status.NO_SOLUTION, "a formula has no finite value")),
        )

    def __str__(self) -> str:
        return f"analysis {self.analysis.name!r}"


class FormulaValues(NamedTuple):
    """Of many points, along the last axis. They are NaN where a point fails."""

    values: Floats  # by formula
    slopes: Floats  # by formula, and then by variable
    cause: NDArray[np.int16]
    causes: Causes

    def ending(self, point: int) -> tuple[str, str]:
        """The status and the message of one point."""
        status, message = self.causes[self.cause[point]]
        return Status(status).name.lower(), message


@dataclasses.dataclass(frozen=True)
class CaseFormulas:
    """Formulas for some cases, as functions of the ``variables``."""

    case: FormulaCase
    columns: Mapping[str, Floats]  # every other input, by case
    words: Mapping[str, str]  # the choices that all cases share
    variables: Sequence[str]
    compiler: Compiler

    def __call__(
        self,
        cases: Places,
        points: Floats,
        with_slopes: bool = False,
        changes: Mapping[str, Floats] | None = None,
    ) -> FormulaValues:
        """At a column of ``points`` for each of these cases, with any ``changes`` to inputs."""
        inputs = {name: column[cases] for name, column in self.columns.items()} | {
            **(changes or {})
        }
        inputs |= dict(zip(self.variables, points, strict=True))
        wrt, results = tuple(self.variables) if with_slopes else (), self.case.results
        signature = Signature(
            case=self.case,
            inputs=tuple(sorted(inputs)),
            outputs=results,
            wrt=wrt,
            size=self.case.analysis.chunk_size,
            precision=working_dtype(),
            fixed=tuple(sorted(self.words.items())),
        )
        kernel = self.compiler.kernel(signature)
        names = [*results, *(derivative_name(x, name) for x in results for name in wrt)]
        block: NDArray[Any] = np.empty((len(names), len(cases)), signature.precision)
        cause = kernel.fill(inputs, dict(zip(names, block, strict=True)), len(cases))
        values, slopes = np.split(block.astype(float, copy=False), [len(results)])
        return FormulaValues(
            values=values,
            slopes=slopes.reshape(len(results), len(wrt), len(cases)),
            cause=np.where(has_failed(cause, kernel.causes), cause, 0),
            causes=kernel.causes,
        )
