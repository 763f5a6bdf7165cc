"""Numbers out of the table that a model is fitted to, once its columns are converted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.errors import InputError, naming, one_of
from cftjax.io.cells import matching, to_floats
from cftjax.io.formulas import parse_formula
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.quantities import Quantities
from cftjax.studies.table_inputs import DEFAULT_ADVICE

Reasons = NDArray[np.object_]
"""For each row, why it is not used; empty if it is."""


def missing(name: str) -> str:
    """The reason for a row whose value of this name is NaN."""
    return f"{name} is missing or not a number"


def rows_of(found: Quantities) -> pd.DataFrame:
    """The converted table, with text for its column names.

    It is refused if a quantity could be read in no row at all.
    """
    for name, faults in found.faults.items():
        if len(faults) == len(found.table) and len(found.unreadable(name)):
            with naming(found.about.get("file")):
                raise InputError(
                    f"{found.placed(faults.sort_index()[:1]).iloc[0]}, and so for every row"
                )
    table = found.table.rename(columns=str)
    Metadata(columns=found.columns).attach_to(table)
    return table


def explained(
    reasons: Reasons, found: Quantities, kept: NDArray[np.bool_], analysis: Analysis | None
) -> Reasons:
    """The reasons of the rows that were ``kept``, with what is wrong in each cell or its cure."""
    reasons = reasons.copy()
    for name in found.faults:
        if len(faults := found.unreadable(name)):
            causes = faults.reindex(np.flatnonzero(kept)).to_numpy(object)
            known = (reasons == missing(name)) & pd.notna(causes)
            reasons[known] = causes[known]
    for item in analysis.inputs if analysis else ():
        if item.has_default and item.name in found.faults:
            reasons[reasons == missing(item.name)] += f"; {DEFAULT_ADVICE}"
    return reasons


def numbers_in(table: pd.DataFrame, name: str) -> Floats:
    """A column as floats. True and false are 1 and 0, and any other cell is NaN."""
    column = table[name if name in table else one_of("column", name, table.columns)]
    values = to_floats(column)
    if np.isnan(values).all():
        values = to_floats(column, flags=True)
    if np.isnan(values).all():
        raise InputError(f"the column {name!r} has no numbers")
    return values


def computed(table: pd.DataFrame, text: str) -> Floats:
    """The column of this name, or else the value of this formula of columns."""
    if text in table:
        return numbers_in(table, text)
    formula = parse_formula(text)
    values = formula({name: numbers_in(table, name) for name in formula.names})
    return np.broadcast_to(np.asarray(values, dtype=float), len(table))


def selected(table: pd.DataFrame, where: str | Mapping[str, Any] | None) -> NDArray[np.bool_]:
    """The rows that meet a condition, or that have the given values in some columns."""
    if not isinstance(where, str):
        return matching(table, where or {})
    truth = computed(table, where)
    if not np.nan_to_num(truth).any():
        raise InputError(f"no row meets {where!r}")
    # A row that cannot be judged stays for now, to be reported as one that was not used.
    return truth != 0


def note(reasons: Reasons, failing: NDArray[np.bool_], reason: str) -> None:
    """Give this reason to the failing rows that have none yet."""
    reasons[failing & (reasons == "")] = reason
