"""Newton's method with backtracking, for a few unknowns."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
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
