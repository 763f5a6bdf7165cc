"""AISC 360-22 for filled members: Chapter I, with Chapters E and H and Appendix 8.

Clauses and equations are numbered as in that edition. Design values are those of LRFD.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, minimum
from cftjax._numerics.pytree import Real, choose
from cftjax._numerics.repeating import for_each
from cftjax.codes import aisc_composite
from cftjax.codes.aisc_composite import ASD, LRFD, NOMINAL, SafetyFactors, column_curve
from cftjax.codes.cft.common import (
    COMPACT,
    LEAST_RESERVE,
    SLENDER,
    AllowableStrengths,
    Compression,
    DesignCode,
    Loads,
    Margins,
    Member,
    Ratios,
    Strength,
    margin_above,
    per_buckling_load,
    pure_moment,
    reinforced_forces,
)
from cftjax.sections.tube import Tube

_KSI = 6.894757  # MPa

# Tables I1.1a and I1.1b: λp, λr and the largest λ permitted.
# They are multiples of √(E/Fy) for a flat wall, and of E/Fy for a round tube.
_FLANGE = (2.26, 3.00, 5.00)
_WEB = (3.00, 5.70, 5.70)
_ROUND_IN_COMPRESSION = (0.15, 0.19, 0.31)
_ROUND_IN_BENDING = (0.09, 0.31, 0.31)

# The walls of a bare tube.
_BARE_SLENDER_WALL = 1.40  # λr of a rectangular HSS in Table B4.1a, over √(E/Fy)
_C1 = 0.20  # Table E7.1
_C2 = 1.38
_BARE_THINNEST_ROUND = 0.45  # D/t over E/Fy, beyond which Section E7.2 gives no strength


def _factors(design: Array) -> SafetyFactors:
    return choose(design, LRFD, NOMINAL)


def _steel_modulus(m: Member) -> Real:
    return aisc_composite.STEEL_MODULUS if m.Es is None else m.Es


def _concrete_modulus(m: Member) -> Real:
    return aisc_composite.concrete_modulus(m.fc) if m.Ec is None else m.Ec


def _block_stress(m: Member) -> Array:
    """C2 fc, the core's plastic stress. C2 is 0.95 for a round tube, and 0.85 for a box."""
    return jnp.where(m.tube.circular, 0.95, 0.85) * m.fc


def flat_width(tube: Tube, side: Real) -> Array:
    """b or h of Section B4.1b: the side less its corners.

    A welded box loses 2t. A rolled HSS loses 3t, as in the Manual's tables, though its areas
    have corners of radius 2t. No larger radius is credited.
    """
    corner = clamp(tube.radius, tube.t, 1.5 * tube.t)
    return maximum(side - 2 * corner, 1e-9 * side)


# Chapter E: the tube without its core.


def buckling_stress(m: Member) -> Array:
    """Fn of Section E3, about the weaker axis: the column curve at Fe = π² E / (L/r)²."""
    As, _, Ix, _ = m.tube.properties()
    _, _, Iy, _ = m.tube.turned().properties()
    squared_slenderness = maximum(m.L**2 * As / Ix, m.L_out**2 * As / Iy)
    return m.fy * column_curve(m.fy * squared_slenderness / (jnp.pi**2 * _steel_modulus(m)))


def _ineffective_width(m: Member, side: Real, Fn: Real) -> Array:
    """b − be of one flat wall, by Section E7.1, Eqs. E7-2, E7-3 and E7-5.

    If b/t exceeds λr √(Fy/Fn), then be = b (1 − c1 √(Fel/Fn)) √(Fel/Fn). Otherwise be = b.
    """
    b = flat_width(m.tube, side)
    limit_over_wall = _BARE_SLENDER_WALL * jnp.sqrt(_steel_modulus(m) / Fn) * m.tube.t / b
    root = _C2 * limit_over_wall  # √(Fel/Fn)
    return jnp.where(limit_over_wall < 1, b * (1 - (1 - _C1 * root) * root), 0.0)


def _round_effective_share(m: Member) -> Array:
    """Ae/Ag = 0.038 E / (Fy D/t) + 2/3, at most 1, by Section E7.2, Eqs. E7-6 and E7-7."""
    wall = m.tube.D / m.tube.t * m.fy / _steel_modulus(m)
    return jnp.where(wall < _BARE_THINNEST_ROUND, minimum(0.038 / wall + 2 / 3, 1), 0.0)


def bare_tube_strength(m: Member, Fn: Real) -> Array:
    """Pn = Fn Ae, by Eq. E7-1. Where no wall is slender, that is Eq. E3-1."""
    As, _, _, _ = m.tube.properties()
    lost = _ineffective_width(m, m.tube.D, Fn) + _ineffective_width(m, m.tube.B, Fn)
    return Fn * jnp.where(m.tube.circular, As * _round_effective_share(m), As - 2 * m.tube.t * lost)


# Section I1.4: the class of the walls.


class _WallClass(NamedTuple):
    """How a wall stands to its limits of slenderness."""

    grade: Array  # an index into CLASSES
    share: Array  # (λ − λp) / (λr − λp), held within 0 and 1
    margin: Array  # to the largest λ permitted


def _wall_slenderness(m: Member, side: Real) -> Array:
    """(b/t) √(Fy/E) of the flat wall on this side; or (D/t) (Fy/E) of a round tube."""
    yield_strain = m.fy / _steel_modulus(m)
    flat = flat_width(m.tube, side) * jnp.sqrt(yield_strain)
    return jnp.where(m.tube.circular, m.tube.D * yield_strain, flat) / m.tube.t


def _classify(
    m: Member, side: Real, if_flat: tuple[float, ...], if_round: tuple[float, ...]
) -> _WallClass:
    wall = _wall_slenderness(m, side)
    lambda_p, lambda_r, largest = choose(m.tube.circular, if_round, if_flat)
    return _WallClass(
        grade=(wall > lambda_p).astype(int) + (wall > lambda_r),
        share=clamp((wall - lambda_p) / (lambda_r - lambda_p), 0, 1),
        margin=1 - wall / largest,
    )


def _class_in_compression(m: Member) -> _WallClass:
    """The class of the widest wall, by Table I1.1a."""
    return _classify(m, maximum(m.tube.D, m.tube.B), _FLANGE, _ROUND_IN_COMPRESSION)


def _class_in_bending(m: Member) -> _WallClass:
    """The worse of the flange's and the web's classes, by Table I1.1b."""
    flange = _classify(m, m.tube.B, _FLANGE, _ROUND_IN_BENDING)
    web = _classify(m, m.tube.D, _WEB, _ROUND_IN_BENDING)
    return _WallClass(
        grade=maximum(flange.grade, web.grade),
        share=maximum(flange.share, web.share),
        margin=minimum(flange.margin, web.margin),
    )


def _critical_stress(m: Member, side: Real) -> Array:
    """The stress at which a slender wall buckles, by Eqs. I2-10 and I2-11; at most Fy.

    It is 9 E / (b/t)² for a flat wall, and 0.72 Fy / ((D/t) (Fy/E))^0.2 for a round tube.
    """
    wall = _wall_slenderness(m, side)
    return m.fy * minimum(jnp.where(m.tube.circular, 0.72 / wall**0.2, 9 / wall**2), 1)


# Section I2.2: axial force.


def section_strength(m: Member) -> Array:
    """Pno by Eqs. I2-9. Bars count as concrete, with their area times Es/Ec.

    A compact section has Pp = Fy As + C2 fc Ac. A noncompact one has
    Pp − (Pp − Py) ((λ − λp) / (λr − λp))², with Py = Fy As + 0.7 fc Ac. A slender one has
    Fcr As + 0.7 fc Ac.
    """
    areas = m.areas()
    As = areas.As
    Ac = areas.Ac + areas.Asr * _steel_modulus(m) / _concrete_modulus(m)
    wall = _class_in_compression(m)
    Pp = m.fy * As + _block_stress(m) * Ac
    elastic_core = 0.7 * m.fc * Ac
    if_not_slender = Pp - (Pp - m.fy * As - elastic_core) * wall.share**2
    if_slender = _critical_stress(m, maximum(m.tube.D, m.tube.B)) * As + elastic_core
    return jnp.where(wall.grade == SLENDER, if_slender, if_not_slender)


def stiffness(m: Member) -> Array:
    """EIeff = Es (Is + Isr) + C3 Ec Ic, by Eqs. I2-12 and I2-13.

    C3 = 0.45 + 3 (As + Asr) / Ag, and at most 0.9.
    """
    areas = m.areas()
    C3 = minimum(0.9, 0.45 + 3 * (areas.As + areas.Asr) / areas.gross)
    return _steel_modulus(m) * (areas.Is + areas.Isr) + C3 * _concrete_modulus(m) * areas.Ic


def slenderness(m: Member, Pno: Array) -> Array:
    """√(Pno/Pe) about the weaker axis, with Pe = π² EIeff / L² by Eq. I2-4."""
    in_plane, out_of_plane = (x.L / jnp.pi * jnp.sqrt(Pno / stiffness(x)) for x in (m, m.turned()))
    return maximum(in_plane, out_of_plane)


def _composite_strength(Pno: Array, slenderness: Real, factors: SafetyFactors) -> Array:
    """Pn by Eqs. I2-2 and I2-3, times its safety factor."""
    return factors.compression * Pno * column_curve(jnp.square(slenderness))


def compressive_strength(m: Member, factors: SafetyFactors) -> tuple[Array, Array]:
    """The strength of the section, and that of the member about its weaker axis.

    By Section I2.2b, neither is less than the bare tube's, which has the factor of Chapter E.
    """
    Pno = section_strength(m)
    bare_section = factors.other * bare_tube_strength(m, m.fy)
    bare_member = factors.other * bare_tube_strength(m, buckling_stress(m))
    return (
        maximum(_composite_strength(Pno, 0.0, factors), bare_section),
        maximum(_composite_strength(Pno, slenderness(m, Pno), factors), bare_member),
    )


def _nominal_tension(m: Member) -> Real:
    return aisc_composite.tensile_strength(m.areas(), m.fy, m.bar_fy)


def tensile_strength(m: Member, design: Array) -> Real:
    """Pn = As Fy + Asr Fysr by Section I2.2c, Eq. I2-14, times its safety factor."""
    return _factors(design).other * _nominal_tension(m)


# Section I3.4: bending.


def _first_yield_moment(m: Member, top_stress: Real, tension_yields: Array) -> Array:
    """The moment when the steel's top is at ``top_stress``, and the core's top at 0.7 fc.

    Both stresses fall linearly to zero at the neutral axis. If ``tension_yields``, the steel below
    the axis keeps that gradient until it reaches Fy. Otherwise it reaches Fy just at its bottom.
    Bars are not counted.
    """
    tube = m.tube
    half = tube.D / 2
    As, _, _, _ = tube.properties()

    def ramp(moments: tuple[Array, ...], start: Real) -> Array:
        """N and M of the stress y − start, on the area above ``start`` that has these moments."""
        area, first, second = moments
        return jnp.array([first - start * area, second - start * first])

    def forces(axis: Array) -> tuple[Array, Array]:
        # The steel's stress is −Fy, plus a ramp from where it yields, plus a ramp from the axis.
        upper_gradient = top_stress / (half - axis)
        lower_gradient = jnp.where(tension_yields, upper_gradient, m.fy / (half + axis))
        yield_height = axis - m.fy / lower_gradient
        compressed_steel, compressed_core = tube.above(axis)
        unyielded_steel, _ = tube.above(yield_height)
        from_axis = (upper_gradient - lower_gradient) * ramp(compressed_steel, axis)
        from_yield = lower_gradient * ramp(unyielded_steel, yield_height)
        core_gradient = 0.7 * m.fc / maximum(half - tube.t - axis, 1e-6 * half)
        total = from_axis + from_yield + core_gradient * ramp(compressed_core, axis)
        return total[0] - m.fy * As, total[1]

    return pure_moment(m, forces)


def bending_strength(m: Member) -> Array:
    """Mn by Section I3.4b.

    A compact section has Mp, and a noncompact one Mp − (Mp − My) (λ − λp) / (λr − λp). A slender
    one has Mcr, the first-yield moment with the compression flange at its critical stress.
    """
    wall = _class_in_bending(m)
    Mp = pure_moment(m, lambda axis: reinforced_forces(m, _block_stress(m), m.bar_fy, axis))
    top_stresses = jnp.array([m.fy, _critical_stress(m, m.tube.B)])
    tension_yields = jnp.array([True, False])
    My, Mcr = for_each(lambda case: _first_yield_moment(m, *case), (top_stresses, tension_yields))
    return jnp.where(wall.grade == SLENDER, Mcr, Mp - (Mp - My) * wall.share)


# Section I4.2: shear.


def strut_factor(m: Member) -> Real:
    """Kc of Section I4.2.

    It rises linearly from 1 at a shear span of 0.7 D to 10, or 9 for a round tube, at 0.5 D.
    It is 1 if the span is not known, or if a wall is not compact.
    """
    if m.shear_span is None:
        return 1.0
    grade = maximum(_class_in_bending(m).grade, _class_in_compression(m).grade)
    largest = jnp.where(m.tube.circular, 9, 10)
    shortness = clamp((0.7 - m.shear_span / m.tube.D) / (0.7 - 0.5), 0, 1)
    return 1 + jnp.where(grade == COMPACT, largest - 1.0, 0.0) * shortness


def _nominal_shear(m: Member) -> Array:
    """Vn = 0.6 Av Fy + 0.06 Kc Ac √fc along D, by Eq. I4-1, in which stresses are in ksi."""
    areas = m.areas()
    webs = 2 * m.tube.t * flat_width(m.tube, m.tube.D)
    Av = jnp.where(m.tube.circular, 2 * areas.As / jnp.pi, webs)
    core = 0.06 * strut_factor(m) * areas.Ac * jnp.sqrt(m.fc * _KSI)
    return 0.6 * Av * m.fy + core


def shear_strength(m: Member, design: Array) -> Array:
    """Vn along D, times its safety factor."""
    return _factors(design).other * _nominal_shear(m)


# Section I5, Chapter H and Appendix 8: axial force with bending.


def balance_point(m: Member) -> tuple[Array, Array]:
    """cp and cm of Table I5.1, from the strength ratio csr = (As Fy + Asr Fyr) / (Ac fc)."""
    is_round = m.tube.circular
    csr = _nominal_tension(m) / (m.areas().Ac * m.fc)
    cp = minimum(jnp.where(is_round, 0.27, 0.17) / csr**0.4, 0.99)
    cm_much_steel = maximum(jnp.where(is_round, 1.10 / csr**0.08, 1.06 / csr**0.11), 1)
    cm_little_steel = minimum(jnp.where(is_round, 0.95 / csr**0.32, 0.90 / csr**0.36), 1.67)
    return cp, jnp.where(csr >= 0.5, cm_much_steel, cm_little_steel)


def _point_C(m: Member, strength: Strength, factors: SafetyFactors) -> Array:
    """The axial force at C in the Commentary's Method 2, as a share of that at A.

    C is at C2 fc Ac, reduced for length as the composite column is. The bare tube's strength may
    raise A, but not C.
    """
    at_C = _composite_strength(_block_stress(m) * m.areas().Ac, strength.slenderness, factors)
    return at_C / strength.P


def _buckling_share(m: Member, factors: SafetyFactors, N: Array) -> Array:
    """α Pr / Pe1 of Appendix 8, with the stiffness 0.64 EIeff of Section I1.5."""
    return factors.load_level * N * per_buckling_load(m.L, 0.64 * stiffness(m))


def _per_amplifier(m: Member, factors: SafetyFactors, N: Array) -> Array:
    """1/B1 of Appendix 8. B1 = Cm / (1 − α Pr / Pe1), at least 1; Cm = 0.6 + 0.4 end_ratio."""
    reserve = maximum(1 - _buckling_share(m, factors, N), 0)
    Cm = 0.6 + 0.4 * m.end_ratio
    return reserve / maximum(Cm, reserve)


def end_moment(m: Member, design: Array, strength: Strength, load: Compression) -> Array:
    """The largest first-order end moment that may act with N, by Section I5.

    The curve of N/P against B1 M/Mc is straight from (0, 1) to (cp, cm), and on to (1, 0).
    A compact section follows the Commentary's simplified Method 2, with cp at point C and cm = 1.
    Any other follows Eqs. I5-1.
    """
    factors = _factors(design)
    is_compact = (strength.axial_class == COMPACT) & (strength.bending_class == COMPACT)
    cp, cm = choose(is_compact, (_point_C(m, strength, factors), 1.0), balance_point(m))
    p = load.N / strength.P
    share = jnp.where(p < cp, 1 + (cm - 1) * p / cp, cm * (1 - p) / (1 - cp))
    return strength.M * share * _per_amplifier(m, factors, load.N)


def ratios(m: Member, design: Array, loads: Loads) -> Ratios:
    """The check of Eqs. H1-1, with B1 on first-order moments under compression.

    A bent member at or beyond its buckling load Pe1 fails, however small its moment.
    """
    factors = choose(loads.is_service, ASD, _factors(design))
    _, P = compressive_strength(m, factors)
    T = factors.other * _nominal_tension(m)
    axial = maximum(loads.N / P, -loads.N / T)

    N = jnp.where(loads.is_first_order, maximum(loads.N, 0), 0.0)
    bending = jnp.zeros(())
    buckling = jnp.zeros(())
    for plane, M in loads.planes(m):
        per_B1 = maximum(_per_amplifier(plane, factors, N), LEAST_RESERVE)
        bending += M / (per_B1 * factors.other * bending_strength(plane))
        buckling = maximum(buckling, jnp.where(M > 0, _buckling_share(plane, factors, N), 0.0))
    interaction = aisc_composite.interaction(axial, bending)

    along_D, along_B = loads.shears(m.tube)
    webs = along_D / (factors.other * _nominal_shear(m))
    flanges = along_B / (factors.other * _nominal_shear(m.turned()))
    return Ratios(
        axial=axial,
        interaction=jnp.where(buckling >= 1, maximum(interaction, buckling), interaction),
        shear=maximum(webs, flanges),
    )


def margins(m: Member, is_bent: Array) -> Margins:
    """The margins to the materials of Section I1.3, the largest λ, and I2.2a's 1 % of steel."""
    areas = m.areas()
    fc, fy = aisc_composite.material_margins(m.fc, m.fy, m.bar_fy)
    return Margins(
        fc=fc,
        fy=fy,
        wall=minimum(_class_in_compression(m).margin, _class_in_bending(m).margin),
        steel=margin_above(areas.As / areas.gross, 0.01),
        length=jnp.ones(()),
    )


def strength(m: Member, design: Array) -> Strength:
    """Pn by Section I2.2b and Mn by Section I3.4b, times their safety factors."""
    factors = _factors(design)
    P_section, P = compressive_strength(m, factors)
    return Strength(
        P_section=P_section,
        P=P,
        M=factors.other * bending_strength(m),
        slenderness=slenderness(m, section_strength(m)),
        axial_class=_class_in_compression(m).grade,
        bending_class=_class_in_bending(m).grade,
    )


def allowable_strengths(m: Member, Mn: Real, Tn: Real, Vn: Real) -> AllowableStrengths:
    """The strengths of ASD, Rn / Ω. In compression the bare tube may govern, with its own Ω."""
    _, P = compressive_strength(m, ASD)
    return AllowableStrengths(P=P, M=ASD.other * Mn, T=ASD.other * Tn, V=ASD.other * Vn)


CODE = DesignCode(
    name="AISC",
    strength=strength,
    end_moment=end_moment,
    tensile_strength=tensile_strength,
    ratios=ratios,
    margins=margins,
    shear_strength=shear_strength,
    allowable_strengths=allowable_strengths,
)
