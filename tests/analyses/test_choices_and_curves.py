"""Inputs that are words or may be left out, outputs that may be missing, and shared curves."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import Input, InputError, Output
from cftjax.cli.starters import starter_config
from cftjax.cli.text import description

SOLVED = []


@cftjax.declare(
    inputs=[
        Input("ends", choices=("pinned", "fixed"), default="pinned"),
        Input("L", "mm", above=0, example=[1, 2]),
        Input("k", optional=True),
        Input("along", curve=True, at_most=1, default=1),
    ],
    outputs=[
        Output("y"),
        Output("spare", optional=True),
        Output("kind", labels=["a"], optional=True),
    ],
    chunk_size=4,
)
def strut(ends, L, k, along):
    """A length, by its ends."""
    length = L * (ends.pick(pinned=1.0, fixed=0.5) if k is None else k)
    jax.debug.callback(SOLVED.append, length)
    missing = jnp.where(ends != "fixed", 0.0, jnp.nan)
    return {"y": length * along, "spare": length + missing, "kind": missing}


def test_words_form_a_grid_and_missing_outputs_leave_the_row_ok():
    table = cftjax.sweep(strut, ends=["Fixed ", "pinned"], L=[2, 4], wrt="L")
    assert table.ends.tolist() == ["fixed", "fixed", "pinned", "pinned"]
    assert table.y.tolist() == [1, 2, 2, 4]
    assert set(table.status) == {"ok"}
    for name in ("spare", "kind", "dspare_dL"):
        assert table[name].isna().tolist() == [True, True, False, False]
    assert cftjax.sweep(strut, L=2, k=3).y[0] == 6
    assert strut(ends="fixed", L=2)["y"] == 1
    assert strut(ends=0.5, L=2)["status"] == cftjax.Status.INVALID_INPUT


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"ends": "fixd"}, "inputs.ends: unknown ends 'fixd'; did you mean 'fixed'"),
        ({"ends": 1}, "expected 'pinned' or 'fixed', not 1"),
        ({"ends": cftjax.Uniform(0, 1), "samples": 2}, "expected 'pinned' or 'fixed'"),
        ({"wrt": "ends"}, "ends is a choice"),
    ],
)
def test_bad_words(given, words):
    with pytest.raises(InputError, match=words):
        cftjax.sweep(strut, L=1, **given)


def test_a_misspelt_word_in_a_function_is_never_just_false():
    with pytest.raises(InputError, match="did you mean 'fixed'"):
        _ = cftjax.Choice(jnp.array(1), ("pinned", "fixed")) == "fixd"


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_words_in_a_file_and_through_a_saved_result(tmp_path, suffix):
    (tmp_path / "a.csv").write_text("Ends,L\nFIXED,2\nfree,2\n,2\npinned,3\n")
    table = cftjax.sweep(strut, cases=tmp_path / "a.csv")
    assert "row 3, column 'Ends': unknown ends 'free'" in table.message[1]
    assert table.status.tolist() == ["ok", "invalid_input", "invalid_input", "ok"]
    filled = cftjax.sweep(strut, cases=tmp_path / "a.csv", columns={"ends": {"empty": "fixed"}})
    assert filled.y[2] == 1
    cftjax.write_results(table, path := tmp_path / f"b.{suffix}")
    with pytest.warns(cftjax.InputWarning, match="named like results"):
        np.testing.assert_array_equal(cftjax.sweep(strut, cases=path).y, [1, np.nan, np.nan, 3])
    assert "fixed, pinned" in cftjax.report(path).read_text("utf-8")


@pytest.mark.parametrize(
    "order", [("L", "along", "ends"), ("ends", "L", "along"), ("along", "L", "ends")]
)
def test_a_curve_shares_its_work_wherever_its_axis_stands(order):
    values = {"L": [1, -1, 3], "along": [0, 0.5, 2, 1], "ends": ["pinned", "fixed"]}
    SOLVED.clear()
    table = cftjax.sweep(strut, **{name: values[name] for name in order})
    assert len(SOLVED) == 8  # six curves, in two chunks of four
    expected = table.L * table.along * np.where(table.ends == "fixed", 0.5, 1)
    np.testing.assert_array_equal(table.y, expected.where((table.L > 0) & (table.along <= 1)))


@pytest.mark.filterwarnings("ignore:too few rows")
def test_words_in_a_fit_and_in_its_file(tmp_path):
    data = pd.DataFrame({"ends": ["fixed", "pinned", "Pinned"], "x": [1, 2, 3], "y": [1, 4, 6.0]})
    fit = cftjax.fit(strut, data, "y", {"a": 1}, inputs={"L": "a * x"})
    fit.save(tmp_path / "a.json")
    again = cftjax.load_fit(tmp_path / "a.json").predict(data.assign(ends="fixed"))
    np.testing.assert_allclose([fit.params["a"], *again], [2, 1, 2, 3])
    held = cftjax.fit(
        strut, data[["x", "y"]][1:], "y", {"a": 1}, inputs={"L": "a * x", "ends": "fixed"}
    )
    held.save(tmp_path / "b.json")
    with pytest.warns(cftjax.InputWarning, match="the column 'ends' is not used"):
        assert cftjax.load_fit(tmp_path / "b.json").predict(data)[2] == pytest.approx(6)
    assert held.params["a"] == pytest.approx(4)
    with pytest.warns(cftjax.InputWarning, match="does not exist for this case"):
        cftjax.fit(strut, data, "y", {"a": 1}, inputs={"L": "a * x"}, output="spare")
    with pytest.raises(InputError, match="cannot be a parameter"):
        cftjax.fit(strut, data, "y", {"ends": 1})


def test_words_in_a_sensitivity_study(tmp_path):
    cftjax.sensitivity(strut, output="y", ends="fixed", L=4).save(tmp_path / "a.json")
    study = cftjax.load_sensitivity(tmp_path / "a.json")
    assert study["derivative"].to_dict() == {"L": 0.5, "along": 2}
    assert "fixed" in cftjax.report(tmp_path / "a.json").read_text("utf-8")


def test_the_help_names_the_words():
    assert "pinned or fixed, default pinned" in description(strut)
    assert 'ends = "pinned"' in starter_config(strut)
    assert "k =" not in starter_config(strut)
