from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax.cli import app

GOOD = 'analysis = "euler"\n[inputs]\nI = 1\nL = ["1 m", "-1 mm"]\n'


@pytest.fixture(autouse=True)
def _in_scratch_folder(euler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cli(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def run(config, *arguments):
    Path("a.toml").write_text(config, encoding="utf-8")
    return cli("run", "a.toml", *arguments)


def test_version_list_and_describe():
    assert cli("--version").stdout == f"cftjax {cftjax.__version__}\n"
    assert "Euler's load." in cli("list").stdout
    assert "default 205000" in cli("describe", "cft_superposed_strain").stdout
    assert cli("describe", "eular").exit_code == 2


def test_a_starter_config_runs_as_it_is():
    assert run(cli("init", "euler").stdout, "--strict").exit_code == 0
    assert len(pd.read_csv("a-results.csv")) == 6
    assert Path("a-results-1.png").read_bytes().startswith(b"\x89PNG")


def test_counts_and_exit_status():
    result = run(GOOD)
    assert (result.exit_code, result.stdout) == (0, "")
    assert "2 cases: 1 ok, 1 invalid_input" in result.stderr
    assert "1 invalid_input: L must be greater than 0" in result.stderr
    assert run(GOOD, "--strict").exit_code == 1


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_every_format_holds_the_table_and_its_provenance(suffix):
    assert run(GOOD, "-o", f"out/r.{suffix}").exit_code == 0
    table = getattr(pd, f"read_{suffix.replace('xlsx', 'excel')}")(f"out/r.{suffix}")
    np.testing.assert_allclose(table.P, [np.pi**2 * 0.2, np.nan], rtol=1e-14)
    assert table.status.tolist() == ["ok", "invalid_input"]
    record = cftjax.read_results(f"out/r.{suffix}").attrs["cftjax"]
    made = record["provenance"]
    assert (record["format_version"], record["columns"]["P"]["unit"]) == (2, "N")
    assert made["config"] == {"file": "a.toml", "text": GOOD}
    assert (made["precision"], made["device"], made["seed"]) == ("float64", "cpu", 0)
    assert made["libraries"]["pandas"] == pd.__version__


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp932", "cp1252"]
)
def test_a_config_in_any_encoding(encoding, end):
    heading = "Länge" if encoding == "cp1252" else "長さ"
    Path("t.csv").write_text(f"{heading}\n2\n", encoding="utf-8")
    config = f'analysis = "euler"\ncases = "t.csv"\n[inputs]\nI = 1\n[columns]\nL = "{heading}"\n'
    Path("a.toml").write_bytes(config.replace("\n", end).encode(encoding))
    assert f"read L from the column '{heading}'" in cli("run", "a.toml").stderr
    assert pd.read_csv("a-results.csv").L.tolist() == [2]


def test_paths_are_relative_to_the_config_and_samples_match_python(euler):
    Path("study").mkdir()
    Path("study/rows.csv").write_text("I\n1\n2\n")
    Path("study/a.toml").write_text(
        'analysis = "euler"\ncases = "rows.csv"\noutput = "r.parquet"\nwrt = "L"\n'
        '[inputs]\nL = { distribution = "normal", mean = "1 m", sd = 5 }\n'
        '[sampling]\nsamples = 4\nmethod = "lhs"\nseed = 7\n'
    )
    assert cli("run", "study/a.toml").exit_code == 0
    options = {"samples": 4, "method": "lhs", "seed": 7, "wrt": "L"}
    direct = cftjax.sweep(euler, cases="study/rows.csv", L=cftjax.Normal(1000, 5), **options)
    assert pd.read_parquet("study/r.parquet").dP_dL.tolist() == direct.dP_dL.tolist()


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (GOOD.replace("analysis", "analisys"), "unknown key 'analisys'; did you mean 'analysis'?"),
        (GOOD.replace("inputs", "input"), "did you mean 'inputs'?"),
        (GOOD + "es = 1", "inputs: unknown input 'es'; did you mean 'Es'?"),
        (GOOD + "wrt = ['L']", "wrt must stand above [inputs]"),
        (
            GOOD + "Es = { start = 1, stp = 2, num = 3 }",
            "inputs.Es: unknown key 'stp'; did you mean 'stop'?",
        ),
        (GOOD + "Es = '3 mm'", "inputs.Es: '3 mm' cannot be converted to MPa"),
        (GOOD + "Es = 3 MPa", "not valid TOML"),
        (
            GOOD + "[sampling]\nsample = 3",
            "sampling: unknown key 'sample'; did you mean 'samples'?",
        ),
        (
            GOOD + "[[plots]]\nx = 'L'\ny = 'P'\ncolour = 'I'",
            "plots[1]: unknown key 'colour'; did you mean 'color'?",
        ),
        (GOOD + "[[plots]]\nx = 'L'\ny = 'p'", "plots[1]: unknown column 'p'; did you mean 'P'?"),
        (GOOD + "[[plots]]\nx = 'L'\ny = 'P'\nfile = 'a.gif'", "must end in .png"),
        (GOOD + "[plots]\nx = 'L'", "double brackets"),
        ("version = 2\n" + GOOD, "needs a newer cftjax"),
        ("cases = 'none.csv'\n" + GOOD, "none.csv: cannot be read"),
        ("output = 'r.txt'\n" + GOOD, "must end in .csv"),
        ("output = 'a.toml/r.csv'\n" + GOOD, "not a writable folder"),
        (GOOD + "Es = " + "[" * 5000, "nest too deeply"),
        (GOOD + "[options]\ndecimal = ';'", "options.decimal: should be '.' or ','"),
        (GOOD + "[columns]\nEs = { units = 'GPa' }", "unknown key 'units'; did you mean 'unit'"),
        ("", "the key 'analysis' is missing"),
    ],
    ids=lambda x: x[-24:],
)
def test_a_bad_config_is_refused_before_computing(config, words, monkeypatch):
    monkeypatch.delattr("cftjax.studies.sweep.plan.Plan.solve")
    result = run(config)
    assert result.exit_code == 2
    assert result.stderr.startswith("error: a.toml: ")
    assert words in result.stderr
    assert [path.name for path in Path().iterdir()] == ["a.toml"]


def test_an_input_is_never_overwritten():
    Path("rows.csv").write_text("Es\n1\n")
    result = run('cases = "rows.csv"\n' + GOOD, "-o", "./rows.csv")
    assert (result.exit_code, Path("rows.csv").read_text()) == (2, "Es\n1\n")


def test_a_failed_write_leaves_the_older_result(monkeypatch):
    def full_disk(_, file, options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("r.csv").write_text("older")
    monkeypatch.setattr("pyarrow.csv.write_csv", full_disk)
    assert "r.csv cannot be written: No space left" in run(GOOD, "-o", "r.csv").stderr
    assert Path("r.csv").read_text() == "older"
    assert sorted(path.name for path in Path().iterdir()) == ["a.toml", "r.csv"]


def test_a_users_own_file():
    source = (
        "import cftjax\n"
        "@cftjax.declare(inputs=[cftjax.Input('x', above=2)], outputs=[cftjax.Output('y')])\n"
        "def square(x):\n"
        "    return {'y': x * x}\n"
    )
    Path("mine.py").write_text(source)
    config = cli("init", "square", "--load", "mine.py").stdout
    assert run(config, "--load", "mine.py").exit_code == 0
    assert pd.read_csv("a-results.csv").y.tolist() == [9]
    Path("mine.py").write_text(source.replace("x * x", "x * z"))
    result = run(config, "--load", "mine.py")
    assert result.exit_code == 2
    assert "mine.py: line 4: NameError" in result.stderr


FIT = 'formula = "a * x"\ndata = "t.csv"\ntarget = "y"\ngroups = "id"\n[start]\na = 1\n'
STUDY = 'analysis = "euler"\nsamples = 64\n[inputs]\nI = 1\n'
STUDY += 'L = { distribution = "uniform", low = "1 m", high = "2 m" }\n'


def study(command, config, *arguments):
    rows = "".join(f"00{x % 2},{x},{2 * x + (-1) ** x / 10},true\n" for x in range(1, 25))
    Path("t.csv").write_text(f"id,x,y,good\n{rows}", encoding="utf-8")
    Path("a.toml").write_text(config, encoding="utf-8")
    return cli(command, "a.toml", *arguments)


def test_fit_prints_a_summary_and_writes_its_files():
    result = study("fit", f'where = "good"\n{FIT}', "--strict")
    assert result.exit_code == 0
    for words in ("converged", "Cross-validation by id", "95 % of the predictions", "Worst rows"):
        assert words in result.stdout
    assert cftjax.load_fit("a-results.json").params["a"] == pytest.approx(2, rel=1e-3)
    rows = pd.read_csv("a-results.csv", dtype=str)
    assert rows.loc[0, ["row", "id", "fold"]].tolist() == ["2", "001", "1"]
    assert len(list(Path().glob("a-results-*.png"))) == 2


def test_a_doubtful_fit_warns_and_fails_only_if_strict():
    config = FIT.replace("a * x", "a * b * x") + "b = 1\n"
    result = study("fit", config)
    assert (result.exit_code, study("fit", config, "--strict").exit_code) == (0, 1)
    assert "warning: a and b cannot be told apart" in result.stderr


def test_sensitivity_prints_a_summary_and_writes_its_files():
    result = study("sensitivity", f"quantiles = [0.1]\n{STUDY}", "--strict", "-o", "out/s.json")
    assert (result.exit_code, "10 %" in result.stdout) == (0, True)
    assert pd.read_csv("out/s.csv").loc[0, ["input", "elasticity"]].tolist() == [
        "L",
        pytest.approx(-2),
    ]
    assert len(list(Path("out").glob("s-*.png"))) == 4


@pytest.mark.parametrize(
    ("command", "config", "words"),
    [
        ("run", FIT, "a config for 'cftjax fit'"),
        ("fit", FIT + 'loss = "log"', "start: loss must stand above [start]"),
        ("fit", 'analysis = "euler"\n' + FIT, "give one of the keys 'formula' and 'analysis'"),
        ("fit", FIT.replace("a * x", "a * x)"), "formula: expected an operator"),
        ("fit", FIT.replace("t.csv", "u.csv"), "data: u.csv: cannot be read"),
        ("fit", 'result = "t.json"\n' + FIT, "t.csv is an input of this run"),
        ("fit", 'result = "r.csv"\n' + FIT, "must end in .json"),
        ("sensitivity", 'output = "r.csv"\n' + STUDY, "result names the file"),
        ("sensitivity", "quantiles = [95]\n" + STUDY, "quantiles[1]: should be less than 1"),
    ],
    ids=lambda x: x[:12],
)
def test_bad_fit_and_sensitivity_configs(command, config, words):
    result = study(command, config)
    assert (result.exit_code, result.stderr[:14]) == (2, "error: a.toml:")
    assert words in result.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["a.toml", "t.csv"]


def test_a_bad_plot_does_not_lose_the_fit():
    result = study("fit", FIT + '[plots]\ncolor = "Id"')
    assert "(the fit is saved as a-results.json): unknown column 'Id'" in result.stderr
    assert cftjax.load_fit("a-results.json").converged


@pytest.mark.parametrize(
    ("command", "config"), [("run", GOOD), ("fit", FIT), ("sensitivity", STUDY)]
)
def test_report(command, config):
    study(command, config)
    result = "a-results.csv" if command == "run" else "a-results.json"
    assert cli("report", result).exit_code == 0
    assert "The config, a.toml" in Path("a-results.html").read_text("utf-8")
    assert (
        cftjax.read_results("a-results.csv").attrs["cftjax"]["provenance"]["config"]["text"]
        == config
    )
    refused = cli("report", "t.csv")
    assert (refused.exit_code, "t.csv.json, is not beside it" in refused.stderr) == (2, True)
