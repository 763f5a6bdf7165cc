"""Eurocode 4 (EN 1994-1-1:2004), 6.7.3, for filled tubes without bars, under short-term load."""

import jax.numpy as jnp
from jax import Array

from cftjax._extremes import maximum, minimum
from cftjax._pytree import Real
from cftjax.codes.cft.common import (
    Member,
    Ranges,
    Strength,
    between,
    per_buckling_load,
    plastic_forces,
    plastic_moment,
)

GAMMA_C = 1.5  # that of steel is 1
_IMPERFECTION, _BOW = 0.21, 1 / 300  # of buckling curve a


def _fcd(m: Member, design: Array) -> Array:
    return m.fc / jnp.where(design, GAMMA_C, 1.0)


def stiffness(m: Member, concrete_share: float) -> Array:
    """Ea Ia plus this share of Ecm Ic, with Ecm from Eurocode 2."""
    _, _, Is, Ic = m.tube.properties()
    Ecm = 22000 * ((m.fc + 8) / 10) ** 0.3 if m.Ec is None else m.Ec
    return (210000.0 if m.Es is None else m.Es) * Is + concrete_share * Ecm * Ic


def slenderness(m: Member) -> Array:
    """The relative slenderness of Eq. 6.39, about the weaker axis."""
    As, Ac, _, _ = m.tube.properties()
    each = (
        x.L / jnp.pi * jnp.sqrt((As * m.fy + Ac * m.fc) / stiffness(x, 0.6))
        for x in (m, m.turned())
    )
    return maximum(*each)


def section_strength(m: Member, design: Array, e: Real) -> Array:
    """Npl by Eq. 6.30, or by Eq. 6.33 where a circular tube's confinement raises it."""
    (As, Ac, _, _), tube, slender = m.tube.properties(), m.tube, slenderness(m)
    left = jnp.where(tube.circular & (slender <= 0.5), maximum(1 - 10 * e / tube.D, 0), 0.0)
    eta_a = 1 - left * (1 - minimum(1, 0.25 * (3 + 2 * slender)))
    eta_c = left * maximum(0, 4.9 - 18.5 * slender + 17 * slender**2)
    core = Ac * _fcd(m, design)
    confined = eta_a * As * m.fy + core * (1 + eta_c * tube.t / tube.D * m.fy / m.fc)
    return maximum(confined, As * m.fy + core)


def reduction(slender: Real) -> Array:
    """χ of Eurocode 3."""
    slender = maximum(slender, 0.2)
    Phi = (1 + _IMPERFECTION * (slender - 0.2) + slender**2) / 2
    return 1 / (Phi + jnp.sqrt(Phi**2 - slender**2))


def strength(m: Member, design: Array) -> Strength:
    """χ Npl under a concentric load, and Mpl. A wall beyond Table 6.3 is called slender."""
    (As, Ac, _, _), slender, Npl = (
        m.tube.properties(),
        slenderness(m),
        section_strength(m, design, 0.0),
    )
    thinnest = jnp.where(m.tube.circular, 90 * 235 / m.fy, 52 * jnp.sqrt(235 / m.fy))
    wall = between(m.tube.slenderness, 0, thinnest)
    steel = between(As * m.fy / (As * m.fy + Ac * m.fc / GAMMA_C), 0.2, 0.9)
    steel &= between(m.tube.D / m.tube.B, 0.2, 5)
    ranges = Ranges(between(m.fc, 20, 50), between(m.fy, 235, 460), wall, steel, slender <= 2)
    Mpl, grade = plastic_moment(m.tube, m.fy, _fcd(m, design)), jnp.where(wall, 0, 2)
    return Strength(Npl, reduction(slender) * Npl, Mpl, slender, grade, grade, ranges)


def first_order_limit(m: Member) -> Array:
    """The load up to which second-order effects may be neglected: a tenth of Ncr,eff (5.2.1)."""
    return 0.1 / maximum(per_buckling_load(m.L, 0.9 * stiffness(m, 0.5)), 1e-15)


def end_moment(
    m: Member, own: Strength, design: Array, N: Array, e: Real, amplified: Array
) -> Array:
    """The largest first-order end moment that may act with N, by 6.7.3.4 and 6.7.3.6.

    The section follows the polygon ACDB, whose point A depends on the eccentricity e.
    """
    fcd = _fcd(m, design)
    Npm, Mmax = m.tube.properties()[1] * fcd, plastic_forces(m.tube, m.fy, fcd, 0.0)[1]
    Npl = section_strength(m, design, e)
    nose = Mmax - (Mmax - own.M) * jnp.abs(2 * N / Npm - 1)
    resisted = jnp.where(N < Npm, nose, own.M * (Npl - N) / (Npl - Npm))
    resisted *= jnp.where(m.fy <= 355 * (1 + 1e-12), 0.9, 0.8)
    reserve = jnp.where(amplified, maximum(1 - 0.1 * N / first_order_limit(m), 0), 1.0)
    beta = jnp.where(amplified, maximum(0.66 + 0.44 * m.end_ratio, 0.44), 1.0)
    return (resisted * reserve - N * _BOW * m.L) / maximum(beta, reserve)
