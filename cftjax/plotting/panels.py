"""A panel's axes and legend, and what it remembers for the next plot that is drawn on it."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, counted, naming, warn
from cftjax.io.units import to_number
from cftjax.plotting.scales import Scale, escaped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

Side: TypeAlias = Literal["x", "y", "z"]
LegendPlace: TypeAlias = Literal["inside", "beside", "added beside"]

_MEMORY = "_cftjax_memory"  # the attribute of an Axes that holds its PanelMemory
_PLAIN_POWERS = (-5, 7)  # ticks between these powers of ten are written in full
_MOST_LEVEL_LETTERS = 40  # in all the words of a horizontal axis; more are slanted
_LEAST_SHARE = 0.005  # numbers that fill less of an axis suggest limits in a wrong unit
_MOST_COVERED = 0.8  # of a panel's height, by a legend inside it
_KEYS_PER_INCH = 4.5  # of a legend's height


@dataclasses.dataclass
class PanelMemory:
    """What earlier plots put on a panel."""

    scales: dict[Side, Scale] = dataclasses.field(default_factory=dict)
    styles: int = 0  # how many styles of line are taken
    keys: list["Line2D"] = dataclasses.field(default_factory=list)
    outer_legend: "Legend | None" = None


def _twins(panel: "Axes") -> list["Axes"]:
    """The other axes that lie on a panel, as one from ``twinx`` does."""
    place = panel.get_subplotspec()
    others = (other for other in panel.figure.axes if other is not panel and other.has_data())
    return [other for other in others if place and other.get_subplotspec() == place]


def memory_of(panel: "Axes") -> PanelMemory:
    """What a panel remembers. An empty panel, as after ``clear``, starts afresh."""
    if not (panel.has_data() and hasattr(panel, _MEMORY)):
        taken = (getattr(twin, _MEMORY, PanelMemory()).styles for twin in _twins(panel))
        setattr(panel, _MEMORY, PanelMemory(styles=max(taken, default=0)))
    return getattr(panel, _MEMORY)


def scale_on(panel: "Axes | None", side: Side) -> Scale | None:
    """The scale that an earlier plot gave to this axis, or to one that it is shared with."""
    if panel is None:
        return None
    if side == "z":
        return memory_of(panel).scales.get(side)
    siblings = getattr(panel, f"get_shared_{side}_axes")().get_siblings(panel)
    scales = (memory_of(each).scales.get(side) for each in [panel, *siblings])
    return next(filter(None, scales), None)


def set_scale(panel: "Axes", side: Side, scale: Scale, label: str | None = None) -> None:
    """Give an axis its ticks and its label, once the panel has been drawn on.

    If ``label`` is None, the scale's own is used, unless the user has labelled the axis.
    """
    from matplotlib.ticker import ScalarFormatter

    axis = getattr(panel, f"{side}axis")
    memory = memory_of(panel)
    earlier = memory.scales.get(side)
    if label is not None:
        axis.set_label_text(label)
    elif axis.get_label_text() in ("", earlier and earlier.label):  # the user's own label stays
        axis.set_label_text(scale.label)
    memory.scales[side] = scale
    if scale.words:
        letters = len(scale.words) * max(map(len, scale.words))
        crowded = side == "x" and letters > _MOST_LEVEL_LETTERS
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(len(scale.words)), [*map(escaped, scale.words)], **slant)
        getattr(panel, f"set_{side}lim")(-0.5, len(scale.words) - 0.5)
    elif isinstance(axis.get_major_formatter(), ScalarFormatter):
        ticks: Any = {"axis": side, "scilimits": _PLAIN_POWERS}
        panel.ticklabel_format(useOffset=False, useMathText=True, **ticks)


def _limit(given: Any, scale: Scale) -> float | None:
    """One end of an axis in the unit shown, from a number or text; None if it is automatic."""
    if given is None or given == "auto":
        return None
    if not isinstance(given, str):
        return float(given)
    if len(scale.units) != 1 or scale.units[0].unit is None:
        raise InputError(f"the axis has no unit to convert {given!r} to")
    shown = scale.units[0]
    return shown.of(to_number(given, shown.unit or ""), shown.unit)


def _finite_values(scale: Scale) -> Floats:
    values = np.concatenate([scale.values(column) for column in scale.columns])
    return values[np.isfinite(values)]


def set_spacing(panel: "Axes", side: Side, scale: Scale, spacing: str | None) -> None:
    """Make an axis linear or logarithmic, and warn if that hides some of its numbers."""
    if spacing == "log":
        values = _finite_values(scale)
        hidden = int((values <= 0).sum())
        if scale.words or hidden == len(values):
            raise InputError(f"{side}scale: {scale.columns[0]} has no positive numbers")
        if hidden:
            warn(f"{side}scale: a log axis cannot show {counted(hidden, 'value')} of zero or less")
        getattr(panel, f"set_{side}scale")("log", nonpositive="mask")
    elif spacing:
        getattr(panel, f"set_{side}scale")(spacing)


def set_limits(panel: "Axes", side: Side, scale: Scale, limits: Sequence[Any] | None) -> None:
    """Give an axis the user's limits, and warn if they seem to be in a wrong unit."""
    if limits is None:
        return
    is_log = getattr(panel, f"get_{side}scale")() == "log"
    with naming(f"{side}lim"):
        ends = [_limit(end, scale) for end in limits]
        if ends[0] is not None and ends[0] == ends[1]:
            raise InputError("the two limits must differ")
        if is_log and any(end is not None and end <= 0 for end in ends):
            raise InputError("the limits of a log axis must be positive")
    low, high = sorted(getattr(panel, f"set_{side}lim")(*ends))
    values = _finite_values(scale)
    if len(values) and scale.units:
        outside = values.max() < low or values.min() > high
        too_small = not is_log and 0 < np.abs(values).max() < _LEAST_SHARE * (high - low)
        if outside or too_small:
            warn(
                f"{side}lim is in the unit of the axis, on which the numbers run from "
                f"{values.min():.4g} to {values.max():.4g}; a limit may state its unit, as '5 kN'"
            )


def add_legend(panel: "Axes", keys: Sequence["Line2D"], place: LegendPlace) -> None:
    """Add keys to a panel's legend. One that is ``added beside`` makes the figure wider."""
    memory = memory_of(panel)
    figure = panel.figure.figure
    memory.keys += keys
    if not memory.keys:
        return
    our_labels = [str(key.get_label()) for key in memory.keys]
    others = [x for x in panel.get_legend_handles_labels()[0] if x.get_label() not in our_labels]
    handles = [*memory.keys, *others]
    labels = [str(handle.get_label()) for handle in handles]
    style: Any = {"fontsize": "small", "handlelength": 3}
    if place == "inside" and memory.outer_legend is None:
        panel.legend(handles, labels, **style)
        if len(handles) > _MOST_COVERED * _KEYS_PER_INCH * panel.bbox.height / figure.dpi:
            warn(f"a legend of {len(handles)} keys covers the plot; make it larger, or show less")
        return
    earlier_width = 0.0  # in pixels
    if memory.outer_legend in figure.legends:
        earlier_width = memory.outer_legend.get_window_extent().width
        place = "added beside"
        memory.outer_legend.remove()
    across = int(np.ceil(len(handles) / (_KEYS_PER_INCH * figure.get_figheight())))
    memory.outer_legend = figure.legend(
        handles, labels, loc="outside right center", frameon=False, ncols=across, **style
    )
    if place == "added beside":
        needed = memory.outer_legend.get_window_extent().width - earlier_width
        figure.set_figwidth(figure.get_figwidth() + needed / figure.dpi)
