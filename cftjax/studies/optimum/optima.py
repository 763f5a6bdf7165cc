"""What an optimisation may choose from, and the best design or the front of each case."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats, Places
from cftjax.analyses.catalogue import Analysis
from cftjax.errors import InputError, naming
from cftjax.io.cells import as_numbers
from cftjax.io.plausibility import check_plausible
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.units import to_number
from cftjax.studies.cases import Cases, has_labels, refuse_faults
from cftjax.studies.design import CaseFormulas
from cftjax.studies.model import Evaluation
from cftjax.studies.optimum.minimum_search import Minima, best_among, find_minima

MOST_VARIED = 10


def _ends(given: Any, unit: str) -> tuple[float, float]:
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"expected its two bounds, not {given!r}; a list of sizes is a catalogue")
    low, high = (to_number(x, unit) for x in given)
    if not -np.inf < low < high < np.inf:
        raise InputError("the bounds must be finite, and the lower must come first")
    return low, high


@dataclasses.dataclass(frozen=True)
class VariedInputs:
    """The inputs that vary between bounds, mapped to a box whose sides run from 0 to 1.

    At u in the box, an input is low · (high / low)^u if low > 0, and else low + (high − low) · u.
    """

    bounds: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, analysis: Analysis, vary: Mapping[str, Any]) -> Self:
        """Check the bounds that a user gave."""
        if len(vary) > MOST_VARIED:
            raise InputError(f"vary: at most {MOST_VARIED} inputs")
        bounds = {}
        for name, given in vary.items():
            item = analysis.input(name)
            with naming(f"vary.{name}"):
                if item.choices:
                    raise InputError("a choice cannot vary; sweep it, or put it in a catalogue")
                bounds[name] = _ends(given, item.unit)
        check_plausible(analysis, {name: np.array(ends) for name, ends in bounds.items()})
        return cls(bounds)

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The inputs at some points of the box, and their slopes by the box's coordinates."""
        values, slopes = np.empty((2, *points.shape))
        for place, (low, high) in enumerate(self.bounds.values()):
            if low > 0:
                values[place] = low * np.exp(np.log(high / low) * points[place])
                slopes[place] = values[place] * np.log(high / low)
            else:
                values[place] = low + (high - low) * points[place]
                slopes[place] = high - low
            values[place] = np.where(points[place] < 1, np.minimum(values[place], high), high)
        return values, slopes


@dataclasses.dataclass(frozen=True)
class SizeCatalogue:
    """A table of designs to choose from. Without one, there is a single row with no columns."""

    rows: pd.DataFrame
    inputs: list[str]
    columns: dict[str, ColumnInfo]

    @classmethod
    def of(cls, cases: Cases) -> Self:
        """Check the catalogue that was bound with these cases. Every row must be readable."""
        if cases.catalogue is None:
            return cls(rows=pd.DataFrame(index=range(1)), inputs=[], columns={})
        found = cases.catalogue.found
        inputs = cases.catalogue.inputs
        with naming("catalogue"):
            refuse_faults(found, inputs)
        numbers = {name: as_numbers(found.table[name], float) for name in inputs}
        check_plausible(cases.analysis, numbers)
        is_labelled = not found.about and has_labels(found.table.index)
        rows = found.table.reset_index(drop=not is_labelled)
        return cls(rows=rows, inputs=inputs, columns=found.columns)


_NUDGE = 1e-5  # in the unit box: a constraint binds if so short a move breaks it
_SAME = 1e-7  # the relative difference below which two objectives on a front are equal


class Designs(NamedTuple):
    """A design in each place of the last axis."""

    cases: Places
    rows: Places  # of the catalogue
    minima: Minima  # whose values are the objectives, and then the margins


def _not_dominated(first: Floats, second: Floats) -> list[int]:
    """The designs that no other betters in both objectives, in the order of the first."""
    order = np.lexsort((second, first)).tolist()
    kept = [order[0]]
    for place in order[1:]:
        last = kept[-1]
        if not second[place] < second[last] - _SAME * abs(second[last]):
            continue
        if first[place] <= first[last] + _SAME * abs(first[place]):
            kept.pop()  # this design is as good in the first objective, and better in the second
        kept.append(place)
    return kept


@dataclasses.dataclass(frozen=True)
class DesignSearch:
    """The search for the best designs of many cases.

    Attributes:
        formulas: Gives the objectives, and then the margin of each constraint.
        signs: For each objective, 1 to minimise it, or -1 to maximise it.
        varied: The inputs that vary continuously.
        catalogue: The inputs that the rows of the catalogue give.
        rows: The number of those rows.
        samples: How many points of the box are tried for each case and row.
        seed: Fixes those points.
    """

    formulas: CaseFormulas
    signs: Floats
    varied: VariedInputs
    catalogue: dict[str, Floats]
    rows: int
    samples: int
    seed: int

    def evaluated(
        self, cases: Places, rows: Places, points: Floats, with_slopes: bool = False
    ) -> Evaluation:
        """Evaluate the formulas at points of the box, with every objective as one to minimise."""
        inputs, slopes = self.varied.at(points)
        own = {name: column[rows] for name, column in self.catalogue.items()}
        found = self.formulas(cases, inputs, with_slopes, own)
        found.values[: len(self.signs)] *= self.signs[:, None]
        if with_slopes:
            found.slopes[: len(self.signs)] *= self.signs[:, None, None]
            found.slopes[:] *= slopes
        return found

    def _landscape(
        self,
        cases: Places,
        objective: int,
        caps: Floats | None,
        problems: Places,
        points: Floats,
        with_slopes: bool,
    ) -> tuple[Floats, Floats]:
        """The problems that ``find_minima`` solves: one for each case and row of the catalogue.

        Of two objectives, the other is left out; or, with ``caps``, the second is a constraint.
        """
        place, rows = np.divmod(problems, self.rows)
        found = self.evaluated(cases[place], rows, points, with_slopes)
        values = found.values
        slopes = found.slopes
        if len(self.signs) == 1:
            return values, slopes
        if caps is None:
            return np.delete(values, 1 - objective, axis=0), np.delete(
                slopes, 1 - objective, axis=0
            )
        values[1] = caps[place] - values[1]
        slopes[1] = -slopes[1]
        return values, slopes

    def best(self, cases: Places, objective: int = 0, caps: Floats | None = None) -> Designs:
        """The best design of each case for one objective. ``caps`` bound the second from above."""
        landscape = functools.partial(self._landscape, cases, objective, caps)
        size = len(self.varied.bounds)
        each = find_minima(landscape, len(cases) * self.rows, size, self.samples, self.seed)
        shape = len(cases), self.rows
        numbered = np.vstack([each.points, np.tile(np.arange(self.rows), len(cases))])
        chosen = best_among(
            numbered.reshape(-1, *shape),
            each.values.reshape(-1, *shape),
            each.is_settled.reshape(shape),
        )
        points = chosen.points[:-1]
        rows = chosen.points[-1].astype(np.intp)
        values = self.evaluated(cases, rows, points).values
        return Designs(cases, rows, Minima(points, values, chosen.is_settled))

    def is_feasible(self, values: Floats) -> np.ndarray:
        """Whether each design has its objectives, and meets every constraint."""
        return np.isfinite(values[0]) & (values[len(self.signs) :] >= 0).all(axis=0)

    def front(self, cases: Places, count: int) -> Designs:
        """Up to ``count`` designs for each case, evenly spaced in the second objective.

        This is the ε-constraint method. Each objective is first minimised alone. Then the first is
        minimised under caps on the second, which lie between its values at those two ends.
        """
        ends = [self.best(cases, objective) for objective in (0, 1)]
        most, least = (np.nan_to_num(x.minima.values[1]) for x in ends)
        caps = np.linspace(most, least, count).T
        between = self.best(cases.repeat(count), 0, caps.ravel())

        def joined(*parts: np.ndarray) -> np.ndarray:
            """One field of several sets of designs, indexed last by case and by design."""
            by_case = [
                x.reshape(*x.shape[:-1], len(cases), x.shape[-1] // len(cases)) for x in parts
            ]
            return np.concatenate(by_case, axis=-1)

        every = [(x.cases, x.rows, *x.minima) for x in (between, *ends)]
        owners, rows, points, values, is_settled = (joined(*x) for x in zip(*every, strict=True))
        objectives = np.where(self.is_feasible(values), values[:2], np.inf)
        kept = [
            (case, place)
            for case in range(len(cases))
            for place in _not_dominated(*objectives[:, case])
        ]
        at = tuple(np.transpose(kept))
        return Designs(owners[at], rows[at], Minima(points[:, *at], values[:, *at], is_settled[at]))

    def binding(self, designs: Designs) -> np.ndarray:
        """For each constraint and design, whether that constraint holds the design where it is.

        It does if a tiny move of a varied input breaks it, or if the next better row fails it.
        """
        points = designs.minima.points
        size = len(self.varied.bounds)
        margins = slice(len(self.signs), None)
        binds = np.zeros_like(designs.minima.values[margins], bool)
        for move in (*np.eye(size), *-np.eye(size)):
            moved = np.clip(points + _NUDGE * move[:, None], 0, 1)
            binds |= self.evaluated(designs.cases, designs.rows, moved).values[margins] < 0
        if self.rows > 1:
            count = len(designs.cases)
            rows = np.tile(np.arange(self.rows), count)
            others = self.evaluated(
                designs.cases.repeat(self.rows), rows, points.repeat(self.rows, 1)
            )
            values = others.values.reshape(-1, count, self.rows)
            better = np.where(values[0] < designs.minima.values[0][:, None], values[0], -np.inf)
            nearest = values[margins, np.arange(count), better.argmax(axis=1)]
            binds |= (nearest < 0) & np.isfinite(better.max(axis=1))
        return binds
