"""Which columns of a table supply an analysis's inputs, and which inputs and columns are left."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Ratio
from cftjax.errors import InputError, counted, listed, unheard_warnings, warn
from cftjax.io.cells import as_choices, having
from cftjax.io.config.schema import ColumnConfig
from cftjax.io.results.metadata import ColumnInfo, Provenance
from cftjax.io.tables.conversion import UNCALCULATED, Converted, Converter
from cftjax.io.tables.headings import only_heading, spelling, unit_within
from cftjax.io.tables.quantities import Quantities, conversions, some_of_many
from cftjax.io.tables.reader import Reader
from cftjax.io.units import is_unit, measures_same
from cftjax.studies.column_hints import SpareColumn, likeliest_inputs, suits_group
from cftjax.studies.unread_loads import warn_of_unread_loads

DEFAULT_ADVICE = 'options.empty = "default" gives an empty cell the default'
_MOST_LEFT_BLANK = 4  # each doubles the work


def declared_names(analysis: Analysis) -> list[str]:
    """The names of an analysis's inputs and outputs."""
    return [item.name for item in analysis.inputs] + [item.name for item in analysis.outputs]


def header_names(analysis: Analysis) -> list[str]:
    """The names by which the header of a table of its cases is found, the surest first."""
    aliases = sorted((alias for item in analysis.inputs for alias in item.aliases), key=len)
    return [item.name for item in analysis.inputs] + aliases


def _trial_values(reader: Reader, item: Input, heading: str) -> Floats:
    """The numbers that a column would give for an input. There are none if it cannot be read."""
    column = _trial_column(reader, item, heading)
    return np.empty(0) if column is None else np.asarray(column.values, float)


def _trial_column(reader: Reader, item: Input, heading: str) -> Converted | None:
    converter = Converter(
        sheet=reader.sheet, options=reader.options, used={heading: ColumnConfig()}
    )
    try:
        with unheard_warnings():
            return converter.convert(item.name, heading, ColumnConfig(), item.unit)
    except InputError:
        return None


def _looks_like(reader: Reader, item: Input, heading: str) -> bool:
    """Whether a column's values are such as the input has. The column es holds strains, not Es."""
    if item.choices:
        return bool(as_choices(reader.sheet.cells[heading], item.choices).notna().any())
    if (column := _trial_column(reader, item, heading)) is None:
        return False
    usual = pd.Series(column.values).between(*(item.typical or (-np.inf, np.inf)))
    return bool(usual.any() or (column.faults == UNCALCULATED).any())


def _is_ratio(item: Input, heading: str) -> bool:
    """Whether a column such as n, with no unit, is something else than the force N."""
    return item.unit == "N" and len(spelling(heading)) == 1 and spelling(heading) != item.name


def _take_namesake_of_ratio(reader: Reader, item: Input, ratios: Collection[Ratio]) -> bool:
    """Add an entry for a column such as ``n (kN)``, whose unit shows it to be the force N."""
    names = [ratio.name for ratio in ratios if ratio.name.casefold() == item.name.casefold()]
    if not names or names[0] in reader.entries:
        return False
    alike = reader.headings_like(names, item.unit, reader.free_headings(item.name))
    with_unit = [heading for heading in alike if unit_within(heading, item.unit)]
    if heading := only_heading(item.name, with_unit):
        reader.entries[item.name] = ColumnConfig(column=heading)
    return heading is not None


def _holds(reader: Reader, item: Input, others: Collection[str]) -> bool:
    """Whether a column that has the input's name, but for a unit or its case, is meant for it."""
    heading = reader.find_plainly(item.name, item.unit, others)
    needed = item.default is None and not item.optional
    if heading and needed and _is_ratio(item, heading):
        warn(
            f"the column {heading!r} is read as the force {item.name}, and not as a ratio; "
            f'columns.{item.name} = "{heading}" confirms that'
        )
    if heading and len(item.name) == 1 and not spelling(heading).startswith(item.name):
        unit = SpareColumn.of(reader.sheet, heading, reader.options.unit_names).unit
        if unit and item.unit and is_unit(unit) and not measures_same(unit, item.unit):
            return False  # a torque T is not the thickness t
    if heading is None or needed or spelling(heading).startswith(item.name):
        return heading is not None
    return _looks_like(reader, item, heading) and not _is_ratio(item, heading)


def _entry_by_alias(reader: Reader, analysis: Analysis, item: Input) -> ColumnConfig | None:
    """An entry for the one column that has an alias of the input, or its name in other type."""
    others = {*declared_names(analysis)}
    others |= {alias for other in analysis.inputs if other is not item for alias in other.aliases}
    names = [item.name, *(alias for alias in item.aliases if alias not in others)]
    for name in (name for name in names if name in reader.entries):
        return reader.entries[name].model_copy(update={"column": reader.find(name, item.unit)})
    headings = reader.headings_like(names, item.unit, reader.free_headings(item.name, others))
    # What is not taken here is pointed out later, with the other columns that are not used.
    own_name = reader.headings_like([item.name], item.unit, headings)
    groups = reader.sheet.groups
    headings = [x for x in headings if x in own_name or suits_group(item, groups.get(x, ""))]
    if item.has_default:
        headings = [x for x in headings if _looks_like(reader, item, x)]
        headings = (
            headings if len(headings) == 1 and headings[0] not in reader.sheet.repeated else []
        )
    heading = only_heading(
        item.name, [*headings, *(f"{x}.2" for x in reader.sheet.repeated & {*headings})]
    )
    return ColumnConfig(column=heading) if heading else None


def _take_by_alias(reader: Reader, analysis: Analysis, item: Input) -> bool:
    """Add an entry for the input, if the table has it under another name."""
    if (entry := _entry_by_alias(reader, analysis, item)) is None:
        return False
    reader.entries[item.name] = entry
    if item.has_default:
        # A table may have been run without this column, and a plot or a formula may still name it.
        reader.kept.add(str(entry.column))
    return True


def _empty_cells(reader: Reader, item: Input, others: Collection[str]) -> int:
    cells = reader.sheet.cells[reader.find(item.name, item.unit, others)]
    empty = cells.isna()
    if cells.dtype.kind == "O":
        empty |= cells.astype("str").str.strip() == ""
    return int(empty.sum())


def _give_defaults(reader: Reader, analysis: Analysis, item: Input, read: Collection[str]) -> None:
    """Have an input's empty cells take its default, where that was asked for."""
    entry = reader.entries.get(item.name, ColumnConfig())
    asked = entry.empty == "default" and "default" not in item.choices
    if asked and not item.has_default:
        raise InputError(f"columns.{item.name}.empty: {item.name} has no default")
    by_alias = entry.column in reader.kept and item.name not in reader.named_by_user
    unset = entry.empty is None and item.has_default and (reader.options.empty or by_alias)
    if not (asked or unset):
        return
    count = _empty_cells(reader, item, declared_names(analysis))
    if count and not (asked or reader.options.empty):
        warn(
            f"{item.name} takes its default in the {counted(count, 'row')} where the column "
            f'{entry.column!r} is empty; options.empty = "default" confirms that'
        )
    default = item.default_from if item.default_from in read else item.default
    reader.entries[item.name] = entry.model_copy(update={"empty": default if count else None})
    if count and default is None:
        reader.left_blank.add(item.name)


def _is_requested(reader: Reader, item: Input) -> bool:
    """Whether the user has named its column, or a sweep wrote it. Any other gets a warning."""
    if item.name in reader.entries or item.name in reader.sheet.metadata.inputs:
        return item.name in reader.entries or item.name in reader.sheet.headings
    if item.name in reader.sheet.headings:
        warn(
            f"the column {item.name!r} is not read as the input {item.name} ({item.meaning}), "
            f'which keeps its default; to use it, set columns.{item.name} = "{item.name}"'
        )
    return False


def _warn_of_idle_entry(reader: Reader, ratio: Ratio) -> None:
    """A ratio's column passes through beside the plain input's, even if the user has named it."""
    if ratio.name in reader.named_by_user:
        warn(f"{ratio.plain} is read from its own column, so {ratio.name} only passes through")


def _takes_ratio(reader: Reader, analysis: Analysis, ratio: Ratio) -> bool:
    """Whether a ratio is read from the table, which lacks the plain input.

    A column n may also be an exponent, a count or a percentage. So if the plain input has a
    default, the column is read only if its values suit the ratio, and there is a warning.
    """
    if ratio.name in reader.entries:
        return True
    heading = reader.find(ratio.name, ratio.unit, declared_names(analysis))
    plain = analysis.input(ratio.plain)
    if heading is None or not plain.has_default:
        return heading is not None
    is_usual = ratio.is_usual(values := _trial_values(reader, ratio, heading))
    if not np.isfinite(values).any():
        return False
    entry = f'columns.{ratio.name} = "{heading}"'
    is_count = ratio.estimate is not None and {*np.unique(values[np.isfinite(values)])[:3]} in (
        {1},
        {0, 1},
    )
    is_usual = is_usual and not is_count
    if is_usual:
        warn(
            f"the column {heading!r} is read as {ratio.name} ({ratio.meaning}); {entry} confirms "
            f"that. If it means something else, give {plain.name}"
        )
    else:
        low, high = ratio.usual
        fault = "looks like a count" if is_count else f"has values outside {low:g} to {high:g}"
        warn(
            f"the column {heading!r} {fault}, so it is not read as "
            f"{ratio.name} ({ratio.meaning}), and {plain.name} keeps its default of "
            f"{plain.default}; to read it, set {entry}, with any unit such as %"
        )
    return is_usual


def inputs_in(
    reader: Reader, analysis: Analysis, given: Collection[str], requested: Collection[str] = ()
) -> dict[str, str]:
    """The inputs that the table supplies and that are not given, with their units.

    The reader gets an entry for each that has another name there, or empty cells to fill. An
    input that is read only on request is read if it is among the ``requested``.
    """
    found: dict[str, str] = {}
    others = declared_names(analysis)
    for group in analysis.alternatives():
        if any(item.name in given for item in group):
            continue
        ratios = [item for item in group if isinstance(item, Ratio)]
        group = [item for item in group if not isinstance(item, Ratio)]
        if group[0].on_request and not (
            group[0].name in requested or _is_requested(reader, group[0])
        ):
            continue
        exact = [item for item in group if item.name in reader.sheet.headings]
        # A sweep's result holds both alternatives, and says which of them was its input.
        swept = [item for item in exact if item.name in reader.sheet.metadata.inputs]
        chosen = [item for item in group if item.name in reader.entries] or swept or exact
        chosen = chosen or [item for item in group if _holds(reader, item, others)]
        chosen = chosen or [x for x in group if _take_namesake_of_ratio(reader, x, ratios)]
        # An input that follows one which the user gave goes on following it.
        if not chosen and group[0].default_from not in given:
            chosen = [item for item in group if _take_by_alias(reader, analysis, item)]
        for ratio in ratios:
            if chosen:
                _warn_of_idle_entry(reader, ratio)
            elif _takes_ratio(reader, analysis, ratio):
                chosen = [ratio]
        if len(chosen) > 1:
            names = listed([item.name for item in chosen])
            first = chosen[0]
            heading = reader.find(first.name, first.unit, others)
            raise InputError(
                f"give only one of {names}; the table has both, "
                f'so choose by columns.{first.name} = "{heading}"'
            )
        found |= {item.name: item.unit for item in chosen}
    for name in found:
        _give_defaults(reader, analysis, analysis.input(name), found)
    if len(reader.left_blank) > _MOST_LEFT_BLANK:
        raise InputError(
            f"{listed(sorted(reader.left_blank))} have empty cells and no fixed default; at most "
            f"{_MOST_LEFT_BLANK} inputs may, so give the others a value as columns.NAME.empty"
        )
    return found


def _trial_copy(reader: Reader) -> Reader:
    """A reader with only the user's own entries, which may be changed freely."""
    entries = {name: reader.entries[name] for name in reader.named_by_user}
    return dataclasses.replace(reader, entries=entries, kept=set(), left_blank=set())


def offers(reader: Reader, analysis: Analysis, name: str) -> bool:
    """Whether a table could supply this input. The reader stays as it is, and nothing is said."""
    others = [item.name for item in analysis.inputs if name not in (item.name, item.instead_of)]
    with unheard_warnings():
        return name in inputs_in(_trial_copy(reader), analysis, others)


_MOST_EXAMINED = 500  # columns; any further ones are listed without a look at their names
_NAMED_IN_BRIEF = 8


def _spare_columns(reader: Reader, used: Collection[str | None]) -> list[SpareColumn]:
    spare = (heading for heading in reader.sheet.headings if heading not in used)
    return [SpareColumn.of(reader.sheet, x, reader.options.unit_names) for x in spare]


def _absent(analysis: Analysis, given: Collection[str]) -> list[list[Input]]:
    """The groups of alternative inputs of which none is given."""
    return [group for group in analysis.alternatives() if not any(x.name in given for x in group)]


def _suspects(
    analysis: Analysis, columns: list[SpareColumn], among: Collection[Input]
) -> list[tuple[Input, SpareColumn]]:
    """Pairs of one of some inputs and a column that could be meant for it."""
    known = declared_names(analysis)
    # The column of a ratio has had its own warning, or passes through beside the plain input.
    ratios = {ratio.name for ratio in analysis.ratios}
    columns = [column for column in columns if column.stem.replace("/", "_") not in ratios]
    suspects = []
    for column in (x for x in columns[:_MOST_EXAMINED] if among and x.heading not in known):
        items = [item for item in likeliest_inputs(column, analysis.inputs) if item in among]
        names = [item.name for item in items]
        # An input that follows another is offered once that one is settled.
        items = [item for item in items if item.default_from not in names]
        # An "eccentricity ratio" need not be of the depth, so the plain input is offered alone.
        suspects += [(x, column) for x in items if not (isinstance(x, Ratio) and x.plain in names)]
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


def _default_in_words(item: Input) -> str:
    """The words that follow "keeps its default" in a warning."""
    default = item.default_from or item.default
    return "" if default is None else f" of {default}"


def _warn_of_second_columns(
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
    no_loads: Collection[str | None] = (),
) -> dict[str, Any]:
    """The inputs that were not ``given``, and the numeric columns not ``used``, for a provenance.

    It warns where one of those columns could be one of those inputs, by its name or as a load.
    The headings in ``no_loads`` are known to hold no load, as are those that ``columns`` reads.
    """
    spare = _spare_columns(reader, used)
    defaults = {}
    if analysis:
        groups = _absent(analysis, given)
        kept = {x.name: next(y for y in group if y.has_default) for group in groups for x in group}
        defaults = {x.name: _default_of(x) for x in sorted(kept.values(), key=lambda x: not x.unit)}
        settled = {*no_loads, *found.headings_of(found.headings)}
        doubtful = [column for column in spare if column.heading not in settled]
        loads = warn_of_unread_loads(analysis, groups, reader, found, doubtful)
        others = [column for column in spare if column.heading not in loads]
        for item, column in _suspects(analysis, others, [x for group in groups for x in group]):
            which = f"and {item.plain}" if isinstance(item, Ratio) else "which"
            warn(
                f"the column {column.heading!r} is not the input {item.name}, {which} keeps its "
                f"default{_default_in_words(kept[item.name])}; to use it, {column.advice(item)}"
            )
        _warn_of_second_columns(analysis, reader, found, spare)
    return {"defaults": defaults, "unused_columns": [x.heading for x in spare if x.is_numeric]}


def warn_of_held_inputs(
    analysis: Analysis,
    reader: Reader,
    formulas: Collection[str],
    columns: Collection[str],
    held: Mapping[str, float | str],
    known: Collection[str | None],
) -> None:
    """Warn of the columns that give an input for which a fit has none of its ``formulas``.

    The fit reads some ``columns``, and has ``held`` other inputs at one value. Its own data had
    the ``known`` headings, so it has already said whether those could be loads.
    """
    computed = [x for x in formulas if x not in columns]
    trial = _trial_copy(reader)
    with unheard_warnings():
        offered = inputs_in(trial, analysis, computed)
        found = trial.convert(offered, declared_names(analysis), analysis.choices)
    for name in (name for name in offered if name not in (*formulas, *columns)):
        if name not in held or not having(found.table[name], held[name]).all():
            warn(
                f"the column {found.headings[name][0]!r} is not used, because the fit did not "
                f"read {name} from its data; fit again with such a column"
            )
    chosen = [name for name, value in held.items() if value != analysis.input(name).default]
    given = [*formulas, *offered, *chosen]
    unread(analysis, given, reader, found, [*found.headings_of(found.headings), *columns], known)


def reading_lines(
    columns: Mapping[str, ColumnInfo], provenance: Provenance, whole: bool = False
) -> list[str]:
    """How a table was read, and what ``unread`` found: in brief for a terminal, or ``whole``."""
    defaults = provenance.defaults
    names = {
        "inputs at their defaults": [f"{k} ({x})" if whole else k for k, x in defaults.items()],
        "numeric columns not used": [*map(repr, provenance.unused_columns)],
    }
    return conversions(columns) + [
        f"{title}: {some_of_many(each, len(each) if whole else _NAMED_IN_BRIEF)}"
        for title, each in names.items()
        if each
    ]
