"""Seismic storey shears of Japan's Building Standard Law (Order, Art. 88; Notification 1793).

They follow other implementations, and were not checked against the law itself.
"""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum
from cftjax._numerics.pytree import Real

CORNER_PERIODS = {1: 0.4, 2: 0.6, 3: 0.8}  # s, by class of soil


def design_period(height: Real) -> Real:
    """Of a steel building, in seconds, from its height in mm."""
    return 0.03 * height / 1000


def vibration_factor(T: Real, Tc: Real) -> Array:
    """Rt, at a period T on a soil whose corner period is Tc."""
    x = T / Tc
    return jnp.where(x < 1, 1.0, jnp.where(x < 2, 1 - 0.2 * (x - 1) ** 2, 1.6 / maximum(x, 1)))


def distribution_factor(share: Real, T: Real) -> Array:
    """Ai, of a storey that carries this share of the building's weight."""
    return 1 + (1 / jnp.sqrt(share) - share) * 2 * T / (1 + 3 * T)


def storey_shears(weights: Array, T: Real, Tc: Real, Z: Real, C0: Real) -> Array:
    """Qi = Z Rt Ai C0 Wi, from the weight of each floor. The lowest comes first."""
    carried = jnp.cumsum(weights[::-1])[::-1]
    return Z * vibration_factor(T, Tc) * distribution_factor(carried / carried[0], T) * C0 * carried
