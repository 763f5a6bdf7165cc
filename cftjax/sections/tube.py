"""The geometry of a tube that is circular or rectangular, case by case."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum
from cftjax._numerics.pytree import Real
from cftjax.sections.round_shapes import Moments, Outline


def _steel_and_core(whole: Moments, core: Moments) -> tuple[Moments, Moments]:
    return (whole[0] - core[0], whole[1] - core[1], whole[2] - core[2]), core


class Tube(NamedTuple):
    """The geometry of either shape. A circular one has B = D and a radius of D/2."""

    circular: Array
    D: Real
    B: Real
    t: Real
    radius: Real

    @classmethod
    def of(cls, circular: Array, D: Real, B: Real, t: Real, radius: Real) -> "Tube":
        """B and the outer radius of the corners are used only for a rectangular tube."""
        B, radius = jnp.where(circular, D, B), jnp.where(circular, D / 2, radius)
        return cls(circular=circular, D=D, B=B, t=t, radius=radius)

    @property
    def slenderness(self) -> Array:
        """The longer side, or the diameter, over the wall."""
        return maximum(self.D, self.B) / self.t

    def turned(self) -> "Tube":
        """The same tube, bent about its other axis."""
        return self._replace(D=self.B, B=self.D)

    def sizes(self) -> tuple[tuple[Real, Real, Real], tuple[Real, Real, Real]]:
        """The width, height and corner radius of the outside and of the core."""
        wall = 2 * self.t
        return (self.B, self.D, self.radius), (self.B - wall, self.D - wall, self.radius - self.t)

    def outlines(self) -> tuple[Outline, Outline]:
        """Of the outside and of the core."""
        outer, inner = self.sizes()
        return Outline.of(*outer), Outline.of(*inner)

    @jax.jit
    def above(self, y: Real) -> tuple[Moments, Moments]:
        """Of the steel and of the core above a height."""
        return _steel_and_core(*(outline.above(y) for outline in self.outlines()))

    @jax.jit
    def half(self) -> tuple[Moments, Moments]:
        """Of the steel and of the core above the centre."""
        return _steel_and_core(*(outline.half() for outline in self.outlines()))

    @jax.jit
    def properties(self) -> tuple[Array, Array, Array, Array]:
        """As, Ac, Is and Ic."""
        steel, core = self.half()
        return 2 * steel[0], 2 * core[0], 2 * steel[2], 2 * core[2]
