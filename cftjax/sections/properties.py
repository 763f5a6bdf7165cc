"""The elastic properties of a section: gross, transformed and cracked."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided, maximum_one_sided
from cftjax._numerics.pytree import Real, or_zero
from cftjax.materials import Elastic, traits
from cftjax.sections.biaxial_integration import BiaxialPart
from cftjax.sections.section import Part
from cftjax.sections.shape_tree import for_bands, has_boundary, material_extent
from cftjax.sections.shapes import Shape
from cftjax.sections.strain_limits import is_steel
from cftjax.solvers import Solution, bracketed_root

_ROUNDING = 1e-9


def _without_rounding(moment: Real, largest_square: Real) -> Array:
    """A moment that symmetry makes zero is exactly so. It keeps its derivatives."""
    is_rounding = moment * moment < _ROUNDING**2 * largest_square
    return moment - jax.lax.stop_gradient(jnp.where(is_rounding, moment, 0.0))


class AreaMoments(NamedTuple):
    """The integrals of 1, x, y, x², x y and y² over an area, each perhaps times a modulus."""

    whole: Real
    x: Real
    y: Real
    xx: Real
    xy: Real
    yy: Real

    @classmethod
    def of(cls, shape: Shape) -> Self:
        """Those with x are NaN for a shape that has heights and widths only."""
        banded = for_bands(shape)
        whole, y, yy = banded.band(*banded.extent())
        if not has_boundary(shape):
            return cls(whole=whole, x=jnp.nan, y=y, xx=jnp.nan, xy=jnp.nan, yy=yy)
        both = BiaxialPart.of(shape, Elastic(1.0)).resultants(0.0, 0.0, 0.0)
        return cls(
            whole=whole,
            x=_without_rounding(both.ESy, whole * both.EIy),
            y=_without_rounding(y, whole * yy),
            xx=both.EIy,
            xy=_without_rounding(both.EIxy, both.EIy * yy),
            yy=yy,
        )

    @classmethod
    def weighted(cls, each: Sequence["AreaMoments"], weights: Sequence[Real]) -> Self:
        """The sum of several, each times its weight."""
        terms = zip(*each, strict=True)
        return cls(*(sum(w * x for w, x in zip(weights, own, strict=True)) for own in terms))

    @property
    def centroid(self) -> tuple[Real, Real]:
        """Its x and y."""
        return self.x / self.whole, self.y / self.whole

    def about_centroid(self) -> tuple[Real, Real, Real]:
        """The second moments about the horizontal and the vertical axis, and their product."""
        x, y = self.centroid
        return self.yy - y * self.y, self.xx - x * self.x, self.xy - x * self.y


class ElasticPart(NamedTuple):
    """A part whose law is replaced by its initial tangent."""

    part: Part
    banded: Shape
    steel: Array
    modulus: Array
    moments: AreaMoments
    extent: tuple[Real, Real]

    @classmethod
    def of(cls, part: Part) -> Self:
        """Its modulus is the law's tangent at zero strain."""
        return cls(
            part=part,
            banded=for_bands(part.shape),
            steel=is_steel(part),
            modulus=traits.initial_modulus(part.law),
            moments=AreaMoments.of(part.shape),
            extent=material_extent(part.shape),
        )

    def locked_in(self) -> tuple[Real, Real]:
        """Its stress at y = 0 and that stress's slope by y, while the section is unstrained."""
        strain, phi = or_zero(self.part.initial_strain), or_zero(self.part.initial_phi_x)
        return self.part.law.stress(0.0) + self.modulus * strain, self.modulus * phi


def stiffness_of(parts: Sequence[ElasticPart]) -> AreaMoments:
    """The moments of the uncracked section, times its moduli."""
    return AreaMoments.weighted([x.moments for x in parts], [x.modulus for x in parts])


def cracking_moment(parts: Sequence[ElasticPart], N: Real, sense: Real, ft: Real | None) -> Array:
    """The moment about y = 0 at which concrete first reaches its tensile strength, or else NaN."""
    stiffness, locked_N, locked_M = stiffness_of(parts), jnp.zeros(()), jnp.zeros(())
    for each in parts:
        stress, slope = each.locked_in()
        locked_N += stress * each.moments.whole + slope * each.moments.y
        locked_M += stress * each.moments.y + slope * each.moments.yy
    strain, centroid = (N - locked_N) / stiffness.whole, stiffness.centroid[1]
    curvatures = []  # those that crack each part, negated, so that the first is the largest
    for each in parts:
        (stress, slope), y = each.locked_in(), jnp.where(sense > 0, *each.extent)
        strength = traits.tensile_strength(each.part.law) if ft is None else ft
        rate = each.modulus * sense * (centroid - y)
        cracks = ~each.steel & (rate > 0) & jnp.isfinite(strength)
        room = jnp.where(cracks, strength, 0.0) + stress + slope * y + each.modulus * strain
        curvatures.append(jnp.where(cracks, -room / jnp.where(cracks, rate, 1.0), -jnp.inf))
    phi = -maximum_one_sided(curvatures)
    cracked = jnp.isfinite(phi)
    bending = stiffness.about_centroid()[0] * sense * jnp.where(cracked, phi, 0.0)
    return jnp.where(cracked, locked_M + stiffness.y * strain + bending, jnp.nan)


def _cracked_about(parts: Sequence[ElasticPart], sense: Real, axis: Array) -> list[Array]:
    """EA, ES and EI about a neutral axis, without the concrete on its stretched side."""
    sums = [jnp.zeros(())] * 3
    for each in parts:
        bottom, top = each.banded.extent()
        cut = jnp.where(
            each.steel, jnp.where(sense > 0, bottom, top), clamp_one_sided(axis, bottom, top)
        )
        area, first, second = each.banded.band(cut, jnp.where(sense > 0, top, bottom))
        own = area, first - axis * area, second - axis * (2 * first - axis * area)
        sums = [x + sense * each.modulus * more for x, more in zip(sums, own, strict=True)]
    return sums


def cracked_section(parts: Sequence[ElasticPart], sense: Real) -> tuple[Solution, Array]:
    """The height of the neutral axis in pure bending, and EI, if concrete takes no tension."""
    bottom = -maximum_one_sided(-each.extent[0] for each in parts)
    top = maximum_one_sided(each.extent[1] for each in parts)
    scale = jax.lax.stop_gradient(stiffness_of(parts).whole * (top - bottom))

    def unbalanced(axis: Array) -> tuple[Array, Array]:
        EA, ES, _ = _cracked_about(parts, sense, axis)
        return -ES / scale, EA / scale

    axis = bracketed_root(unbalanced, bottom, top, has_slope=True, rises=True)
    return axis, _cracked_about(parts, sense, axis.value)[2]
