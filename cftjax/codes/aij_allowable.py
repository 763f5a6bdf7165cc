"""Short-term allowable strength of a square CFT stub, by the AIJ CFT Recommendations (2008).

The rules are taken from Liu, Nishimura and Kido (2023), whose equation numbers are cited. They
were not checked against the Recommendations themselves. Units are N, mm and MPa.
"""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import minimum
from cftjax._numerics.pytree import Real


def concrete_allowable_stress(fc: Real) -> Real:
    """Two thirds of the compressive strength (Eq. 2)."""
    return fc * (2 / 3)


def elastic_axial_strength(Ac: Real, As: Real, fc: Real, fy: Real, Ec: Real, Es: Real) -> Array:
    """The axial force at which either material, taken as linear, is at its limit (Eqs. 4-6)."""
    return (Ac * Ec + As * Es) * minimum(concrete_allowable_stress(fc) / Ec, fy / Es)


def core_allowable_moment(N: Real, Nc: Real, d: Real) -> Array:
    """The allowable moment of a square core of side d under N, for N up to its strength Nc.

    The paper does not print this line. The core is taken as linear elastic without tension,
    with its edge at the allowable stress: cracked up to Nc / 2, and uncracked above.
    """
    compressed_depth = 2 * d * N / Nc
    return jnp.where(Nc / 2 >= N, N * (d / 2 - compressed_depth / 3), (Nc - N) * d / 6)


def superposed_moment(N: Real, Nc: Real, Ns: Real, M0: Real, d: Real) -> Array:
    """The simple superposed strength under N (Eqs. 7 and 8).

    The core takes the axial force up to Nc. The tube, whose allowable strengths are Ns in
    compression and M0 in bending, takes the rest along a straight interaction line.
    """
    return jnp.where(Nc >= N, M0 + core_allowable_moment(N, Nc, d), M0 * (Nc + Ns - N) / Ns)


def width_thickness_limit(fy: Real, Es: Real) -> Array:
    """The largest D/t of a filled square tube: 1.5 times that of a hollow one (Eq. 23)."""
    return 1.5 * 1.6 * jnp.sqrt(Es / fy)


def axial_force_limit(Ac: Real, As: Real, fc: Real, fy: Real) -> Real:
    """The largest short-term axial force that leaves a column ductile (Eq. 24)."""
    return Ac * fc / 3 + 2 * As * fy / 3


def concrete_in_range(fc: Real) -> Array:
    """Whether the Recommendations cover this concrete: up to 90 MPa."""
    return jnp.asarray(fc <= 90)


def steel_in_range(fy: Real) -> Array:
    """Whether the Recommendations cover this steel: 235 to 440 MPa."""
    return jnp.asarray((fy >= 235) & (fy <= 440))
