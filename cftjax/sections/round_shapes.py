"""Circles, and rectangles with round corners."""

import jax.numpy as jnp
from jax import Array

from cftjax._pytree import Real
from cftjax._xla import computed_once
from cftjax.sections.shapes import Compound, Rectangle, Shape, clip


def _polar(start: Real, end: Real, radius: Real) -> tuple[Array, Array, Array]:
    """The angle, sine and cosine at two heights, with no slope at the rim, where it is infinite."""
    sine = jnp.stack(jnp.broadcast_arrays(start, end)) / jnp.where(radius > 0, radius, 1.0)
    rim = jnp.abs(sine) >= 1 - 8 * jnp.finfo(sine.dtype).eps
    inside, side = jnp.where(rim, 0.0, sine), jnp.sign(sine)
    angle = jnp.where(rim, side * (jnp.pi / 2), jnp.arcsin(inside))
    cosine = jnp.where(rim, 0.0, jnp.sqrt((1 - inside) * (1 + inside)))
    return computed_once((angle, jnp.where(rim, side, sine), cosine))


class Circle(Shape):
    """A circle whose centre is at ``y``, in mm."""

    diameter: Real
    y: Real = 0.0

    def extent(self) -> tuple[Real, Real]:
        return self.y - self.diameter / 2, self.y + self.diameter / 2

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        radius = self.diameter / 2
        angle, sine, cosine = _polar(start - self.y, end - self.y, radius)
        integrals = (
            radius**2 * (angle + sine * cosine),
            radius**3 * cosine**3 * (-2 / 3),
            radius**4 * (angle + sine * cosine * (2 * sine**2 - 1)) / 4,
        )
        area, first, second = computed_once([x[1] - x[0] for x in integrals])
        return area, first + self.y * area, second + self.y * (2 * first + self.y * area)

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        # By angle, the width is smooth right up to the rim.
        radius = self.diameter / 2
        first, last = _polar(start - self.y, end - self.y, radius)[0]
        angle = first + (last - first) * node
        area = 2 * (radius * jnp.cos(angle)) ** 2 * (last - first) * weight
        return computed_once((self.y + radius * jnp.sin(angle), area))


class RoundedRectangle(Shape):
    """A rectangle whose centre is at ``y``, with corners of at most half its shorter side."""

    width: Real
    height: Real
    radius: Real
    y: Real = 0.0

    def _parts(self, start: Real, end: Real) -> tuple[Compound, Circle, Array, Array]:
        """The straight part; and the corners as two half circles, with the band within each."""
        r = clip(self.radius, 0.0, jnp.minimum(self.width, self.height) / 2)
        middle = Rectangle(self.width - 2 * r, self.height, self.y)
        straight = Compound((middle, Rectangle(2 * r, self.height - 2 * r, self.y)))
        # The lower and upper half lie along a last axis, so that they compile as one.
        centres = self.y + jnp.array([-1.0, 1.0]) * (self.height / 2 - r)
        low, high = centres + jnp.array([-1.0, 0.0]) * r, centres + jnp.array([0.0, 1.0]) * r
        first, last = (clip(jnp.asarray(x)[..., None], low, high) for x in (start, end))
        return straight, Circle(2 * r, centres), first, last

    def extent(self) -> tuple[Real, Real]:
        return self.y - self.height / 2, self.y + self.height / 2

    def band(self, start: Real, end: Real) -> tuple[Real, Real, Real]:
        straight, corners, first, last = self._parts(start, end)
        pairs = zip(straight.band(start, end), corners.band(first, last), strict=True)
        area, moment, second = (flat + jnp.sum(curved, axis=-1) for flat, curved in pairs)
        return area, moment, second

    def quadrature(self, start: Real, end: Real, node: Array, weight: Array) -> tuple[Array, Array]:
        straight, corners, first, last = self._parts(start, end)
        flat = straight.quadrature(start, end, node, weight)
        curved = corners.quadrature(first, last, node[:, None], weight[:, None])
        y, area = (jnp.concatenate([a, b.ravel()]) for a, b in zip(flat, curved, strict=True))
        return y, area
