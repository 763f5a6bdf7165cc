"""Derivatives of a root, by the implicit function theorem.

If x solves F(p, x) = 0, a change dp of the parameters moves it by

    dx = -(∂F/∂x)⁻¹ (∂F/∂p) dp.

So no search is ever differentiated. It runs on values without derivatives, and ``rooted`` then
attaches this rule to its result. A derivative costs one linear solve, however long the search was.
``implicit_root`` does both steps for a residual that closes over its parameters.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.solvers.linear import Vector, solve_linear
from cftjax.solvers.status import Solution, Status

Residual: TypeAlias = Callable[[Vector], tuple[Vector, Any]]
"""A function of the unknowns that gives the equations, and anything else that a search can use."""
_Equations: TypeAlias = Callable[[Any, Any], Any]
_Solve: TypeAlias = Callable[[Any, Any], Any]
_Root = TypeVar("_Root")


def as_float(x: Real) -> Array:
    """Convert any Python or JAX number to an array of the working precision."""
    return jnp.asarray(x, dtype=jnp.result_type(float))


def default_tolerance() -> float:
    """The residual accepted as zero, for equations scaled to order one."""
    return 1e-11 if jnp.result_type(float) == jnp.float64 else 1e-5


def jacobian(equations: Callable[[Array], Array], point: Array) -> Array:
    """The matrix ∂equations[i]/∂point[j], found column by column in forward mode."""
    units = jnp.eye(len(point), dtype=point.dtype)
    if len(point) == 1:
        return jax.jvp(equations, (point,), (units[0],))[1][:, None]
    return for_each(lambda unit: jax.jvp(equations, (point,), (unit,))[1], units).T


def rooted(equations: _Equations, given: Any, root: _Root, *, solve: _Solve | None = None) -> _Root:
    """Return a root that is already found, with the derivatives that its equations imply.

    Args:
        equations: The residual F(given, root), which is zero at the root. It must take all that
            varies through ``given``. It is traced only if a derivative is asked for.
        given: Any pytree of parameters.
        root: The root. Any derivatives that it has are replaced.
        solve: By default, the root and the residual are arrays, and ∂F/∂x is formed by autodiff.
            A caller that has its own tangent stiffness gives ``solve`` instead. Then ``equations``
            returns ``(residual, tangent)``, and ``solve(tangent, residual)`` returns Newton's
            correction -(∂F/∂x)⁻¹ residual, with the structure of the root. All three may be any
            pytrees. ``solve`` must be linear in the residual, as it is called on (∂F/∂p) dp.

    Example:
        >>> def square_root(a):
        ...     def equations(a, x):
        ...         return x * x - a, 2 * x
        ...
        ...     return rooted(equations, a, jnp.array(3.0), solve=lambda tangent, r: -r / tangent)
        >>> round(float(jax.grad(square_root)(9.0)), 4)
        0.1667
    """
    return _rooted(equations, solve, given, root)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _rooted(equations: _Equations, solve: _Solve | None, given: Any, root: Any) -> Any:
    return root


@functools.partial(_rooted.defjvp, symbolic_zeros=True)
def _rooted_jvp(
    equations: _Equations, solve: _Solve | None, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Any, Any]:
    # The root comes through this rule again, which makes the higher derivatives right.
    root = _rooted(equations, solve, *primals)

    # Only the leaves of ``given`` that vary are differentiated. Both dicts go by a leaf's index.
    leaves, structure = jax.tree.flatten(primals[0])
    changes = {
        index: change
        for index, change in enumerate(jax.tree.leaves(tangents[0]))
        if not isinstance(change, SymbolicZero)
    }
    varied = {index: leaves[index] for index in changes}

    def evaluate(varied: dict[int, Array], point: Any) -> Any:
        merged = [varied.get(index, leaf) for index, leaf in enumerate(leaves)]
        return equations(jax.tree.unflatten(structure, merged), point)

    if solve is not None:
        _, imbalance, tangent = jax.jvp(
            lambda varied: evaluate(varied, root), (varied,), (changes,), has_aux=True
        )
        return root, solve(tangent, imbalance)

    @jax.jit
    def flat_residual(varied: dict[int, Array], point: Array) -> Array:
        return evaluate(varied, point.reshape(root.shape)).ravel()

    point = root.ravel()
    matrix = jacobian(functools.partial(flat_residual, varied), point)
    imbalance = jax.jvp(lambda varied: flat_residual(varied, point), (varied,), (changes,))[1]
    return root, -jnp.stack(solve_linear(matrix, imbalance)).reshape(root.shape)


class Searched(NamedTuple):
    """How a search for a root ended."""

    point: Vector
    status: Array
    residual_norm: Array
    steps: Array


_Search: TypeAlias = Callable[[Residual], Searched]


def implicit_root(residual: Residual, like: Vector, search: _Search) -> Solution:
    """Run ``search``, and give its root the derivatives that ``residual(root) = 0`` implies.

    The residual is traced only once, at the point ``like``. That finds the values which it closes
    over: the parameters. The search gets a copy that has no derivatives by them, so its iterations
    cost nothing in either mode of differentiation.
    """
    traced, shapes = jax.make_jaxpr(jax.jit(residual), return_shape=True)(like)
    parameters = traced.consts
    # As arguments of a second jaxpr, the parameters do not outlive their trace.
    with_arguments = jax.make_jaxpr(functools.partial(jax.core.eval_jaxpr, traced.jaxpr))
    jaxpr = with_arguments(parameters, *like).jaxpr
    structure = jax.tree.structure(shapes)

    def evaluate(given: Sequence[Any], point: Sequence[Array] | Array) -> tuple[Vector, Any]:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, (), *given, *point))

    def equations(given: Sequence[Any], point: Array) -> Array:
        return jnp.stack(evaluate(given, point)[0])

    if _has_rule_with_closure(jaxpr):
        root, found = _by_custom_root(residual, like, search)
    else:
        found = search(functools.partial(evaluate, jax.lax.stop_gradient(parameters)))
        root = rooted(equations, parameters, jnp.stack(found.point))
    return Solution(
        value=tuple(jnp.where(found.status == Status.OK, root, jnp.nan)),
        status=found.status.astype(jnp.int32),
        residual=found.residual_norm,
        steps=found.steps.astype(jnp.int32),
    )


def _has_rule_with_closure(jaxpr: Any) -> bool:
    """Whether a jaxpr calls a function whose custom derivative closes over a traced value.

    That derivative can be taken only while the function is being traced, and not from a copy.
    """
    inner_jaxprs: set[Any] = set()
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        if equation.primitive.name.startswith("custom_") and equation.params.get("num_consts"):
            return True
        settings = jax.tree.leaves(list(equation.params.values()))
        inner_jaxprs.update(x for x in settings if hasattr(x, "eqns"))
    return any(map(_has_rule_with_closure, inner_jaxprs))


def _by_custom_root(residual: Residual, like: Vector, search: _Search) -> tuple[Array, Searched]:
    """Search inside JAX's ``custom_root``, which traces the residual anew for each of its uses.

    This is slower to trace than ``rooted``. It serves only a user's residual whose parameters
    cannot be made arguments; see ``_has_rule_with_closure``.
    """

    def equations(point: Array) -> Array:
        return jnp.stack(residual(tuple(point))[0])

    def run(*_: Any) -> tuple[Array, Searched]:
        found = search(residual)
        return jnp.stack(found.point), jax.tree.map(as_float, found)  # JAX takes only floats here

    def solve_tangent(linear: Callable[[Array], Array], right: Array) -> Array:
        return jnp.stack(solve_linear(jacobian(linear, jnp.zeros_like(right)), right))

    return jax.lax.custom_root(equations, jnp.stack(like), run, solve_tangent, has_aux=True)
