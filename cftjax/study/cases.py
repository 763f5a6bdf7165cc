"""Crossing rows of cases, samples and a grid into one table of inputs."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cftjax.analyses.declaration import Analysis
from cftjax.errors import InputError, naming, warn
from cftjax.io.cells import as_numbers
from cftjax.io.tables.quantities import Quantities, Reader, first_of
from cftjax.io.tables.sheet import TableSource
from cftjax.study.sampling import Distribution, Floats, draw
from cftjax.study.sources import complete_inputs, declared_names, inputs_in, refuse_reading
from cftjax.study.statuses import categories
from cftjax.study.values import Axis, parse_values, whole_number

_NAN = re.compile(": is (empty|not finite)$")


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

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of every axis, slowest first."""
        rows = 1 if self.rows is None else len(self.rows.table)
        return rows, self.samples, *(axis.count for axis in self.grid.values())

    def __len__(self) -> int:
        return math.prod(self.shape)

    def table(self) -> pd.DataFrame:
        """A row per case: the columns of the user's table, and then the other inputs."""
        rows = pd.DataFrame(index=range(1)) if self.rows is None else self.rows.table
        if self.rows and self.rows.about:
            rows = rows.reset_index(drop=True)
        if len(rows) != len(self):
            labelled = any(rows.index.names) or rows.index.dtype.kind not in "iu"
            if labelled and not any(name in rows for name in rows.index.names):
                rows = rows.reset_index()
            each = np.repeat(np.arange(len(rows)), len(self) // len(rows))
            rows = rows.take(each).reset_index(drop=True)
        columns: dict[str, Any] = {}
        if self.random:
            draws = draw(self.random, self.samples, self.method, self.seed)
            columns |= {name: self._spread(values, 1) for name, values in draws.items()}
        for axis, (name, values) in enumerate(self.grid.items(), start=2):
            columns[name] = self._spread(values.values(), axis)
            if values.choices:
                columns[name] = categories(columns[name].astype(np.int16), values.choices)
        return pd.concat([rows, pd.DataFrame(columns, index=rows.index, copy=False)], axis=1)

    def typical_values(self) -> dict[str, Floats | float]:
        """The values of each input, or the mean of one that is random."""
        values: dict[str, Floats | float] = {}
        if self.rows:
            values |= {name: as_numbers(self.rows.table[name], float) for name in self.in_rows}
        values |= {name: distribution.expectation for name, distribution in self.random.items()}
        return values | {name: axis.values() for name, axis in self.grid.items()}

    @property
    def in_rows(self) -> list[str]:
        """The inputs that come from the table."""
        return [name for name in self.inputs if name not in self.grid and name not in self.random]

    def faults(self) -> pd.Series:
        """By the position of a row of the table, the first of its cells that could not be read."""
        if self.rows is None:
            return pd.Series([], dtype=object)
        faults = {name: self.rows.faults[name] for name in self.in_rows}
        if not self.rows.about:  # a DataFrame has no empty cells, but NaN
            for name, each in faults.items():
                numeric = self.rows.table[name].dtype == float
                missing = f": {name} is missing" + " or not a finite number" * numeric
                faults[name] = each.str.replace(_NAN, missing, regex=True)
        return self.rows.placed(first_of(faults.values()))

    def _spread(self, values: Floats, axis: int) -> Floats:
        slower, faster = math.prod(self.shape[:axis]), math.prod(self.shape[axis + 1 :])
        column = np.empty((slower, len(values), faster))
        column[:] = values[:, None]
        return column.ravel()


def _rows_of(
    analysis: Analysis, given: Collection[str], table: TableSource, columns: Any, options: Any
) -> tuple[Quantities, list[str]]:
    """The table, and the inputs that it supplies."""
    reader = Reader.open(table, [item.name for item in analysis.inputs], columns, options)
    for name in given:
        if name in reader.entries or name in reader.sheet.headings:
            raise InputError(f"{name} is given both as an input and as a column of cases")
        with contextlib.suppress(InputError):  # several could be meant, and none is needed
            heading = reader.find(name, analysis.input(name).unit, declared_names(analysis))
            if heading and (len(name) > 1 or heading.startswith(name)):
                warn(f"{name} is given as an input, so the column {heading!r} is not used")
    wanted = inputs_in(reader, analysis, given)
    found = reader.convert(wanted, declared_names(analysis), analysis.choices)
    found.warn_of_faults([name for name in found.faults if name not in wanted])
    return found, list(wanted)


def gather_cases(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    table: TableSource | None,
    samples: int | None,
    method: str,
    seed: int,
    columns: Any = None,
    options: Any = None,
) -> Cases:
    """Check every source of inputs against the declaration, and against each other."""
    with naming("inputs"):
        for name in inputs:
            analysis.input(name)
    rows, in_rows = None, list[str]()
    if table is not None:
        with naming("cases"):
            rows, in_rows = _rows_of(analysis, inputs, table, columns, options)
    else:
        refuse_reading(columns, options)
    headings = [] if rows is None else list(rows.table.columns)
    complete = complete_inputs(analysis, {**inputs, **dict.fromkeys(in_rows)}, headings)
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
    return Cases(rows, random, grid, tuple(complete), samples, method, seed)
