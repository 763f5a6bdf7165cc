"""Newton's method kept inside a shrinking bracket, for one unknown."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.solvers.implicit import Residual, Searched, as_float, default_tolerance, implicit_root
from cftjax.solvers.linear import Vector
from cftjax.solvers.status import Solution, Status


class _BracketingState(NamedTuple):
    point: Array  # the next point to try, or the root once the residual is small
    negative: Array  # the end of the bracket where the residual is below zero
    positive: Array
    size: Array  # |residual| at the last point tried
    steps: Array


def _inside(guess: Array | None, lower: Array, upper: Array) -> Array:
    middle = (lower + upper) / 2
    if guess is None:
        return middle
    return jnp.where((guess - lower) * (guess - upper) < 0, guess, middle)


def _judged_by_ends(
    residual: Residual, lower: Array, upper: Array, guess: Array | None, accepted: float
) -> tuple[_BracketingState, Array]:
    """The first state, and the size of the residual at the better end."""
    at_lower, at_upper = for_each(lambda x: residual((x,))[0][0], jnp.stack([lower, upper]))
    least = jnp.minimum(jnp.abs(at_lower), jnp.abs(at_upper))
    crosses = jnp.sign(at_lower) * jnp.sign(at_upper) < 0
    chord = lower + (upper - lower) * at_lower / (at_lower - at_upper)
    inside = _inside(chord if guess is None else guess, lower, upper)
    end = jnp.where(jnp.abs(at_lower) <= accepted, lower, upper)
    # A size of zero ends the loop at once for the cases that need no search.
    first = _BracketingState(
        point=jnp.where(least <= accepted, end, inside),
        negative=jnp.where(at_lower < 0, lower, upper),
        positive=jnp.where(at_lower < 0, upper, lower),
        size=as_float(jnp.where(crosses & (least > accepted), jnp.inf, 0.0)),
        steps=as_float(0),
    )
    return first, least


def bracketed_root(
    residual: Callable[[Array], Any],
    lower: Real,
    upper: Real,
    *,
    guess: Real | None = None,
    has_slope: bool = False,
    rises: bool = False,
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
        rises: Whether the residual is known to be negative at ``lower`` and positive at ``upper``.
            The ends are then not evaluated, and the first point is by default their middle.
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
    low, high, near = jax.lax.stop_gradient(jax.tree.map(as_float, (lower, upper, guess)))

    def with_slope(x: Vector) -> tuple[Vector, Array | None]:
        value, slope = residual(x[0]) if has_slope else (residual(x[0]), None)
        return (as_float(value),), slope

    def unfinished(state: _BracketingState) -> Array:
        return (state.size > accepted) & (state.steps < max_steps)

    def advance(of_point: Residual, state: _BracketingState) -> _BracketingState:
        x = state.point
        if has_slope:
            (value,), rate = of_point((x,))
        else:
            value, rate = jax.jvp(lambda x: of_point((x,))[0][0], (x,), (jnp.ones_like(x),))
        negative = jnp.where(value < 0, x, state.negative)
        positive = jnp.where(value < 0, state.positive, x)
        size, ahead = jnp.abs(value), x - value / rate
        # The first steps may cross a kink, so only later ones must halve the residual.
        falling = (state.steps < 3) | (size < state.size / 2)
        trusted = ((ahead - negative) * (ahead - positive) < 0) & falling
        ahead = jnp.where(trusted, ahead, (negative + positive) / 2)
        point = jnp.where(size <= accepted, x, ahead)
        return _BracketingState(
            point=point, negative=negative, positive=positive, size=size, steps=state.steps + 1
        )

    def search(of_point: Residual) -> Searched:
        if rises:
            at_ends, point = as_float(jnp.inf), _inside(near, low, high)
            first = _BracketingState(
                point=point, negative=low, positive=high, size=at_ends, steps=as_float(0)
            )
        else:
            first, at_ends = _judged_by_ends(of_point, low, high, near, accepted)
        end = jax.lax.while_loop(unfinished, functools.partial(advance, of_point), first)
        size = jnp.where(end.steps > 0, end.size, at_ends)
        failure = jnp.where(first.size > 0, Status.NOT_CONVERGED, Status.NO_SOLUTION)
        never_finite = jnp.isnan(end.size) & (end.steps == 1) if rises else jnp.isnan(at_ends)
        failure = jnp.where(never_finite, Status.INVALID_INPUT, failure)
        status = jnp.where(size <= accepted, Status.OK, failure)
        return Searched(point=(end.point,), status=status, residual_norm=size, steps=end.steps)

    solution = implicit_root(with_slope, (low,), search)
    return dataclasses.replace(solution, value=solution.value[0])
