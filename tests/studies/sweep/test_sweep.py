import itertools

import numpy as np
import pandas as pd
import pint
import pytest
from scipy import stats

import cftjax
from cftjax import InputError, InputWarning, LogNormal, Normal, Uniform, sweep


def test_rows_then_grid_with_the_last_list_fastest(euler):
    cases = pd.DataFrame({"name": ["007", "1-2"], "I": [1, 2]})
    table = sweep(euler, cases=cases, Es=[1, 2], L=[10, 20, 30])
    assert table[["I", "Es", "L"]].to_numpy().tolist() == [
        list(row) for row in itertools.product([1, 2], [1, 2], [10, 20, 30])
    ]
    assert list(table) == ["name", "I", "Es", "L", "P", "long", "kind", "status", "message"]
    assert table.name.tolist() == ["007"] * 6 + ["1-2"] * 6
    np.testing.assert_allclose(table.P, np.pi**2 * table.Es * table.I / table.L**2)
    assert list(cases) == ["name", "I"]


def test_the_index_of_cases_is_kept_and_they_are_not_shared(euler):
    cases = pd.DataFrame({"I": [1.0, 2.0]}, index=pd.Index(["b", "a"], name="specimen"))
    table = sweep(euler, cases=cases, L=1)
    assert table.index.equals(cases.index)
    assert sweep(euler, cases=cases, L=[1, 2]).specimen.tolist() == ["b", "b", "a", "a"]
    unnamed = sweep(euler, cases=cases.rename_axis(None), L=[1, 2], wrt=None)
    assert unnamed["index"].tolist() == ["b", "b", "a", "a"]
    cases.loc["b", "I"] = 9.0
    assert table.I.tolist() == [1, 2]


def test_derivatives_and_chosen_outputs(euler):
    table = sweep(euler, I=3, L=[10, 20, -1], wrt=["L", "Es"], outputs="P")
    assert list(table) == ["I", "L", "Es", "P", "dP_dL", "dP_dEs", "status", "message"]
    np.testing.assert_allclose(table.dP_dL, -2 * table.P / table.L)
    np.testing.assert_allclose(table.dP_dEs, table.P / table.Es)
    assert table.attrs["cftjax"]["columns"]["dP_dL"]["unit"] == "N/mm"


def test_flags_and_labels(euler):
    table = sweep(euler, I=1, L=[1000, 3000, -1])
    assert table.kind.tolist()[:2] == ["stocky", "slender"]
    assert table[table.long].L.tolist() == [3000]
    assert table.iloc[2][["long", "kind"]].isna().all()


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("2 m", [2000]),
        (["1 in", 50], [25.4, 50]),
        (range(1, 3), [1, 2]),
        (np.float32(2), [2]),
        (pd.Series([3, 4]), [3, 4]),
        ({"start": "1 cm", "stop": 30, "num": 3}, [10, 20, 30]),
        ({"start": 1, "stop": 100, "num": 3, "log": True}, [1, 10, 100]),
        (pint.Quantity(np.array([1.0, 2.0]), "m"), [1000, 2000]),
    ],
)
def test_forms_of_a_value(euler, value, expected):
    np.testing.assert_allclose(sweep(euler, I=1, L=value).L, expected)


def test_the_chunk_size_does_not_matter(euler):
    inputs = {"I": Uniform(-1, 5), "L": [1, 2, 3], "samples": 101}
    pd.testing.assert_frame_equal(sweep(euler, **inputs), sweep(euler, **inputs, chunk_size=7))


def test_one_compilation_serves_every_size_and_type():
    traces = []

    @cftjax.declare(inputs=[cftjax.Input("x"), cftjax.Input("z")], outputs=[cftjax.Output("y")])
    def counted(x, z):
        traces.append(x)
        return {"y": x * z}

    sweep(counted, x=1, z=2.0)
    first = len(traces)
    sweep(counted, z=np.arange(20_000), x=[1.5, 2])
    sweep(counted, cases=pd.DataFrame({"z": [1, 2]}), x=Uniform(0, 1), samples=5)
    assert len(traces) == first > 0


@pytest.mark.parametrize("method", ["random", "lhs", "sobol"])
def test_samples_are_seeded_and_follow_their_distributions(euler, method):
    inputs = {"I": Uniform(1, 3), "L": Normal("2 m", 100), "Es": LogNormal(2e5, 4e4)}
    options = {"samples": 5000, "method": method}
    table = sweep(euler, **inputs, **options, seed=3)
    reordered = sweep(euler, **dict(reversed(inputs.items())), **options, seed=3)
    pd.testing.assert_frame_equal(table, reordered)
    assert not table.I.equals(sweep(euler, **inputs, **options, seed=4).I)
    assert stats.kstest(table.I, stats.uniform(1, 2).cdf).pvalue > 0.01
    assert stats.kstest(table.L, stats.norm(2000, 100).cdf).pvalue > 0.01
    assert (table.Es.mean(), table.Es.std()) == pytest.approx((2e5, 4e4), rel=0.03)
    assert abs(table.I.corr(table.L)) < 0.05


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_stratified_samples_fill_every_stratum(euler, method):
    table = sweep(euler, I=Uniform(0, 64), L=1, samples=64, method=method)
    assert sorted(table.I.astype(int)) == list(range(64))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ES": 1}, "unknown input 'ES'; did you mean 'Es'"),
        ({"L": []}, "inputs.L: the list is empty"),
        ({"L": True}, "expected a number"),
        ({"L": np.ones((2, 2))}, "flat list"),
        ({"L": "3 MPa"}, "cannot be converted to mm"),
        ({"L": Uniform(1, 2)}, "give the number of samples"),
        ({"L": Uniform(2, 1), "samples": 5}, "low must be less than high"),
        ({"L": Uniform(1, 2), "samples": 5, "method": "sobel"}, "did you mean 'sobol'"),
        ({"L": Uniform(1, 2), "samples": 0}, "samples: must be a whole number"),
        ({"samples": 5}, "no input is a distribution"),
        ({"wrt": "l"}, "wrt: unknown input 'l'; did you mean 'L'"),
        ({"outputs": ["p"]}, "did you mean 'P'"),
        ({"cases": pd.DataFrame({"I": [1]})}, "both as an input and as a column"),
        ({"cases": pd.DataFrame({"x": []})}, "no rows"),
        ({"L": range(10**30)}, "pass the limit"),
        ({"L": {"start": 1, "stop": 2, "num": 10**12}}, "pass the limit"),
        ({"L": Uniform(1, 2), "samples": 10**12}, "pass the limit"),
        ({"columns": {"L": "span"}}, "how to read cases, which is not given"),
        ({"I": np.ones(10**5), "L": np.ones(10**5), "Es": np.ones(10**5)}, "pass the limit"),
    ],
)
def test_bad_requests(euler, arguments, words):
    with pytest.raises(InputError, match=words):
        sweep(euler, **{"I": 1, "L": 1, **arguments})


def test_missing_and_rival_inputs():
    with pytest.raises(InputError, match="needs a value for t or D_t; n or n_rel"):
        sweep("cft_superposed_strain", D=250, fc=36, fy=235)
    with pytest.raises(InputError, match="only one of t and D_t"):
        sweep("cft_superposed_strain", D=250, t=12, D_t=20, fc=36, fy=235, n=0)
    with pytest.raises(InputError, match="did you mean 'cft_superposed_strain'"):
        sweep("cft_superposed")


@pytest.mark.parametrize("column", ["Es (steel)", "Esteel", "E", "Es2", "E (GPa)"])
def test_a_default_is_not_used_by_accident(euler, column):
    with pytest.warns(InputWarning, match="keeps its default of 200000"):
        sweep(euler, cases=pd.DataFrame({column: [1.0]}), I=1, L=1)


def test_a_column_named_like_a_result_is_kept(euler):
    with pytest.warns(InputWarning, match="kept as 'P_given'"):
        table = sweep(euler, cases=pd.DataFrame({"P": [5.0]}), I=1, L=np.pi)
    assert (table.P_given[0], table.P[0]) == pytest.approx((5, 2e5))


def test_only_a_long_run_shows_progress(euler, capsys, monkeypatch):
    sweep(euler, I=1, L=1, progress=True)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("cftjax.studies.sweep.running.PROGRESS_DELAY", 0)
    sweep(euler, I=1, L=np.ones(20_000), progress=True)
    assert "100%" in capsys.readouterr().err
