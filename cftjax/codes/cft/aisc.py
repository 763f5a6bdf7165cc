"""AISC 360-22, Chapters I and E, for filled members."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.codes import aisc_composite
from cftjax.codes.aisc_composite import STEEL_MODULUS, SafetyFactors, column_curve
from cftjax.codes.cft.common import (
    LEAST_RESERVE,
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
from cftjax.solvers.batches import choose

_SLENDER_WALL = 1.40  # λr of a rectangular HSS in Table B4.1a, over √(E/Fy)
_C1, _C2 = 0.20, 1.38  # of its walls, in Table E7.1
_THINNEST_ROUND = 0.45  # D/t over E/Fy, beyond which Section E7.2 gives no strength


def modulus(m: Member) -> Real:
    """Es."""
    return STEEL_MODULUS if m.Es is None else m.Es


def flat_width(tube: Tube, side: Real) -> Array:
    """b or h of Section B4.1b: the side less its corners.

    A welded box loses 2t. A rolled HSS loses 3t, as in the Manual's tables, though its areas
    have corners of radius 2t. No larger radius is credited.
    """
    corner = clamp(tube.radius, tube.t, 1.5 * tube.t)
    return maximum(side - 2 * corner, 1e-9 * side)


def buckling_stress(m: Member) -> Array:
    """Fn of Section E3, about the weaker axis."""
    As, _, _, _ = m.tube.properties()
    in_plane, out_of_plane = (x.L**2 * As / x.tube.properties()[2] for x in (m, m.turned()))
    return m.fy * column_curve(m.fy * maximum(in_plane, out_of_plane) / (jnp.pi**2 * modulus(m)))


def _ineffective_width(m: Member, side: Real, Fn: Real) -> Array:
    """b − be of one flat wall, by Section E7.1, Eqs. E7-2, E7-3 and E7-5."""
    b = flat_width(m.tube, side)
    limit_over_wall = _SLENDER_WALL * jnp.sqrt(modulus(m) / Fn) * m.tube.t / b
    root = _C2 * limit_over_wall  # √(Fel/Fn)
    return jnp.where(limit_over_wall < 1, b * (1 - (1 - _C1 * root) * root), 0.0)


def _round_effective_share(m: Member) -> Array:
    """Ae/Ag of a round tube, by Section E7.2, Eqs. E7-6 and E7-7."""
    wall = m.tube.D / m.tube.t * m.fy / modulus(m)
    return jnp.where(wall < _THINNEST_ROUND, minimum(0.038 / wall + 2 / 3, 1), 0.0)


def bare_tube_strength(m: Member, Fn: Real) -> Array:
    """Pn = Fn Ae, by Eq. E7-1. Where no wall is slender, that is Eq. E3-1."""
    As, _, _, _ = m.tube.properties()
    lost = _ineffective_width(m, m.tube.D, Fn) + _ineffective_width(m, m.tube.B, Fn)
    return Fn * jnp.where(m.tube.circular, As * _round_effective_share(m), As - 2 * m.tube.t * lost)


_KSI = 6.894757  # MPa

# λp, λr and the largest λ permitted (Tables I1.1a and b), over √(E/Fy) or for round tubes E/Fy.
_FLANGE, _WEB = (2.26, 3.00, 5.00), (3.00, 5.70, 5.70)
_ROUND_AXIAL, _ROUND_BENDING = (0.15, 0.19, 0.31), (0.09, 0.31, 0.31)


def _concrete_modulus(m: Member) -> Real:
    return aisc_composite.concrete_modulus(m.fc) if m.Ec is None else m.Ec


def _block(m: Member) -> Array:
    """C2 fc."""
    return jnp.where(m.tube.circular, 0.95, 0.85) * m.fc


def _wall(m: Member, side: Real) -> Array:
    """λ over √(E/Fy), of the flat width between the corners; or over E/Fy for a round tube."""
    tube, strain = m.tube, m.fy / modulus(m)
    flat = flat_width(tube, side) * jnp.sqrt(strain)
    return jnp.where(tube.circular, tube.D * strain, flat) / tube.t


def _graded(
    m: Member, side: Real, flat: tuple[float, ...], round_: tuple[float, ...]
) -> tuple[Array, Array, Array]:
    """A wall's class, its share of the way from λp to λr, and its margin to the largest λ."""
    wall, (compact, noncompact, largest) = _wall(m, side), choose(m.tube.circular, round_, flat)
    share = clamp((wall - compact) / (noncompact - compact), 0, 1)
    return (wall > compact).astype(int) + (wall > noncompact), share, 1 - wall / largest


def _critical_stress(m: Member, side: Real) -> Array:
    """Eqs. I2-10 and I2-11."""
    wall = _wall(m, side)
    return m.fy * minimum(jnp.where(m.tube.circular, 0.72 / wall**0.2, 9 / wall**2), 1)


def section_strength(m: Member) -> tuple[Array, Array, Array]:
    """Pno by Eqs. I2-9, with its class, and the wall's margin."""
    areas, side = m.areas(), maximum(m.tube.D, m.tube.B)
    As, Ac = areas.As, areas.Ac + areas.Asr * modulus(m) / _concrete_modulus(m)
    grade, share, margin = _graded(m, side, _FLANGE, _ROUND_AXIAL)
    plastic, core = m.fy * As + _block(m) * Ac, 0.7 * m.fc * Ac
    yielding = plastic - (plastic - m.fy * As - core) * share**2
    return jnp.where(grade == 2, _critical_stress(m, side) * As + core, yielding), grade, margin


def stiffness(m: Member) -> Array:
    """EIeff by Eqs. I2-12 and I2-13."""
    areas = m.areas()
    C3 = minimum(0.9, 0.45 + 3 * (areas.As + areas.Asr) / areas.gross)
    return modulus(m) * (areas.Is + areas.Isr) + C3 * _concrete_modulus(m) * areas.Ic


def _first_yield_moment(m: Member, top: Real, tension_yields: Array) -> Array:
    """With the steel's top at a given stress and the core's at 0.7 fc, both linear to the axis.

    In tension the steel has the same slope up to Fy, or else reaches Fy just at its bottom.
    Bars are not counted.
    """
    tube, half = m.tube, m.tube.D / 2

    def forces(axis: Array) -> tuple[Array, Array]:
        def ramp(moments: tuple[Array, ...], start: Real) -> Array:
            return jnp.array([moments[1] - start * moments[0], moments[2] - start * moments[1]])

        (steel, core), slope = tube.above(axis), top / (half - axis)
        below = jnp.where(tension_yields, slope, m.fy / (half + axis))
        (As, _, _, _), plastic = tube.properties(), axis - m.fy / below
        total = (slope - below) * ramp(steel, axis) + below * ramp(tube.above(plastic)[0], plastic)
        total += 0.7 * m.fc / maximum(half - tube.t - axis, 1e-6 * half) * ramp(core, axis)
        return total[0] - m.fy * As, total[1]

    return pure_moment(tube, forces, m.fy * tube.D * tube.t)


def bending_strength(m: Member) -> tuple[Array, Array, Array]:
    """Mn by Section I3.4b, with its class, and the walls' margin."""
    flange = _graded(m, m.tube.B, _FLANGE, _ROUND_BENDING)
    web = _graded(m, m.tube.D, _WEB, _ROUND_BENDING)
    grade, share = maximum(flange[0], web[0]), maximum(flange[1], web[1])
    scale = m.fy * m.tube.D * m.tube.t
    Mp = pure_moment(m.tube, lambda axis: reinforced_forces(m, _block(m), m.bar_fy, axis), scale)
    tops = jnp.array([m.fy, _critical_stress(m, m.tube.B)])
    kinds = tops, jnp.array([True, False])
    My, Mcr = for_each(lambda kind: _first_yield_moment(m, *kind), kinds)
    return jnp.where(grade == 2, Mcr, Mp - (Mp - My) * share), grade, minimum(flange[2], web[2])


def slenderness(m: Member, Pno: Array) -> Array:
    """√(Pno/Pe) with Pe by Eq. I2-4, about the weaker axis."""
    return maximum(*(x.L / jnp.pi * jnp.sqrt(Pno / stiffness(x)) for x in (m, m.turned())))


def _composite_strength(Pno: Array, slender: Real, factors: SafetyFactors) -> Array:
    """Pn by Eqs. I2-2 and I2-3, with its factor."""
    return factors.compression * Pno * aisc_composite.column_curve(jnp.square(slender))


def _bare_tube_floor(m: Member, Fn: Real, factors: SafetyFactors) -> Array:
    """The least strength by Section I2.2b: the bare tube's, with the factor of Chapter E."""
    return factors.other * bare_tube_strength(m, Fn)


def compressive_strength(m: Member, factors: SafetyFactors) -> tuple[Array, Array]:
    """By Section I2.2b: the section's, and the member's about its weaker axis."""
    Pno, _, _ = section_strength(m)
    bare_section = _bare_tube_floor(m, m.fy, factors)
    bare_member = _bare_tube_floor(m, buckling_stress(m), factors)
    return (
        maximum(_composite_strength(Pno, 0.0, factors), bare_section),
        maximum(_composite_strength(Pno, slenderness(m, Pno), factors), bare_member),
    )


def tensile_strength(m: Member, factors: SafetyFactors) -> Real:
    """By Section I2.2c."""
    return factors.other * aisc_composite.tensile_strength(m.areas(), m.fy, m.bar_fy)


def strut_factor(m: Member, shear_span: Real | None) -> Real:
    """Kc of Section I4.2. It is 1 for a long or unknown span, or a wall that is not compact."""
    if shear_span is None:
        return 1.0
    flange, web = (
        _graded(m, *x, _ROUND_BENDING)[0] for x in ((m.tube.B, _FLANGE), (m.tube.D, _WEB))
    )
    is_compact = (flange == 0) & (web == 0) & (section_strength(m)[1] == 0)
    shortness = clamp((0.7 - shear_span / m.tube.D) / (0.7 - 0.5), 0, 1)
    return 1 + jnp.where(is_compact, jnp.where(m.tube.circular, 9, 10) - 1.0, 0.0) * shortness


def shear_strength(m: Member, factors: SafetyFactors, shear_span: Real | None) -> Array:
    """Vn along D by Eq. I4-1, with its factor. The equation's √fc is in ksi."""
    areas, tube = m.areas(), m.tube
    webs = 2 * tube.t * flat_width(tube, tube.D)
    Av = jnp.where(tube.circular, 2 * areas.As / jnp.pi, webs)
    core = 0.06 * strut_factor(m, shear_span) * areas.Ac * jnp.sqrt(m.fc * _KSI)
    return factors.other * (0.6 * Av * m.fy + core)


def margins(m: Member, wall: Array) -> Margins:
    """Section I1.3, and the 1 % of steel of Section I2.2a."""
    areas = m.areas()
    fc, fy = aisc_composite.material_margins(m.fc, m.fy, m.bar_fy)
    steel = margin_above(areas.As / areas.gross, 0.01)
    return Margins(fc=fc, fy=fy, wall=wall, steel=steel, length=jnp.ones(()))


def strength(m: Member, factors: SafetyFactors) -> Strength:
    """Pn by Section I2.2b, about the weaker axis, and Mn."""
    Pno, axial_class, axial_wall = section_strength(m)
    Mn, bending_class, bending_wall = bending_strength(m)
    P_section, P = compressive_strength(m, factors)
    return Strength(
        P_section=P_section,
        P=P,
        M=factors.other * Mn,
        slenderness=slenderness(m, Pno),
        axial_class=axial_class,
        bending_class=bending_class,
        margins=margins(m, minimum(axial_wall, bending_wall)),
    )


def balance_point(m: Member) -> tuple[Array, Array]:
    """cp and cm of Table I5.1."""
    areas, round_ = m.areas(), m.tube.circular
    csr = aisc_composite.tensile_strength(areas, m.fy, m.bar_fy) / (areas.Ac * m.fc)
    high = maximum(jnp.where(round_, 1.10 / csr**0.08, 1.06 / csr**0.11), 1)
    low = minimum(jnp.where(round_, 0.95 / csr**0.32, 0.90 / csr**0.36), 1.67)
    return minimum(jnp.where(round_, 0.27, 0.17) / csr**0.4, 0.99), jnp.where(csr >= 0.5, high, low)


def _point_C(m: Member, own: Strength, factors: SafetyFactors) -> Array:
    """The axial force at C in the Commentary's Method 2, as a share of that at A.

    C is reduced for length as the composite column is. The bare tube's floor raises only A.
    """
    return _composite_strength(_block(m) * m.areas().Ac, own.slenderness, factors) / own.P


def _buckling_share(m: Member, factors: SafetyFactors, N: Array) -> Array:
    """α Pr / Pe1 of Appendix 8, with the 0.64 EIeff of Section I1.5."""
    return factors.load_level * N * per_buckling_load(m.L, 0.64 * stiffness(m))


def _over_amplifier(m: Member, factors: SafetyFactors, N: Array) -> Array:
    """1/B1 of Appendix 8."""
    reserve = maximum(1 - _buckling_share(m, factors, N), 0)
    Cm = 0.6 + 0.4 * m.end_ratio
    return reserve / maximum(Cm, reserve)


def end_moment(m: Member, own: Strength, factors: SafetyFactors, N: Array) -> Array:
    """The largest first-order end moment that may act with N, by Section I5.

    A compact section follows the Commentary's simplified Method 2, and any other Eqs. I5-1.
    """
    compact = (own.axial_class == 0) & (own.bending_class == 0)
    cp, cm = choose(compact, (_point_C(m, own, factors), 1.0), balance_point(m))
    p = N / own.P
    share = jnp.where(p < cp, 1 + (cm - 1) * p / cp, cm * (1 - p) / (1 - cp))
    return own.M * share * _over_amplifier(m, factors, N)


def ratios(m: Member, factors: SafetyFactors, loads: Loads, shear_span: Real | None) -> Ratios:
    """By Eqs. H1-1, with B1 on first-order moments under compression."""
    _, P = compressive_strength(m, factors)
    axial = maximum(loads.N / P, -loads.N / tensile_strength(m, factors))
    N = jnp.where(loads.is_first_order, maximum(loads.N, 0), 0.0)
    bending, buckling = jnp.zeros(()), jnp.zeros(())
    for plane, M in loads.planes(m):
        share = maximum(_over_amplifier(plane, factors, N), LEAST_RESERVE)
        bending += M / (share * factors.other * bending_strength(plane)[0])
        buckling = maximum(buckling, jnp.where(M > 0, _buckling_share(plane, factors, N), 0.0))
    interaction = aisc_composite.interaction(axial, bending)
    shears = zip(loads.shears(m.tube), (m, m.turned()), strict=True)
    return Ratios(
        axial=axial,
        interaction=jnp.where(buckling >= 1, maximum(interaction, buckling), interaction),
        shear=maximum(*(V / shear_strength(plane, factors, shear_span) for V, plane in shears)),
    )
