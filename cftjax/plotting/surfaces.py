"""The N-Mx-My surface in three dimensions: a wire for each contour, on a light skin."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError
from cftjax.io.cells import to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.plotting.composing import axis_scales, wished_units
from cftjax.plotting.figures import new_figure, panels_for, with_fonts
from cftjax.plotting.layers import PlotLayer
from cftjax.plotting.panels import Side, scale_on, set_range, set_scale
from cftjax.plotting.scales import Scale, number_scale, plain, wrapped
from cftjax.plotting.series import ordered_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = (6.8, 6.2)  # in inches
_MOST_CONTOURS, _MOST_MERIDIANS = 21, 13  # that are drawn as wires; the skin has them all
_ZOOM = 0.92  # Matplotlib's layout leaves too little room for the labels of a 3-D panel
_VIEW = {"elev": 20, "azim": -55}
_FLATTEST = 0.4  # the shorter side of the base, over the longer, which leaves room for its ticks
_TICKS = 6  # along the longer side


def _panel(ax: "Axes | None", size: Sequence[float] | None) -> tuple["Figure", Any]:
    if ax is None:
        figure = new_figure(*(size or _SIZE))
        return figure, figure.add_subplot(projection="3d", computed_zorder=False, **_VIEW)
    if ax.name != "3d":
        raise InputError('ax: a surface needs a panel made by add_subplot(projection="3d")')
    return panels_for(ax, 1, 1, _SIZE)[0], ax


def _points(layer: PlotLayer, scales: Mapping[Side, Scale]) -> pd.DataFrame:
    """The x, y and z of each row, in the units shown, and its angle. A failed row has no x or y."""
    spec = layer.spec
    names = spec.x, spec.y[0], str(spec.color)
    columns = zip(scales.items(), map(layer.column, names), strict=True)
    points = pd.DataFrame({side: scale.values(column) for (side, scale), column in columns})
    points["angle"] = to_floats(layer.table[spec.along])
    return points.dropna(subset=["z", "angle"]).sort_values(["z", "angle"])


def _grid(points: pd.DataFrame) -> Floats:
    """The x, y and z, by level and then by angle; NaN where a case failed or was not run."""
    by_case = points.set_index(["z", "angle"], drop=False)
    return np.stack([by_case[side].unstack().to_numpy() for side in "xyz"], axis=-1)


def _some(count: int, most: int) -> range:
    """At most so many of ``count`` places, at equal steps."""
    return range(0, count, max(-(-(count - 1) // (most - 1)), 1))


def _draw_skin(panel: Any, grid: Floats) -> None:
    """A facet between each four neighbours, unless one of them is missing."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

    corners = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    facets = np.stack(corners, axis=2).reshape(-1, len(corners), grid.shape[-1])
    whole = facets[np.isfinite(facets).all(axis=(1, 2))]
    if len(whole):
        skin = Poly3DCollection(whole, facecolors="#8fb4d9", linewidths=0, alpha=0.22, zorder=1)
        panel.add_collection3d(skin)


def _draw_wires(panel: Any, points: pd.DataFrame, grid: Floats) -> None:
    contours = [rows[["x", "y", "z"]].to_numpy() for _, rows in points.groupby("z")]
    contours = [rows for rows in contours if np.isfinite(rows).all(axis=1).any()]
    for place in _some(grid.shape[1], _MOST_MERIDIANS):
        panel.plot(*grid[:, place].T, color="0.5", linewidth=0.5)
    for rank in sorted({*_some(len(contours), _MOST_CONTOURS), len(contours) - 1}):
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


def draw_surface(spec: PlotConfig, layers: Sequence[PlotLayer], ax: "Axes | None") -> "Figure":
    """Stack the contours of one table, each at the height of the column that would colour it."""
    if len(layers) > 1:
        raise InputError("a surface shows one table, without points; compare them by plot_contours")
    (layer,), wishes = layers, wished_units(spec, layers)
    scales = axis_scales(spec, layers, ax, wishes)
    height = layer.column(str(layer.spec.color))
    scales["z"] = number_scale([height], wishes, scale_on(ax, "z")).without_meanings()
    points = _points(layer, scales)
    if points.dropna().empty:
        raise InputError("no row that is shown has a result, so there is no surface to draw")
    grid = _grid(points)
    figure, panel = _panel(ax, spec.size)
    _draw_wires(panel, points, grid)
    _draw_skin(panel, grid)
    for side, scale in scales.items():
        label = getattr(spec, f"{side}label", None)
        set_scale(panel, side, scale, None if label is None else plain(label))
        set_range(panel, side, scale, getattr(spec, f"{side}lim", None), None)
    _set_box(panel)
    if spec.title:
        panel.set_title(wrapped(spec.title, figure.get_figwidth() * panel.get_position().width))
    return with_fonts(figure)
