"""Refusing a plot that cannot be drawn, if possible before its sweep is run."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cftjax.errors import InputError, listed, naming, some_of
from cftjax.io.cells import holds_words, matching, to_floats
from cftjax.io.config.schema import BIAXIAL_COLUMNS, BIAXIAL_KINDS, PlotConfig
from cftjax.io.results.metadata import Metadata
from cftjax.io.units import choose_units, to_number
from cftjax.plotting.columns import name_and_unit
from cftjax.plotting.series import Mask
from cftjax.plotting.styles import MOST_COLOURS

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
