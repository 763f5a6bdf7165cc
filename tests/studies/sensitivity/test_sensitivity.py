import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cftjax
from cftjax import Input, InputError, InputWarning, LogNormal, Normal, Output, Uniform

UNIT = Uniform(0, 1)


def model(function, **bounds):
    inputs = [Input("a", **bounds), Input("b"), Input("c")]
    return cftjax.declare(inputs=inputs, outputs=[Output("y")], name="scratch")(
        lambda a, b, c: {"y": function(a, b, c)}
    )


@pytest.fixture(scope="module")
def linear():
    return model(lambda a, b, c: a + 2 * b + 3 * c, at_least=0)


def test_ishigami():
    ishigami = model(lambda a, b, c: jnp.sin(a) * (1 + 0.1 * c**4) + 7 * jnp.sin(b) ** 2)
    with pytest.warns(InputWarning, match="no elasticities at the inputs' means: y is zero"):
        study = cftjax.sensitivity(ishigami, **dict.fromkeys("abc", Uniform(-np.pi, np.pi)))
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = first + second + joint
    for name, parts in {"S1": [first, second, 0], "ST": [first + joint, second, joint]}.items():
        exact = np.array(parts) / variance
        np.testing.assert_allclose(study[name], exact, atol=0.005)
        assert (study[f"{name}_low"] < exact).all()
        assert (study[f"{name}_high"] > exact).all()
        assert (study[f"{name}_high"] - study[f"{name}_low"]).max() < 0.08
    squares = [(1 + 0.2 * np.pi**4 / 5 + 0.01 * np.pi**8 / 9) / 2, 24.5, 0.08 * np.pi**6 / 7]
    np.testing.assert_allclose(study["dgsm"], squares, rtol=0.01)
    np.testing.assert_allclose(study["ST_bound"], 4 * np.array(squares) / variance, rtol=0.01)


def test_the_bound_is_tight_for_normal_sums_and_for_logs_of_lognormals():
    logs = model(lambda a, b, c: a + jnp.log(b) + c)
    study = cftjax.sensitivity(logs, a=Normal(5, 0.2), b=LogNormal(10, 3), c=1)
    variances = np.array([0.04, np.log(1.09)])
    for name in ("S1", "ST", "ST_bound"):
        np.testing.assert_allclose(study[name], variances / variances.sum(), atol=0.002)
    exact = stats.norm(6 + np.log(10) - variances[1] / 2, variances.sum() ** 0.5)
    table = study.quantiles([0.01, 0.5, 0.95])
    assert ((table.low < exact.ppf(table.index)) & (exact.ppf(table.index) < table.high)).all()
    np.testing.assert_allclose(table.value, exact.ppf(table.index), rtol=1e-3)
    assert np.isnan(study.quantiles(1e-6).value).all()


def test_elasticities_are_the_exponents(euler):
    study = cftjax.sensitivity(euler, I=1e6, L="2 m")
    assert study["elasticity"].to_dict() == pytest.approx({"I": 1, "L": -2, "Es": 1})


def test_the_girders_elasticities_obey_dimensional_analysis():
    lengths = {"slab_b": 3000, "slab_t": 200, "d": 900, "tw": 16, "tf": 28, "b_top": 300}
    lengths["b_bot"] = 900
    steel = {"fy": Uniform(235, 355), "YR": 0.7, "est_ey": 2}
    study = cftjax.sensitivity("girder_strength", output="Mu", fc=30, **lengths, **steel)
    shares = study.local.elasticity
    assert (shares[list(lengths)].sum(), shares[["fc", "fy", "Es"]].sum()) == pytest.approx((3, 1))
    assert study.table.loc["fy", ["S1", "ST"]].tolist() == pytest.approx([1, 1], abs=0.01)


def test_failed_cases_are_counted_and_the_rest_give_the_conditional_indices(linear):
    with pytest.warns(InputWarning, match=r"cases failed: [\d,]+ a must be at least 0"):
        study = cftjax.sensitivity(linear, a=Uniform(-0.25, 1), b=UNIT, c=UNIT)
    assert study.failed / study.cases == pytest.approx(0.2, abs=0.005)
    assert study.failures.status.tolist() == ["invalid_input"]
    np.testing.assert_allclose(study["ST"], np.array([1, 4, 9]) / 14, atol=0.01)
    assert "cases failed" in study.plot().get_suptitle()


def test_a_jump_a_constant_and_an_infinite_slope_are_reported():
    odd = model(lambda a, b, c: jnp.where(a > 0.5, 1, 0) + 0.1 * b + jnp.sqrt(c))
    with pytest.warns(InputWarning, match="ST_bound is below ST for a, so y must jump"):
        cftjax.sensitivity(odd, a=UNIT, b=UNIT, c=1, samples=256)
    with pytest.warns(InputWarning, match="y does not vary"):
        flat = cftjax.sensitivity(odd, a=Uniform(0, 0.4), b=1, c=1, samples=256)
    assert flat["ST"].isna().all()
    assert len(flat.plot().axes) == 4
    with pytest.warns(InputWarning, match="derivatives are not finite"):
        steep = cftjax.sensitivity(odd, a=1, b=1, c=0)
    assert steep["derivative"].tolist() == [0, 0.1, np.inf]


def test_a_saved_study_loads_whole_and_a_seed_repeats_it(linear, tmp_path):
    given = {"a": UNIT, "b": Normal(0, 1), "c": 2, "samples": 100}
    study = cftjax.sensitivity(linear, **given)
    assert study.cases == 128 * 4
    study.save(tmp_path / "s.json")
    for same in (cftjax.load_sensitivity(tmp_path / "s.json"), cftjax.sensitivity(linear, **given)):
        assert repr(same) == repr(study)
        pd.testing.assert_frame_equal(same.table, study.table, check_exact=True)
    assert repr(cftjax.sensitivity(linear, **given, seed=1)) != repr(study)
    widths = [bar.get_width() for bar in study.plot("sobol").axes[0].patches]
    assert widths == [*study["S1"], *study["ST"]]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"output": "Y"}, "did you mean 'y'"),
        ({"b": [1, 2]}, "inputs.b: give one value or a distribution"),
        ({"d": 1}, "unknown input 'd'"),
        ({"method": "morris"}, "unknown method 'morris'"),
        ({"a": 1, "method": "sobol"}, "only 'local' can be done"),
        ({"a": -1}, "the case fails, so it has no elasticities: a must be at least 0"),
        ({"a": Uniform(-2, -1)}, "too few cases are ok .* a must be at least 0"),
        ({"samples": 10**9}, "samples: must be at most"),
    ],
)
def test_bad_requests(linear, changed, words):
    with pytest.raises(InputError, match=words):
        cftjax.sensitivity(linear, **{"a": UNIT, "b": 1, "c": 1} | changed)


def test_a_row_of_a_table_supplies_the_other_inputs(euler):
    cases = pd.DataFrame({"name": ["A", "B"], "I (cm4)": [1, 100], "L": [1, 2]})
    given = {"cases": cases, "L": Uniform(999, 1001), "method": "quantiles", "units": "kN"}
    study = cftjax.sensitivity(euler, options={"rows": {"name": "B"}}, **given)
    assert study.quantiles(0.5).value.item() == pytest.approx(np.pi**2 * 200, rel=1e-5)
    with pytest.raises(InputError, match="the table has 2; choose one"):
        cftjax.sensitivity(euler, **given)
