"""Random effects, priors and prediction intervals, against statsmodels and closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cftjax
from cftjax import InputError, InputWarning, LogNormal, Normal
from cftjax.studies.configs import run_config

LINE, START = "a + b * x + c * z", {"a": 0, "b": 1, "c": 1}


def laboratories(seed, count=8, between=0.6):
    """x varies within a series, and z only between them."""
    random = np.random.default_rng(seed)
    lab = np.repeat(np.arange(count), random.integers(2, 12, count))
    x, z = random.normal(size=len(lab)), random.normal(size=count)[lab]
    errors = random.normal(0, between, count)[lab] + random.normal(0, 0.5, len(lab))
    return pd.DataFrame(
        {"lab": [f"L{i}" for i in lab], "x": x, "z": z, "y": 1 + 2 * x - z + errors}
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_linear_case_against_statsmodels(seed):
    from statsmodels.regression.mixed_linear_model import MixedLM

    tests = laboratories(seed, 20)
    fit = cftjax.fit(LINE, tests, "y", START, random_effect="lab")
    peer = MixedLM(tests.y, tests.assign(a=1)[["a", "x", "z"]], tests.lab).fit(gtol=1e-9)
    np.testing.assert_allclose([*fit.params.values()], peer.fe_params, rtol=1e-4)
    np.testing.assert_allclose([*fit.stderr.values()], peer.bse_fe, rtol=0.01)
    assert fit.scatter["within"] ** 2 == pytest.approx(peer.scale, rel=1e-4)
    assert fit.scatter["between"] ** 2 == pytest.approx(peer.cov_re.iloc[0, 0], rel=1e-3)
    theirs = [peer.random_effects[lab].iloc[0] for lab in fit.shifts.index]
    np.testing.assert_allclose(fit.shifts["shift"], theirs, atol=1e-3)


def test_balanced_series_give_the_interval_of_their_means():
    random = np.random.default_rng(0)
    y = random.normal(0, 1, (6, 1)) + random.normal(0, 0.5, (6, 5))
    tests = pd.DataFrame({"lab": np.arange(30) // 5, "y": y.ravel()})
    found = cftjax.fit("a", tests, "y", {"a": 1}, random_effect="lab").intervals(0.9)
    exact = stats.ttest_1samp(y.mean(axis=1), 0).confidence_interval(0.9)
    np.testing.assert_allclose(found.loc["a", ["low", "high"]], exact, atol=1e-4)


def coverage(draws, **options):
    """Of the 95 % intervals of a, b and c, and of the 90 % interval of a new series' test."""
    held = []
    for seed in range(draws):
        tests, new = laboratories(seed), laboratories(10_000 + seed, 30)
        fit = cftjax.fit(LINE, tests, "y", START, intervals="linear", **options)
        ends, band = fit.intervals(), fit.prediction_intervals(new, 0.9)
        inside = (ends.low < [1, 2, -1]) & ([1, 2, -1] < ends.high)
        held.append([*inside, new.y.between(band.low, band.high).mean()])
    return np.mean(held, axis=0)


@pytest.mark.parametrize(
    ("draws", "slack"), [(120, 0.05), pytest.param(2000, 0.02, marks=pytest.mark.slow)]
)
def test_the_intervals_cover_where_pooled_ones_do_not(draws, slack):
    np.testing.assert_allclose(
        coverage(draws, random_effect="lab"), [0.95, 0.95, 0.95, 0.9], atol=slack
    )
    assert coverage(40)[[0, 2]].max() < 0.8


def test_weights_count_as_repeats_would_and_a_fixed_model_has_scatters():
    tests = laboratories(3, 12).assign(w=4.0)
    plain = cftjax.fit("1 + 2 * x - z", tests, "y", random_effect="lab")
    weighted = cftjax.fit("1 + 2 * x - z", tests, "y", random_effect="lab", weights="w")
    assert weighted.scatter["within"] == pytest.approx(2 * plain.scatter["within"], rel=1e-5)
    pd.testing.assert_frame_equal(weighted.shifts, plain.shifts, rtol=1e-5)
    pd.testing.assert_frame_equal(
        weighted.prediction_intervals(tests, weights=4),
        plain.prediction_intervals(tests),
        rtol=0.02,
    )
    with pytest.raises(InputError, match="weights: give those of the new rows"):
        weighted.prediction_intervals(tests)


def test_the_prediction_interval_of_a_line_is_the_textbooks():
    from statsmodels.regression.linear_model import OLS

    tests, x = laboratories(0), np.array([0.0, 5.0])
    peer = OLS(tests.y, np.c_[np.ones(len(tests)), tests.x]).fit()
    theirs = peer.get_prediction(np.c_[[1, 1], x]).conf_int(obs=True, alpha=0.1)
    for formula, target, loss in (
        ("a + b * x", "y", "absolute"),
        ("exp(a + b * x)", "exp(y)", "log"),
    ):
        fit = cftjax.fit(formula, tests, target, {"a": 0, "b": 1}, loss=loss)
        ours = fit.prediction_intervals(pd.DataFrame({"x": x}), 0.9)[["low", "high"]]
        np.testing.assert_allclose(np.log(ours) if loss == "log" else ours, theirs, rtol=1e-5)


def test_a_prior_weighs_in_by_its_precision_and_settles_what_the_rows_cannot():
    tests = laboratories(0, between=0)
    fit = cftjax.fit("a + 2 * x - z", tests, "y", {"a": 0}, priors={"a": Normal(1.1, 0.08)})
    of_rows, mean = (
        len(tests) / fit.scatter["within"] ** 2,
        (tests.y - 2 * tests.x + tests.z).mean(),
    )
    precision = of_rows + 0.08**-2
    assert fit.params["a"] == pytest.approx((of_rows * mean + 1.1 * 0.08**-2) / precision)
    assert fit.stderr["a"] == pytest.approx(precision**-0.5)

    both = cftjax.fit(
        "1 + a * b * x - z", tests, "y", {"a": 1, "b": 1}, priors={"b": LogNormal(4, 0.4)}
    )
    assert both.params["b"] == pytest.approx(4 / np.sqrt(1.01), rel=1e-4)
    with pytest.warns(InputWarning, match="the rows disagree with the prior of b"):
        cftjax.fit(LINE, tests, "y", START, priors={"b": Normal(1, 0.1)})


def test_nearly_whole_correlation_is_a_problem():
    x = np.linspace(300, 900, 30)
    tests = pd.DataFrame({"x": x, "y": x**0.7 * (1 + 0.05 * np.cos(x))})
    with pytest.warns(InputWarning, match=r"a and b are almost wholly correlated \(-0\.99"):
        cftjax.fit("a * x^b", tests, "y", {"a": 1, "b": 1}, loss="log")
    assert not cftjax.fit("a * (x / 500)^b", tests, "y", {"a": 1, "b": 1}, loss="log").problems


CONFIG = """formula = '''trend = b * x + c * z;
  a + trend'''
data = "tests.csv"
target = "y"
random_effect = "lab"
folds = 4
start = { a = 0, b = 1, c = 1 }
priors.c = { distribution = "normal", mean = -1, sd = 0.5 }
"""


def test_a_config_is_saved_whole_and_reported(tmp_path):
    tests = laboratories(0)
    tests.assign(lab=tests.lab.mask(tests.index == 0)).to_csv(tmp_path / "tests.csv", index=False)
    (tmp_path / "a.toml").write_text(CONFIG)
    with pytest.warns(InputWarning, match="1 row not used .*: lab is empty"):
        fit, files, summary, _ = run_config("fit", tmp_path / "a.toml")
    assert "Cross-validation by lab: 4 folds" in summary
    loaded = cftjax.load_fit(files[0])
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.shifts, fit.shifts)
    pd.testing.assert_frame_equal(loaded.intervals(0.8), fit.intervals(0.8))
    pd.testing.assert_frame_equal(
        loaded.prediction_intervals(tests), fit.prediction_intervals(tests)
    )
    page = cftjax.report(files[0]).read_text("utf-8")
    assert "in 8 series by lab" in page
    assert "prior of c: normal" in page


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"random_effect": "labs"}, "random_effect: unknown column 'labs'; did you mean"),
        ({"random_effect": "x"}, "no two rows that can be used have the same x"),
        ({"random_effect": "lab", "where": {"lab": "L0"}}, "have the same lab"),
        ({"random_effect": "lab", "loss": "robust"}, "need a least-squares loss"),
        ({"priors": {"d": Normal(0, 1)}}, "priors: unknown fitted parameter"),
        ({"priors": {"a": (0, 1)}}, "priors.a: expected a distribution"),
        ({"priors": {"a": cftjax.Uniform(0, 1)}}, "for a range, give bounds"),
        ({"priors": {"a": LogNormal(1, 1)}}, "needs a start above zero"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(InputError, match=words):
        cftjax.fit(LINE, laboratories(0), "y", START, **options)


def test_rows_that_fit_exactly_have_no_scatter():
    tests = laboratories(0).eval("y = 1 + 2 * x - z")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = cftjax.fit(LINE, tests, "y", START, random_effect="lab")
    assert fit.params == pytest.approx({"a": 1, "b": 2, "c": -1})
    assert fit.scatter["total"] < 1e-6
