"""A panel for each method of a sensitivity study."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cftjax.plotting.figures import new_figure, plain
from cftjax.plotting.marks import Labels
from cftjax.sensitivities.result import Sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _sobol(panel: "Axes", study: Sensitivity) -> None:
    table = study.table.sort_values("ST")
    places = np.arange(len(table))
    for name, label, shift in (("S1", "alone, S1", 0.2), ("ST", "with interactions, ST", -0.2)):
        panel.barh(places + shift, table[name], 0.38, label=label)
        panel.hlines(places + shift, table[f"{name}_low"], table[f"{name}_high"], "k", linewidth=1)
    panel.set_yticks(places, table.index)
    panel.set(xlabel="share of the variance", title="Sobol indices, with 95 % intervals")
    panel.legend(loc="lower right")


def _dgsm(panel: "Axes", study: Sensitivity) -> None:
    bounds = study["ST_bound"].sort_values()
    panel.bar_label(panel.barh(bounds.index, bounds, 0.6, color="C2"), fmt="%.3f", padding=3)
    panel.set(xlabel="upper bound on the total index ST", title="Derivative-based measures")
    panel.margins(x=0.15)


def _local(panel: "Axes", study: Sensitivity) -> None:
    shares = study.local["elasticity"].sort_values(key=abs)
    bars = panel.barh(shares.index, shares, 0.6, color=np.where(shares < 0, "C3", "C0"))
    panel.bar_label(bars, fmt="%.3f", padding=3)
    panel.axvline(0, color="0.25", linewidth=0.9)
    output = plain(study._document.output)
    panel.set(xlabel=f"% change in {output} for 1 % in the input", title="Local elasticities")
    panel.use_sticky_edges = False
    panel.margins(x=0.18, y=0.03)


def _quantiles(panel: "Axes", study: Sensitivity) -> None:
    values, saved = study.values, study._document
    spread = np.ptp(values) > 1e-9 * np.abs(values).max()
    reach = None if spread else (values[0] - abs(values[0]) / 100, values[0] + abs(values[0]) / 100)
    panel.hist(values, 60 if spread else 61, range=reach, color="0.75")
    marked = study.quantiles([0.05, 0.5, 0.95])["value"].dropna()
    for share, value in zip(marked.index, marked, strict=True):
        label = f"{100 * share:g} %: {value:.4g}"
        panel.axvline(value, linestyle="-" if share == 0.5 else "--", label=label)
    panel.set(xlabel=Labels(saved.columns).axis(saved.output), ylabel="draws", title="Distribution")
    panel.legend()


_PANELS = {"sobol": _sobol, "dgsm": _dgsm, "local": _local, "quantiles": _quantiles}


def draw(study: Sensitivity, methods: Sequence[str]) -> "Figure":
    """One figure, whose title says how many cases failed, if any did."""
    saved, across = study._document, 2 if len(methods) == 4 else len(methods)
    down = math.ceil(len(methods) / across)
    bars = len(saved.inputs) if "local" in methods else len(study.table)
    figure = new_figure(5.6 * across, max(3.6, 0.24 * bars + 1) * down + 0.3)
    for panel, method in zip(
        figure.subplots(down, across, squeeze=False).flat, methods, strict=True
    ):
        _PANELS[method](panel, study)
    failed = f"\n{study.failed:,} of {study.cases:,} cases failed" * bool(study.failed)
    figure.suptitle(plain(f"{saved.output} of {saved.analysis}{failed}"))
    return figure
