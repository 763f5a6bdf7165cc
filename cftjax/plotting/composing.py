"""Layers put together as one figure: their shared scales, the panels, and the labels."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, warn
from cftjax.io.cells import holds_words, to_floats
from cftjax.io.config.schema import BIAXIAL_KINDS, PlotConfig
from cftjax.io.units import choose_units
from cftjax.plotting.columns import display_unit, same_kind
from cftjax.plotting.figures import panels_for, with_fonts
from cftjax.plotting.layers import PlotLayer
from cftjax.plotting.panels import (
    LegendPlace,
    Side,
    add_legend,
    memory_of,
    scale_on,
    set_range,
    set_scale,
)
from cftjax.plotting.rules import check_panels
from cftjax.plotting.scales import (
    Scale,
    key_scale,
    number_scale,
    plain,
    short_name,
    with_unit,
    word_scale,
    wrapped,
)
from cftjax.plotting.series import Level, Mask, PlotTrace, SeriesPainter, draw_heatmaps, level_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
_ONE_PANEL, _FACET, _MARGIN, _COLOUR_BAR = (5.4, 3.9), (3.0, 2.5), 0.6, 0.8
_LEAST_WIDTH_FOR_OUTER_LEGEND = 6.0
_FLATTEST, _TALLEST = 0.6, 1.2  # a panel of contours, as its height over its width
_KEY_DIGITS = 7  # to which the values of two tables agree, to share a colour or a panel


def wished_units(spec: PlotConfig, layers: Sequence[PlotLayer]) -> dict[str, str]:
    """The unit that the user asks for, by the name of the column."""
    if not spec.units:
        return {}
    columns = [layer.column(x) for layer in layers for x in layer.table if isinstance(x, str)]
    # A large result is read without the columns that the plot does not need.
    native = {k: x.unit for layer in layers for k, x in layer.metadata.columns.items() if x.unit}
    native |= {x.name: x.unit for x in columns if x.unit is not None and not holds_words(x.cells)}
    return choose_units(spec.units, native, "column")


def _axis_scale(
    spec: PlotConfig,
    layers: Sequence[PlotLayer],
    side: Side,
    ax: "Axes | None",
    wishes: dict[str, str],
) -> Scale:
    names = [(x, name) for x in layers for name in ([x.spec.x] if side == "x" else x.spec.y)]
    columns, earlier = [layer.column(name) for layer, name in names], scale_on(ax, side)
    if any(name in layer.choices for layer, name in names):
        return word_scale(columns, earlier)
    for layer, name in names:
        if layer.measured and np.isnan(to_floats(layer.table[name])).all():
            raise InputError(f"{layer.column(name)} has no numbers to put on an axis")
    is_log = getattr(spec, f"{side}scale") == "log"
    scale = number_scale(columns, wishes, earlier, with_power=not is_log)
    shown = scale.units[0]
    unasked = earlier is None and columns[0].name not in wishes and shown.of(1, None) != 1
    if unasked and ax is not None and ax.has_data():
        warn(
            f"ax holds a drawing of unknown units, and {with_unit(columns[0].name, shown)} "
            f"is drawn over it; say which units to use by units="
        )
    return scale


def axis_scales(
    spec: PlotConfig, layers: Sequence[PlotLayer], ax: "Axes | None", wishes: dict[str, str]
) -> dict[Side, Scale]:
    """Those of x and y. Two moments that are drawn to one scale get one unit."""
    sides: tuple[Side, Side] = "x", "y"
    scales = {side: _axis_scale(spec, layers, side, ax, wishes) for side in sides}
    if spec.kind not in BIAXIAL_KINDS:
        return scales
    columns = [column for scale in scales.values() for column in scale.columns]
    units = [shown.unit for scale in scales.values() for shown in scale.units]
    if len(units) != len(sides) or not same_kind(*units):
        raise InputError(f'x and y of kind = "{spec.kind}" must be of one kind, as Mx and My are')
    earlier = [scale.units[0] for side, scale in scales.items() if scale_on(ax, side)]
    shared = earlier[0] if earlier else display_unit(columns, wishes)
    for side in (side for side in sides if not scale_on(ax, side)):
        # A column without a unit is still taken to be in the unit of its own axis's result.
        shown = dataclasses.replace(shared, assumed=scales[side].units[0].assumed)
        scales[side] = dataclasses.replace(scales[side], units=[shown])
    return {side: scale.without_meanings() for side, scale in scales.items()}


class _Keys:
    """The columns that choose colours and panels, each on one scale for all the layers."""

    def __init__(self, layers: Sequence[PlotLayer], wishes: Mapping[str, str]) -> None:
        columns = {
            (layer, heading): layer.column(heading)
            for layer in layers
            for heading in filter(None, (*layer.coloured_by, layer.spec.rows, layer.spec.columns))
        }
        self.scales: dict[str, Scale] = {}
        self._values: dict[PlotLayer, dict[str, Floats]] = {layer: {} for layer in layers}
        for name in dict.fromkeys(column.name for column in columns.values()):
            alike = {layer: x for (layer, _), x in columns.items() if x.name == name}
            self.scales[name] = scale = key_scale([*alike.values()], wishes)
            for layer, column in alike.items():
                values = scale.values(column)
                self._values[layer][name] = _rounded(values) if len(alike) > 1 else values

    def colouring(self, layer: PlotLayer) -> dict[str, Floats]:
        """The values of the columns that colour a layer."""
        names = [layer.column(heading).name for heading in layer.coloured_by]
        return {name: self._values[layer][name] for name in names}

    def facets(self, key: str) -> list[Level]:
        """The level of each of the ``rows`` or ``columns`` of panels."""
        headings = {layer: getattr(layer.spec, key) for layer in self._values}
        names = {layer: layer.column(x).name for layer, x in headings.items() if x}
        if not names:
            return [()]
        found = np.unique(np.concatenate([self._values[x][name] for x, name in names.items()]))
        name = next(iter(names.values()))
        return [((name, value),) for value in found[~np.isnan(found)].tolist()] or [()]

    def rows_in(self, layer: PlotLayer, facet: Level) -> Mask:
        """Those of a layer in one panel. A table that lacks the panels' column is in them all."""
        rows = np.ones(len(layer.table), bool)
        for name, value in facet:
            rows &= self._values[layer].get(name, value) == value
        return rows


def _rounded(values: Floats) -> Floats:
    found, places = np.unique(values, return_inverse=True)
    return np.array([float(f"{value:.{_KEY_DIGITS}g}") for value in found])[places]


def _traces(
    layer: PlotLayer, x: Scale, y: Scale, keys: _Keys, facets: Sequence[Level]
) -> list[PlotTrace]:
    """One for each of a layer's y."""
    traces = []
    for column in map(layer.column, layer.spec.y):
        name = short_name(column, layer.label) if len(layer.spec.y) > 1 else ""
        if name and len(y.units) > 1:
            name = with_unit(name, y.unit_of(column))
        trace = PlotTrace(
            label=", ".join(filter(None, (plain(layer.label), name))),
            x=x.values(layer.column(layer.spec.x)),
            y=y.values(column),
            place=layer.place,
            keys=keys.colouring(layer),
            in_panels=[keys.rows_in(layer, facet) for facet in facets],
            notes=to_floats(layer.table[layer.noted]) if layer.noted else None,
        )
        traces.append(trace)
    return traces


def _height_over_width(scales: Mapping[Side, Scale]) -> float:
    """Of a panel that shows the numbers of x and y, and zero, to one scale."""
    values = (np.concatenate([*map(x.values, x.columns), [0.0]]) for x in scales.values())
    width, height = (float(np.ptp(each[np.isfinite(each)])) for each in values)
    return float(np.clip(height / width, _FLATTEST, _TALLEST)) if width else 1.0


def _size(
    spec: PlotConfig, scales: Mapping[Side, Scale], down: int, across: int
) -> tuple[float, float]:
    if spec.size:
        return spec.size[0], spec.size[1]
    width, height = _ONE_PANEL if down * across == 1 else _FACET
    height = width * _height_over_width(scales) if spec.kind == "contours" else height
    bar = _COLOUR_BAR if spec.kind == "heatmap" else 0
    return width * across + _MARGIN + bar, height * down + _MARGIN


def _legend_place(spec: PlotConfig, ax: "Axes | None", panels: int) -> LegendPlace:
    if spec.size is None:
        return "added beside" if ax is None else "inside"
    narrow = spec.size[0] < _LEAST_WIDTH_FOR_OUTER_LEGEND
    return "inside" if narrow and panels == 1 else "beside"


def _finish_axes(
    spec: PlotConfig, panels: Sequence["Axes"], scales: Mapping[Side, Scale], own_figure: bool
) -> None:
    """Give the ticks, the limits, the labels and the title."""
    figure = panels[0].figure.figure
    room = figure.get_size_inches() * (1 if own_figure else panels[0].get_position().size)
    for (side, scale), inches in zip(scales.items(), room, strict=True):
        given = getattr(spec, f"{side}label")
        label = None if given is None else wrapped(given, inches - _MARGIN * own_figure)
        for panel in panels:
            set_scale(panel, side, scale, label if len(panels) == 1 else "")
        set_range(panels[0], side, scale, getattr(spec, f"{side}lim"), None)
        if len(panels) > 1:
            shared = scale.label if label is None else label
            getattr(figure, f"sup{side}label")(shared, fontsize="medium")
    if spec.title:
        title = wrapped(spec.title, room[0] - _MARGIN * own_figure)
        if own_figure:
            figure.suptitle(title)
        else:
            panels[0].set_title(title)


def _draw_to_one_scale(
    spec: PlotConfig, panels: Sequence["Axes"], scales: Mapping[Side, Scale], own_figure: bool
) -> None:
    """Give x and y equal lengths for equal values, and draw both axes through zero."""
    across, up = scales["x"].units[0], scales["y"].units[0]
    aspect = across.of(1.0, across.unit) / up.of(1.0, across.unit)
    # Matplotlib cannot widen limits that are given or shared, so the panel shrinks in their place.
    shared = panels[0].get_shared_x_axes(), panels[0].get_shared_y_axes()
    fixed = spec.xlim or spec.ylim or any(len(x.get_siblings(panels[0])) > 1 for x in shared)
    if fixed and own_figure:
        panels[0].figure.figure.set_layout_engine("compressed")
    for panel in panels:
        panel.set_aspect(aspect, adjustable="box" if fixed else "datalim")
        for through_zero in (panel.axhline, panel.axvline):
            through_zero(0, color="0.3", linewidth=0.8, zorder=1)


def compose(spec: PlotConfig, layers: Sequence[PlotLayer], ax: "Axes | None") -> "Figure":
    """Draw the layers, on the user's panel or in a new figure."""
    wishes = wished_units(spec, layers)
    scales = axis_scales(spec, layers, ax, wishes)
    keys = _Keys(layers, wishes)
    rows, columns = keys.facets("rows"), keys.facets("columns")
    facets = [row + column for row, column in itertools.product(rows, columns)]
    check_panels(len(facets))
    traces = {x: _traces(x, scales["x"], scales["y"], keys, facets) for x in layers}

    size = _size(spec, scales, len(rows), len(columns))
    figure, panels = panels_for(ax, len(facets), len(columns), size, sharex=True, sharey=True)
    for side, scale in scales.items():
        set_range(panels[0], side, scale, None, getattr(spec, f"{side}scale"))
    for panel, facet in zip(panels, facets, strict=True):
        if facet:
            panel.set_title(level_label(facet, keys.scales), fontsize="medium")
    painter = SeriesPainter(
        panels=panels, scales=keys.scales, markers=spec.markers, styles=memory_of(panels[0]).styles
    )
    computed = [trace for layer in layers if not layer.measured for trace in traces[layer]]
    if spec.value:
        value = layers[0].column(spec.value)
        shading = number_scale([value], wishes)
        draw_heatmaps(panels, computed[0], shading.values(value), shading.label, spec.contours)
    else:
        painter.draw(computed)
    measured = ((x, layer.marks) for layer in layers if layer.measured for x in traces[layer])
    for number, (trace, marks) in enumerate(measured):
        painter.draw_measured(trace, number, marks)
    if spec.kind == "contours":
        _draw_to_one_scale(spec, panels, scales, own_figure=ax is None)
    memory_of(panels[0]).styles = painter.styles
    _finish_axes(spec, panels, scales, own_figure=ax is None)
    add_legend(panels[0], painter.keys, _legend_place(spec, ax, len(panels)))
    return with_fonts(figure)
