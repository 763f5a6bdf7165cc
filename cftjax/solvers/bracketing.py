"""Newton's method kept inside a shrinking bracket, for one unknown."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._pytree import Real
from cftjax._xla import computed_once
from cftjax.solvers.implicit import Vector, as_float, default_tolerance, implicit_root
from cftjax.solvers.status import Solution, Status


class _State(NamedTuple):
    point: Array  # the next point to try, or the root once the residual is small
    negative: Array  # the end of the bracket where the residual is below zero
    positive: Array
    size: Array  # |residual| at the last point tried
    steps: Array


def bracketed_root(
    residual: Callable[[Array], Any],
    lower: Real,
    upper: Real,
    *,
    guess: Real | None = None,
    has_slope: bool = False,
    tolerance: float | None = None,
    max_steps: int = 120,
) -> Solution:
    """Solve ``residual(x) = 0`` between two points at which its sign differs.

    The root stays bracketed, so kinks, plateaus and softening cannot lead the search away. A
    Newton step is taken if it lands inside and the residual is falling fast; else the bracket
    is halved.

    Args:
        residual: A continuous function scaled to order one. It may close over traced values.
        lower: One end of the interval.
        upper: The other end.
        guess: The first point to try; by default, where the chord crosses zero.
        has_slope: Whether ``residual`` returns ``(value, slope)``, which can be cheaper than
            autodiff. The slope only steers the iteration.
        tolerance: The size of residual accepted as zero: 1e-11, or 1e-5 in float32.
        max_steps: How many points to try.

    Returns:
        A ``Solution`` whose value is a scalar. The status is ``NO_SOLUTION`` if both ends have
        the same sign, ``INVALID_INPUT`` if either is NaN, and ``NOT_CONVERGED`` if the residual
        never became small, as at a jump.

    Example:
        >>> round(float(bracketed_root(jnp.cos, 0.0, 3.0).value), 6)
        1.570796
    """
    accepted = default_tolerance() if tolerance is None else tolerance
    lower, upper = as_float(lower), as_float(upper)

    def equation(x: Array) -> Array:
        return as_float(residual(x)[0] if has_slope else residual(x))

    def unfinished(state: _State) -> Array:
        return (state.size > accepted) & (state.steps < max_steps)

    def advance(state: _State) -> _State:
        x = state.point
        value, rate = computed_once(
            residual(x) if has_slope else jax.jvp(equation, (x,), (jnp.ones_like(x),))
        )
        negative = jnp.where(value < 0, x, state.negative)
        positive = jnp.where(value < 0, state.positive, x)
        size, ahead = jnp.abs(value), x - value / rate
        # The first steps may cross a kink, so only later ones must halve the residual.
        falling = (state.steps < 3) | (size < state.size / 2)
        trusted = ((ahead - negative) * (ahead - positive) < 0) & falling
        ahead = jnp.where(trusted, ahead, (negative + positive) / 2)
        point = jnp.where(size <= accepted, x, ahead)
        return _State(point, negative, positive, size, state.steps + 1)

    def search(_: Vector) -> tuple[Vector, tuple[Array, Array, Array]]:
        at_lower, at_upper = computed_once((equation(lower), equation(upper)))
        end_size = jnp.minimum(jnp.abs(at_lower), jnp.abs(at_upper))
        at_end = end_size <= accepted
        crosses = jnp.sign(at_lower) * jnp.sign(at_upper) < 0
        chord = lower + (upper - lower) * at_lower / (at_lower - at_upper)
        first = chord if guess is None else as_float(guess)
        first = jnp.where((first - lower) * (first - upper) < 0, first, (lower + upper) / 2)
        first = jnp.where(at_end, jnp.where(jnp.abs(at_lower) <= accepted, lower, upper), first)
        # A size of zero ends the loop at once for the cases that need no search.
        start = _State(
            first,
            jnp.where(at_lower < 0, lower, upper),
            jnp.where(at_lower < 0, upper, lower),
            as_float(jnp.where(crosses & ~at_end, jnp.inf, 0.0)),
            as_float(0),
        )
        end = jax.lax.while_loop(unfinished, advance, start)
        size = jnp.where(end.steps > 0, end.size, end_size)
        failure = jnp.where(jnp.isnan(end_size), Status.INVALID_INPUT, Status.NO_SOLUTION)
        failure = jnp.where(crosses, Status.NOT_CONVERGED, failure)
        return (end.point,), (jnp.where(size <= accepted, Status.OK, failure), size, end.steps)

    solution = implicit_root(lambda x: (equation(x[0]),), (lower,), search)
    return dataclasses.replace(solution, value=solution.value[0])
