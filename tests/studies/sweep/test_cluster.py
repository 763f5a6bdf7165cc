"""A real Dask cluster of two worker processes, on loopback."""

import logging
import os
import signal
import sys
from pathlib import Path

import distributed
import jax
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, Uniform, sweep
from cftjax.io.results.checkpoints import Checkpoint

INPUTS = {"I": Uniform(-1e5, 2e6), "L": [1000, 3000, 4000], "samples": 2000, "method": "sobol"}
CONFIG = """analysis = "strut"
[inputs]
I = { distribution = "uniform", low = -1e5, high = 2e6 }
L = [1000, 3000, 4000]
[sampling]
samples = 2000
method = "sobol"
"""


@pytest.fixture(scope="module")
def client():
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    settings = {"host": "127.0.0.1", "silence_logs": logging.CRITICAL, **quiet}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("kept", [{}, {"wrt": "L", "summary": {"by": "L", "of": "dP_dL"}}])
def test_a_cluster_gives_the_same_table(strut, client, kept):
    table = sweep(strut, **INPUTS, **kept, client=client)
    pd.testing.assert_frame_equal(table, sweep(strut, **INPUTS, **kept), check_exact=True)
    assert table.attrs["cftjax"]["provenance"]["device"] == "cpu"


def test_a_built_in_analysis_reaches_the_workers(client):
    inputs = {"diaphragm": "outer", "D": [200, 300], "tc": 9, "ts": 9, "Bf": 100, "hs": 30}
    inputs |= {"fu_tube": 400, "fu_diaphragm": 400, "YR": 0.7, "precision": "float32"}
    table = sweep("joint_local", **inputs, client=client.scheduler.address)
    pd.testing.assert_frame_equal(table, sweep("joint_local", **inputs), check_exact=True)
    assert (table.status == "ok").all()


def test_no_row_is_lost_or_doubled_when_a_worker_is_killed(strut, client, cli, monkeypatch):
    workers, add, killed = client.run(os.getpid), Checkpoint.add, []

    def add_and_kill(saved, piece, **about):
        add(saved, piece, **about)
        if saved.cases == 1000:  # the worker that holds or computes the most of what is to come
            held, busy = client.has_what(), client.processing()
            killed.append(max(workers, key=lambda x: len(held[x]) + len(busy[x])))
            os.kill(workers[killed[0]], signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "add", add_and_kill)
    Path("a.toml").write_text(CONFIG)
    result = cli("run", "a.toml", "-o", "r.parquet", "--scheduler", client.scheduler.address)
    assert result.exit_code == 0
    assert killed[0] not in client.nthreads()
    whole = sweep(strut, **INPUTS)
    pd.testing.assert_frame_equal(cftjax.read_results("r.parquet"), whole, check_exact=True)


def test_what_a_worker_refuses_is_an_input_error(strut, client):
    with pytest.raises(InputError, match="finds no GPU"):
        sweep(strut, **INPUTS, client=client, device="gpu")
    with pytest.raises(InputError, match="expected a Dask Client"):
        sweep(strut, **INPUTS, client=2)


def test_a_worker_with_another_jax_is_refused(strut, client):
    def claim(version):
        import jax

        jax.__version__ = version

    address = min(client.nthreads())
    client.run(claim, "0.4.1", workers=[address])
    try:
        with pytest.raises(InputError, match=f"{address} has jax 0.4.1, but the client has jax"):
            sweep(strut, **INPUTS, client=client)
    finally:
        client.run(claim, jax.__version__, workers=[address])


def test_a_worker_without_cftjax_is_refused(strut, client):
    def hide():
        sys.modules["hidden"] = sys.modules.get("cftjax.studies.sweep.cluster")
        sys.modules["cftjax.studies.sweep.cluster"] = None

    def restore():
        del sys.modules["cftjax.studies.sweep.cluster"]
        if module := sys.modules.pop("hidden"):
            sys.modules[module.__name__] = module

    client.run(hide)
    try:
        with pytest.raises(InputError, match="cannot load the client's cftjax"):
            sweep(strut, **INPUTS, client=client)
    finally:
        client.run(restore)


def test_a_workers_own_error_is_passed_on(client):
    @cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")])
    def reads_a_file(x):
        raise FileNotFoundError("no curve.txt here")

    words = r"the worker tcp://127.0.0.1:\d+: .*FileNotFoundError: no curve.txt here"
    with pytest.raises(InputError, match=words):
        sweep(reads_a_file, x=1, client=client)
