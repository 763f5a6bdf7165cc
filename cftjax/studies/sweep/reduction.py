"""Keeping less than a sweep computes: some columns, some rows, or a summary by group.

A summary is gathered batch by batch, and a partial one has a row for each group. A case is a group
of one, so one function both summarises cases and merges summaries.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places
from cftjax._status import Status
from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, naming, one_of, some_of
from cftjax.io.cells import having, to_floats
from cftjax.io.config.schema import ReductionConfig, SummaryConfig
from cftjax.io.results.metadata import ColumnInfo, Grouping, Metadata
from cftjax.studies.statuses import Tally, with_all_labels
from cftjax.studies.sweep.plan import Plan
from cftjax.studies.values import Axis, parse_values


def labels_of(plan: Plan, name: str) -> Sequence[str]:
    """The words that a column may hold, if they are known."""
    if name == "status":
        return [status.name.lower() for status in Status]
    labels = {x.name: ("true", "false") if x.flag else x.labels for x in plan.outputs}
    return labels.get(name) or plan.analysis.choices.get(name, ())


def label_types(plan: Plan) -> dict[str, pd.CategoricalDtype]:
    """Of each column of labels, but for status and message, whose labels are those that occur."""
    kinds = plan.inputs(0, 1).dtypes.to_dict()
    kinds |= {x.name: pd.CategoricalDtype(list(x.labels)) for x in plan.outputs if x.labels}
    return {str(name): x for name, x in kinds.items() if isinstance(x, pd.CategoricalDtype)}


def compared(values: Floats) -> Floats:
    """Numbers to compare with typed ones: the 0.30000000000000004 of a range is 0.3."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.round(values * scale) / scale
        return np.where(np.abs(short - values) <= 1e-14 * np.abs(values), short, values)


def numeric_column(plan: Plan, name: str) -> str:
    """``name``, if there is such a column and it holds numbers or flags."""
    one_of("column", name, plan.columns)
    own = plan.own_rows
    flag = any(output.flag and output.name == name for output in plan.outputs)
    words = (labels_of(plan, name) and not flag) or name == "message"
    if words or (name in own and np.isnan(to_floats(own[name], flags=True)).all()):
        raise InputError(f"the column {name!r} holds words, and not numbers")
    return name


MOST_GROUPS = 1_000_000
_STATUSES = [status.name.lower() for status in Status]
_COUNTS = ["cases", *_STATUSES]
_ENDS = {"min": np.fmin, "max": np.fmax}


def _first(group: Places, count: int, among: NDArray[np.bool_] | None = None) -> Places:
    """The first row of each group, or -1 if it has none among these."""
    rows = np.arange(len(group)) if among is None else np.flatnonzero(among)
    first = np.full(count, len(group))
    np.minimum.at(first, group[rows], rows)
    return np.where(first < len(group), first, -1)


def _check_groups(count: int) -> None:
    if count > MOST_GROUPS:
        raise InputError(f"summary.by makes more than {MOST_GROUPS:,} groups; use fewer, or bins")


@dataclasses.dataclass(frozen=True)
class Summary:
    """What to group by, which columns to summarise, and which to note at their extremes."""

    by: tuple[str, ...]
    bins: dict[str, Floats]
    of: tuple[str, ...]
    at: tuple[str, ...]

    @property
    def headings(self) -> dict[str, list[str]]:
        """For each column that it groups by, the one or two that the summary has."""
        return {x: [f"{x}_from", f"{x}_to"] if x in self.bins else [x] for x in self.by}

    @property
    def keys(self) -> list[str]:
        """The columns that name a group."""
        return [key for keys in self.headings.values() for key in keys]

    @property
    def columns(self) -> list[str]:
        """Those of the finished summary."""
        return [name for name, _ in self.described(Metadata())]

    @property
    def sources(self) -> dict[str, str]:
        """For each column that is noted at an extreme, the one that it is taken from."""
        return {
            k: x for name in self.of for end in _ENDS for k, x in self._places(name, end).items()
        }

    def _places(self, name: str, end: str) -> dict[str, str]:
        return {f"{name}_{end}_at_{column}": column for column in self.at}

    def described(self, whole: Metadata) -> Iterator[tuple[str, ColumnInfo]]:
        """Each column of the summary, with its unit and meaning, from those of the whole result."""

        def like(name: str, meaning: str) -> ColumnInfo:
            source = whole.column(name)
            info = ColumnInfo(unit=source.unit, meaning=meaning)
            return info.but(chosen=True) if source.chosen else info

        for name in self.by:
            if name in self.bins:
                yield f"{name}_from", like(name, f"lower edge of the bin of {name}")
                yield f"{name}_to", like(name, f"upper edge of the bin of {name}")
            else:
                yield name, whole.columns.get(name, like(name, ""))
        for name in _COUNTS:
            yield name, like("", "cases in the group" if name == "cases" else f"cases {name}")
        words = {"mean": "mean", "sd": "standard deviation", "min": "least", "max": "greatest"}
        for name in self.of:
            yield f"{name}_count", like("", f"cases that are ok and have {name}")
            yield from ((f"{name}_{k}", like(name, f"{x} of {name}")) for k, x in words.items())
            for end in _ENDS:
                yield f"{name}_{end}_case", like("", f"first case with the {words[end]} {name}")
                for column, source in self._places(name, end).items():
                    yield column, like(source, f"{source} at the {words[end]} {name}")

    def of_cases(self, table: pd.DataFrame, numbers: NDArray[np.int64]) -> pd.DataFrame:
        """The partial summary of some cases, which have these numbers in the sweep."""
        # A mixed column is text, as it would be once saved.
        shown = {
            x: table[x].astype("str") if table[x].dtype == object else table[x]
            for x in (*self.by, *self.at)
        }
        columns: dict[str, Any] = {name: shown[name] for name in self.by if name not in self.bins}
        columns |= {name: shown[source] for name, source in self.sources.items()}
        for name, edges in self.bins.items():
            values = compared(to_floats(table[name], flags=True))
            place = np.searchsorted(edges, values, "right") - (values == edges[-1])
            sides = np.r_[-np.inf, edges, np.inf]
            for key, side in ((f"{name}_from", sides[place]), (f"{name}_to", sides[place + 1])):
                columns[key] = np.where(np.isnan(values), np.nan, side)
        columns |= {name: (table["status"] == name).to_numpy() for name in _STATUSES}
        columns["cases"] = np.ones(len(table))
        for name in self.of:
            values = np.where(columns["ok"], to_floats(table[name], flags=True), np.nan)
            columns |= {f"{name}_{x}": values for x in ("mean", *_ENDS)}
            columns |= {f"{name}_count": ~np.isnan(values), f"{name}_sd": 0.0}
            for end in _ENDS:
                columns[f"{name}_{end}_case"] = pd.Series(numbers, dtype="Int64")
        return self._merged(columns)

    def _merged(self, parts: Any) -> pd.DataFrame:
        """One row for each group. Until the end, ``sd`` holds the sum of squared deviations."""
        group = np.zeros(len(parts["cases"]), np.intp)
        for name in self.keys:
            codes, kinds = pd.factorize(parts[name], use_na_sentinel=False)
            group = pd.factorize(group * len(kinds) + codes)[0]
        count = int(group.max(initial=-1)) + 1
        _check_groups(count)

        def total(terms: Any) -> Floats:
            return np.bincount(group, np.asarray(terms, float), count).astype(float)

        def taken(name: str, rows: Places) -> Any:
            return pd.Series(parts[name]).array.take(rows, allow_fill=True)

        first = _first(group, count)
        merged = {name: taken(name, first) for name in self.keys}
        merged |= {name: total(parts[name]).astype(np.int64) for name in _COUNTS}
        for name in self.of:
            weight, means = (np.asarray(parts[f"{name}_{x}"], float) for x in ("count", "mean"))
            with np.errstate(all="ignore"):
                mean = total(np.where(weight > 0, weight * means, 0)) / total(weight)
                apart = np.where(weight > 0, weight * (means - mean[group]) ** 2, 0)
            merged[f"{name}_count"] = total(weight).astype(np.int64)
            merged |= {f"{name}_mean": mean, f"{name}_sd": total(parts[f"{name}_sd"] + apart)}
            for end, extreme in _ENDS.items():
                values, best = np.asarray(parts[f"{name}_{end}"], float), np.full(count, np.nan)
                extreme.at(best, group, values)
                rows = _first(group, count, values == best[group])
                merged[f"{name}_{end}"] = best
                merged |= {
                    x: taken(x, rows) for x in (f"{name}_{end}_case", *self._places(name, end))
                }
        return pd.DataFrame(merged)

    def fewer(self, partial: list[pd.DataFrame]) -> list[pd.DataFrame]:
        """Partial summaries as one, once they are many or large."""
        if len(partial) > 64 or sum(map(len, partial[1:])) > 100_000:
            return [self._merged(pd.concat(partial, ignore_index=True))]
        return partial

    def finished(self, partial: Iterable[pd.DataFrame]) -> pd.DataFrame:
        """The summary, from the partial ones in their order."""
        waiting: list[pd.DataFrame] = []
        for piece in partial:
            waiting = self.fewer([*waiting, piece])
        table = self._merged(pd.concat(waiting, ignore_index=True))
        for name in self.of:
            count = table[f"{name}_count"]
            table[f"{name}_sd"] = np.sqrt(table[f"{name}_sd"] / (count - 1).where(count > 1))
        return table[self.columns]


def _edges(plan: Plan, name: str, given: Any) -> Floats:
    unit = plan.metadata.column(name).unit
    axis = parse_values(given, Input("edges", unit))
    if not isinstance(axis, Axis) or not 2 <= axis.count <= MOST_GROUPS:
        raise InputError(f"expected from 2 to {MOST_GROUPS:,} edges, as a list or a range")
    if not (np.diff(edges := compared(axis.values())) > 0).all():
        raise InputError("the edges must rise")
    return edges


def plan_summary(plan: Plan, config: SummaryConfig) -> Summary:
    """Check a ``[summary]`` against the columns that the sweep will have."""
    cases, bins = plan.cases, {}
    with naming("summary.by"):
        by = some_of("column", config.by, plan.columns)
    for name, given in config.bins.items():
        with naming(f"summary.bins.{name}"):
            bins[numeric_column(plan, name)] = _edges(plan, name, given)
    by = tuple(dict.fromkeys([*by, *bins]))
    for name in by:
        smooth = name in cases.random or (
            plan.result_columns.get(name) and not labels_of(plan, name)
        )
        if smooth and name not in bins:
            raise InputError(
                f"summary.by: {name} differs in every case; give the edges of its bins, "
                f"as bins.{name} = {{ start = ..., stop = ..., num = 11 }}"
            )
    _check_groups(math.prod(x.count for k, x in cases.grid.items() if k in by and k not in bins))
    with naming("summary.of"):
        of = tuple(numeric_column(plan, x) for x in some_of("column", config.of, plan.columns))
    fixed = {name for name, axis in cases.grid.items() if axis.count == 1} | {*by} - {*bins}
    varying = [name for name in cases.inputs if name not in fixed]
    with naming("summary.at"):
        at = some_of("column", varying if config.at is None else config.at, plan.columns)
    summary = Summary(by=by, bins=bins, of=of, at=at)
    names = pd.Index(summary.columns)
    if names.has_duplicates:
        raise InputError(f"summary: two columns would be named {names[names.duplicated()][0]!r}")
    return summary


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
