"""Crossing rows of cases, samples and a grid into one table of inputs."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.errors import InputError, naming, warn
from cftjax.io.cells import as_numbers, categories, spare_name
from cftjax.io.tables.conversion import EMPTY
from cftjax.io.tables.quantities import Quantities, first_of
from cftjax.io.tables.reader import Reader
from cftjax.io.tables.sheet import TableSource
from cftjax.studies.distributions import Distribution, correlations_of
from cftjax.studies.draws import Draws
from cftjax.studies.table_inputs import (
    DEFAULT_ADVICE,
    complete_inputs,
    declared_names,
    header_names,
    inputs_in,
    refuse_reading,
    unread,
)
from cftjax.studies.values import Axis, parse_values, whole_number

_NAN = re.compile(": is (empty|not finite)$")
_ENDS = ("start", "stop")
_Stretch: TypeAlias = Callable[[int, int], Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class Cases:
    """The cases of a sweep, checked and counted but not yet laid out.

    They run through the rows of the table (slowest), then the samples, then each grid axis.
    """

    rows: Quantities | None
    random: dict[str, Distribution]
    grid: dict[str, Axis]
    inputs: tuple[str, ...]  # in declared order, wherever each comes from
    samples: int
    method: str
    seed: int
    draws: Draws | None
    with_default: frozenset[str]  # the inputs that need not be given
    left_blank: tuple[str, ...]  # inputs in the rows, which are not given where they are NaN
    by_alias: frozenset[str]  # the headings that give inputs which would else keep their defaults
    unread: dict[str, Any]  # what a provenance says that the table did not supply, or held in vain

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of every axis, slowest first."""
        rows = 1 if self.rows is None else len(self.rows.table)
        return rows, self.samples, *(axis.count for axis in self.grid.values())

    @property
    def count(self) -> int:
        """How many there are."""
        return math.prod(self.shape)

    @functools.cached_property
    def own_rows(self) -> pd.DataFrame:
        """The user's table, whose index is a column if it holds labels and its rows repeat."""
        rows = pd.DataFrame(index=range(1)) if self.rows is None else self.rows.table
        if self.rows and self.rows.about:
            return rows.reset_index(drop=True)
        labelled = any(rows.index.names) or rows.index.dtype.kind not in "iu"
        if len(rows) != self.count and labelled and not any(x in rows for x in rows.index.names):
            return rows.reset_index()
        return rows

    def table(self, start: int, stop: int) -> pd.DataFrame:
        """The cases from ``start`` up to ``stop``: the user's columns, and the other inputs."""

        def along(axis: int, between: _Stretch) -> dict[str, Any]:
            return _spread(
                between, self.shape[axis], math.prod(self.shape[axis + 1 :]), start, stop
            )

        rows = self.own_rows
        if len(rows) == self.count:
            rows = rows.iloc[start:stop]
        elif self.rows is None:
            rows = pd.DataFrame(index=range(start, stop))
        else:
            each = along(0, lambda i, j: {"row": np.arange(i, j)})["row"]
            rows = rows.take(each).set_axis(pd.RangeIndex(start, stop))
        columns = along(1, self.draws.between) if self.draws else {}
        for place, (name, axis) in enumerate(self.grid.items(), start=2):
            columns |= along(place, functools.partial(_named, name, axis))
            if axis.choices:
                columns[name] = categories(columns[name].astype(np.int16), axis.choices)
        return pd.concat([rows, pd.DataFrame(columns, index=rows.index, copy=False)], axis=1)

    def typical_values(self) -> dict[str, Floats | float]:
        """The values of each input; or the mean of one that is random, or a long range's ends."""
        values: dict[str, Floats | float] = {}
        if self.rows:
            values |= {name: as_numbers(self.rows.table[name], float) for name in self.in_rows}
        values |= {name: distribution.expectation for name, distribution in self.random.items()}
        for name, axis in self.grid.items():
            long = axis.count > 1_000_000 and "num" in axis.given
            values[name] = np.array([axis.given[x] for x in _ENDS]) if long else axis.values()
        return values

    @property
    def in_rows(self) -> list[str]:
        """The inputs that come from the table."""
        return [name for name in self.inputs if name not in self.grid and name not in self.random]

    @functools.cached_property
    def fixed_choices(self) -> dict[str, str]:
        """The inputs that are one and the same word in every case."""
        words = {name: axis.given for name, axis in self.grid.items() if axis.choices}
        for name in self.in_rows:
            if isinstance((column := self.own_rows[name]).dtype, pd.CategoricalDtype):
                words[name] = [None] if column.hasnans else column.unique().tolist()
        return {name: each[0] for name, each in words.items() if len(set(each)) == 1 and each[0]}

    def faults(self) -> pd.Series:
        """By the position of a row of the table, the first of its cells that could not be read."""
        if self.rows is None:
            return pd.Series([], dtype=object)
        faults = {name: self.rows.faults[name] for name in self.in_rows}
        advice = {
            name: np.where(each.str.endswith(EMPTY), f"; {DEFAULT_ADVICE}", "")
            for name, each in faults.items()
            if len(each) and name in self.with_default
        }
        if not self.rows.about:  # a DataFrame has no empty cells, but NaN
            for name, each in [item for item in faults.items() if len(item[1])]:
                numeric = self.rows.table[name].dtype == float
                missing = f": {name} is missing" + " or not a finite number" * numeric
                faults[name] = each.str.replace(_NAN, missing, regex=True)
        faults |= {name: faults[name] + words for name, words in advice.items()}
        return self.rows.placed(first_of(faults.values()))


def _named(name: str, axis: Axis, start: int, stop: int) -> dict[str, Floats]:
    return {name: axis.between(start, stop)}


def _spread(between: _Stretch, count: int, each: int, start: int, stop: int) -> dict[str, Any]:
    """The columns of an axis whose ``count`` values come in a cycle, for ``each`` rows in turn."""
    if count == 1:
        return {name: np.full(stop - start, x[0]) for name, x in between(0, 1).items()}
    first = start // each
    place, wanted = first % count, (stop - 1) // each - first + 1
    stretches = [between(place, min(place + wanted, count))]
    if place + wanted > count and place:
        stretches.append(between(0, min(place + wanted - count, place)))
    edges = np.clip(np.arange(first, first + wanted + 1) * each, start, stop) if each > 1 else None
    columns = {}
    for name in stretches[0]:
        values = np.concatenate([stretch[name] for stretch in stretches])
        values = np.tile(values, -(-wanted // count))[:wanted] if wanted > count else values
        columns[name] = values if edges is None else np.repeat(values, np.diff(edges))
    return columns


def rows_for(
    analysis: Analysis, given: Collection[str], reader: Reader
) -> tuple[Quantities, list[str]]:
    """The table, and the inputs that it supplies."""
    known = declared_names(analysis)
    for name in given:
        if name in reader.entries or name in reader.sheet.headings:
            raise InputError(f"{name} is given both as an input and as a column of cases")
        item, free = analysis.input(name), reader.free_headings(name, known)
        with contextlib.suppress(InputError):  # several could be meant, and none is needed
            heading = reader.find_plainly(name, item.unit, known)
            plain = [heading] if heading and (len(name) > 1 or heading.startswith(name)) else []
            for heading in plain or reader.headings_like([name, *item.aliases], item.unit, free):
                warn(f"{name} is given as an input, so the column {heading!r} is not used")
    wanted = inputs_in(reader, analysis, given)
    found = reader.convert(wanted, known, analysis.choices)
    found.warn_of_faults([name for name in found.faults if name not in wanted])
    return found, list(wanted)


def _clear_of(rows: Quantities, inputs: Collection[str]) -> Quantities:
    """Rename any column that is named like one of these inputs, but was not read as it."""
    spare = {name: spare_name(name, rows.table.columns) for name in inputs if name in rows.table}
    return dataclasses.replace(rows, table=rows.table.rename(columns=spare)) if spare else rows


def gather_cases(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    table: TableSource | None,
    samples: int | None,
    method: str,
    seed: int,
    columns: Any = None,
    options: Any = None,
    correlation: Any = None,
) -> Cases:
    """Check every source of inputs against the declaration, and against each other."""
    with naming("inputs"):
        for name in inputs:
            analysis.input(name)
    if table is None:
        refuse_reading(columns, options)
        complete, rows, in_rows = analysis.with_defaults(inputs), None, list[str]()
        left_blank, by_alias, not_read = set[str](), set[str](), {}
    else:
        with naming("cases"):
            reader = Reader.open(table, header_names(analysis), columns, options)
            rows, in_rows = rows_for(analysis, inputs, reader)
        given, used = {**inputs, **dict.fromkeys(in_rows)}, rows.headings_of(in_rows)
        complete = complete_inputs(analysis, given, reader, used)
        left_blank, by_alias = reader.left_blank, reader.kept
        not_read = unread(analysis, given, reader, rows, used)
        rows = _clear_of(rows, [name for name in complete if name not in in_rows])
    parsed = {}
    for name, value in {**inputs, **complete}.items():
        if name not in in_rows:
            with naming(f"inputs.{name}"):
                parsed[name] = parse_values(value, analysis.input(name))
    # Declared order, so that the samples do not depend on the order of the arguments.
    random = {k: x for k in complete if isinstance(x := parsed.get(k), Distribution)}
    grid = {k: x for k, x in parsed.items() if not isinstance(x, Distribution)}
    if random and samples is None:
        raise InputError(f"{next(iter(random))} is a distribution, so give the number of samples")
    if samples is not None and not random:
        raise InputError("samples is given, but no input is a distribution")
    with naming("samples"):
        samples = 1 if samples is None else whole_number(samples, least=1)
    with naming("seed"):
        seed = whole_number(seed, least=0)
    pairs = correlations_of(correlation, random)
    draws = Draws(random, samples, method, seed, pairs) if random else None
    return Cases(
        rows=rows,
        random=random,
        grid=grid,
        inputs=tuple(complete),
        samples=samples,
        method=method,
        seed=seed,
        draws=draws,
        with_default=frozenset(item.name for item in analysis.inputs if item.has_default),
        left_blank=tuple(sorted(left_blank)),
        by_alias=frozenset(by_alias),
        unread=not_read,
    )
