"""``cftjax.plot_contours`` and ``cftjax.plot_surface``: a section's strength about both axes.

All that the plots of sweeps know of N, Mx, My, the angle and the basis is in this module.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cftjax._built_in import BIAXIAL_COLUMNS, BIAXIAL_KINDS
from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, listed, naming
from cftjax.io.cells import holds_words, to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.io.results.metadata import Metadata
from cftjax.io.units import Units, factor, measures_same
from cftjax.plotting.columns import (
    PlottedColumn,
    RequestedUnits,
    display_unit,
    name_and_unit,
    same_kind,
)
from cftjax.plotting.composing import axis_scales, compose
from cftjax.plotting.figures import new_figure, panels_for, with_fonts
from cftjax.plotting.layers import PlotLayer, PlotRequest, Tables
from cftjax.plotting.panels import Side, scale_on, set_limits, set_scale
from cftjax.plotting.rules import PlotRules, columns_of
from cftjax.plotting.scales import Scale, escaped, number_scale, wrapped
from cftjax.plotting.series import ordered_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROUNDING = 1e-5  # of a whole turn
_UNUSED_KEYS = {
    "contours": ("xscale", "yscale"),
    "surface": ("xscale", "yscale", "rows", "columns", "markers"),
}

_MOST_RATIOS = 20  # more than this, written beside their demands, would hide the curves
_RED = "#c1121f"
_DEMAND_MARKS: dict[str, dict[str, Any]] = {
    "inside": {"marker": "o"},
    "outside": {"marker": "X", "color": _RED, "markerfacecolor": _RED, "markersize": 7},
    "not checked": {"marker": "s"},
}

_SURFACE_SIZE = (6.8, 6.2)  # in inches
_MOST_CONTOURS = 21  # that a surface shows as wires; its skin passes through them all
_MOST_MERIDIANS = 13
_ZOOM = 0.92  # Matplotlib's layout leaves too little room for the labels of a 3-D panel
_VIEW = {"elev": 20, "azim": -55}
_FLATTEST = 0.4  # the shorter side of the base, over the longer, which leaves room for its ticks
_TICKS = 6  # along the longer side


def _closed_round(
    table: pd.DataFrame, metadata: Metadata, inputs: Sequence[str], angle: str
) -> pd.DataFrame:
    """The table, with the first row of each line repeated a whole turn later if that closes it.

    A line is closed if its angles stop short of a whole turn by no more than their largest step.
    """
    unit = PlottedColumn.of(angle, table[angle], metadata).unit
    if unit is None or unit == "deg":
        turn = 360.0
    elif measures_same(unit, "deg"):
        turn = 360 * factor("deg", unit)
    else:
        return table
    table = table.assign(**{angle: to_floats(table[angle])}).reset_index(drop=True)
    ordered = table.sort_values(angle)
    angles = ordered[angle]
    fixed = [ordered[name] for name in inputs if name != angle] or [angles.isna()]
    lines = angles.groupby(fixed, observed=True, dropna=False)
    largest_step = lines.diff().groupby(fixed, observed=True, dropna=False).transform("max")
    gap = (turn - (lines.transform("max") - angles)) / turn
    closes = (lines.cumcount() == 0) & gap.between(_ROUNDING, largest_step / turn + _ROUNDING)
    ends = ordered[closes].assign(**{angle: angles[closes] + turn})
    return pd.concat([table, ends], ignore_index=True) if len(ends) else table


class _MomentLineRules(PlotRules):
    """An ordinary line plot of Mx against My, whose lines follow the angle and are closed."""

    def input_to_follow(self, counts: Mapping[str, int]) -> str | None:
        return "angle" if "angle" in counts else super().input_to_follow(counts)

    def with_closed_lines(
        self, table: pd.DataFrame, metadata: Metadata, inputs: Sequence[str], along: str
    ) -> pd.DataFrame:
        is_angle = along == "angle" and along in inputs
        return _closed_round(table, metadata, inputs, along) if is_angle else table


def _check_biaxial_columns(spec: PlotConfig, known: Sequence[str]) -> None:
    """Refuse contours or a surface of a table that another analysis has made."""
    names = {*known, *(name_and_unit(heading)[0] for heading in known)}
    needed = (name for name in columns_of(spec) if name in BIAXIAL_COLUMNS.values())
    if missing := [name for name in dict.fromkeys(needed) if name not in names]:
        raise InputError(
            f"the table lacks {listed(missing)}; contours and surfaces are drawn from a sweep of "
            f"biaxial_contour or cft_biaxial_contour, with the columns N, angle, Mx and My"
        )


def _check_one_section(spec: PlotConfig, table: pd.DataFrame, inputs: Sequence[str]) -> None:
    """Refuse curves of several sections, unless a colour, a dash or a panel tells them apart."""
    is_flat = spec.kind == "contours"
    keys = [spec.color, spec.rows, spec.columns, "basis" if is_flat else None]
    of_curve = [name for name in dict.fromkeys(keys) if name and name in table]
    of_point = [*of_curve, str(spec.along)]
    # One section has many values of N, so a colour for each N does not tell sections apart.
    of_section = [name for name in of_curve if name_and_unit(name)[0] != "N"]
    sections = len(table.drop_duplicates(of_section)) if of_section else 1
    others = (name for name in inputs if name in table and name not in of_point)
    if mixed := [x for x in others if len(table.drop_duplicates([*of_section, x])) > sections]:
        advice = ", or give each a panel by rows or columns" if is_flat else ""
        raise InputError(
            f"the {spec.kind} would mix several values of {listed(mixed)}; "
            f"choose one by where{advice}"
        )
    if table.dropna(subset=of_point).duplicated(of_point).any():
        raise InputError(
            f"several rows have the same {listed(of_point)}, so the table holds "
            f"more than one section, or repeats its cases"
        )


class _BiaxialRules(PlotRules):
    """A plot of contours or of a surface."""

    def inputs_of(self, table: pd.DataFrame, metadata: Metadata) -> list[str]:
        if metadata.summary or metadata.inputs:
            return super().inputs_of(table, metadata)
        # In a table of the user's own, the plot's keys stand for the inputs.
        spec = self.spec
        keys = "basis", spec.rows, spec.columns, *spec.where, spec.color, spec.along
        return [name for name in dict.fromkeys(keys) if name and name in table]

    def check_columns(self, known: Sequence[str]) -> None:
        _check_biaxial_columns(self.spec, known)
        super().check_columns(known)

    def check_shown_rows(self, table: pd.DataFrame, inputs: Sequence[str]) -> None:
        spec = self.spec
        if unused := [key for key in _UNUSED_KEYS[spec.kind] if getattr(spec, key)]:
            raise InputError(f'kind = "{spec.kind}" takes no {listed(unused, "or")}')
        if len(spec.y) > 1 or spec.along not in table or spec.color not in table:
            raise InputError(f'kind = "{spec.kind}" takes one y, and inputs as its color and along')
        for name in (spec.along, spec.color) if spec.kind == "surface" else (spec.along,):
            if holds_words(table[name]) or table[name].nunique() < 2:
                raise InputError(f"{name} must have two numbers or more to draw the {spec.kind}")
        _check_one_section(spec, table, inputs)
        super().check_shown_rows(table, inputs)

    def with_closed_lines(
        self, table: pd.DataFrame, metadata: Metadata, inputs: Sequence[str], along: str
    ) -> pd.DataFrame:
        is_angle = name_and_unit(along)[0] == "angle"
        return _closed_round(table, metadata, inputs, along) if is_angle else table


def rules_for(spec: PlotConfig) -> PlotRules:
    """The rules of a plot. They are the ordinary ones, unless it shows a biaxial strength."""
    if spec.kind in BIAXIAL_KINDS:
        return _BiaxialRules(spec)
    if spec.kind == "line" and {spec.x, *spec.y} == {"Mx", "My"}:
        return _MomentLineRules(spec)
    return PlotRules(spec)


def _by_basis(layer: PlotLayer) -> Iterator[PlotLayer]:
    """A layer for each basis, so that each gets a dash, unless a colour or a panel shows it."""
    spec = layer.spec
    table = layer.table
    shown = "basis" in (spec.color, spec.rows, spec.columns)
    if shown or "basis" not in table or table["basis"].nunique() < 2:
        yield layer
        return
    for basis in table["basis"].dropna().unique():
        yield layer.only(table["basis"].isin([basis]).to_numpy(), f"basis = {basis}")


def _by_verdict(layer: PlotLayer) -> Iterator[PlotLayer]:
    """A layer for each verdict on the demands, by their ``inside``, or else by their ``ratio``."""
    table = layer.table
    if "inside" in table:
        inside = to_floats(table["inside"], flags=True)
    elif "ratio" in table:
        ratio = to_floats(table["ratio"])
        inside = np.where(np.isnan(ratio), np.nan, ratio <= 1)
    else:
        yield layer
        return
    noted = "ratio" if "ratio" in table and len(table) <= _MOST_RATIOS else None
    verdicts = {"inside": inside == 1, "outside": inside == 0, "not checked": np.isnan(inside)}
    for verdict, rows in verdicts.items():
        if rows.any():
            yield dataclasses.replace(
                layer.only(rows, verdict), marks=_DEMAND_MARKS[verdict], noted=noted
            )


def _moment_scales(
    request: PlotRequest, layers: Sequence[PlotLayer], requested: RequestedUnits
) -> dict[Side, Scale]:
    """The scales of the two moments, in one unit. An axis that holds a plot keeps its own."""
    scales = axis_scales(request, layers, requested)
    units = [shown.unit for scale in scales.values() for shown in scale.units]
    if len(units) != len(scales) or not same_kind(*units):
        kind = request.spec.kind
        raise InputError(f'x and y of kind = "{kind}" must be of one kind, as Mx and My are')
    in_use = [side for side in scales if scale_on(request.ax, side)]
    if in_use:
        shared = scales[in_use[0]].units[0]
    else:
        shared = display_unit([*scales["x"].columns, *scales["y"].columns], requested)
    for side, scale in scales.items():
        if side not in in_use:
            # A column without a unit is still taken to be in the unit of its own axis's result.
            shown = dataclasses.replace(shared, assumed=scale.units[0].assumed)
            scales[side] = dataclasses.replace(scale, units=[shown])
    return {side: scale.without_meanings() for side, scale in scales.items()}


def _surface_panel(ax: "Axes | None", size: Sequence[float] | None) -> tuple["Figure", Any]:
    """The user's 3-D panel with its figure, or else a new one."""
    if ax is None:
        figure = new_figure(*(size or _SURFACE_SIZE))
        return figure, figure.add_subplot(projection="3d", computed_zorder=False, **_VIEW)
    if ax.name != "3d":
        raise InputError('ax: a surface needs a panel made by add_subplot(projection="3d")')
    return panels_for(ax, 1, 1, _SURFACE_SIZE)[0], ax


def _surface_points(layer: PlotLayer, scales: Mapping[Side, Scale]) -> pd.DataFrame:
    """The x, y and z of each row, in the units shown, and its angle. A failed row has no x or y."""
    spec = layer.spec
    names = spec.x, spec.y[0], str(spec.color)
    columns = zip(scales.items(), map(layer.column, names), strict=True)
    points = pd.DataFrame({side: scale.values(column) for (side, scale), column in columns})
    points["angle"] = to_floats(layer.table[spec.along])
    return points.dropna(subset=["z", "angle"]).sort_values(["z", "angle"])


def _grid(points: pd.DataFrame) -> Floats:
    """An array of (x, y, z) by level and by angle; NaN where a case failed or was not run."""
    by_case = points.set_index(["z", "angle"], drop=False)
    return np.stack([by_case[side].unstack().to_numpy() for side in "xyz"], axis=-1)


def _evenly_spaced(count: int, most: int) -> range:
    """At most ``most`` of the indices below ``count``, at equal steps."""
    return range(0, count, max(math.ceil((count - 1) / (most - 1)), 1))


def _draw_skin(panel: Any, grid: Floats) -> None:
    """Draw a facet between each four neighbouring points, unless one of them is missing."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

    corners = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    facets = np.stack(corners, axis=2).reshape(-1, len(corners), grid.shape[-1])
    whole = facets[np.isfinite(facets).all(axis=(1, 2))]
    if len(whole):
        skin = Poly3DCollection(whole, facecolors="#8fb4d9", linewidths=0, alpha=0.22, zorder=1)
        panel.add_collection3d(skin)


def _draw_wires(panel: Any, points: pd.DataFrame, grid: Floats) -> None:
    """Draw some of the meridians, and some of the contours, among them the highest."""
    contours = [rows[["x", "y", "z"]].to_numpy() for _, rows in points.groupby("z")]
    contours = [rows for rows in contours if np.isfinite(rows).all(axis=1).any()]
    for place in _evenly_spaced(grid.shape[1], _MOST_MERIDIANS):
        panel.plot(*grid[:, place].T, color="0.5", linewidth=0.5)
    for rank in sorted({*_evenly_spaced(len(contours), _MOST_CONTOURS), len(contours) - 1}):
        panel.plot(*contours[rank].T, color=ordered_colour(rank, len(contours)), linewidth=1.3)


def _set_box(panel: Any) -> None:
    """Draw Mx and My to one scale, unless the base would be too narrow to label."""
    spans = np.abs([np.ptp(panel.get_xlim()), np.ptp(panel.get_ylim())])
    sides = np.maximum(spans / spans.max(), _FLATTEST)
    panel.set_box_aspect((*sides, 1.0), zoom=_ZOOM)
    for side, length in zip("xyz", (*sides, 1.0), strict=True):
        panel.locator_params(axis=side, nbins=round(_TICKS * length))
        axis = getattr(panel, f"{side}axis")
        axis.set_pane_color((1.0, 1.0, 1.0, 0.0))
        axis.labelpad = 12
    panel.tick_params(axis="z", pad=6)


def _draw_surface(request: PlotRequest, layer: PlotLayer, requested: RequestedUnits) -> "Figure":
    """Stack the contours of one table, each at the height of the column that would colour it."""
    spec = request.spec
    scales = _moment_scales(request, [layer], requested)
    height = layer.column(str(layer.spec.color))
    scales["z"] = number_scale([height], requested, scale_on(request.ax, "z")).without_meanings()
    points = _surface_points(layer, scales)
    if points.dropna().empty:
        raise InputError("no row that is shown has a result, so there is no surface to draw")
    grid = _grid(points)
    figure, panel = _surface_panel(request.ax, spec.size)
    _draw_wires(panel, points, grid)
    _draw_skin(panel, grid)
    for side, scale in scales.items():
        label = getattr(spec, f"{side}label", None)
        set_scale(panel, side, scale, None if label is None else escaped(label))
        set_limits(panel, side, scale, getattr(spec, f"{side}lim", None))
    _set_box(panel)
    if spec.title:
        panel.set_title(wrapped(spec.title, figure.get_figwidth() * panel.get_position().width))
    return with_fonts(figure)


def draw_biaxial(request: PlotRequest) -> "Figure":
    """Draw a plot whose kind is "contours" or "surface"."""
    for given in request.tables:
        if not given.measured:
            with naming(given.label or None):
                _check_biaxial_columns(request.spec, [*map(str, given.table.columns)])
    layers: list[PlotLayer] = []
    for layer in request.layers(rules_for):
        layers += _by_verdict(layer) if layer.measured else _by_basis(layer)
    is_surface = request.spec.kind == "surface"
    if is_surface and len(layers) > 1:
        raise InputError("a surface shows one table, without points; compare them by plot_contours")
    requested = request.units_for(layers)
    if is_surface:
        return _draw_surface(request, layers[0], requested)
    scales = _moment_scales(request, layers, requested)
    return compose(request, layers, scales, requested, to_one_scale=True)


def plot_contours(
    table: Tables,
    *,
    demands: pd.DataFrame | None = None,
    color: str = "N",
    rows: str | None = None,
    columns: str | None = None,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    label: str | None = None,
    units: Units = None,
    xlim: Sequence[float | str | None] | None = None,
    ylim: Sequence[float | str | None] | None = None,
    size: Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw My against Mx to one scale, with a closed curve for each N and a dash for each basis.

    A curve is closed if its angles reach 360°, or stop within one step of a whole turn. A table of
    your own needs ``N``, ``angle``, ``Mx`` and ``My``. A demand that is not carried is a red cross,
    and up to 20 demands are labelled with their ratio. Each demand is checked at its own N, so
    compare it only with the curve of that N. ``where``, ``rows`` and ``columns`` apply to the
    demands too.

    Args:
        table: A sweep of ``biaxial_contour`` over its angle; or several, as for ``plot``.
        demands: A table with Mx and My, drawn as points. Its ``inside`` or ``ratio``, as
            ``biaxial_capacity`` gives them, marks the demands that the section does not carry.
        color: The input that colours the curves. No other may vary within a panel but the angle
            and the basis.
        rows, columns, where, title, label, units, xlim, ylim, size, ax: As for ``plot``.

    Returns:
        A Matplotlib figure. Failed cases are gaps in its curves.
    """
    if demands is not None and not isinstance(demands, pd.DataFrame):
        raise InputError(f"demands: expected a DataFrame, not a {type(demands).__name__}")
    request = PlotRequest.of(
        table,
        kind="contours",
        x="Mx",
        y="My",
        points=None if demands is None else {"demands": demands},
        color=color,
        rows=rows,
        columns=columns,
        where=where,
        title=title,
        label=label,
        units=units,
        xlim=xlim,
        ylim=ylim,
        size=size,
        ax=ax,
    )
    return draw_biaxial(request)


def plot_surface(
    table: pd.DataFrame,
    *,
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    units: Units = None,
    size: Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the N-Mx-My surface of one section in three dimensions, with N upward.

    Mx and My have one scale, unless one side of the base would be under 0.4 of the other. To turn
    the surface, call ``figure.axes[0].view_init(elev=30, azim=45)``.

    Args:
        table: A sweep of ``biaxial_contour`` over N and its angle.
        where: Chooses one value of each other input that varies, as ``{"basis": "strain"}`` does.
        title, units, size: As for ``plot``.
        ax: A panel made by ``figure.add_subplot(projection="3d")``.

    Returns:
        A Matplotlib figure. Failed cases are holes in its surface.
    """
    request = PlotRequest.of(
        table,
        kind="surface",
        x="Mx",
        y="My",
        where=where,
        title=title,
        units=units,
        size=size,
        ax=ax,
    )
    return draw_biaxial(request)
