"""Angles in plain arithmetic. XLA's own functions stop the loop around them being vectorised."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from cftjax._numerics.extremes import clamp_one_sided
from cftjax._numerics.pytree import Real


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """The sum of coefficients[i] x^i, by Horner's rule."""
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


# arccos(s) / sqrt(1 - s) is smooth on 0 to 1. This is its polynomial in 2s - 1.
_NODES = chebyshev.chebpts1(18)
_ARCCOS = chebyshev.cheb2poly(
    chebyshev.chebfit(_NODES, np.arccos((_NODES + 1) / 2) / np.sqrt((1 - _NODES) / 2), 17)
).tolist()
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]


@jax.custom_jvp
def arc(cosine: Array) -> tuple[Array, Array]:
    """The angle that has this cosine, and its sine. The cosine must lie between 0 and 1.

    At 1 the slopes of both are infinite, and are given as zero.
    """
    root = jnp.sqrt(1 - cosine)
    return root * _polynomial(_ARCCOS, 2 * cosine - 1), root * jnp.sqrt(1 + cosine)


@arc.defjvp
def _arc_jvp(values: tuple[Array], changes: tuple[Array]) -> Any:
    angle, sine = arc(values[0])
    is_steep = sine <= 4 * math.sqrt(jnp.finfo(sine.dtype).eps)
    angle_change = changes[0] * jnp.where(is_steep, 0.0, -1 / jnp.where(is_steep, 1.0, sine))
    return (angle, sine), (angle_change, angle_change * values[0])


def elevation(share: Real) -> Array:
    """The angle arcsin(share), at which a circle has risen by this share of its radius.

    Beyond the circle, it is that of the top or of the bottom.
    """
    side = jnp.where(share < 0, -1.0, 1.0)
    return side * (jnp.pi / 2 - arc(clamp_one_sided(side * share, 0.0, 1.0))[0])


@jax.custom_jvp
def sine_cosine(angle: Array) -> tuple[Array, Array]:
    """The sine and the cosine, by their Taylor series, for an angle between -π/2 and π/2."""
    square = angle * angle
    return angle * _polynomial(_SINE, square), _polynomial(_COSINE, square)


@sine_cosine.defjvp
def _sine_cosine_jvp(values: tuple[Array], changes: tuple[Array]) -> Any:
    sine, cosine = sine_cosine(values[0])
    return (sine, cosine), (changes[0] * cosine, changes[0] * -sine)
