"""The geometry of a tube that is circular or rectangular, case by case."""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import maximum
from cftjax._numerics.pytree import Pytree, Real
from cftjax._numerics.repeating import stacked, summed
from cftjax._numerics.trigonometry import elevation, sine_cosine
from cftjax.materials import SakinoSun, Tabulated
from cftjax.materials.sakino import sakino_curve, sakino_spent
from cftjax.sections.boundary import FAR
from cftjax.sections.integration import Resultants, total
from cftjax.sections.shapes import Moments, Outline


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


# Gauss points on each side of the concrete's peak: which side, the place from 0 to 1, the weight.
_POINTS = [
    (falling, (node + 1) / 2, weight / 2)
    for falling in (0.0, 1.0)
    for node, weight in np.transpose(np.polynomial.legendre.leggauss(7)).tolist()
]


class _Upright(NamedTuple):
    """A plane, mirrored if need be so that it compresses the top."""

    eps0: Real
    bend: Array
    side: Array

    @classmethod
    def of(cls, eps0: Real, phi: Real) -> Self:
        side = jnp.where(phi < 0, -1.0, 1.0)
        return cls(eps0=eps0, bend=side * phi, side=side)

    def height_at(self, strain: Real) -> Array:
        flat = self.bend < jnp.finfo(self.bend.dtype).eps ** 2
        height = (strain - self.eps0) * (1 / jnp.where(flat, 1.0, self.bend))
        return jnp.where(flat, jnp.where(strain > self.eps0, FAR, -FAR), height)

    def turned_back(self, sums: Resultants) -> Resultants:
        return dataclasses.replace(sums, M=self.side * sums.M, ES=self.side * sums.ES)


class FilledTube(Pytree):
    """A circular or rectangular tube, centred on y = 0. Both shapes share one compilation.

    The steel's law is a constant plus a ramp at each kink, so it needs the moments of the area
    above one height per kink, and is exact. The core takes Gauss points, spaced by angle.
    """

    outer: Outline
    inner: Outline
    tension: Real  # the steel's force beyond its first kink
    ramps: list[tuple[Real, Real]]  # the strain at each kink, and the modulus that it adds
    strength: Real
    peak_strain: Real
    per_peak_strain: Real
    spent_strain: Real
    curve: tuple[Real, Real]  # V and W

    @classmethod
    def of(cls, outer: Outline, inner: Outline, steel: Tabulated, core: SakinoSun) -> Self:
        """From the two outlines and the two laws."""
        strains, stresses = steel.strains, steel.stresses
        slopes = [
            (stresses[i + 1] - stresses[i]) / (strains[i + 1] - strains[i])
            for i in range(len(strains) - 1)
        ]
        ramps = [(x, b - a) for x, a, b in zip(strains, [0, *slopes], [*slopes, 0], strict=True)]
        tension = stresses[0] * 2 * (outer.half()[0] - inner.half()[0])
        curve, peak = core.coefficients(), core.peak_strain
        return cls(
            outer=outer,
            inner=inner,
            tension=tension,
            ramps=ramps,
            strength=core.strength,
            peak_strain=peak,
            per_peak_strain=1 / peak,
            spent_strain=sakino_spent(*curve) * peak,
            curve=curve,
        )

    @jax.jit
    def of_steel(self, eps0: Real, phi: Real) -> Resultants:
        """The tube's share of ``resultants``."""
        plane = _Upright.of(eps0, phi)

        @jax.jit
        def ramp(cut: tuple[Outline, Real, Real]) -> Resultants:
            outline, strain, modulus = cut
            EA, ES, EI = (modulus * x for x in outline.above(plane.height_at(strain)))
            past, bend = eps0 - strain, plane.bend
            return Resultants(N=past * EA + bend * ES, M=past * ES + bend * EI, EA=EA, ES=ES, EI=EI)

        cuts = [(self.outer, x, E) for x, E in self.ramps]
        cuts += [(self.inner, x, -E) for x, E in self.ramps]
        sums = plane.turned_back(summed(ramp, stacked(cuts)))
        return dataclasses.replace(sums, N=self.tension + sums.N)

    @jax.jit
    def resultants(self, eps0: Real, phi: Real) -> Resultants:
        """As ``Section.resultants``."""
        return total([self.of_steel(eps0, phi), self._of_core(_Upright.of(eps0, phi))])

    def _of_core(self, plane: _Upright) -> Resultants:
        eps0, bend, height_at = plane.eps0, plane.bend, plane.height_at
        top, strains = self.inner.top, (0.0, self.peak_strain, self.spent_strain)
        cracked, peak, spent = (elevation(height_at(x) / top) for x in strains)
        # The more of the law a band spans, the more its points crowd where the law bends most.
        depth = 2 * top * bend * self.per_peak_strain
        crowded = [0.8 * x / (x + 12) for x in (depth * self.curve[0], depth * 2)]
        # The bands meet at the peak, unless the strain varies so little that they need not. There
        # the meeting would race across the section, and take the quadrature's error with it.
        drawn = depth**4 / (depth**4 + 16)
        peak = drawn * peak + (1 - drawn) * (cracked + spent) / 2

        @jax.jit
        def concrete(point: tuple[Real, Real, Real]) -> Resultants:
            falling, node, weight = point
            first = jnp.where(falling, peak, cracked)
            span = jnp.where(falling, spent, peak) - first
            crowding = jnp.where(falling, crowded[1], crowded[0])
            sine, cosine = sine_cosine(first + span * node * (1 + crowding * (node - 1)))
            weight *= 1 + crowding * (2 * node - 1)
            y = top * sine
            full = self.strength * self.inner.width(y) * top * cosine * span * weight
            share, slope = sakino_curve((eps0 + bend * y) * self.per_peak_strain, *self.curve)
            N, EA = full * share, full * slope * self.per_peak_strain
            return Resultants(N=N, M=N * y, EA=EA, ES=EA * y, EI=EA * y * y)

        return plane.turned_back(summed(concrete, stacked(_POINTS)))
