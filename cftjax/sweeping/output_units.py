"""The units of a result's columns, which a user may choose."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from cftjax.cases.crossing import Cases
from cftjax.core.analysis import Analysis
from cftjax.core.declaration import Input, Output
from cftjax.engine.signature import derivative_name
from cftjax.errors import InputError, naming, one_of
from cftjax.io.results.metadata import ColumnInfo
from cftjax.io.units import factor, is_unit, measures_same

Units: TypeAlias = Mapping[str, str] | Sequence[str] | None


def choose_units(units: Units, native: Mapping[str, str]) -> dict[str, str]:
    """The new unit of each column that gets one: by its name, or else by its dimension."""
    with naming("units"):
        units = [units] if isinstance(units, str) else units or {}
        listing = list(
            units.values()
            if isinstance(units, Mapping)
            else units
            if isinstance(units, Sequence)
            else [None]
        )
        if not all(isinstance(unit, str) for unit in listing):
            raise InputError('expected units such as ["kN", "kN·m"], or a unit for each name')
        if isinstance(units, Mapping):
            for name, unit in units.items():
                one_of("numeric output", name, native)
                with naming(name):
                    factor(unit, native[name])
            return dict(units)
        chosen: dict[str, str] = {}
        for unit in units:
            names = [name for name, own in native.items() if measures_same(unit, own)]
            if not names:
                known = is_unit(unit)
                raise InputError(
                    f"no output is measured in {unit}" if known else f"{unit!r} is not a unit"
                )
            if names[0] in chosen:
                raise InputError(f"{chosen[names[0]]} and {unit} measure the same; choose by name")
            chosen |= dict.fromkeys(names, unit)
        return chosen


def _derivative(output: Output, wrt: Input) -> Output:
    per = f"({wrt.unit})" if set(wrt.unit) & set("/·* ") else wrt.unit
    unit = f"{output.unit or 1}/{per}" if per else output.unit
    return Output(derivative_name(output.name, wrt.name), unit, f"∂{output.name}/∂{wrt.name}")


def describe_columns(
    analysis: Analysis,
    cases: Cases,
    renamed: Mapping[str, str],
    outputs: Sequence[Output],
    wrt: Sequence[str],
    units: Units,
) -> tuple[dict[str, ColumnInfo], dict[str, float]]:
    """The unit and meaning of each column, and the factor of any whose unit is chosen."""
    own = cases.rows.columns if cases.rows else {}
    columns = {renamed.get(name, name): info for name, info in own.items()}
    # Quantities that came with the cases, such as a measured load, follow the chosen units too.
    native = {
        renamed.get(name, name): info.unit
        for name, info in own.items()
        if name not in cases.inputs and cases.own_rows[name].dtype == float and info.unit
    }
    native |= {output.name: output.unit for output in outputs if output.is_number}
    chosen = choose_units(units, native)
    scales = {name: factor(native[name], unit) for name, unit in chosen.items()}

    shown = [dataclasses.replace(x, unit=chosen.get(x.name, x.unit)) for x in outputs]
    slopes = [
        (o.name, _derivative(o, analysis.input(x))) for o in shown if o.is_number for x in wrt
    ]
    scales |= {slope.name: scales[name] for name, slope in slopes if name in scales}
    described: list[Input | Output] = [*map(analysis.input, cases.inputs), *shown]
    for item in (*described, *(slope for _, slope in slopes)):
        info = columns.pop(item.name, ColumnInfo()).but(unit=item.unit, meaning=item.meaning)
        columns[item.name] = info.but(chosen=False) if info.chosen else info
    for name in scales:
        columns[name] = columns[name].but(unit=chosen.get(name, columns[name].unit), chosen=True)
    return columns, scales
