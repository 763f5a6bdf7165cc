"""Maxima and minima whose derivatives can be trusted once compiled.

JAX differentiates a maximum by testing which operand equals the result. XLA may compute an
operand twice, rounded differently, so that neither does and the derivative silently vanishes.
These compare the operands with each other instead. At a tie, each operand gives half of its
slope, unless a function says otherwise. The small ones are jitted, to be traced only once.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real


@jax.custom_jvp
def _larger(a: Array, b: Array) -> Array:
    return jnp.maximum(a, b)


@_larger.defjvp
def _larger_jvp(values: tuple[Array, Array], changes: tuple[Array, Array]) -> Any:
    a, b = values
    da, db = changes
    return _larger(a, b), jnp.where(a > b, da, jnp.where(a < b, db, (da + db) / 2))


@jax.jit
def maximum(a: Real, b: Real) -> Array:
    """The larger of two values, as a float."""
    return _larger(jnp.asarray(a, float), jnp.asarray(b, float))


@jax.jit
def minimum(a: Real, b: Real) -> Array:
    """The smaller of two values, as a float."""
    return -maximum(-a, -b)


@jax.jit
def clamp(x: Real, lower: Real, upper: Real) -> Array:
    """The value of x, kept between two bounds, as a float."""
    return minimum(maximum(x, lower), upper)


@jax.custom_jvp
def largest(values: Array) -> Array:
    """The maximum along the first axis. At a tie, the whole slope is that of the first entry.

    It is NaN if any entry is. In a large batch, XLA's own maximum may overlook a NaN.
    """
    return jnp.where(jnp.isnan(values).any(axis=0), jnp.nan, values.max(axis=0))


@largest.defjvp
def _largest_jvp(values: tuple[Array], changes: tuple[Array]) -> Any:
    place = jnp.argmax(values[0], axis=0)[None]
    return largest(values[0]), jnp.take_along_axis(changes[0], place, axis=0)[0]


@jax.jit
def clamp_one_sided(x: Real, lower: Real, upper: Real) -> Array:
    """The value of x, kept between two bounds. At a bound, the whole slope is that of x."""
    return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


def maximum_one_sided(values: Iterable[Real]) -> Array:
    """The largest of several values. At a tie, the whole slope is that of the first."""
    return functools.reduce(lambda a, b: jnp.where(b > a, b, a), map(jnp.asarray, values))


def larger_first(a: Real, b: Real, by: Callable[[Real], Real] = lambda x: x) -> tuple[Array, Array]:
    """Two values in falling order. At a tie they keep their order, and each keeps its slope."""
    ordered = by(a) >= by(b)
    return jnp.where(ordered, a, b), jnp.where(ordered, b, a)
