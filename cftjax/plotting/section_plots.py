"""``cftjax.plot_section``: a section, with its strain and stress."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.subjects.parts import parse_parts
from cftjax.io.units import to_number
from cftjax.materials.law import CONCRETE
from cftjax.plotting.figures import new_figure, with_fonts
from cftjax.plotting.scales import escaped
from cftjax.plotting.section_outlines import PartDiagram, StrainPlane, rings_of, signed_area
from cftjax.plotting.series import DASHES, distinct_colour
from cftjax.sections import Part, Section
from cftjax.sections.profiles import BarLayer
from cftjax.sections.shape_tree import has_boundary, is_placed_sideways, leaves, unplaced
from cftjax.sections.strain_limits import stated_kind

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Sizes in inches.
_FIGURE_HEIGHT = 4.8
_PANEL_HEIGHT = 3.65
_DIAGRAM_WIDTH = 2.4
_ROOM_FOR_LABELS = 1.8

_OUTLINE_PROPORTIONS = (0.5, 1.8)  # the least and the largest width of its panel, over its height
_SMALL_STRESS = 0.2  # of the largest stress; concrete with less gets a panel of its own
_MARGIN = 0.08  # around the section, as a share of its size
_ARROW = 0.22  # the length of the arrow that shows the depth, as a share of the section's size
_PALE = 0.3  # the share of its colour that concrete is filled with, so that steel stands out
_KEYS_PER_ROW = 6
_NO_MOMENT = 1e-5  # of the moment that N and Mx could make; a smaller My is rounding
_NEUTRAL_AXIS: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": (0, (8, 3, 1, 3))}
_POINT: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4.5, "color": "black", "mfc": "white"}
_NOTE: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", "zorder": 5}


def _section_from(given: Any, inputs: Mapping[str, Any]) -> Section:
    """The user's section, or the one that a list like a config's ``[[parts]]`` describes."""
    if isinstance(given, Section) and given.parts:
        if inputs:
            raise InputError("inputs is for the formulas in a list of parts, not for a Section")
        return given
    if not isinstance(given, list | tuple) or any(isinstance(x, Part) for x in given):
        raise InputError("expected a Section of one Part or more, or a list like a config's parts")
    parts = parse_parts(given)
    values = {}
    if missing := [name for name in parts.units if name not in inputs]:
        raise InputError(f"inputs: give a value for {listed(missing)}, which the parts use")
    for name in parts.units:
        with naming(f"inputs: {name}"):
            values[name] = to_number(inputs[name], parts.units[name])
    for name in inputs:
        one_of("input", name, parts.units)
    section, checks = parts.section(values)
    for check in checks:
        if not check.holds:
            raise InputError(check.message)
    return section


def _plane_from(**given: Any) -> StrainPlane:
    for name, value in given.items():
        number = np.asarray(value)
        if number.ndim or number.dtype.kind not in "fiu" or not np.isfinite(number):
            raise InputError(f"{name} must be one finite number, not {repr(value)[:60]}")
    return StrainPlane(*map(float, given.values()))


def _forces_text(section: Section, plane: StrainPlane, size: float) -> str:
    """The title: N and M; or N, Mx and My, if the section bends or carries a moment about y."""
    shapes = [part.shape for part in section.parts]
    about_y = bool(plane.phi_y) or any(part.initial_phi_y for part in section.parts)
    plain_shapes = (unplaced(leaf) for shape in shapes for leaf, _ in leaves(shape))
    if about_y and any(isinstance(shape, BarLayer) for shape in plain_shapes):
        warn("bending about y takes a layer of bars as gathered at x = 0; place them by bar_row")
    if about_y or (all(map(has_boundary, shapes)) and any(map(is_placed_sideways, shapes))):
        both = jax.jit(lambda: section.biaxial_resultants(*plane))()
        N = float(both.N)
        Mx = float(both.Mx)
        My = float(both.My)
    else:
        one = jax.jit(lambda: section.resultants(plane.eps0, plane.phi_x))()
        N = float(one.N)
        Mx = float(one.M)
        My = 0.0
    is_biaxial = about_y or abs(My) > _NO_MOMENT * (abs(N) * size + abs(Mx))
    moments = {"Mx": Mx, "My": My} if is_biaxial else {"M": Mx}
    texts = (f"{name} = {value / 1e6:z,.1f} kN·m" for name, value in moments.items())
    return ", ".join([f"N = {N / 1e3:z,.1f} kN", *texts])


def _fill_part(panel: "Axes", part: Part, rings: Sequence[Floats], number: int) -> "Artist":
    """Fill a part's outline, leaving its holes open. Steel is drawn over concrete."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    path = Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in rings))
    colour = np.array(distinct_colour(number))
    is_concrete = stated_kind(part) == CONCRETE
    patch = PathPatch(
        path,
        facecolor=tuple(1 - _PALE * (1 - colour) if is_concrete else colour),
        linewidth=0,
        zorder=1 if is_concrete else 1.5,
        label=escaped(part.name or type(part.law).__name__),
    )
    return panel.add_artist(patch)


def _draw_diagram(panel: "Axes", depth: Floats, extremes: Floats, number: int) -> None:
    """Draw one line, shaded to zero; or the least and the greatest value, shaded between."""
    least, most = extremes
    colour = distinct_colour(number)
    scale = np.abs(extremes[np.isfinite(extremes)]).max(initial=0)
    is_band = not np.allclose(least, most, rtol=0, atol=1e-5 * scale, equal_nan=True)
    for values in (least, most) if is_band else (most,):
        panel.plot(values, depth, color=colour, linestyle=DASHES[number % len(DASHES)])
    panel.fill_betweenx(depth, least if is_band else 0, most, color=colour, alpha=0.2, linewidth=0)


def _concrete_to_enlarge(parts: Sequence[Part], diagrams: Sequence[PartDiagram]) -> list[int]:
    """The places of the concrete parts, if their stress is too small to read beside the steel's."""
    peaks = np.array([np.abs(np.nan_to_num(x.stress)).max(initial=0) for x in diagrams])
    concrete = [place for place, part in enumerate(parts) if stated_kind(part) == CONCRETE]
    return concrete if 0 < peaks[concrete].max(initial=0) < _SMALL_STRESS * peaks.max() else []


def _new_panels(corners: Floats, diagrams: int) -> tuple["Figure", list["Axes"]]:
    """A figure with a panel that fits the outline, and this many diagrams beside it."""
    width, height = np.ptp(corners, axis=0) + 2 * _MARGIN * np.ptp(corners, axis=0).max()
    outline = _PANEL_HEIGHT * float(np.clip(width / height, *_OUTLINE_PROPORTIONS))
    widths = [outline, *[_DIAGRAM_WIDTH] * diagrams]
    figure = new_figure(sum(widths) + _ROOM_FOR_LABELS, _FIGURE_HEIGHT)
    return figure, [*figure.subplots(1, len(widths), width_ratios=widths)]


def _mark_points(panels: Sequence["Axes"], part: Part, plane: StrainPlane) -> None:
    """Mark a part's named points on both diagrams, and with their names on the outline."""
    outline, strains, stresses = panels[:3]
    for name, given in (part.points or {}).items():
        point = np.array([given], float)
        strain, stress = plane.strain_and_stress(part, point)
        outline.plot(*point.T, **_POINT)
        outline.annotate(escaped(name), tuple(point[0]), xytext=(4, 4), **_NOTE)
        for panel, value in ((strains, 100 * strain), (stresses, stress)):
            panel.plot(value, point @ plane.axes[1], **_POINT)


def _draw_neutral_axis(
    panels: Sequence["Axes"], plane: StrainPlane, corners: Floats
) -> list["Artist"]:
    """Draw the neutral axis in all panels, if it is in or near the section, and return its key."""
    outline, *diagrams = panels
    along, down = plane.axes
    depth = plane.neutral_depth
    depths = corners @ down
    margin = _MARGIN * np.ptp(depths)
    if not depths.min() - margin <= depth <= depths.max() + margin:
        return []
    for panel in diagrams:
        panel.axhline(depth, **_NEUTRAL_AXIS)
    first = tuple(depth * down)
    second = tuple(depth * down + margin * along)
    return [outline.axline(first, second, label="neutral axis", **_NEUTRAL_AXIS)]


def _frame_outline(panel: "Axes", plane: StrainPlane, corners: Floats) -> None:
    """Show the whole section to one scale, with the origin, and the direction of the depth."""
    size = float(np.ptp(corners, axis=0).max())
    low = corners.min(axis=0) - _MARGIN * size
    high = corners.max(axis=0) + _MARGIN * size
    panel.plot(0, 0, ls="", marker="+", markersize=9, color="0.25")
    if plane.phi_y:
        tip = tuple(_ARROW * size * plane.axes[1])
        arrow = {"arrowstyle": "<-", "color": "0.25", "shrinkB": 0}
        panel.annotate("$d$", (0, 0), tip, arrowprops=arrow, ha="center", va="center")
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    panel.set(xlabel="$x$ [mm]", ylabel="$y$ [mm]")


def _label_diagrams(panels: Sequence["Axes"], plane: StrainPlane) -> None:
    outline, strains, *stresses = panels
    for panel in stresses:
        panel.sharey(strains)
        panel.tick_params(labelleft=False)
    if plane.phi_y:
        strains.set_ylabel("$d$, square to the neutral axis [mm]")
        strains.autoscale(axis="y")
    else:
        strains.set(ylabel="$y$ [mm]", ylim=outline.get_ylim())
    labels = "strain [%], compression positive", "stress [MPa]", "stress of the concrete [MPa]"
    for panel, label in zip([strains, *stresses], labels, strict=False):
        panel.axvline(0, color="0.4", linewidth=0.8)
        panel.set_xlabel(label)


def plot_section(
    section: Section | Sequence[Mapping[str, Any]],
    eps0: float = 0.0,
    phi: float = 0.0,
    *,
    phi_y: float = 0.0,
    inputs: Mapping[str, float | str] | None = None,
) -> "Figure":
    """Draw a section beside the strain and the stress in each part.

    The section's strain is ``eps0 + phi * y + phi_y * x``, and each part adds its initial strain.
    A shape that has heights and widths only is drawn centred, and a layer of ``bars`` as a strip.

    The origin is a cross, and the neutral axis is where the section's plane has zero strain.
    Concrete gets a panel of its own if its stress is under a fifth of the largest. A part whose
    initial curvature is about another axis has a range of strains at each depth, which a band
    shows.

    Args:
        section: A ``Section``, or a list like the ``[[parts]]`` of a config.
        eps0: The strain at the origin, positive in compression.
        phi: The curvature about the x axis, in 1/mm.
        phi_y: The curvature about the y axis. Unless it is zero, strain and stress are drawn
            against d, the distance from the origin square to the neutral axis.
        inputs: The value of each name that the formulas in a list of parts use.

    Returns:
        A Matplotlib figure, whose title gives the forces that the section carries.
    """
    section = _section_from(section, inputs or {})
    plane = _plane_from(eps0=eps0, phi=phi, phi_y=phi_y)
    outlines = [rings_of(part.shape) for part in section.parts]
    for number, (part, rings) in enumerate(zip(section.parts, outlines, strict=True), start=1):
        if not 0 < sum(map(signed_area, rings)) < math.inf:
            raise InputError(f"{part.name or f'part {number}'} has no area to draw")
    corners = np.concatenate([ring for rings in outlines for ring in rings])
    title = _forces_text(section, plane, float(np.ptp(corners, axis=0).max()))
    diagrams = [
        PartDiagram.of(part, rings, plane)
        for part, rings in zip(section.parts, outlines, strict=True)
    ]
    enlarged = _concrete_to_enlarge(section.parts, diagrams)

    figure, panels = _new_panels(corners, diagrams=3 if enlarged else 2)
    outline, strains, stresses = panels[:3]
    keys = []
    for number, (part, diagram) in enumerate(zip(section.parts, diagrams, strict=True)):
        keys.append(_fill_part(outline, part, outlines[number], number))
        _draw_diagram(strains, diagram.depth, 100 * diagram.strain, number)
        _draw_diagram(stresses, diagram.depth, diagram.stress, number)
        if number in enlarged:
            _draw_diagram(panels[-1], diagram.depth, diagram.stress, number)
    for part in section.parts:
        _mark_points(panels, part, plane)
    keys += _draw_neutral_axis(panels, plane, corners)
    _frame_outline(outline, plane, corners)
    _label_diagrams(panels, plane)
    figure.legend(
        keys,
        [str(key.get_label()) for key in keys],
        loc="outside lower center",
        ncols=min(len(keys), _KEYS_PER_ROW),
        frameon=False,
    )
    figure.suptitle(title)
    return with_fonts(figure)
