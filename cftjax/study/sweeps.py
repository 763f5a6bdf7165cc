"""``cftjax.sweep``: an analysis over many cases, as a table."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import cftjax
from cftjax.analyses.catalogue import get_analysis
from cftjax.analyses.declaration import Analysis, Input, Output
from cftjax.analyses.evaluation import Causes
from cftjax.errors import InputError, InputWarning, naming, some_of
from cftjax.io.results import RESULT_VERSION
from cftjax.io.tables import TableSource, spare_name
from cftjax.solvers import Status
from cftjax.study.cases import Cases, gather_cases
from cftjax.study.executor import CHUNK_SIZE, execute
from cftjax.study.kernel import AnalysisCase, compile_kernel, derivative_name, working_dtype
from cftjax.study.values import whole_number

MAX_CELLS = 1_000_000_000


@dataclasses.dataclass(frozen=True)
class Plan:
    """A sweep that has been checked in full, and of which nothing has been computed."""

    analysis: Analysis
    inputs: pd.DataFrame
    input_names: tuple[str, ...]
    outputs: tuple[Output, ...]
    wrt: tuple[str, ...]
    record: dict[str, Any]

    @property
    def result_columns(self) -> dict[str, bool]:
        """The columns that computing adds, each with whether it holds numbers."""
        kinds = {output.name: output.is_number for output in self.outputs}
        added = [name for name in self.record["columns"] if name not in self.input_names]
        return {name: kinds.get(name, True) for name in added} | {"status": False, "message": False}

    def compute(self, chunk_size: int = CHUNK_SIZE, progress: bool = False) -> pd.DataFrame:
        """Run every case."""
        case, dtype = AnalysisCase(self.analysis), working_dtype()
        names = tuple(output.name for output in self.outputs)
        kernel = compile_kernel(case, self.input_names, names, self.wrt, chunk_size, dtype)
        given = {name: self.inputs[name].to_numpy(dtype) for name in self.input_names}

        # Neighbouring columns of one type share an array. pandas warns of a fragmented table
        # if a hundred stand apart, and joining them afterwards would copy them all.
        added = [name for name in self.record["columns"] if name in kernel.dtypes]
        runs = [list(run) for _, run in itertools.groupby(added, kernel.dtypes.get)]
        blocks = [np.empty((len(run), len(self.inputs)), kernel.dtypes[run[0]]) for run in runs]
        computed = dict(zip(added, itertools.chain(*blocks), strict=True))
        cause = execute(kernel, given, computed, progress=progress)

        frames = [
            pd.DataFrame(block.T, self.inputs.index, pd.Index(run), copy=False)
            for run, block in zip(runs, blocks, strict=True)
        ]
        table = pd.concat([self.inputs, *frames], axis=1)
        for output in self.outputs:
            if output.flag:
                table[output.name] = pd.arrays.BooleanArray(computed[output.name], cause != 0)
            elif output.labels:
                table[output.name] = _categories(computed[output.name], output.labels)
        for name, column in _status_columns(cause, kernel.causes).items():
            table[name] = column
        table.attrs = {"cftjax": self.record}
        return table


def _categories(codes: NDArray[Any], labels: Iterable[str]) -> Any:
    return pd.Categorical.from_codes(codes, pd.Index(list(labels)), validate=False)


def _status_columns(cause: NDArray[np.int16], causes: Causes) -> dict[str, pd.Categorical]:
    """Status and message, each with only the categories that occur."""
    occurring = np.flatnonzero(np.bincount(cause)) if cause.any() else [0]
    texts = {
        "status": [Status(status).name.lower() for status, _ in causes],
        "message": [message for _, message in causes],
    }
    columns = {}
    for name, text in texts.items():
        labels = list(dict.fromkeys(text[code] for code in occurring))
        codes = np.array([labels.index(x) if x in labels else -1 for x in text], np.int16)
        columns[name] = _categories(codes.take(cause), labels)
    return columns


def _derivative(output: Output, wrt: Input) -> Output:
    per = f"({wrt.unit})" if set(wrt.unit) & set("/·* ") else wrt.unit
    unit = f"{output.unit or 1}/{per}" if per else output.unit
    return Output(derivative_name(output.name, wrt.name), unit, f"∂{output.name}/∂{wrt.name}")


def _without_clashes(table: pd.DataFrame, results: Iterable[str]) -> pd.DataFrame:
    for name in results:
        if name in table:
            spare = spare_name(name, table.columns)
            message = f"the column {name!r} of cases is named like a result and is not an input"
            warnings.warn(f"{message}; it is kept as {spare!r}", InputWarning, stacklevel=4)
            table = table.rename(columns={name: spare})
    return table


def plan_sweep(
    analysis: Analysis,
    cases: Cases,
    outputs: str | Sequence[str] | None,
    wrt: str | Sequence[str] | None,
) -> Plan:
    """Settle the result's columns, check that it fits in memory, and lay out the cases."""
    declared = {output.name: output for output in analysis.outputs}
    with naming("outputs"):
        names = some_of("output", list(declared) if outputs is None else outputs, list(declared))
    with naming("wrt"):
        wrt = some_of("input", () if wrt is None else wrt, [item.name for item in analysis.inputs])
        for name in wrt:
            if name not in cases.inputs:
                raise InputError(
                    f"{name} is not one of the given inputs, {', '.join(cases.inputs)}"
                )
    kept = tuple(declared[name] for name in names if name not in cases.inputs)
    slopes = [_derivative(o, analysis.input(x)) for o in kept if o.is_number for x in wrt]
    described: list[Input | Output] = [*map(analysis.input, cases.inputs), *kept, *slopes]
    columns = {item.name: {"unit": item.unit, "meaning": item.meaning} for item in described}
    if len(columns) < len(described):
        raise InputError("wrt: a derivative's column would be named like another; rename that one")

    count = math.prod(cases.shape)
    if count * len(columns) > MAX_CELLS:
        raise InputError(
            f"{count:,} cases of {len(columns)} columns pass the limit of {MAX_CELLS:,} values "
            f"in memory; sample the inputs, keep fewer outputs or split the sweep"
        )
    record = {
        "format_version": RESULT_VERSION,
        "cftjax_version": cftjax.__version__,
        "analysis": analysis.name,
        "inputs": [*(name for name in cases.inputs if name not in cases.grid), *cases.grid],
        "columns": columns,
    }
    if cases.random:
        record["sampling"] = {"samples": cases.samples, "method": cases.method, "seed": cases.seed}
    results = [*(output.name for output in (*kept, *slopes)), "status", "message"]
    return Plan(analysis, _without_clashes(cases.table(), results), cases.inputs, kept, wrt, record)


def sweep(
    analysis: str | Analysis,
    /,
    *,
    cases: TableSource | None = None,
    samples: int | None = None,
    method: str = "random",
    seed: int = 0,
    wrt: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    chunk_size: int = CHUNK_SIZE,
    progress: bool = False,
    **inputs: Any,
) -> pd.DataFrame:
    """Run an analysis over rows of cases, crossed with samples, crossed with a grid.

    Args:
        analysis: A name from ``list_analyses()``, or a function made with ``declare``.
        cases: A DataFrame, or a CSV, TSV, xlsx or Parquet file, with a row per case. Columns
            named like inputs are used, and the others pass through.
        samples: How many times to draw the inputs that are distributions.
        method: ``"random"``, ``"lhs"`` (Latin hypercube) or ``"sobol"``.
        seed: Fixes the samples.
        wrt: Inputs to differentiate by. Each adds a column such as ``dphi_dfc`` per output.
        outputs: The outputs to keep; all by default.
        chunk_size: Cases per compiled call. Lower it for an analysis with large arrays.
        progress: Whether a run of more than a second shows a bar on standard error.
        **inputs: For each input a number, text such as ``"50 ksi"``, a list or a distribution.
            Lists form a full grid, in which the last varies fastest.

    Returns:
        A row per case: inputs, outputs, ``status`` and ``message``. A case that fails has NaN
        for its outputs and disturbs no other. ``attrs["cftjax"]`` holds the units.

    Raises:
        InputError: If the request as a whole is at fault. Nothing has been computed then.

    Example:
        >>> table = sweep("cft_superposed_strain", D=250, t=12, fc=36, fy=235, n=[0.3, 0.9])
        >>> table.status.tolist(), round(float(table.steel_c_ratio[0]), 4)
        (['ok', 'no_solution'], 1.2288)
    """
    declared = get_analysis(analysis)
    with naming("chunk_size"):
        chunk_size = whole_number(chunk_size, least=1)
    gathered = gather_cases(declared, inputs, cases, samples, method, seed)
    return plan_sweep(declared, gathered, outputs, wrt).compute(chunk_size, progress)
