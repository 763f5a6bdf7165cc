"""Seismic storey shears of Japan's Building Standard Law (Order, Art. 88; Notification 1793).

They follow other implementations, and were not checked against the law itself.
"""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum
from cftjax._numerics.pytree import Real

CORNER_PERIODS = {1: 0.4, 2: 0.6, 3: 0.8}  # s, by class of soil


def design_period(height: Real) -> Real:
    """T = 0.03 h of a steel building, in seconds, with h in metres. The argument is in mm."""
    return 0.03 * height / 1000


def vibration_factor(T: Real, Tc: Real) -> Array:
    """Rt at the period T, on a soil whose corner period is Tc.

    It is 1 up to Tc; 1 − 0.2 (T/Tc − 1)² up to 2 Tc; and 1.6 Tc / T beyond.
    """
    x = T / Tc
    beyond_corner = jnp.where(x < 2, 1 - 0.2 * (x - 1) ** 2, 1.6 / maximum(x, 1))
    return jnp.where(x < 1, 1.0, beyond_corner)


def distribution_factor(share: Real, T: Real) -> Array:
    """Ai = 1 + (1/√α − α) 2T / (1 + 3T), of a storey that carries the share α of the weight."""
    return 1 + (1 / jnp.sqrt(share) - share) * 2 * T / (1 + 3 * T)


def storey_shears(weights: Array, T: Real, Tc: Real, Z: Real, C0: Real) -> Array:
    """Qi = Z Rt Ai C0 Wi of each storey, from the weight of each floor. The lowest comes first.

    Wi is the weight that the storey carries, Z the zone factor, and C0 the base shear coefficient.
    """
    carried = jnp.cumsum(weights[::-1])[::-1]
    Rt = vibration_factor(T, Tc)
    Ai = distribution_factor(carried / carried[0], T)
    return Z * Rt * Ai * C0 * carried
