"""The plain shapes that a shape is made of, and where it really has material."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided, largest
from cftjax._numerics.pytree import Real, is_zero
from cftjax._numerics.repeating import for_each, stacked, summed
from cftjax.sections.boundary import Boundary, Corner, Point, Stretch
from cftjax.sections.placed_shapes import Bounded, Placed, PlacedBars, WholeShape
from cftjax.sections.profiles import BarLayer
from cftjax.sections.shapes import Compound, Hollow, Shape

_PROBES = np.exp(2j * np.pi * (np.arange(12) + 0.37) / 12)  # directions that follow no usual edge


def members(shape: Shape, sign: float = 1.0) -> Iterator[tuple[Shape, float]]:
    """A shape and all within it, each with 1 if it is added, or -1 if it is cut out."""
    if isinstance(shape, Placed):
        inner = members(shape.shape, sign)
        yield from ((dataclasses.replace(shape, shape=each), own) for each, own in inner)
        return
    yield shape, sign
    if isinstance(shape, Hollow):
        yield from (*members(shape.outer, sign), *members(shape.hole, -sign))
    elif isinstance(shape, Compound):
        yield from (each for member in shape.shapes for each in members(member, sign))


def unplaced(shape: Shape) -> Shape:
    """A shape as it was before it was turned and moved."""
    return unplaced(shape.shape) if isinstance(shape, Placed) else shape


def leaves(shape: Shape) -> list[tuple[Shape, float]]:
    """Those of its ``members`` that are not made of others."""
    return [x for x in members(shape) if not isinstance(unplaced(x[0]), Hollow | Compound)]


def has_boundary(shape: Shape) -> bool:
    """Whether it is described in two dimensions, as a shape of a user's own class is not."""
    return all(type(unplaced(x)).boundary is not Shape.boundary for x, _ in leaves(shape))


def is_placed_sideways(shape: Shape) -> bool:
    """Whether any of it may lie off the centre line x = 0."""
    return any(isinstance(x, Bounded) or not is_zero(getattr(x, "x", 0)) for x, _ in leaves(shape))


def is_intricate(shape: Shape) -> bool:
    """Whether it is quicker to compile by its whole boundary than member by member."""
    return any(isinstance(x, Bounded) for x, _ in leaves(shape)) and has_boundary(shape)


def for_bands(shape: Shape) -> Shape:
    """The same area, in the form whose horizontal bands compile most quickly."""
    return WholeShape.of(shape) if is_intricate(shape) else shape


def area_of(shape: Shape) -> Real:
    """In mm²."""
    banded = for_bands(shape)
    return banded.band(*banded.extent())[0]


def _may_lose_an_edge(shape: Shape) -> bool:
    """Whether it has a hole other than bars, which may reach its outside."""
    holes = (unplaced(leaf) for leaf, sign in leaves(shape) if sign < 0)
    return any(not isinstance(hole, BarLayer | PlacedBars) for hole in holes)


def _negligible() -> float:
    """The share of an area or a length that may be left by rounding."""
    return float(jnp.finfo(float).eps) ** 0.5 * 10


def material_extent(shape: Shape) -> tuple[Real, Real]:
    """As ``Shape.extent``, without any band at the top or bottom that its holes take away."""
    banded = for_bands(shape)
    bottom, top = banded.extent()
    if not _may_lose_an_edge(shape):
        return bottom, top
    levels = [y for leaf, _ in leaves(shape) for y in _levels(leaf)]
    heights = clamp_one_sided(jnp.array([bottom, top, *levels], float), bottom, top)
    held, fixed = jax.lax.stop_gradient((banded, heights))
    above = for_each(lambda y: held.band(y, fixed[1])[0], fixed)
    slack = _negligible() * above[0]
    lowest = largest(jnp.where(above >= above[0] - slack, heights, -jnp.inf))
    highest = -largest(jnp.where(above <= slack, -heights, -jnp.inf))
    return lowest, highest


def _levels(leaf: Shape) -> list[Real]:
    """The heights at which it may begin or end the material around it."""
    if isinstance(unplaced(leaf), BarLayer | PlacedBars):
        return []
    if not isinstance(leaf, Bounded):
        return list(leaf.extent())
    corners = leaf.boundary().corners
    return [corner.centre[1] for corner in corners if corner.radius is None]


def count_at(groups: list[Stretch], point: Point) -> Array:
    """How many times the area within a boundary, given in stacked groups, covers a point."""
    x, y = point

    def passed(stretch: Stretch) -> Array:
        steps = (jnp.where(each.x > x, each.step, 0.0) for each in stretch.crossings(y))
        return jnp.asarray(sum(steps))

    return jnp.asarray(sum(summed(passed, group) for group in groups))


def material_corners(shape: Shape, size: Real) -> list[tuple[Corner, Array | bool]]:
    """The corners of a shape of about this size, each with whether its holes have left it."""
    whole = shape.boundary()
    sharp = [corner for corner in whole.corners if corner.radius is None]
    if not sharp or not _may_lose_an_edge(shape):
        return [(corner, True) for corner in whole.corners]
    solid = sum((x.boundary() for x, sign in leaves(shape) if sign > 0), Boundary())
    both = [each.grouped() for each in (solid, whole)]
    both, centres, reach = jax.lax.stop_gradient(
        (both, stacked([x.centre for x in sharp]), 100 * _negligible() * size)
    )

    def is_left(centre: Point) -> Array:
        def counts(way: Point) -> list[Array]:
            probe = centre[0] + reach * way[0], centre[1] + reach * way[1]
            return [jnp.maximum(count_at(groups, probe), 0) for groups in both]

        before, after = summed(counts, (jnp.asarray(_PROBES.real), jnp.asarray(_PROBES.imag)))
        # A corner that is too sharp for the probes is not found either before the cut or after it.
        return (after > 0) | (before == 0)

    rounded = [(corner, True) for corner in whole.corners if corner.radius is not None]
    return [*zip(sharp, for_each(is_left, centres), strict=True), *rounded]
