"""The layers of a plot of Mx-My contours: one for each basis, and demands by their verdict."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cftjax.errors import naming
from cftjax.io.cells import to_floats
from cftjax.io.config.schema import PlotConfig
from cftjax.plotting.layers import ColumnNames, LabelledTable, PlotLayer, layers_of
from cftjax.plotting.rules import check_biaxial_columns

_MOST_RATIOS = 20  # more than this, written beside their demands, would hide the curves
_RED = "#c1121f"
_MARKS: dict[str, dict[str, Any]] = {
    "inside": {"marker": "o"},
    "outside": {"marker": "X", "color": _RED, "markerfacecolor": _RED, "markersize": 7},
    "not checked": {"marker": "s"},
}


def _by_basis(layer: PlotLayer) -> Iterator[PlotLayer]:
    """A layer for each basis, so that each gets a dash, unless a colour or a panel shows it."""
    spec, table = layer.spec, layer.table
    shown = "basis" in (spec.color, spec.rows, spec.columns)
    if shown or "basis" not in table or table["basis"].nunique() < 2:
        yield layer
        return
    for basis in table["basis"].dropna().unique():
        yield layer.only(table["basis"].isin([basis]).to_numpy(), f"basis = {basis}")


def _by_verdict(layer: PlotLayer) -> Iterator[PlotLayer]:
    """Demands, parted by their ``inside``, or else by their ``ratio``."""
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
            yield dataclasses.replace(layer.only(rows, verdict), marks=_MARKS[verdict], noted=noted)


def contour_layers(
    spec: PlotConfig, tables: Sequence[LabelledTable], x: ColumnNames, y: ColumnNames
) -> list[PlotLayer]:
    """As ``layers_of``, for sweeps of ``biaxial_contour`` and the demands on their section."""
    for given in tables:
        if not given.measured:
            with naming(given.label or None):
                check_biaxial_columns(spec, [*map(str, given.table.columns)])
    layers = layers_of(spec, tables, x, y)
    return [each for one in layers for each in (_by_verdict if one.measured else _by_basis)(one)]
