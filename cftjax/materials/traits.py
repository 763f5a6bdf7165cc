"""What a law shows of itself: whether it is a steel, where it yields, and its strength."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest
from cftjax._numerics.repeating import for_each
from cftjax.materials.law import Law

NEVER = 1.0
"""A strain that stands for a yield or a limit that does not exist."""


def is_steel(law: Law) -> Array:
    """Whether it still carries a fair tension at a strain of 1 %, as no concrete does."""
    return -law.stress(-0.01) > 0.25 * law.stress(0.001)


def yield_strains(law: Law) -> tuple[Array, Array]:
    """The sizes of the first strains, in tension and compression, past which it is much softer."""
    kinks = jnp.array([0.0, *(law.breakpoints() or ())])
    softer = law.tangent(kinks * (1 + 1e-4)) < 0.8 * law.tangent(kinks * 1e-4)
    tension, compression = (
        -largest(-jnp.where(softer & (x > 0), x, NEVER)) for x in (-kinks, kinks)
    )
    return tension, compression


def peak_stress(law: Law) -> Array:
    """The highest stress at any breakpoint, or at any strain up to 0.4 %."""
    strains = jnp.array([*(law.breakpoints() or ()), 0.0])
    return largest(for_each(law.stress, jnp.concatenate([strains, np.linspace(0, 0.004, 81)])))
