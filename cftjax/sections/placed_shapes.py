"""Shapes that are given by their boundary: polygons, bars, fillets, and any shape turned."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import summed
from cftjax.errors import InputError
from cftjax.sections.boundary import (
    BAR_DEPTH,
    EXACT_POINTS,
    FAR,
    Arc,
    Boundary,
    Corner,
    Placement,
    Point,
    Spot,
    Stretch,
    gauss_points,
)
from cftjax.sections.shapes import Shape


def _checked_points(points: Sequence[Point] | Array, fewest: int, owner: str) -> list[Point]:
    """The points as a list of pairs. ``owner`` names the shape in the error's message."""
    try:
        pairs = [(x, y) for x, y in points]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) < fewest:
        raise InputError(f"{owner} needs a list of {fewest} or more points, each as (x, y)")
    return pairs


@jax.jit
def _extent(groups: list[Stretch]) -> tuple[Array, Array]:
    """``Shape.extent`` of a boundary, given as ``Boundary.grouped`` gives it."""
    heights = jnp.concatenate([y for group in groups for y in group.heights()])
    return -largest(-heights), largest(heights)


@jax.jit
def _band(groups: list[Stretch], start: Array, end: Array) -> tuple[Array, Array, Array]:
    """``Shape.band`` of a boundary. The heights may be arrays, for many bands at once."""

    def moments_of(stretch: Stretch) -> Array:
        rule = map(jnp.asarray, gauss_points(EXACT_POINTS[type(stretch)]))
        node, weight = (jnp.expand_dims(values, range(1, start.ndim + 1)) for values in rule)
        y, area, _, _ = stretch.slices(start[None], end[None], node, weight)
        return jnp.stack([area, area * y, area * y * y]).sum(axis=1)

    area, first, second = sum(summed(moments_of, group) for group in groups)
    return area, first, second


def _centred_groups(boundary: Boundary) -> list[Stretch]:
    """The grouped stretches, moved sideways to x = 0. That changes no band, and rounds less."""
    to_centre = Placement(x=-boundary.centre()[0])
    return [group.placed(to_centre) for group in boundary.grouped()]


def _cuts(groups: list[Stretch], start: Real, end: Real) -> list[Array]:
    """The two heights of a band. One at the top or the bottom is moved clear of a level edge."""
    bottom, top = _extent(groups)
    cuts = jnp.broadcast_arrays(jnp.asarray(start, float), jnp.asarray(end, float))
    return [jnp.where(y <= bottom, -FAR, jnp.where(y >= top, FAR, y)) for y in cuts]


class Bounded(Shape):
    """A shape that defines only ``boundary``. Its horizontal bands follow by Green's theorem."""

    def _groups(self) -> list[Stretch]:
        return _centred_groups(self.boundary())

    def extent(self) -> tuple[Real, Real]:
        return _extent(self._groups())

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        groups = self._groups()
        return _band(groups, *_cuts(groups, start, end))

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        groups = self._groups()
        low, high = _cuts(groups, start, end)
        slice_all = jax.vmap(lambda stretch: stretch.slices(low, high, node, weight))
        slices = [slice_all(group) for group in groups]
        y = jnp.concatenate([each.y.ravel() for each in slices])
        area = jnp.concatenate([each.area.ravel() for each in slices])
        return y, area


class WholeShape(Bounded):
    """The bands of a shape of many members, from one boundary, so that they compile as one."""

    groups: list[Stretch]

    @classmethod
    def of(cls, shape: Shape) -> "WholeShape":
        """Make one from any shape that has a boundary."""
        return cls(_centred_groups(shape.boundary()))

    def _groups(self) -> list[Stretch]:
        return self.groups


class Polygon(Bounded):
    """A polygon whose edges do not cross. For a hole, use ``Hollow(Polygon(...), Polygon(...))``.

    Attributes:
        points: The corners, each (x, y) in mm, in clockwise or anticlockwise order.

    Example:
        >>> angle = Polygon([(0, 0), (100, 0), (100, 10), (10, 10), (10, 100), (0, 100)])
        >>> round(float(angle.band(*angle.extent())[0]), 6)
        1900.0
    """

    points: Sequence[Point] | Array

    def twice_signed_area(self) -> Real:
        """The sum of ``(x0 + x1) (y1 - y0)`` over the edges; positive if they run anticlockwise."""
        points = _checked_points(self.points, 3, "a polygon")
        edges = zip(points, [*points[1:], points[0]], strict=True)
        return sum((x0 + x1) * (y1 - y0) for (x0, y0), (x1, y1) in edges)

    def boundary(self) -> Boundary:
        # Unlike jnp.where, this arithmetic leaves the sign of a fixed polygon a plain float.
        sign = 1.0 - 2.0 * (self.twice_signed_area() < 0)
        return Boundary.of_ring(_checked_points(self.points, 3, "a polygon"), sign)


class PlacedBars(Bounded):
    """Round bars of one diameter, each at its own point.

    A bar acts as a strip along the neutral axis, with the bar's area and second moment. The strip
    is √3/2 diameters deep.

    Attributes:
        diameter: The diameter of each bar, mm.
        points: The centres of the bars, each (x, y) in mm.
    """

    diameter: Real
    points: Sequence[Point] | Array

    def boundary(self) -> Boundary:
        centres = _checked_points(self.points, 1, "a group of bars")
        return Boundary(
            stretches=tuple(Spot(centre, self.diameter) for centre in centres),
            corners=tuple(Corner(centre, self.diameter * (BAR_DEPTH / 2)) for centre in centres),
        )


class Fillet(Bounded):
    """The material that rounds off a right angle between two plates.

    Attributes:
        radius: The radius of the hollow face, mm.
        x: The x of the point at which the faces of the plates meet, mm.
        y: The y of that point, mm.
        angle: An anticlockwise turn about that point, in degrees. At 0, the fillet lies above the
            point and to its right.
    """

    radius: Real
    x: Real = 0.0
    y: Real = 0.0
    angle: Real = 0.0

    def boundary(self) -> Boundary:
        # It is a right-angled triangle whose long side is replaced by an arc.
        radius = self.radius
        triangle = Boundary.of_ring([(0.0, radius), (0.0, 0.0), (radius, 0.0)])
        arcs = Arc.quarter((radius, radius), radius, start=(-1.0, 0.0), sign=-1.0)
        whole = Boundary(stretches=(*triangle.stretches[:2], *arcs), corners=triangle.corners)
        return whole.placed(_placement(self.x, self.y, self.angle))


class Placed(Bounded):
    """A built-in shape that is turned about the origin, and then moved.

    Attributes:
        shape: The shape before it is turned.
        x: The move to the right, mm.
        y: The move upward, mm.
        angle: The anticlockwise turn, in degrees.
    """

    shape: Shape
    x: Real = 0.0
    y: Real = 0.0
    angle: Real = 0.0

    def boundary(self) -> Boundary:
        return self.shape.boundary().placed(_placement(self.x, self.y, self.angle))


def direction(degrees: Real) -> Point:
    """The cosine and the sine of an angle. They are exact at every multiple of 90°.

    The angle is split into whole quarter turns, which are exact, and a remainder. A plain number
    gives plain numbers.
    """
    xp = np if isinstance(degrees, int | float) else jnp
    quarters = xp.round(degrees / 90)
    remainder = (degrees - 90 * quarters) * (np.pi / 180)
    quadrant = quarters - 4 * xp.floor(quarters / 4)
    quarter_turns = Placement(
        cosine=1.0 * (quadrant == 0) - 1.0 * (quadrant == 2),
        sine=1.0 * (quadrant == 1) - 1.0 * (quadrant == 3),
    )
    cosine, sine = quarter_turns.turned(xp.cos(remainder), xp.sin(remainder))
    return (float(cosine), float(sine)) if xp is np else (cosine, sine)


def _placement(x: Real, y: Real, degrees: Real) -> Placement:
    cosine, sine = direction(degrees)
    return Placement(cosine=cosine, sine=sine, x=x, y=y)
