"""What a table must hold to be plotted, and which of its rows a line joins."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.errors import InputError, naming, some_of
from cftjax.io.cells import holds_words, matching, to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.io.formulas import parse_formula
from cftjax.io.results.metadata import Metadata
from cftjax.io.units import choose_units, to_number
from cftjax.plotting.series import MOST_COLOURS, Mask

MOST_PANELS = 64
_MOST_WORDS = 40  # on an axis
_LEAST_FILLED = 0.1  # the share of a heat map's cells that must have a case
_KINDS_WITHOUT_LINES = ("scatter", "heatmap")


def columns_of(spec: PlotConfig) -> list[str]:
    """The columns that a plot names."""
    named = spec.x, *spec.y, spec.value, spec.rows, spec.columns, spec.color, spec.along
    return [name for name in (*named, *spec.where) if name]


def check_units(spec: PlotConfig, metadata: Metadata) -> None:
    """Before a sweep, refuse units and limits that the columns of its result cannot take."""
    native = {name: info.unit for name, info in metadata.columns.items()}
    choose_units(spec.units, native, "column")
    for key, name, limits in (("xlim", spec.x, spec.xlim), ("ylim", spec.y[0], spec.ylim)):
        for end in limits or ():
            if isinstance(end, str) and end != "auto":
                with naming(key):
                    to_number(end, native.get(name, ""))


def check_panels(count: int) -> None:
    """Refuse more panels than can be read."""
    if count > MOST_PANELS:
        raise InputError(f"rows and columns make {count} panels; at most {MOST_PANELS} fit")


def is_choice(name: str, table: pd.DataFrame, inputs: Sequence[str]) -> bool:
    """Whether a column is an input that holds words, which an axis shows word by word."""
    return name in inputs and name in table and holds_words(table[name])


def _check_heatmap(spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str]) -> None:
    """Refuse a heat map unless its cases lie on a grid, with at most one in each cell."""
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


def _sources(metadata: Metadata, name: str) -> list[str]:
    """The names that a derived input is computed from, as its formula has them, and theirs."""
    text = metadata.values.get(name)
    if name not in metadata.outputs or not isinstance(text, str):
        return []
    return [x for read in parse_formula(text).names for x in (read, *_sources(metadata, read))]


class PlotRules:
    """How one plot checks a table and finds its lines.

    This class serves any sweep. A plot of a particular subject overrides what it needs to.
    """

    def __init__(self, spec: PlotConfig) -> None:
        self.spec = spec

    def inputs_of(self, table: pd.DataFrame, metadata: Metadata) -> list[str]:
        """The columns that tell the rows apart: the inputs, or what a summary is grouped by."""
        if not metadata.summary:
            return [name for name in metadata.inputs if name in table]
        # A bin has a column for each edge, and either may stand for it.
        named = columns_of(self.spec)
        return [keys[-1] if keys[-1] in named else keys[0] for keys in metadata.summary.by.values()]

    def check_columns(self, known: Sequence[str]) -> None:
        """Refuse a plot that names a column which is not among these."""
        some_of("column", columns_of(self.spec), known)

    def check(
        self, table: pd.DataFrame, inputs: Sequence[str], to_come: Mapping[str, bool]
    ) -> Mask:
        """Refuse a plot that cannot be drawn; else return which rows it shows.

        This can run before the sweep: ``to_come`` names the columns that the table does not have
        yet, each with whether it will hold numbers.
        """
        spec = self.spec
        self.check_columns([*map(str, table.columns), *to_come])
        for name in filter(None, (spec.x, *spec.y, spec.value)):
            if name != spec.value and is_choice(name, table, inputs):
                if table[name].nunique() > _MOST_WORDS:
                    raise InputError(
                        f"{name!r} has more than {_MOST_WORDS} words to put on an axis"
                    )
            elif not (to_come[name] if name in to_come else pd.notna(to_floats(table[name])).any()):
                raise InputError(f"the column {name!r} has no numbers to put on an axis")
        with naming("where"):
            shown = matching(table, spec.where)
        table = table[shown]
        facets = [name for name in (spec.rows, spec.columns) if name and name in table]
        check_panels(int(np.prod([table[name].nunique() for name in facets])))
        self.check_shown_rows(table, inputs)
        return shown

    def check_shown_rows(self, table: pd.DataFrame, inputs: Sequence[str]) -> None:
        """Refuse rows that this kind of plot cannot show."""
        spec = self.spec
        if spec.kind == "heatmap":
            _check_heatmap(spec, table, inputs)
            return
        is_coloured_by_words = spec.color in table and holds_words(table[spec.color])
        if is_coloured_by_words and table[spec.color].nunique() > MOST_COLOURS:
            raise InputError(f"color: {spec.color!r} has more than {MOST_COLOURS} labels")
        if spec.value or spec.contours:
            raise InputError(f'{"value" if spec.value else "contours"} is for kind = "heatmap"')

    def line_inputs(
        self, table: pd.DataFrame, metadata: Metadata, inputs: Sequence[str]
    ) -> tuple[str | None, list[str]]:
        """The column that lines follow, if any, and the other inputs that vary within a panel."""
        spec = self.spec
        counts = {name: table[name].nunique() for name in inputs}
        varying = [x for x in inputs if counts[x] > 1 and x not in (spec.rows, spec.columns)]
        on_axes = [name for name in (spec.x, *spec.y) if name in varying or not inputs]
        on_axes += [
            x for name in (spec.x, *spec.y) for x in _sources(metadata, name) if x in varying
        ]
        numeric = [name for name in varying if not holds_words(table[name])]
        if spec.along or on_axes:
            along: str | None = spec.along or on_axes[0]
        else:
            along = self.input_to_follow({name: counts[name] for name in numeric})
        others = [name for name in varying if name != along]
        # Nothing lies between two words, so no line joins them unless the user asks.
        is_between_words = not spec.along and along in varying and along not in numeric
        if is_between_words or spec.kind in _KINDS_WITHOUT_LINES:
            return None, others
        return along, others

    def input_to_follow(self, counts: Mapping[str, int]) -> str | None:
        """The input that lines follow if none is on an axis: the last with the most values.

        ``counts`` has the number of values of each numeric input that varies.
        """
        return max(reversed([*counts]), key=counts.__getitem__, default=None)

    def with_closed_lines(
        self, table: pd.DataFrame, metadata: Metadata, inputs: Sequence[str], along: str
    ) -> pd.DataFrame:
        """The table, with any further rows that close its lines. By default lines stay open."""
        return table

    def places_on_lines(
        self, table: pd.DataFrame, inputs: Sequence[str], along: str | None
    ) -> NDArray[np.int64]:
        """A number for each row, such that only neighbours on one line differ by exactly one.

        Numbering the whole table keeps a line from bridging rows that a filter or another colour
        takes out. Rows that nothing puts in order are not joined at all.
        """
        if along is None:
            return 2 * np.arange(len(table))
        spec = self.spec
        # In a table that no longer knows its inputs, only the plot's own keys tell lines apart.
        inputs = inputs or [x for x in (spec.rows, spec.columns, spec.color, *spec.where) if x]
        fixed = [pd.factorize(table[name])[0] for name in inputs if name != along]
        steps = table[along]
        follows_words = isinstance(steps.dtype, pd.CategoricalDtype) and along in inputs
        keys = np.array([*fixed, steps.cat.codes if follows_words else to_floats(steps)])
        order = np.lexsort(keys[::-1])

        # Compare each row with the one before it. A line that repeats a case is not joined.
        changes = keys[:, order[1:]] != keys[:, order[:-1]]
        starts_line = changes[:-1].any(axis=0)
        is_repeated = ~changes.any(axis=0)
        line = np.cumsum(starts_line)
        breaks = starts_line | np.isin(line, line[is_repeated])
        places = np.empty(len(table), np.int64)
        places[order] = np.concatenate([[0], np.cumsum(1 + breaks)])
        return places
