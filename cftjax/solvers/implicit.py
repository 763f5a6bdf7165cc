"""Derivatives of a root by the implicit function theorem, shared by the solvers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each, row_by_row
from cftjax._numerics.xla import inverse
from cftjax.solvers.status import Solution, Status

# Vectors are tuples of scalars, so that under vmap the batch is the only array axis.
Vector: TypeAlias = tuple[Array, ...]
Matrix: TypeAlias = Sequence[Sequence[Real]]
Residual: TypeAlias = Callable[[Vector], tuple[Vector, Any]]
"""Gives the equations at a point, and anything else that a search can use."""
_LARGEST_CLOSED_FORM = 2


class Searched(NamedTuple):
    """How a search for a root ended."""

    point: Vector
    status: Array
    size: Array  # of the residual
    steps: Array


def as_float(x: Real) -> Array:
    """``x`` as an array of the working precision, whatever Python type it came as."""
    return jnp.asarray(x, dtype=jnp.result_type(float))


def default_tolerance() -> float:
    """The residual accepted as zero, for equations scaled to order one."""
    return 1e-11 if jnp.result_type(float) == jnp.float64 else 1e-5


def solve_linear(matrix: Matrix | Array, right: Sequence[Real] | Array) -> Vector:
    """Solve a small system, in closed form up to 2 x 2. A singular one gives inf or NaN."""
    if len(right) > _LARGEST_CLOSED_FORM:
        vector = jnp.array(right)
        return tuple(row_by_row(lambda row: row @ vector, inverse(as_float(jnp.array(matrix)))))
    if len(right) == 1:
        return (jnp.divide(right[0], matrix[0][0]),)
    (a, b), (c, d) = matrix
    (p, q), determinant = right, a * d - b * c
    return jnp.divide(d * p - b * q, determinant), jnp.divide(a * q - c * p, determinant)


def jacobian(equations: Callable[[Array], Array], point: Array) -> Array:
    """Of a vector by a vector, column by column in forward mode."""
    units = jnp.eye(len(point), dtype=point.dtype)
    if len(point) == 1:
        return jax.jvp(equations, (point,), (units[0],))[1][:, None]
    return for_each(lambda unit: jax.jvp(equations, (point,), (unit,))[1], units).T


def _has_closed_rule(jaxpr: Any) -> bool:
    """Whether it calls a function with its own derivative that closes over a traced value.

    That derivative can be taken only while the function is being traced, and not from a copy.
    """
    equations = getattr(jaxpr, "jaxpr", jaxpr).eqns
    inner = {
        x
        for each in equations
        for x in jax.tree.leaves([*each.params.values()])
        if hasattr(x, "eqns")
    }
    return any(
        each.primitive.name.startswith("custom_") and each.params.get("num_consts")
        for each in equations
    ) or any(map(_has_closed_rule, inner))


def _by_custom_root(
    residual: Residual, like: Vector, search: Callable[[Residual], Searched]
) -> tuple[Array, Searched]:
    """JAX's own way, which traces the residual anew for each of its uses."""

    def run(*_: Any) -> tuple[Array, Searched]:
        found = search(residual)
        return jnp.stack(found.point), jax.tree.map(as_float, found)  # it takes floats only

    def solve_tangent(linear: Callable[[Array], Array], right: Array) -> Array:
        return jnp.stack(solve_linear(jacobian(linear, jnp.zeros_like(right)), right))

    def equations(point: Array) -> Array:
        return jnp.stack(residual(tuple(point))[0])

    return jax.lax.custom_root(equations, jnp.stack(like), run, solve_tangent, has_aux=True)


def implicit_root(
    residual: Residual, like: Vector, search: Callable[[Residual], Searched]
) -> Solution:
    """Run ``search``, and give its root the derivatives that ``residual(root) = 0`` implies.

    The residual is traced only once. The search gets a copy that has no derivatives by the values
    that it closes over, so the iterations cost nothing in either mode.
    """
    traced, shapes = jax.make_jaxpr(jax.jit(residual), return_shape=True)(like)
    # As its arguments, the values that it closed over do not outlive their trace.
    opened = jax.make_jaxpr(functools.partial(jax.core.eval_jaxpr, traced.jaxpr))
    jaxpr, tree = opened(traced.consts, *like).jaxpr, jax.tree.structure(shapes)

    def at(given: Sequence[Any], point: Sequence[Array] | Array) -> tuple[Vector, Any]:
        return jax.tree.unflatten(tree, jax.core.eval_jaxpr(jaxpr, (), *given, *point))

    if _has_closed_rule(jaxpr):
        root, found = _by_custom_root(residual, like, search)
    else:
        found = search(functools.partial(at, jax.lax.stop_gradient(traced.consts)))
        root = rooted(lambda *both: jnp.stack(at(*both)[0]), traced.consts, jnp.stack(found.point))
    value = tuple(jnp.where(found.status == Status.OK, root, jnp.nan))
    return Solution(
        value=value,
        status=found.status.astype(jnp.int32),
        residual=found.size,
        steps=found.steps.astype(jnp.int32),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def rooted(equations: Callable[[Any, Array], Array], given: Any, root: Array) -> Array:
    """An array that was found to solve ``equations(given, root) = 0``, with its derivatives.

    ``equations`` must take all that varies through ``given``. It is traced only if a derivative is
    asked for.
    """
    return root


@functools.partial(rooted.defjvp, symbolic_zeros=True)
def _rooted_jvp(
    equations: Callable[[Any, Array], Array], primals: tuple[Any, Array], tangents: tuple[Any, Any]
) -> tuple[Array, Array]:
    root = rooted(equations, *primals)
    (leaves, tree), changes = jax.tree.flatten(primals[0]), jax.tree.leaves(tangents[0])
    varied = {i: x for i, x in enumerate(changes) if not isinstance(x, SymbolicZero)}

    @jax.jit
    def residual(moved: dict[int, Array], point: Array) -> Array:
        given = jax.tree.unflatten(tree, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])
        return equations(given, point.reshape(root.shape)).ravel()

    moved, point = {i: leaves[i] for i in varied}, root.ravel()
    matrix = jacobian(functools.partial(residual, moved), point)
    imbalance = jax.jvp(lambda moved: residual(moved, point), (moved,), (varied,))[1]
    return root, -jnp.stack(solve_linear(matrix, imbalance)).reshape(root.shape)
