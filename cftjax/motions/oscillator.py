"""One ordinate of a response spectrum in JAX, for a period that is itself computed.

The method, its symbols and its substeps are those of ``motions.spectra``. That module is apart
from this one so that reading a record does not import JAX.
"""

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, largest, maximum
from cftjax._numerics.pytree import Real
from cftjax.motions.spectra import FEWEST_SUBSTEPS, MOST_SUBSTEPS, SUBSTEPS_PER_PERIOD


def pseudo_acceleration(
    acceleration: Array, dt: Real, duration: Real, period: Real, damping: Real
) -> Array:
    """PSa = (2π / period)² Sd. Samples after ``duration`` are padding, and are left out.

    Its derivative is that of the displacement at the instant of the peak.
    """
    omega = 2 * jnp.pi / period
    s = omega * (-damping + 1j * jnp.sqrt(1 - damping**2))
    substeps = clamp(jnp.ceil(SUBSTEPS_PER_PERIOD * dt / period), FEWEST_SUBSTEPS, MOST_SUBSTEPS)
    # Only an array of a fixed length can be traced, so the spare substeps repeat the step's end.
    shares = jnp.minimum(jnp.arange(1, MOST_SUBSTEPS + 1) / jax.lax.stop_gradient(substeps), 1)
    x = s * dt * shares
    by_start = jnp.exp(x)
    by_level = -jnp.expm1(x) / s
    by_rate = (x - jnp.expm1(x)) / s**2

    def step(z_start: Array, ground: tuple[Array, Array]) -> tuple[Array, Array]:
        level, rate = ground
        z = by_start * z_start + by_level * level + by_rate * rate
        return z[-1], largest(maximum(z.imag, -z.imag))

    ground = (acceleration[:-1], jnp.diff(acceleration) / dt)
    _, peaks = jax.lax.scan(step, jnp.zeros_like(s), ground)
    is_recorded = jnp.arange(len(peaks)) < jnp.round(duration / dt)
    Sd = largest(jnp.where(is_recorded, peaks, 0)) / s.imag
    return Sd * omega**2
