"""The three commands of design, their files and their reports."""

from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax.cli import app
from cftjax.studies.design_configs import run_design

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize(
    ("command", "name", "suffix", "words"),
    [
        ("optimize", "lightest_tube", ".xlsx", "subject_to: P_d &gt;= load, in_range"),
        ("reliability", "column_reliability", ".csv", "limit: model * P_n - load"),
        ("factor", "resistance_factor", ".parquet", "target: 3"),
    ],
)
def test_the_examples_are_stored_whole_and_reported(tmp_path, command, name, suffix, words):
    table, files = run_design(command, CONFIGS / f"{name}.toml", tmp_path / f"a{suffix}")
    assert (table.status == "ok").all()
    assert all(file.exists() for file in files)
    pd.testing.assert_frame_equal(cftjax.read_results(files[0]), table)
    assert words in cftjax.report(files[0]).read_text("utf-8")


def test_the_command_takes_a_saved_fit_and_says_what_is_wrong(tmp_path):
    tests = pd.DataFrame({"x": [1, 2, 3, 4], "y": [1.1, 2.5, 2.9, 4.4]})
    cftjax.fit("x", tests, "y").save(tmp_path / "fit.json")
    config = tmp_path / "a.toml"
    config.write_text('limit = "model - 0.8"\n[inputs]\nmodel = { fit = "fit.json" }\n')
    done = CliRunner().invoke(app, ["reliability", str(config)])
    assert (done.exit_code, "1 row, of which 1 ok" in done.output) == (0, True)
    wrong = CliRunner().invoke(app, ["optimize", str(config)])
    assert "looks like a config for 'cftjax reliability'" in wrong.output
    config.write_text(config.read_text() + 'method = "importance"\n')
    assert "method" in CliRunner().invoke(app, ["reliability", str(config)]).output
