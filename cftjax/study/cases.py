"""Crossing rows of cases, samples and a grid into one table of inputs."""

import dataclasses
import math
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cftjax.analyses.declaration import Analysis
from cftjax.errors import InputError, InputWarning, naming, nearest
from cftjax.io.tables import TableSource, read_table, to_floats
from cftjax.study.sampling import Distribution, Floats, draw
from cftjax.study.values import parse_values, whole_number


@dataclasses.dataclass(frozen=True)
class Cases:
    """The cases of a sweep, checked and counted but not yet laid out.

    They run through the rows of the table (slowest), then the samples, then each grid axis.
    """

    rows: pd.DataFrame | None
    random: dict[str, Distribution]
    grid: dict[str, Floats]
    inputs: tuple[str, ...]  # in declared order, wherever each comes from
    samples: int
    method: str
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of every axis, slowest first."""
        rows = 1 if self.rows is None else len(self.rows)
        return rows, self.samples, *map(len, self.grid.values())

    def __len__(self) -> int:
        return math.prod(self.shape)

    def table(self) -> pd.DataFrame:
        """A row per case: the columns of the user's table, and then the other inputs."""
        rows = pd.DataFrame(index=range(1)) if self.rows is None else self.rows
        rows = rows.assign(
            **{k: to_floats(rows[k]) for k in self.inputs if k in rows and rows[k].dtype != float}
        )
        if len(rows) != len(self):
            labelled = any(rows.index.names) or rows.index.dtype.kind not in "iu"
            if labelled and not any(name in rows for name in rows.index.names):
                rows = rows.reset_index()
            each = np.repeat(np.arange(len(rows)), len(self) // len(rows))
            rows = rows.take(each).reset_index(drop=True)
        columns: dict[str, Floats] = {}
        if self.random:
            draws = draw(self.random, self.samples, self.method, self.seed)
            columns |= {name: self._spread(values, 1) for name, values in draws.items()}
        for axis, (name, values) in enumerate(self.grid.items(), start=2):
            columns[name] = self._spread(values, axis)
        return pd.concat([rows, pd.DataFrame(columns, index=rows.index, copy=False)], axis=1)

    def _spread(self, values: Floats, axis: int) -> Floats:
        slower, faster = math.prod(self.shape[:axis]), math.prod(self.shape[axis + 1 :])
        column = np.empty((slower, len(values), faster))
        column[:] = values[:, None]
        return column.ravel()


def _near_misses(
    analysis: Analysis, columns: Collection[Any], given: Collection[str]
) -> dict[str, str]:
    """For inputs that were not given, any spare column that looks meant for them."""
    wanted = [
        item.name
        for group in analysis.alternatives()
        if not any(item.name in given for item in group)
        for item in group
    ]
    misses, results = {}, [output.name for output in analysis.outputs]
    for column in map(str, columns):
        if column in results:
            continue
        stem = re.split(r"[\s(\[_]", column.strip())[0]
        if column not in given and (name := nearest(column, wanted) or nearest(stem, wanted)):
            misses[name] = column
    return misses


def complete_inputs(
    analysis: Analysis, given: Mapping[str, Any], columns: Collection[Any]
) -> dict[str, Any]:
    """Add the defaults, and point out any column that seems meant for an input not given."""
    misses = _near_misses(analysis, columns, given)
    try:
        complete = analysis.with_defaults(given)
    except InputError as error:
        hints = [f"; rename the column {c!r} if it means {name}" for name, c in misses.items()]
        found = f" (the table's columns are {str(list(columns))[1:-1]})" if columns else ""
        raise InputError(f"{error}{''.join(hints) or found}") from None
    for name, column in misses.items():
        message = f"the column {column!r} is not the input {name}, which keeps its default"
        default = complete.get(name, analysis.input(name).default_from)
        warnings.warn(f"{message} of {default}", InputWarning, stacklevel=5)
    return complete


def gather_cases(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    table: TableSource | None,
    samples: int | None,
    method: str,
    seed: int,
) -> Cases:
    """Check every source of inputs against the declaration, and against each other."""
    with naming("cases"):
        rows = None if table is None else read_table(table)
    columns = [] if rows is None else list(rows.columns)
    in_rows = [item.name for item in analysis.inputs if item.name in columns]
    for name in inputs:
        with naming("inputs"):
            analysis.input(name)
        if name in in_rows:
            raise InputError(f"{name} is given both as an input and as a column of cases")

    complete = complete_inputs(analysis, {**inputs, **dict.fromkeys(in_rows)}, columns)
    parsed = {}
    for name, value in {**inputs, **complete}.items():
        if name not in in_rows:
            with naming(f"inputs.{name}"):
                parsed[name] = parse_values(value, analysis.input(name).unit)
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
