"""Fits against SciPy's optimisers, linear algebra and known truths."""

import tomllib
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import cftjax
from cftjax import Input, InputWarning, Output

CONFIGS = Path(__file__).parents[3] / "configs"
POWER, START = "a * x^b", {"a": 1, "b": 1}
ERRORS = {
    "absolute": lambda y, f: y - f,
    "relative": lambda y, f: 1 - f / y,
    "log": lambda y, f: np.log(y / f),
}


def values(fit):
    return np.array(list(fit.params.values()))


def scipy_fit(tests, error="absolute", weights=1, **options):
    def residuals(p):
        return np.sqrt(weights) * ERRORS[error](tests.y, p[0] * tests.x ** p[1])

    return optimize.least_squares(
        residuals, [2.5, 0.6], "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15, **options
    )


@pytest.mark.parametrize("method", ["lm", "lbfgs", "adam"])
@pytest.mark.parametrize("loss", list(ERRORS))
def test_weighted_values_and_covariance(tests, loss, method):
    fit = cftjax.fit(POWER, tests, "y", START, loss=loss, method=method, weights="w")
    peer = scipy_fit(tests, loss, tests.w)
    covariance = np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / 38
    stderr = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(values(fit), peer.x, rtol=1e-5)
    np.testing.assert_allclose(list(fit.stderr.values()), stderr, rtol=1e-4)
    np.testing.assert_allclose(fit.correlation, covariance / np.outer(stderr, stderr), rtol=1e-4)


@pytest.mark.parametrize("method", ["lm", "lbfgs", "adam"])
def test_an_active_bound_and_exact_data(tests, method):
    fit = cftjax.fit(POWER, tests, "y", {"a": 1, "b": 0.1}, bounds={"b": (0, 0.6)}, method=method)
    np.testing.assert_allclose(values(fit), scipy_fit(tests, bounds=(0, [9, 0.6])).x, rtol=1e-5)
    assert np.isnan(fit.stderr["b"])
    assert "b is on a bound" in repr(fit)
    held = cftjax.fit(POWER, tests, "y", {"a": 1}, fixed={"b": 0.6})
    assert (held.stderr["b"], held.stderr["a"]) == (0, pytest.approx(fit.stderr["a"], rel=1e-4))
    exact = cftjax.fit(POWER, tests, "1e-9 * x^1.5", {"a": 1e-8, "b": 1}, method=method)
    np.testing.assert_allclose(values(exact), [1e-9, 1.5], rtol=1e-8)


def test_an_infinite_slope_at_a_bound_is_not_taken_for_a_minimum(tests):
    fit = cftjax.fit("sqrt(a * x)", tests, "3 * sqrt(x)", {"a": 100}, bounds={"a": (0, None)})
    assert fit.params["a"] == pytest.approx(9)


def test_a_strict_bound_of_an_analysis_can_hold_a_parameter(tests):
    inputs = [Input("a", above=0), Input("b"), Input("x")]
    line = cftjax.declare(inputs=inputs, outputs=[Output("z")], name="scratch")(
        lambda a, b, x: {"z": b - a * x}
    )
    fit = cftjax.fit(line, tests, "y", START)
    assert fit.params == pytest.approx({"a": 0, "b": tests.y.mean()}, abs=1e-6)


@pytest.mark.parametrize(("seed", "method"), [(12, "lm"), (36, "lm"), (12, "lbfgs")])
def test_a_minimum_on_a_kink(seed, method):
    x = np.linspace(0, 10, 30)
    y = np.minimum(2 * x, 10) + np.random.default_rng(seed).normal(size=30)
    data = pd.DataFrame({"x": x, "y": y})
    fit = cftjax.fit("min(E * x, fy)", data, "y", {"E": 1.5, "fy": 8}, method=method, folds=10)
    peer = optimize.minimize(
        lambda p: np.sum((y - np.minimum(p[0] * x, p[1])) ** 2), values(fit), method="Nelder-Mead"
    )
    np.testing.assert_allclose(values(fit), peer.x, rtol=1e-3)
    assert np.abs(fit.params["E"] * x - fit.params["fy"]).min() < 0.01


def test_the_robust_loss_is_hubers_and_shrugs_off_a_misplaced_point(tests):
    clean = cftjax.fit(POWER, tests, "y", START)
    tests.loc[39, "y"] *= 10
    fit = cftjax.fit(POWER, tests, "y", {"a": 3, "b": 0.7}, loss="robust")
    scale = 1.345 * fit.table.error.abs().median() / 0.6745
    peer = scipy_fit(tests, loss="huber", f_scale=scale)
    np.testing.assert_allclose(values(fit), peer.x, rtol=1e-4)
    assert abs(fit.params["b"] - clean.params["b"]) < clean.stderr["b"]
    assert fit.stderr["b"] == pytest.approx(clean.stderr["b"], rel=0.3)
    assert fit.worst(1).index.tolist() == [39]


def test_minimax_finds_chebyshevs_polynomial_and_equioscillates(tests):
    points = pd.DataFrame({"x": np.linspace(-1, 1, 2001)})
    fit = cftjax.fit("a + b*x + c*x^2", points, "x^3", dict.fromkeys("abc", 0), loss="minimax")
    np.testing.assert_allclose([*values(fit), fit.max_error], [0, 0.75, 0, 0.25], atol=1e-8)
    assert np.isnan(list(fit.stderr.values())).all()
    curved = cftjax.fit(POWER, tests, "y", START, loss="minimax", error="log")
    peaks = curved.worst(3).sort_values("x").error / curved.max_error
    np.testing.assert_allclose(peaks * peaks.iloc[0], [1, -1, 1], rtol=1e-6)


def test_many_starts_find_what_one_misses():
    wave = pd.DataFrame({"x": np.linspace(0, 6, 60)})
    given = lambda p, row: jnp.sin(p["k"] * row["x"]), wave, "sin(4.2 * x)", {"k": 1.0}
    assert cftjax.fit(*given).rms_error > 0.5
    fit = cftjax.fit(*given, bounds={"k": (0, 8)}, starts=24)
    assert fit.params["k"] == pytest.approx(4.2)


def test_rows_that_fail_are_never_a_way_to_lower_the_loss(tests):
    with pytest.warns(InputWarning, match="did not converge: no step lowers the loss"):
        fit = cftjax.fit("a + 0 * ln(x - a)", tests, "y", {"a": 0})
    assert fit.table.used.all()
    assert not fit.converged
    assert np.isnan(fit.stderr["a"])


def test_rows_that_fail_only_at_the_start_come_back(tests):
    fit = cftjax.fit("ln(x - a)", tests, "ln(x - 0.5)", {"a": 3})
    assert fit.table.used.all()
    assert fit.params["a"] == pytest.approx(0.5)


@pytest.fixture(scope="module")
def equation_6(tmp_path_factory):
    config = tomllib.loads((CONFIGS / "girder_fit.toml").read_text("utf-8"))
    table = cftjax.run(CONFIGS / "girder.toml", tmp_path_factory.mktemp("g") / "g.csv").table
    return config["formula"], table.query("in_range"), config["start"]


@pytest.mark.parametrize("method", ["lm", "lbfgs"])
def test_the_refit_of_equation_6_is_linear_least_squares(equation_6, method):
    formula, t, published = equation_6
    log = np.log(t.Dp_Dstar)
    exact = np.linalg.lstsq(np.c_[t.YR * log, log, t.YR, log**0, t.est_ey], t.Mu_Mp)[0]
    fit = cftjax.fit(formula, t, "Mu_Mp", dict.fromkeys(published, 0.1), method=method)
    np.testing.assert_allclose(values(fit), exact, rtol=1e-6)


def test_the_minimax_refit_of_equation_6_beats_the_published_coefficients(equation_6):
    formula, t, published = equation_6
    theirs = cftjax.fit(formula, t, "Mu_Mp", fixed=published, loss="relative")
    np.testing.assert_allclose(theirs.table.predicted, t.Mu_Mp_formula, rtol=1e-12)
    ours = cftjax.fit(formula, t, "Mu_Mp", published, loss="minimax", error="relative")
    assert ours.max_error < 0.7 * theirs.max_error < 0.7 * 0.05


@pytest.mark.slow
def test_intervals_through_the_solver_cover_the_truth():
    truth, rng = {"fc": 30, "fy": 235, "E_Est": 60}, np.random.default_rng(0)
    sizes = {"slab_b": cftjax.Uniform(300, 4000), "b_bot": cftjax.Uniform(100, 900)}
    others = {"slab_t": 200, "d": 900, "tw": 16, "tf": 28, "b_top": 300, "YR": 0.7, "est_ey": 4}
    girders = cftjax.sweep("girder_strength", samples=60, **sizes, **others, **truth)
    covered = []
    for _ in range(200):
        tests = girders.assign(Mu_test=girders.Mu * np.exp(0.01 * rng.standard_normal(60)))
        start = {"fc": 24, "fy": "40 ksi", "E_Est": 100}
        ends = cftjax.fit("girder_strength", tests, "Mu_test", start, loss="log").intervals()
        covered.append((ends.low < list(truth.values())) & (ends.high > list(truth.values())))
    shares = pd.DataFrame(covered).mean()
    # The binomial standard error is 0.015.
    assert shares.between(0.915, 0.985).all()


@pytest.mark.parametrize("method", ["lm", "lbfgs"])
def test_a_tolerance_stops_within_so_many_standard_errors(method):
    x = np.linspace(1, 3, 40)
    data = pd.DataFrame({"x": x, "y": 2 * x**1.5 + np.random.default_rng(0).normal(0, 0.3, 40)})
    exact, near = (
        cftjax.fit("a * x^b", data, "y", {"a": 9, "b": 0}, method=method, tolerance=tolerance)
        for tolerance in (None, 0.5)
    )
    assert near.converged
    assert 1e-6 < abs(near.params["b"] - exact.params["b"]) / exact.stderr["b"] < 0.6


def test_rounding_does_not_make_an_exact_fit_seem_far_from_linear():
    # The interval of this fit is one unit in the last place wide, on one side only.
    data = pd.DataFrame({"x": np.random.default_rng(3).uniform(1, 9, 40)})
    fit = cftjax.fit("ln(x - a)", data, "ln(x - 0.5)", {"a": 3})
    assert fit.params["a"] == pytest.approx(0.5)
    assert "far from linear" not in repr(fit)
