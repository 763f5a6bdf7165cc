"""The laws of Sakino and others (2004) for the core and the tube of a CFT.

They follow other implementations, and were not checked against the paper itself.
"""

import math

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax.materials.law import CONCRETE, STEEL, CurvedPiece, Law, Piece, Tabulated, curved_between

HOOP_STRESS = 0.19  # of a circular tube, over fy
ROUND_YIELD, ROUND_TENSION_YIELD = 0.89, 1.08  # its axial yield stresses then, over fy
CONFINEMENT = 4.1  # the strength that a side pressure adds, over that pressure
SIZE_EXPONENT = 0.112
SIZE_FACTOR = 1.67 * 100**-SIZE_EXPONENT  # the strength of a 100 mm core, over the cylinder's


def size_factor(
    core_diameter: Real, at_100: Real = SIZE_FACTOR, exponent: Real = SIZE_EXPONENT
) -> Real:
    """The strength of unconfined concrete of this size, over that of a cylinder."""
    return at_100 * (core_diameter / 100) ** -exponent


def hoop_pressure(D: Real, t: Real, fy: Real) -> Real:
    """The side pressure of a circular tube on its core."""
    return HOOP_STRESS * fy * 2 * t / (D - 2 * t)


def wall_restraint(B: Real, t: Real, fy: Real) -> Real:
    """The effective side pressure of a square tube, whose walls resist by bending."""
    return 2 * t**2 * (B - t) * fy / (B - 2 * t) ** 3


def confined_core(plain: Real, added: Real, restraint: Real) -> "SakinoSun":
    """The law for a plain strength, what confinement adds to it, and the effective pressure."""
    gain, root = added / plain, jnp.sqrt(plain)
    stretch = jnp.where(gain <= 0.5, 1 + 4.7 * gain, 3.35 + 20 * (gain - 0.5))
    W = 1.5 - 0.0171 * plain + 2.39 * jnp.sqrt(restraint)
    peak_strain, Ec = 0.94e-3 * jnp.sqrt(root) * stretch, 6900 + 3320 * root
    return SakinoSun(strength=plain + added, peak_strain=peak_strain, Ec=Ec, W=W)


def sakino_curve(X: Real, V: Real, W: Real) -> tuple[Array, Array]:
    """The stress over the strength at X peak strains, and its slope by X."""
    rising = X * (V + (W - 1) * X)
    stressed = (X >= 0) & (rising >= 0)
    rising = jnp.where(stressed, rising, 0.0)
    per_total = 1 / ((1 - X) ** 2 + rising)
    slope = (1 - X) * ((V + 2 * (W - 1) * X) * (1 - X) + 2 * rising) * per_total**2
    return rising * per_total, jnp.where(stressed, slope, 0.0)


def sakino_spent(V: Real, W: Real) -> Array:
    """The X at which the stress has fallen to zero."""
    return V / maximum(1 - W, 1e-6)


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

    kind = CONCRETE

    strength: Real
    peak_strain: Real
    Ec: Real
    W: Real

    @classmethod
    def circular(cls, D: Real, t: Real, fc: Real, fy: Real) -> "SakinoSun":
        """The core of a circular tube, from the cylinder strength fc."""
        added = CONFINEMENT * hoop_pressure(D, t, fy)
        return confined_core(fc * size_factor(D - 2 * t), added, added / 23)

    @classmethod
    def square(cls, B: Real, t: Real, fc: Real, fy: Real) -> "SakinoSun":
        """The core of a square tube, which makes it more ductile but no stronger."""
        plain = fc * size_factor((B - 2 * t) * (2 / math.sqrt(math.pi)))
        return confined_core(plain, 0.0, wall_restraint(B, t, fy))

    def coefficients(self) -> tuple[Real, Array]:
        """V and W, as ``sakino_curve`` takes them."""
        V = self.Ec * self.peak_strain / self.strength
        return V, maximum(self.W, 1.05 - V)

    def stress(self, strain: Real) -> Array:
        return self.strength * sakino_curve(strain / self.peak_strain, *self.coefficients())[0]

    def breakpoints(self) -> tuple[Real, ...]:
        # The long tail is cut up too, so that a few Gauss points suit each part.
        spent = sakino_spent(*self.coefficients())
        return 0.0, *(self.peak_strain * minimum(X, spent) for X in (1.0, 2.0, 5.0, 20.0))

    def pieces(self) -> tuple[Piece, ...]:
        ends = self.breakpoints()
        return *curved_between(ends), CurvedPiece(lower=ends[-1], upper=None)


class TubeSteel(Tabulated):
    """A table that is known to be of steel."""

    kind = STEEL


def sakino_circular_steel(fy: Real, Es: Real) -> Tabulated:
    """A filled circular tube: under hoop tension it yields at 0.89 fy, or 1.08 fy in tension."""
    pull, push = -ROUND_TENSION_YIELD * fy, ROUND_YIELD * fy
    return TubeSteel(strains=(pull / Es, push / Es), stresses=(pull, push))


def flat_wall(
    B: Real, t: Real, fy: Real, Es: Real, hardening: Real = 1.0, regained: Real = 0.0
) -> list[tuple[Real, Real]]:
    """The knee, the peak and the end of the fall in compression, in yield strains and stresses.

    ``hardening`` scales what a stocky wall gains, and a thin one has ``regained`` that share of
    its loss. Sakino's own law has neither change.
    """
    r = B / t * jnp.sqrt(fy / Es)
    stocky, hardened = r <= 1.54, 1 / (0.698 + 0.128 * r**2)
    thin = jnp.where(r >= 2.03, 1 / (0.698 + 0.128 * r**2 * (4.00 / 6.97)), 1.0)
    thin += regained * (1 - thin)
    peak = jnp.where(stocky, hardened + (hardening - 1) * (hardened - 1), thin)
    buckling = jnp.where(stocky, 6.06 / r**2 - 0.801 / r + 1.10, thin)
    knee = jnp.where(stocky, 1.0, thin / 2)  # yield, or else any point on the elastic line
    return [
        (knee, knee),
        (buckling, peak),
        (buckling + 3.59 * thin, maximum(1.19 - 0.207 * r, 0.0)),
    ]


def sakino_square_steel(B: Real, t: Real, fy: Real, Es: Real) -> Tabulated:
    """A filled square tube, which buckles locally in compression and then keeps a lower stress.

    With r = (B/t) √(fy/Es), it hardens before buckling up to r = 1.54, buckles at yield up to
    2.03, and buckles before yield beyond that.
    """
    ey, (strains, stresses) = fy / Es, zip((-1.0, -1.0), *flat_wall(B, t, fy, Es), strict=True)
    return TubeSteel(
        strains=tuple(x * ey for x in strains), stresses=tuple(x * fy for x in stresses)
    )
