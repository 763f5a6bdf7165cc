"""A steel I-girder fully bonded to a concrete slab, in positive bending.

y = 0 is the top of the slab, so that every height is a depth with its sign changed.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided, maximum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials import JSCEConcrete, JSCESteel
from cftjax.sections import Rectangle, Resultants
from cftjax.sections.integration import by_antiderivatives, total
from cftjax.solvers import Solution, bracketed_root

CRUSHING_STRAIN = 0.0035
LAYERS = ("slab", "top_flange", "web", "bottom_flange")


class Girder(Pytree):
    """A slab on three plates, with their laws. Build one with ``Girder.of``."""

    slab: Rectangle
    plates: tuple[Rectangle, Rectangle, Rectangle]  # from the top down
    concrete: JSCEConcrete
    steel: JSCESteel

    @classmethod
    def of(
        cls,
        slab: tuple[Real, Real],
        haunch: Real,
        plates: Sequence[tuple[Real, Real]],
        concrete: JSCEConcrete,
        steel: JSCESteel,
    ) -> "Girder":
        """Stack rectangles given as (width, height). The haunch is a gap that carries nothing."""
        stacked, depth = [], slab[1] + haunch
        for width, height in plates:
            stacked.append(Rectangle(width, height, -depth - height / 2))
            depth = depth + height
        top, web, bottom = stacked
        deck = Rectangle(width=slab[0], height=slab[1], y=-slab[1] / 2)
        return cls(slab=deck, plates=(top, web, bottom), concrete=concrete, steel=steel)

    @property
    def depth(self) -> Real:
        """From the top of the slab to the bottom of the steel."""
        return -self.plates[-1].extent()[0]

    @property
    def steel_area(self) -> Real:
        """The area of the three plates."""
        return sum(plate.width * plate.height for plate in self.plates)

    @jax.jit
    def at_crushing(self, phi: Real) -> Resultants:
        """The forces at this curvature, with the top of the slab at its crushing strain."""
        slab = [0.0, -self.slab.height], [self.slab.width]
        edges = [self.plates[0].extent()[1], *(plate.extent()[0] for plate in self.plates)]
        plates = edges, [plate.width for plate in self.plates]
        return total(
            by_antiderivatives(law, *stack, CRUSHING_STRAIN, phi)
            for law, stack in ((self.concrete, slab), (self.steel, plates))
        )


class PlasticState(NamedTuple):
    """The section with 0.85 fc over the compressed slab, and ±fy in all the steel."""

    Mp: Real
    Dp: Real  # depth of the neutral axis
    layer: Array  # the index in LAYERS of what the axis crosses
    compressed_web: Real


def plastic_state(girder: Girder) -> PlasticState:
    """The plastic moment, in closed form."""
    fy = girder.steel.fy
    # Start with all the steel in tension. As the axis sinks through a layer, the stress there
    # rises by this much, until the tension is balanced.
    layers = [(girder.slab, 0.85 * girder.concrete.fc), *((x, 2 * fy) for x in girder.plates)]
    tension = fy * girder.steel_area
    Mp = -fy * sum(plate.width * plate.height * plate.y for plate in girder.plates)
    Dp, layer, compressed = jnp.zeros_like(tension), jnp.int32(0), []
    for index, (shape, rise) in enumerate(layers):
        top, needed, reached = shape.extent()[1], tension / (rise * shape.width), tension > 0
        height = jnp.where(reached, jnp.where(needed > shape.height, shape.height, needed), 0.0)
        Mp = Mp + rise * shape.width * height * (top - height / 2)
        Dp, layer = jnp.where(reached, height - top, Dp), jnp.where(reached, index, layer)
        tension = jnp.where(needed > shape.height, tension - rise * shape.width * height, 0.0)
        compressed.append(height)
    return PlasticState(Mp=Mp, Dp=Dp, layer=layer, compressed_web=compressed[LAYERS.index("web")])


def crushing_axis(girder: Girder, guess: Real) -> Solution:
    """The depth of the neutral axis when the slab's top crushes under no axial force."""
    scale = 1 / (girder.steel.fy * girder.steel_area)

    def imbalance(share: Array) -> tuple[Real, Real]:
        phi = CRUSHING_STRAIN / (share * girder.depth)
        forces = girder.at_crushing(phi)
        return forces.N * scale, -forces.ES * phi / share * scale

    axis = bracketed_root(
        imbalance, 1e-6, 1.0, guess=guess / girder.depth, has_slope=True, rises=True
    )
    return dataclasses.replace(axis, value=axis.value * girder.depth)


def yield_moment(girder: Girder, Ec: Real) -> Array:
    """The moment at which either flange yields, with linear concrete that takes no tension."""
    width, thickness = girder.slab.width * Ec / girder.steel.Es, girder.slab.height
    bands = (plate.band(*plate.extent()) for plate in girder.plates)
    area, first, second = map(sum, zip(*bands, strict=True))
    in_slab = -2 * first / (area + jnp.sqrt(area**2 - 2 * width * first))
    below_slab = (width * thickness**2 / 2 - first) / (width * thickness + area)
    axis = jnp.where(in_slab < thickness, in_slab, below_slab)
    unstressed = clamp_one_sided(axis - thickness, 0.0, axis)
    inertia = second + axis * (2 * first + axis * area) + width * (axis**3 - unstressed**3) / 3
    farthest = maximum(girder.depth - axis, axis + girder.plates[0].extent()[1])
    return girder.steel.fy * inertia / farthest
