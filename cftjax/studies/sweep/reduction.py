"""Keeping less than a sweep computes: some columns, some rows, or a summary."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, naming, one_of, some_of
from cftjax.io.cells import having, to_floats
from cftjax.io.config.schema import ReductionConfig
from cftjax.io.results.metadata import Grouping, Metadata
from cftjax.studies.statuses import Tally, with_all_labels
from cftjax.studies.sweep.columns import compared, labels_of, numeric_column
from cftjax.studies.sweep.planning import Plan
from cftjax.studies.sweep.summaries import Summary, plan_summary

_Condition = str | Mapping[str, Any]


def _meeting(table: pd.DataFrame, condition: _Condition) -> NDArray[np.bool_]:
    if not isinstance(condition, str):
        return np.logical_and.reduce([having(table[k], x) for k, x in condition.items()])
    from cftjax.io.formulas import parse_formula  # which imports JAX

    formula = parse_formula(condition)
    truth = formula({name: compared(to_floats(table[name], flags=True)) for name in formula.names})
    return np.broadcast_to(np.nan_to_num(np.asarray(truth, float)) != 0, len(table))


@dataclasses.dataclass(frozen=True)
class Reduction:
    """What is done to each batch, and to all of them at the end."""

    keep: tuple[str, ...] | None = None
    where: tuple[_Condition, ...] = ()
    summary: Summary | None = None
    number: str | None = None  # the name for each row's number in the sweep, if it needs one

    @property
    def keeps_every_row(self) -> bool:
        """Whether the result has a row for each case."""
        return not (self.where or self.summary)

    def of_batch(self, table: pd.DataFrame, start: int) -> pd.DataFrame:
        """What is kept of the cases from ``start`` on."""
        numbers = pd.Index(range(start, start + len(table)), name=self.number)
        if self.where:
            met = np.logical_and.reduce([_meeting(table, condition) for condition in self.where])
            table, numbers = table[met], numbers[met]
        if self.summary:
            return self.summary.of_cases(table, numbers.to_numpy())
        if self.keep is not None:
            table = table[list(self.keep)].copy()  # a view would hold on to the other columns
        return table.set_axis(numbers) if self.number else table

    def joined(self, pieces: Iterable[pd.DataFrame], tally: Tally) -> pd.DataFrame:
        """The result, from what was kept of every batch."""
        pieces = (with_all_labels(piece, tally) for piece in pieces)
        if not self.summary:
            return pd.concat(pieces)
        table, keys = self.summary.finished(pieces), self.summary.keys
        return table.sort_values(keys, ignore_index=True) if keys else table

    def described(self, whole: Metadata) -> Metadata:
        """The metadata of what is kept, from that of the whole result."""
        kept = whole.but(where=list(self.where)) if self.where else whole
        if self.summary is None:
            return kept
        return kept.but(
            summary=Grouping(by=self.summary.headings, of=list(self.summary.of)),
            columns=whole.columns | dict(self.summary.described(whole)),
        )


def _checked(plan: Plan, condition: Any) -> _Condition:
    if isinstance(condition, str):
        if {'"', "'"} & set(condition.split("`")[0]):
            raise InputError('a formula holds no words; choose those as by { status = "ok" }')
        from cftjax.io.formulas import parse_formula

        for name in parse_formula(condition, plan.columns).names:
            numeric_column(plan, name)
        return condition
    if not isinstance(condition, Mapping) or not condition:
        raise InputError(
            f'expected a formula such as "n > 0.5", values such as {{ status = "ok" }}, '
            f"or a list of those, not {repr(condition)[:80]}"
        )
    values = {}
    for name, given in condition.items():
        labels = labels_of(plan, one_of("column", name, plan.columns))
        values[name] = [
            x.item() if isinstance(x, np.generic) else x for x in np.ravel(np.array(given, object))
        ]
        with naming(name):
            for value in values[name]:
                if not isinstance(value, str | int | float):
                    raise InputError(f"expected a number, text, true or false, not {value!r}")
                if labels:
                    one_of(
                        "value", str(value).lower() if isinstance(value, bool) else value, labels
                    )
                elif not isinstance(value, int | float) and (
                    name in plan.cases.inputs or plan.result_columns.get(name)
                ):
                    raise InputError(f"expected a plain number, not {value!r}")
        if "true" in labels:
            values[name] = [str(value).lower() == "true" for value in values[name]]
    return values


def plan_reduction(plan: Plan, settings: ReductionConfig) -> Reduction:
    """Check ``keep``, ``where`` and ``summary`` against the columns that the sweep will have."""
    given = settings.where if isinstance(settings.where, list | tuple) else [settings.where]
    with naming("where"):
        where = tuple(_checked(plan, condition) for condition in given if condition is not None)
    if settings.summary:
        if settings.keep is not None:
            raise InputError("keep is for rows, and a summary has none; choose by summary.of")
        return Reduction(keep=None, where=where, summary=plan_summary(plan, settings.summary))
    with naming("keep"):
        chosen = None if settings.keep is None else [*settings.keep, "status", "message"]
        keep = None if chosen is None else some_of("column", chosen, plan.columns)
    number = next(name for n in itertools.count() if (name := "case" + "_" * n) not in plan.columns)
    rows = plan.cases.own_rows
    plain = len(rows) < plan.cases.count or rows.index.identical(pd.RangeIndex(len(rows)))
    return Reduction(keep, where, number=number if where and plain else None)
