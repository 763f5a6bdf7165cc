"""A steel I-girder fully bonded to a concrete slab, in positive bending.

The method is that of Egashira, Nakamura and Takahashi. y = 0 is the top of the slab, so every
height is a depth with its sign changed.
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
        slab_width, slab_thickness = slab
        stacked = []
        depth = slab_thickness + haunch
        for width, height in plates:
            stacked.append(Rectangle(width, height, -depth - height / 2))
            depth = depth + height
        top, web, bottom = stacked
        deck = Rectangle(width=slab_width, height=slab_thickness, y=-slab_thickness / 2)
        return cls(slab=deck, plates=(top, web, bottom), concrete=concrete, steel=steel)

    @property
    def steel_top(self) -> Real:
        """The height y of the top of the steel, which is negative."""
        _, top = self.plates[0].extent()
        return top

    @property
    def depth(self) -> Real:
        """The total depth Dt, from the top of the slab to the bottom of the steel."""
        bottom, _ = self.plates[-1].extent()
        return -bottom

    @property
    def steel_area(self) -> Real:
        """The area of the three plates."""
        return sum(plate.width * plate.height for plate in self.plates)

    @jax.jit
    def at_crushing(self, phi: Real) -> Resultants:
        """The forces at the curvature phi, with the top of the slab at its crushing strain.

        These are the paper's Eqs. 1 and 2, integrated exactly instead of summed over fibres.
        """
        slab_edges = [0.0, -self.slab.height]
        steel_edges = [self.steel_top, *(plate.extent()[0] for plate in self.plates)]
        steel_widths = [plate.width for plate in self.plates]
        slab = by_antiderivatives(
            self.concrete, slab_edges, [self.slab.width], CRUSHING_STRAIN, phi
        )
        steel = by_antiderivatives(self.steel, steel_edges, steel_widths, CRUSHING_STRAIN, phi)
        return total([slab, steel])


class PlasticState(NamedTuple):
    """The section with 0.85 fc over the compressed slab, and ±fy in all the steel."""

    Mp: Real
    Dp: Real  # depth of the neutral axis
    layer: Array  # the index in LAYERS of what the axis crosses
    compressed_web: Real  # Dcp, the depth of the web that is in compression


def plastic_state(girder: Girder) -> PlasticState:
    """The plastic moment and its neutral axis, in closed form.

    All the steel starts in tension. The axis then sinks through the layers until that tension is
    balanced. Above it, the stress rises by 0.85 fc in the slab, and by 2 fy in the steel.
    """
    fy = girder.steel.fy
    layers = [(girder.slab, 0.85 * girder.concrete.fc), *((x, 2 * fy) for x in girder.plates)]
    unbalanced = fy * girder.steel_area
    Mp = -fy * sum(plate.width * plate.height * plate.y for plate in girder.plates)
    Dp = jnp.zeros_like(unbalanced)
    layer = jnp.int32(0)
    compressed_depths = []
    for index, (shape, stress_rise) in enumerate(layers):
        _, top = shape.extent()
        force_per_depth = stress_rise * shape.width
        needed = unbalanced / force_per_depth
        axis_enters = unbalanced > 0
        axis_passes = needed > shape.height
        depth = jnp.where(axis_enters, jnp.where(axis_passes, shape.height, needed), 0.0)
        Mp = Mp + force_per_depth * depth * (top - depth / 2)
        Dp = jnp.where(axis_enters, depth - top, Dp)
        layer = jnp.where(axis_enters, index, layer)
        unbalanced = jnp.where(axis_passes, unbalanced - force_per_depth * depth, 0.0)
        compressed_depths.append(depth)
    Dcp = compressed_depths[LAYERS.index("web")]
    return PlasticState(Mp=Mp, Dp=Dp, layer=layer, compressed_web=Dcp)


def crushing_axis(girder: Girder, guess: Real) -> Solution:
    """The depth of the neutral axis when the slab's top crushes under no axial force.

    It solves N = 0 (the paper's Eq. 1) for the axis's depth as a share of the total depth.
    """
    scale = 1 / (girder.steel.fy * girder.steel_area)

    def residual_and_slope(share: Array) -> tuple[Real, Real]:
        phi = CRUSHING_STRAIN / (share * girder.depth)
        forces = girder.at_crushing(phi)
        return forces.N * scale, -forces.ES * phi / share * scale

    axis = bracketed_root(
        residual_and_slope, 1e-6, 1.0, guess=guess / girder.depth, has_slope=True, rises=True
    )
    return dataclasses.replace(axis, value=axis.value * girder.depth)


def yield_moment(girder: Girder, Ec: Real) -> Array:
    """My = fy I / c, at which either flange yields, with linear concrete that takes no tension.

    I is the second moment of the cracked section, with the slab transformed to steel by Ec/Es.
    c is the distance from the neutral axis to the farther edge of the steel.
    """
    width = girder.slab.width * Ec / girder.steel.Es
    thickness = girder.slab.height
    # The steel's area, and its first and second moments about the top of the slab.
    of_plates = (plate.band(*plate.extent()) for plate in girder.plates)
    area, first, second = map(sum, zip(*of_plates, strict=True))

    # The depth of the axis. Within the slab it solves width x² / 2 + area x + first = 0.
    if_in_slab = -2 * first / (area + jnp.sqrt(area**2 - 2 * width * first))
    if_below_slab = (width * thickness**2 / 2 - first) / (width * thickness + area)
    axis = jnp.where(if_in_slab < thickness, if_in_slab, if_below_slab)

    below_slab = clamp_one_sided(axis - thickness, 0.0, axis)
    steel_inertia = second + axis * (2 * first + axis * area)
    slab_inertia = width * (axis**3 - below_slab**3) / 3
    farthest = maximum(girder.depth - axis, axis + girder.steel_top)
    return girder.steel.fy * (steel_inertia + slab_inertia) / farthest
