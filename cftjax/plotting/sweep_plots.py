"""``cftjax.plot``: lines, scatters and heat maps of a sweep, in facets."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cftjax.errors import InputError, naming, some_of
from cftjax.io.cells import matching, to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.io.config.toml_files import validate
from cftjax.io.results.metadata import Metadata
from cftjax.plotting.figures import new_figure, with_fonts
from cftjax.plotting.lines import line_inputs, places_on_lines
from cftjax.plotting.marks import (
    MOST_COLOURS,
    Labels,
    Mask,
    draw_heatmaps,
    draw_series,
    level_mask,
    levels_of,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 64


def columns_of(spec: PlotConfig) -> list[str]:
    """Those that a plot names."""
    named = spec.x, *spec.y, spec.value, spec.rows, spec.columns, spec.color, spec.along
    return [name for name in (*named, *spec.where) if name]


def check_columns(spec: PlotConfig, known: Sequence[str]) -> None:
    """Refuse a plot that names any other column."""
    some_of("column", columns_of(spec), known)


def check_plot(
    spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str], to_come: Mapping[str, bool]
) -> Mask:
    """Refuse a plot that cannot be drawn; else return the rows that it shows.

    This can run before the sweep: ``to_come`` names the columns that the table does not have
    yet, each with whether it will hold numbers.
    """
    facets = [name for name in (spec.rows, spec.columns) if name]
    axes = [name for name in (spec.x, *spec.y, spec.value) if name]
    check_columns(spec, [*map(str, table.columns), *to_come])
    for name in axes:
        if not (to_come[name] if name in to_come else pd.notna(to_floats(table[name])).any()):
            raise InputError(f"the column {name!r} has no numbers to put on an axis")
    with naming("where"):
        shown = matching(table, spec.where)
    table = table[shown]
    panels = np.prod([table[name].nunique() for name in facets if name in table])
    if panels > _MOST_PANELS:
        raise InputError(f"rows and columns make {panels} panels; at most {_MOST_PANELS} fit")

    if spec.kind != "heatmap":
        named = spec.color in table and table[spec.color].dtype.kind not in "fiu"
        if named and table[spec.color].nunique() > MOST_COLOURS:
            raise InputError(f"color: {spec.color!r} has more than {MOST_COLOURS} labels")
        if spec.value:
            raise InputError('value is for kind = "heatmap"')
        return shown
    if not spec.value or len(spec.y) > 1 or spec.color or spec.along:
        raise InputError("a heat map takes x, one y and value, but no color or along")
    cell = [spec.x, *spec.y, *facets]
    if not all(name in table for name in cell) or not {spec.x, *spec.y} <= set(inputs or cell):
        raise InputError("a heat map's x, y, rows and columns must be inputs")
    if table.duplicated(cell).any():
        others = [name for name in inputs if name not in cell and table[name].nunique() > 1]
        raise InputError(
            f"several cases fall in one cell of the heat map; "
            f"fix {', '.join(others) or 'the other inputs'} by where, rows or columns"
        )
    if table[spec.x].nunique() * table[spec.y[0]].nunique() > 10 * len(table):
        raise InputError('x and y do not form a grid; use kind = "scatter" with color')
    return shown


def _varied(spec: PlotConfig, metadata: Metadata, table: pd.DataFrame) -> list[str]:
    """The columns that tell the rows apart: the inputs, or what a summary is grouped by."""
    if metadata.summary:  # either edge stands for a bin
        groups = metadata.summary.by
        return [keys[-1] if keys[-1] in columns_of(spec) else keys[0] for keys in groups.values()]
    return [name for name in metadata.inputs if name in table]


def draw_plot(spec: PlotConfig, table: pd.DataFrame) -> "Figure":
    """Draw one plot of a finished table."""
    metadata = Metadata.of(table)
    inputs = _varied(spec, metadata, table)
    shown, labels = check_plot(spec, table, inputs, {}), Labels(metadata.columns)
    whole, table = table, table[shown]
    rows, columns = (levels_of(table, [name] if name else []) for name in (spec.rows, spec.columns))
    width, height = (5.6, 4.2) if len(rows) * len(columns) == 1 else (3.0, 2.6)
    figure = new_figure(width * len(columns) + 1.8, height * len(rows) + 0.6)
    axes = figure.subplots(len(rows), len(columns), sharex=True, sharey=True, squeeze=False)
    panels = []
    for (i, j), panel in np.ndenumerate(axes):
        panel.set_title(labels.level(rows[i] | columns[j]), fontsize="medium")
        panels.append((panel, level_mask(table, rows[i] | columns[j])))
    if spec.kind == "heatmap":
        draw_heatmaps(figure, panels, spec, table, labels)
    else:
        along, others = line_inputs(spec, table, inputs)
        place = places_on_lines(spec, whole, inputs, along)[shown]
        draw_series(figure, panels, spec, table, labels, others, place)
    labels.decorate(figure, spec)
    return with_fonts(figure)


def plot(
    table: pd.DataFrame,
    *,
    x: str,
    y: str | Sequence[str],
    kind: str = "line",
    value: str | None = None,
    color: str | None = None,
    rows: str | None = None,
    columns: str | None = None,
    along: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
) -> "Figure":
    """Plot the table of a sweep, with its axes labelled. Failed cases are left as gaps.

    Args:
        table: From ``cftjax.sweep``.
        x: The column along the horizontal axis.
        y: The column, or columns, along the vertical axis.
        kind: ``"line"``, ``"scatter"`` or ``"heatmap"``.
        value: The column that colours a heat map.
        color: The column that colours lines or points. By default, lines are coloured by the
            inputs that still vary.
        rows: A column with a row of panels for each of its values.
        columns: The same for columns of panels.
        along: The input that each line follows. By default it is x or y if either is an input,
            and else the input with the most values.
        where: Keeps the rows with these values, such as ``{"fy": [235, 325]}``.
        title: A heading.

    Returns:
        A Matplotlib figure. Save it with ``savefig``.
    """
    options = {
        "kind": kind,
        "x": x,
        "y": y if isinstance(y, str) else list(y),
        "value": value,
        "color": color,
        "rows": rows,
        "columns": columns,
        "along": along,
        "where": {k: np.asarray(v).tolist() for k, v in (where or {}).items()},
        "title": title,
    }
    return draw_plot(validate(PlotConfig, options), table)
