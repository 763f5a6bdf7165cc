import numpy as np
import pandas as pd
import pytest

from cftjax import Input, InputError, InputWarning, Normal, Output, declare, sweep
from cftjax.io.units import base_unit, to_number


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("12 mm", "mm", 12),
        ("1.2cm", "mm", 12),
        ("50 ksi", "MPa", 344.73786),
        ("235 N/mm2", "MPa", 235),
        ("235 N/mm²", "MPa", 235),
        ("2400 kgf/cm^2", "MPa", 235.3596),
        ("2 kN-m", "N·mm", 2e6),
        ("1 1/m", "1/mm", 1e-3),
        ("30 %", "", 0.3),
        ("３ ｔｆ", "N", 29419.95),  # noqa: RUF001
        ("1 tf・m", "N·mm", 9806650),
        ("3.3 tf/cm²", "MPa", 323.61945),
        ("341 gal", "mm/s^2", 3410),
        ("50 kine", "mm/s", 500),
        ("−2 kNm", "N·mm", -2e6),
        ("2 Nm", "N·mm", 2000),
        ("5 KN", "N", 5000),
        ("1 k-in", "N·mm", 112984.829),
        ("30 Mpa", "MPa", 30),
        ("205 ×10³ N/㎟", "MPa", 205000),
        ('12"', "mm", 304.8),
    ],
)
def test_units(text, unit, expected):
    assert to_number(text, unit) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "12,5",
        "1,200 mm",
        "1 200 mm",
        "12 kg",
        "12 bogus",
        "mm",
        "",
        "1/2 in",
        "2 mm**9**9",
        "10²",
        "1-2",
        "5'6",
    ],
)
def test_text_that_is_not_one_length_is_refused(text):
    with pytest.raises(InputError):
        to_number(text, "mm")


@pytest.mark.parametrize(
    ("text", "words"),
    [("240 kg/cm2", "it is a mass, so write the force"), ("3 gal", "cannot be converted to MPa")],
)
def test_a_wrong_dimension(text, words):
    with pytest.raises(InputError, match=words):
        to_number(text, "MPa")


def test_base_units():
    given = ["ksi", "tf-m", "kips", "cm4", "1/in", "gal", "kine", "kN/m", "%"]
    base = ["MPa", "N·mm", "N", "mm^4", "1/mm", "mm/s^2", "mm/s", "N/mm", ""]
    assert [base_unit(unit) for unit in given] == base


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fy": 0.325}, 'is it in GPa.*"0.325 GPa"'),
        ({"Es": 205}, "Es = 205 MPa is outside the usual .* is it in GPa"),
        ({"Es": [2e5, 29000]}, "is it in ksi"),
        ({"fy": 3300}, "is it in kgf/cm2"),
        ({"fc": Normal(4, 0.5)}, "is it in ksi"),
        ({"D": 0.25, "t": 0.012}, "(D|t) = .* is it in m"),
    ],
)
def test_an_implausible_value_is_computed_as_given_with_a_warning(given, words):
    inputs = {"D": 250, "t": 12, "fc": 36, "fy": 325, "n": 0.1} | given
    with pytest.warns(InputWarning, match=words):
        table = sweep("cft_superposed_strain", **inputs, samples=9 if "fc" in given else None)
    assert table.fy[0] == inputs["fy"]
    assert table.attrs["cftjax"]["provenance"]["warnings"]


def test_chosen_units_apply_to_outputs_derivatives_and_measured_columns(euler):
    cases = pd.DataFrame({"L": [1000.0], "Pexp [tf]": [2.0]})
    plain = sweep(euler, cases=cases, I=1e6, wrt="L")
    for units in (["kN"], {"P": "kN", "test": "kN"}):
        table = sweep(euler, cases=cases, columns={"test": "Pexp"}, I=1e6, wrt="L", units=units)
        np.testing.assert_allclose(table[["P", "dP_dL"]], plain[["P", "dP_dL"]] / 1000)
        assert (table.test[0], table.L[0]) == pytest.approx((19.6133, 1000))
        assert table.attrs["cftjax"]["columns"]["dP_dL"]["unit"] == "kN/mm"
    for units, words in [
        (["ksi"], "no output is measured in"),
        ({"P": "m"}, "cannot be converted"),
    ]:
        with pytest.raises(InputError, match=f"units: .*{words}"):
            sweep(euler, I=1, L=1, units=units)


def test_a_result_feeds_an_analysis_that_declares_other_units_or_none(euler):
    first = sweep(euler, I=3, L=2000)
    second = declare(inputs=[Input("I"), Input("L", "m")], outputs=[Output("y")], name="scratch")(
        lambda I, L: {"y": I * L}  # noqa: E741
    )
    assert sweep(second, cases=first.drop(columns=["status", "message"])).y[0] == 6
