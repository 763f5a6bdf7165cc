"""A short concrete column with parallel or X-shaped bars, and no axial force (Morishita)."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import minimum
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
