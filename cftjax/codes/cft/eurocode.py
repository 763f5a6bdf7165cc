"""Eurocode 4 (EN 1994-1-1:2004) for filled tubes: the simplified method of 6.7.3.

Clauses and equations are those of that standard, unless another is named. In its symbols, Aa and Ia
belong to the tube, and As and Is to the bars; ``Areas`` calls them As, Is, Asr and Isr. The tube's
partial factor is 1, so fy serves for both nominal and design values.
"""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, minimum
from cftjax._numerics.pytree import Real, choose
from cftjax.codes.cft.common import (
    LEAST_RESERVE,
    Compression,
    DesignCode,
    Loads,
    Margins,
    Member,
    Ratios,
    Strength,
    margin_below,
    margin_between,
    per_buckling_load,
    plastic_forces,
    pure_moment,
    reinforced_forces,
    resultant,
    wall_class,
)

_GAMMA_C = 1.5  # the partial factor of concrete
_GAMMA_S = 1.15  # the partial factor of bars

# Each buckling curve has an imperfection factor α, and a bow over the length.
_CURVE_A = (0.21, 1 / 300)
_CURVE_B = (0.34, 1 / 200)

_FIRST_ORDER_SHARE = 0.1  # of Ncr,eff


def _fcd(m: Member, design: Array) -> Array:
    return m.fc / jnp.where(design, _GAMMA_C, 1.0)


def _fsd(m: Member, design: Array) -> Array:
    return m.bar_fy / jnp.where(design, _GAMMA_S, 1.0)


def effective_modulus(m: Member) -> Real:
    """Ec,eff = Ecm / (1 + φt NG/N), by 6.7.3.3(4), Eq. 6.41.

    Unless it is given, Ecm = 22000 ((fc + 8) / 10)^0.3, as in Eurocode 2.
    """
    Ecm = 22000 * ((m.fc + 8) / 10) ** 0.3 if m.Ec is None else m.Ec
    return Ecm / (1 + m.creep)


def _stiffness(m: Member, concrete_share: float) -> Array:
    """Ea (Ia + Is) + concrete_share Ec,eff Ic, of the tube, the bars and the core."""
    areas = m.areas()
    Ea = 210000.0 if m.Es is None else m.Es
    return jnp.asarray(
        Ea * (areas.Is + areas.Isr) + concrete_share * effective_modulus(m) * areas.Ic
    )


def effective_stiffness(m: Member) -> Array:
    """(EI)eff = Ea Ia + Es Is + 0.6 Ec,eff Ic, by 6.7.3.3(3), Eq. 6.40."""
    return _stiffness(m, concrete_share=0.6)


def second_order_stiffness(m: Member) -> Array:
    """(EI)eff,II = 0.9 (Ea Ia + Es Is + 0.5 Ec,eff Ic), by 6.7.3.4(2), Eq. 6.42."""
    return 0.9 * _stiffness(m, concrete_share=0.5)


def plastic_resistance(m: Member, design: Array) -> Array:
    """Npl = Aa fy + Ac fcd + As fsd, by 6.7.3.2(1), Eq. 6.30, for a filled section."""
    return tensile_resistance(m, design) + m.areas().Ac * _fcd(m, design)


def tensile_resistance(m: Member, design: Array) -> Array:
    """Aa fy + As fsd: the tube's by EN 1993-1-1, 6.2.3(2), Eq. 6.6, and that of the bars."""
    areas = m.areas()
    return areas.As * m.fy + areas.Asr * _fsd(m, design)


def shear_area(m: Member) -> Array:
    """Av along D, by EN 1993-1-1, 6.2.6(3): 2 Aa / π if circular, or Aa D / (D + B)."""
    tube = m.tube
    return m.areas().As * jnp.where(tube.circular, 2 / jnp.pi, tube.D / (tube.D + tube.B))


def shear_resistance(m: Member, design: Array) -> Array:
    """Vpl,a = Av fy / √3 along D. By 6.7.3.2(4), the tube alone takes the shear."""
    return shear_area(m) * m.fy / 3**0.5


def shear_loss(ratio: Array) -> Array:
    """ρ = (2 V/Vpl − 1)² of 6.7.3.2(3) and 6.2.2.4(2), from the ratio V/Vpl.

    It is the share of fy that the shear area loses, and is zero up to a ratio of a half.
    """
    return clamp(2 * ratio - 1, 0, 1) ** 2


def _force_lost_to_shear(m: Member) -> Real:
    """The axial resistance ρ fy Av that the tube loses to shear, in both directions."""
    if m.shear_loss is None:
        return 0.0
    webs, flanges = m.shear_loss
    across = jnp.where(m.tube.circular, 0.0, flanges * shear_area(m.turned()))
    return m.fy * (webs * shear_area(m) + across)


def _forces(m: Member, design: Array, axis: Real) -> tuple[Array, Array]:
    """N and M of the stress blocks of 6.7.3.2(2), less what the tube loses to shear.

    The neutral axis is at the height ``axis``, within the core. The shear area of a box is a strip
    in the middle of each wall. A circular tube's loss is spread all round it.
    """
    N, M = reinforced_forces(m, _fcd(m, design), _fsd(m, design), axis)
    if m.shear_loss is None:
        return N, M
    web_loss, flange_loss = m.shear_loss
    tube = m.tube
    round_N, round_M = plastic_forces(tube, web_loss * m.fy * 2 / jnp.pi, 0.0, axis)

    loss_per_height = web_loss * m.fy * 2 * tube.t
    half_strip = shear_area(m) / (4 * tube.t)
    cut = clamp(axis, -half_strip, half_strip)
    webs_N = -2 * loss_per_height * cut
    webs_M = loss_per_height * (half_strip**2 - cut**2)
    flanges_M = flange_loss * m.fy * shear_area(m.turned()) * (tube.D - tube.t) / 2
    return (
        N - jnp.where(tube.circular, round_N, webs_N),
        M - jnp.where(tube.circular, round_M, webs_M + flanges_M),
    )


def plastic_moment(m: Member, design: Array) -> Array:
    """Mpl of 6.7.3.2(2): the moment of the rectangular stress blocks in pure bending."""
    return pure_moment(m, lambda axis: _forces(m, design, axis))


def buckling_curve(m: Member) -> tuple[Real, Real]:
    """α and the bow over L, by Table 6.5: curve a; or curve b if the bars exceed 3 % of Ac."""
    if m.bars is None:
        return _CURVE_A
    areas = m.areas()
    return choose(margin_below(areas.Asr / areas.Ac, 0.03) >= 0, _CURVE_A, _CURVE_B)


def slenderness(m: Member) -> Array:
    """λ = √(Npl,Rk / Ncr) about the weaker axis, by 6.7.3.3(2), Eq. 6.39."""
    Npl_Rk = plastic_resistance(m, design=jnp.array(False))
    in_plane, out_of_plane = (
        x.L / jnp.pi * jnp.sqrt(Npl_Rk / effective_stiffness(x)) for x in (m, m.turned())
    )
    return maximum(in_plane, out_of_plane)


def confinement_factors(m: Member, e: Real) -> tuple[Array, Array]:
    """ηa and ηc of 6.7.3.2(6), Eqs. 6.34 to 6.37, at the eccentricity e.

    ηa0 = 0.25 (3 + 2 λ), at most 1, and ηc0 = 4.9 − 18.5 λ + 17 λ², at least 0. They change
    linearly to 1 and 0 as e grows to D/10. Only a circular tube with λ ≤ 0.5 confines its core.
    """
    lam = slenderness(m)
    eta_a0 = minimum(1, 0.25 * (3 + 2 * lam))
    eta_c0 = maximum(0, 4.9 - 18.5 * lam + 17 * lam**2)
    is_confined = m.tube.circular & (lam <= 0.5)
    share = jnp.where(is_confined, maximum(1 - 10 * e / m.tube.D, 0), 0.0)
    return 1 - share * (1 - eta_a0), share * eta_c0


def section_strength(m: Member, design: Array, e: Real) -> Array:
    """Npl by Eq. 6.30, or by Eq. 6.33 if that is larger; less what the tube loses to shear.

    Eq. 6.33 is Npl = ηa Aa fy + Ac fcd (1 + ηc (t/D) (fy/fc)) + As fsd.
    """
    areas = m.areas()
    eta_a, eta_c = confinement_factors(m, e)
    core_gain = areas.Ac * _fcd(m, design) * eta_c * m.tube.t / m.tube.D * m.fy / m.fc
    tube_loss = (1 - eta_a) * areas.As * m.fy
    gain = maximum(core_gain - tube_loss, 0)
    return plastic_resistance(m, design) + gain - _force_lost_to_shear(m)


def reduction(m: Member) -> Array:
    """χ = 1 / (Φ + √(Φ² − λ²)) of 6.7.3.5(2), with Φ = (1 + α (λ − 0.2) + λ²) / 2; at most 1."""
    lam = maximum(slenderness(m), 0.2)
    alpha, _ = buckling_curve(m)
    Phi = (1 + alpha * (lam - 0.2) + lam**2) / 2
    return 1 / (Phi + jnp.sqrt(Phi**2 - lam**2))


def wall_margin(m: Member) -> Array:
    """The margin 1 − (D/t) / limit. It is negative if local buckling must be considered.

    By 6.7.1(9) and Table 6.3, the limit is 90 (235 / fy) if circular, and else 52 √(235 / fy).
    """
    thinnest = jnp.where(m.tube.circular, 90 * 235 / m.fy, 52 * jnp.sqrt(235 / m.fy))
    return margin_below(m.tube.slenderness, thinnest)


def steel_contribution(m: Member) -> Array:
    """δ = Aa fy / Npl,Rd, by 6.7.3.3(1), Eq. 6.38."""
    return m.areas().As * m.fy / plastic_resistance(m, design=jnp.array(True))


def margins(m: Member, is_bent: Array) -> Margins:
    """The margins to the scope of 6.7.1, and to that of the simplified method in 6.7.3.1."""
    areas = m.areas()
    contribution = margin_between(steel_contribution(m), 0.2, 0.9)
    proportion = margin_between(m.tube.D / m.tube.B, 0.2, 5)
    bars = margin_below(areas.Asr / areas.Ac, 0.06)
    return Margins(
        fc=margin_between(m.fc, 20, 50),
        fy=margin_between(m.fy, 235, 460),
        wall=wall_margin(m),
        steel=minimum(minimum(contribution, proportion), bars),
        length=1 - slenderness(m) / 2,
    )


def strength(m: Member, design: Array) -> Strength:
    """χ Npl of 6.7.3.5 under a concentric load, and Mpl."""
    Npl = section_strength(m, design, e=0.0)
    wall = wall_class(wall_margin(m))
    return Strength(
        P_section=Npl,
        P=reduction(m) * Npl,
        M=plastic_moment(m, design),
        slenderness=slenderness(m),
        axial_class=wall,
        bending_class=wall,
    )


def polygon_moment(m: Member, Mpl: Array, design: Array, N: Array, e: Real) -> Array:
    """Mpl,N on the polygon of 6.7.3.2(5), under the force N.

    As (N, M), its corners are A (Npl, 0), C (Npm, Mpl), D (Npm/2, Mmax) and B (0, Mpl), with
    Npm = Ac fcd. Point A depends on the eccentricity e, through confinement.
    """
    Npm = m.areas().Ac * _fcd(m, design)
    Npl = section_strength(m, design, e)
    _, Mmax = _forces(m, design, 0.0)
    on_BDC = Mmax - (Mmax - Mpl) * jnp.abs(2 * N / Npm - 1)
    on_CA = Mpl * (Npl - N) / maximum(Npl - Npm, 1e-9 * Npm)
    return jnp.where(N < Npm, on_BDC, on_CA)


def usable_moment(Mpl_N: Array, Mpl: Array, from_N: Array) -> Array:
    """μd Mpl of 6.7.3.6(2): μd may exceed 1 only if the moment comes from N itself."""
    return jnp.where(from_N, Mpl_N, minimum(Mpl_N, Mpl))


def moment_coefficient(m: Member) -> Array:
    """αM of 6.7.3.6(1): 0.9 for steel up to S355, and 0.8 above."""
    return jnp.where(margin_below(m.fy, 355) >= 0, 0.9, 0.8)


def first_order_limit(m: Member) -> Array:
    """Ncr,eff / 10, the load up to which 5.2.1(3) neglects second-order effects."""
    return _FIRST_ORDER_SHARE / maximum(per_buckling_load(m.L, second_order_stiffness(m)), 1e-15)


def equivalent_moment_factor(m: Member) -> Array:
    """β = 0.66 + 0.44 r, and at least 0.44, by Table 6.4. r is the ratio of the end moments."""
    return maximum(0.66 + 0.44 * m.end_ratio, 0.44)


def amplification(m: Member, N: Array, is_amplified: Array) -> tuple[Array, Array]:
    """k of 6.7.3.4(5), Eq. 6.43, as a numerator and a denominator, which is zero at buckling.

    For end moments, k = β / (1 − N/Ncr,eff), and at least 1. For the bow, β is 1, so only the
    denominator applies. Both are 1 unless ``is_amplified``.
    """
    reserve = maximum(1 - N * per_buckling_load(m.L, second_order_stiffness(m)), 0)
    reserve = jnp.where(is_amplified, reserve, 1.0)
    beta = jnp.where(is_amplified, equivalent_moment_factor(m), 1.0)
    return maximum(beta, reserve), reserve


def bow_moment(m: Member, N: Array) -> Array:
    """N e0, the first-order moment of N on the bow of 6.7.3.4(4)."""
    _, bow = buckling_curve(m)
    return N * bow * m.L


def end_moment(m: Member, design: Array, strength: Strength, load: Compression) -> Array:
    """The largest first-order end moment M that may act with N, by 6.7.3.6(1), Eq. 6.45.

    It solves (β M + N e0) / (1 − N/Ncr,eff) = αM μd Mpl.
    """
    Mpl_N = polygon_moment(m, strength.M, design, load.N, load.e)
    resisted = moment_coefficient(m) * usable_moment(Mpl_N, strength.M, load.M_from_N)
    beta, reserve = amplification(m, load.N, load.is_amplified)
    return (resisted * reserve - bow_moment(m, load.N)) / beta


def biaxial_ratio(m: Member, about_x: Array, about_y: Array) -> Array:
    """The check of 6.7.3.7(2), Eqs. 6.46 and 6.47, from each moment over its μd Mpl.

    Each of the two shares may reach αM, and their sum may reach 1.
    """
    return maximum(maximum(about_x, about_y) / moment_coefficient(m), about_x + about_y)


def _moment_shares(m: Member, design: Array, loads: Loads, M: Array) -> tuple[Array, Array]:
    """The second-order moment in one plane over μd Mpl: without the bow, and with it."""
    N = maximum(loads.N, 0)
    Mpl = plastic_moment(m, design)
    Mpl_N = polygon_moment(m, Mpl, design, N, e=m.tube.D)  # this e leaves no confinement
    resisted = maximum(usable_moment(Mpl_N, Mpl, loads.M_from_N), LEAST_RESERVE * Mpl)
    beta, reserve = amplification(m, N, loads.is_first_order & (N > first_order_limit(m)))
    bow = jnp.where(loads.is_first_order, bow_moment(m, N), 0.0)
    divisor = resisted * maximum(reserve, LEAST_RESERVE)
    return beta * M / divisor, (beta * M + bow) / divisor


def ratios(m: Member, design: Array, loads: Loads) -> Ratios:
    """The checks of 6.7.3.5 for compression, 6.7.3.7 for bending, and 6.7.3.2 for shear.

    The bow is tried in each plane in turn, by 6.7.3.7(1). Without moments, χ Npl is the check.
    Tension adds its ratio to that of the moments, by EN 1993-1-1, 6.2.1(7).
    """
    along_D, along_B = loads.shears(m.tube)
    webs = along_D / shear_resistance(m, design)
    flanges = along_B / shear_resistance(m.turned(), design)
    m = m._replace(shear_loss=(shear_loss(webs), shear_loss(flanges)))

    M = resultant(loads.Mx, loads.My)
    P = reduction(m) * section_strength(m, design, e=M / maximum(loads.N, 1e-9))
    T = tensile_resistance(m, design)
    tension = maximum(-loads.N, 0) / maximum(T - _force_lost_to_shear(m), LEAST_RESERVE * T)

    (in_D, Mx), (in_B, My) = loads.planes(m)
    x, x_with_bow = _moment_shares(in_D, design, loads, Mx)
    y, y_with_bow = _moment_shares(in_B, design, loads, My)
    bending = maximum(biaxial_ratio(m, x_with_bow, y), biaxial_ratio(m, x, y_with_bow))
    return Ratios(
        axial=maximum(loads.N / P, tension),
        interaction=jnp.where(M > 0, bending + tension, 0.0),
        shear=maximum(webs, flanges),
    )


CODE = DesignCode(
    name="Eurocode 4",
    strength=strength,
    end_moment=end_moment,
    tensile_strength=tensile_resistance,
    ratios=ratios,
    margins=margins,
    shear_strength=shear_resistance,
    first_order_limit=first_order_limit,
)
