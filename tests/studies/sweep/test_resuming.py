"""Runs that are killed, interrupted or out of space, and then resumed."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import cftjax
from cftjax import InputError, InputWarning
from cftjax.io.files import replacing
from cftjax.io.results import checkpoints
from cftjax.studies.sweep import config as config_runs

CONFIG = """analysis = "strut"
output = "r.parquet"
cases = "rows.csv"
[inputs]
L = { distribution = "uniform", low = -100, high = 4000 }
[sampling]
samples = 250
method = "lhs"
"""
JOURNAL = Path("r.parquet.checkpoint/1/journal")


@pytest.fixture(autouse=True)
def _study(strut):
    Path("rows.csv").write_text("I\n1e6\n2e6\n")
    Path("a.toml").write_text(CONFIG)


def assert_as_unbroken(result="r.parquet"):
    found = cftjax.read_results(result)
    cftjax.run("a.toml", "unbroken.parquet")
    pd.testing.assert_frame_equal(found, cftjax.read_results("unbroken.parquet"), check_exact=True)
    assert not list(Path().glob("*.checkpoint")) + list(Path().glob(".*"))


def batches_saved():
    return JOURNAL.read_bytes().count(b"\n") if JOURNAL.exists() else 0


@contextlib.contextmanager
def real_run(batches=0, first=""):
    """The command in a process of its own, once it has saved so many more batches."""
    wanted, code = batches_saved() + batches, f"{first}\nfrom cftjax.cli import app; app()"
    arguments = ["run", "a.toml", "--load", "mine.py", "--resume", "--chunk-size", "2500"]
    with subprocess.Popen([sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE) as run:
        try:
            while batches_saved() < wanted:
                assert run.poll() is None, run.stderr.read()
                time.sleep(0.002)
            yield run
        finally:
            run.kill()


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
def test_a_real_run_survives_kills_an_interrupt_and_a_full_disk(cli):
    Path("a.toml").write_text(CONFIG.replace("250", "750_000"))
    with real_run(1) as run:
        run.send_signal(signal.SIGSTOP)
        second = cli("run", "a.toml", "--resume")
        assert (second.exit_code, "being written by another run" in second.stderr) == (2, True)
    with real_run(30) as run:
        pass
    with real_run(10, "import signal; signal.signal(2, signal.default_int_handler)") as run:
        run.send_signal(signal.SIGINT)
        assert b"cases are saved; continue with --resume" in run.communicate()[1]
        assert run.returncode == 130
    room = JOURNAL.with_name("rows").stat().st_size + 1_000_000
    full = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    with real_run(first=full) as run:
        said = run.communicate()[1].decode()
        assert (run.returncode, "Traceback" in said) == (2, False)
        assert "cannot be written: File too large" in said
    saved = 12_500 * batches_saved()
    assert f"{saved:,} of 1,500,000 cases are saved" in said
    assert not Path("r.parquet").exists()
    assert (
        f"resumed after {saved:,} cases"
        in cli("run", "a.toml", "--resume", "--chunk-size", "2500").stderr
    )
    found = cftjax.read_results("r.parquet")
    inputs = {"L": cftjax.Uniform(-100, 4000), "samples": 750_000, "method": "lhs"}
    whole = cftjax.sweep("strut", cases="rows.csv", **inputs, chunk_size=2500)
    pd.testing.assert_frame_equal(found, whole, check_exact=True)


class Killed(BaseException):
    """Nothing handles it."""


def killed_at(write, **options):
    """Run until half of this write to the checkpoint is done. Tells whether it came so far."""
    put, writes = checkpoints._put, itertools.count()

    def failing(path, place, content):
        if next(writes) == write:
            put(path, place, content[: len(content) // 2])
            raise Killed
        put(path, place, content)

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        patch.setattr(checkpoints, "_put", failing)
        cftjax.run("a.toml", **options)
        return False
    return True


@pytest.mark.parametrize("summary", ["", "[summary]\nby = 'status'\nof = 'P'"])
def test_a_kill_within_any_write(summary, monkeypatch):
    monkeypatch.setattr("cftjax.studies.sweep.to_file.BATCH_CELLS", 0)
    monkeypatch.setattr("cftjax.studies.sweep.to_file._FULL_GROUP", 0)
    Path("a.toml").write_text(CONFIG.replace("250", "150") + summary)
    for write in range(6 if summary else 7):  # rows and journal for each batch, and the footer
        assert killed_at(write)
        assert cftjax.run("a.toml", resume=True).resumed == write // 2 * 100
        assert_as_unbroken()
        Path("r.parquet").unlink()


def test_rows_that_did_not_reach_the_disk_are_computed_again():
    assert killed_at(8)
    os.truncate(
        JOURNAL.with_name("rows"), json.loads(JOURNAL.read_text().split("\n")[1])["end"] + 9
    )
    assert cftjax.run("a.toml", resume=True, chunk_size=7).resumed == 200
    pd.testing.assert_frame_equal(
        cftjax.read_results("r.parquet"), cftjax.run("a.toml", "u.csv").table, rtol=1e-14
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("a.toml", "4000", "4001", "the config's inputs.L changed"),
        ("a.toml", "lhs", "sobol", "the config's sampling changed"),
        ("a.toml", "[inputs]", "keep = 'P'\n[inputs]", "the config's keep changed"),
        ("rows.csv", "2e6", "3e6", "the table of cases changed"),
        ("mine.py", "L < 3900", "L < 3901", "the code of the analysis changed"),
        ("mine.py", "cannot stand", "falls", "the code of the analysis changed"),
        ("r.parquet.checkpoint/1/study.json", 'version": 1', 'version": 9', "a newer cftjax"),
    ],
)
def test_another_study_is_refused_and_nothing_is_lost(cli, file, old, new, words):
    assert killed_at(4)
    before = Path(file).read_text()
    Path(file).write_text(before.replace(old, new))
    refused = cli("run", "a.toml", "--resume", "--load", "mine.py")
    assert (refused.exit_code, words in refused.stderr) == (2, True)
    Path(file).write_text(before)
    Path("a.toml").write_text(
        "# Neither a note nor the keys' order matters.\n"
        + CONFIG.replace("low = -100, high = 4000", "high = 4000, low = -100")
    )
    assert "resumed after 200" in cli("run", "a.toml", "--resume", "--load", "mine.py").stderr


def test_damaged_rows_are_computed_again():
    assert killed_at(8)
    with JOURNAL.with_name("rows").open("rb+") as rows:
        rows.seek(json.loads(JOURNAL.read_text().split("\n")[0])["end"] + 500)
        rows.write(bytes(64))
    with pytest.warns(InputWarning, match="damaged after 100 cases"):
        assert cftjax.run("a.toml", resume=True).resumed == 100
    assert_as_unbroken()


def test_a_changed_callback_is_refused(cli):
    source = Path("mine.py").read_text().replace("jnp.pi**2", "scaled(L)")
    source += "import jax\ndef scaled(x):\n"
    source += "    return jax.pure_callback(lambda v: 2 * v, x, x, vmap_method='expand_dims')\n"
    Path("mine.py").write_text(source)
    assert cli("run", "a.toml", "--load", "mine.py").exit_code == 0
    Path("mine.py").write_text(source.replace("2 * v", "3 * v"))
    assert "resumed" not in cli("run", "a.toml", "--load", "mine.py", "--resume").stderr


def test_after_an_upgrade(cli, monkeypatch):
    cftjax.run("a.toml", "done.csv")
    assert killed_at(4)
    monkeypatch.setattr("cftjax.studies.sweep.resuming.release", lambda: "9.0")
    with pytest.warns(InputWarning, match="so it is computed again"):
        assert cftjax.run("a.toml", "done.csv", resume=True).resumed == 0
    Path("mine.py").write_text(Path("mine.py").read_text().replace("3900", "3901"))
    assert "code of the analysis" in cli("run", "a.toml", "--resume", "--load", "mine.py").stderr


def test_a_half_written_result_is_cleared_away():
    killed = replacing(Path("r.csv"))
    killed.__enter__().write_text("half")
    cftjax.run("a.toml", "r.csv", resume=True)
    assert_as_unbroken("r.csv")


def test_another_precision_is_refused():
    assert killed_at(4)
    with pytest.raises(InputError, match="the precision"):
        cftjax.run("a.toml", resume=True, precision="float32")


def test_starting_anew_by_mistake_loses_nothing():
    assert killed_at(8)
    with pytest.warns(InputWarning, match="an earlier run saved 400 cases"):
        assert killed_at(2)
    assert cftjax.run("a.toml", resume=True).resumed == 400
    assert_as_unbroken()


@pytest.mark.parametrize("result", ["r.parquet", "r.csv", "r.xlsx"])
def test_resuming_a_finished_run_computes_nothing(result):
    first = cftjax.run("a.toml", result, resume=True)
    again = cftjax.run("a.toml", result, resume=True)
    assert (first.resumed, again.resumed, again.counts.equals(first.counts)) == (0, 500, True)
    pd.testing.assert_frame_equal(again.table, first.table)
    cftjax.write_results(first.table[:5], result)
    assert cftjax.run("a.toml", result, resume=True).resumed == 0


@pytest.mark.filterwarnings("ignore:the first 200 cases were computed by")
def test_a_checkpoint_of_version_1_resumes():
    shutil.copytree(Path(__file__).parents[2] / "stored" / "checkpoint-1", JOURNAL.parent)
    assert cftjax.run("a.toml", resume=True).resumed == 200
    expected = cftjax.run("a.toml", "unbroken.parquet").table
    pd.testing.assert_frame_equal(cftjax.read_results("r.parquet"), expected, rtol=1e-14)


def test_a_checkpoint_from_before_an_analysis_gained_outputs_ends_without_them(monkeypatch):
    Path("rows.csv").write_text("D,mass\n300,1\n400,2\n")
    keys = 'analysis = "cft_code_strength"\noutput = "r.parquet"\ncases = "rows.csv"\n[inputs]\n'
    keys += 'code = "ec4"\nshape = "circular"\nt = 9\nfc = 30\nfy = 325\n'
    Path("a.toml").write_text(keys + "L = { start = 1000, stop = 5000, num = 100 }\n")
    now = cftjax.get_analysis("cft_code_strength")
    plan_sweep, add = config_runs.plan_sweep, checkpoints.Checkpoint.add

    def once(saved, piece, **about):
        add(saved, piece, **about)
        raise KeyboardInterrupt

    with monkeypatch.context() as earlier:
        names = [output.name for output in now.outputs]
        names = names[: names.index("steel_area")]
        earlier.setattr(
            config_runs, "plan_sweep", lambda cases, _, *more: plan_sweep(cases, names, *more)
        )
        earlier.setattr("cftjax.studies.sweep.resuming.release", lambda: "an earlier one")
        expected = cftjax.run("a.toml", "unbroken.parquet").table
        earlier.setattr(checkpoints.Checkpoint, "add", once)
        with pytest.raises(KeyboardInterrupt):
            cftjax.run("a.toml", chunk_size=4)
    with pytest.warns(InputWarning) as warned:
        assert cftjax.run("a.toml", resume=True).resumed > 0
    assert any("gave steel_area, mass, T_n" in str(x.message) for x in warned)
    pd.testing.assert_frame_equal(cftjax.read_results("r.parquet"), expected)
