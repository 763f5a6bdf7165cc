"""A panel for each method of a sensitivity study."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cftjax.plotting.columns import PlottedColumn, RequestedUnits
from cftjax.plotting.figures import panels_for, with_fonts
from cftjax.plotting.panels import scale_on, set_scale
from cftjax.plotting.scales import escaped, number_scale, number_text, short_name
from cftjax.plotting.series import distinct_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKED_QUANTILES = {0.05: "--", 0.5: "-", 0.95: "-."}  # each with the dash of its line
# These two colours differ in grey too.
_DARK = "#3b75af"
_LIGHT = "#f2b866"


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudyMeasures:
    """What a sensitivity study found. A measure that no plotted method needs may be empty."""

    analysis: str
    output: PlottedColumn  # its cells are the draws
    inputs: Mapping[str, PlottedColumn]
    indices: pd.DataFrame
    elasticities: pd.Series
    quantiles: pd.Series
    failures: str  # a line that counts the failed cases; empty if there are none
    requested: RequestedUnits

    def name_bars(self, panel: "Axes", names: pd.Index) -> None:
        """Label the bars at 0, 1, 2 and so on by their inputs."""
        panel.set_yticks(range(len(names)), [short_name(self.inputs[name]) for name in names])


def _sobol(panel: "Axes", study: StudyMeasures) -> None:
    """Draw each input's first-order and total index, with their intervals."""
    table = study.indices.sort_values("ST")
    places = np.arange(len(table))
    bars = ("S1", "alone, $S_1$", 0.2, _DARK), ("ST", "with interactions, $S_T$", -0.2, _LIGHT)
    for name, label, shift, colour in bars:
        panel.barh(places + shift, table[name], 0.38, label=label, color=colour)
        panel.hlines(places + shift, table[f"{name}_low"], table[f"{name}_high"], "k", linewidth=1)
    study.name_bars(panel, table.index)
    panel.set(xlabel="share of the variance", title="Sobol indices, with 95 % intervals")
    panel.legend(loc="lower right")


def _dgsm(panel: "Axes", study: StudyMeasures) -> None:
    """Draw the bound on each input's total index that its derivatives give."""
    bounds = study.indices["ST_bound"].sort_values()
    panel.bar_label(panel.barh(range(len(bounds)), bounds, 0.6, color=_DARK), fmt="%.3f", padding=3)
    study.name_bars(panel, bounds.index)
    panel.set(xlabel="upper bound on the total index $S_T$", title="Derivative-based measures")
    panel.margins(x=0.15)


def _local(panel: "Axes", study: StudyMeasures) -> None:
    """Draw each input's elasticity at the base case."""
    shares = study.elasticities.sort_values(key=abs)
    bars = panel.barh(range(len(shares)), shares, 0.6, color=np.where(shares < 0, _LIGHT, _DARK))
    panel.bar_label(bars, fmt="%.3f", padding=3)
    study.name_bars(panel, shares.index)
    panel.axvline(0, color="0.25", linewidth=0.9)
    output = short_name(study.output)
    panel.set(xlabel=f"% change in {output} for 1 % in the input", title="Local elasticities")
    panel.use_sticky_edges = False
    panel.margins(x=0.18, y=0.03)


def _quantiles(panel: "Axes", study: StudyMeasures) -> None:
    """Draw a histogram of the output, and mark some of its quantiles."""
    scale = number_scale([study.output], study.requested, scale_on(panel, "x"))
    values = scale.values(study.output)
    if np.ptp(values) > 1e-9 * np.abs(values).max():
        panel.hist(values, 60, color="0.75")
    else:  # a constant output is one bar, in the middle of an odd number
        margin = abs(values[0]) / 100
        panel.hist(values, 61, range=(values[0] - margin, values[0] + margin), color="0.75")
    marked = scale.units[0].of(study.quantiles.dropna(), study.output.unit)
    for share, value in marked.items():
        label = f"{100 * share:g} %: {number_text(float(f'{value:.4g}'))}"
        panel.axvline(value, color=distinct_colour(0), ls=MARKED_QUANTILES[share], label=label)
    set_scale(panel, "x", scale)
    panel.set(ylabel="draws", title="Distribution")
    panel.legend()


_PANELS = {"sobol": _sobol, "dgsm": _dgsm, "local": _local, "quantiles": _quantiles}


def draw_measures(study: StudyMeasures, methods: Sequence[str], ax: "Axes | None") -> "Figure":
    """Draw a panel for each method. The title says how many cases failed, if any did."""
    across = 2 if len(methods) == 4 else len(methods)
    bars = max(len(study.elasticities), len(study.indices))
    height = max(3.6, 0.24 * bars + 1) * math.ceil(len(methods) / across) + 0.3
    figure, panels = panels_for(ax, len(methods), across, (5.6 * across, height))
    for panel, method in zip(panels, methods, strict=True):
        _PANELS[method](panel, study)
    if ax is None:
        subject = f"{short_name(study.output, study.analysis)} of {escaped(study.analysis)}"
        figure.suptitle(f"{subject}\n{study.failures}".rstrip())
    else:
        ax.set_title(f"{ax.get_title()}\n{study.failures}".rstrip())
    return with_fonts(figure)
