"""The verdict of a check: how many rows fail, and which row governs.

A *check* is an analysis that has the output ``ratio``, a demand over a capacity. A row passes if it
is ok and its ratio is at most 1. So a row without a result never passes.
"""

from typing import Any

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.errors import counted
from cftjax.io.cells import holds_words, to_floats, without_record
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.headings import split_heading
from cftjax.io.units import factor, is_plain_unit, measures_same
from cftjax.studies.statuses import counts_in, failures_among

RATIO = "ratio"
_LARGEST_RATIO = f"{RATIO}_max"  # of a group in a summary
_MOST_LABELS = 3
_MOST_INPUTS = 5


def is_check_result(metadata: Metadata) -> bool:
    """Whether a table is the sweep of a check."""
    if metadata.design or RATIO not in metadata.outputs:
        return False
    unit = metadata.column(RATIO).unit
    return not unit or measures_same(unit, "")


def _ratios(table: pd.DataFrame, metadata: Metadata) -> Floats:
    """The ratio of each row, or the largest of each group. It is NaN where there is no result."""
    name = _LARGEST_RATIO if metadata.summary else RATIO
    ratios = to_floats(table[name]) * factor(metadata.column(name).unit, "")
    return ratios if metadata.summary else np.where(table["status"] == "ok", ratios, np.nan)


def _naming_columns(table: pd.DataFrame, metadata: Metadata) -> list[Any]:
    """The columns that tell the rows apart: the user's own labels, and the inputs that vary."""
    if metadata.summary:
        return [key for keys in metadata.summary.by.values() for key in keys]
    known = {*metadata.inputs, *metadata.outputs, "status", "message"}
    own = [name for name in table.columns if name not in known and not metadata.column(name).unit]
    own = [name for name in own if not is_plain_unit(split_heading(str(name))[1] or "")]
    words = [name for name in own if holds_words(table[name])]
    labels = list(dict.fromkeys([*words, *own]))
    inputs = [name for name in metadata.inputs if name in table and table[name].nunique() > 1]
    return labels[:_MOST_LABELS] + inputs[:_MOST_INPUTS]


def _ordinal(number: int) -> str:
    is_teen = number % 100 in (11, 12, 13)
    ending = "th" if is_teen else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number:,}{ending}"


def _described(table: pd.DataFrame, metadata: Metadata, place: int) -> str:
    """Words such as `` (combination = ULS 3, N = 900000 N)``, or an empty text."""
    facts = []
    for name in _naming_columns(table, metadata):
        value = table[name].iloc[place]
        if not pd.isna(value):
            text = (
                f"{value:,.9g}" if isinstance(value, float) else " ".join(str(value).split())[:40]
            )
            facts.append(f"{name} = {text} {metadata.column(name).unit}".rstrip())
    return f" ({', '.join(facts)})" if facts else ""


def verdict_of(table: pd.DataFrame) -> str | None:
    """The verdict in one line, or ``None`` if the table does not hold the ratios of a check."""
    metadata = Metadata.of(table)
    name = _LARGEST_RATIO if metadata.summary else RATIO
    if not is_check_result(metadata) or name not in table:
        return None
    table = without_record(table)
    ratios = _ratios(table, metadata)
    noun = "group" if metadata.summary else "row"
    failing = int((ratios > 1).sum())
    kept = " that where kept" if metadata.where else ""
    verb = "fails" if failing == 1 else "fail"
    verdict = f"{failing:,} of {counted(len(table), noun)}{kept} {verb} the check"
    unchecked = int(np.isnan(ratios).sum())
    if metadata.where or metadata.summary:  # The table may not hold the cases without a result.
        unchecked = int(failures_among(counts_in(metadata))["count"].sum())
    if unchecked:
        verdict += f", and {counted(unchecked, 'case')} could not be checked"
    if np.isnan(ratios).all():
        return f"{verdict}."
    place = int(np.nanargmax(ratios))
    largest = f"{ratios[place]:.4g}"
    if largest == "1":  # Rounding must not hide on which side of 1 it lies.
        largest = f"{ratios[place]:.16g}"
    governing = f"{_ordinal(place + 1)} {noun}{_described(table, metadata, place)}"
    return f"{verdict}. The {governing} governs, with a ratio of {largest}."


def failing_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that fail, the worst first, with their places and the columns that name them."""
    metadata = Metadata.of(table)
    table = without_record(table)
    ratios = _ratios(table, metadata)
    places = np.flatnonzero(ratios > 1)
    places = places[np.argsort(-ratios[places], kind="stable")]
    columns = [*_naming_columns(table, metadata), _LARGEST_RATIO if metadata.summary else RATIO]
    rows = table[columns].iloc[places].set_axis(pd.Index(places + 1, name="place in the result"))
    return rows.reset_index(allow_duplicates=True)
