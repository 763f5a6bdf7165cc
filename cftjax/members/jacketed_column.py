"""A short concrete column with parallel or X-shaped bars, and no axial force (Morishita)."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Real


def ultimate_moment(
    b: Real, D: Real, fc: Real, bar_force: Real, distance: Real
) -> tuple[Array, Array]:
    """Eq. 1, with λ: the share of their yield force at which the compression bars give the most."""
    Phi, d1 = bar_force / (b * D * fc), distance / D
    k = minimum((1 - d1) / 2, Phi)
    share = 1 - k / Phi
    return (k * (1 - k) + (share + 1) * Phi * d1) / 2 * b * D**2 * fc, share


def diagonal_shear(bar_force: Real, distance: Real, h: Real, gamma: Real) -> Array:
    """Eq. 4, for bars that cross from face to face over the whole height."""
    return 2 * gamma * bar_force * distance / jnp.hypot(distance, h)


def method_b(b: Real, D: Real, jt: Real, fc: Real, hoop_stress: Real, shear_span: Real) -> Array:
    """A truss at 45° plus an arch: Eq. 3 of Morishita and others.

    ``hoop_stress`` is the hoops' ratio times their yield stress. It is held to the half of the
    effective strength at which the truss uses all the concrete.
    """
    aspect = 2 * shear_span / D
    strut = clamp((aspect + 1) / 4, 0.5, 1.0) * fc / 2
    truss = minimum(hoop_stress, strut)
    return b * jt * truss + (jnp.hypot(aspect, 1) - aspect) * b * D * (strut - truss)
