"""The units of a study's cases: those that the user stated, and those of its formulas."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.errors import naming
from cftjax.io.cells import as_numbers
from cftjax.io.formula_units import NameUnits, in_units
from cftjax.io.formulas import Formula
from cftjax.io.plausibility import check_plausible
from cftjax.io.units import Units
from cftjax.studies.bare_numbers import (
    chosen_units,
    largest_size,
    unit_stated_in,
    warn_of_bare_inputs,
    warn_of_mixed_units,
)
from cftjax.studies.cases import BoundTable, Cases
from cftjax.studies.derived_inputs import Derivation

_MOST_ESTIMATES = 1000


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


def _estimates(
    analysis: Analysis, derived: Mapping[str, Derivation], values: Mapping[str, Any]
) -> dict[str, Floats]:
    """Some values of each input that is a formula. They are NaN where they cannot be told yet."""
    formulas = {name: x for name, x in derived.items() if isinstance(x, Formula)}
    if not formulas:
        return {}
    count = min(max(map(np.size, values.values())), _MOST_ESTIMATES)
    known = {
        name: np.ravel(given)[np.linspace(0, np.size(given) - 1, count).round().astype(int)]
        for name, given in values.items()
    }
    for name, formula in formulas.items():
        read = {
            x: known[x if x in known else str(analysis.input(x).default_from)]
            for x in formula.names
        }
        known[name] = formula.estimate(read)
    return {name: known[name] for name in formulas}


def _bare_sources(derived: Mapping[str, Derivation], units: NameUnits) -> dict[str, list[str]]:
    """For each input that is a formula of bare numbers alone, the further names among those."""
    sources = {name: [] if units.read_in[name] else [name] for name in units.bare}
    for name, formula in derived.items():
        if isinstance(formula, Formula) and not formula.quantities:
            is_bare = not any(x in units.stated for x in formula.names)
            further = [x for read in formula.names for x in sources.get(read, ())]
            if is_bare and further:
                sources[name] = list(dict.fromkeys(further))
    return {name: sources[name] for name in derived if name in sources}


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

    derived = dict(cases.derived)
    for name, formula in cases.derived.items():
        if isinstance(formula, Formula):
            with naming(f"inputs.{name}"):
                derived[name] = in_units(formula, known, read_in[name])
    estimates = _estimates(analysis, derived, values)
    check_plausible(analysis, estimates)
    warn_of_bare_inputs(analysis, values | estimates, known, _bare_sources(derived, known))
    converted = tuple(in_units(formula, known) for formula in formulas)
    return dataclasses.replace(cases, derived=derived, formulas=converted)
