"""Work that the memory or the disk cannot hold is refused, and other work is not."""

import errno
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, InputWarning, Record, Uniform, sweep
from cftjax.engine.compiler import Compiler
from cftjax.engine.memory import Allowance
from cftjax.io.results import checkpoints
from cftjax.studies.sweep.jobs import Job

CONFIG = """analysis = "strut"
[inputs]
I = { distribution = "uniform", low = 1e5, high = 2e6 }
L = [1000, 3000, 4000]
[sampling]
samples = 20_000
"""


@pytest.fixture
def free_memory(monkeypatch):
    """Sets the bytes that seem to be free."""

    def pretend(free):
        bound = Allowance(source="the test", limit=int(free), free=int(free))
        monkeypatch.setattr("cftjax.engine.memory.allowances", lambda reserved=0: [bound])
        monkeypatch.setattr("cftjax.engine.memory.SMALL_BYTES", 0)

    return pretend


@pytest.fixture
def free_disk(monkeypatch):
    """Sets the bytes that seem to be free where a result is written."""
    name = "cftjax.studies.sweep.to_file.free_bytes"
    return lambda free: monkeypatch.setattr(name, lambda _: free)


@pytest.fixture
def no_compiling(monkeypatch):
    monkeypatch.setattr(Compiler, "kernel", lambda *_: pytest.fail("it began to compile"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"L": range(1, 10**7)}, "9,999,999 cases of 8 columns would need about 400 MB"),
        ({"L": range(1, 4 * 10**6), "wrt": ["I", "L"]}, "keep less by outputs"),
        ({"L": Uniform(1, 2), "samples": 10**7, "keep": ["P"]}, "of 3 columns"),
        ({"L": Uniform(1, 2), "samples": 10**8, "method": "lhs"}, 'use method = "sobol"'),
        ({"L": 1, "chunk_size": 10**9, "backend": "xla"}, "chunk_size: .* lower it"),
        ({"L": 1, "chunk_size": 10**9, "backend": "llvm"}, "chunk_size: .* lower it"),
    ],
)
def test_a_sweep_is_refused_before_it_compiles(strut, free_memory, no_compiling, arguments, words):
    free_memory(200e6)
    with pytest.raises(InputError, match=words):
        sweep(strut, I=1, **arguments)


def test_the_estimate_is_near_the_size_of_the_table(strut, free_memory):
    inputs = {"I": 1, "L": range(1, 20_000), "wrt": "L"}
    size = sweep(strut, **inputs).memory_usage().sum()
    free_memory(1.4 * size)
    assert len(sweep(strut, **inputs)) == 19_999
    free_memory(size)
    with pytest.raises(InputError, match="that the test allows"):
        sweep(strut, **inputs)


def test_keeping_less_fits_where_the_table_does_not(strut, free_memory):
    inputs = {"I": 1, "L": range(1, 3000)}
    free_memory(50_000)
    assert sweep(strut, **inputs, where={"L": 7}).L.tolist() == [7]
    assert sweep(strut, **inputs, summary={"of": "P"}).cases.tolist() == [2999]
    with pytest.raises(InputError, match="rows kept so far"):
        sweep(strut, **inputs, where={"status": "ok"})


def test_the_command_shows_no_traceback(strut, cli, free_memory, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError("Unable to allocate 7.45 GiB")

    Path("a.toml").write_text(CONFIG)
    free_memory(1e9)
    refused = cli("run", "a.toml", "--chunk-size", "1000000000")
    assert (refused.exit_code, "a.toml: chunk_size: a chunk of" in refused.stderr) == (2, True)
    monkeypatch.setattr(Job, "batch", exhausted)
    monkeypatch.setattr(cftjax, "report", exhausted)
    for command in (["run", "a.toml"], ["report", "r.csv"]):
        failed = cli(*command)
        assert (failed.exit_code, "memory ran out (Unable to" in failed.stderr) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.toml", "mine.py"]


@pytest.mark.parametrize("name", ["r.parquet", "r.csv", "r.xlsx"])
def test_a_result_too_large_to_read_is_refused(strut, free_memory, name):
    cftjax.write_results(sweep(strut, I=1, L=range(1, 1001)), name)
    free_memory(80_000)
    with pytest.raises(InputError, match=f"{name}: reading its .* of memory"):
        cftjax.read_results(name)


def test_samples_and_starts_are_refused(strut, free_memory):
    free_memory(50e6)
    with pytest.raises(InputError, match=r"samples: 4,194,304 samples .* draw fewer"):
        cftjax.sensitivity(strut, I=1, L=Uniform(1, 2), samples=2**22)
    tests = pd.DataFrame({"x": np.arange(1.0, 5001), "y": np.arange(1.0, 5001)})
    with pytest.raises(InputError, match="1,000 searches on 5,000 rows would need about 80 MB"):
        cftjax.fit("a * x", tests, "y", {"a": 1}, bounds={"a": (0, 2)}, starts=1000)


@pytest.mark.parametrize("name", ["r.parquet", "r.csv"])
def test_the_disk_is_judged_by_what_a_run_writes(strut, free_disk, monkeypatch, name):
    Path("a.toml").write_text(CONFIG)
    saved, add = [], checkpoints.Checkpoint.add
    monkeypatch.setattr(
        checkpoints.Checkpoint,
        "add",
        lambda self, piece, **about: saved.append(len(piece)) or add(self, piece, **about),
    )
    cftjax.run("a.toml", name, chunk_size=2000)
    peak = sum(saved) + Path(name).stat().st_size * (name == "r.csv")
    free_disk(1.15 * peak)
    assert cftjax.run("a.toml", name, chunk_size=2000).rows == 60_000
    older = Path(name).read_bytes()
    free_disk(0.8 * peak)
    with pytest.raises(InputError, match=f"{name} would need about .* of disk"):
        cftjax.run("a.toml", name, chunk_size=2000)
    assert Path(name).read_bytes() == older
    assert not list(Path().glob("*.checkpoint"))


def test_a_filtered_run_is_only_warned_of_the_disk(strut, free_disk):
    Path("a.toml").write_text("where = { L = 1000 }\n" + CONFIG)
    free_disk(1000)
    with pytest.warns(InputWarning, match="but 1 kB is free there"):
        assert cftjax.run("a.toml", chunk_size=2000).rows == 20_000


def test_a_disk_that_fills_at_the_conversion_loses_nothing(strut, cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("a.toml").write_text(CONFIG)
    command = "run", "a.toml", "-o", "r.csv", "--chunk-size", "2000", "--resume"
    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.csv.write_csv", full)
        said = cli(*command).stderr
    assert re.search("free some space on that disk\n60,000 of 60,000 cases are saved", said)
    assert "resumed after 60,000" in cli(*command).stderr


def test_a_latin_hypercube_needs_room_in_the_temporary_folder(strut, monkeypatch, no_compiling):
    monkeypatch.setattr("cftjax.studies.draws.free_bytes", lambda _: 5e6)
    with pytest.raises(InputError, match=r"needs 12 MB in .* \(5 MB is free\); set TMPDIR"):
        sweep(strut, I=1, L=Uniform(1, 2), samples=3_000_000, method="lhs")


def test_frames_and_records_past_their_limits(free_memory, monkeypatch):
    with pytest.raises(InputError, match="frame: 200 storeys of 50 bays make 10,000 beams"):
        sweep("frame_design", storeys=200, bays=50)
    with pytest.raises(InputError, match="make 3,000 beams"):
        cftjax.frame_analysis("frame_design", {"height": [4000] * 100, "span": [6000] * 30})
    with pytest.raises(InputError, match="records: 40,000 pass the limit of 32,767"):
        cftjax.frame_analysis("frame_response", records=[{"seed": 1}] * 40_000)
    long = Record(np.ones(100_000), dt=0.01, name="long")
    with pytest.raises(InputError, match=r"over an hour.* at most 297,029"):
        long.spectrum(np.ones(10**6))
    monkeypatch.setattr("cftjax.frames.loading.MOST_STEPS", 1000)
    with pytest.raises(InputError, match="100,000 points pass the limit of 1,000 steps"):
        sweep("frame_response", record=long)
    free_memory(10e6)
    with pytest.raises(InputError, match="2 records of up to 100,000 points would need about 10"):
        cftjax.frame_analysis("frame_response", records={"a": long.between(0, 1), "b": long})
