"""Eurocode 4 (EN 1994-1-1:2004), 6.7.3, for filled tubes without bars, under short-term load."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax.codes.cft.common import (
    Member,
    Ranges,
    Strength,
    between,
    per_buckling_load,
    plastic_forces,
    plastic_moment,
    wall_class,
)

GAMMA_C = 1.5  # that of steel is 1
_IMPERFECTION, _BOW = 0.21, 1 / 300  # of buckling curve a, by Table 6.5
_FIRST_ORDER_SHARE = 0.1  # of Ncr,eff


def _fcd(m: Member, design: Array) -> Array:
    return m.fc / jnp.where(design, GAMMA_C, 1.0)


def _stiffness(m: Member, concrete_share: float) -> Array:
    """Ea Ia plus this share of Ecm Ic, with Ecm from Eurocode 2."""
    _, _, Is, Ic = m.tube.properties()
    Ecm = 22000 * ((m.fc + 8) / 10) ** 0.3 if m.Ec is None else m.Ec
    return (210000.0 if m.Es is None else m.Es) * Is + concrete_share * Ecm * Ic


def effective_stiffness(m: Member) -> Array:
    """(EI)eff of 6.7.3.3(3), Eq. 6.40."""
    return _stiffness(m, concrete_share=0.6)


def second_order_stiffness(m: Member) -> Array:
    """(EI)eff,II of 6.7.3.4(2), Eq. 6.42."""
    return 0.9 * _stiffness(m, concrete_share=0.5)


def plastic_resistance(m: Member, fc: Real) -> Array:
    """Npl of 6.7.3.2(1), Eq. 6.30, with the core at the stress fc."""
    As, Ac, _, _ = m.tube.properties()
    return As * m.fy + Ac * fc


def slenderness(m: Member) -> Array:
    """The relative slenderness of 6.7.3.3(2), Eq. 6.39, about the weaker axis."""
    Npl_Rk = plastic_resistance(m, m.fc)
    in_plane, out_of_plane = (
        x.L / jnp.pi * jnp.sqrt(Npl_Rk / effective_stiffness(x)) for x in (m, m.turned())
    )
    return maximum(in_plane, out_of_plane)


def confinement_factors(m: Member, e: Real) -> tuple[Array, Array]:
    """ηa and ηc of 6.7.3.2(6), Eqs. 6.34 to 6.37. They are 1 and 0 without confinement."""
    slender = slenderness(m)
    eta_a0 = minimum(1, 0.25 * (3 + 2 * slender))
    eta_c0 = maximum(0, 4.9 - 18.5 * slender + 17 * slender**2)
    confined = m.tube.circular & (slender <= 0.5)
    share = jnp.where(confined, maximum(1 - 10 * e / m.tube.D, 0), 0.0)
    return 1 - share * (1 - eta_a0), share * eta_c0


def section_strength(m: Member, design: Array, e: Real) -> Array:
    """Npl by Eq. 6.30, or by Eq. 6.33 where a circular tube's confinement raises it."""
    As, Ac, _, _ = m.tube.properties()
    fcd = _fcd(m, design)
    eta_a, eta_c = confinement_factors(m, e)
    confined = eta_a * As * m.fy + Ac * fcd * (1 + eta_c * m.tube.t / m.tube.D * m.fy / m.fc)
    return maximum(confined, plastic_resistance(m, fcd))


def reduction(slender: Real) -> Array:
    """χ of 6.7.3.5(2), which is that of Eurocode 3."""
    slender = maximum(slender, 0.2)
    Phi = (1 + _IMPERFECTION * (slender - 0.2) + slender**2) / 2
    return 1 / (Phi + jnp.sqrt(Phi**2 - slender**2))


def wall_in_range(m: Member) -> Array:
    """Whether local buckling may be neglected, by 6.7.1(9) and Table 6.3."""
    thinnest = jnp.where(m.tube.circular, 90 * 235 / m.fy, 52 * jnp.sqrt(235 / m.fy))
    return between(m.tube.slenderness, 0, thinnest)


def steel_contribution(m: Member) -> Array:
    """δ of 6.7.3.3(1), Eq. 6.38."""
    As, _, _, _ = m.tube.properties()
    return As * m.fy / plastic_resistance(m, m.fc / GAMMA_C)


def ranges(m: Member) -> Ranges:
    """The scope of 6.7.1, and that of the simplified method in 6.7.3.1."""
    return Ranges(
        fc=between(m.fc, 20, 50),
        fy=between(m.fy, 235, 460),
        wall=wall_in_range(m),
        steel=between(steel_contribution(m), 0.2, 0.9) & between(m.tube.D / m.tube.B, 0.2, 5),
        length=slenderness(m) <= 2,
    )


def strength(m: Member, design: Array) -> Strength:
    """χ Npl of 6.7.3.5 under a concentric load, and Mpl."""
    Npl = section_strength(m, design, e=0.0)
    slender = slenderness(m)
    kept = ranges(m)
    return Strength(
        P_section=Npl,
        P=reduction(slender) * Npl,
        M=plastic_moment(m.tube, m.fy, _fcd(m, design)),
        slenderness=slender,
        axial_class=wall_class(kept.wall),
        bending_class=wall_class(kept.wall),
        ranges=kept,
    )


def polygon_moment(m: Member, Mpl: Array, design: Array, N: Array, e: Real) -> Array:
    """Mpl,N on the polygon ACDB of 6.7.3.2(5). Point A depends on the eccentricity e."""
    _, Ac, _, _ = m.tube.properties()
    fcd = _fcd(m, design)
    Npm = Ac * fcd
    Npl = section_strength(m, design, e)
    _, Mmax = plastic_forces(m.tube, m.fy, fcd, 0.0)
    nose = Mmax - (Mmax - Mpl) * jnp.abs(2 * N / Npm - 1)
    return jnp.where(N < Npm, nose, Mpl * (Npl - N) / (Npl - Npm))


def usable_moment(Mpl_N: Array, Mpl: Array, from_N: Array) -> Array:
    """μd Mpl of 6.7.3.6(2): μd may exceed 1 only if the moment comes from N itself."""
    return jnp.where(from_N, Mpl_N, minimum(Mpl_N, Mpl))


def moment_coefficient(m: Member) -> Array:
    """αM of 6.7.3.6(1)."""
    return jnp.where(between(m.fy, 0, 355), 0.9, 0.8)


def first_order_limit(m: Member) -> Array:
    """The load up to which second-order effects may be neglected, by 5.2.1(3)."""
    return _FIRST_ORDER_SHARE / maximum(per_buckling_load(m.L, second_order_stiffness(m)), 1e-15)


def equivalent_moment_factor(m: Member) -> Array:
    """β of Table 6.4, for end moments."""
    return maximum(0.66 + 0.44 * m.end_ratio, 0.44)


def first_order_moment(m: Member, resisted: Array, N: Array, amplified: Array) -> Array:
    """The end moment that, with the bow and k of 6.7.3.4(5), Eq. 6.43, reaches ``resisted``.

    k is β over the reserve 1 − N/Ncr,eff, and at least 1. The bow has a β of 1.
    """
    reserve = maximum(1 - N * per_buckling_load(m.L, second_order_stiffness(m)), 0)
    reserve = jnp.where(amplified, reserve, 1.0)
    beta = jnp.where(amplified, equivalent_moment_factor(m), 1.0)
    return (resisted * reserve - N * _BOW * m.L) / maximum(beta, reserve)


def end_moment(
    m: Member, own: Strength, design: Array, N: Array, *, e: Real, amplified: Array, from_N: Array
) -> Array:
    """The largest first-order end moment that may act with N, by 6.7.3.6(1), Eq. 6.45."""
    Mpl_N = polygon_moment(m, own.M, design, N, e)
    resisted = moment_coefficient(m) * usable_moment(Mpl_N, own.M, from_N)
    return first_order_moment(m, resisted, N, amplified)
