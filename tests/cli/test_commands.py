import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax.cli import app

GOOD = 'analysis = "euler"\n[inputs]\nI = 1\nL = ["1 m", -1]\n'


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


def test_every_format_holds_the_table_and_a_versioned_record():
    for suffix, read in {
        "csv": pd.read_csv,
        "parquet": pd.read_parquet,
        "xlsx": pd.read_excel,
    }.items():
        assert run(GOOD, "-o", f"out/r.{suffix}").exit_code == 0
        table = read(f"out/r.{suffix}")
        np.testing.assert_allclose(table.P, [np.pi**2 * 0.2, np.nan], rtol=1e-14)
        assert table.status.tolist() == ["ok", "invalid_input"]
    for text in (
        Path("out/r.csv.json").read_text(encoding="utf-8"),
        pyarrow.parquet.read_schema("out/r.parquet").metadata[b"cftjax"],
        "".join(pd.read_excel("out/r.xlsx", "cftjax", header=None)[0]),
    ):
        record = json.loads(text)
        assert (record["format_version"], record["columns"]["P"]["unit"]) == (1, "N")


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
        ("", "the key 'analysis' is missing"),
    ],
)
def test_a_bad_config_is_refused_before_computing(config, words, monkeypatch):
    monkeypatch.delattr("cftjax.study.sweeps.Plan.compute")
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
    def full_disk(_, path):
        Path(path).write_text("half")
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
