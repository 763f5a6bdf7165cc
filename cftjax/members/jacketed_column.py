"""A short concrete column with parallel or X-shaped bars, and no axial force.

The equations are those of Morishita, Sasaki, Yamamoto and Minami. b and D are the width and the
depth of the concrete. ``bar_force`` is the yield force of the bars of one side, and ``distance``
is that between the bars of the two sides.
"""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Real


def ultimate_moment(
    b: Real, D: Real, fc: Real, bar_force: Real, distance: Real
) -> tuple[Array, Array]:
    """Mu by Eq. 1, and λ, the stress of the compression bars over their yield stress.

    Mu / (b D² fc) = (k (1 − k) + (λ + 1) Φ d1) / 2, where Φ = bar_force / (b D fc),
    d1 = distance / D, and k = (1 − λ) Φ is the compressed share of the depth. λ is the value from
    0 to 1 that makes Mu largest.
    """
    Phi = bar_force / (b * D * fc)
    d1 = distance / D
    k = minimum((1 - d1) / 2, Phi)
    lam = 1 - k / Phi
    return (k * (1 - k) + (lam + 1) * Phi * d1) / 2 * b * D**2 * fc, lam


def method_b(b: Real, D: Real, jt: Real, fc: Real, hoop_stress: Real, shear_span: Real) -> Array:
    """The shear strength Qu by Eq. 3, which is Method B of the AIJ's guidelines of 1990.

    A truss at 45° with the lever arm jt, and an arch, give

        Qu = b jt pw σwy + tan θ (1 − β) b D nu fc / 2, where β = 2 pw σwy / (nu fc)

    With a = 2 shear_span / D, tan θ = √(a² + 1) − a, and nu = (a + 1) / 4, from 0.5 to 1.
    ``hoop_stress`` is pw σwy. It is held to nu fc / 2, at which the truss uses all the concrete.
    """
    a = 2 * shear_span / D
    tan_theta = jnp.hypot(a, 1) - a
    nu = clamp((a + 1) / 4, 0.5, 1.0)
    available = nu * fc / 2
    in_truss = minimum(hoop_stress, available)
    return b * jt * in_truss + tan_theta * b * D * (available - in_truss)


def diagonal_shear(bar_force: Real, distance: Real, h: Real, gamma: Real) -> Array:
    """Qx = 2 γ bar_force sin θ, the shear strength of X-shaped bars (Eq. 4).

    The bars cross from face to face over the whole height h, at the angle θ to the column's axis.
    """
    return 2 * gamma * bar_force * distance / jnp.hypot(distance, h)
