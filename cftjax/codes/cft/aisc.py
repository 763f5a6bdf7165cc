"""AISC 360-22, Chapter I, for filled members without bars. Design values are by LRFD."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.codes.cft import aisc_steel
from cftjax.codes.cft.common import (
    Member,
    Ranges,
    Strength,
    between,
    per_buckling_load,
    plastic_moment,
    pure_moment,
)
from cftjax.solvers.batches import choose

PHI_C, PHI_B = 0.75, 0.90
_DENSITY = 2320.0  # kg/m³, or 145 lb/ft³

# λp, λr and the largest λ permitted (Tables I1.1a and b), over √(E/Fy) or for round tubes E/Fy.
_FLANGE, _WEB = (2.26, 3.00, 5.00), (3.00, 5.70, 5.70)
_ROUND_AXIAL, _ROUND_BENDING = (0.15, 0.19, 0.31), (0.09, 0.31, 0.31)


def _block(m: Member) -> Array:
    """C2 fc."""
    return jnp.where(m.tube.circular, 0.95, 0.85) * m.fc


def _wall(m: Member, side: Real) -> Array:
    """λ over √(E/Fy), of the flat width between the corners; or over E/Fy for a round tube."""
    tube, strain = m.tube, m.fy / aisc_steel.modulus(m)
    flat = aisc_steel.flat_width(tube, side) * jnp.sqrt(strain)
    return jnp.where(tube.circular, tube.D * strain, flat) / tube.t


def _graded(
    m: Member, side: Real, flat: tuple[float, ...], round_: tuple[float, ...]
) -> tuple[Array, Array, Array]:
    """A wall's class, its share of the way from λp to λr, and whether it is permitted."""
    wall, (compact, noncompact, largest) = _wall(m, side), choose(m.tube.circular, round_, flat)
    share = clamp((wall - compact) / (noncompact - compact), 0, 1)
    return (wall > compact).astype(int) + (wall > noncompact), share, wall <= largest


def _critical_stress(m: Member, side: Real) -> Array:
    """Eqs. I2-10 and I2-11."""
    wall = _wall(m, side)
    return m.fy * minimum(jnp.where(m.tube.circular, 0.72 / wall**0.2, 9 / wall**2), 1)


def section_strength(m: Member) -> tuple[Array, Array, Array]:
    """Pno by Eqs. I2-9, with its class, and whether the wall is permitted."""
    (As, Ac, _, _), side = m.tube.properties(), maximum(m.tube.D, m.tube.B)
    grade, share, permitted = _graded(m, side, _FLANGE, _ROUND_AXIAL)
    plastic, core = m.fy * As + _block(m) * Ac, 0.7 * m.fc * Ac
    yielding = plastic - (plastic - m.fy * As - core) * share**2
    return jnp.where(grade == 2, _critical_stress(m, side) * As + core, yielding), grade, permitted


def stiffness(m: Member) -> Array:
    """EIeff by Eqs. I2-12 and I2-13."""
    As, Ac, Is, Ic = m.tube.properties()
    Ec = 0.043 * _DENSITY**1.5 * jnp.sqrt(m.fc) if m.Ec is None else m.Ec
    return aisc_steel.modulus(m) * Is + minimum(0.9, 0.45 + 3 * As / (As + Ac)) * Ec * Ic


def _first_yield_moment(m: Member, top: Real, tension_yields: Array) -> Array:
    """With the steel's top at a given stress and the core's at 0.7 fc, both linear to the axis.

    In tension the steel has the same slope up to Fy, or else reaches Fy just at its bottom.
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
    """Mn by Section I3.4b, with its class, and whether the walls are permitted."""
    flange = _graded(m, m.tube.B, _FLANGE, _ROUND_BENDING)
    web = _graded(m, m.tube.D, _WEB, _ROUND_BENDING)
    grade, share = maximum(flange[0], web[0]), maximum(flange[1], web[1])
    Mp, tops = (
        plastic_moment(m.tube, m.fy, _block(m)),
        jnp.array([m.fy, _critical_stress(m, m.tube.B)]),
    )
    kinds = tops, jnp.array([True, False])
    My, Mcr = for_each(lambda kind: _first_yield_moment(m, *kind), kinds)
    return jnp.where(grade == 2, Mcr, Mp - (Mp - My) * share), grade, flange[2] & web[2]


def slenderness(m: Member, Pno: Array) -> Array:
    """√(Pno/Pe) with Pe by Eq. I2-4, about the weaker axis."""
    return maximum(*(x.L / jnp.pi * jnp.sqrt(Pno / stiffness(x)) for x in (m, m.turned())))


def _composite_strength(Pno: Array, slender: Real, design: Array) -> Array:
    """Pn by Eqs. I2-2 and I2-3, or φc Pn."""
    return jnp.where(design, PHI_C, 1.0) * Pno * aisc_steel.column_curve(jnp.square(slender))


def _bare_tube_floor(m: Member, Fn: Real, design: Array) -> Array:
    """The least strength by Section I2.2b: the bare tube's, with the φc of Chapter E."""
    return jnp.where(design, aisc_steel.PHI_C, 1.0) * aisc_steel.compressive_strength(m, Fn)


def ranges(m: Member, walls_permitted: Array) -> Ranges:
    """Sections I1.3 and I2.2a: concrete of 3 to 10 ksi, steel up to 75 ksi, and 1 % of steel."""
    As, Ac, _, _ = m.tube.properties()
    return Ranges(
        fc=between(m.fc, 20.68, 69),
        fy=between(m.fy, 0, 525),
        wall=walls_permitted,
        steel=As >= 0.01 * (As + Ac),
        length=jnp.bool_(True),
    )


def strength(m: Member, design: Array) -> Strength:
    """Pn by Section I2.2b, about the weaker axis, and Mn."""
    Pno, axial_class, axial_wall = section_strength(m)
    Mn, bending_class, bending_wall = bending_strength(m)
    slender = slenderness(m, Pno)
    bare_section = _bare_tube_floor(m, m.fy, design)
    bare_member = _bare_tube_floor(m, aisc_steel.buckling_stress(m), design)
    return Strength(
        P_section=maximum(_composite_strength(Pno, 0.0, design), bare_section),
        P=maximum(_composite_strength(Pno, slender, design), bare_member),
        M=jnp.where(design, PHI_B, 1.0) * Mn,
        slenderness=slender,
        axial_class=axial_class,
        bending_class=bending_class,
        ranges=ranges(m, axial_wall & bending_wall),
    )


def balance_point(m: Member) -> tuple[Array, Array]:
    """cp and cm of Table I5.1."""
    (As, Ac, _, _), round_ = m.tube.properties(), m.tube.circular
    csr = As * m.fy / (Ac * m.fc)
    high = maximum(jnp.where(round_, 1.10 / csr**0.08, 1.06 / csr**0.11), 1)
    low = minimum(jnp.where(round_, 0.95 / csr**0.32, 0.90 / csr**0.36), 1.67)
    return minimum(jnp.where(round_, 0.27, 0.17) / csr**0.4, 0.99), jnp.where(csr >= 0.5, high, low)


def _point_C(m: Member, own: Strength, design: Array) -> Array:
    """The axial force at C in the Commentary's Method 2, as a share of that at A.

    C is reduced for length as the composite column is. The bare tube's floor raises only A.
    """
    _, Ac, _, _ = m.tube.properties()
    return _composite_strength(_block(m) * Ac, own.slenderness, design) / own.P


def _over_amplifier(m: Member, N: Array) -> Array:
    """1/B1 of Appendix 8, with the 0.64 EIeff of Section I1.5."""
    reserve = maximum(1 - N * per_buckling_load(m.L, 0.64 * stiffness(m)), 0)
    Cm = 0.6 + 0.4 * m.end_ratio
    return reserve / maximum(Cm, reserve)


def end_moment(m: Member, own: Strength, design: Array, N: Array) -> Array:
    """The largest first-order end moment that may act with N, by Section I5.

    A compact section follows the Commentary's simplified Method 2, and any other Eqs. I5-1.
    """
    compact = (own.axial_class == 0) & (own.bending_class == 0)
    cp, cm = choose(compact, (_point_C(m, own, design), 1.0), balance_point(m))
    p = N / own.P
    share = jnp.where(p < cp, 1 + (cm - 1) * p / cp, cm * (1 - p) / (1 - cp))
    return own.M * share * _over_amplifier(m, N)
