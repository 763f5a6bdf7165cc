"""What a shape is, the rectangle, and shapes made of others. x points right, and y upward."""

import functools
import operator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided, maximum, minimum
from cftjax._numerics.pytree import Pytree, Real, keyword, or_zero
from cftjax._numerics.trigonometry import arc, elevation, sine_cosine
from cftjax.errors import InputError
from cftjax.sections.boundary import Arc, Boundary, Corner, Disc, Edge

QUADRANTS = ((1, 1), (-1, 1), (-1, -1), (1, -1))
"""The signs of x and y at a rectangle's corners, anticlockwise."""


class Shape(Pytree):
    """An area described by its horizontal bands. Bending about x needs nothing else of it."""

    def extent(self) -> tuple[Real, Real]:
        """The y of the lowest and of the highest point."""
        raise NotImplementedError(f"{type(self).__name__} must define extent()")

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        """The integrals of 1, y and y² over the area from one height to another.

        Both lie within the extent. The integrals change sign if ``end`` is below ``start``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define band(start, end)")

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        """The y and area, within a band, of Gauss points given on the interval 0 to 1."""
        raise NotImplementedError(f"{type(self).__name__} must define quadrature(...)")

    def boundary(self) -> Boundary:
        """Its outline in two dimensions. The record is internal: only built-in shapes have one."""
        raise InputError(
            f"{type(self).__name__} has heights and widths only, so it cannot bend about both "
            f"axes; describe it as a Polygon"
        )

    def strips(self, count: int) -> tuple[Array, Array]:
        """The centroids and areas of ``count`` strips of equal thickness."""
        bottom, top = self.extent()
        edges = bottom + (top - bottom) * (jnp.arange(count + 1) / count)
        area, first, _ = map(jnp.asarray, self.band(edges[:-1], edges[1:]))
        return first / jnp.where(area == 0, 1.0, area), area


class Rectangle(Shape):
    """A rectangle whose centre is at ``x`` and ``y``, in mm."""

    width: Real
    height: Real
    y: Real = 0.0
    x: Real | None = keyword(default=None)

    def boundary(self) -> Boundary:
        (bottom, top), half = self.extent(), self.width / 2
        return Boundary.of_ring(
            [(or_zero(self.x) + i * half, top if j > 0 else bottom) for i, j in QUADRANTS]
        )

    def extent(self) -> tuple[Real, Real]:
        return self.y - self.height / 2, self.y + self.height / 2

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        area, twice = self.width * (end - start), start + end
        return area, area * twice / 2, area * (twice * twice - start * end) * (1 / 3)

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        return start + (end - start) * node, self.width * (end - start) * weight


class Hollow(Shape):
    """One shape with another, which lies wholly inside it, cut out."""

    outer: Shape
    hole: Shape

    def boundary(self) -> Boundary:
        return self.outer.boundary() + self.hole.boundary().as_hole()

    def extent(self) -> tuple[Real, Real]:
        return self.outer.extent()

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        whole, cut = self.outer.band(start, end), self.hole.band(*_within(self.hole, start, end))
        return whole[0] - cut[0], whole[1] - cut[1], whole[2] - cut[2]

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        y, area = self.outer.quadrature(start, end, node, weight)
        y_cut, area_cut = self.hole.quadrature(*_within(self.hole, start, end), node, weight)
        return jnp.concatenate([y, y_cut]), jnp.concatenate([area, -area_cut])


class Compound(Shape):
    """Several shapes that do not overlap, as one."""

    shapes: tuple[Shape, ...]

    def boundary(self) -> Boundary:
        return functools.reduce(operator.add, (shape.boundary() for shape in self.shapes))

    def extent(self) -> tuple[Real, Real]:
        bottoms, tops = zip(*(shape.extent() for shape in self.shapes), strict=True)
        return functools.reduce(minimum, bottoms), functools.reduce(maximum, tops)

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        bands = (shape.band(*_within(shape, start, end)) for shape in self.shapes)
        area, first, second = map(sum, zip(*bands, strict=True))
        return area, first, second

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        points = (x.quadrature(*_within(x, start, end), node, weight) for x in self.shapes)
        y, area = map(jnp.concatenate, zip(*points, strict=True))
        return y, area


def _within(shape: Shape, start: Real, end: Real) -> tuple[Array, Array]:
    return clamp_one_sided(start, *shape.extent()), clamp_one_sided(end, *shape.extent())


Moments = tuple[Array, Array, Array]
"""The integrals of 1, y and y² over an area."""
# A cut at first yield lies on the rim, where the width grows as a square root. Were rounding to
# move it inside, the slopes would change in their eighth digit. The area beyond this is 1e-18.
_RIM = 1 - 1e-12
_SIDES = ((1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))  # outward, before each quadrant


class Outline(NamedTuple):
    """A rectangle with round corners, centred on y = 0. A circle is all corner."""

    flat: Real  # the width of its top between the corners
    top: Real
    radius: Real
    per_radius: Real

    @classmethod
    def of(cls, width: Real, height: Real, radius: Real) -> Self:
        """The radius is held within zero and half the shorter side."""
        r = clamp_one_sided(radius, 0.0, minimum(width, height) / 2)
        return cls(
            flat=width - 2 * r, top=height / 2, radius=r, per_radius=1 / jnp.where(r > 0, r, 1.0)
        )

    def width(self, y: Real) -> Array:
        """At a height within it."""
        into = clamp_one_sided(jnp.abs(y) - (self.top - self.radius), 0.0, self.radius)
        square = (self.radius - into) * (self.radius + into)
        return self.flat + 2 * jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)

    def _beyond(self, cut: Real, share: Real, angle: Real, sine: Real) -> Moments:
        """Above a height that is not negative, which is this share of the way up the corners."""
        flat, top, r, _ = self
        centre = top - r
        straight = jnp.where(cut > centre, centre, cut)
        area, first = r * r * (angle - share * sine), (r * sine) ** 3 * (2 / 3)
        second = r**4 * (angle - share * sine * (2 * share * share - 1)) / 4
        return (
            flat * (top - cut) + 2 * r * (centre - straight) + area,
            flat * (top**2 - cut**2) / 2 + r * (centre**2 - straight**2) + first + centre * area,
            (flat * (top**3 - cut**3) + 2 * r * (centre**3 - straight**3)) * (1 / 3)
            + (second + centre * (2 * first + centre * area)),
        )

    @jax.jit
    def half(self) -> Moments:
        """Of the area above the centre."""
        return self._beyond(0.0, 0.0, jnp.pi / 2, 1.0)

    @jax.jit
    def above(self, y: Real) -> Moments:
        """Of the area above any height."""
        side, half = jnp.where(y < 0, -1.0, 1.0), self.half()
        cut = clamp_one_sided(side * y, 0.0, self.top)
        share = clamp_one_sided((cut - (self.top - self.radius)) * self.per_radius, 0.0, 1.0)
        share = jnp.where(side * y >= _RIM * self.top, 1.0, share)
        area, first, second = self._beyond(cut, share, *arc(share))
        return (1 - side) * half[0] + side * area, first, (1 - side) * half[2] + side * second

    def band(self, start: Real, end: Real, y: Real) -> tuple[Real, Real, Real]:
        """As ``Shape.band``, with the centre moved to ``y``."""
        ends = self.above(start - y), self.above(end - y)
        area, first, second = (lower - upper for lower, upper in zip(*ends, strict=True))
        return area, first + y * area, second + y * (2 * first + y * area)


class Circle(Shape):
    """A circle whose centre is at ``x`` and ``y``, in mm."""

    diameter: Real
    y: Real = 0.0
    x: Real | None = keyword(default=None)

    def boundary(self) -> Boundary:
        centre, radius = (or_zero(self.x), self.y), self.diameter / 2
        return Boundary(stretches=(Disc(centre, radius),), corners=(Corner(centre, radius),))

    def extent(self) -> tuple[Real, Real]:
        return self.y - self.diameter / 2, self.y + self.diameter / 2

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        return Outline.of(self.diameter, self.diameter, self.diameter / 2).band(start, end, self.y)

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        # By angle, the width is smooth right up to the rim.
        radius = self.diameter / 2
        size = jnp.where(radius > 0, radius, 1.0)
        first, last = [elevation((y - self.y) / size) for y in (start, end)]
        sine, cosine = sine_cosine(first + (last - first) * node)
        area = 2 * (radius * cosine) ** 2 * (last - first) * weight
        return self.y + radius * sine, area


class RoundedRectangle(Shape):
    """A rectangle whose centre is at ``x`` and ``y``, with corners of at most half a side."""

    width: Real
    height: Real
    radius: Real
    y: Real = 0.0
    x: Real | None = keyword(default=None)

    def boundary(self) -> Boundary:
        radius = self._outline().radius
        across, up = self.width / 2 - radius, self.height / 2 - radius
        centres = [(or_zero(self.x) + i * across, self.y + j * up) for i, j in QUADRANTS]
        whole = Boundary(corners=tuple(Corner(centre, radius) for centre in centres))
        for before, centre, (i, j) in zip([centres[-1], *centres], centres, _SIDES, strict=False):
            start, end = ((x + i * radius, y + j * radius) for x, y in (before, centre))
            whole += Boundary(stretches=(Edge(start, end), *Arc.both(centre, radius, (i, j))))
        return whole

    def _outline(self) -> Outline:
        return Outline.of(self.width, self.height, self.radius)

    def _parts(self, start: Real, end: Real) -> tuple[Compound, Circle, Array, Array]:
        """The straight part; and the corners as two half circles, with the band within each."""
        r = self._outline().radius
        middle = Rectangle(self.width - 2 * r, self.height, self.y)
        straight = Compound((middle, Rectangle(2 * r, self.height - 2 * r, self.y)))
        # The lower and upper half lie along a last axis, so that they compile as one.
        centres = self.y + jnp.array([-1.0, 1.0]) * (self.height / 2 - r)
        low, high = centres + jnp.array([-1.0, 0.0]) * r, centres + jnp.array([0.0, 1.0]) * r
        first, last = (clamp_one_sided(jnp.asarray(x)[..., None], low, high) for x in (start, end))
        return straight, Circle(2 * r, centres), first, last

    def extent(self) -> tuple[Real, Real]:
        return self.y - self.height / 2, self.y + self.height / 2

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        return self._outline().band(start, end, self.y)

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        straight, corners, first, last = self._parts(start, end)
        flat = straight.quadrature(start, end, node, weight)
        curved = corners.quadrature(first, last, node[:, None], weight[:, None])
        y, area = (jnp.concatenate([a, b.ravel()]) for a, b in zip(flat, curved, strict=True))
        return y, area
