import jax.numpy as jnp
import numpy as np
import pytest

from cftjax.solvers.linear import Factors, inverse, inverse_symmetric_3x3, solve_tridiagonal


def test_the_inverse_pivots():
    matrix = np.random.default_rng(0).normal(size=(7, 7)) * (1 - np.eye(7))
    np.testing.assert_allclose(inverse(jnp.asarray(matrix)), np.linalg.inv(matrix), atol=1e-12)


def test_an_indefinite_matrix_is_solved_exactly_or_else_downhill():
    matrix = np.array([[2.0, 1, 0.5], [1, -3, 1], [0.5, 1, 4]])
    right = np.array([0.1, 2.0, 0.3])
    exact = np.linalg.solve(matrix, right)
    np.testing.assert_allclose(Factors.of(matrix, keep_signs=True).solve(right), exact)
    np.testing.assert_allclose(inverse_symmetric_3x3(*matrix[np.triu_indices(3)]) @ right, exact)
    assert Factors.of(matrix).least_pivot == pytest.approx(-3.5)
    assert exact @ right < 0 < np.dot(Factors.of(matrix).solve(right), right)


def test_a_tridiagonal_system_has_zeros_at_its_ends():
    (x,), least_pivot = solve_tridiagonal([2.0] * 3, [1.0] * 3)
    np.testing.assert_allclose(x, [0, 1.5, 2, 1.5, 0])
    assert least_pivot == pytest.approx(4 / 3)
