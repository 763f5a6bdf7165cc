"""Sorting the rows of an incremental analysis into curves, records and levels."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cftjax.errors import InputError, counted, listed, naming, one_of, warn
from cftjax.io.results.metadata import Metadata
from cftjax.studies.case_formulas import Places
from cftjax.studies.distributions import Floats
from cftjax.studies.fragility.capacities import DamageLimit, Verdicts, is_flag, numbers_in

UNSOLVED = ("unknown", "reached")
"""What a row without a result may be taken for."""


def check_whole(table: pd.DataFrame, metadata: Metadata) -> None:
    """Refuse a table that cannot tell which analyses failed, and doubt one that was filtered."""
    if table.empty:
        raise InputError("the table has no rows")
    if table.columns.has_duplicates:
        raise InputError(f"the column {table.columns[table.columns.duplicated()][0]!r} is repeated")
    if metadata.summary or metadata.design:
        raise InputError("expected a row for each record at each level, and not a study's result")
    if metadata.analysis and "status" not in table:
        raise InputError("the column 'status' is missing, so a failed analysis would seem safe")
    if metadata.where:
        warn("the sweep kept only some rows; if it dropped failures or collapses, the curve is off")


def levels_of(table: pd.DataFrame, intensity: str) -> Floats:
    """The intensity of each row."""
    levels = numbers_in(table, intensity)
    if len(bad := levels[~(np.isfinite(levels) & (levels >= 0))]):
        raise InputError(
            f"{intensity} must be a finite number of at least 0, and is not in "
            f"{counted(len(bad), 'row')}, of which the first has {bad[0]:g}"
        )
    return levels


def varying_inputs(table: pd.DataFrame, metadata: Metadata, but: Sequence[str]) -> list[str]:
    """The inputs that have more than one value."""
    others = (name for name in metadata.inputs if name in table and name not in but)
    return [name for name in others if table[name].nunique(dropna=False) > 1]


def group_numbers(table: pd.DataFrame, names: Sequence[str]) -> Places:
    """Number the combinations of some columns from 0, as they first appear."""
    if not names:
        return np.zeros(len(table), np.intp)
    groups = table.groupby([*names], sort=False, dropna=False, observed=True)
    return np.asarray(groups.ngroup(), np.intp)


def rows_by_record(
    table: pd.DataFrame, levels: Floats, intensity: str, record: Sequence[str], by: Sequence[str]
) -> list[Places]:
    """The rows of each record in order of intensity, curve after curve."""
    for name in (name for name in record if table[name].isna().any()):
        raise InputError(f"record: the column {name!r} has empty cells")
    numbers = group_numbers(table, [*by, *record])
    order = np.lexsort((levels, numbers, group_numbers(table, by)))
    is_same_record = np.diff(numbers[order]) == 0
    if (is_repeat := is_same_record & (np.diff(levels[order]) == 0)).any():
        place = int(np.argmax(is_repeat))
        pair = table.iloc[order[place : place + 2]]
        differing = [str(name) for name in pair if pair[name].nunique(dropna=False) > 1][:4]
        raise InputError(
            f"{', '.join(f'{name} {pair[name].iloc[0]}' for name in record)} has two rows at "
            f"{intensity} = {levels[order[place]]:g}; "
            + (
                f"they differ in {listed(differing)}, so name in by what makes another curve"
                if differing
                else "drop one"
            )
        )
    if not is_same_record.any():
        apart = f" for each {listed(by)}; name in by only what makes another curve" if by else ""
        raise InputError(f"intensity: every record has only one level of {intensity}{apart}")
    return np.split(order, np.flatnonzero(~is_same_record) + 1)


def doubt_gaps(records: list[Places], metadata: Metadata, intensity: str) -> None:
    """Warn if a sweep ran every record at the same levels, and some of those rows are gone."""
    if intensity in metadata.values and len({len(rows) for rows in records}) > 1:
        warn(
            f"the records have different numbers of levels of {intensity}; if failed or collapsed "
            f"rows were dropped, the curve is off, so give the whole table"
        )


def _collapses(table: pd.DataFrame, collapse: str | None) -> Floats:
    if collapse is None:
        return np.zeros(len(table))
    with naming("collapse"):
        if not is_flag(flags := numbers_in(table, collapse)):
            raise InputError(f"the column {collapse!r} must be true or false")
    return flags


def verdicts_of(
    table: pd.DataFrame, limit: DamageLimit, collapse: str | None, unsolved: str | None
) -> Verdicts:
    """A collapse reaches every limit. A row that failed, or lacks a value, is never safe."""
    with naming("unsolved"):
        one_of("choice", UNSOLVED[0] if unsolved is None else unsolved, UNSOLVED)
    with naming("limit"):
        truth = limit.truth()
    statuses = np.full(len(table), "ok")
    if "status" in table:
        words = table["status"].astype(object).fillna("no status")
        statuses = np.array([str(word).strip().lower() for word in words])
    collapses, is_ok = _collapses(table, collapse), statuses == "ok"
    is_solved = is_ok & ~np.isnan(truth) & (collapses != 1)
    is_lacking = ~is_solved & (collapses != 1)

    if unsolved is None and is_lacking.any():
        if collapse is None and (count := int((is_ok & is_lacking).sum())):
            raise InputError(
                f"limit: has no value in {counted(count, 'row')} that did not fail. If the "
                f"structure collapsed there, keep the column 'collapsed', or name another in "
                f'collapse; or else set unsolved to "reached" or "unknown"'
            )
        causes = np.sort(np.where(is_ok, "missing a value", statuses)[is_lacking])
        counts = [f"{len([*each]):,} {cause}" for cause, each in itertools.groupby(causes)]
        warn(
            f"no result in {counted(len(causes), 'row')} ({listed(counts)}), taken as neither safe "
            f'nor at the limit; if that means collapse, set unsolved to "reached"'
        )
    is_taken = is_lacking & (statuses != "invalid_input") & (unsolved == "reached")
    return Verdicts(
        safe=is_solved & (truth == 0),
        reached=(is_solved & (truth == 1)) | (collapses == 1) | is_taken,
        by_formula=is_solved,
    )
