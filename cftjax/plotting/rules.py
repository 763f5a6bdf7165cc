"""What a table must hold to be plotted, and which of its rows a line joins."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, listed, naming, some_of
from cftjax.io.cells import holds_words, matching, to_floats
from cftjax.io.config.schema import BIAXIAL_COLUMNS, BIAXIAL_KINDS, PlotConfig
from cftjax.io.results.metadata import Metadata
from cftjax.io.units import choose_units, factor, measures_same, to_number
from cftjax.plotting.columns import name_and_unit
from cftjax.plotting.series import MOST_COLOURS, Mask

MOST_PANELS = 64
_MOST_WORDS = 40  # on an axis
_LEAST_FILLED = 0.1  # of a heat map's cells
_UNUSED_KEYS = {
    "contours": ("xscale", "yscale"),
    "surface": ("xscale", "yscale", "rows", "columns", "markers"),
}


def columns_of(spec: PlotConfig) -> list[str]:
    """Those that a plot names."""
    named = spec.x, *spec.y, spec.value, spec.rows, spec.columns, spec.color, spec.along
    return [name for name in (*named, *spec.where) if name]


def check_biaxial_columns(spec: PlotConfig, known: Sequence[str]) -> None:
    """Refuse contours or a surface of a table that another analysis has made."""
    names = {*known, *(name_and_unit(heading)[0] for heading in known)}
    needed = (name for name in columns_of(spec) if name in BIAXIAL_COLUMNS.values())
    if missing := [name for name in dict.fromkeys(needed) if name not in names]:
        raise InputError(
            f"the table lacks {listed(missing)}; contours and surfaces are drawn from a sweep of "
            f"biaxial_contour or cft_biaxial_contour, with the columns N, angle, Mx and My"
        )


def check_columns(spec: PlotConfig, known: Sequence[str]) -> None:
    """Refuse a plot that names any other column."""
    if spec.kind in BIAXIAL_KINDS:
        check_biaxial_columns(spec, known)
    some_of("column", columns_of(spec), known)


def check_units(spec: PlotConfig, metadata: Metadata) -> None:
    """Refuse units, also those of limits, that the columns of a result to come cannot take."""
    native = {name: info.unit for name, info in metadata.columns.items()}
    choose_units(spec.units, native, "column")
    for key, name, limits in (("xlim", spec.x, spec.xlim), ("ylim", spec.y[0], spec.ylim)):
        for end in limits or ():
            if isinstance(end, str) and end != "auto":
                with naming(key):
                    to_number(end, native.get(name, ""))


def check_panels(count: int) -> None:
    """Refuse more than can be read."""
    if count > MOST_PANELS:
        raise InputError(f"rows and columns make {count} panels; at most {MOST_PANELS} fit")


def is_choice(name: str, table: pd.DataFrame, inputs: Sequence[str]) -> bool:
    """Whether a column is an input that is a word, which an axis shows word by word."""
    return name in inputs and name in table and holds_words(table[name])


def _check_heatmap(spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str]) -> None:
    if not spec.value or len(spec.y) > 1 or spec.color or spec.along or spec.markers:
        raise InputError("a heat map takes x, one y and value, but no color, along or markers")
    axes = [spec.x, *spec.y]
    cell = [*axes, *filter(None, (spec.rows, spec.columns))]
    if not all(name in table for name in cell) or not {*axes} <= set(inputs or cell):
        raise InputError("a heat map's x, y, rows and columns must be inputs")
    if table.duplicated(cell).any():
        others = [name for name in inputs if name not in cell and table[name].nunique() > 1]
        raise InputError(
            f"several cases fall in one cell of the heat map; "
            f"fix {', '.join(others) or 'the other inputs'} by where, rows or columns"
        )
    counts = [table[name].nunique() for name in axes]
    if len(table) < _LEAST_FILLED * np.prod(counts):
        raise InputError('x and y do not form a grid; use kind = "scatter" with color')
    if spec.contours and (min(counts) < 2 or any(is_choice(x, table, inputs) for x in axes)):
        raise InputError("contours need x and y to be numbers, with two values or more each")


def _check_one_section(spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str]) -> None:
    """Refuse curves of several sections, unless a colour, a dash or a panel tells them apart."""
    flat = spec.kind == "contours"
    keys = [spec.color, spec.rows, spec.columns, "basis" if flat else None]
    apart = [name for name in dict.fromkeys(keys) if name and name in table]
    # One section has many values of N, so a colour for each N does not tell sections apart.
    sections = [name for name in apart if name_and_unit(name)[0] != "N"]
    count = len(table.drop_duplicates(sections)) if sections else 1
    others = (name for name in inputs if name in table and name not in (*apart, spec.along))
    if mixed := [x for x in others if len(table.drop_duplicates([*sections, x])) > count]:
        raise InputError(
            f"the {spec.kind} would mix several values of {listed(mixed)}; choose one by where"
            + ", or give each a panel by rows or columns" * flat
        )
    if table.dropna(subset=[*apart, spec.along]).duplicated([*apart, spec.along]).any():
        raise InputError(
            f"several rows have the same {listed([*apart, str(spec.along)])}, so the table holds "
            f"more than one section, or repeats its cases"
        )


def _check_biaxial(spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str]) -> None:
    if unused := [key for key in _UNUSED_KEYS[spec.kind] if getattr(spec, key)]:
        raise InputError(f'kind = "{spec.kind}" takes no {listed(unused, "or")}')
    if len(spec.y) > 1 or spec.along not in table or spec.color not in table:
        raise InputError(f'kind = "{spec.kind}" takes one y, and inputs as its color and along')
    for name in (spec.along, spec.color) if spec.kind == "surface" else (spec.along,):
        if holds_words(table[name]) or table[name].nunique() < 2:
            raise InputError(f"{name} must have two numbers or more to draw the {spec.kind}")
    _check_one_section(spec, table, inputs)


def check_plot(
    spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str], to_come: Mapping[str, bool]
) -> Mask:
    """Refuse a plot that cannot be drawn; else return the rows that it shows.

    This can run before the sweep: ``to_come`` names the columns that the table does not have
    yet, each with whether it will hold numbers.
    """
    check_columns(spec, [*map(str, table.columns), *to_come])
    for name in filter(None, (spec.x, *spec.y, spec.value)):
        if name != spec.value and is_choice(name, table, inputs):
            if table[name].nunique() > _MOST_WORDS:
                raise InputError(f"{name!r} has more than {_MOST_WORDS} words to put on an axis")
        elif not (to_come[name] if name in to_come else pd.notna(to_floats(table[name])).any()):
            raise InputError(f"the column {name!r} has no numbers to put on an axis")
    with naming("where"):
        shown = matching(table, spec.where)
    table = table[shown]
    facets = [name for name in (spec.rows, spec.columns) if name and name in table]
    check_panels(int(np.prod([table[name].nunique() for name in facets])))

    if spec.kind == "heatmap":
        _check_heatmap(spec, table, inputs)
        return shown
    if spec.kind in BIAXIAL_KINDS:
        _check_biaxial(spec, table, inputs)
    named = spec.color in table and holds_words(table[spec.color])
    if named and table[spec.color].nunique() > MOST_COLOURS:
        raise InputError(f"color: {spec.color!r} has more than {MOST_COLOURS} labels")
    if spec.value or spec.contours:
        raise InputError(f'{"value" if spec.value else "contours"} is for kind = "heatmap"')
    return shown


_ROUNDING = 1e-5  # of a whole turn


def is_moment_contour(spec: PlotConfig, inputs: Sequence[str]) -> bool:
    """Whether the plot shows Mx against My, as an angle goes round."""
    moments = spec.kind == "line" and {spec.x, *spec.y} == {"Mx", "My"}
    by_angle = "angle" in inputs and spec.along in (None, "angle")
    return spec.kind in BIAXIAL_KINDS or (moments and by_angle)


def closed_round(
    table: pd.DataFrame, inputs: Sequence[str], angle: str, unit: str | None
) -> pd.DataFrame:
    """The table, with the first row of each line repeated a whole turn later if that closes it.

    A line is closed if its angles stop short of a whole turn by no more than their largest step.
    """
    if unit not in (None, "deg") and not measures_same(unit or "", "deg"):
        return table
    turn = 360.0 if unit in (None, "deg") else 360 * factor("deg", unit or "")
    table = table.assign(**{angle: to_floats(table[angle])}).reset_index(drop=True)
    ordered = table.sort_values(angle)
    fixed = [ordered[name] for name in inputs if name != angle] or [ordered[angle].isna()]
    lines = ordered[angle].groupby(fixed, observed=True, dropna=False)
    step = lines.diff().groupby(fixed, observed=True, dropna=False).transform("max")
    short = (turn - (lines.transform("max") - ordered[angle])) / turn
    closes = (lines.cumcount() == 0) & short.between(_ROUNDING, step / turn + _ROUNDING)
    ends = ordered[closes].assign(**{angle: ordered[angle][closes] + turn})
    return pd.concat([table, ends], ignore_index=True) if len(ends) else table


def line_inputs(
    spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str]
) -> tuple[str | None, list[str]]:
    """The column that lines follow, if any, and the other inputs that vary within a panel."""
    counts = {name: table[name].nunique() for name in inputs}
    varying = [k for k in inputs if counts[k] > 1 and k not in (spec.rows, spec.columns)]
    on_axes = [name for name in (spec.x, *spec.y) if name in varying or not inputs]
    numeric = [name for name in varying if not holds_words(table[name])]
    longest = max(numeric[::-1], key=counts.__getitem__, default=None)
    if is_moment_contour(spec, varying):
        longest = "angle"
    along = spec.along or next(iter(on_axes), longest)
    others = [name for name in varying if name != along]
    # Nothing lies between two choices, so no line joins them unless the user asks.
    between_words = not spec.along and along in varying and along not in numeric
    joined = spec.kind in ("line", *BIAXIAL_KINDS) and not between_words
    return along if joined else None, others


def places_on_lines(
    spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str], along: str | None
) -> NDArray[np.int64]:
    """A number for each row, such that only neighbours on one line differ by exactly one.

    Numbering the whole table keeps a line from bridging rows that a filter or another colour
    takes out. Rows that nothing puts in order are not joined at all.
    """
    apart = 2 * np.arange(len(table))
    if along is None:
        return apart
    # In a table that no longer knows its inputs, only the plot's own keys tell lines apart.
    inputs = inputs or [k for k in (spec.rows, spec.columns, spec.color, *spec.where) if k]
    fixed = [pd.factorize(table[name])[0] for name in inputs if name != along]
    steps = table[along]
    is_choice = isinstance(steps.dtype, pd.CategoricalDtype) and along in inputs
    keys = np.array([*fixed, steps.cat.codes if is_choice else to_floats(steps)])
    order = np.lexsort(keys[::-1])
    changes = keys[:, order[1:]] != keys[:, order[:-1]]
    new_line, repeated = changes[:-1].any(axis=0), ~changes.any(axis=0)
    line = np.concatenate([[0], np.cumsum(new_line)])
    breaks = new_line | np.isin(line[1:], line[1:][repeated])
    place = np.empty_like(apart)
    place[order] = np.concatenate([[0], np.cumsum(1 + breaks)])
    return place
