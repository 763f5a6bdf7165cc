"""Several devices, their memory, and float32."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import Input, InputError, Output, Uniform, sweep
from cftjax._built_in import NEEDING_FLOAT64
from cftjax.analyses.catalogue import built_in_analyses
from cftjax.engine.devices import shrunk_to_fit
from cftjax.engine.xla import XlaProgram

ON_THREE = """
import runpy, cftjax, jax
from cftjax.cli import app
from cftjax.engine.xla import XlaBuilder, XlaProgram

traced, source = [], XlaBuilder.source
XlaBuilder.source = lambda *both: traced.append(both) or source(*both)
used, call = set(), XlaProgram.call
def noted(program, chunk):
    results = call(program, chunk)
    used.update(shard.device.id for shard in results[0].addressable_shards)
    return results
XlaProgram.call = noted
strut = runpy.run_path("mine.py")["strut"]
inputs = {"I": cftjax.Uniform(-1, 9), "L": [1, 2], "samples": 999, "wrt": "L"}
table = cftjax.sweep(strut, **inputs, device="cpu", backend="xla")
cftjax.write_results(table, "three.parquet")
print(sorted(used), len(traced))

@cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")], chunk_size=1)
def chatty(x):
    jax.debug.print("x is {}", x, ordered=True)
    return {"y": x}
cftjax.sweep(chatty, x=7, backend="xla")
app(["doctor"])
"""
no_gpu = pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")


@no_gpu
def test_one_program_uses_every_device_and_the_table_is_the_same(strut):
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run([sys.executable, "-c", ON_THREE], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout[:12]) == (0, "[0, 1, 2] 1\n"), done.stderr
    alone = sweep(strut, I=Uniform(-1, 9), L=[1, 2], samples=999, wrt="L", backend="xla")
    pd.testing.assert_frame_equal(cftjax.read_results("three.parquet"), alone, check_exact=True)
    assert done.stdout.count("self-check passed on xla") == 3
    assert done.stdout.count("self-check passed on llvm") == 1
    assert "precision  float64" in done.stdout
    assert "x is 7.0" in done.stdout


def test_the_doctor_notices_a_wrong_answer(cli, monkeypatch):
    monkeypatch.setattr("cftjax.solvers.roots.default_tolerance", lambda: 1e-3)
    result = cli("doctor")
    assert (result.exit_code, "self-check FAILED" in result.stdout) == (1, True)


@no_gpu
def test_no_gpu_is_a_clear_error(strut, cli, tmp_path):
    (tmp_path / "a.toml").write_text("analysis = 'strut'\n[inputs]\nI = 1\nL = 1")
    for command in (["run", "a.toml"], ["doctor"]):
        result = cli(*command, "--device", "gpu")
        assert (result.exit_code, "JAX finds no GPU here" in result.stderr) == (2, True)
    assert "did you mean 'gpu'" in cli("run", "a.toml", "--device", "GPU").stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.toml", "mine.py"]


@pytest.mark.parametrize(("room", "size"), [(1e12, 1000), (1e5, 1000), (3e4, 250), (1, 1)])
def test_a_chunk_shrinks_to_the_room(room, size):
    assert shrunk_to_fit(1000, 1e5, room) == size


def test_chunks_fit_a_small_memory(strut, monkeypatch):
    whole, used, call = sweep(strut, I=1, L=range(1, 300)), [], XlaProgram.call
    monkeypatch.setattr("cftjax.engine.devices.memory_of", lambda _: 5000)
    monkeypatch.setattr(XlaProgram, "call", lambda *both: used.append(both) or call(*both))
    table = sweep(strut, I=1, L=range(1, 300), backend="xla")
    pd.testing.assert_frame_equal(table, whole, rtol=1e-14)
    program, (column, *_) = used[0]
    assert len(column) < 100
    assert len(column) == 1 or program.memory * program.threads < 5000


def test_float32_leaves_the_samples_and_the_process_alone(strut):
    inputs = {"I": Uniform(-1e5, 2e6), "L": [1000, 3000], "samples": 300, "wrt": "L"}
    single, double = sweep(strut, **inputs, precision="float32"), sweep(strut, **inputs)
    assert (single.P.dtype, double.P.dtype, single.I.equals(double.I)) == ("float32", float, True)
    np.testing.assert_allclose(single[["P", "dP_dL"]], double[["P", "dP_dL"]], rtol=1e-6)
    assert single.attrs["cftjax"]["provenance"]["precision"] == "float32"


def test_float32_is_refused_where_this_sweep_loses_by_it():
    @cftjax.declare(inputs=[Input("x")], outputs=[Output("sag")], chunk_size=100)
    def versine(x):
        return {"sag": 1 - jnp.cos(x)}

    assert len(sweep(versine, x=Uniform(0.5, 1), samples=9999, precision="float32")) == 9999
    with pytest.raises(InputError, match="float32 is not accurate for this sweep: sag is off in"):
        sweep(versine, x=Uniform(0, 1e-3), samples=9999, precision="float32")
    with pytest.raises(InputError, match="precision: unknown precision 'single'"):
        sweep(versine, x=1, precision="single")


@pytest.mark.parametrize("name", sorted(NEEDING_FLOAT64))
def test_float32_is_refused_for_an_analysis_that_needs_more(cli, name, tmp_path):
    (tmp_path / "a.toml").write_text(cli("init", name).stdout, encoding="utf-8")
    result = cli("run", str(tmp_path / "a.toml"), "--precision", "float32")
    assert (result.exit_code, f"{name} is not accurate in float32" in result.stderr) == (2, True)


def test_the_manual_refuses_the_same_analyses():
    page = (Path(__file__).parents[3] / "docs/reference/large-runs.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(\w+)` \| [\d,]+ \|.* (\S+) % \| \S+ % \|$", page, re.M))
    assert rows.keys() == {analysis.name for analysis in built_in_analyses()} - NEEDING_FLOAT64
    assert max(map(float, rows.values())) <= 1
