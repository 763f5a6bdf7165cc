"""Taking an analysis's inputs from a table, and doubting what does not look meant."""

import contextlib
import dataclasses
import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from cftjax.analyses.declaration import Analysis, Input
from cftjax.errors import InputError, counted, listed, naming, warn
from cftjax.io.cells import as_choices
from cftjax.io.config import FileOptions
from cftjax.io.tables.headings import mapping_advice, spelling, split_heading
from cftjax.io.tables.quantities import Quantities, Reader, first_of
from cftjax.io.tables.sheet import TableSource
from cftjax.io.units import factor

_LIKELY_UNITS = ("GPa", "ksi", "psi", "kgf/cm2", "tf/cm2", "kPa", "Pa", "m", "cm", "in", "ft", "%")


def declared_names(analysis: Analysis) -> list[str]:
    """Those of its inputs and outputs."""
    return [item.name for item in analysis.inputs] + [item.name for item in analysis.outputs]


def _holds(reader: Reader, item: Input, others: Collection[str]) -> bool:
    """Whether a column that is not named exactly like an input is meant for it."""
    heading = reader.find(item.name, item.unit, others)
    needed = item.default is None and not item.optional
    if heading is None or needed or spelling(heading).startswith(item.name):
        return heading is not None
    if item.choices:
        return bool(as_choices(reader.sheet.cells[heading], item.choices).notna().any())
    # A default gives way to a column in another case only if that looks like it: es is a strain.
    values = (
        dataclasses.replace(reader, entries={})
        .convert({item.name: item.unit}, others)
        .table[item.name]
    )
    return bool(values.between(*(item.typical or (-np.inf, np.inf))).any())


def inputs_in(reader: Reader, analysis: Analysis, given: Collection[str]) -> dict[str, str]:
    """The inputs that the table supplies and that are not given, with their units."""
    found: dict[str, str] = {}
    others = declared_names(analysis)
    for group in analysis.alternatives():
        if any(item.name in given for item in group):
            continue
        exact = [item for item in group if item.name in reader.sheet.headings]
        # A sweep's result holds both alternatives, and says which of them was its input.
        swept = [item for item in exact if item.name in reader.sheet.record.get("inputs", ())]
        chosen = [item for item in group if item.name in reader.entries] or swept or exact
        chosen = chosen or [item for item in group if _holds(reader, item, others)]
        if len(chosen) > 1:
            names, first = listed([item.name for item in chosen]), chosen[0].name
            raise InputError(
                f"give only one of {names}; the table has both, "
                f'so choose by columns.{first} = "{first}"'
            )
        found |= {item.name: item.unit for item in chosen}
    return found


def refuse_reading(columns: Any, options: Any) -> None:
    """Refuse the settings of a table, where there is no table."""
    if columns or options not in (None, {}, FileOptions()):
        raise InputError("columns and options say how to read cases, which is not given")


def _resembles(heading: str, name: str) -> bool:
    stem = re.split(r"[\s(\[_,-]", spelling(heading))[0]
    wanted = re.sub(r"[\W_]", "", name).casefold()
    for text in (heading, split_heading(heading)[0], stem):
        typed = re.sub(r"[\W_]", "", spelling(text)).casefold()
        begins = wanted.startswith(typed) and len(typed) >= min(3, max(len(wanted) - 1, 1))
        if begins or sorted(typed) == sorted(wanted):
            return True
        if difflib.SequenceMatcher(None, typed, wanted).ratio() >= 0.8:
            return True
    return len(name) > 1 and stem.startswith(name)


def complete_inputs(
    analysis: Analysis, given: Mapping[str, Any], columns: Collection[Any]
) -> dict[str, Any]:
    """Add the defaults, and point out any column that seems meant for an input not given."""
    known = declared_names(analysis)
    spare = [column for column in map(str, columns) if column not in [*known, *given]]
    groups = [group for group in analysis.alternatives() if not any(x.name in given for x in group)]
    absent = [item for group in groups for item in group]
    try:
        complete = analysis.with_defaults(given)
    except InputError as error:
        hints = [
            f"; if the column {x!r} is {item.name}, set {mapping_advice(item.name, x, item.unit)}"
            for item in absent
            for x in spare
            if item.default is None
            and not (item.default_from or item.optional)
            and _resembles(x, item.name)
        ]
        shown = ", ".join(map(repr, list(columns)[:40]))
        found = (
            f" (the table's columns are {shown}; map them under columns)" if len(columns) else ""
        )
        raise InputError(f"{error}{''.join(hints) or found}") from None
    for item in absent:
        for column in (column for column in spare if _resembles(column, item.name)):
            default = complete.get(item.name, item.default_from)
            kept = "keeps its default" + f" of {default}" * (default is not None)
            warn(
                f"the column {column!r} is not the input {item.name}, which {kept}; "
                f"to use it, set {mapping_advice(item.name, column, item.unit)}"
            )
    return complete


def _likely_units(item: Input, value: float) -> list[str]:
    """The common units in which the value would be typical, the most typical first."""
    assert item.typical is not None
    low, high = item.typical
    distances = {}
    for unit in _LIKELY_UNITS:
        with contextlib.suppress(InputError):
            if low <= (converted := value * factor(unit, item.unit)) <= high:
                distances[unit] = abs(np.log(converted**2 / (low * high)))
    return sorted(distances, key=distances.__getitem__)[:2]


def check_plausible(analysis: Analysis, values: Mapping[str, Any]) -> None:
    """Warn of positive values outside an input's typical range. Nothing is converted."""
    for name, given in values.items():
        if (item := analysis.input(name)).typical is None:
            continue
        given = np.atleast_1d(given)
        low, high = item.typical
        if len(given) and low <= given.min() and given.max() <= high:
            continue
        odd = given[(given > 0) & ((given < low) | (given > high)) & np.isfinite(given)]
        if len(odd):
            value, unit = float(odd[0]), f" {item.unit}".rstrip()
            others = f", as are {counted(len(odd) - 1, 'other value')}" * (len(odd) > 1)
            likely = _likely_units(item, value)
            advice = (
                f'is it in {listed(likely, "or")}? Then state that, as "{value:g} {likely[0]}"'
                if likely
                else "check its unit"
            )
            usual = f"the usual {low:g} to {high:g}{unit}"
            warn(f"{name} = {value:g}{unit} is outside {usual}{others}; {advice}")


def with_row(
    analysis: Analysis,
    inputs: Mapping[str, Any],
    cases: TableSource | None,
    columns: Any,
    options: Any,
) -> tuple[dict[str, Any], Quantities | None]:
    """The inputs given, with the others taken from the one row of ``cases``."""
    if cases is None:
        refuse_reading(columns, options)
        return dict(inputs), None
    with naming("cases"):
        reader = Reader.open(cases, [item.name for item in analysis.inputs], columns, options)
        if (count := len(reader.sheet.cells)) > 1:
            label = next(iter(reader.sheet.headings), "name")
            raise InputError(
                f"a study is of one case, and the table has {count:,}; choose one, as by "
                f'options.rows = {{ "{label}" = "{reader.sheet.cells.iloc[0, 0]!s}" }}'
            )
        wanted = inputs_in(reader, analysis, inputs)
        read = reader.convert(wanted, declared_names(analysis), analysis.choices)
        for fault in read.placed(first_of(read.faults[name] for name in wanted)):
            raise InputError(fault)
        given = {**inputs, **{name: read.table[name].tolist()[0] for name in wanted}}
        return complete_inputs(analysis, given, read.table.columns), read
