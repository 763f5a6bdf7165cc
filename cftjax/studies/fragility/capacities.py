"""The intensity at which each record of an incremental analysis first reaches a limit."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places
from cftjax.errors import InputError, counted, listed, naming, one_of, warn
from cftjax.io.cells import to_floats
from cftjax.io.formulas import Formula, parse_formula
from cftjax.io.results.metadata import Metadata

Flags = NDArray[np.bool_]

_HALVINGS = 52  # of the step between two levels, down to the last bit


def numbers_in(table: pd.DataFrame, name: str) -> Floats:
    """A column of numbers or flags, with NaN for its empty cells."""
    cells = table[one_of("column", name, map(str, table.columns))]
    values = to_floats(cells, flags=True)
    unread = cells[np.isnan(values)].dropna().astype(str).str.strip()
    if len(words := unread[unread != ""]):
        raise InputError(f"the column {name!r} holds {words.iloc[0][:40]!r}, which is not a number")
    return values


def is_flag(values: Floats) -> bool:
    """Whether every value that is there is 0 or 1."""
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def parse_limit(text: object, columns: list[str]) -> Formula:
    """A formula of some of these columns."""
    if not isinstance(text, str):
        raise InputError(f'expected a condition such as "drift_max >= 0.02", not {text!r:.60}')
    formula = parse_formula(text, columns)
    if not formula.names:
        raise InputError(f"{text!r:.60} names no column")
    for name in formula.names:
        one_of("column", name, columns)
    return formula


@dataclasses.dataclass(frozen=True)
class DamageLimit:
    """A condition, with the columns that it reads."""

    formula: Formula
    values: Mapping[str, Floats]
    stepwise: tuple[str, ...]  # flags and counts, which have no values in between

    @classmethod
    def of(cls, text: object, table: pd.DataFrame, intensity: str) -> Self:
        """The condition that a user typed, on the rows of a table."""
        formula = parse_limit(text, [*map(str, table.columns)])
        values = {name: numbers_in(table, name) for name in formula.names}
        whole = (k for k, x in values.items() if table[k].dtype.kind in "iu" or is_flag(x))
        return cls(formula, values, tuple(name for name in whole if name != intensity))

    def truth(self) -> Floats:
        """For each row, 1 if the limit is reached, 0 if not, and NaN if a value is missing."""
        truth = np.asarray(self.formula(self.values), float)
        if not is_flag(truth):
            raise InputError(
                f"{self.formula.text!r:.60} is a number; write a condition that is true at the "
                f'limit, such as "drift_max >= 0.02"'
            )
        return truth

    def crossing(self, safe: Places, reached: Places) -> Floats:
        """The share of the way between pairs of rows at which the condition becomes true.

        Each column is taken as linear. The share is NaN where a column jumps, or is not finite.
        """
        ends = {name: (x[safe], x[reached]) for name, x in self.values.items()}
        is_smooth = np.isfinite([*ends.values()]).all(axis=(0, 1))
        for name in self.stepwise:
            is_smooth &= np.equal(*ends[name])
        before, after = np.zeros(len(safe)), np.ones(len(safe))
        for _ in range(_HALVINGS * bool(is_smooth.any())):
            share = (before + after) / 2
            with np.errstate(invalid="ignore"):
                between = {name: a + share * (b - a) for name, (a, b) in ends.items()}
            is_true = np.asarray(self.formula(between)) == 1
            before, after = np.where(is_true, before, share), np.where(is_true, share, after)
        return np.where(is_smooth, after, np.nan)


class Verdicts(NamedTuple):
    """What each row says of the limit. One that is neither safe nor reached has no result."""

    safe: Flags
    reached: Flags
    by_formula: Flags  # solved and standing, so that its values can be interpolated


class _Steps(NamedTuple):
    """The rows between which one record's capacity lies; −1 where there is none."""

    safe: int
    reached: int
    are_neighbours: bool
    unsolved: int  # rows without a result, below the first that reaches the limit
    recovers: bool

    @classmethod
    def of(cls, rows: Places, verdicts: Verdicts) -> Self:
        """``rows`` are in order of intensity. None counts as safe above one without a result."""
        safe, reached = verdicts.safe[rows], verdicts.reached[rows]
        first_unsafe, first_reached = (int(np.argmax([*x, True])) for x in (~safe, reached))
        return cls(
            safe=rows[first_unsafe - 1] if first_unsafe else -1,
            reached=rows[first_reached] if reached.any() else -1,
            are_neighbours=0 < first_unsafe == first_reached < len(rows),
            unsolved=int((~safe[:first_reached]).sum()),
            recovers=bool(safe[first_reached:].any()),
        )

    @property
    def note(self) -> str:
        notes = [f"no result at {counted(self.unsolved, 'level')}"] * bool(self.unsolved)
        return "; ".join(notes + ["safe again at a higher level"] * self.recovers)


def capacities(
    records: list[Places], levels: Floats, limit: DamageLimit, verdicts: Verdicts
) -> pd.DataFrame:
    """A row for each record, whose own rows are given in order of intensity."""
    steps = [_Steps.of(rows, verdicts) for rows in records]
    safe, reached, are_neighbours, unsolved, _ = map(np.array, zip(*steps, strict=True))
    low, high = np.where(safe < 0, 0, levels[safe]), np.where(reached < 0, np.inf, levels[reached])
    share = limit.crossing(safe, reached)
    is_found = are_neighbours & verdicts.by_formula[reached] & ~np.isnan(share)
    capacity = np.full(len(steps), np.nan)
    capacity[is_found] = low[is_found] + share[is_found] * (high - low)[is_found]
    outcomes = {
        "interpolated": is_found,
        "between": (low > 0) & (reached >= 0),
        "below": reached >= 0,
        "never": unsolved == 0,
        "stopped": low > 0,
    }
    return pd.DataFrame(
        {
            "capacity": capacity,
            "capacity_low": np.where(is_found, capacity, np.where(low > 0, low, np.nan)),
            "capacity_high": np.where(is_found, capacity, np.where(reached < 0, np.nan, high)),
            "outcome": np.select([*outcomes.values()], [*outcomes], "unknown"),
            "note": [each.note for each in steps],
            "highest": [levels[rows[-1]] for rows in records],
        }
    )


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
