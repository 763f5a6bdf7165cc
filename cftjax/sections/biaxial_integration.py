"""Integrating a law over an area under a plane of strain that tilts in any direction."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Pytree, Real, static
from cftjax._numerics.repeating import stacked, summed
from cftjax.materials import Law, LinearPiece, PowerPiece
from cftjax.materials.law import CurvedPiece, Piece
from cftjax.sections.boundary import Placement, Point, Slices, Spot, Stretch
from cftjax.sections.integration import BiaxialResultants, crossing_height, total
from cftjax.sections.placed_shapes import EXACT_POINTS, gauss_points
from cftjax.sections.shapes import Shape

_UNBOUNDED = 1e6  # a strain
_CURVED_POINTS = 8
_BLIND_STRIPS = 40  # of two Gauss points each, for a law that declares no breakpoints
_MOST_UNROLLED = 3  # Gauss points


class _Sums(NamedTuple):
    """Integrals in the axes of the plane: u runs along the neutral axis, and v across it."""

    stress: Array
    stress_u: Array
    stress_v: Array
    tangent: Array
    tangent_u: Array
    tangent_v: Array
    tangent_uu: Array
    tangent_uv: Array
    tangent_vv: Array

    @classmethod
    def of(cls, slices: Slices, stress: Array, tangent: Array) -> Self:
        v, area, first, second = slices
        force, stiffness, turning = stress * area, tangent * area, tangent * first
        return cls(
            stress=force,
            stress_u=stress * first,
            stress_v=force * v,
            tangent=stiffness,
            tangent_u=turning,
            tangent_v=stiffness * v,
            tangent_uu=tangent * second,
            tangent_uv=turning * v,
            tangent_vv=stiffness * v * v,
        )


class _StrainBand(NamedTuple):
    """A stretch of strain. Its stress is a polynomial, or with no coefficients the law's own."""

    lower: Real
    upper: Real
    coefficients: tuple[Real, Real, Real] | None

    def as_heights(self, strain: Real, phi: Real) -> Self:
        """With its ends as the heights at which a plane has those strains."""
        lower, upper = (crossing_height(end, strain, phi) for end in (self.lower, self.upper))
        return self._replace(lower=lower, upper=upper)


def _is_parabola(piece: Piece) -> bool:
    exponent = piece.exponent if isinstance(piece, PowerPiece) else None
    return isinstance(exponent, int | float) and exponent == 2


def _band_of(piece: Piece) -> _StrainBand:
    lower = -_UNBOUNDED if piece.lower is None else piece.lower
    upper = _UNBOUNDED if piece.upper is None else piece.upper
    coefficients: tuple[Real, Real, Real] | None = None
    if isinstance(piece, LinearPiece):
        coefficients = piece.intercept, 0.0 if piece.slope is None else piece.slope, 0.0
    elif isinstance(piece, PowerPiece) and _is_parabola(piece):
        bend = piece.peak / (upper - lower) ** 2
        coefficients = piece.peak - bend * upper**2, 2 * bend * upper, -bend
    return _StrainBand(lower=lower, upper=upper, coefficients=coefficients)


class BiaxialPart(Pytree):
    """An area and its law, laid out for many planes. Its boundary is given from ``centre``."""

    centre: Point
    groups: list[Stretch]
    law: Law
    bands: list[_StrainBand]  # stacked: those that are polynomials, and the others
    has_parabola: bool = static()
    is_blind: bool = static()  # the law has no breakpoints

    @classmethod
    def of(cls, shape: Shape, law: Law) -> Self:
        """From any shape that has a boundary."""
        whole, pieces = shape.boundary(), law.pieces()
        x, y = whole.centre()
        bands = [_band_of(piece) for piece in pieces or [CurvedPiece(None, None)]]
        alike = ([x for x in bands if (x.coefficients is None) == own] for own in (False, True))
        return cls(
            centre=(x, y),
            groups=[group.placed(Placement(x=-x, y=-y)) for group in whole.grouped()],
            law=law,
            bands=[stacked(group) for group in alike if group],
            has_parabola=any(map(_is_parabola, pieces or ())),
            is_blind=pieces is None,
        )

    def _rule(self, stretch: Stretch, band: _StrainBand) -> tuple[Array, Array]:
        count = EXACT_POINTS[type(stretch)]
        if band.coefficients is None:
            count = _MOST_UNROLLED if type(stretch) is Spot else max(count, _CURVED_POINTS)
        elif self.has_parabola:
            count = max(count, _MOST_UNROLLED)
        nodes, weights = gauss_points(2 if self.is_blind else count)
        if self.is_blind:
            nodes = np.add.outer(np.arange(_BLIND_STRIPS), nodes).ravel() / _BLIND_STRIPS
            weights = np.tile(weights, _BLIND_STRIPS) / _BLIND_STRIPS
        return jnp.asarray(nodes), jnp.asarray(weights)

    def _over_band(self, stretch: Stretch, band: _StrainBand, strain: Real, phi: Array) -> _Sums:
        """``strain`` is that at the centre, and the band is given by its heights."""

        def at_node(rule: tuple[Array, Array]) -> _Sums:
            slices = stretch.slices(band.lower, band.upper, *rule)
            local = strain + phi * slices.y
            if band.coefficients is None:
                return _Sums.of(slices, self.law.stress(local), self.law.tangent(local))
            constant, slope, bend = band.coefficients
            secant = slope + bend * local if self.has_parabola else jnp.asarray(slope)
            return _Sums.of(slices, constant + secant * local, 2 * secant - slope)

        rule = self._rule(stretch, band)
        if len(rule[0]) <= _MOST_UNROLLED:
            return jax.tree.map(jnp.sum, at_node(rule))
        return summed(at_node, rule)

    def _sums(self, turn: Placement, strain: Real, phi: Array) -> _Sums:
        bands = [x.as_heights(strain, phi) for x in self.bands]

        def over_stretch(stretch: Stretch) -> _Sums:
            turned = stretch.placed(turn)
            return total(
                [summed(lambda x: self._over_band(turned, x, strain, phi), y) for y in bands]
            )

        return total([summed(over_stretch, group) for group in self.groups])

    @jax.jit
    def resultants(self, eps0: Real, phi_x: Real, phi_y: Real) -> BiaxialResultants:
        """About the section's origin."""
        (x, y), square = self.centre, jnp.asarray(phi_x * phi_x + phi_y * phi_y)
        flat = square < jnp.finfo(square.dtype).eps ** 2 * 1e-4
        per_phi = 1 / jnp.sqrt(jnp.where(flat, 1.0, square))
        cosine, sine = jnp.where(flat, 1.0, phi_x * per_phi), jnp.where(flat, 0.0, phi_y * per_phi)
        phi = jnp.where(flat, 0.0, square * per_phi)
        sums = self._sums(Placement(cosine=cosine, sine=sine), eps0 + phi_x * y + phi_y * x, phi)

        # A flat plane has no direction of its own, so the tangents give its derivatives.
        phi_v, phi_u = jnp.where(flat, phi_x, 0.0), jnp.where(flat, phi_y, 0.0)
        stiffness = (
            (sums.tangent, sums.tangent_v, sums.tangent_u),
            (sums.tangent_v, sums.tangent_vv, sums.tangent_uv),
            (sums.tangent_u, sums.tangent_uv, sums.tangent_uu),
        )
        stresses = sums.stress, sums.stress_v, sums.stress_u
        forces = tuple(
            f + k[1] * phi_v + k[2] * phi_u for f, k in zip(stresses, stiffness, strict=True)
        )

        def about_origin(whole: Array, by_v: Array, by_u: Array) -> tuple[Array, Array, Array]:
            by_x, by_y = Placement(cosine=cosine, sine=-sine).turned(by_u, by_v)
            return whole, by_y + y * whole, by_x + x * whole

        N, Mx, My = about_origin(*forces)
        columns = zip(*(about_origin(*row) for row in stiffness), strict=True)
        (EA, ESx, ESy), (_, EIx, EIxy), (_, _, EIy) = (about_origin(*x) for x in columns)
        return BiaxialResultants(
            N=N, Mx=Mx, My=My, EA=EA, ESx=ESx, ESy=ESy, EIx=EIx, EIxy=EIxy, EIy=EIy
        )
