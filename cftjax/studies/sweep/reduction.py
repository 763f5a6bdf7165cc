"""Keeping less than a sweep computes: some columns, some rows, or a summary by group.

A summary is gathered batch by batch. Each batch gives a *partial summary*, with a row for each
group. A single case is a group of one, so the same function summarises cases and merges partial
summaries.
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
from cftjax.io.cells import having, label_codes, to_floats
from cftjax.io.config.schema import ReductionConfig, SummaryConfig
from cftjax.io.formula_units import NameUnits, in_units
from cftjax.io.formulas import Formula, parse_formula
from cftjax.io.results.metadata import ColumnInfo, Grouping, Metadata
from cftjax.io.tables.labels import heading_named, refuse_first_row_labels
from cftjax.studies.statuses import Tally, with_all_labels
from cftjax.studies.sweep.plan import Plan
from cftjax.studies.values import Axis, parse_values

MOST_GROUPS = 1_000_000

_STATUSES = [status.name.lower() for status in Status]
_COUNTS = ["cases", *_STATUSES]
_EXTREMES = {"min": np.fmin, "max": np.fmax}
_STATISTICS = {"mean": "mean", "sd": "standard deviation", "min": "least", "max": "greatest"}
# Partial summaries are merged once there are more of them than this, or more rows in them.
_MOST_PARTIAL_SUMMARIES = 64
_MOST_PARTIAL_ROWS = 100_000


def labels_of(plan: Plan, name: str) -> Sequence[str]:
    """The words that a column may hold. There are none for numbers, or if they are not known."""
    if name == "status":
        return _STATUSES
    labels = {x.name: ("true", "false") if x.flag else x.labels for x in plan.outputs}
    return labels.get(name) or plan.analysis.choices.get(name, ())


def label_types(plan: Plan) -> dict[str, pd.CategoricalDtype]:
    """The categorical type of each column of labels.

    The status and the message are left out, because their labels are known only after the sweep.
    """
    kinds = plan.inputs(0, 1).dtypes.to_dict()
    kinds |= {x.name: pd.CategoricalDtype(list(x.labels)) for x in plan.outputs if x.labels}
    return {str(name): x for name, x in kinds.items() if isinstance(x, pd.CategoricalDtype)}


def _as_typed(values: Floats) -> Floats:
    """Round each number to 12 digits, if that changes only its last bits.

    A range gives 0.30000000000000004, which must compare as equal to the 0.3 that a user types.
    """
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(11 - np.floor(np.log10(np.abs(values))), 0, 22)
        rounded = np.round(values * scale) / scale
        return np.where(np.abs(rounded - values) <= 1e-14 * np.abs(values), rounded, values)


def numeric_column(plan: Plan, name: str) -> str:
    """Return ``name``, after checking that it is a column of numbers or flags."""
    one_of("column", name, plan.columns)
    is_flag = any(output.flag and output.name == name for output in plan.outputs)
    has_labels = (labels_of(plan, name) and not is_flag) or name == "message"
    rows = plan.own_rows
    if has_labels or (name in rows and np.isnan(to_floats(rows[name], flags=True)).all()):
        raise InputError(f"the column {name!r} holds words, and not numbers")
    return name


def _first_rows(group: Places, count: int, among: NDArray[np.bool_] | None = None) -> Places:
    """The first row of each of ``count`` groups, or −1 for a group with no row ``among`` those."""
    rows = np.arange(len(group)) if among is None else np.flatnonzero(among)
    first = np.full(count, len(group))
    np.minimum.at(first, group[rows], rows)
    return np.where(first < len(group), first, -1)


def _check_groups(count: int) -> None:
    if count > MOST_GROUPS:
        raise InputError(f"summary.by makes more than {MOST_GROUPS:,} groups; use fewer, or bins")


@dataclasses.dataclass(frozen=True)
class Summary:
    """A summary of a sweep by groups of its cases.

    Attributes:
        by: The columns whose values make the groups.
        bins: The edges of the bins, for those of ``by`` that are grouped in bins.
        of: The columns whose mean, standard deviation and extremes are found.
        at: The columns whose values are noted at each of those extremes.
        spellings: For a column of the user's labels, the one spelling that each label is given.
    """

    by: tuple[str, ...]
    bins: dict[str, Floats]
    of: tuple[str, ...]
    at: tuple[str, ...]
    spellings: dict[str, dict[str, str | None]] = dataclasses.field(default_factory=dict)

    @property
    def headings(self) -> dict[str, list[str]]:
        """The summary's headings for each column of ``by``. A bin has one for each of its edges."""
        return {x: [f"{x}_from", f"{x}_to"] if x in self.bins else [x] for x in self.by}

    @property
    def keys(self) -> list[str]:
        """The columns of the summary that name a group."""
        return [key for keys in self.headings.values() for key in keys]

    @property
    def columns(self) -> list[str]:
        """All the columns of the finished summary."""
        return [name for name, _ in self.described(Metadata())]

    @property
    def sources(self) -> dict[str, str]:
        """For each heading such as ``Mu_max_at_D``, the sweep's column that it is taken from."""
        sources: dict[str, str] = {}
        for name, extreme in itertools.product(self.of, _EXTREMES):
            sources |= self._noted_at(name, extreme)
        return sources

    def _noted_at(self, name: str, extreme: str) -> dict[str, str]:
        return {f"{name}_{extreme}_at_{column}": column for column in self.at}

    def described(self, whole: Metadata) -> Iterator[tuple[str, ColumnInfo]]:
        """Each column of the summary with its unit and meaning, given those of the whole sweep."""

        def in_unit_of(name: str, meaning: str) -> ColumnInfo:
            source = whole.column(name)
            info = ColumnInfo(unit=source.unit, meaning=meaning)
            return info.but(chosen=True) if source.chosen else info

        for name in self.by:
            if name in self.bins:
                yield f"{name}_from", in_unit_of(name, f"lower edge of the bin of {name}")
                yield f"{name}_to", in_unit_of(name, f"upper edge of the bin of {name}")
            else:
                yield name, whole.columns.get(name, in_unit_of(name, ""))
        yield "cases", in_unit_of("", "cases in the group")
        for status in _STATUSES:
            yield status, in_unit_of("", f"cases {status}")
        for name in self.of:
            yield f"{name}_count", in_unit_of("", f"cases that are ok and have {name}")
            for statistic, words in _STATISTICS.items():
                yield f"{name}_{statistic}", in_unit_of(name, f"{words} of {name}")
            for extreme in _EXTREMES:
                described = f"the {_STATISTICS[extreme]} {name}"
                yield f"{name}_{extreme}_case", in_unit_of("", f"first case with {described}")
                for column, source in self._noted_at(name, extreme).items():
                    yield column, in_unit_of(source, f"{source} at {described}")

    def of_cases(self, table: pd.DataFrame, numbers: NDArray[np.int64]) -> pd.DataFrame:
        """The partial summary of some cases, which have these numbers in the sweep."""
        # A column of mixed types becomes text, as it would if it were saved.
        labels = {
            name: table[name].astype("str") if table[name].dtype == object else table[name]
            for name in (*self.by, *self.at)
        }
        for name, spellings in self.spellings.items():
            labels[name] = table[name].astype("str").map(spellings).astype("str")
        columns: dict[str, Any] = {name: labels[name] for name in self.by if name not in self.bins}
        columns |= {name: labels[source] for name, source in self.sources.items()}
        for name, edges in self.bins.items():
            values = _as_typed(to_floats(table[name], flags=True))
            # A bin includes its lower edge. The last bin includes its upper edge too.
            place = np.searchsorted(edges, values, "right") - (values == edges[-1])
            open_edges = np.r_[-np.inf, edges, np.inf]
            columns[f"{name}_from"] = np.where(np.isnan(values), np.nan, open_edges[place])
            columns[f"{name}_to"] = np.where(np.isnan(values), np.nan, open_edges[place + 1])
        columns |= {name: (table["status"] == name).to_numpy() for name in _STATUSES}
        columns["cases"] = np.ones(len(table))
        for name in self.of:
            values = np.where(columns["ok"], to_floats(table[name], flags=True), np.nan)
            columns[f"{name}_count"] = ~np.isnan(values)
            columns[f"{name}_mean"] = values
            columns[f"{name}_sd"] = 0.0
            for extreme in _EXTREMES:
                columns[f"{name}_{extreme}"] = values
                columns[f"{name}_{extreme}_case"] = pd.Series(numbers, dtype="Int64")
        return self._merged(columns)

    def _merged(self, parts: Any) -> pd.DataFrame:
        """Merge the rows of a partial summary, so that each group has one row.

        Until the summary is finished, the column ``sd`` holds the sum of squared deviations S. Rows
        with the counts nᵢ, the means mᵢ and the sums Sᵢ are merged by

            m = Σ nᵢ mᵢ / Σ nᵢ,    S = Σ (Sᵢ + nᵢ (mᵢ − m)²).
        """
        group = np.zeros(len(parts["cases"]), np.intp)
        for name in self.keys:
            codes, distinct = pd.factorize(parts[name], use_na_sentinel=False)
            group = pd.factorize(group * len(distinct) + codes)[0]
        count = int(group.max(initial=-1)) + 1
        _check_groups(count)

        def total(terms: Any) -> Floats:
            return np.bincount(group, np.asarray(terms, float), count).astype(float)

        def at_rows(name: str, rows: Places) -> Any:
            return pd.Series(parts[name]).array.take(rows, allow_fill=True)

        first = _first_rows(group, count)
        merged = {name: at_rows(name, first) for name in self.keys}
        merged |= {name: total(parts[name]).astype(np.int64) for name in _COUNTS}
        for name in self.of:
            counts = np.asarray(parts[f"{name}_count"], float)
            means = np.asarray(parts[f"{name}_mean"], float)
            with np.errstate(all="ignore"):
                mean = total(np.where(counts > 0, counts * means, 0)) / total(counts)
                between_rows = np.where(counts > 0, counts * (means - mean[group]) ** 2, 0)
            merged[f"{name}_count"] = total(counts).astype(np.int64)
            merged[f"{name}_mean"] = mean
            merged[f"{name}_sd"] = total(parts[f"{name}_sd"] + between_rows)
            for extreme, function in _EXTREMES.items():
                values = np.asarray(parts[f"{name}_{extreme}"], float)
                of_group = np.full(count, np.nan)
                function.at(of_group, group, values)
                merged[f"{name}_{extreme}"] = of_group
                rows = _first_rows(group, count, values == of_group[group])
                for column in (f"{name}_{extreme}_case", *self._noted_at(name, extreme)):
                    merged[column] = at_rows(column, rows)
        return pd.DataFrame(merged)

    def fewer(self, partial: list[pd.DataFrame]) -> list[pd.DataFrame]:
        """Merge partial summaries into one if they are many or large. Otherwise leave them."""
        later_rows = sum(map(len, partial[1:]))
        if len(partial) > _MOST_PARTIAL_SUMMARIES or later_rows > _MOST_PARTIAL_ROWS:
            return [self._merged(pd.concat(partial, ignore_index=True))]
        return partial

    def finished(self, partial: Iterable[pd.DataFrame]) -> pd.DataFrame:
        """The summary, from all the partial summaries in the order of their cases."""
        waiting: list[pd.DataFrame] = []
        for piece in partial:
            waiting = self.fewer([*waiting, piece])
        table = self._merged(pd.concat(waiting, ignore_index=True))
        for name in self.of:
            count = table[f"{name}_count"]
            table[f"{name}_sd"] = np.sqrt(table[f"{name}_sd"] / (count - 1).where(count > 1))
        return table[self.columns]


def _edges(plan: Plan, name: str, given: Any) -> Floats:
    """The edges of a column's bins, from the list or range that the user gave."""
    unit = plan.metadata.column(name).unit
    axis = parse_values(given, Input("edges", unit))
    if not isinstance(axis, Axis) or not 2 <= axis.count <= MOST_GROUPS:
        raise InputError(f"expected from 2 to {MOST_GROUPS:,} edges, as a list or a range")
    edges = _as_typed(axis.values())
    if not (np.diff(edges) > 0).all():
        raise InputError("the edges must rise")
    return edges


def _spellings(labels: pd.Series) -> dict[str, str | None]:
    """For each spelling of a label, its first one without stray spaces. A blank has none."""
    texts = labels.astype("str").dropna().drop_duplicates()
    codes = label_codes(texts)
    first = texts.str.strip().groupby(codes).transform("first")
    return {x: y if code >= 0 else None for x, y, code in zip(texts, first, codes, strict=True)}


def plan_summary(plan: Plan, config: SummaryConfig) -> Summary:
    """Check a ``[summary]`` against the columns that the sweep will have."""
    cases = plan.cases
    with naming("summary.by"):
        headings = [name for name in plan.columns if isinstance(name, str)]
        by = tuple(heading_named(name, headings) for name in config.by)
        spellings = {}
        for name in by:
            if name in plan.own_rows and name not in (*cases.inputs, *config.bins):
                labels = plan.own_rows[name]
                refuse_first_row_labels(labels.astype("str"))
                if labels.dtype.kind == "O":
                    first = _spellings(labels)
                    if any(text != label for text, label in first.items()):
                        spellings[name] = first
    bins = {}
    for name, given in config.bins.items():
        with naming(f"summary.bins.{name}"):
            bins[numeric_column(plan, name)] = _edges(plan, name, given)
    by = tuple(dict.fromkeys([*by, *bins]))
    for name in by:
        is_computed = plan.result_columns.get(name) and not labels_of(plan, name)
        if (name in cases.random or is_computed) and name not in bins:
            raise InputError(
                f"summary.by: {name} differs in every case; give the edges of its bins, "
                f"as bins.{name} = {{ start = ..., stop = ..., num = 11 }}"
            )
    _check_groups(math.prod(x.count for k, x in cases.grid.items() if k in by and k not in bins))
    with naming("summary.of"):
        of = tuple(numeric_column(plan, x) for x in some_of("column", config.of, plan.columns))
    # By default, the inputs that vary within a group are noted at its extremes.
    constant = {name for name, axis in cases.grid.items() if axis.count == 1}
    constant |= {name for name in by if name not in bins}
    varying = [name for name in cases.inputs if name not in constant]
    with naming("summary.at"):
        at = some_of("column", varying if config.at is None else config.at, plan.columns)
    summary = Summary(by=by, bins=bins, of=of, at=at, spellings=spellings)
    names = pd.Index(summary.columns)
    if names.has_duplicates:
        raise InputError(f"summary: two columns would be named {names[names.duplicated()][0]!r}")
    return summary


_Condition = Formula | Mapping[str, Any]
"""A formula, or the values that some columns must have."""


def _meeting(table: pd.DataFrame, condition: _Condition) -> NDArray[np.bool_]:
    """Whether each row meets a condition. A row for which a formula is NaN does not."""
    if not isinstance(condition, Formula):
        return np.logical_and.reduce([having(table[k], x) for k, x in condition.items()])
    truth = condition({x: _as_typed(to_floats(table[x], flags=True)) for x in condition.names})
    return np.broadcast_to(np.nan_to_num(np.asarray(truth, float)) != 0, len(table))


@dataclasses.dataclass(frozen=True)
class Reduction:
    """What is kept of each batch of a sweep, and how the batches are joined at the end.

    Attributes:
        keep: The columns to keep, or ``None`` for all of them.
        where: The conditions that a row must meet, all of them.
        summary: The summary that replaces the rows, if any.
        number: The name of an index that holds each row's number in the sweep, if one is needed.
    """

    keep: tuple[str, ...] | None = None
    where: tuple[_Condition, ...] = ()
    summary: Summary | None = None
    number: str | None = None

    @property
    def keeps_every_row(self) -> bool:
        """Whether the result has a row for each case."""
        return not (self.where or self.summary)

    def of_batch(self, table: pd.DataFrame, start: int) -> pd.DataFrame:
        """What is kept of a batch, whose first case has the number ``start``."""
        numbers = pd.Index(range(start, start + len(table)), name=self.number)
        if self.where:
            met = np.logical_and.reduce([_meeting(table, condition) for condition in self.where])
            table = table[met]
            numbers = numbers[met]
        if self.summary:
            return self.summary.of_cases(table, numbers.to_numpy())
        if self.keep is not None:
            table = table[list(self.keep)].copy()  # A view would keep the other columns in memory.
        return table.set_axis(numbers) if self.number else table

    def joined(self, pieces: Iterable[pd.DataFrame], tally: Tally) -> pd.DataFrame:
        """The result, from what was kept of every batch."""
        pieces = (with_all_labels(piece, tally) for piece in pieces)
        if not self.summary:
            return pd.concat(pieces)
        table = self.summary.finished(pieces)
        keys = self.summary.keys
        return table.sort_values(keys, ignore_index=True) if keys else table

    def described(self, whole: Metadata) -> Metadata:
        """The metadata of the reduced result, given the metadata of the whole result."""
        where = [x.text if isinstance(x, Formula) else x for x in self.where]
        kept = whole.but(where=where) if where else whole
        if self.summary is None:
            return kept
        return kept.but(
            summary=Grouping(by=self.summary.headings, of=list(self.summary.of)),
            columns=whole.columns | dict(self.summary.described(whole)),
        )


def _checked_values(plan: Plan, name: str, given: Any) -> list[Any]:
    """The values that a column must have, as a list of plain Python values."""
    labels = labels_of(plan, one_of("column", name, plan.columns))
    holds_numbers = name in plan.cases.inputs or plan.result_columns.get(name)
    values = [
        x.item() if isinstance(x, np.generic) else x for x in np.ravel(np.array(given, object))
    ]
    with naming(name):
        for value in values:
            if not isinstance(value, str | int | float):
                raise InputError(f"expected a number, text, true or false, not {value!r}")
            if labels:
                one_of("value", str(value).lower() if isinstance(value, bool) else value, labels)
            elif holds_numbers and isinstance(value, str):
                raise InputError(f"expected a plain number, not {value!r}")
    if "true" in labels:
        return [str(value).lower() == "true" for value in values]
    return values


def _checked_condition(plan: Plan, condition: Any) -> _Condition:
    """Check one condition of ``where`` against the columns that the sweep will have."""
    if isinstance(condition, str):
        if {'"', "'"} & set(condition.split("`")[0]):  # A name in backticks may hold a quote.
            raise InputError('a formula holds no words; choose those as by { status = "ok" }')
        formula = parse_formula(condition, plan.columns)
        for name in formula.names:
            numeric_column(plan, name)
        return in_units(formula, NameUnits.of_columns(plan.metadata.columns))
    if not isinstance(condition, Mapping) or not condition:
        raise InputError(
            f'expected a formula such as "n > 0.5", values such as {{ status = "ok" }}, '
            f"or a list of those, not {repr(condition)[:80]}"
        )
    return {name: _checked_values(plan, name, given) for name, given in condition.items()}


def plan_reduction(plan: Plan, settings: ReductionConfig) -> Reduction:
    """Check ``keep``, ``where`` and ``summary`` against the columns that the sweep will have."""
    given = settings.where if isinstance(settings.where, list | tuple) else [settings.where]
    with naming("where"):
        where = tuple(_checked_condition(plan, x) for x in given if x is not None)
    if settings.summary:
        if settings.keep is not None:
            raise InputError("keep is for rows, and a summary has none; choose by summary.of")
        return Reduction(keep=None, where=where, summary=plan_summary(plan, settings.summary))
    keep = None
    if settings.keep is not None:
        with naming("keep"):
            keep = some_of("column", [*settings.keep, "status", "message"], plan.columns)

    # Rows that are filtered are indexed by their numbers in the sweep, unless they keep the index
    # of the user's own table.
    rows = plan.cases.own_rows
    is_numbered = len(rows) < plan.cases.count or rows.index.identical(pd.RangeIndex(len(rows)))
    number = "case"
    while number in plan.columns:
        number += "_"
    return Reduction(keep, where, number=number if where and is_numbered else None)
