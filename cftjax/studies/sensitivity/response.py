"""One output of an analysis at any points, with a count of those that fail."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate
from cftjax.engine.compiler import Compiler
from cftjax.engine.signature import AnalysisCase, Signature, working_dtype
from cftjax.engine.single_output import Evaluation, evaluate_output
from cftjax.solvers import Status

_CHUNK_SIZE = 2048
_STEP, _DIRECTION = " step", " direction of "  # no input can be named so


@dataclasses.dataclass(frozen=True)
class _Directed(AnalysisCase):
    """The inputs moved a step along a direction: one compilation differentiates by any input."""

    def __call__(self, inputs: Mapping[str, Any]) -> Outcome:
        names = [name for name in inputs if _DIRECTION + name in inputs]
        moved = {name: inputs[name] + inputs[_STEP] * inputs[_DIRECTION + name] for name in names}
        held = {name: inputs[name] for name in self.analysis.choices if name in inputs}
        return evaluate(self.analysis, moved | held)


@dataclasses.dataclass
class Response:
    """An output as a function of some inputs, with the others at ``centre``."""

    analysis: Analysis
    output: str
    centre: Mapping[str, float]
    words: Mapping[str, str]  # of the inputs that are choices
    differentiable: bool
    scale: float  # to the unit that the output is wanted in
    compiler: Compiler
    usual_count: int  # of the cases that are evaluated together
    cases: int = 0
    failures: Counter[tuple[str, str]] = dataclasses.field(default_factory=Counter)

    def _evaluate(
        self, varied: Mapping[str, Floats], by: str | None, alone: bool = False
    ) -> Evaluation:
        count = max(map(len, varied.values()), default=1)
        inputs = {name: np.broadcast_to(x, count) for name, x in self.centre.items()} | dict(varied)
        case, wrt = AnalysisCase(self.analysis), (by,) if by else ()
        if self.differentiable and not alone:
            inputs |= {_DIRECTION + k: np.broadcast_to(float(k == by), count) for k in self.centre}
            inputs[_STEP] = np.zeros(count)
            case, wrt = _Directed(self.analysis), (_STEP,)
        signature = Signature(
            case=case,
            inputs=tuple(sorted(inputs)),
            outputs=(self.output,),
            wrt=wrt,
            size=min(_CHUNK_SIZE, self.analysis.chunk_size),
            precision=working_dtype(),
            fixed=tuple(sorted(self.words.items())),
        )
        return evaluate_output(self.compiler, signature, inputs, self.usual_count)

    def values(self, varied: Mapping[str, Floats]) -> Floats:
        """The output, or NaN for a case that fails. These cases are counted."""
        result = self._evaluate(varied, None)
        self.cases += len(result.value)
        for code, count in enumerate(np.bincount(result.cause)):
            if code and count:
                status, message = result.causes[code]
                self.failures[Status(status).name.lower(), message] += int(count)
        return result.value * self.scale

    def slopes(self, varied: Mapping[str, Floats], by: str) -> Floats:
        """The output's derivative by one input."""
        result = self._evaluate(varied, by)
        # An infinite slope by another input, times its direction of zero, is NaN.
        if np.isnan(result.slopes[result.cause == 0]).any():
            result = self._evaluate(varied, by, alone=True)
        return result.slopes[:, 0] * self.scale

    def at_centre(self) -> tuple[float, str]:
        """The output at the centre, and the cause if that case fails."""
        result = self._evaluate({}, None)
        return float(result.value[0]) * self.scale, result.causes[result.cause[0]][1]
