"""The parity and residual plots of a fit."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cftjax.errors import InputError, counted, one_of
from cftjax.fitting.comparison import Comparison
from cftjax.fitting.rows import numbers_in
from cftjax.io.cells import to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.plotting.figures import new_figure, plain, with_fonts
from cftjax.plotting.marks import MOST_COLOURS, Labels, draw_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 9


def check_columns(data: pd.DataFrame, against: list[str] | None, color: str | None) -> None:
    """Refuse columns that cannot be plotted."""
    for name in against or []:
        if name != "predicted":
            numbers_in(data, name)
    if color is not None:
        column = data[one_of("column", color, data.columns)]
        if column.nunique() > MOST_COLOURS and np.isnan(to_floats(column)).all():
            raise InputError(f"color: {color!r} has more than {MOST_COLOURS} labels")


def _labels(comparison: Comparison) -> Labels:
    return Labels(comparison._columns)


def _scatter(
    comparison: Comparison, panels: dict["Axes", pd.Series], y: str, color: str | None
) -> None:
    """Draw the column ``y`` of the rows used against each panel's values, with one legend."""
    rows = comparison._used
    # Primes keep these names apart from that of the user's column.
    table = pd.DataFrame({"x'": np.concatenate([*panels.values()])})
    table["y'"] = np.tile(rows[y], len(panels))
    if color is not None:
        shades = comparison._data[color][comparison._reasons == ""]
        numbers = to_floats(shades)
        named = shades.astype(object).where(shades.notna(), "(none)").astype(str)
        numeric = np.isfinite(numbers).all() or shades.nunique() > MOST_COLOURS
        table[color] = np.tile(numbers if numeric else named, len(panels))
    owner = np.repeat(np.arange(len(panels)), len(rows))
    masks = [(panel, owner == number) for number, panel in enumerate(panels)]
    spec = PlotConfig(kind="scatter", x="x'", y=["y'"], color=color)
    figure = masks[0][0].get_figure(root=True)
    assert figure is not None
    draw_series(figure, masks, spec, table, _labels(comparison), [], np.full(len(table), -1))


def _with_unit(words: str, unit: str) -> str:
    return plain(f"{words} [{unit}]" if unit else words)


def parity(comparison: Comparison, color: str | None) -> "Figure":
    """Tests against predictions, with the line on which they agree."""
    settings, rows = comparison._settings, comparison._used
    check_columns(comparison._data, None, color)
    figure = new_figure(5.4 if color is None else 7.2, 5.2)
    panel = figure.subplots()
    _scatter(comparison, {panel: rows["predicted"]}, "observed", color)
    values = rows[["observed", "predicted"]].to_numpy()
    if len(rows) and values.max() > 100 * values.min() > 0 and settings.error != "absolute":
        panel.set(xscale="log", yscale="log")
    ends = [*panel.get_xlim(), *panel.get_ylim()]
    limits = min(ends), max(ends)
    panel.plot(limits, limits, color="0.25", linewidth=0.9)
    title = counted(len(rows), "row")
    if math.isfinite(comparison.cov):
        title += f"; test/predicted: mean {comparison.mean:.3f}, CoV {comparison.cov:.3f}"
    panel.set_title(title, fontsize="medium", pad=16)
    panel.set(xlim=limits, ylim=limits, aspect="equal")
    panel.set_xlabel(_with_unit("predicted", settings.unit))
    panel.set_ylabel(_with_unit(f"test, {settings.target}", settings.unit))
    return with_fonts(figure)


def residuals(
    comparison: Comparison, against: str | list[str] | None, color: str | None
) -> "Figure":
    """A panel of errors for each column."""
    settings, data = comparison._settings, comparison._data
    if not against:
        varying = [name for name in settings.model.columns if data[name].nunique() > 1]
        against = ["predicted", *varying][:_MOST_PANELS]
    names = [against] if isinstance(against, str) else list(against)
    check_columns(data, names, color)
    across = 2 if len(names) == 4 else min(len(names), 3)
    down = math.ceil(len(names) / across)
    figure = new_figure(3.6 * across + (0.8 if color is None else 2.4), 3.0 * down + 0.3)
    axes = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    panels = {}
    for panel, name in zip(axes, names, strict=False):
        if name == "predicted":
            panels[panel], label = comparison._used[name], _with_unit(name, settings.unit)
        else:
            panels[panel] = pd.Series(numbers_in(data, name)[comparison._reasons == ""])
            label = _labels(comparison).axis(name)
        panel.set_xlabel(label)
        panel.axhline(0, color="0.25", linewidth=0.9, zorder=3)
    for panel in axes[len(names) :]:
        panel.remove()
    _scatter(comparison, panels, "error", color)
    words = {
        "absolute": _with_unit("test − predicted", settings.unit),
        "relative": "(test − predicted) / test",
        "log": "ln(test / predicted)",
    }
    figure.supylabel(words[settings.error], fontsize="medium")
    return with_fonts(figure)
