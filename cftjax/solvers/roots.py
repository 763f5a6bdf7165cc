"""Newton's method with backtracking, for a few unknowns."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.solvers.batches import choose
from cftjax.solvers.implicit import (
    Residual,
    Searched,
    as_float,
    default_tolerance,
    implicit_root,
    jacobian,
)
from cftjax.solvers.linear import Matrix, Vector, solve_linear
from cftjax.solvers.status import Solution, Status

_LONGEST_STEP = 10.0  # in units of 1 + the sum of the unknowns' sizes


class _NewtonState(NamedTuple):
    point: Vector  # the next point to try, or the root once the residual is small
    step: Vector  # what led to it from the last accepted point
    to_beat: Array  # the squared residual at the last accepted point
    squared: Array  # the squared residual at the last point tried
    steps: Array


def _length(vector: Vector) -> Array:
    return functools.reduce(jnp.add, map(jnp.abs, vector))


def newton(
    residual: Callable[[Vector], Any],
    guess: Sequence[Real],
    *,
    has_jacobian: bool = False,
    tolerance: float | None = None,
    max_steps: int = 60,
) -> Solution:
    """Solve ``residual(x) = 0`` for a tuple of scalars, starting from ``guess``.

    A step that does not lower the residual's norm is halved. A very long step is shortened,
    and where the Jacobian is singular, as on a yield plateau, the step is ``-residual``. Scale
    the unknowns and the equations to order one, with each equation rising with its unknown.

    Args:
        residual: Maps the unknowns to as many equations. It may close over traced values.
        guess: Where to start.
        has_jacobian: Whether ``residual`` returns ``(equations, rows of the Jacobian)``, which
            can be cheaper than autodiff. It only steers the iteration, so an approximate one
            changes neither the root nor its derivatives.
        tolerance: The Euclidean norm accepted as zero: 1e-11, or 1e-5 in float32.
        max_steps: How many points to try, halved steps included.

    Returns:
        A ``Solution`` whose value is a tuple. The status is ``INVALID_INPUT`` if the residual
        is not finite at ``guess``, and ``NOT_CONVERGED`` if no root was reached.

    Example:
        >>> root = newton(lambda x: (x[0] ** 2 - 4, x[1] - x[0]), (1.0, 1.0))
        >>> [round(float(x), 9) for x in root.value]
        [2.0, 2.0]
    """
    accepted = (default_tolerance() if tolerance is None else tolerance) ** 2

    start = jax.lax.stop_gradient(tuple(map(as_float, guess)))

    def with_rows(x: Vector) -> tuple[Vector, Matrix | None]:
        equations, rows = residual(x) if has_jacobian else (residual(x), None)
        return tuple(map(as_float, equations)), jax.tree.map(as_float, rows)

    def never_finite(state: _NewtonState) -> Array:
        return (state.steps > 0) & jnp.isinf(state.to_beat)

    def unfinished(state: _NewtonState) -> Array:
        return ~(state.squared <= accepted) & ~never_finite(state) & (state.steps < max_steps)

    def advance(of_point: Residual, state: _NewtonState) -> _NewtonState:
        value, matrix = of_point(state.point)
        if not has_jacobian:
            matrix = jacobian(lambda x: jnp.stack(of_point(tuple(x))[0]), jnp.stack(state.point))
        squared = functools.reduce(jnp.add, [r * r for r in value])
        better = squared < state.to_beat
        full = solve_linear(matrix, value)
        singular = ~jnp.isfinite(_length(full))
        full = tuple(jnp.where(singular, r, dx) for r, dx in zip(value, full, strict=True))
        share = jnp.minimum(1, _LONGEST_STEP * (1 + _length(state.point)) / _length(full))
        step = tuple(
            jnp.where(better, -share * dx, old / 2)
            for dx, old in zip(full, state.step, strict=True)
        )
        point = tuple(
            jnp.where(squared <= accepted, x, jnp.where(better, x + dx, x - dx))
            for x, dx in zip(state.point, step, strict=True)
        )
        # On a plateau an equal residual counts as progress, so that it can be crossed.
        to_beat = jnp.where(singular, squared * (1 + 1e-6), squared)
        return _NewtonState(
            point=point,
            step=step,
            to_beat=jnp.where(better, to_beat, state.to_beat),
            squared=squared,
            steps=state.steps + 1,
        )

    def search(of_point: Residual) -> Searched:
        infinite = as_float(jnp.inf)
        first = _NewtonState(
            point=start,
            step=tuple(map(jnp.zeros_like, start)),
            to_beat=infinite,
            squared=infinite,
            steps=as_float(0),
        )
        end = jax.lax.while_loop(unfinished, functools.partial(advance, of_point), first)
        failure = jnp.where(never_finite(end), Status.INVALID_INPUT, Status.NOT_CONVERGED)
        status = jnp.where(end.squared <= accepted, Status.OK, failure)
        return Searched(
            point=end.point, status=status, residual_norm=jnp.sqrt(end.squared), steps=end.steps
        )

    return implicit_root(with_rows, start, search)


class Guarded(NamedTuple):
    """A guess for one unknown whose residual rises through zero, with the bracket so far."""

    value: Array
    reach: Array  # of one step
    low: Array
    high: Array

    @classmethod
    def at(cls, value: Array, reach: Array) -> "Guarded":
        """A first guess."""
        low, high = jnp.full_like(value, -jnp.inf), jnp.full_like(value, jnp.inf)
        return cls(value=value, reach=reach, low=low, high=high)

    def improved(self, residual: Array, slope: Array, too_high: Array) -> "Guarded":
        """Newton's step if it stays within reach and bracket; else halve that, or go to look."""
        low, high = choose(too_high, (self.low, self.value), (self.value, self.high))
        newton = self.value - residual / slope
        near = jnp.abs(newton - self.value) <= self.reach
        trusted = (slope > 0) & near & (newton > low) & (newton < high)
        closed = high - low <= 2 * self.reach
        search = self.value + jnp.where(too_high, -self.reach, self.reach)
        value = jnp.where(trusted, newton, jnp.where(closed, (low + high) / 2, search))
        return Guarded(
            value=value, reach=jnp.where(trusted | closed, 1, 2) * self.reach, low=low, high=high
        )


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
