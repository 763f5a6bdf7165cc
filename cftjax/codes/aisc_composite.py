"""AISC 360-22: the clauses that all composite members share, and those of encased members."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum, minimum
from cftjax._numerics.pytree import Real
from cftjax.codes.cft.common import Areas, margin_above, margin_below, margin_between

STEEL_MODULUS = 200000.0
_DENSITY = 2320.0  # kg/m³, or 145 lb/ft³


class SafetyFactors(NamedTuple):
    """On nominal strengths: φ, or 1/Ω."""

    compression: Real  # of a composite member
    other: Real  # tension, bending, shear, and a bare tube in compression
    load_level: Real  # α of Appendix 8, on the axial force in B1


NOMINAL = SafetyFactors(compression=1.0, other=1.0, load_level=1.0)
LRFD = SafetyFactors(compression=0.75, other=0.90, load_level=1.0)
ASD = SafetyFactors(compression=1 / 2.00, other=1 / 1.67, load_level=1.6)


def concrete_modulus(fc: Real) -> Array:
    """Ec of Section I2.1b, for concrete of normal weight."""
    return 0.043 * _DENSITY**1.5 * jnp.sqrt(fc)


def material_margins(fc: Real, fy: Real, bar_fy: Real) -> tuple[Array, Array]:
    """Of Section I1.3: concrete of 3 to 10 ksi; and steel up to 75 ksi, with bars up to 80 ksi."""
    return margin_between(fc, 20.68, 69), minimum(margin_below(fy, 525), margin_below(bar_fy, 552))


def column_curve(ratio: Array) -> Array:
    """The share of the squash load that a member keeps, from that load over Euler's.

    Eqs. E3-2 and E3-3 are the same curve as Eqs. I2-2 and I2-3.
    """
    return jnp.where(ratio <= 2.25, 0.658**ratio, 0.877 / maximum(ratio, 1))


def tensile_strength(areas: Areas, fy: Real, bar_fy: Real) -> Real:
    """Pn by Eq. I2-8, which is also Eq. I2-14."""
    return areas.As * fy + areas.Asr * bar_fy


def interaction(axial: Array, bending: Array) -> Array:
    """The left side of Eq. H1-1a or H1-1b, from Pr/Pc and the sum of both Mr/Mc."""
    return jnp.where(axial >= 0.2, axial + 8 / 9 * bending, axial / 2 + bending)


def encased_section_strength(areas: Areas, fc: Real, fy: Real, bar_fy: Real) -> Real:
    """Pno by Section I2.1b."""
    return tensile_strength(areas, fy, bar_fy) + 0.85 * fc * areas.Ac


def encased_stiffness_coefficient(areas: Areas) -> Array:
    """C1 by Section I2.1b."""
    return minimum(0.25 + 3 * (areas.As + areas.Asr) / areas.gross, 0.7)


def encased_stiffness(areas: Areas, Es: Real, Ec: Real) -> Array:
    """EIeff by Section I2.1b."""
    return Es * (areas.Is + areas.Isr) + encased_stiffness_coefficient(areas) * Ec * areas.Ic


def encased_steel_margin(areas: Areas) -> Array:
    """To the least 1 % of steel shape and 0.4 % of bars, of Section I2.1a."""
    shape, bars = areas.As / areas.gross, areas.Asr / areas.gross
    return minimum(margin_above(shape, 0.01), margin_above(bars, 0.004))
