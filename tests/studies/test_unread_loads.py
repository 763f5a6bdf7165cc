"""A load in a table is read, or else pointed out with an entry that reads it."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax import Input, InputError, InputWarning, Output
from cftjax.cli import app

TUBE = {"code": "ec4", "shape": "rectangular", "D": 200, "t": 6, "fc": 40, "fy": 355, "L": 4000}


@pytest.fixture(scope="module")
def strut():
    @cftjax.declare(
        inputs=[
            Input("A", "mm²", above=0),
            Input("N", "N", "axial force", default=0),
            Input("Mx", "N·mm", default=0),
            Input("My", "N·mm", default=0),
        ],
        outputs=[Output("ratio")],
    )
    def made_up_strut(A, N, Mx, My):
        return {"ratio": (N + Mx / 100 + My / 50) / (100 * A)}, [cftjax.Check(A < 1e5, "too big")]

    return made_up_strut


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def entries_in(message):
    found = re.findall(r'columns\.\w+ = (?:\{.*?\}|".*?")', str(message))
    return [tomllib.loads(entry)["columns"] for entry in found]


def strength(cells, **settings):
    return cftjax.sweep("cft_code_strength", cases=pd.DataFrame(cells), **TUBE, **settings)


@pytest.mark.parametrize(
    "text",
    [
        "P (kN)\n40\n",
        "P_kN\n40\n",
        "A,P\nmm2,kN\n1000,40\n",
        "P\n40 kN\n",
        "P,P_unit\n40,kN\n",
        "P,unit\n40,kN\n",
        "A;FX [kN]\n1000;40,0\n",
        "Forces (kN)\nP\n40\n",
        "Unit: kN\n\nNo,A [mm2],P\n1,1000,40\n",
    ],
)
@pytest.mark.filterwarnings("ignore:. is (taken to be in|not converted from) kN")
def test_a_force_is_known_by_a_unit_in_any_place(strut, text):
    lines = text.splitlines()
    if "A" not in text:
        lines[-2:] = [f"{lines[-2]},A [mm2]", f"{lines[-1]},1000"]
    Path("a.csv").write_text("\n".join(lines))
    with pytest.warns(InputWarning, match="a force that is not read, while N keeps") as heard:
        cftjax.sweep(strut, cases="a.csv")
    (warning,) = heard
    as_load, as_other = entries_in(warning.message)
    assert cftjax.sweep(strut, cases="a.csv", columns=as_load).N[0] == 40e3
    assert cftjax.sweep(strut, cases="a.csv", columns=as_other).N[0] == 0
    assert cftjax.sweep(strut, cases="a.csv", N=0).ratio[0] == 0


def test_the_axes_of_the_eurocodes_can_be_exchanged():
    cases = pd.DataFrame({"N [kN]": [900], "My [kNm]": [40], "Mz [kNm]": [90]})
    with pytest.warns(InputWarning, match="while Mx keeps .* Check the axes") as heard:
        cftjax.sweep("cft_code_check", cases=cases, **TUBE)
    *_, major, minor = entries_in(heard[0].message)
    table = cftjax.sweep("cft_code_check", cases=cases, columns=major | minor, **TUBE)
    assert table[["Mx", "My"]].to_numpy().tolist() == [[40e6, 90e6]]
    assert table.ratio[0] > 1


def test_each_column_of_an_export_is_offered_as_its_likeliest_load():
    cases = pd.DataFrame({"P (kN)": [-900], "V2 (tonf)": [3], "V3 (kN)": [0], "M3 (KN-M)": [60]})
    with pytest.warns(InputWarning) as heard:
        cftjax.sweep("cft_code_check", cases=cases, **TUBE)
    assert [[*entries_in(x.message)[0]] for x in heard] == [["N"], ["Vy"], ["Mx"]]
    assert "scale = -1" in str(heard[0].message)


def test_a_check_with_no_load_points_out_bare_columns(strut):
    with pytest.warns(InputWarning, match="the check has no load.* 'P' and 'M3'"):
        cftjax.sweep(strut, cases=pd.DataFrame({"P": [4e4], "M3": [1e6]}), A=1000)


def test_columns_that_are_no_loads_get_no_warning(strut):
    assert strength({"P_test [kN]": [2500], "Nexp (kN)": [2400]}, n=0.1).status[0] == "ok"
    assert strength({"P_test [kN]": [2500], "mass (kg)": [80], "P (kN)": [0]}).N[0] == 0
    assert strength({"P (kN)": [100]}, n=0.1).N[0] > 0
    cases = pd.DataFrame({"P (kN)": [40]})
    assert cftjax.sweep(strut, cases=cases, A=1000, Mx="P * 100").ratio[0] == pytest.approx(0.4)
    with pytest.warns(InputWarning, match="'P_test .kN.' holds a force"):
        cftjax.sweep(strut, cases=pd.DataFrame({"P_test [kN]": [40]}), A=1000)


@pytest.mark.filterwarnings("ignore:some columns of cases are named like results")
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_outputs_of_a_result_are_no_loads_unless_a_check_has_none(strut, euler, suffix):
    cftjax.write_results(cftjax.sweep(euler, I=1e6, L=3000, outputs="P"), f"a.{suffix}")
    tube = {name: value for name, value in TUBE.items() if name != "L"}
    assert cftjax.sweep("cft_code_strength", cases=f"a.{suffix}", **tube).N[0] == 0
    with pytest.warns(InputWarning, match="holds a force|the check has no load"):
        cftjax.sweep(strut, cases=f"a.{suffix}", A=1000)


def test_a_fit_reads_its_target_and_so_does_not_doubt_it():
    tests = pd.DataFrame({"fc": [30, 40, 50], "Pu (kN)": [2300, 2500, 2700]})
    tube = {name: value for name, value in TUBE.items() if name != "fc"}
    fit = cftjax.fit("cft_code_strength", tests, "Pu", output="P_n", inputs=tube)
    assert np.isfinite(fit.predict(tests)).all()
    with pytest.warns(InputWarning, match="'F .kN.' holds a force"):
        cftjax.fit(
            "cft_code_strength", tests.assign(**{"F (kN)": 5}), "Pu", output="P_n", inputs=tube
        )


SCATTER = '{ distribution = "normal", mean = 1000, cov = 0.1 }'
CONFIGS = {
    "run": "[inputs]\nA = 1000",
    "optimize": 'minimize = "A"\nsubject_to = ["ratio <= 1"]\nvary.A = [10, 2000]',
    "reliability": f'limit = "1 - ratio"\n[inputs]\nA = {SCATTER}',
    "sensitivity": f'output = "ratio"\nmethod = "local"\n[inputs]\nA = {SCATTER}',
}


def test_a_catalogue_cannot_hide_a_load(strut):
    catalogue = pd.DataFrame({"A": [500, 1000], "P (kN)": 60})
    with pytest.warns(InputWarning) as heard:
        cftjax.optimize(strut, minimize="A", subject_to="ratio <= 1", catalogue=catalogue)
    assert "'P (kN)' holds a force" in str(heard[0].message)


@pytest.mark.parametrize("command", CONFIGS)
def test_strict_fails_for_an_unread_load_and_every_study_lists_it(strut, command):
    def run(columns):
        head = f'analysis = "{strut.name}"\ncases = "a.csv"\n{columns}\n'
        Path("a.toml").write_text(head + CONFIGS[command])
        return CliRunner().invoke(app, [command, "a.toml", "--strict"], catch_exceptions=False)

    Path("a.csv").write_text("N (kN),M3 (kN-m),Station,My\n70,-1,5,1*\n")
    unread = run("")
    assert unread.exit_code == 1
    assert "numeric columns not used: 'M3 (kN-m)' and 'Station'" in unread.output
    assert "inputs at their defaults: Mx" in unread.output
    result = "a-results.json" if command == "sensitivity" else "a-results.csv"
    assert "numeric columns not used: &#x27;M3" in cftjax.report(result).read_text("utf-8")
    read = run('columns.Mx = { column = "M3 (kN-m)", scale = -1 }')
    assert (read.exit_code, "multiplied Mx by -1" in read.output) == (0, True)
    assert "warning:" in read.output  # of the footnote, which does not make --strict fail


def test_a_scale_comes_after_the_unit_and_before_the_type_and_spares_empty():
    cases = pd.DataFrame({"P": [-2, None, 0], "f": [-50, -50, -50], "D": [1, 2, 3], "e": 2})
    columns = {
        "N": {"column": "P", "unit": "kN", "scale": -1, "empty": "5 kN"},
        "fc": {"column": "f", "scale": -1, "type": "cube"},
        "D": {"unit": "mm", "scale": 100},
        "e": {"unit": "ratio_D"},
    }
    table = cftjax.read_table(cases, columns)
    assert [f"{x:g}" for x in table.N] == ["2000", "5000", "0"]
    assert table.fc.tolist() == [40] * 3
    assert table.e.tolist() == [200, 400, 600]
    assert table.attrs["cftjax"]["columns"]["N"]["scale"] == -1
    assert cases.D.tolist() == [1, 2, 3]


@pytest.mark.parametrize("entry", [{"N": {"scale": 0}}, {"M_from_N": {"scale": -1}}])
def test_a_scale_that_means_nothing_is_refused(entry):
    with pytest.raises(InputError, match=r"columns\.\w+\.scale"):
        strength({"N": [1e5], "M_from_N": "no"}, columns=entry)


def test_a_prediction_recalls_the_scale_of_its_fit():
    tests = pd.DataFrame({"x": [-1, -2, -3, -4], "y": [2.1, 3.9, 6.2, 7.8]})
    fit = cftjax.fit("a * x", tests, "y", {"a": 1}, columns={"x": {"scale": -1}})
    with pytest.warns(InputWarning, match="multiplied by -1"):
        fit.predict(tests)
    assert (fit.predict(tests, {"x": {"scale": -1}}) > 0).all()
    assert (fit.predict(tests, {"x": {"scale": 1}}) < 0).all()


@pytest.mark.parametrize("heading", ["n (kN)", "n_kN"])
def test_n_with_the_unit_of_a_force_is_the_force(heading):
    assert strength({heading: [500], "n": 0.2}).N[0] == 5e5


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        *(("n", 0.2), ("n [-]", 0.2), ("n (%)", 20), ("N/N0", 0.2)),
        *(("N/Npl [-]", 0.2), ("N/No (%)", 20), ("axial load ratio", 0.2)),
    ],
)
def test_a_ratio_gets_one_hint_and_passes_through_beside_the_force(heading, value):
    with pytest.warns(InputWarning) as heard:
        strength({heading: [value]})
    (warning,) = heard
    read = strength({heading: [value]}, columns=entries_in(warning.message)[0])
    assert read.n[0] == pytest.approx(0.2)
    assert strength({heading: [value], "N (kN)": 300}).N[0] == 3e5


def test_a_ratio_of_lengths_gets_no_second_hint():
    assert strength({"e/D": [0.1], "e_top": 30}).e_top[0] == 30
    with pytest.warns(InputWarning, match="values outside") as heard:
        strength({"e/D": [50]})
    assert len(heard) == 1


@pytest.mark.filterwarnings("ignore:some columns of cases are named like results")
def test_a_result_that_lost_its_record_is_doubted_until_it_is_restored(strut):
    in_kN = {"units": ["kN"], "convert_inputs": True}
    parts = [cftjax.sweep(strut, A=10, N=force, **in_kN) for force in ("1 kN", "2 kN")]
    joined = pd.concat(parts)[["N", "status", "message"]]

    def forces(**settings):
        return cftjax.sweep(strut, cases=joined, A=10, **settings).N.tolist()

    with pytest.warns(InputWarning, match="lost its record.* N in N.* part.attrs"):
        forces()
    with pytest.warns(InputWarning, match="lost its record"):
        cftjax.fit(strut, joined.assign(y=[1e-3, 2e-3]), "y", inputs={"A": 10})
    assert forces(columns={"N": {"unit": "kN"}}) == [1e3, 2e3]
    joined.attrs = parts[0].attrs
    assert forces() == [1e3, 2e3]


LOADS = pd.DataFrame(
    {"combination": ["G", "G+Q", "<G+W>", "G+E"], "N [kN]": [50, 120, 145, None], "A": 1000}
)


def opening_of(table):
    page = cftjax.report(table, "a.html").read_text("utf-8")
    return re.search(r"</h1>\n<p>(?:<strong>)?(.*?)</", page)[1]


def test_the_report_of_a_check_opens_with_its_verdict(strut):
    expected = (
        "2 of 4 rows fail the check, and 1 case could not be checked. The 3rd row "
        "(combination = &lt;G+W&gt;, N = 145,000 N) governs, with a ratio of 1.45."
    )
    assert opening_of(cftjax.sweep(strut, cases=LOADS)) == expected
    assert opening_of(cftjax.sweep(strut, cases=LOADS, units={"ratio": "%"})) == expected
    assert opening_of(cftjax.sweep(strut, A=1e6)) == (
        "0 of 1 row fail the check, and 1 case could not be checked."
    )
    assert opening_of(cftjax.sweep(strut, A=1, N=100.0001)).endswith("a ratio of 1.000001.")


def test_the_verdict_of_a_reduced_result_says_what_it_counts(strut):
    kept = opening_of(cftjax.sweep(strut, cases=LOADS, where="ratio > 1.3"))
    assert kept.startswith("1 of 1 row that where kept fails the check, and 1 case could not")
    summary = {"by": "combination", "of": "ratio"}
    assert opening_of(cftjax.sweep(strut, cases=LOADS, summary=summary)).startswith("2 of 4 groups")
    assert "fail" not in opening_of(cftjax.sweep(strut, cases=LOADS, keep="N"))


def test_the_command_gives_the_verdict_in_one_line(strut):
    LOADS[:3].to_csv("a.csv", index=False)
    Path("a.toml").write_text(f'analysis = "{strut.name}"\ncases = "a.csv"')
    result = CliRunner().invoke(app, ["run", "a.toml"], catch_exceptions=False)
    assert "2 of 3 rows fail the check. The 3rd row (combination = <G+W>" in result.stderr


def test_a_target_that_is_named_by_its_heading_keeps_its_scale():
    tests = pd.DataFrame({"Pu (kN)": [-2300, -2500, -2700], "L": [3000, 2000, 1000]})
    tube = {name: value for name, value in TUBE.items() if name != "L"}
    columns = {"Pu": {"scale": -1}}
    fit = cftjax.fit(
        "cft_code_strength", tests, "Pu (kN)", output="P_n", inputs=tube, columns=columns
    )
    assert fit.table.observed.tolist() == [2.3e6, 2.5e6, 2.7e6]
