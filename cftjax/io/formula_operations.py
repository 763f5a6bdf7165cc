"""What each operator and function of a formula computes, in JAX."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from cftjax._numerics.extremes import maximum, minimum

_TIE_MARGIN = 1e-30  # by which a strict inequality fails at a tie


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test that gives 1 or 0, or NaN if it cannot be decided."""

    def decide(*values: Any) -> Any:
        missing = functools.reduce(jnp.logical_or, map(jnp.isnan, values))
        return jnp.where(missing, jnp.nan, jnp.where(test(*values), 1.0, 0.0))

    return decide


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return jnp.where(jnp.isnan(condition), jnp.nan, jnp.where(condition != 0, if_true, if_false))


@jax.custom_jvp
def _power(base: Any, exponent: Any) -> Any:
    return jnp.power(base, exponent)


@_power.defjvp
def _power_jvp(values: tuple[Any, Any], changes: tuple[Any, Any]) -> tuple[Any, Any]:
    """The derivative of a power, to which an argument that does not change adds nothing.

    That matters at an infinite slope, such as that of sqrt(a * x) by a where x is 0.
    """
    base, exponent = values
    power = _power(*values)
    slopes = exponent * base ** (exponent - 1), power * jnp.log(jnp.where(base == 0, 1.0, base))
    return power, sum(jnp.where(x == 0, 0.0, x * k) for x, k in zip(changes, slopes, strict=True))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "or": _truth(jnp.logical_or),
    "and": _truth(jnp.logical_and),
    "not": _truth(jnp.logical_not),
    "<": _truth(jnp.less),
    "<=": _truth(jnp.less_equal),
    ">": _truth(jnp.greater),
    ">=": _truth(jnp.greater_equal),
    "==": _truth(jnp.equal),
    "!=": _truth(jnp.not_equal),
    "+": jnp.add,
    "-": jnp.subtract,
    "*": jnp.multiply,
    "/": jnp.divide,
    "^": _power,
    "negative": jnp.negative,
    "ln": jnp.log,
    "sqrt": lambda x: _power(x, 0.5),
    **{
        name: getattr(jnp, name)
        for name in ("log", "log10", "exp", "abs", "sin", "cos", "tan", "atan", "tanh")
    },
    "min": lambda *values: functools.reduce(minimum, values),
    "max": lambda *values: functools.reduce(maximum, values),
    "where": _where,
}


def margin_of(operation: str, values: tuple[Any, ...], margins: tuple[Any, ...]) -> Any:
    """How far a condition is from failing, from its operands' values and their own margins.

    An inequality has the difference of its two sides. Any other operation has no margin.
    """
    if operation == "not":
        return -margins[0] - _TIE_MARGIN
    if operation in ("and", "or"):
        return (minimum if operation == "and" else maximum)(*margins)
    if operation not in ("<", "<=", ">", ">="):
        return 0.0
    left, right = values
    difference = left - right if ">" in operation else right - left
    return difference if "=" in operation else difference - _TIE_MARGIN
