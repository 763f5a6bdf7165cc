"""Roots of a few equations by Newton's method, with safeguards for kinks and plateaus.

``newton`` halves a step that does not lower the residual. For one unknown, ``GuardedNewton`` keeps
each step inside a bracket, and ``bracketed_root`` repeats that step until it converges.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence, ValuesView
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.errors import InputError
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
_FREE_STEPS = 3  # the first steps in a bracket may cross a kink, so need not halve the residual


def _as_pytree(values: Any) -> Any:
    """The same numbers as float arrays. A list, or any other plain series, becomes a tuple."""
    if isinstance(values, Sequence | Iterator | ValuesView) and not isinstance(values, tuple):
        values = tuple(values)
    return jax.tree.map(as_float, values)


def _takes_a_tuple(residual: Callable[[Any], Any], guess: Any, has_jacobian: bool) -> bool:
    """Whether a guess is a flat array, and the residual works on the tuple of its numbers."""
    if getattr(guess, "ndim", 0) != 1:
        return False

    def equations(point: Vector) -> Vector:
        return _flatten(residual(point)[0] if has_jacobian else residual(point))

    try:
        return len(jax.eval_shape(equations, _flatten(guess))) == len(guess)
    except (TypeError, AttributeError):  # it computes with the array as a whole
        return False


def _flatten(tree: Any) -> Vector:
    """Every number in a pytree, in the order of its leaves."""
    leaves = jax.tree.leaves(_as_pytree(tree))
    return tuple(x for leaf in leaves for x in (leaf.ravel() if leaf.ndim else [leaf]))


def _unflatten(like: Any, numbers: Vector) -> Any:
    """The inverse of ``_flatten``, for a pytree with the structure and the shapes of ``like``."""
    remaining = iter(numbers)

    def filled(leaf: Array) -> Array:
        if not leaf.ndim:
            return next(remaining)
        return jnp.array(list(itertools.islice(remaining, leaf.size))).reshape(leaf.shape)

    return jax.tree.map(filled, like)


class _NewtonState(NamedTuple):
    point: Vector  # the next point to try; or the root, once the residual is small
    step: Vector  # from the last accepted point to ``point``
    to_beat: Array  # the squared residual at the last accepted point
    squared: Array  # the squared residual at the last point tried
    steps: Array


def _sum_of_sizes(vector: Vector) -> Array:
    return functools.reduce(jnp.add, map(jnp.abs, vector))


def _backtracking_step(
    state: _NewtonState, residual: Vector, tangent: Matrix | Array, accepted_square: float
) -> _NewtonState:
    """Take Newton's step if the residual has fallen. If not, go back half of the last step."""
    squared = functools.reduce(jnp.add, [r * r for r in residual])
    has_fallen = squared < state.to_beat
    full = solve_linear(tangent, residual)
    is_singular = ~jnp.isfinite(_sum_of_sizes(full))
    full = tuple(jnp.where(is_singular, r, dx) for r, dx in zip(residual, full, strict=True))
    longest = _LONGEST_STEP * (1 + _sum_of_sizes(state.point))
    fraction = jnp.minimum(1, longest / _sum_of_sizes(full))
    step = tuple(
        jnp.where(has_fallen, -fraction * dx, last / 2)
        for dx, last in zip(full, state.step, strict=True)
    )
    point = tuple(
        jnp.where(squared <= accepted_square, x, jnp.where(has_fallen, x + dx, x - dx))
        for x, dx in zip(state.point, step, strict=True)
    )
    # On a plateau an equal residual counts as progress, so that the plateau can be crossed.
    to_beat = jnp.where(is_singular, squared * (1 + 1e-6), squared)
    return _NewtonState(
        point=point,
        step=step,
        to_beat=jnp.where(has_fallen, to_beat, state.to_beat),
        squared=squared,
        steps=state.steps + 1,
    )


def newton(
    residual: Callable[[Any], Any],
    guess: Any,
    *,
    has_jacobian: bool = False,
    tolerance: float | None = None,
    max_steps: int = 60,
) -> Solution:
    """Solve ``residual(x) = 0`` for a few unknowns, starting from ``guess``.

    A step that does not lower the residual's norm is halved. A very long step is shortened,
    and where the Jacobian is singular, as on a yield plateau, the step is ``-residual``. Scale
    the unknowns and the equations to order one, with each equation rising with its unknown.

    Args:
        residual: Maps the unknowns to as many equations. It may close over traced values.
        guess: Where to start: a scalar, an array, or a tuple, a dict or any other pytree of them.
            ``residual`` gets the unknowns in the same form, but a list becomes a tuple. So does a
            flat array, unless ``residual`` computes with it as a whole, as in ``A @ x - b``.
        has_jacobian: Whether ``residual`` returns ``(equations, rows of the Jacobian)``, which
            can be cheaper than autodiff. It only steers the iteration, so an approximate one
            changes neither the root nor its derivatives. Rows and columns are in the order of
            ``jax.tree.leaves``, which sorts a dict by its keys.
        tolerance: The Euclidean norm accepted as zero: 1e-11, or 1e-5 in float32.
        max_steps: How many points to try, halved steps included.

    Returns:
        A ``Solution`` whose value has the form of the unknowns. The status is ``INVALID_INPUT`` if
        the residual is not finite at ``guess``, and ``NOT_CONVERGED`` if no root was reached.

    Example:
        >>> root = newton(lambda x: (x[0] ** 2 - 4, x[1] - x[0]), (1.0, 1.0))
        >>> [round(float(x), 9) for x in root.value]
        [2.0, 2.0]
        >>> round(float(newton(lambda x: x**3 - 27, 1.0).value), 9)
        3.0
    """
    accepted_square = (default_tolerance() if tolerance is None else tolerance) ** 2
    if _takes_a_tuple(residual, guess, has_jacobian):
        guess = tuple(guess)
    guess = jax.lax.stop_gradient(_as_pytree(guess))
    start = _flatten(guess)
    count = len(start)

    def flat_residual(point: Vector) -> tuple[Vector, Matrix | None]:
        returned = residual(_unflatten(guess, point))
        equations = _flatten(returned[0] if has_jacobian else returned)
        if len(equations) != count:
            raise InputError(f"newton has {count} unknowns, but {len(equations)} equations")
        if not has_jacobian:
            return equations, None
        entries = _flatten(returned[1])
        if len(entries) != count**2:
            raise InputError(f"the Jacobian must have {count} rows of {count} numbers")
        return equations, [entries[row * count : (row + 1) * count] for row in range(count)]

    def was_never_finite(state: _NewtonState) -> Array:
        return (state.steps > 0) & jnp.isinf(state.to_beat)

    def is_unfinished(state: _NewtonState) -> Array:
        converged = state.squared <= accepted_square
        return ~converged & ~was_never_finite(state) & (state.steps < max_steps)

    def search(evaluate: Residual) -> Searched:
        def advance(state: _NewtonState) -> _NewtonState:
            value, tangent = evaluate(state.point)
            if not has_jacobian:
                point = jnp.stack(state.point)
                tangent = jacobian(lambda x: jnp.stack(evaluate(tuple(x))[0]), point)
            return _backtracking_step(state, value, tangent, accepted_square)

        first = _NewtonState(
            point=start,
            step=tuple(map(jnp.zeros_like, start)),
            to_beat=as_float(jnp.inf),
            squared=as_float(jnp.inf),
            steps=as_float(0),
        )
        end = jax.lax.while_loop(is_unfinished, advance, first)
        failure = jnp.where(was_never_finite(end), Status.INVALID_INPUT, Status.NOT_CONVERGED)
        status = jnp.where(end.squared <= accepted_square, Status.OK, failure)
        return Searched(end.point, status, residual_norm=jnp.sqrt(end.squared), steps=end.steps)

    solution = implicit_root(flat_residual, start, search)
    return dataclasses.replace(solution, value=_unflatten(guess, solution.value))


def _is_between(x: Array, one_end: Array, other_end: Array) -> Array:
    return (x - one_end) * (x - other_end) < 0


class GuardedNewton(NamedTuple):
    """The state of Newton's method for one unknown, whose steps are kept inside a bracket.

    Attributes:
        value: The next value to try.
        negative: The end of the bracket at which the residual is negative.
        positive: The other end.
        radius: The trust radius, for a search that began without a bracket; or else ``None``.
    """

    value: Array
    negative: Array
    positive: Array
    radius: Array | None = None

    @classmethod
    def unbracketed(cls, value: Array, radius: Array) -> Self:
        """Begin a search with no bracket, for a residual that rises through its root."""
        return cls(value, jnp.full_like(value, -jnp.inf), jnp.full_like(value, jnp.inf), radius)

    def improved(
        self, residual: Array, slope: Array, *, is_positive: Array, allows_newton: Array
    ) -> "GuardedNewton":
        """Narrow the bracket by the residual at ``value``, and choose the next value.

        That is Newton's value if it lies inside the bracket and within any trust radius; or else
        the middle of the bracket. But while the bracket is wider than two radii, the search moves
        by one radius towards the root, and doubles the radius.

        Args:
            residual: The residual at ``value``.
            slope: Its derivative.
            is_positive: Whether ``value`` lies on the positive side of the root that is sought.
            allows_newton: The caller's own condition for trusting Newton's step.
        """
        negative = jnp.where(is_positive, self.negative, self.value)
        positive = jnp.where(is_positive, self.value, self.positive)
        newton = self.value - residual / slope
        trusted = allows_newton & _is_between(newton, negative, positive)
        fallback = (negative + positive) / 2
        radius = self.radius
        if radius is not None:
            trusted &= jnp.abs(newton - self.value) <= radius
            is_narrow = positive - negative <= 2 * radius
            towards_root = self.value + jnp.where(is_positive, -radius, radius)
            fallback = jnp.where(is_narrow, fallback, towards_root)
            radius = jnp.where(trusted | is_narrow, 1, 2) * radius
        return GuardedNewton(jnp.where(trusted, newton, fallback), negative, positive, radius)


class _BracketingState(NamedTuple):
    guess: GuardedNewton  # its value is the root, once the residual is small
    residual: Array  # the size of the residual at the last point tried
    steps: Array


def _inside(guess: Array | None, lower: Array, upper: Array) -> Array:
    """The guess if it lies between the two ends, and else their middle."""
    middle = (lower + upper) / 2
    return middle if guess is None else jnp.where(_is_between(guess, lower, upper), guess, middle)


def _start_from_ends(
    evaluate: Residual, lower: Array, upper: Array, guess: Array | None, accepted: float
) -> tuple[_BracketingState, Array]:
    """Evaluate both ends. Return the first state, and the smaller size of the two residuals."""
    at_lower, at_upper = for_each(lambda x: evaluate((x,))[0][0], jnp.stack([lower, upper]))
    least = jnp.minimum(jnp.abs(at_lower), jnp.abs(at_upper))
    changes_sign = jnp.sign(at_lower) * jnp.sign(at_upper) < 0
    chord = lower + (upper - lower) * at_lower / (at_lower - at_upper)
    inside = _inside(chord if guess is None else guess, lower, upper)
    root_at_end = jnp.where(jnp.abs(at_lower) <= accepted, lower, upper)
    first = GuardedNewton(
        value=jnp.where(least <= accepted, root_at_end, inside),
        negative=jnp.where(at_lower < 0, lower, upper),
        positive=jnp.where(at_lower < 0, upper, lower),
    )
    # A residual of zero ends the loop at once, in the cases that need no search.
    residual = as_float(jnp.where(changes_sign & (least > accepted), jnp.inf, 0.0))
    return _BracketingState(first, residual, steps=as_float(0)), least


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
    low, high, start = jax.lax.stop_gradient(jax.tree.map(as_float, (lower, upper, guess)))

    def with_slope(x: Vector) -> tuple[Vector, Array | None]:
        value, slope = residual(x[0]) if has_slope else (residual(x[0]), None)
        return (as_float(value),), slope

    def is_unfinished(state: _BracketingState) -> Array:
        return (state.residual > accepted) & (state.steps < max_steps)

    def advance(evaluate: Residual, state: _BracketingState) -> _BracketingState:
        x = state.guess.value
        if has_slope:
            (value,), slope = evaluate((x,))
        else:
            value, slope = jax.jvp(lambda x: evaluate((x,))[0][0], (x,), (jnp.ones_like(x),))
        size = jnp.abs(value)
        falls_fast = (state.steps < _FREE_STEPS) | (size < state.residual / 2)
        better = state.guess.improved(
            value, slope, is_positive=~(value < 0), allows_newton=falls_fast
        )
        better = better._replace(value=jnp.where(size <= accepted, x, better.value))
        return _BracketingState(better, size, state.steps + 1)

    def search(evaluate: Residual) -> Searched:
        if rises:
            at_ends = as_float(jnp.inf)
            inside = GuardedNewton(_inside(start, low, high), negative=low, positive=high)
            first = _BracketingState(inside, at_ends, steps=as_float(0))
        else:
            first, at_ends = _start_from_ends(evaluate, low, high, start, accepted)
        end = jax.lax.while_loop(is_unfinished, functools.partial(advance, evaluate), first)

        size = jnp.where(end.steps > 0, end.residual, at_ends)
        began_at_nan = jnp.isnan(end.residual) & (end.steps == 1) if rises else jnp.isnan(at_ends)
        failure = jnp.where(first.residual > 0, Status.NOT_CONVERGED, Status.NO_SOLUTION)
        failure = jnp.where(began_at_nan, Status.INVALID_INPUT, failure)
        status = jnp.where(size <= accepted, Status.OK, failure)
        return Searched((end.guess.value,), status, residual_norm=size, steps=end.steps)

    solution = implicit_root(with_slope, (low,), search)
    return dataclasses.replace(solution, value=solution.value[0])
