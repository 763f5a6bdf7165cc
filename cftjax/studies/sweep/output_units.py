"""The units of a result's columns, which a user may choose."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from cftjax.analyses.analysis import Analysis
from cftjax.analyses.declaration import Input, Output
from cftjax.engine.signature import derivative_name
from cftjax.errors import InputError
from cftjax.io.chosen_units import Units, choose_units
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.units import factor, rescaled
from cftjax.plotting.symbols import derivative_symbol
from cftjax.studies.cases import Cases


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
