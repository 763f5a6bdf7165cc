"""A limit state as a function of independent standard normal variables."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np

from cftjax._numerics.constants import Floats, Places
from cftjax.studies.design import CaseFormulas
from cftjax.studies.distributions import Distribution, mixed, mixing_matrix
from cftjax.studies.model import Evaluation
from cftjax.studies.pace import Pace


@dataclasses.dataclass(frozen=True)
class LimitState:
    """A limit state g(u), which is negative at failure, in independent standard normal u.

    This is Nataf's model: z = L u are correlated standard normal variables, with L the
    ``mixing`` matrix, and the input i is F_i⁻¹(Φ(z_i)). A point is a column, with a row for each
    random variable.
    """

    formulas: CaseFormulas
    random: Mapping[str, Distribution]
    mixing: Floats

    @classmethod
    def of(
        cls,
        formulas: CaseFormulas,
        random: Mapping[str, Distribution],
        correlations: Mapping[str, Mapping[str, float]],
    ) -> Self:
        """The limit state of formulas whose variables are the random ones, in their order."""
        return cls(formulas=formulas, random=random, mixing=mixing_matrix(random, correlations))

    def given(self, **columns: Floats) -> Self:
        """This limit state, with other values of some inputs in each case."""
        formulas = dataclasses.replace(self.formulas, columns={**self.formulas.columns, **columns})
        return dataclasses.replace(self, formulas=formulas)

    def counted_by(self, pace: Pace | None) -> Self:
        """This limit state, with another count of its evaluations."""
        model = dataclasses.replace(self.formulas.model, pace=pace)
        return dataclasses.replace(self, formulas=dataclasses.replace(self.formulas, model=model))

    def inputs_at(self, points: Floats) -> Floats:
        """The values of the random inputs at some points."""
        each = zip(self.random.values(), mixed(self.mixing, points), strict=True)
        return np.array([distribution.at_normal(z) for distribution, z in each])

    def __call__(self, cases: Places, points: Floats) -> Evaluation:
        """Evaluate g for each of these cases, at its column of ``points``."""
        return self.formulas(cases, self.inputs_at(points))

    def with_gradient(self, cases: Places, points: Floats) -> tuple[Floats, Floats]:
        """The values of g, and its exact gradients by u."""
        found = self.formulas(cases, self.inputs_at(points), with_slopes=True)
        each = zip(self.random.values(), mixed(self.mixing, points), strict=True)
        stretches = np.array([distribution.slope_at_normal(z) for distribution, z in each])
        return found.values[0], mixed(self.mixing.T, found.slopes[0] * stretches)

    def importances(self, gradients: Floats) -> Floats:
        """Each variable's share of the uncertainty. It is α² if they are independent."""
        own = np.linalg.solve(self.mixing.T, np.nan_to_num(gradients)) ** 2
        return own / np.where(own.sum(axis=0) > 0, own.sum(axis=0), np.nan)
