"""Linear algebra for the few unknowns of one case.

A vector is a tuple of scalars, and a matrix is a sequence of rows. So under ``vmap`` the batch is
the only array axis, and the vector back end keeps every entry in a register.

Nothing here calls LAPACK. The vector back end cannot translate it. And on XLA, a batch of
``jnp.linalg`` calls waits for XLA's threads from within one of them: with a chunk running on every
core, no thread is free, and the process hangs.

=========================  ==================================================================
``solve_linear``           any square system, with row pivoting
``Factors``                a symmetric system, where the signs of the pivots are needed
``solve_tridiagonal``      a column's deflections, in a time that grows only with their count
``inverse_symmetric_3x3``  many matrices at once, along further array axes
=========================  ==================================================================
"""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import minimum
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import row_by_row

Vector: TypeAlias = tuple[Array, ...]
Matrix: TypeAlias = Sequence[Sequence[Real]]

TINY_STIFFNESS = 1e-13
"""A yield plateau has no stiffness at all. Adding this much keeps the equations regular."""


def dot(a: Iterable[Real], b: Iterable[Real]) -> Array:
    """The dot product of two vectors."""
    return jnp.asarray(functools.reduce(operator.add, map(operator.mul, a, b)))


def norm(vector: Sequence[Real]) -> Array:
    """The Euclidean length of a vector."""
    return jnp.sqrt(dot(vector, vector))


def times(vector: Iterable[Real], factor: Real) -> Vector:
    """The vector ``factor * vector``."""
    return tuple(jnp.asarray(factor * x) for x in vector)


def add_scaled(start: Iterable[Real], direction: Iterable[Real], factor: Real) -> Vector:
    """The vector ``start + factor * direction``."""
    return tuple(jnp.asarray(x + factor * dx) for x, dx in zip(start, direction, strict=True))


def matvec(matrix: Matrix, vector: Sequence[Real]) -> Vector:
    """The vector ``matrix @ vector``."""
    return tuple(dot(row, vector) for row in matrix)


def solve_linear(matrix: Matrix | Array, right: Sequence[Real] | Array) -> Vector:
    """Solve ``matrix @ x = right``. A singular matrix gives inf or NaN.

    One or two equations are solved by Cramer's rule, and more by ``inverse``.
    """
    if len(right) == 1:
        return (jnp.divide(right[0], matrix[0][0]),)
    if len(right) == 2:
        (a, b), (c, d) = matrix
        p, q = right
        determinant = a * d - b * c
        return jnp.divide(d * p - b * q, determinant), jnp.divide(a * q - c * p, determinant)
    vector = jnp.array(right)
    return tuple(row_by_row(lambda row: row @ vector, inverse(jnp.array(matrix, float))))


def inverse(matrix: Array) -> Array:
    """The inverse of a small matrix A, by Gauss-Jordan elimination of [A I] with row pivoting."""
    size = len(matrix)
    row_numbers = jnp.arange(size)

    def eliminate(column: Array, work: Array) -> Array:
        candidates = row_by_row(lambda row: row[column], work)
        best = jnp.argmax(jnp.where(row_numbers >= column, jnp.abs(candidates), -1))
        pivot_row = work[best] / work[best][column]
        displaced_row = work[column]

        def reduced(row: Array, number: Array) -> Array:
            row = jnp.where(number == best, displaced_row, row)
            return jnp.where(number == column, pivot_row, row - row[column] * pivot_row)

        return row_by_row(reduced, work, row_numbers)

    def beside_unit_row(row: Array, number: Array) -> Array:
        return jnp.concatenate([row, (row_numbers == number).astype(row.dtype)])

    augmented = row_by_row(beside_unit_row, matrix, row_numbers)
    return jax.lax.fori_loop(0, size, eliminate, augmented)[:, size:]


def inverse_symmetric_3x3(a: Array, b: Array, c: Array, d: Array, e: Array, f: Array) -> Array:
    """The inverse of the matrix [[a, b, c], [b, d, e], [c, e, f]], by its cofactors A to F.

    The entries may be arrays. Their axes then follow the two axes of the matrix.
    """
    A = d * f - e * e
    B = c * e - b * f
    C = b * e - c * d
    D = a * f - c * c
    E = b * c - a * e
    F = a * d - b * b
    return jnp.array([[A, B, C], [B, D, E], [C, E, F]]) / (a * A + b * B + c * C)


class Factors(NamedTuple):
    """The factors L D Lᵀ of a symmetric matrix, without pivoting.

    Attributes:
        pivots: The diagonal of D.
        inverse_pivots: The reciprocals that ``solve`` multiplies by.
        multipliers: The columns of L, each from just below the diagonal.
    """

    pivots: list[Array]
    inverse_pivots: list[Array]
    multipliers: list[list[Array]]

    @classmethod
    def of(cls, matrix: Matrix, shift: Real = 0.0, keep_signs: bool = False) -> Self:
        """Factorise ``matrix + shift * I``. Only the lower triangle is read.

        Args:
            matrix: A stiffness, scaled to order one.
            shift: What to add to its diagonal.
            keep_signs: If false, use each pivot's absolute value, so that a step that is solved
                with these factors goes downhill. A positive definite matrix is not changed.
        """
        remaining = [list(row[: index + 1]) for index, row in enumerate(matrix)]
        factors = cls(pivots=[], inverse_pivots=[], multipliers=[])
        while remaining:
            (corner,), *below = remaining
            pivot = jnp.asarray(corner + shift)
            inverse_pivot = 1 / ((pivot if keep_signs else jnp.abs(pivot)) + TINY_STIFFNESS)
            column = [row[0] * inverse_pivot for row in below]
            remaining = [
                list(add_scaled(row[1:], column[: len(row) - 1], -row[0])) for row in below
            ]
            factors.pivots.append(pivot)
            factors.inverse_pivots.append(inverse_pivot)
            factors.multipliers.append(column)
        return factors

    @property
    def least_pivot(self) -> Array:
        """The least pivot, which is positive if, and only if, the matrix is positive definite."""
        return functools.reduce(minimum, self.pivots)

    def solve(self, right: Sequence[Real]) -> Vector:
        """Solve L D Lᵀ x = right: first L y = right, and then Lᵀ x = D⁻¹ y."""
        y = []
        remaining = tuple(right)
        for column in self.multipliers:
            y.append(remaining[0])
            remaining = add_scaled(remaining[1:], column, -remaining[0])
        x: Vector = ()
        for index in reversed(range(len(y))):
            entry = y[index] * self.inverse_pivots[index]
            if x:
                entry = entry - dot(self.multipliers[index], x)
            x = (entry, *x)
        return x


def solve_tridiagonal(diagonal: list[Array], *rights: list[Array]) -> tuple[list[Array], Array]:
    """Solve -x[i-1] + diagonal[i] x[i] - x[i+1] = right[i], with x = 0 beyond both ends.

    This is Thomas's algorithm. JAX's ``tridiagonal_solve`` gives no pivots.

    Returns:
        For each right-hand side, the array x with its two zeros; and the least pivot.
    """
    least_pivot = diagonal[0]
    inverse_pivots = [1 / diagonal[0]]
    for entry in diagonal[1:]:
        pivot = entry - inverse_pivots[-1]
        least_pivot = minimum(least_pivot, pivot)
        inverse_pivots.append(1 / pivot)

    def solve(right: list[Array]) -> Array:
        forward = [right[0]]
        for entry, inverse_pivot in zip(right[1:], inverse_pivots, strict=False):
            forward.append(entry + forward[-1] * inverse_pivot)
        zero = jnp.zeros_like(forward[0])
        backward = [zero]
        for entry, inverse_pivot in zip(forward[::-1], inverse_pivots[::-1], strict=True):
            backward.append((entry + backward[-1]) * inverse_pivot)
        return jnp.stack([zero, *backward[::-1]])

    return [solve(right) for right in rights], least_pivot
