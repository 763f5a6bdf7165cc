"""Columns of labels, which put a table's rows into groups such as test series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Places
from cftjax.errors import InputError, counted, one_of, warn
from cftjax.io.cells import label_codes
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.headings import find_heading, headings_like

_MOST_BLANK_BY_ACCIDENT = 0.25  # of the rows


def heading_named(name: object, headings: Sequence[str]) -> str:
    """The heading that is this name, perhaps with a unit, in another letter case or typeset."""
    if isinstance(name, str) and name not in headings:
        plain = find_heading(name, None, headings, (), {})
        alike = [plain] if plain else headings_like([name], None, headings, {})
        if len(alike) == 1:
            return alike[0]
    return one_of("column", name, headings)


def column_named(table: pd.DataFrame, name: object) -> str:
    """The column of a converted table that has this name, or that was read from this heading."""
    headings = [heading for heading in table.columns if isinstance(heading, str)]
    if name not in headings:
        for column, info in Metadata.of(table).columns.items():
            if info.heading == name and column in headings:
                return str(column)
    return heading_named(name, headings)


def groups_of(labels: pd.Series) -> Places:
    """The number of each row's group, from 0. The rows without a label make one group."""
    return pd.factorize(label_codes(labels))[0]


def filled_down(column: pd.Series) -> pd.Series:
    """A column in which each empty cell has the nearest value above it."""
    places = np.where(label_codes(column) < 0, 0, np.arange(len(column)))
    return column.iloc[np.maximum.accumulate(places)].set_axis(column.index)


def fill_down_advice(name: object) -> str:
    """The setting that fills a column's empty cells from above."""
    return f'read the table with options.fill_down = ["{name}"]'


def refuse_first_row_labels(labels: pd.Series) -> None:
    """Refuse a column that seems to name each group only in the group's first row."""
    codes = label_codes(labels)
    blank = int((codes < 0).sum())
    is_each_once = codes.max() + 1 == len(codes) - blank
    if codes[0] >= 0 and is_each_once and blank > _MOST_BLANK_BY_ACCIDENT * len(codes):
        raise InputError(
            f"the column {labels.name!r} has each label only once, and is empty in "
            f"{counted(blank, 'row')}; if a label holds for the rows below it, "
            f"{fill_down_advice(labels.name)}"
        )


def warn_of_blank_labels(labels: pd.Series) -> None:
    """Warn that the rows without a label are taken as one group."""
    if blank := int((label_codes(labels) < 0).sum()):
        warn(
            f"the column {labels.name!r} is empty in {counted(blank, 'row')}, taken as one group; "
            f"fill in the labels or, if each holds for the rows below it, "
            f"{fill_down_advice(labels.name)}"
        )
