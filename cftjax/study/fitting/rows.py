"""Numbers out of the table that a model is fitted to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, naming, one_of
from cftjax.io.formulas import parse_formula
from cftjax.io.tables import TableSource, matching, read_table, to_floats
from cftjax.study.sampling import Floats

Reasons = NDArray[np.object_]
"""For each row, why it is not used; empty if it is."""


def read_rows(source: TableSource) -> pd.DataFrame:
    """The table, with text for column names. A file's rows are numbered from 1."""
    table = read_table(source).rename(columns=str)
    if not isinstance(source, pd.DataFrame):
        table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    return table


def numbers_in(table: pd.DataFrame, name: str) -> Floats:
    """A column as floats. True and false are 1 and 0, and any other cell is NaN."""
    column = table[one_of("column", name, table.columns)]
    values = to_floats(column)
    if np.isnan(values).all():
        flags = column.astype(str).str.strip().str.lower().map({"true": 1.0, "false": 0.0})
        values = to_floats(flags)
    if np.isnan(values).all():
        raise InputError(f"the column {name!r} has no numbers")
    return values


def computed(table: pd.DataFrame, text: str) -> Floats:
    """The column of this name, or else the value of this formula of columns."""
    if not isinstance(text, str):
        raise InputError(f"expected a column's name or a formula, not a {type(text).__name__}")
    if text in table:
        return numbers_in(table, text)
    try:
        formula = parse_formula(text, table.columns)
    except InputError as error:
        raise InputError(f"{text!r} is no column, and no formula: {error}") from None
    values = formula({name: numbers_in(table, name) for name in formula.names})
    return np.broadcast_to(np.asarray(values, dtype=float), len(table))


def selected(table: pd.DataFrame, where: str | Mapping[str, Any] | None) -> pd.DataFrame:
    """The rows that meet a condition, or that have the given values."""
    if where is None:
        return table
    if isinstance(where, Mapping):
        with naming("where"):
            wanted = {one_of("column", name, table.columns): x for name, x in where.items()}
        return table[matching(table, wanted)]
    with naming("where"):
        if not isinstance(where, str) or set(where) & set("'\""):
            raise InputError(
                "expected a condition on numbers, such as 'fc <= 50', "
                "or a mapping from columns to the values or texts to keep"
            )
        truth = computed(table, where)
        # A row that cannot be judged stays for now, to be reported as one that was not used.
        if not np.nan_to_num(truth).any():
            raise InputError(f"no row meets {where!r}")
    return table[truth != 0]


def note(reasons: Reasons, failing: NDArray[np.bool_], reason: str) -> None:
    """Give this reason to the failing rows that have none yet."""
    reasons[failing & (reasons == "")] = reason
