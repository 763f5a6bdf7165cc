"""One output of an analysis at any points, with a count of the points that fail."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Mapping

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax._status import Status
from cftjax.analyses.catalogue import Analysis
from cftjax.engine.compiler import Compiler
from cftjax.io.formulas import formula_of_name, parse_formula
from cftjax.studies.formula_case import ABSENT_OUTPUT, Derivations, FormulaCase
from cftjax.studies.model import Evaluation, Model
from cftjax.studies.pace import Pace

# No input can have these names.
_STEP = "the step"
_DIRECTION = "the direction of "


@dataclasses.dataclass
class Response:
    """An output as a function of some inputs, with the others at the centre.

    Attributes:
        analysis: The analysis that is studied.
        output: The name of the output.
        centre: The value or the mean of each numeric input.
        words: The word of each input that is a choice.
        derived: The inputs that are computed from the others.
        differentiable: Whether slopes will be asked for. One kernel then gives values and slopes.
        scale: The factor to the unit in which the output is wanted.
        compiler: Makes the kernels.
        usual_count: How many cases are usually evaluated together.
        pace: Counts the evaluations.
        cases: How many cases ``values`` has evaluated so far.
        failures: How many of those failed, by status and message.
    """

    analysis: Analysis
    output: str
    centre: Mapping[str, float]
    words: Mapping[str, str]
    derived: Derivations
    differentiable: bool
    scale: float
    compiler: Compiler
    usual_count: int
    pace: Pace
    cases: int = 0
    failures: Counter[tuple[str, str]] = dataclasses.field(default_factory=Counter)

    @functools.cached_property
    def _plain(self) -> Model:
        case = FormulaCase(
            self.analysis, (formula_of_name(self.output),), self.derived, not_finite=ABSENT_OUTPUT
        )
        return Model(
            case=case,
            inputs=tuple(sorted(self.centre)),
            outputs=case.results,
            compiler=self.compiler,
            words=self.words,
            count=self.usual_count,
            usual_count=self.usual_count,
            pace=self.pace,
        )

    @functools.cached_property
    def _directed(self) -> Model:
        """Each input is x + step · direction, so one compilation differentiates by any of them."""
        moved = tuple(
            (name, parse_formula(f"`{name}` + `{_STEP}` * `{_DIRECTION}{name}`"))
            for name in self.centre
        )
        directions = [_DIRECTION + name for name in self.centre]
        plain = self._plain
        assert isinstance(plain.case, FormulaCase)
        return dataclasses.replace(
            plain,
            case=dataclasses.replace(plain.case, derived=(*moved, *self.derived)),
            inputs=(*plain.inputs, *directions, _STEP),
            wrt=(_STEP,),
        )

    def _evaluate(
        self, varied: Mapping[str, Floats], by: str | None = None, model: Model | None = None
    ) -> Evaluation:
        count = max(map(len, varied.values()), default=1)
        directions = {_DIRECTION + name: float(name == by) for name in self.centre}
        held = {**self.centre, **directions, _STEP: 0.0}
        columns = {name: np.broadcast_to(value, count) for name, value in held.items()}
        model = model or (self._directed if self.differentiable else self._plain)
        result = model.evaluate(columns | dict(varied), count)
        result.warn_of_remarks()
        return result

    def values(self, varied: Mapping[str, Floats]) -> Floats:
        """The output, or NaN for a case that fails. These cases are counted."""
        result = self._evaluate(varied)
        self.cases += len(result.cause)
        for cause, count in enumerate(np.bincount(result.cause[result.failed])):
            if count:
                status, message = result.causes[cause]
                self.failures[Status(status).name.lower(), message] += int(count)
        return result.values[0] * self.scale

    def slopes(self, varied: Mapping[str, Floats], by: str) -> Floats:
        """The output's derivative by one input."""
        result = self._evaluate(varied, by)
        # An infinite slope by another input, times its direction of zero, is NaN.
        if np.isnan(result.slopes[0, 0, ~result.failed]).any():
            result = self._evaluate(varied, model=dataclasses.replace(self._plain, wrt=(by,)))
        return result.slopes[0, 0] * self.scale

    def at_centre(self) -> tuple[float, str]:
        """The output at the centre, and the cause if that case fails."""
        result = self._evaluate({})
        cause = result.ending(0)[1] if result.failed[0] else ""
        return float(result.values[0, 0]) * self.scale, cause
