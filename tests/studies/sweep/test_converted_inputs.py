import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, sweep

GIVEN = {"I": 1e6, "L": {"start": 900, "stop": 2900, "num": 3}}
CONVERTED = {"units": ["kN", "m"], "convert_inputs": True}


def test_inputs_their_record_and_derivatives_are_converted_only_on_request(euler):
    plain, table = sweep(euler, **GIVEN, wrt="L"), sweep(euler, **GIVEN, **CONVERTED, wrt="L")
    assert sweep(euler, **GIVEN, units=["kN"]).L.tolist() == [900, 1900, 2900]
    assert table.L.tolist() == [0.9, 1.9, 2.9]
    np.testing.assert_allclose(table[["P", "dP_dL"]], plain[["P", "dP_dL"]] / [1000, 1])
    record = table.attrs["cftjax"]
    assert [record["columns"][x]["unit"] for x in ("L", "dP_dL")] == ["m", "kN/m"]
    assert record["values"]["L"].items() >= {"start": 0.9, "stop": 2.9, "num": 3}.items()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_converted_result_reads_back_and_serves_as_cases(euler, tmp_path, suffix):
    config = """analysis = "euler"
        units = ["kN", "m"]
        convert_inputs = true
        inputs = { I = 1e6, L = { start = 900, stop = 2900, num = 3 } }
        plots = [{ x = "L", y = "P", where = { L = [0.9, 1.9] } }]"""
    (tmp_path / "a.toml").write_text(config)
    file = cftjax.run(tmp_path / "a.toml", tmp_path / f"r.{suffix}").files[0]
    saved = cftjax.read_results(file)
    pd.testing.assert_frame_equal(saved, sweep(euler, **GIVEN, **CONVERTED))
    for cases in (file, saved):
        with pytest.warns(cftjax.InputWarning, match="named like results"):
            again = sweep(euler, cases=cases)
        np.testing.assert_allclose(again[["L", "P"]], saved[["L", "P"]] * 1000)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"convert_inputs": True}, "needs units"),
        ({"convert_inputs": ["m"]}, "expected true or false"),
        ({"units": ["m"]}, "no output is measured in m"),
    ],
)
def test_bad_requests(euler, options, words):
    with pytest.raises(InputError, match=words):
        sweep(euler, **GIVEN, **options)
