"""What a table did not supply, and what it held that was not used."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from cftjax.analyses.analysis import Analysis
from cftjax.analyses.declaration import Input
from cftjax.errors import InputError, unheard_warnings, warn
from cftjax.io.cells import having
from cftjax.io.results.metadata import Provenance
from cftjax.io.tables.faults import some_of_many
from cftjax.io.tables.quantities import Quantities
from cftjax.io.tables.reader import Reader
from cftjax.studies.column_hints import SpareColumn, likeliest_inputs
from cftjax.studies.table_inputs import declared_names, inputs_in

_MOST_EXAMINED = 500  # columns; any further ones are listed without a look at their names
_NAMED_IN_BRIEF = 8


def _spare_columns(reader: Reader, used: Collection[str | None]) -> list[SpareColumn]:
    spare = (heading for heading in reader.sheet.headings if heading not in used)
    return [SpareColumn.of(reader.sheet, x, reader.options.unit_names) for x in spare]


def _absent(analysis: Analysis, given: Collection[str]) -> list[list[Input]]:
    return [group for group in analysis.alternatives() if not any(x.name in given for x in group)]


def _suspects(
    analysis: Analysis, columns: list[SpareColumn], among: Collection[Input]
) -> list[tuple[Input, SpareColumn]]:
    """Each of some inputs with each column that could be meant for it."""
    known = declared_names(analysis)
    suspects = []
    for column in (x for x in columns[:_MOST_EXAMINED] if among and x.heading not in known):
        items = [item for item in likeliest_inputs(column, analysis.inputs) if item in among]
        names = [item.name for item in items]
        # An input that follows another is offered once that one is settled.
        suspects += [(item, column) for item in items if item.default_from not in names]
    return suspects


def complete_inputs(
    analysis: Analysis,
    given: Mapping[str, Any],
    reader: Reader | None,
    used: Collection[str | None] = (),
) -> dict[str, Any]:
    """Add the defaults. If an input is missing, point out any column that seems meant for it."""
    try:
        return analysis.with_defaults(given)
    except InputError as error:
        if reader is None:
            raise
        groups = [x for x in _absent(analysis, given) if not any(y.has_default for y in x)]
        needed = [item for group in groups for item in group]
        hints = [
            f"; if the column {column.heading!r} is {item.name}, {column.advice(item)}"
            for item, column in _suspects(analysis, _spare_columns(reader, used), needed)
        ]
        shown = ", ".join(map(repr, list(reader.sheet.cells.columns)[:40]))
        found = f" (the table's columns are {shown}; map them under columns)"
        raise InputError(f"{error}{''.join(hints) or found}") from None


def _default_of(item: Input) -> str:
    if item.default_from:
        return f"as {item.default_from}"
    if item.default is None:
        return "not given"
    return (
        item.default if isinstance(item.default, str) else f"{item.default:g} {item.unit}".strip()
    )


def _ending(item: Input) -> str:
    default = item.default_from or item.default
    return "" if default is None else f" of {default}"


def _doubt_rivals(
    analysis: Analysis, reader: Reader, found: Quantities, spare: list[SpareColumn]
) -> None:
    """Warn of a second column with a sure name of an input, as Ea is beside Es."""
    settled = {*reader.named_by_user, *reader.sheet.metadata.inputs}
    read = [x for x in analysis.inputs if x.name in found.headings and x.name not in settled]
    numeric = [column.heading for column in spare if column.is_numeric]
    for item in (item for item in read if item.aliases):
        for rival in reader.headings_like(item.aliases, item.unit, numeric):
            warn(
                f"{item.name} is read from the column {found.headings[item.name][0]!r}, and not "
                f'from {rival!r}; columns.{item.name} = "..." settles it'
            )


def unread(
    analysis: Analysis | None,
    given: Collection[str],
    reader: Reader,
    found: Quantities,
    used: Collection[str | None],
) -> dict[str, Any]:
    """For a provenance: the inputs that were not ``given``, and the numeric columns not ``used``.

    It warns where one of those columns could be one of those inputs.
    """
    spare, defaults = _spare_columns(reader, used), {}
    if analysis:
        groups = _absent(analysis, given)
        kept = {x.name: next(y for y in group if y.has_default) for group in groups for x in group}
        defaults = {x.name: _default_of(x) for x in sorted(kept.values(), key=lambda x: not x.unit)}
        for item, column in _suspects(analysis, spare, [x for group in groups for x in group]):
            warn(
                f"the column {column.heading!r} is not the input {item.name}, which keeps its "
                f"default{_ending(kept[item.name])}; to use it, {column.advice(item)}"
            )
        _doubt_rivals(analysis, reader, found, spare)
    return {"defaults": defaults, "unused_columns": [x.heading for x in spare if x.is_numeric]}


def doubt_held_inputs(
    analysis: Analysis,
    reader: Reader,
    formulas: Collection[str],
    columns: Collection[str],
    held: Mapping[str, float | str],
) -> None:
    """Warn of the columns that give an input for which a fit has none of its ``formulas``.

    The fit reads some ``columns``, and has ``held`` other inputs at one value.
    """
    computed = [x for x in formulas if x not in columns]
    entries = {name: reader.entries[name] for name in reader.named_by_user}
    trial = dataclasses.replace(reader, entries=entries, kept=set(), left_blank=set())
    with unheard_warnings():
        offered = inputs_in(trial, analysis, computed)
        found = trial.convert(offered, declared_names(analysis), analysis.choices)
    for name in (name for name in offered if name not in formulas):
        if name not in held or not having(found.table[name], held[name]).all():
            warn(
                f"the column {found.headings[name][0]!r} is not used, because the fit did not "
                f"read {name} from its data; fit again with such a column"
            )
    chosen = [name for name, value in held.items() if value != analysis.input(name).default]
    given = [*formulas, *offered, *chosen]
    unread(analysis, given, reader, found, [*found.headings_of(found.headings), *columns])


def unread_lines(provenance: Provenance, whole: bool = False) -> list[str]:
    """What ``unread`` found, in words: in brief for a terminal, or ``whole``."""
    defaults, columns = provenance.defaults, provenance.unused_columns
    names = {
        "inputs at their defaults": [f"{k} ({x})" if whole else k for k, x in defaults.items()],
        "numeric columns not used": [*map(repr, columns)],
    }
    return [
        f"{title}: {some_of_many(each, len(each) if whole else _NAMED_IN_BRIEF)}"
        for title, each in names.items()
        if each
    ]
