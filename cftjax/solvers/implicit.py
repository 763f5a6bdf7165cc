"""Derivatives of a root by the implicit function theorem, shared by the solvers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from cftjax._pytree import Real
from cftjax._xla import computed_once, inverse
from cftjax.solvers.status import Solution, Status

# Vectors are tuples of scalars, so that under vmap the batch is the only array axis.
Vector: TypeAlias = tuple[Array, ...]
Matrix: TypeAlias = Sequence[Sequence[Real]]
Search: TypeAlias = Callable[[Vector], tuple[Vector, tuple[Array, Array, Array]]]


def as_float(x: Real) -> Array:
    """``x`` as an array of the working precision, whatever Python type it came as."""
    return jnp.asarray(x, dtype=jnp.result_type(float))


def default_tolerance() -> float:
    """The residual accepted as zero, for equations scaled to order one."""
    return 1e-11 if jnp.result_type(float) == jnp.float64 else 1e-5


def solve_linear(matrix: Matrix, right: Sequence[Real]) -> Vector:
    """Solve a small system, in closed form up to 2 x 2. A singular one gives inf or NaN."""
    if len(right) == 1:
        return (jnp.divide(right[0], matrix[0][0]),)
    if len(right) == 2:
        (a, b), (c, d) = matrix
        (p, q), determinant = right, a * d - b * c
        # Ending in a division makes XLA store the result; see computed_once.
        return jnp.divide(d * p - b * q, determinant), jnp.divide(a * q - c * p, determinant)
    return tuple(inverse(as_float(jnp.array(matrix))) @ jnp.array(right))


def matrix_of(linear: Callable[[Vector], Vector], like: Vector) -> Matrix:
    """The rows of the matrix that a linear function applies."""
    columns = [
        linear(tuple(jnp.full_like(x, i == j) for j, x in enumerate(like)))
        for i in range(len(like))
    ]
    return list(zip(*columns, strict=True))


def implicit_root(residual: Callable[[Vector], Vector], guess: Vector, search: Search) -> Solution:
    """Run ``search`` and give its root the derivatives that ``residual(root) = 0`` implies.

    ``search`` returns its last point with (status, residual size, steps). It is never
    differentiated, so the iterations cost nothing in either mode.
    """

    def run(_: Any, start: Vector) -> tuple[Vector, Vector]:
        root, report = search(start)
        # custom_root gives its auxiliary values float tangents, so they must be floats.
        return root, tuple(as_float(item) for item in report)

    def solve_tangent(linear: Callable[[Vector], Vector], right: Vector) -> Vector:
        return solve_linear(computed_once(matrix_of(linear, right)), right)

    root, (status, size, steps) = jax.lax.custom_root(
        residual, guess, run, solve_tangent, has_aux=True
    )
    value = tuple(jnp.where(status == Status.OK, x, jnp.nan) for x in root)
    return Solution(value, status.astype(jnp.int32), size, steps.astype(jnp.int32))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def rooted(equations: Callable[[Any, Array], Array], given: Any, root: Array) -> Array:
    """An array that was found to solve ``equations(given, root) = 0``, with its derivatives.

    ``equations`` must take all that varies through ``given``. Unlike ``implicit_root``, this
    traces nothing unless a derivative is asked for.
    """
    return root


@functools.partial(rooted.defjvp, symbolic_zeros=True)
def _rooted_jvp(
    equations: Callable[[Any, Array], Array], primals: tuple[Any, Array], tangents: tuple[Any, Any]
) -> tuple[Array, Array]:
    root = rooted(equations, *primals)
    (leaves, tree), changes = jax.tree.flatten(primals[0]), jax.tree.leaves(tangents[0])
    varied = {i: x for i, x in enumerate(changes) if not isinstance(x, SymbolicZero)}

    def residual(moved: dict[int, Array], point: Array) -> Array:
        given = jax.tree.unflatten(tree, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])
        return equations(given, point.reshape(root.shape)).ravel()

    moved = {i: leaves[i] for i in varied}
    _, linear = jax.linearize(residual, moved, root.ravel())
    still = jax.tree.map(jnp.zeros_like, moved)
    matrix = jax.vmap(lambda x: linear(still, x), out_axes=1)(jnp.eye(root.size))
    change = inverse(matrix) @ linear(varied, jnp.zeros(root.size))
    return root, -change.reshape(root.shape)
