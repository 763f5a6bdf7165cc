"""The units of a study's cases: those that the user stated, and those of its formulas."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cftjax.errors import naming
from cftjax.io.cells import as_numbers
from cftjax.io.formula_units import NameUnits, in_units
from cftjax.io.formulas import Formula
from cftjax.io.units import Units
from cftjax.studies.bare_numbers import (
    chosen_units,
    largest_size,
    unit_stated_in,
    warn_of_bare_inputs,
    warn_of_mixed_units,
)
from cftjax.studies.cases import BoundTable, Cases


def _stated_units(
    given: Mapping[str, Any], tables: Iterable[BoundTable], units: Units
) -> dict[str, str]:
    """The unit in which the user gave each input, or chose to see an output."""
    stated = {name: unit for name, value in given.items() if (unit := unit_stated_in(value))}
    for bound in tables:
        for name, info in bound.found.columns.items():
            if name in bound.inputs and (info.given or name in bound.found.stated):
                stated[name] = info.given[0] if info.given else info.unit
    if isinstance(units, Mapping):
        stated |= {name: unit for name, unit in units.items() if unit in chosen_units(units)}
    return stated


def with_units_checked(
    cases: Cases, typed: Mapping[str, Any], formulas: Sequence[Formula], units: Units
) -> Cases:
    """Convert the quantities in the formulas, and warn of each doubtful number with no unit.

    ``typed`` has the inputs as the user gave them, with the bounds of any that the study supplies.
    """
    analysis = cases.analysis
    stated = _stated_units(typed, cases.tables, units)
    values = cases.typical_values()
    in_tables: list[str] = []
    for table in cases.tables:
        in_tables += table.inputs
        values |= {name: as_numbers(table.found.table[name], float) for name in table.inputs}
    bare = [x for x in (*typed, *in_tables) if x not in stated and x not in cases.derived]
    read_in = {output.name: output.unit for output in analysis.outputs}
    read_in |= {item.name: item.unit for item in analysis.inputs}
    bounds = {name: typed[name] for name in cases.supplied if name in typed}
    sizes = {name: bounds.get(name, values[name]) for name in bare}
    known = NameUnits(
        read_in=read_in,
        stated=stated,
        chosen=chosen_units(units),
        bare={name: largest_size(x) for name, x in sizes.items() if name not in analysis.choices},
    )
    for name in (name for name in typed if name in stated):
        warn_of_mixed_units(name, typed[name], read_in[name])
    warn_of_bare_inputs(analysis, values, known)

    derived = dict(cases.derived)
    for name, formula in cases.derived.items():
        if isinstance(formula, Formula):
            with naming(f"inputs.{name}"):
                derived[name] = in_units(formula, known, read_in[name])
    converted = tuple(in_units(formula, known) for formula in formulas)
    return dataclasses.replace(cases, derived=derived, formulas=converted)
