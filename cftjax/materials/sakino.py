"""The laws of Sakino and others (2004) for the core and the tube of a CFT.

They follow other implementations, and were not checked against the paper itself.
"""

import math

import jax.numpy as jnp
from jax import Array

from cftjax._pytree import Real
from cftjax.materials.law import CurvedPiece, Law, Piece, curved_between
from cftjax.materials.tabulated import Tabulated

_HOOP_STRESS = 0.19  # of a circular tube, over fy


def _in_place(fc: Real, core_diameter: Real) -> tuple[Array, Array, Array]:
    """The strength, modulus and peak strain of unconfined concrete of this size."""
    strength = jnp.asarray(1.67 * core_diameter**-0.112 * fc)
    return strength, 6900 + 3320 * jnp.sqrt(strength), 0.94e-3 * strength**0.25


def _ductility(strength: Real, restraint: Real) -> Array:
    return 1.5 - 0.0171 * strength + 2.39 * jnp.sqrt(restraint)


class SakinoSun(Law):
    """Confined concrete with no tension. Make one with ``circular`` or ``square``.

    ``stress / strength = (V X + (W - 1) X²) / (1 + (V - 2) X + W X²)``, where X is the strain over
    ``peak_strain`` and ``V = Ec peak_strain / strength``. The stress stops at zero. W is kept
    above 1.05 - V, below which the curve of a very strong concrete would never reach its peak.

    Attributes:
        strength: Peak stress, MPa.
        peak_strain: Strain at that stress.
        Ec: Initial modulus, MPa.
        W: The larger it is, the more slowly the stress falls.
    """

    strength: Real
    peak_strain: Real
    Ec: Real
    W: Real

    @classmethod
    def circular(cls, D: Real, t: Real, fc: Real, fy: Real) -> "SakinoSun":
        """The core of a circular tube, from the cylinder strength fc."""
        plain, Ec, strain = _in_place(fc, D - 2 * t)
        pressure = _HOOP_STRESS * fy * 2 * t / (D - 2 * t)
        gain = 4.1 * pressure / plain
        stretch = jnp.where(gain <= 0.5, 1 + 4.7 * gain, 3.35 + 20 * (gain - 0.5))
        return cls(plain * (1 + gain), strain * stretch, Ec, _ductility(plain, pressure * 4.1 / 23))

    @classmethod
    def square(cls, B: Real, t: Real, fc: Real, fy: Real) -> "SakinoSun":
        """The core of a square tube, which makes it more ductile but no stronger."""
        core = B - 2 * t
        plain, Ec, strain = _in_place(fc, core * (2 / math.sqrt(math.pi)))
        return cls(plain, strain, Ec, _ductility(plain, 2 * t**2 * (B - t) * fy / core**3))

    def _shape(self) -> tuple[Real, Array]:
        V = self.Ec * self.peak_strain / self.strength
        return V, jnp.maximum(self.W, 1.05 - V)

    def stress(self, strain: Real) -> Array:
        (V, W), X = self._shape(), strain / self.peak_strain
        rising = X * (V + (W - 1) * X)
        rising = jnp.where((X >= 0) & (rising >= 0), rising, 0.0)
        return self.strength * rising / ((1 - X) ** 2 + rising)

    def breakpoints(self) -> tuple[Real, ...]:
        # The long tail is cut up too, so that a few Gauss points suit each part.
        V, W = self._shape()
        spent = V / jnp.maximum(1 - W, 1e-6)
        return 0.0, *(self.peak_strain * jnp.minimum(X, spent) for X in (1.0, 2.0, 5.0, 20.0))

    def pieces(self) -> tuple[Piece, ...]:
        ends = self.breakpoints()
        return *curved_between(ends), CurvedPiece(ends[-1], None)


def sakino_circular_steel(fy: Real, Es: Real) -> Tabulated:
    """A filled circular tube: under hoop tension it yields at 0.89 fy, or 1.08 fy in tension."""
    return Tabulated((-1.08 * fy / Es, 0.89 * fy / Es), (-1.08 * fy, 0.89 * fy))


def sakino_square_steel(B: Real, t: Real, fy: Real, Es: Real) -> Tabulated:
    """A filled square tube, which buckles locally in compression and then keeps a lower stress.

    With r = (B/t) √(fy/Es), it hardens before buckling up to r = 1.54, buckles at yield up to
    2.03, and buckles before yield beyond that.
    """
    ey, r = fy / Es, B / t * jnp.sqrt(fy / Es)
    stocky = r <= 1.54
    thin = jnp.where(r >= 2.03, 1 / (0.698 + 0.128 * r**2 * (4.00 / 6.97)), 1.0)
    peak = jnp.where(stocky, 1 / (0.698 + 0.128 * r**2), thin)
    buckling = jnp.where(stocky, 6.06 / r**2 - 0.801 / r + 1.10, thin)
    knee = jnp.where(stocky, 1.0, thin / 2)  # yield, or else any point on the elastic line
    buckled, residual = buckling + 3.59 * thin, jnp.maximum(1.19 - 0.207 * r, 0.0)
    strains, stresses = (-1.0, knee, buckling, buckled), (-1.0, knee, peak, residual)
    return Tabulated(tuple(x * ey for x in strains), tuple(x * fy for x in stresses))
