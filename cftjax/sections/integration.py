"""The record that every integrator returns, and the integrators' interface."""

import dataclasses
import functools
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided
from cftjax._numerics.pytree import Pytree, Real
from cftjax._numerics.repeating import stacked, summed
from cftjax.materials import Law, LinearPiece, PowerPiece
from cftjax.materials.law import Piece, power
from cftjax.sections.boundary import FAR
from cftjax.sections.placed_shapes import gauss_points
from cftjax.sections.shapes import Rectangle, Shape
from cftjax.solvers.batches import choose

_Record = TypeVar("_Record")


class Resultants(Pytree):
    """Forces on a section under the strain ``eps0 + phi * y``, and their tangents.

    Attributes:
        N: Axial force, N, positive in compression.
        M: Moment about y = 0, N·mm, positive when it compresses the top.
        EA: dN/d eps0.
        ES: dN/d phi, which is also dM/d eps0.
        EI: dM/d phi.
    """

    N: Real
    M: Real
    EA: Real
    ES: Real
    EI: Real


class BiaxialResultants(Pytree):
    """Forces on a section under the strain ``eps0 + phi_x * y + phi_y * x``, and their tangents.

    Attributes:
        N: Axial force, N, positive in compression.
        Mx: Moment about y = 0, N·mm, positive when it compresses the top.
        My: Moment about x = 0, N·mm, positive when it compresses the side of positive x.
        EA: dN/d eps0.
        ESx: dN/d phi_x, which is also dMx/d eps0.
        ESy: dN/d phi_y, which is also dMy/d eps0.
        EIx: dMx/d phi_x.
        EIxy: dMx/d phi_y, which is also dMy/d phi_x.
        EIy: dMy/d phi_y.
    """

    N: Real
    Mx: Real
    My: Real
    EA: Real
    ESx: Real
    ESy: Real
    EIx: Real
    EIxy: Real
    EIy: Real

    def about_x(self) -> Resultants:
        """Those that a section has which bends about x alone."""
        return Resultants(N=self.N, M=self.Mx, EA=self.EA, ES=self.ESx, EI=self.EIx)


class Integrator(Protocol):
    """Integrates one law over one shape."""

    def __call__(self, shape: Shape, law: Law, eps0: Real, phi: Real) -> Resultants: ...


def total(shares: Iterable[_Record]) -> _Record:
    """The sum of several resultants."""
    return jax.tree.map(lambda *terms: functools.reduce(operator.add, terms), *shares)


def at_points(law: Law, eps0: Real, phi: Real, heights: Array, areas: Array) -> Resultants:
    """The resultants of areas that are lumped at these heights."""

    def lumped(point: tuple[Array, Array]) -> Resultants:
        y, area = point
        strain = eps0 + phi * y
        force, stiffness = law.stress(strain) * area, law.tangent(strain) * area
        return Resultants(
            N=force, M=force * y, EA=stiffness, ES=stiffness * y, EI=stiffness * y * y
        )

    return summed(lumped, (heights, areas))


@dataclasses.dataclass(frozen=True)
class Fibres:
    """Cut each part into ``count`` strips, each at the stress of its centroid.

    It suits any law. The error falls as 1 / count².
    """

    count: int = 100

    def __call__(self, shape: Shape, law: Law, eps0: Real, phi: Real) -> Resultants:
        y, area = shape.strips(self.count)
        return at_points(law, eps0, phi, y, area)


class PowerMeans(NamedTuple):
    """Means over s from -1/2 to 1/2, where u is linear in s."""

    value: Array  # of u^a
    value_s: Array  # of s u^a
    slope: Array  # of a u^(a-1)
    slope_s: Array  # of s a u^(a-1)
    slope_ss: Array  # of s² a u^(a-1)


def power_means(start: Real, end: Real, a: Real) -> PowerMeans:
    """The means of ``u ** a`` and its slope as u runs from ``start`` to ``end``, both >= 0.

    The closed form divides by ``end - start``, which vanishes with the curvature. A nearly
    uniform band therefore takes the binomial series about its middle. The two are switched
    where both are good to about 1e-12, so values and derivatives are smooth through zero.
    """
    middle, change = jnp.asarray((start + end) / 2), end - start
    uniform = jnp.abs(change) <= 2.5 * float(jnp.finfo(middle.dtype).eps) ** 0.125 * middle
    # Powers and divisions dominate the cost, so the two forms share theirs.
    at_start = power(jnp.where(uniform, middle, start), a)
    at_end = power(end, a)
    inverse = 1 / jnp.where(uniform, jnp.where(middle > 0, middle, 1.0), change)

    value = (at_end * end - at_start * start) * inverse * (1 / (a + 1))
    value_u = (at_end * end * end - at_start * start * start) * inverse * (1 / (a + 2))
    value_s = (value_u - middle * value) * inverse
    closed = PowerMeans(
        value=value,
        value_s=value_s,
        slope=(at_end - at_start) * inverse,
        slope_s=((at_end + at_start) / 2 - value) * inverse,
        slope_ss=((at_end - at_start) / 4 - 2 * value_s) * inverse,
    )

    # c[k] is the binomial coefficient (a choose k). The mean of s^k is 1 / (2^k (k + 1)).
    c: list[Real] = [1.0]
    for k in range(5):
        c.append(c[k] * (a - k) * (1 / (k + 1)))
    r = change * inverse
    rr, slope = r * r, at_start * inverse
    series = PowerMeans(
        value=at_start * (1 + rr * (c[2] * (1 / 12) + rr * c[4] * (1 / 80))),
        value_s=at_start * r * (c[1] * (1 / 12) + rr * (c[3] * (1 / 80) + rr * c[5] * (1 / 448))),
        slope=slope * (c[1] + rr * (c[3] * (3 / 12) + rr * c[5] * (5 / 80))),
        slope_s=slope * r * (c[2] * (2 / 12) + rr * c[4] * (4 / 80)),
        slope_ss=slope * (c[1] * (1 / 12) + rr * (c[3] * (3 / 80) + rr * c[5] * (5 / 448))),
    )
    return choose(uniform, series, closed)


class _Band(NamedTuple):
    """The heights at which a shape's strain enters and leaves one piece of its law.

    Under negative curvature it runs downward, and integrals over it change sign.
    """

    start: Real
    end: Real


def crossing_height(strain: Real, eps0: Real, phi: Real) -> Array:
    """The height at which the plane reaches ``strain``: far outside any section if it is flat."""
    gap = jnp.asarray(strain - eps0)
    # Below this curvature the quotient's derivatives could overflow.
    flat = jnp.abs(phi) < jnp.finfo(gap.dtype).eps ** 2
    # A uniform strain exactly at a breakpoint belongs to the piece above it.
    far = jnp.where((gap > 0) ^ (phi < 0), FAR, -FAR)
    return jnp.where(flat, far, gap) / jnp.where(flat, 1.0, phi)


def _edges(shape: Shape, phi: Real) -> tuple[Array, Array]:
    """The heights of the least and of the most compressed edge."""
    bottom, top = shape.extent()
    return jnp.where(phi < 0, top, bottom), jnp.where(phi < 0, bottom, top)


def _band_of(piece: Piece, shape: Shape, eps0: Real, phi: Real) -> _Band:
    bottom, top = shape.extent()
    start, end = (
        edge if strain is None else clamp_one_sided(crossing_height(strain, eps0, phi), bottom, top)
        for strain, edge in zip((piece.lower, piece.upper), _edges(shape, phi), strict=True)
    )
    return _Band(start=start, end=end)


def _linear(piece: LinearPiece, shape: Shape, band: _Band, eps0: Real, phi: Real) -> Resultants:
    area, first, second = shape.band(*band)
    if piece.slope is None:
        return Resultants(
            N=piece.intercept * area, M=piece.intercept * first, EA=0.0, ES=0.0, EI=0.0
        )
    stress, gradient = piece.intercept + piece.slope * eps0, piece.slope * phi
    return Resultants(
        N=stress * area + gradient * first,
        M=stress * first + gradient * second,
        EA=piece.slope * area,
        ES=piece.slope * first,
        EI=piece.slope * second,
    )


def _power(piece: PowerPiece, shape: Rectangle, band: _Band, eps0: Real, phi: Real) -> Resultants:
    per_strain = 1 / (piece.upper - piece.lower)
    # u comes from the edges' strains, not the band's heights, so that it is exactly 0 or 1.
    at_start, at_end = (
        (piece.upper - clamp_one_sided(eps0 + phi * y, piece.lower, piece.upper)) * per_strain
        for y in _edges(shape, phi)
    )
    means = power_means(at_start, at_end, piece.exponent)
    y, depth = (band.start + band.end) / 2, band.end - band.start
    force = piece.peak * shape.width * depth
    stiffness = force * per_strain
    off_centre = means.slope_s * depth
    return Resultants(
        N=force * (1 - means.value),
        M=force * ((1 - means.value) * y - means.value_s * depth),
        EA=stiffness * means.slope,
        ES=stiffness * (means.slope * y + off_centre),
        EI=stiffness * (y * (means.slope * y + 2 * off_centre) + means.slope_ss * depth * depth),
    )


@dataclasses.dataclass(frozen=True)
class Piecewise:
    """Split each part where its strain crosses a breakpoint, and integrate each band.

    Linear pieces, and power pieces on rectangles, are exact. Other pieces take ``points`` Gauss
    points each. A law that declares no breakpoints is integrated by ``Fibres()``.
    """

    points: int = 8

    def __call__(self, shape: Shape, law: Law, eps0: Real, phi: Real) -> Resultants:
        pieces = law.pieces()
        if pieces is None:
            return Fibres()(shape, law, eps0, phi)
        shares, curved = [], []
        for piece in pieces:
            band = _band_of(piece, shape, eps0, phi)
            if isinstance(piece, LinearPiece):
                shares.append(_linear(piece, shape, band, eps0, phi))
            elif isinstance(piece, PowerPiece) and isinstance(shape, Rectangle):
                shares.append(_power(piece, shape, band, eps0, phi))
            else:
                curved.append(band)
        if curved:
            shares.append(summed(lambda x: self._gauss(law, shape, x, eps0, phi), stacked(curved)))
        return jax.tree.map(lambda x: x * jnp.where(phi < 0, -1.0, 1.0), total(shares))

    def _gauss(self, law: Law, shape: Shape, band: _Band, eps0: Real, phi: Real) -> Resultants:
        y, area = shape.quadrature(*band, *map(jnp.asarray, gauss_points(self.points)))
        return at_points(law, eps0, phi, y, area)


@jax.jit
def _at_edge(law: Law, y: Real, step: Real, strain: Real) -> list[Array]:
    """What an edge adds to each sum, where the width falls by ``step`` on the way up."""
    (first, second), stress = law.integrals(strain), step * law.stress(strain)
    return [step * first, step * second, stress, stress * y, stress * y * y]


def by_antiderivatives(
    law: Law, edges: Sequence[Real], widths: Sequence[Real], eps0: Real, phi: Real
) -> Resultants:
    """Integrate rectangles, listed from the top down, by the law's ``integrals`` at their edges.

    This is the cheapest way by far, to run and to compile. It divides by the curvature, so it suits
    only states in which that cannot come near zero, as at an ultimate moment.
    """
    steps = [below - above for above, below in zip([0.0, *widths], [*widths, 0.0], strict=True)]
    terms = [_at_edge(law, y, step, eps0 + phi * y) for y, step in zip(edges, steps, strict=True)]
    first, second, stress, turning, bending = (sum(x[1:], x[0]) for x in zip(*terms, strict=True))
    radius = 1 / phi
    N, M = first * radius, (second - eps0 * first) * radius * radius
    return Resultants(
        N=N, M=M, EA=stress * radius, ES=(turning - N) * radius, EI=(bending - 2 * M) * radius
    )
