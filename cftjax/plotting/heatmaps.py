"""A cell for each case of a grid, with contours."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.errors import warn
from cftjax.plotting.series import PlotTrace
from cftjax.plotting.styles import colour_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTOURS = 7  # about so many, unless the user says


def _edges(centres: Floats, log: bool) -> Floats:
    """Midway between the cells, as the axis shows them."""
    if log and centres[0] > 0:
        return np.exp(_edges(np.log(centres), False))
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _contour_levels(contours: bool | int | Sequence[float], values: Floats) -> Floats:
    """The same for every panel."""
    from matplotlib.ticker import MaxNLocator

    finite = values[np.isfinite(values)]
    if contours is False or not len(finite):
        return np.array([])
    low, high = finite.min(), finite.max()
    if isinstance(contours, int):
        count = _CONTOURS if contours is True else contours
        return np.asarray(MaxNLocator(count + 1, steps=[1, 2, 2.5, 5]).tick_values(low, high))
    if not any(low <= level <= high for level in contours):
        warn(f"contours are in the unit of the colour bar, which runs from {low:.4g} to {high:.4g}")
    return np.unique(contours)


def _draw_contours(panel: "Axes", grid: pd.DataFrame, levels: Floats) -> None:
    from matplotlib.patheffects import withStroke

    values = grid.to_numpy()[np.isfinite(grid.to_numpy())]
    crossed = levels[(levels > values.min(initial=np.inf)) & (levels < values.max(initial=-np.inf))]
    if min(grid.shape) < 2 or not len(crossed):
        return
    look: Any = {"colors": "black", "linewidths": 0.8, "linestyles": "-"}
    lines = panel.contour(grid.columns, grid.index, grid, crossed, **look)
    lines.set_path_effects([withStroke(linewidth=1.8, foreground="white")])  # over dark cells
    for text in panel.clabel(lines, fmt="%g", fontsize="small"):
        text.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8})


def draw_heatmaps(
    panels: list["Axes"],
    trace: PlotTrace,
    values: Floats,
    label: str,
    contours: bool | int | Sequence[float],
) -> None:
    """Colour the place of each row of the trace by its value."""
    colours, levels = colour_bar(panels, values, label), _contour_levels(contours, values)
    shading: Any = {"norm": colours.norm, "cmap": colours.cmap}
    cells = pd.DataFrame({"x": trace.x, "y": trace.y, "value": values})
    for panel, rows in zip(panels, trace.in_panels, strict=True):
        placed = cells[rows & np.isfinite(trace.x + trace.y)]
        grid = placed.pivot(index="y", columns="x", values="value")
        if grid.empty:
            continue
        across = _edges(grid.columns.to_numpy(), panel.get_xscale() == "log")
        up = _edges(grid.index.to_numpy(), panel.get_yscale() == "log")
        panel.pcolormesh(across, up, grid, rasterized=True, **shading)
        _draw_contours(panel, grid, levels)
