import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from cftjax.errors import InputError
from cftjax.solvers import Status, bracketed_root, newton
from cftjax.solvers.implicit import rooted
from cftjax.solvers.roots import GuardedNewton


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


def test_a_derivative_of_three_unknowns_calls_no_library():
    """A batched LAPACK call hung a sweep that had a chunk on every core."""

    def root(a):
        return newton(lambda x: (x[0] - a, x[1] - x[0], x[2] - x[1] ** 2), (0.0, 0.0, 0.0)).value[2]

    slope = jax.jit(jax.grad(root))
    assert slope(1.5) == pytest.approx(3)
    assert "custom_call" not in slope.lower(1.5).as_text()


@pytest.mark.parametrize(
    ("guess", "expected"),
    [
        (1, 2.0),
        (np.ones((2, 1)), np.full((2, 1), 2.0)),
        ([1.0, 3], (2.0, 2.0)),
        ({"b": jnp.ones(2), "a": (1.0,)}, {"b": np.full(2, 2.0), "a": (2.0,)}),
    ],
)
def test_newton_takes_any_pytree_and_returns_its_form(guess, expected):
    def cube_roots(a):
        return newton(lambda x: jax.tree.map(lambda leaf: leaf**3 - a, x), guess).value

    def check(root, slope, wanted):
        assert root.shape == np.shape(wanted)
        np.testing.assert_allclose(root, wanted)
        np.testing.assert_allclose(slope, 1 / 12)

    jax.tree.map(check, *jax.jit(lambda a: jax.jvp(cube_roots, (a,), (1.0,)))(8.0), expected)


def test_newton_takes_a_jacobian_as_a_scalar_or_an_array():
    assert newton(lambda x: (x * x - 4, 2 * x), 1.0, has_jacobian=True).value == pytest.approx(2)
    matrix = jnp.array([[2.0, 1], [0, 1]])
    solution = newton(lambda x: (matrix @ x - 1, matrix), np.ones(2), has_jacobian=True)
    np.testing.assert_allclose(solution.value, [0, 1])
    assert solution.steps == 2


def test_newton_refuses_equations_that_do_not_match_its_unknowns():
    with pytest.raises(InputError, match="2 unknowns, but 1 equations"):
        newton(lambda x: x[0] - 1, (0.0, 0.0))
    with pytest.raises(InputError, match="2 rows of 2 numbers"):
        newton(lambda x: (x, (1.0, 1.0)), (0.0, 0.0), has_jacobian=True)


def test_a_guarded_step_finds_its_own_bracket_across_a_plateau():
    def improved(_, guess):
        value, slope = jax.value_and_grad(lambda x: jnp.clip(x - 50, -1, 1) ** 3 - 0.125)(
            guess.value
        )
        return guess.improved(value, slope, is_positive=value > 0, allows_newton=slope > 0)

    guess = GuardedNewton.unbracketed(jnp.array(0.0), radius=jnp.array(1.0))
    assert jax.lax.fori_loop(0, 60, improved, guess).value == pytest.approx(50.5)


def test_a_root_with_its_own_tangent_has_derivatives_of_the_second_order():
    def equations(given, root):
        return {"x": root["x"] ** 3 - given["a"]}, 3 * root["x"] ** 2

    def correction(tangent, residual):
        return {"x": -residual["x"] / tangent}

    def cube_root(a):
        return rooted(equations, {"a": a}, {"x": jnp.array(2.0)}, solve=correction)["x"]

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12)
    assert jax.grad(jax.grad(cube_root))(8.0) == pytest.approx(-1 / 144)


def test_a_flat_array_is_a_tuple_of_unknowns_unless_the_residual_needs_it_whole():
    def by_entry(a):
        return newton(lambda x: (x[0] ** 2 - a, x[1] - 10 * x[0]), jnp.ones(2)).value

    first, second = jax.vmap(by_entry)(jnp.array([4.0, 9, 16]))
    np.testing.assert_allclose([first, second], [[2, 3, 4], [20, 30, 40]])
    for whole in (lambda x: x**2 - jnp.array([4.0, 9]), lambda x: 2 * x - np.array([4.0, 6])):
        root = newton(whole, jnp.ones(2)).value
        assert root.shape == (2,)
        np.testing.assert_allclose(root, [2, 3])
