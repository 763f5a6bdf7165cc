from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from cftjax._numerics import extremes as _extremes
from cftjax._numerics.trigonometry import arc, sine_cosine
from cftjax.solvers import Status, bracketed_root, newton
from cftjax.solvers.linear import inverse
from cftjax.solvers.path import Trial, follow


def by_newton(f):
    solution = newton(lambda x: (f(x[0]),), (4.0,))
    return solution.value[0], solution


def by_bracket(f):
    solution = bracketed_root(f, -20.0, 30.0)
    return solution.value, solution


both = pytest.mark.parametrize("solve", [by_newton, by_bracket])


@both
@pytest.mark.parametrize(
    ("f", "root"),
    [
        (lambda x: x**3 - 8, 2.0),
        (jnp.arctan, 0.0),  # plain Newton diverges
        (lambda x: jnp.clip(x, -1, 1) - 0.5, 0.5),  # starts on a plateau
        (lambda x: jnp.exp(x) - 2, np.log(2)),
        (lambda x: jnp.where(x < 1, 100 * (x - 1), (x - 1) / 100) + 1, 0.99),
    ],
)
def test_hard_problems(solve, f, root):
    value, solution = solve(f)
    assert solution.ok
    assert value == pytest.approx(root, abs=1e-9)
    assert abs(f(value)) <= 1e-11


@both
def test_derivatives_in_both_modes_and_to_second_order(solve):
    def cube_root(a):
        return solve(lambda x: x**3 - a)[0]

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12)
    assert jax.jacfwd(jax.jacfwd(cube_root))(8.0) == pytest.approx(-1 / 144)
    assert jax.grad(jax.grad(cube_root))(8.0) == pytest.approx(-1 / 144)


@pytest.mark.parametrize(
    ("solve", "failure"), [(by_newton, Status.NOT_CONVERGED), (by_bracket, Status.NO_SOLUTION)]
)
def test_each_case_of_a_batch_has_its_own_status(solve, failure):
    def case(a):
        return solve(lambda x: jnp.tanh(x) - a)

    levels = jnp.array([0.5, 2.0, jnp.nan])
    value, solution = jax.vmap(case)(levels)
    assert solution.status.tolist() == [Status.OK, failure, Status.INVALID_INPUT]
    np.testing.assert_allclose(value, [np.arctanh(0.5), np.nan, np.nan])
    assert solution.steps[2] <= 1
    assert jax.vmap(jax.grad(lambda a: case(a)[0]))(levels)[0] == pytest.approx(4 / 3)


@both
def test_a_jump_is_not_a_root(solve):
    value, solution = solve(lambda x: jnp.where(x < 0.3, -1.0, 1.0))
    assert solution.status == Status.NOT_CONVERGED
    assert np.isnan(value)


def test_the_bracket_keeps_to_its_branch_of_a_softening_curve():
    def root(level, lower, upper):
        return bracketed_root(lambda x: x * jnp.exp(1 - x) - level, lower, upper).value

    levels = jnp.array([0.1, 0.9, 0.999999])
    rising, falling = (jax.vmap(root, (0, None, None))(levels, *x) for x in ((0, 1), (1, 50)))
    assert (rising < 1).all()
    assert (falling > 1).all()
    for x in (rising, falling):
        np.testing.assert_allclose(x * np.exp(1 - x), levels, atol=1e-11)


@pytest.mark.parametrize("ends", [(1.0, 5.0), (-3.0, 1.0), (5.0, -3.0)])
def test_a_root_at_either_end_or_with_the_ends_swapped(ends):
    assert bracketed_root(lambda x: x - 1, *ends).value == pytest.approx(1)


@pytest.mark.parametrize("size", [2, 4])
def test_systems(size):
    matrix = np.eye(size) + 0.3 * np.random.default_rng(size).uniform(size=(size, size))

    @jax.jit
    def root(b):
        def residual(x):
            return matrix @ jnp.array(x) + jnp.array(x) ** 3 - b

        return jnp.array(newton(residual, [0.0] * size).value)

    b = jnp.arange(1.0, size + 1)
    np.testing.assert_allclose(matrix @ root(b) + root(b) ** 3, b, atol=1e-10)
    check_grads(root, (b,), order=2)


@both
def test_a_residual_whose_own_derivative_closes_over_an_input(solve):
    def root(modulus, stress):
        law = jax.custom_jvp(lambda strain: modulus * strain)
        law.defjvp(lambda at, change: (law(at[0]), modulus * change[0]))
        return solve(lambda strain: law(strain) - stress)[0]

    def over_moduli(function):
        return jax.jit(jax.vmap(function, (0, None)))(jnp.array([2.0, 4]), 2.0)

    np.testing.assert_allclose(over_moduli(root), [1, 0.5])
    if jax.__version_info__ < (0, 12):  # from then on, JAX's own custom_root cannot take the slope
        np.testing.assert_allclose(over_moduli(jax.grad(root, 1)), [0.5, 0.25])


@both
def test_no_tracer_is_leaked(solve):
    with jax.checking_leaks():
        slope = jax.jit(jax.grad(lambda a: solve(lambda x: x**3 - a)[0]))(8.0)
    assert slope == pytest.approx(1 / 12)


def test_a_residual_that_is_known_to_rise_is_not_tried_at_its_ends():
    def root(level):
        return bracketed_root(lambda x: jnp.log(x) / jnp.sign(x) - level, 0, 9, rises=True)

    found = jax.vmap(root)(jnp.array([1.0, 5, np.nan]))
    assert found.status.tolist() == [Status.OK, Status.NOT_CONVERGED, Status.INVALID_INPUT]
    assert found.value[0] == pytest.approx(np.e)


def test_an_approximate_jacobian_changes_neither_root_nor_derivative():
    def root(a):
        return newton(lambda x: ((x[0] ** 2 - a,), ((5.0,),)), (1.0,), has_jacobian=True).value[0]

    assert jax.value_and_grad(root)(4.0) == pytest.approx((2.0, 0.25))


def test_the_inverse_pivots_and_the_angles_are_exact_to_rounding():
    matrix = np.random.default_rng(0).normal(size=(7, 7)) * (1 - np.eye(7))
    np.testing.assert_allclose(inverse(jnp.asarray(matrix)), np.linalg.inv(matrix), atol=1e-12)
    angles = np.linspace(0.01, np.pi / 2, 200)
    np.testing.assert_allclose(sine_cosine(-angles), [-np.sin(angles), np.cos(angles)], atol=2e-15)
    np.testing.assert_allclose(arc(np.cos(angles)), [angles, np.sin(angles)], atol=2e-14)


def test_a_derivative_of_three_unknowns_calls_no_library():
    """A batched LAPACK call hung a sweep that had a chunk on every core."""

    def root(a):
        return newton(lambda x: (x[0] - a, x[1] - x[0], x[2] - x[1] ** 2), (0.0, 0.0, 0.0)).value[2]

    slope = jax.jit(jax.grad(root))
    assert slope(1.5) == pytest.approx(3)
    assert "custom_call" not in slope.lower(1.5).as_text()


def test_extremes_have_the_values_and_slopes_of_jaxs_own():
    def slopes(larger, smaller, clip, top):
        def f(x):
            return jnp.array(
                [larger(*x), smaller(*x), clip(x[0], 0.0, x[1]), top(x * jnp.array([1, 1.5]))]
            )

        return jax.vmap(lambda x: (f(x), jax.jacrev(f)(x)))(
            jnp.array([[1.0, 2], [4, 2], [2, 2], [-1, 2]])
        )

    ours = slopes(_extremes.maximum, _extremes.minimum, _extremes.clamp, _extremes.largest)
    jax.tree.map(
        np.testing.assert_array_equal, ours, slopes(jnp.maximum, jnp.minimum, jnp.clip, jnp.max)
    )
    assert np.isnan(_extremes.maximum(np.nan, 1.0))
    batch = np.where(np.arange(9) == 3, np.nan, np.ones((8000, 9)))
    assert np.isnan(jax.jit(jax.vmap(_extremes.largest))(batch)).all()


class Parabola(NamedTuple):
    """A load x (2 - x / top), whose path ends at x = 9."""

    top: float

    def predict(self, state, rate, step):
        return state + step

    def correct(self, x, control):
        slope = 2 - 2 * x / self.top
        return Trial(x, x, x * (2 - x / self.top), slope, 0 * slope, x, (x - 9,), -slope, x - 0.7)


def test_a_path_lands_on_its_events_and_gives_up_at_once_on_nan():
    def followed(top):
        return follow(
            Parabola(top), 0.0, top / 7, growth=0.3, patience=1, drop=0.75, exact_end=True
        )

    found = jax.jit(jax.vmap(followed))(jnp.array([2.0, 20.0, np.nan]))
    places = [found.mark.state[:2], found.peak.state[:2], found.end.state[:2]]
    np.testing.assert_allclose(places, [[0.7, 0.7], [2, 9], [3, 9]], rtol=1e-8)
    assert found.end.hit.tolist() == [True, True, False]
    assert found.evaluations[2] == 1
