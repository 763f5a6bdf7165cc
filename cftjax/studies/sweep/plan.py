"""The plan of a sweep: its cases, and the columns and units of its result."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import cftjax
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Output
from cftjax.engine.kernel import Kernel
from cftjax.engine.signature import Curve, derivative_name, most_points
from cftjax.errors import InputError, naming, some_of, warn
from cftjax.io.cells import as_numbers, categories, spare_name
from cftjax.io.plausibility import check_plausible
from cftjax.io.results.metadata import ColumnInfo, Metadata, Provenance
from cftjax.io.results.storage import RESULT_VERSION
from cftjax.io.units import Units, choose_units, factor, rescaled
from cftjax.plotting.columns import derivative_symbol
from cftjax.studies.cases import Cases
from cftjax.studies.statuses import Tally, has_failed, status_columns


def _derivative(output: Output, wrt: Input) -> Output:
    per = f"({wrt.unit})" if set(wrt.unit) & set("/·* ") else wrt.unit
    return Output(
        name=derivative_name(output.name, wrt.name),
        unit=f"{output.unit or 1}/{per}" if per else output.unit,
        meaning=f"∂{output.name}/∂{wrt.name}",
        symbol=derivative_symbol((output.name, output.symbol), (wrt.name, wrt.symbol)),
    )


def rescaled_values(given: Any, scale: float) -> Any:
    """An input's value, list, range or distribution, as a record holds it, in another unit."""
    if isinstance(given, Mapping):
        return {k: x if k == "num" else rescaled_values(x, scale) for k, x in given.items()}
    if isinstance(given, list):
        return [rescaled_values(x, scale) for x in given]
    return given if isinstance(given, str | bool) else rescaled(given, scale)


def describe_columns(
    analysis: Analysis,
    cases: Cases,
    renamed: Mapping[str, str],
    outputs: Sequence[Output],
    wrt: Sequence[str],
    units: Units,
    convert_inputs: bool,
) -> tuple[dict[str, ColumnInfo], dict[str, float]]:
    """The unit and meaning of each column, and the factor of any whose unit is chosen."""
    if not isinstance(convert_inputs, bool):
        raise InputError("convert_inputs: expected true or false; the units themselves go in units")
    if convert_inputs and not units:
        raise InputError('convert_inputs: needs units to convert to, such as units = ["kN"]')
    own = cases.rows.columns if cases.rows else {}
    columns = {renamed.get(name, name): info for name, info in own.items()}
    # Quantities that came with the cases, such as a measured load, follow the chosen units too.
    native = {
        renamed.get(name, name): info.unit
        for name, info in own.items()
        if name not in cases.inputs and cases.own_rows[name].dtype == float and info.unit
    }
    native |= {output.name: output.unit for output in outputs if output.is_number}
    declared = [analysis.input(name) for name in cases.inputs]
    if convert_inputs:
        native |= {item.name: item.unit for item in declared if not item.choices}
    chosen = choose_units(units, native, "column" if convert_inputs else "output")
    scales = {name: factor(native[name], unit) for name, unit in chosen.items()}

    inputs = {x.name: dataclasses.replace(x, unit=chosen.get(x.name, x.unit)) for x in declared}
    shown = [dataclasses.replace(x, unit=chosen.get(x.name, x.unit)) for x in outputs]
    described: list[Input | Output] = [*inputs.values(), *shown]
    for output in (x for x in shown if x.is_number):
        for name in wrt:
            described.append(slope := _derivative(output, inputs[name]))
            if output.name in scales or name in scales:
                scales[slope.name] = scales.get(output.name, 1.0) / scales.get(name, 1.0)
    for item in described:
        info = columns.pop(item.name, ColumnInfo()).declared_as(item)
        columns[item.name] = info.but(chosen=False) if info.chosen else info
    for name in scales:
        columns[name] = columns[name].but(unit=chosen.get(name, columns[name].unit), chosen=True)
    return columns, scales


MOST_CASES = 100_000_000_000


@dataclasses.dataclass(frozen=True)
class Plan:
    """A sweep that has been checked in full, and of which nothing has been computed."""

    analysis: Analysis
    cases: Cases
    outputs: tuple[Output, ...]
    wrt: tuple[str, ...]
    metadata: Metadata
    renamed: dict[str, str]  # columns of the cases that are named like results
    scales: dict[str, float]  # of the columns that are shown in another unit
    faults: pd.Series  # of rows of the table of cases
    curve: Curve | None
    stride: int  # between the rows of one curve

    @property
    def result_columns(self) -> dict[str, bool]:
        """The columns that computing adds, each with whether it holds numbers."""
        kinds = {output.name: output.is_number for output in self.outputs}
        added = self.metadata.outputs
        return {name: kinds.get(name, True) for name in added} | {"status": False, "message": False}

    @property
    def own_rows(self) -> pd.DataFrame:
        """The user's table, with its columns named as in the result."""
        return self.cases.own_rows.rename(columns=self.renamed)

    @property
    def columns(self) -> list[str]:
        """Those of the whole result."""
        return [*self.own_rows.columns, *self.cases.random, *self.cases.grid, *self.result_columns]

    @property
    def points(self) -> int:
        """The rows that each place in a chunk makes."""
        return self.curve.points if self.curve else 1

    @property
    def block(self) -> int:
        """The fewest neighbouring rows that hold whole curves."""
        return self.stride * self.points

    def inputs(self, start: int, stop: int) -> pd.DataFrame:
        """Some of the cases, named as in the result, but in the units that the analysis takes."""
        table = self.cases.table(start, stop)
        return table.rename(columns=self.renamed) if self.renamed else table

    def in_chosen_units(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Those cases as the result shows them."""
        converted = {}
        for name in self.scales.keys() & set(inputs.columns):
            column, scale = inputs[name], self.scales[name]
            is_input = name in self.cases.inputs
            converted[name] = rescaled(column, scale) if is_input else column * scale
        return inputs.assign(**converted) if converted else inputs

    def solve(
        self,
        kernel: Kernel,
        inputs: pd.DataFrame,
        start: int | None,
        advance: Callable[[int], Any] | None = None,
    ) -> tuple[pd.DataFrame, Tally]:
        """Add the results to whole blocks of cases from ``start`` on, or to scattered cases."""
        signature, dtypes = kernel.signature, kernel.dtypes
        given = {name: as_numbers(inputs[name], signature.precision) for name in signature.inputs}

        # Neighbouring columns of one type share an array. pandas warns of a fragmented table
        # if a hundred stand apart, and joining them afterwards would copy them all.
        added = self.metadata.outputs
        runs = [list(run) for _, run in itertools.groupby(added, dtypes.get)]
        blocks = [np.empty((len(run), len(inputs)), dtypes[run[0]]) for run in runs]
        computed = dict(zip(added, itertools.chain(*blocks), strict=True))
        cause = kernel.fill(given, computed, len(inputs), stride=self.stride, advance=advance)
        for name in self.scales.keys() & computed.keys():
            computed[name] *= self.scales[name]

        each = self.cases.count // self.cases.shape[0]
        faults = self.faults[:0] if start is None else self.faults
        ended, tally = status_columns(cause, kernel.causes, faults, each, start or 0)
        worded: dict[str, Any] = dict(ended)
        for output in self.outputs:
            if output.flag:
                worded[output.name] = pd.arrays.BooleanArray(
                    computed[output.name], has_failed(cause, kernel.causes)
                )
            elif output.labels:
                worded[output.name] = categories(computed[output.name], output.labels)
        frames = [
            pd.DataFrame(block.T, inputs.index, pd.Index(run), copy=False)
            for run, block in zip(runs, blocks, strict=True)
        ]
        table = pd.concat([self.in_chosen_units(inputs), *frames], axis=1)
        for name, column in worded.items():  # pandas would copy an array that is not in a Series
            table[name] = pd.Series(column, table.index, copy=False)
        return table, tally


def _new_names(columns: Sequence[Any], results: Iterable[str]) -> dict[str, str]:
    """What the columns of cases that are named like results are kept as."""
    names = {name: spare_name(name, columns) for name in results if name in columns}
    if names:
        kept = ", ".join(f"{name!r} is kept as {spare!r}" for name, spare in names.items())
        warn(f"some columns of cases are named like results, so {kept}")
    return names


def _metadata(
    analysis: Analysis,
    cases: Cases,
    columns: dict[str, ColumnInfo],
    outputs: list[str],
    scales: dict[str, float],
) -> Metadata:
    given = {name: axis.given for name, axis in cases.grid.items()}
    given |= {name: x.as_table() for name, x in cases.random.items()}
    given |= {name: rescaled_values(given[name], scales[name]) for name in scales if name in given}
    table = cases.rows.about if cases.rows else None
    metadata = Metadata(
        format_version=RESULT_VERSION,
        cftjax_version=cftjax.__version__,
        analysis=analysis.name,
        description=analysis.description,
        references=list(analysis.references),
        inputs=[*(name for name in cases.inputs if name not in cases.grid), *cases.grid],
        outputs=outputs,
        values=given,
        columns=columns,
        provenance=Provenance.of_study(cases.seed, table, **cases.unread),
    )
    if analysis.subject:
        metadata = metadata.but(subject=dict(analysis.subject))
    if cases.random:
        sampling = {"samples": cases.samples, "method": cases.method, "seed": cases.seed}
        if cases.draws and cases.draws.correlations:
            sampling["correlation"] = cases.draws.correlations
        metadata = metadata.but(sampling=sampling)
    return metadata


def _curve_of(analysis: Analysis, cases: Cases) -> tuple[Curve | None, int]:
    """The axis of the grid that runs along a curve, and how many rows lie between its points."""
    for axis, (name, values) in enumerate(cases.grid.items(), start=2):
        if analysis.input(name).curve and 1 < values.count <= most_points(analysis):
            return Curve(name, values.count), math.prod(cases.shape[axis + 1 :])
    return None, 1


def plan_sweep(
    analysis: Analysis,
    cases: Cases,
    outputs: str | Sequence[str] | None,
    wrt: str | Sequence[str] | None,
    units: Units = None,
    convert_inputs: bool = False,
) -> Plan:
    """Settle the result's columns and their units."""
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
            if name in cases.left_blank:
                raise InputError(f"{name} is empty in some rows, so there is no derivative by it")
            if name in analysis.choices:
                raise InputError(f"{name} is a choice, so there is no derivative by it")
    kept = tuple(declared[name] for name in names if name not in cases.inputs)
    results = [output.name for output in kept]
    results += [derivative_name(o.name, x) for o in kept if o.is_number for x in wrt]
    if len({*results, *cases.inputs}) < len(results) + len(cases.inputs):
        raise InputError("wrt: a derivative's column would be named like another; rename that one")
    if cases.count > MOST_CASES:
        raise InputError(
            f"{cases.count:,} cases pass the limit of {MOST_CASES:,}; sample the inputs"
        )
    headings = list(cases.rows.table.columns) if cases.rows else []
    check_plausible(analysis, cases.typical_values())

    renamed = _new_names(headings, [*results, "status", "message"])
    columns, scales = describe_columns(analysis, cases, renamed, kept, wrt, units, convert_inputs)
    curve, stride = _curve_of(analysis, cases)
    return Plan(
        analysis=analysis,
        cases=cases,
        outputs=kept,
        wrt=wrt,
        metadata=_metadata(analysis, cases, columns, results, scales),
        renamed=renamed,
        scales=scales,
        faults=cases.faults(),
        curve=curve,
        stride=stride,
    )
