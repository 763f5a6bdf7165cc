"""Short-term allowable strength of a square CFT stub, by the AIJ CFT Recommendations (2008).

The rules are taken from Liu, Nishimura and Kido (2023), whose equation numbers are cited. They
were not checked against the Recommendations themselves. Units are N, mm and MPa.
"""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import minimum
from cftjax._numerics.pytree import Real


def concrete_allowable_stress(fc: Real) -> Real:
    """The short-term allowable stress of concrete, (2/3) fc (Eq. 2)."""
    return fc * (2 / 3)


def elastic_axial_strength(Ac: Real, As: Real, fc: Real, fy: Real, Ec: Real, Es: Real) -> Array:
    """The axial force at which either material, taken as linear, is at its limit (Eqs. 4 to 6).

    N = (Ac Ec + As Es) min((2/3) fc / Ec, fy / Es).
    """
    return (Ac * Ec + As * Es) * minimum(concrete_allowable_stress(fc) / Ec, fy / Es)


def core_allowable_moment(N: Real, Nc: Real, d: Real) -> Array:
    """The allowable moment of a square core of side d under N, for N up to its strength Nc.

    The paper does not print this line. The core is taken as linear elastic without tension, with
    its edge at the allowable stress. Up to N = Nc / 2 it is cracked, and M = N (d/2 − x/3), where
    x = 2 d N / Nc is the compressed depth. Above, M = (Nc − N) d / 6.
    """
    compressed_depth = 2 * d * N / Nc
    return jnp.where(Nc / 2 >= N, N * (d / 2 - compressed_depth / 3), (Nc - N) * d / 6)


def superposed_moment(N: Real, Nc: Real, Ns: Real, M0: Real, d: Real) -> Array:
    """The simple superposed allowable moment under N (Eqs. 7 and 8).

    The core takes the axial force up to its strength Nc, and M is then M0 plus the core's moment.
    The tube takes any more, and then M = M0 (1 − (N − Nc) / Ns). Ns and M0 are the tube's allowable
    strengths in compression and in bending.
    """
    return jnp.where(Nc >= N, M0 + core_allowable_moment(N, Nc, d), M0 * (Nc + Ns - N) / Ns)


def width_thickness_limit(fy: Real, Es: Real) -> Array:
    """The largest D/t of a filled square tube: 1.5 times a hollow one's 1.6 √(Es/fy) (Eq. 23)."""
    return 1.5 * 1.6 * jnp.sqrt(Es / fy)


def axial_force_limit(Ac: Real, As: Real, fc: Real, fy: Real) -> Real:
    """The largest short-term force in a ductile column: Ac fc / 3 + 2 As fy / 3 (Eq. 24)."""
    return Ac * fc / 3 + 2 * As * fy / 3


def concrete_in_range(fc: Real) -> Array:
    """Whether the Recommendations cover this concrete: up to 90 MPa."""
    return jnp.asarray(fc <= 90)


def steel_in_range(fy: Real) -> Array:
    """Whether the Recommendations cover this steel: 235 to 440 MPa."""
    return jnp.asarray((fy >= 235) & (fy <= 440))
