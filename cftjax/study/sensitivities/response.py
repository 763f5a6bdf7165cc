"""One output of an analysis at any points, with a count of those that fail."""

import dataclasses
from collections import Counter
from collections.abc import Mapping

import numpy as np
from jax import Array

from cftjax.analyses.declaration import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate
from cftjax.solvers import Status
from cftjax.study.kernels.chunks import AnalysisCase
from cftjax.study.kernels.executor import Evaluation, evaluate_output
from cftjax.study.sampling import Floats

_CHUNK_SIZE = 2048
_STEP, _DIRECTION = " step", " direction of "  # no input can be named so


@dataclasses.dataclass(frozen=True)
class _Directed(AnalysisCase):
    """The inputs moved a step along a direction: one compilation differentiates by any input."""

    def __call__(self, inputs: dict[str, Array]) -> Outcome:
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
    held: Mapping[str, int]  # each choice, as its place
    differentiable: bool
    scale: float  # to the unit that the output is wanted in
    cases: int = 0
    failures: Counter[tuple[str, str]] = dataclasses.field(default_factory=Counter)

    def _evaluate(
        self, varied: Mapping[str, Floats], by: str | None, alone: bool = False
    ) -> Evaluation:
        count = max(map(len, varied.values()), default=1)
        inputs = {k: np.broadcast_to(x, count) for k, x in {**self.held, **self.centre}.items()}
        inputs, size = inputs | dict(varied), min(_CHUNK_SIZE, self.analysis.chunk_size)
        if alone or not self.differentiable:
            case, wrt = AnalysisCase(self.analysis), (by,) if by else ()
            return evaluate_output(case, inputs, self.output, wrt, size)
        inputs |= {_DIRECTION + k: np.broadcast_to(float(k == by), count) for k in self.centre}
        inputs[_STEP] = np.zeros(count)
        return evaluate_output(_Directed(self.analysis), inputs, self.output, (_STEP,), size)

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
