"""What an optimisation may choose from: inputs within bounds, and the rows of a catalogue."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.errors import InputError, naming
from cftjax.io.cells import as_numbers
from cftjax.io.plausibility import check_plausible
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.units import to_number
from cftjax.studies.cases import Cases, has_labels, refuse_faults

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
    """Inputs within bounds, as a box of unit sides. A positive one is spaced by its logarithm."""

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
        """The inputs at points of the box, and their slopes by those."""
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
    """A table of designs to choose from. Without one, there is a single row of nothing."""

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
