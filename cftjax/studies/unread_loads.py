"""The warning that a column holds a force or a moment which no input reads.

A *load* is an input that is a force or a moment, and has a number as its default. If its column is
missed, the member is computed without it, and may well pass. Programs head such columns in too many
ways for any list of names, so they are known by the dimension of their units.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input
from cftjax.errors import listed, warn
from cftjax.io.cells import spare_name, texts_of
from cftjax.io.config.schema import ColumnConfig
from cftjax.io.tables.conversion import Converter
from cftjax.io.tables.headings import mapping_advice, unit_within
from cftjax.io.tables.numerals import Numerals
from cftjax.io.tables.quantities import Quantities, some_of_many
from cftjax.io.tables.reader import Reader
from cftjax.io.tables.shared_units import states_all_units
from cftjax.io.units import is_plain_unit, is_unit, measures_same, renamed_unit
from cftjax.studies.checks import RATIO
from cftjax.studies.column_hints import SpareColumn, likeliest_inputs

_DIMENSIONS = {"N": "force", "N·mm": "moment"}
# The reader refuses tonf and KN-M, as their sizes are in doubt. But their dimensions are not.
_REFUSED_UNITS = {"tonf": "tf", "M": "m", "mkN": "kN*m", "mt": "tf*m", "tm": "tf*m"}
_MASS_TIMES_LENGTH = re.compile(r"(?i)^(?:t|tons?|tonnes?|kg|lbs?)[ *·.-]+(?=(?:[cm]?m|ft|in)$)")
_MOST_NAMED = 8  # columns
_ROWS_FOR_UNITS = 200


class UnreadLoad(str):
    """The text of a warning that a load may have been dropped. It makes ``--strict`` fail."""


class _StatedUnits(NamedTuple):
    """The units that a table states for a column.

    Attributes:
        are_shared: Whether they stand above several columns, and so may be meant for others.
    """

    units: list[str]
    are_shared: bool = False


def _own_units(converter: Converter, column: SpareColumn) -> list[list[str]]:
    """The texts that may be a column's units: in its cells, a column of units, or its heading."""
    sheet = column.sheet
    heading = column.heading
    in_cells = None
    if sheet.columns[heading].dtype.kind == "O":
        in_cells = Numerals.of(pd.Series(column.cells, dtype=object)).units
    in_column = None
    if units_column := converter.units_column(heading, ColumnConfig(), None):
        in_column = texts_of(sheet.columns[units_column].iloc[:_ROWS_FOR_UNITS])
    found = [texts.unique().to_pylist() for texts in (in_cells, in_column) if texts is not None]
    # An ending such as that of M_nN is a symbol, and not the nanonewton.
    endings = (unit_within(heading, unit) for unit in _DIMENSIONS)
    found.append([x.unit for x in endings if x and x.certain and is_plain_unit(x.unit)])
    return [*found, [column.unit or ""], [sheet.units.get(heading, "")]]


def _stated_units(converter: Converter, column: SpareColumn) -> _StatedUnits:
    """The units that stand nearest to a column's numbers."""
    names = _REFUSED_UNITS | converter.options.unit_names

    def known(texts: Sequence[str]) -> list[str]:
        # A moment is often written with a mass, as in t·m.
        units = (renamed_unit(text, names) for text in texts if text)
        weighed = (_MASS_TIMES_LENGTH.sub("tf*", unit) for unit in units)
        return [unit for unit in weighed if is_unit(unit)]

    for texts in _own_units(converter, column):
        if units := known(texts):
            return _StatedUnits(units)
    above = column.sheet.shared_units.get(column.heading, ())
    above = [source for source in above if source.binding or states_all_units(source.text)]
    groups = [source.units for source in above if source.certain and source.units]
    texts = list(groups[0]) if groups else [unit for source in above for unit in source.units]
    return _StatedUnits(known(texts), are_shared=True)


def _is_all_zero(column: SpareColumn) -> bool:
    if column.numbers.any():
        return False
    cells = column.sheet.columns[column.heading]
    return not cells.astype("str").str.contains("[1-9]").any()


def _counts_rows(column: SpareColumn) -> bool:
    """Whether the numbers run 1, 2, 3, as those of members or of combinations do."""
    numbers = column.numbers
    return len(numbers) > 0 and numbers[0] == 1 and bool(np.isin(np.diff(numbers), (0, 1)).all())


def _is_force_or_moment(item: Input) -> bool:
    return bool(item.unit) and any(measures_same(item.unit, unit) for unit in _DIMENSIONS)


def _is_check(analysis: Analysis) -> bool:
    return any(output.name == RATIO for output in analysis.outputs)


def _is_unloaded_check(analysis: Analysis, absent: Collection[Input]) -> bool:
    """Whether the analysis is a check, and is given no force and no moment at all."""
    if not _is_check(analysis):
        return False
    return all(item in absent for item in analysis.inputs if _is_force_or_moment(item))


def _is_result(analysis: Analysis, column: SpareColumn, unit: str, absent: Sequence[Input]) -> bool:
    """Whether a column is a strength that was computed or measured, and so is no load."""
    if column.heading in column.sheet.metadata.outputs:
        return not _is_unloaded_check(analysis, absent)
    counterparts = [x.name for x in analysis.outputs if x.unit and measures_same(x.unit, unit)]
    is_named_so = column.says_result or column.stem in counterparts
    return is_named_so and bool(counterparts) and not _is_check(analysis)


def _name_of_its_own(analysis: Analysis, column: SpareColumn) -> str:
    """A name under which ``columns`` can read a column without making it an input."""
    taken = {name for item in analysis.inputs for name in (item.name, *item.aliases)}
    taken |= {output.name for output in analysis.outputs}
    taken |= set(column.sheet.headings) - {column.heading}
    name = "_".join(re.findall(r"[A-Za-z0-9]+", column.stem)) or "other"
    return spare_name(name, taken)


def _explained(item: Input) -> str:
    return f"{item.name} ({item.meaning})" if item.meaning else item.name


def _advice_on_axes(
    analysis: Analysis, reader: Reader, found: Quantities, column: SpareColumn, load: Input
) -> str:
    """Point out that a load about another axis was found by its name, and may be this one.

    Eurocode's My and Mz are the moments that other codes call Mx and My.
    """
    for other in analysis.inputs:
        is_sibling = other.unit == load.unit and other.name[:-1] == load.name[:-1] != ""
        if is_sibling and other.name in found.headings.keys() - reader.named_by_user:
            heading = found.headings[other.name][0]
            return (
                f" Check the axes: {heading!r} is read as {_explained(other)}; if it is "
                f"{load.name}, set {mapping_advice(load.name, heading, load.unit)} and "
                f"{mapping_advice(other.name, column.heading, other.unit)}."
            )
    return ""


def _message(analysis: Analysis, column: SpareColumn, loads: Sequence[Input], holds: str) -> str:
    """The warning for a column that could be any of these loads. The first is the likeliest."""
    first, *others = loads
    kinds = [
        kind for x, kind in _DIMENSIONS.items() if any(measures_same(y.unit, x) for y in loads)
    ]
    keep = "keep their defaults" if others else f"keeps its default of {first.default}"
    entry = mapping_advice(first.name, column.heading, first.unit)
    advice = f"If it is {_explained(first)}, set {entry}"
    if others:
        advice += f"; likewise for {listed([item.name for item in others], 'or')}"
    if (column.numbers < 0).any():
        advice += "; an entry's scale = -1 reverses the sign"
    own_entry = mapping_advice(_name_of_its_own(analysis, column), column.heading, first.unit)
    return (
        f"the column {column.heading!r} {holds} a {listed(kinds, 'or')} that is not read, while "
        f"{listed([item.name for item in loads])} {keep}. {advice}. "
        f"If it is no load, set {own_entry}."
    )


def _warn_of_no_load(loads: Sequence[str], headings: Sequence[str]) -> None:
    """Warn that a check has none of its loads, beside some columns of numbers with no units."""
    if loads:
        message = (
            f"the check has no load, as no column is read as {listed(loads, 'or')}. If a load is "
            f"among {some_of_many([*map(repr, headings)], _MOST_NAMED)}, set columns.{loads[0]} = "
            f'{{ column = "...", unit = "..." }}. If there is none, give {loads[0]}.'
        )
        warn(UnreadLoad(message))


def warn_of_unread_loads(
    analysis: Analysis,
    groups: Sequence[Sequence[Input]],
    reader: Reader,
    found: Quantities,
    columns: Sequence[SpareColumn],
) -> list[str]:
    """Warn of each column that has the dimension of a load which keeps its default.

    Args:
        analysis: The analysis whose inputs the table supplies.
        groups: The groups of alternative inputs of which none is given.
        reader: The open table.
        found: What was read from it.
        columns: The columns that nothing reads.

    Returns:
        The headings of the columns that could be loads.
    """
    absent = [item for group in groups for item in group]
    loads = [item for item in absent if item.unit and isinstance(item.default, int | float)]
    columns = [column for column in columns if loads and len(column.numbers)]
    converter = Converter(sheet=reader.sheet, options=reader.options, used={})
    messages = {}
    bare = []
    for column in columns:
        units, are_shared = _stated_units(converter, column)
        if are_shared and (_counts_rows(column) or not column.is_numeric):
            continue
        if not units:
            bare.append(column.heading)
        suited = [x for x in loads if any(measures_same(x.unit, unit) for unit in units)]
        suited = [x for x in suited if _is_force_or_moment(x)]
        if not suited or _is_result(analysis, column, suited[0].unit, absent):
            continue
        by_name = likeliest_inputs(column, analysis.inputs)
        if _is_all_zero(column) or (are_shared and by_name and by_name[0] not in suited):
            continue
        suited.sort(key=lambda x: (x not in by_name, x.name[0] != column.stem[:1].upper()))
        message = _message(analysis, column, suited, "may hold" if are_shared else "holds")
        axes = _advice_on_axes(analysis, reader, found, column, suited[0])
        messages[column.heading] = message + axes
    for message in list(messages.values())[:_MOST_NAMED]:
        warn(UnreadLoad(message))

    if bare and not messages and _is_unloaded_check(analysis, absent):
        _warn_of_no_load([item.name for item in loads if _is_force_or_moment(item)], bare)
    return list(messages)
