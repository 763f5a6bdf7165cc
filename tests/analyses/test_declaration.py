import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cftjax
from cftjax import Input, InputError, Output, Status


def declared(function, inputs=(Input("x"),), outputs=(Output("y"),)):  # noqa: B008
    return cftjax.declare(inputs=inputs, outputs=outputs, name="scratch")(function)


def test_a_declared_function_is_in_the_catalogue_and_callable(euler):
    assert cftjax.get_analysis("euler") is euler
    assert {"euler", "cft_superposed_strain"} <= set(cftjax.list_analyses())
    assert euler(I=1, L=1)["P"] == pytest.approx(np.pi**2 * 2e5)
    assert euler(I=1, L=-1)["status"] == Status.INVALID_INPUT
    assert euler(I=1, L=1e6)["status"] == Status.NO_SOLUTION
    assert jax.hessian(lambda L: euler(I=1, L=L)["P"])(1.0) == pytest.approx(6 * np.pi**2 * 2e5)


@pytest.mark.parametrize(
    ("inputs", "outputs", "words"),
    [
        ([Input("x"), Input("x")], [Output("y")], "declared twice"),
        ([Input("seed")], [Output("y")], "reserved"),
        ([Input("x")], [Output("status")], "reserved"),
        ([Input("x")], [Output("x")], "both an input and an output"),
        ([Input("z")], [Output("y")], "arguments do not match"),
        ([Input("x", instead_of="z")], [Output("y")], "no plain input"),
        (["x"], [Output("y")], "list of one or more cftjax.Input"),
    ],
)
def test_bad_declarations(inputs, outputs, words):
    with pytest.raises(InputError, match=words):
        declared(lambda x: {"y": x}, inputs, outputs)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x, "must return a dict"),
        (lambda x: {"z": x}, "did not return its output 'y'"),
        (lambda x: {"y": jnp.ones(3) * x}, "one value per case"),
        (lambda x: {"y": x if x > 0 else -x}, "jnp.where in place of if"),
        (lambda x: {"y": "a"}, "must be a number"),
        (lambda x: {"y": np.sin(x)}, "jax.numpy"),
    ],
)
def test_bad_functions(function, words):
    with pytest.raises(InputError, match=words):
        cftjax.sweep(declared(function), x=1)


def test_a_result_that_is_not_finite_is_never_ok():
    table = cftjax.sweep(declared(lambda x: {"y": jnp.log(x)}), x=[-1, 0, 2], wrt="x")
    assert table.status.tolist() == ["no_solution", "no_solution", "ok"]
    assert table.message[0] == "y is not finite"
    np.testing.assert_array_equal(table.dy_dx, [np.nan, np.nan, 0.5])


def test_a_solver_failure_reaches_the_table():
    def root(x):
        solution = cftjax.solvers.newton(lambda z: (z[0] ** 2 - x,), (1.0,))
        return {"y": solution.value[0]}, solution.checks("the root")

    table = cftjax.sweep(declared(root), x=[4, -4])
    assert table.status.tolist() == ["ok", "not_converged"]
    assert table.message[1] == "the iteration for the root did not converge"
    np.testing.assert_allclose(table.y, [2, np.nan])


@pytest.mark.parametrize("output", [Output("y", flag=True), Output("y", labels=["a", "b"])])
def test_nan_is_not_taken_for_a_flag_or_label(output):
    table = cftjax.sweep(declared(lambda x: {"y": jnp.sqrt(x)}, outputs=[output]), x=[-1, 1])
    assert table.status.tolist() == ["no_solution", "ok"]


def test_a_default_from_another_input():
    area = declared(lambda D, B: {"y": D * B}, [Input("D"), Input("B", default_from="D")])
    assert cftjax.sweep(area, D=3, wrt="D")[["y", "dy_dD"]].to_numpy().tolist() == [[9, 6]]
    assert cftjax.sweep(area, D=3, B=2, wrt="D")[["y", "dy_dD"]].to_numpy().tolist() == [[6, 2]]
    with pytest.raises(InputError, match="default_from 'd', not a plain input"):
        declared(lambda D, B: {}, [Input("D"), Input("B", default_from="d")])


def test_an_infinite_slope_by_one_input_leaves_the_others_alone():
    root = declared(lambda x, c: {"y": 2 * x + jnp.sqrt(c)}, [Input("x"), Input("c")])
    assert cftjax.sweep(root, x=1, c=0, wrt="x").dy_dx[0] == 2
