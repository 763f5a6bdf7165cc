"""Making ``where`` and the words of measured points mean the same in every table of a plot."""

import numbers
from collections.abc import Sequence
from typing import Any

import pandas as pd

from cftjax.errors import naming
from cftjax.io.cells import holds_words
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.units import factor, to_number


def in_unit(wanted: Any, unit: str | None, bare_unit: str | None) -> Any:
    """Values of ``where`` in a column's unit. A number without one is in ``bare_unit``."""
    if isinstance(wanted, list):
        return [in_unit(each, unit, bare_unit) for each in wanted]
    with naming("where"):
        if unit and isinstance(wanted, str) and is_numeral(wanted):
            return to_number(wanted, unit)
        if unit and bare_unit and unit != bare_unit and isinstance(wanted, numbers.Real):
            return float(wanted) * factor(bare_unit, unit)
    return wanted


def spelt_as_in(points: pd.DataFrame, results: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Measured points, with each word of a result's choice in that result's letter case."""
    points = points.copy(deep=False)
    for result in results:
        for name in points.columns.intersection(result.columns):
            if isinstance(result[name].dtype, pd.CategoricalDtype) and holds_words(points[name]):
                words = {str(word).casefold(): word for word in result[name].cat.categories}
                folded = points[name].astype("str").str.strip().str.casefold()
                points[name] = folded.map(words).fillna(points[name].astype(object))
    return points
