"""Forms of simple operations that XLA compiles well, or rounds in only one way."""

import functools
import math
import operator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.repeating import in_turn

_Tree = TypeVar("_Tree")


def computed_once(tree: _Tree) -> _Tree:
    """Return floats or flags unchanged, but make XLA store them, and not compute them for each use.

    On the CPU, XLA emits one loop per result and copies all the cheap arithmetic upstream into
    every loop. That slows a frame, and near a tie the copies of a condition may disagree. XLA never
    copies a division, so this divides by a one that it cannot foresee. ``lax.optimization_barrier``
    would say so directly, but JAX 0.10 removes it before fusing. The vector back end needs none.
    """

    def stored(x: Array) -> Array:
        if jnp.result_type(x).kind == "b":
            return stored(x * 1.0) > 0
        return x / jnp.where(jnp.isnan(x), 2.0, 1.0)

    return tree if in_turn.value else jax.tree.map(stored, tree)


_BITS_OF_ONE = 1023 << 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_2_TO_52 = 1075 << 52


@jax.custom_jvp
def positive_log(x: Array) -> Array:
    """The logarithm of a positive, normal float, to within a few units in the last place.

    XLA calls the C library for each float64 logarithm, which stops the whole loop around it
    from being vectorised. This one is plain arithmetic. NaN and inf give NaN.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = m 2^k with m within a factor sqrt(2) of one, and log m = 2 atanh((m - 1) / (m + 1)).
    cast = jax.lax.bitcast_convert_type
    bits = cast(x, jnp.int64) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    m = cast((bits & (2**52 - 1)) + _BITS_OF_ROOT_HALF, jnp.float64)
    # AVX2 can neither shift a signed int64 nor convert one, so k is put into a float's last bits.
    biased = jax.lax.shift_right_logical(bits, jnp.int64(52)) | _BITS_OF_2_TO_52
    k = cast(biased, jnp.float64) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    # By Estrin's scheme, whose products do not wait for each other.
    terms: list[Any] = [2 / odd for odd in range(1, 20, 2)]
    square = s * s
    while len(terms) > 1:
        pairs = [low + high * square for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        square = square * square
    log = k * math.log(2) + s * terms[0]
    return jnp.where(x < jnp.inf, log, jnp.nan)


positive_log.defjvps(lambda tangent, _, x: tangent * (1 / x))


@jax.jit
def total(terms: Array) -> Array:
    """The sum along a short first axis, written out, which fuses with the work around it."""
    return functools.reduce(operator.add, jnp.unstack(terms))
