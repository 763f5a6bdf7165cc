"""``cftjax.plot_section``: a section, with its strain and stress."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np

from cftjax.cases.distributions import Floats
from cftjax.plotting.figures import new_figure
from cftjax.plotting.styles import DASHES, distinct_colour
from cftjax.sections import Compound, Hollow, Section, Shape

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _outlines(shape: Shape, solid: bool = True) -> Iterator[tuple[Floats, Floats, bool]]:
    """Heights and half-widths of each plain shape within, and whether it is material or a hole."""
    if isinstance(shape, Hollow):
        yield from _outlines(shape.outer, solid)
        yield from _outlines(shape.hole, not solid)
    elif isinstance(shape, Compound):
        for member in shape.shapes:
            yield from _outlines(member, solid)
    else:
        bottom, top = map(float, shape.extent())
        edges = bottom + (top - bottom) * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
        widths = np.asarray(shape.band(edges[:-1], edges[1:])[0]) / np.diff(edges)  # type: ignore[arg-type]
        yield (edges[:-1] + edges[1:]) / 2, widths / 2, solid


def plot_section(section: Section, eps0: float = 0.0, phi: float = 0.0) -> "Figure":
    """Draw a section beside its strain ``eps0 + phi * y``, and the stress in each part.

    Shapes have heights and widths only, so each is drawn centred, and a layer of bars as a strip.
    """
    figure = new_figure(10, 4.2)
    outline, strains, stresses = figure.subplots(1, 3, sharey=True)
    parts = [
        (list(_outlines(part.shape)), distinct_colour(i), part)
        for i, part in enumerate(section.parts)
    ]
    # The largest go first, so that a hole does not hide the part that fills it.
    parts.sort(key=lambda item: -max(np.trapezoid(half, y) for y, half, _ in item[0]))
    for (shapes, colour, part), dash in zip(parts, itertools.cycle(DASHES)):
        for y, half, solid in shapes:
            outline.fill_betweenx(y, -half, half, color=colour if solid else "white", linewidth=0)
        bottom, top = map(float, part.shape.extent())
        y = np.linspace(bottom, top, 400)
        strains.plot(100 * (eps0 + phi * y), y, "k", linewidth=1.2)
        stress = np.asarray(part.law.stress(eps0 + phi * y))  # type: ignore[arg-type]
        stresses.plot(stress, y, color=colour, linestyle=dash, label=type(part.law).__name__)
        stresses.fill_betweenx(y, 0, stress, color=colour, alpha=0.15, linewidth=0)
    outline.set(xlabel="width [mm]", ylabel="$y$ [mm]", aspect="equal")
    for panel, label in ((strains, "strain [%]"), (stresses, "stress [MPa]")):
        panel.axvline(0, color="0.4", linewidth=0.8)
        panel.set_xlabel(f"{label}, compression positive")
    stresses.legend(fontsize="small")
    forces = jax.jit(lambda: section.resultants(eps0, phi))()
    figure.suptitle(f"N = {float(forces.N) / 1e3:,.1f} kN, M = {float(forces.M) / 1e6:,.1f} kN·m")
    return figure
