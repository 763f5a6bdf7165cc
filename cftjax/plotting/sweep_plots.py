"""``cftjax.plot``: lines, scatters and heat maps of one result or several, in facets."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cftjax.errors import InputError, naming
from cftjax.io.config.schema import BIAXIAL_KINDS, PlotConfig
from cftjax.io.config.toml_files import validate
from cftjax.io.units import Units
from cftjax.plotting.composing import compose
from cftjax.plotting.contour_layers import contour_layers
from cftjax.plotting.figures import check_panel, off_screen
from cftjax.plotting.layers import (
    ColumnNames,
    LabelledTable,
    Tables,
    all_names,
    labelled_tables,
    layers_of,
)
from cftjax.plotting.surfaces import draw_surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _figure(
    spec: PlotConfig,
    tables: Sequence[LabelledTable],
    x: ColumnNames,
    y: ColumnNames,
    ax: "Axes | None",
) -> "Figure":
    if ax is not None and spec.size:
        raise InputError("size is for a new figure, and ax is in one already")
    layers = (contour_layers if spec.kind in BIAXIAL_KINDS else layers_of)(spec, tables, x, y)
    return (draw_surface if spec.kind == "surface" else compose)(spec, layers, ax)


@off_screen()
def draw_plot(spec: PlotConfig, table: pd.DataFrame) -> "Figure":
    """Draw one plot of a finished table, for a file."""
    tables = labelled_tables(table, None, measured=False)
    return _figure(spec, tables, spec.x, spec.y, None)


def _as_in_config(value: Any) -> Any:
    """Tuples and NumPy's arrays and numbers, as lists and plain numbers."""
    if isinstance(value, tuple | list | np.ndarray | range):
        return [_as_in_config(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def plot(
    table: Tables,
    *,
    x: ColumnNames,
    y: ColumnNames,
    kind: str = "line",
    value: str | None = None,
    color: str | None = None,
    rows: str | None = None,
    columns: str | None = None,
    along: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    points: Tables | None = None,
    label: str | None = None,
    units: Units = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xlim: Sequence[float | str | None] | None = None,
    ylim: Sequence[float | str | None] | None = None,
    xscale: str | None = None,
    yscale: str | None = None,
    size: Sequence[float] | None = None,
    markers: bool | None = None,
    contours: bool | int | Sequence[float] = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot the tables of sweeps, with their axes labelled. Failed cases are left as gaps.

    A line joins only cases that differ in nothing but ``along``, so random samples appear as
    points. So do the words of a choice, unless ``along`` names it. Numbers colour lines from dark
    to light, and more than ten values get a colour bar. Lines differ in dash or marker too, so they
    can be printed in grey.

    With several tables, each table's lines follow its own inputs. ``color``, ``rows``, ``columns``,
    ``along`` and ``where`` apply to the tables that have the column, and a table without the column
    of the panels appears in each. Colours are ordered within one call, so give together the results
    that share a scale of colours.

    Args:
        table: From ``cftjax.sweep``; or several, as a list or a mapping of labels to tables.
        x: The column along the horizontal axis. Where the tables name it differently, a list of
            the names, or a mapping of each table's label to its own.
        y: The column, or columns, along the vertical axis. Each table shows those that it has;
            or give a mapping, as for x, in which a single table of points is ``"points"``.
        kind: ``"line"``, ``"scatter"`` or ``"heatmap"``; or ``"contours"`` or ``"surface"``,
            for which see ``plot_contours`` and ``plot_surface``.
        value: The column that colours a heat map, whose x and y are inputs on a grid.
        color: The column that colours lines or points. By default, lines are coloured by the
            inputs that still vary.
        rows: A column with a row of panels for each of its values; up to 64 panels in all.
        columns: The same for columns of panels.
        along: The input that each line follows. By default it is x or y if either is an input,
            the angle for Mx against My, and else the input with the most values.
        where: Keeps the rows with these values, such as ``{"fy": [235, 325]}``. A
            number is in the unit of the first table, and text may state its own.
        title: A heading.
        points: Measured values, laid over the plot as open markers: a table, or several.
        label: The name of a single table in the legend.
        units: Those to show: a list such as ``["tf", "tf·m"]``, or a mapping by column. By
            default, large forces and moments are in kN and kN·m.
        xlabel, ylabel: Text in place of an axis's label.
        xlim, ylim: The two ends of an axis: each a number in the unit shown, text such as
            ``"500 kN"``, or None to leave it.
        xscale, yscale: ``"linear"`` or ``"log"``.
        size: The figure's width and height, in inches. Under 6 wide, a panel holds its legend.
        markers: Whether lines have a marker at each case. By default a line has a few, and only
            if it needs them to be told apart.
        contours: For a heat map: true, about how many, or their values in the unit shown.
        ax: A Matplotlib Axes to draw on. If it holds a plot of cftjax's, its units are kept.
            Make its figure with ``layout="constrained"``, so that the labels fit.

    Returns:
        A Matplotlib figure. Save it with ``savefig``, or show it with ``pyplot.show``.
    """
    options = {
        "kind": kind,
        "x": next(iter(all_names(x)), None),
        "y": all_names(y),
        "value": value,
        "color": color,
        "rows": rows,
        "columns": columns,
        "along": along,
        "where": {k: np.asarray(v).tolist() for k, v in (where or {}).items()},
        "title": title,
        "units": units,
        "xlabel": xlabel,
        "ylabel": ylabel,
        "xlim": xlim,
        "ylim": ylim,
        "xscale": xscale,
        "yscale": yscale,
        "size": size,
        "markers": markers,
        "contours": contours,
    }
    spec = validate(PlotConfig, {key: _as_in_config(given) for key, given in options.items()})
    check_panel(ax)
    tables = labelled_tables(table, label, measured=False)
    if points is not None:
        with naming("points"):
            tables += labelled_tables(points, None, measured=True)
    return _figure(spec, tables, x, y, ax)
