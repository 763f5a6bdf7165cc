"""The shear strength of reinforced concrete by Method B of the AIJ's guidelines of 1990."""

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Real


def method_b(b: Real, D: Real, jt: Real, fc: Real, hoop_stress: Real, shear_span: Real) -> Array:
    """A truss at 45° plus an arch: Eq. 3 of Morishita and others.

    ``hoop_stress`` is the hoops' ratio times their yield stress. It is held to the half of the
    effective strength at which the truss uses all the concrete.
    """
    aspect = 2 * shear_span / D
    strut = clamp((aspect + 1) / 4, 0.5, 1.0) * fc / 2
    truss = minimum(hoop_stress, strut)
    return b * jt * truss + (jnp.hypot(aspect, 1) - aspect) * b * D * (strut - truss)
