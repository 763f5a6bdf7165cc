"""Monotonic laws for concrete."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax.materials.law import (
    CONCRETE,
    STEP_WIDTH,
    Law,
    LinearPiece,
    Piece,
    PowerPiece,
    curved_between,
    line_between,
    pieces_within,
    power,
)
from cftjax.materials.sakino import SakinoSun


class FafitisShah(Law):
    """Concrete that rises to its strength and keeps it, with no tension.

    ``stress = fc * (1 - (1 - strain / peak_strain) ** a)`` up to ``peak_strain``, where
    ``a = Ec * peak_strain / fc``. This is Eqs. 10 and 12 of Liu, Nishimura and Kido (2023),
    after Fafitis and Shah (1985). Unlike real concrete, it does not soften past the peak.

    Attributes:
        fc: Compressive strength, MPa.
        Ec: Initial modulus, MPa.
        peak_strain: Strain at ``fc``.

    Example:
        >>> concrete = FafitisShah.from_strength(36.0)
        >>> float(concrete.Ec), float(concrete.stress(0.003))
        (26820.0, 36.0)
    """

    kind = CONCRETE

    fc: Real
    Ec: Real
    peak_strain: Real

    @classmethod
    def from_strength(cls, fc: Real) -> "FafitisShah":
        """The law with the peak strain of Eq. 11 (Popovics) and modulus of Eq. 13 (Martinez)."""
        root = jnp.sqrt(fc)
        return cls(fc=fc, Ec=3320.0 * root + 6900.0, peak_strain=0.93e-3 * jnp.sqrt(root))

    @property
    def exponent(self) -> Real:
        """The exponent a of Eq. 12."""
        return self.Ec * self.peak_strain / self.fc

    def stress(self, strain: Real) -> Array:
        rising = self.fc * (1 - power(1 - strain * (1 / self.peak_strain), self.exponent))
        return jnp.where(strain < 0, 0.0, rising)

    def strain_at(self, stress: Real) -> Array:
        """The strain at which the rising branch reaches ``stress``."""
        return self.peak_strain * (1 - power(1 - stress / self.fc, 1 / self.exponent))

    def integrals(self, strain: Real) -> tuple[Array, Array]:
        a, x = self.exponent, strain * (1 / self.peak_strain)
        u, energy = 1 - x, self.fc * self.peak_strain
        left = power(u, a) * u
        short, shorter = (1 - left) * (1 / (a + 1)), (1 - left * u) * (1 / (a + 2))
        first, second = (
            energy * (x - short),
            energy * self.peak_strain * (x * x / 2 - short + shorter),
        )
        return jnp.where(strain < 0, 0.0, first), jnp.where(strain < 0, 0.0, second)

    def breakpoints(self) -> tuple[Real, ...]:
        return 0.0, self.peak_strain

    def pieces(self) -> tuple[Piece, ...]:
        return (
            PowerPiece(lower=0.0, upper=self.peak_strain, peak=self.fc, exponent=self.exponent),
            LinearPiece(lower=self.peak_strain, upper=None, intercept=self.fc),
        )


class JSCEConcrete(Law):
    """A parabola up to 0.85 fc at a strain of 0.002, and a plateau after it, with no tension.

    This is the design curve of the JSCE Standard Specification (1996) for fc up to 50 MPa, as
    Eqs. 3 and 4 of Egashira, Nakamura and Takahashi give it. The Specification ends the plateau
    at a strain of 0.0035. The law does not: an analysis decides when the concrete has crushed.

    Attributes:
        fc: Compressive strength, MPa.

    Example:
        >>> float(JSCEConcrete(fc=30.0).stress(0.001))
        19.125
    """

    kind = CONCRETE

    fc: Real

    def stress(self, strain: Real) -> Array:
        x = minimum(strain / 0.002, 1.0)
        return jnp.where(strain < 0, 0.0, 0.85 * self.fc * x * (2 - x))

    def integrals(self, strain: Real) -> tuple[Array, Array]:
        x = maximum(strain * (1 / 0.002), 0.0)
        rising = minimum(x, 1.0)
        first = rising**2 * (1 - rising * (1 / 3)) + x - rising
        second = rising**3 * (2 / 3 - rising / 4) + (x**2 - rising**2) / 2
        return 0.85 * self.fc * 0.002 * first, 0.85 * self.fc * 0.002**2 * second

    def breakpoints(self) -> tuple[Real, ...]:
        return 0.0, 0.002

    def pieces(self) -> tuple[Piece, ...]:
        cracking, peak = self.breakpoints()
        plateau = 0.85 * self.fc
        rising = PowerPiece(lower=cracking, upper=peak, peak=plateau, exponent=2.0)
        return rising, LinearPiece(lower=peak, upper=None, intercept=plateau)


class ParabolaRectangle(Law):
    """``strength * (1 - (1 - strain / peak_strain) ** exponent)``, then a plateau; no tension.

    The defaults are those of Eurocode 2 up to C50/60. ``strength`` is used as it is, so apply
    any factor on fc yourself.
    """

    kind = CONCRETE

    strength: Real
    peak_strain: Real = 0.002
    exponent: Real = 2.0

    def _curve(self) -> FafitisShah:
        modulus = self.exponent * self.strength / self.peak_strain
        return FafitisShah(fc=self.strength, Ec=modulus, peak_strain=self.peak_strain)

    def stress(self, strain: Real) -> Array:
        return self._curve().stress(strain)

    def breakpoints(self) -> tuple[Real, ...]:
        return self._curve().breakpoints()

    def pieces(self) -> tuple[Piece, ...]:
        strain, strength = self.peak_strain, self.strength
        return (
            PowerPiece(lower=0.0, upper=strain, peak=strength, exponent=self.exponent),
            LinearPiece(lower=strain, upper=None, intercept=strength),
        )


class StressBlock(Law):
    """The rectangular stress block of design codes, with no tension.

    When the edge is at ``eps_cu``, the stress is ``strength`` over the share ``depth`` of the
    compressed zone, and zero in the rest. The block is a model of that state alone, so that
    strain is also its part's limit.

    Attributes:
        strength: The stress of the block, MPa, with any factor such as 0.85 applied.
        depth: The depth of the block over that of the compressed zone, at most 1.
        eps_cu: The strain at the edge.

    Example:
        >>> StressBlock(34.0, 0.8, 0.003).stress(jnp.array([0.0005, 0.0007])).tolist()
        [0.0, 34.0]
    """

    kind = CONCRETE

    strength: Real
    depth: Real
    eps_cu: Real

    def stress(self, strain: Real) -> Array:
        lower, upper = self.breakpoints()
        return self.strength * clamp((strain - lower) / (upper - lower), 0.0, 1.0)

    def breakpoints(self) -> tuple[Real, ...]:
        possible = (self.depth > 0) & (self.depth <= 1) & (self.eps_cu > 0)
        start = jnp.where(possible, (1 - self.depth) * self.eps_cu, jnp.nan)
        half_step = self.eps_cu * (STEP_WIDTH / 2)
        return maximum(start - half_step, 0.0), start + half_step

    def pieces(self) -> tuple[Piece, ...]:
        lower, upper = self.breakpoints()
        step = line_between((lower, 0.0), (upper, self.strength))
        return step, LinearPiece(lower=upper, upper=None, intercept=self.strength)


class Popovics(Law):
    """Concrete that softens past its peak, with no tension (Popovics, 1973).

    ``stress = strength * r X / (r - 1 + X^r)``, where X is the strain over ``peak_strain`` and
    ``r = Ec / (Ec - strength / peak_strain)``. It is NaN unless Ec exceeds that secant modulus.

    Attributes:
        strength: Peak stress, MPa.
        peak_strain: Strain at that stress.
        Ec: Initial modulus, MPa.
    """

    kind = CONCRETE

    strength: Real
    peak_strain: Real
    Ec: Real

    @classmethod
    def mander(cls, fc: Real, pressure: Real, plain_peak_strain: Real = 0.002) -> "Popovics":
        """The law of Mander, Priestley and Park (1988), under an equal effective side pressure."""
        share = pressure / fc
        gain = 2.254 * jnp.sqrt(1 + 7.94 * share) - 2 * share - 1.254
        peak_strain = plain_peak_strain * (1 + 5 * (gain - 1))
        return cls(strength=fc * gain, peak_strain=peak_strain, Ec=5000 * jnp.sqrt(fc))

    def stress(self, strain: Real) -> Array:
        excess = self.Ec - self.strength / self.peak_strain
        r, X = self.Ec / jnp.where(excess > 0, excess, jnp.nan), strain / self.peak_strain
        return self.strength * r * jnp.where(X < 0, 0.0, X) / (r - 1 + power(X, r))

    def breakpoints(self) -> tuple[Real, ...]:
        # The long tail is cut up too, so that a few Gauss points suit each part.
        return tuple(self.peak_strain * X for X in (0.0, 1.0, 2.0, 5.0, 20.0))

    def pieces(self) -> tuple[Piece, ...]:
        return curved_between((*self.breakpoints(), None))


WITHOUT_TENSION = (FafitisShah, JSCEConcrete, ParabolaRectangle, Popovics, SakinoSun, StressBlock)
"""The built-in concretes that carry nothing at a negative strain."""
JUST_COMPRESSED = 1e-12
"""The strain at which a law's initial modulus is taken."""
_UNREACHED = 1e3  # a strain that no analysis comes near
_SMOOTH_STRETCHES = (0.0, 0.001, 0.002, 0.003, 0.004, 0.006, 0.01, 0.03)


class ConcreteWithTension(Law):
    """Any law of concrete in compression, with a straight line in tension up to cracking.

    The line has the law's initial modulus. After cracking, the stress falls to zero at once, or
    along a second line.

    Attributes:
        compression: The law in compression. With ``Elastic`` and an ``ft`` of zero, the result is
            the concrete of a cracked elastic analysis.
        ft: Tensile strength, MPa, as a positive number or zero.
        eps_tu: The tensile strain, as a positive number, at which the stress has fallen to zero.
            It must exceed the cracking strain. Without it, the concrete is brittle.

    Example:
        >>> from cftjax.materials import Elastic
        >>> concrete = ConcreteWithTension(Elastic(30000.0), ft=3.0, eps_tu=0.0011)
        >>> [round(float(concrete.stress(x)), 6) for x in (-0.002, -0.0006, -0.0001, 0.001)]
        [0.0, -1.5, -3.0, 30.0]
    """

    kind = CONCRETE

    compression: Law
    ft: Real
    eps_tu: Real | None = None

    def _corners(self) -> tuple[Array, Array]:
        """The strains at which the tension has gone, and at which it peaks; NaN if impossible."""
        cracking = self.ft / self.compression.tangent(JUST_COMPRESSED)
        brittle = cracking * (1 + STEP_WIDTH)
        spent = brittle if self.eps_tu is None else maximum(self.eps_tu, brittle)
        possible = (self.ft >= 0) & (True if self.eps_tu is None else self.eps_tu > cracking)
        possible &= jnp.isfinite(cracking)
        return jnp.where(possible, -spent, jnp.nan), jnp.where(possible, -cracking, jnp.nan)

    def _tension(self) -> tuple[Piece, Piece]:
        spent, cracking = self._corners()
        peak = cracking, -self.ft
        return line_between((spent, 0.0), peak), line_between(peak, (0.0, 0.0))

    def stress(self, strain: Real) -> Array:
        spent, cracking = self._corners()
        softened = (strain - spent) / jnp.where(cracking > spent, cracking - spent, 1.0)
        uncracked = strain / jnp.where(cracking < 0, cracking, 1.0)
        tension = -self.ft * jnp.where(strain < cracking, softened, uncracked)
        stress = jnp.where(strain < spent, 0.0, tension)
        return jnp.where(strain < 0, stress, self.compression.stress(strain)) + 0 * cracking

    def breakpoints(self) -> tuple[Real, ...]:
        own = self.compression.breakpoints()
        if own is None:
            return *self._corners(), *_SMOOTH_STRETCHES
        if type(self.compression) in WITHOUT_TENSION:
            return *self._corners(), *own
        return *self._corners(), 0.0, *(maximum(strain, 0.0) for strain in own)

    def pieces(self) -> tuple[Piece, ...]:
        own = self.compression.pieces()
        if own is None:
            own = curved_between((*_SMOOTH_STRETCHES, None))
        elif type(self.compression) not in WITHOUT_TENSION:
            own = pieces_within(own, 0.0, _UNREACHED)
        return *self._tension(), *own
