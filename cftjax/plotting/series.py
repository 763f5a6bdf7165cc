"""What goes into the panels of a plot: lines, points, cells, and their labels."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.io.cells import to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.io.results.metadata import ColumnInfo
from cftjax.plotting.figures import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Mask: TypeAlias = NDArray[np.bool_]
Panels: TypeAlias = Sequence[tuple["Axes", Mask]]
Level: TypeAlias = dict[str, Any]

_COLOURS = 10  # in Matplotlib's cycle; a number with more values gets a colour bar
MOST_COLOURS = 20  # labels can have a pale shade of each too
_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^D"


@dataclasses.dataclass(frozen=True)
class Labels:
    """Words for columns, from the units and meanings that a table carries."""

    columns: Mapping[str, ColumnInfo]

    def _unit(self, name: str) -> str:
        return self.columns.get(name, ColumnInfo()).unit

    def axis(self, *names: str) -> str:
        """Such as ``curvature, phi [1/mm]``."""
        meaning = self.columns.get(names[0], ColumnInfo()).meaning if len(names) == 1 else None
        symbols = (f"{name} [{self._unit(name)}]".removesuffix(" []") for name in names)
        return plain(", ".join(filter(None, (meaning, *symbols))))

    def level(self, level: Level) -> str:
        """Such as ``fc = 36 MPa, fy = 235 MPa``."""
        values = {
            k: f"{v:{',.0f' if 1e6 <= abs(v) < 1e10 else 'g'}}" if isinstance(v, float) else v
            for k, v in level.items()
        }
        return plain(", ".join(f"{k} = {v} {self._unit(k)}".strip() for k, v in values.items()))

    def decorate(self, figure: "Figure", spec: PlotConfig) -> None:
        """Add the axis labels and the title."""
        if spec.rows or spec.columns:
            figure.supxlabel(self.axis(spec.x), fontsize="medium")
            figure.supylabel(self.axis(*spec.y), fontsize="medium")
        else:
            figure.axes[0].set(xlabel=self.axis(spec.x), ylabel=self.axis(*spec.y))
        if spec.title:
            figure.suptitle(plain(spec.title))


def levels_of(table: pd.DataFrame, names: list[str]) -> list[Level]:
    """Each combination of these columns' values that occurs; numbers in rising order."""
    if not names:
        return [{}]
    unique = table[names].dropna().drop_duplicates()
    unique = unique.sort_values([name for name in names if unique[name].dtype != object])
    return [dict(zip(names, row, strict=True)) for row in unique.itertuples(index=False)] or [{}]


def level_mask(table: pd.DataFrame, level: Level) -> Mask:
    """The rows that have these values."""
    mask = np.ones(len(table), bool)
    for name, value in level.items():
        mask &= table[name].isin([value]).to_numpy()
    return mask


def _scale(figure: "Figure", panels: Panels, values: NDArray[np.float64], label: str) -> Any:
    """One colour scale and bar for all the panels."""
    from matplotlib.cm import ScalarMappable

    scale = ScalarMappable(cmap="viridis")
    scale.set_array(np.ma.masked_invalid(values))
    figure.colorbar(scale, ax=[panel for panel, _ in panels], label=label)
    return scale


def draw_heatmaps(
    figure: "Figure", panels: Panels, spec: PlotConfig, table: pd.DataFrame, labels: Labels
) -> None:
    """A cell for each case."""
    x, y, value = (to_floats(table[str(name)]) for name in (spec.x, spec.y[0], spec.value))
    scale = _scale(figure, panels, value, labels.axis(str(spec.value)))
    cells = pd.DataFrame({"x": x, "y": y, "value": value})
    for panel, mask in panels:
        grid = cells[mask & np.isfinite(x + y)].pivot(index="y", columns="x", values="value")
        if not grid.empty:
            panel.pcolormesh(
                grid.columns, grid.index, grid, norm=scale.norm, cmap=scale.cmap, rasterized=True
            )


def _colour(index: int) -> Any:
    from matplotlib import colormaps

    return colormaps["tab20"](2 * (index % _COLOURS) + index // _COLOURS)


def _trace(
    panel: "Axes", xs: NDArray[Any], ys: NDArray[Any], place: NDArray[Any], kind: int, colour: Any
) -> None:
    """Join the points whose places follow each other, and mark those that stand alone."""
    order, size = np.argsort(place), _marker_size(len(place))
    xs, ys, breaks = xs[order], ys[order], np.flatnonzero(np.diff(place[order]) != 1) + 1
    xs, ys = np.insert(xs, breaks, np.nan), np.insert(ys, breaks, np.nan)
    drawn = np.pad(np.isfinite(xs + ys), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    panel.plot(xs, ys, color=colour, linestyle=_DASHES[kind % 4], linewidth=1.4)
    style = {"color": colour, "markersize": size, "markeredgewidth": 0}
    panel.plot(xs[alone], ys[alone], _MARKERS[kind % 4], rasterized=True, **style)


def _marker_size(points: int) -> float:
    return float(np.clip(100 / np.sqrt(points + 1), 1, 5))


def draw_series(
    figure: "Figure",
    panels: Panels,
    spec: PlotConfig,
    table: pd.DataFrame,
    labels: Labels,
    others: list[str],
    place: NDArray[np.int64],
) -> None:
    """Lines or points, told apart by colour, and by dash or marker if there are several y."""
    from matplotlib.lines import Line2D

    joined = bool((np.diff(np.sort(place)) == 1).any())
    by = [spec.color] if spec.color else others
    if by and not spec.color and len(table[by].drop_duplicates()) > _COLOURS:
        by = by[:1] if len(by) == 1 or table[by[0]].nunique() <= _COLOURS else []
    scale = None
    if len(by) == 1 and table[by[0]].dtype.kind in "fiu" and table[by[0]].nunique() > _COLOURS:
        scale = _scale(figure, panels, to_floats(table[by[0]]), labels.axis(by[0]))
    # Too many shades to draw one by one means scattered samples, which no line joins.
    shaded_points = scale is not None and (not joined or table[by[0]].nunique() > 500)
    levels = [{}] if shaded_points else levels_of(table, by)

    needed = table[list(dict.fromkeys([spec.x, *spec.y, *by]))]
    for (panel, mask), (shade, level) in itertools.product(panels, enumerate(levels)):
        chosen = mask & level_mask(table, level)
        rows = needed[chosen]
        panel.grid(True, alpha=0.3)
        for kind, y in enumerate(spec.y):
            if scale is not None and shaded_points:
                panel.scatter(
                    to_floats(rows[spec.x]),
                    to_floats(rows[y]),
                    s=_marker_size(len(rows)) ** 2,
                    c=scale.to_rgba(to_floats(rows[by[0]])),
                    marker=_MARKERS[kind % 4],
                    linewidths=0,
                    rasterized=True,
                )
            else:
                colour = scale.to_rgba(level[by[0]]) if scale else _colour(shade if by else kind)
                xs, ys = to_floats(rows[spec.x]), to_floats(rows[y])
                _trace(panel, xs, ys, place[chosen], kind, colour)

    def key(label: str, colour: Any, kind: int) -> Line2D:
        style = {"ls": _DASHES[kind % 4]} if joined else {"ls": "", "marker": _MARKERS[kind % 4]}
        return Line2D([], [], color=colour, label=label, **style)  # type: ignore[arg-type]

    legend = []
    if by and scale is None:
        legend += [key(labels.level(level), _colour(i), 0) for i, level in enumerate(levels)]
    if len(spec.y) > 1:
        legend += [key(plain(y), "black" if by else _colour(i), i) for i, y in enumerate(spec.y)]
    if legend:
        figure.legend(handles=legend, loc="outside right center", frameon=False, fontsize="small")
