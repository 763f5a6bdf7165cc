"""Which columns become inputs, and what is said of those that do not."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax import InputError, InputWarning
from cftjax.cli import app

TUBE = {"shape": "circular", "D": 150.0, "t": 4.0, "L": 1500.0, "fy": 330.0, "fc": 40.0}


def check(more=None, without=(), **settings):
    """Two tubes by Eurocode 4, with further columns."""
    columns = {name: x for name, x in TUBE.items() if name not in without} | (more or {})
    cases = pd.DataFrame(columns, index=range(2))
    return cftjax.sweep("cft_code_strength", cases=cases, code="ec4", **settings)


def advice_in(message):
    return tomllib.loads(re.search(r'columns\.\w+ = (\{.*?\}|".*?")', str(message))[0])["columns"]


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        *(("fc", x) for x in ("f_c", "f'c", "f’c (MPa)", "fc′", "$f'_{c}$", "fck", "F_CK", "σB")),  # noqa: RUF001
        *(("fc", x) for x in ("fc*", "fc¹ (MPa)", "fcᵃ", "f_ck, N/mm²", "Concrete strength")),
        *(
            ("fy", x)
            for x in (
                "f_y",
                "σy",
                "σ_y [N/mm2]",
                r"\sigma_y",
                "sigma_y",
                "fy_N_mm2",
                "Yield stress",
            )
        ),
        *(("D", "Diameter (mm)"), ("t", "Thickness"), ("L", "Le (mm)"), ("L", "KL")),
    ],
)
def test_names_as_engineers_write_them(name, heading):
    assert check({heading: TUBE[name]}, [name])[name].tolist() == [TUBE[name]] * 2


def test_an_alias_replaces_a_default_and_keeps_its_column():
    table = check({"et (cm)": [5, 2], "eb (cm)": [5, -2], "Ea": 2e5})
    plain = check({"e_top": [50, 20], "e_bot": [50, -20], "Es": 2e5})
    assert table.P_ne.tolist() == plain.P_ne.tolist()
    assert table["eb (cm)"].tolist() == [5, -2]
    assert (
        cftjax.sweep("cft_code_strength", cases=table[["et (cm)", *TUBE]], code="ec4").e_top[0]
        == 50
    )


def test_an_entry_under_an_alias_serves_the_input():
    columns = {"et": {"unit": "cm"}, "eb": {"unit": "cm", "empty": "et"}}
    table = check({"et": [5, 2], "eb": [None, -2]}, columns=columns)
    assert table[["e_top", "e_bot", "eb"]].to_numpy().tolist() == [[50, 50, 50], [20, -20, -20]]


def test_two_columns_for_one_input_are_asked_about():
    with pytest.raises(InputError, match="fc could be the column 'fck' or 'fcm'"):
        check({"fck": 32, "fcm": 40}, ["fc"])
    with pytest.warns(InputWarning, match="'(e|et)' is not the input e_top"):
        assert check({"e": 10, "et": 20}).e_top[0] == 0
    with pytest.warns(InputWarning, match="Es is read from the column 'Es', and not from 'Ea'"):
        check({"Es": 2e5, "Ea": 2.1e5})
    with pytest.warns(InputWarning, match="'et' is not used|'eb' is not the input e_bot"):
        assert "e_bot" not in check({"et": 5, "eb": -5}, e_top=9)


@pytest.mark.parametrize(
    ("heading", "value", "name", "read"),
    [
        ("e0 (mm)", 20, "e_top", 20),
        ("e0/D", 0.2, "e_top", 30),
        ("ecc. at top (cm)", 2, "e_top", 20),
        ("Eccentricity of load", 20, "e_top", 20),
        ("荷载偏心距", 20, "e_top", 20),
        ("E", 205000, "Es", 205000),
        ("E (GPa)", 30, "Ec", 30000),
        ("Modul (GPa)", 205, "Es", 205000),
        ("Es_measured", 205000, "Es", 205000),
        ("Eo", 195000, "Es", 195000),
        ("E0 (mm)", 20, "e_top", 20),
        ("r0 (mm)", 8, "radius", 8),
        ("Axial load", 1e5, "N", 1e5),
    ],
)
def test_a_column_that_could_be_a_defaulted_input_is_pointed_out(heading, value, name, read):
    with pytest.warns(InputWarning, match=f"is not the input {name},") as caught:
        check({heading: value})
    assert len(caught) == 1
    assert check({heading: value}, columns=advice_in(caught[0].message))[name][0] == read


@pytest.mark.parametrize(
    "heading", ["偏心率", "eccentricity ratio", "e/r", "2e/D", "e0/D (%)", "e (%)"]
)
def test_a_ratio_is_never_advised_as_a_length(heading):
    with pytest.warns(InputWarning, match="work out e_top from this ratio"):
        check({heading: 0.3})


@pytest.mark.parametrize(
    "ends", [("e (top)", "e (bottom)"), ("e_oben", "e_unten"), ("ecc A", "ecc B")]
)
def test_the_second_end_is_pointed_out_once_the_first_is_read(ends):
    with pytest.warns(InputWarning, match="is not the input e_bot"):
        check(
            dict(zip(ends, (30, -30), strict=True)),
            columns={"e_top": {"column": ends[0], "unit": "mm"}},
        )


def test_of_two_numbered_ends_the_second_is_advised_as_the_bottom():
    ends = {"e1 (mm)": 30, "e2 (mm)": -10}
    with pytest.warns(InputWarning, match="is not the input") as caught:
        check(ends)
    advice = [advice_in(warning.message) for warning in caught]
    assert advice == [{"e_top": "e1 (mm)"}, {"e_bot": "e2 (mm)"}]
    with pytest.warns(InputWarning, match=r"'e1 \(mm\)' is not the input e_bot"):
        check(ends, columns={"e_top": "e2 (mm)"})


def test_a_column_of_formulas_or_of_dashes_is_not_lost():
    assert "never calculated" in check({"et": "=A2*0.1"}).message[0]
    for cells in ("=A2*0.1", ["-", "50"]):
        with pytest.warns(InputWarning, match="'e0' is not the input e_top"):
            check({"e0": cells})


def test_a_bare_n_is_not_taken_for_a_force():
    with pytest.warns(InputWarning, match="'n' has values outside") as caught:
        assert check({"n": 5}).N[0] == 0
    assert len(caught) == 1


def test_hints_weigh_the_unit_and_the_meaning():
    unrelated = {
        "Pexp (kN)": 900,
        "Year": 1994,
        "fu (MPa)": 450,
        "d_at_Pexp (mm)": 9,
        "Et (%)": 2,
        "ec": 0.002,
    }
    table = check(unrelated | {"steel ratio": 0.1, "Form": "prismatic", "ecc (mm)": 20})
    made = table.attrs["cftjax"]["provenance"]
    assert made["unused_columns"] == [*unrelated, "steel ratio"]
    assert (made["defaults"]["e_bot"], made["defaults"]["radius"]) == ("as e_top", "0 mm")
    assert "e_top" not in made["defaults"]
    with pytest.raises(InputError, match="map them under columns"):
        check({"f_u": 450, "f_yd": 300}, ["fc"])


@pytest.mark.parametrize("heading", ["fcu (MPa)", "fc cube", "Cube strength"])
def test_a_cube_strength_is_never_taken_for_a_cylinders(heading):
    with pytest.warns(InputWarning, match="seems to be of cubes") as caught:
        check({heading: 50}, ["fc"], columns={"fc": heading})
    assert check({heading: 50}, ["fc"], columns=advice_in(caught[0].message)).fc[0] == 40
    with pytest.raises(InputError, match='type = "cube"'):
        check({heading: 50}, ["fc"])


def test_strengths_are_converted_by_a_column_of_types():
    kinds = ["Cyl", "Cube 150", "cube/100mm", "Prism", "立方体", "core"]
    tests = pd.DataFrame({"fc": [40, 50, 105, 38, 50, 1], "kind": kinds})
    with pytest.warns(InputWarning, match="'kind' names cubes or prisms") as caught:
        cftjax.read_table(tests, ["fc"])
    entry = advice_in(caught[0].message)["fc"]
    with pytest.warns(InputWarning, match="row 5, column 'fc': is of the unknown type 'core'"):
        table = cftjax.read_table(tests, {"fc": entry})
    np.testing.assert_allclose(table.fc, [40, 40, 90, 40, 40, np.nan])
    assert cftjax.read_table(table, ["fc"]).fc[1] == 40  # with no advice to convert it again
    factors = {"cube": 0.7, "Cube 150": 0.9, "core": 2}
    table = cftjax.read_table(tests, {"fc": entry | {"factors": factors}})
    np.testing.assert_allclose(table.fc, [40, 45, 73.5, 40, 35, 2])
    with pytest.warns(InputWarning, match="6 rows with no 'kind': taken as of cylinders"):
        cftjax.read_table(tests.assign(kind=None), {"fc": entry})


@pytest.mark.parametrize("backend", ["llvm", pytest.param("xla", marks=pytest.mark.slow)])
def test_an_empty_cell_takes_its_default_as_if_the_column_were_absent(backend):
    more = {"Ec": [None, 25000], "radius": [None, 1], "e_bot": [None, -20]}
    settings = {"e_top": 20, "wrt": "fc", "outputs": "P_ne"}
    assert 'options.empty = "default"' in check(more, e_top=20).message[0]
    table = check(more, options={"empty": "default"}, backend=backend, **settings)
    apart = check(**settings), check({name: x[1] for name, x in more.items()}, **settings)
    for name in ("P_ne", "dP_ne_dfc"):
        assert table[name].tolist() == pytest.approx([x[name][0] for x in apart], rel=1e-9)


def test_only_empty_cells_take_a_default():
    table = check({"Ec": ["", "n.a."]}, columns={"Ec": {"empty": "default"}})
    assert table.status.tolist() == ["ok", "invalid_input"]
    assert np.isnan(table.P_n[1])
    with pytest.raises(InputError, match="fc has no default"):
        check(columns={"fc": {"empty": "default"}})
    with pytest.raises(InputError, match="Ec is empty in some rows, so there is no derivative"):
        check({"Ec": [None, 3e4]}, options={"empty": "default"}, wrt="Ec")
    with pytest.warns(InputWarning, match="e_bot takes its default in the 1 row where"):
        assert check({"et": [5, 6], "eb": [None, -6]}).e_bot.tolist() == [5, -6]


def test_an_empty_choice_that_has_no_fixed_default():
    settings = {"N": 3e5, "options": {"empty": "default"}}
    table = check({"M_from_N": [None, "yes"]}, **settings)
    apart = [check(N=3e5).M_dN[0], check(N=3e5, M_from_N="yes").M_dN[0]]
    assert (table.status.tolist(), apart[0] < apart[1]) == (["ok", "ok"], True)
    assert table.M_dN.tolist() == pytest.approx(apart, rel=1e-9)
    with pytest.raises(InputError, match="column 'M_from_N': row 1: unknown M_from_N 'maybe'"):
        check({"M_from_N": [None, "maybe"]}, **settings)


def test_a_fit_reads_a_table_as_a_sweep_does(tmp_path):
    more = {"et": [10, 40], "Ec": [None, 25000], "Year": 1994}
    loads = check(more, options={"empty": "default"}).P_ne
    tests = pd.DataFrame(TUBE | more | {"P": loads})
    settings = {"output": "P_ne", "inputs": {"code": "ec4"}}
    with pytest.warns(InputWarning, match='1 row not used .*options.empty = "default"'):
        cftjax.fit("cft_code_strength", tests, "P", **settings)
    fit = cftjax.fit("cft_code_strength", tests, "P", options={"empty": "default"}, **settings)
    assert fit.table.ratio.tolist() == pytest.approx([1, 1])
    assert "numeric columns not used: 'Year'" in repr(fit)
    fit.save(tmp_path / "fit.json")
    assert cftjax.load_fit(tmp_path / "fit.json").predict(tests).tolist() == pytest.approx(loads)
    with pytest.warns(InputWarning, match="'eb' is not used, because the fit did not read e_bot"):
        fit.predict(tests.assign(eb=-10, code="ec4", radius=0))


def test_a_run_says_what_it_left_and_counts_a_cause_once(tmp_path):
    rows = [f"circular,150,4,1500,330,{fc},7" for fc in ["40", *[""] * 150, "a", "b"]]
    (tmp_path / "a.csv").write_text("\n".join(["shape,D,t,L,fy,fc,<b>x", *rows]))
    (tmp_path / "a.toml").write_text(
        'analysis = "cft_code_strength"\ncases = "a.csv"\ninputs.code = "ec4"'
    )
    said = CliRunner().invoke(app, ["run", str(tmp_path / "a.toml")]).output
    assert re.search("inputs at their defaults: .*e_top.*\nnumeric columns not used: '<b>x'", said)
    causes = [
        "row 3, column 'fc': is empty (likewise rows 4, 5, 6, 7 and 145 more)",
        "row 153, column 'fc': 'a' is not a number (likewise row 154)",
    ]
    assert re.findall(r"  (\d+) invalid_input: (.*)", said) == [
        ("150", causes[0]),
        ("2", causes[1]),
    ]
    cftjax.report(tmp_path / "a-results.csv", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert all(x in page for x in ("e_top (0 mm)", "e_bot (as e_top)", "&lt;b&gt;x", "145 more"))


def test_a_users_analysis_declares_its_own_names():
    span = cftjax.Input("L", "mm", aliases=["span"], lookalikes=["height"])
    double = cftjax.declare(inputs=[span], outputs=[cftjax.Output("y")], name="scratch")(
        lambda L: {"y": 2 * L}
    )
    assert cftjax.sweep(double, cases=pd.DataFrame({"Span (m)": [2]})).y[0] == 4000
    with pytest.raises(InputError, match="if the column 'height' is L"):
        cftjax.sweep(double, cases=pd.DataFrame({"height": [2]}))
