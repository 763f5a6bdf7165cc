"""Tubes, I-shapes and bars, composed from simple shapes. Sizes are in mm."""

import numbers

import jax.numpy as jnp

from cftjax._numerics.pytree import Real, is_zero, or_zero
from cftjax.errors import InputError, one_of
from cftjax.materials import Law
from cftjax.materials.law import CONCRETE, STEEL
from cftjax.materials.traits import declared_kind
from cftjax.sections.boundary import BAR_DEPTH, Point
from cftjax.sections.placed_shapes import Fillet, Placed, PlacedBars, direction
from cftjax.sections.section import Part, Section
from cftjax.sections.shapes import (
    QUADRANTS,
    Circle,
    Compound,
    Hollow,
    Rectangle,
    RoundedRectangle,
    Shape,
)

MOST_BARS = 200
AXES = ("strong", "weak")


def circular_tube(D: Real, t: Real, y: Real = 0.0, *, x: Real | None = None) -> Hollow:
    """A tube of outer diameter D and wall t. Its ``hole`` is the shape of a filling."""
    return Hollow(Circle(D, y, x=x), Circle(D - 2 * t, y, x=x))


def rectangular_tube(
    D: Real, B: Real, t: Real, radius: Real | None = None, y: Real = 0.0, *, x: Real | None = None
) -> Hollow:
    """A tube of depth D, width B and wall t, whose corners have this outer radius or are sharp."""
    if radius is None:
        return Hollow(Rectangle(B, D, y, x=x), Rectangle(B - 2 * t, D - 2 * t, y, x=x))
    inner = RoundedRectangle(B - 2 * t, D - 2 * t, radius - t, y, x=x)
    return Hollow(RoundedRectangle(B, D, radius, y, x=x), inner)


def filled(tube: Hollow, steel: Law, concrete: Law) -> Section:
    """A tube with its hole filled."""
    wall = Part(tube, steel, kind=declared_kind(steel) or STEEL)
    return Section((wall, Part(tube.hole, concrete, kind=declared_kind(concrete) or CONCRETE)))


def filled_box(D: Real, B: Real, t: Real, steel: Law, concrete: Law) -> Section:
    """A sharp-cornered tube of depth D, width B and wall t, filled, centred on the origin."""
    return filled(rectangular_tube(D, B, t), steel, concrete)


def i_shape(
    d: Real,
    b: Real,
    tw: Real,
    tf: Real,
    y: Real = 0.0,
    *,
    x: Real | None = None,
    radius: Real = 0.0,
    axis: str = "strong",
) -> Compound:
    """An I of depth d and width b, with fillets of this radius, centred on x and y.

    ``axis`` says which of its axes is horizontal: ``"strong"``, or ``"weak"``, which makes it an H.
    """
    upright = one_of("axis", axis, AXES) == "strong"

    def plate(width: Real, height: Real, offset: Real) -> Rectangle:
        if upright:
            return Rectangle(width, height, y + offset, x=x)
        return Rectangle(height, width, y, x=or_zero(x) + offset)

    shapes: list[Shape] = [plate(tw, d - 2 * tf, 0.0)]
    shapes += [plate(b, tf, side * (d - tf) / 2) for side in (-1, 1)]
    if not is_zero(radius):
        fillets = (
            Fillet(radius, i * tw / 2, j * (tf - d / 2), angle=90.0 * turns)
            for turns, (i, j) in enumerate(QUADRANTS)
        )
        shapes.append(
            Placed(Compound(tuple(fillets)), or_zero(x), y, angle=0.0 if upright else 90.0)
        )
    return Compound(tuple(shapes))


class BarLayer(Rectangle):
    """A strip that stands for bars whose places across the width are not known."""


def bars(count: Real, diameter: Real, y: Real) -> Rectangle:
    """A layer of round bars at height y, as a strip of their area and second moment.

    It does not say where they lie across the width. For bending about both axes, use ``bar_row``.
    """
    height = diameter * BAR_DEPTH
    return BarLayer(count * (jnp.pi / 4) * diameter**2 / height, height, y)


def whole_count(count: object, least: int) -> int:
    """The number of bars in a row or a ring."""
    if not isinstance(count, numbers.Real) or count % 1 or not least <= float(count) <= MOST_BARS:
        raise InputError(
            f"the count of bars that are placed one by one must be a fixed whole number from "
            f"{least} to {MOST_BARS}; it cannot be swept, but their diameter can"
        )
    return int(float(count))


def bar(diameter: Real, x: Real, y: Real) -> PlacedBars:
    """One round bar."""
    return PlacedBars(diameter, ((x, y),))


def bar_row(count: int, diameter: Real, start: Point, end: Point) -> PlacedBars:
    """Bars at equal spaces, the first at the point ``start`` and the last at ``end``.

    ``count`` cannot be swept.
    """
    spaces = whole_count(count, least=2) - 1
    (x0, y0), (x1, y1) = start, end
    shares = (place / spaces for place in range(spaces + 1))
    return PlacedBars(diameter, tuple((x0 + s * (x1 - x0), y0 + s * (y1 - y0)) for s in shares))


def bar_ring(
    count: int, diameter: Real, radius: Real, x: Real = 0.0, y: Real = 0.0, angle: Real = 90.0
) -> PlacedBars:
    """Bars at equal spaces on a circle about x and y, from ``angle`` degrees off the x axis.

    ``count`` cannot be swept.
    """
    count = whole_count(count, least=1)
    ways = (direction(angle + 360 * place / count) for place in range(count))
    return PlacedBars(diameter, tuple((x + radius * i, y + radius * j) for i, j in ways))
