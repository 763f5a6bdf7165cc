"""Tubes, I-shapes and bars, composed from simple shapes. Sizes are in mm."""

import math

import jax.numpy as jnp

from cftjax._numerics.pytree import Real
from cftjax.materials import Law
from cftjax.sections.round_shapes import Circle, RoundedRectangle
from cftjax.sections.section import Part, Section
from cftjax.sections.shapes import Compound, Hollow, Rectangle


def circular_tube(D: Real, t: Real, y: Real = 0.0) -> Hollow:
    """A tube of outer diameter D and wall t. Its ``hole`` is the shape of a filling."""
    return Hollow(Circle(D, y), Circle(D - 2 * t, y))


def rectangular_tube(
    D: Real, B: Real, t: Real, radius: Real | None = None, y: Real = 0.0
) -> Hollow:
    """A tube of depth D, width B and wall t, whose corners have this outer radius or are sharp."""
    if radius is None:
        return Hollow(Rectangle(B, D, y), Rectangle(B - 2 * t, D - 2 * t, y))
    inner = RoundedRectangle(B - 2 * t, D - 2 * t, radius - t, y)
    return Hollow(RoundedRectangle(B, D, radius, y), inner)


def filled(tube: Hollow, steel: Law, concrete: Law) -> Section:
    """A tube with its hole filled."""
    return Section((Part(tube, steel), Part(tube.hole, concrete)))


def filled_box(D: Real, B: Real, t: Real, steel: Law, concrete: Law) -> Section:
    """A sharp-cornered tube of depth D, width B and wall t, filled, centred on y = 0."""
    return filled(rectangular_tube(D, B, t), steel, concrete)


def i_shape(d: Real, b: Real, tw: Real, tf: Real, y: Real = 0.0) -> Compound:
    """An I of depth d and width b, without fillets, bent about its strong axis."""
    flanges = (Rectangle(b, tf, y + side * (d - tf) / 2) for side in (-1, 1))
    return Compound((Rectangle(tw, d - 2 * tf, y), *flanges))


def bars(count: Real, diameter: Real, y: Real) -> Rectangle:
    """A layer of round bars at height y, as a strip of their area and second moment."""
    height = diameter * (math.sqrt(3) / 2)
    return Rectangle(count * (jnp.pi / 4) * diameter**2 / height, height, y)
