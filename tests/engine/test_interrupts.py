"""Ctrl-C ends a sweep whose case would never end."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import jax
import pytest

import cftjax
from cftjax.engine import workers
from cftjax.engine.llvm.program import VectorProgram

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# The signal comes while a kernel runs. Afterwards the process must go on working, and then exit.
SCRIPT = """
import contextlib, os, signal, sys, threading, time
from pathlib import Path
import jax, numpy as np, cftjax
from cftjax.engine.kernel import Kernel

backend, folder = sys.argv[1:]
if backend == "cuda":
    from tests.engine.stand_in import driver
    driver.install(driver.Driver(Path(folder)))
signal.signal(signal.SIGINT, signal.default_int_handler)

def analysis_of(function):
    inputs, outputs = (cftjax.Input("x"),), (cftjax.Output("y"),)
    return cftjax.Analysis("mine", lambda x: {"y": function(x)}, inputs, outputs, chunk_size=8)

timers, fill = [], Kernel.fill
def fill_and_start_timer(*given, **named):
    with contextlib.suppress(IndexError):
        timers.pop().start()
    return fill(*given, **named)
Kernel.fill = fill_and_start_timer

def interrupted(analysis, **arguments):
    timers.append(threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]))
    try:
        cftjax.sweep(analysis, backend=backend, **arguments)
    except KeyboardInterrupt:
        return True

doubling = analysis_of(lambda x: jax.lax.while_loop(lambda y: y < 100, lambda y: 2 * y, x))
counting = analysis_of(lambda x: jax.lax.fori_loop(0, 10**13, lambda _, y: 1 - y * y, x))
for arguments in ({"x": 0}, {"x": np.zeros(99)}, {"x": np.zeros(99), "keep": ["y"]}):
    assert cftjax.sweep(doubling, x=3, backend=backend).y[0] == 192
    assert interrupted(doubling, **arguments)
assert cftjax.sweep(doubling, x=3, backend=backend).y[0] == 192
assert interrupted(counting, x=0.5)
if backend == "llvm":
    def nested(depth, x):
        inner = lambda _, y: nested(depth - 1, y) if depth else 1 - y * y
        return jax.lax.fori_loop(0, 60, inner, x)
    assert interrupted(analysis_of(lambda x: nested(7, x)), x=0.5)
used = time.process_time()
time.sleep(1)
print("idle" if time.process_time() - used < 0.3 else "busy")
"""


@pytest.mark.parametrize("backend", ["llvm", "cuda", "xla"])
def test_a_notebook_goes_on_after_an_interrupt(backend, request):
    """Nothing can stop a loop of XLA's, so that one is left behind."""
    folder = request.getfixturevalue("stand_in_folder") if backend == "cuda" else ""
    command = [sys.executable, "-c", SCRIPT, backend, str(folder)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (0, "busy\n" if backend == "xla" else "idle\n"), (
        done.stderr
    )


def test_a_slow_case_that_was_halted_on_the_callers_thread_is_computed_again(monkeypatch):
    monkeypatch.setattr(workers, "_LONGEST_IN_PLACE", 0.01)
    time.sleep(0.3)  # for a watchdog that sleeps already
    attempts, attempt = [], VectorProgram.ran_in_place
    monkeypatch.setattr(
        VectorProgram, "ran_in_place", lambda *x: attempts.append(attempt(*x)) or attempts[-1]
    )

    def count_to(x):
        return {"y": jax.lax.while_loop(lambda y: y < x, lambda y: y + 1, 0.0)}

    counting = cftjax.Analysis("counting", count_to, (cftjax.Input("x"),), (cftjax.Output("y"),))
    for x in (3e8, 5):
        assert cftjax.sweep(counting, x=x, backend="llvm").y[0] == x
    assert attempts == [False, False]


RETURNING = """
import os, signal, sys, threading, time, jax, cftjax
from cftjax.engine import xla
signal.signal(signal.SIGINT, signal.default_int_handler)

@cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")], chunk_size=1)
def counting(x):
    return {"y": jax.lax.while_loop(lambda y: y < x, lambda y: y + 1, 0.0)}

call = xla.XlaProgram.call
def keep_calling(program, chunk):
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    end = time.monotonic() + 2
    while time.monotonic() < end:
        call(program, chunk)
    return call(program, chunk)
xla.XlaProgram.call = keep_calling
if __name__ == "__main__":
    try:
        cftjax.sweep(counting, x=1e4, backend="xla")
    except KeyboardInterrupt:
        sys.exit(130)
"""


@pytest.mark.parametrize(
    "command",
    [["mine.py"], ["-m", "cftjax", "run", "a.toml", "--load", "mine.py", "--backend", "xla"]],
    ids=["script", "command"],
)
def test_xla_that_returns_while_python_shuts_down_does_not_abort(command, tmp_path):
    (tmp_path / "mine.py").write_text(RETURNING)
    (tmp_path / "a.toml").write_text("analysis = 'counting'\ninputs.x = 1e4")
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, timeout=99)
    assert done.returncode == 130, done.stderr


LONG_AND_WIDE = """
import os, signal, sys, threading, jax, jax.numpy as jnp, cftjax
signal.signal(signal.SIGINT, signal.default_int_handler)

@cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")], chunk_size=1)
def wide(x):
    start = jnp.linspace(0, 1, 100_000)
    return {"y": jax.lax.while_loop(lambda y: y[0] < x, lambda y: y + jnp.cos(y) + 2, start).sum()}

cftjax.sweep(wide, x=1, backend="xla")
log = open("log.txt", "w")
log.write("kept")
threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    cftjax.sweep(wide, x=1e15, backend="xla")
except KeyboardInterrupt:
    sys.exit(3)
"""


@pytest.mark.parametrize("devices", ["1", "2"])
def test_a_script_exits_as_it_chooses_while_xla_runs_on(devices, tmp_path):
    """XLA runs a program as costly as this one on threads of its own, as it does a frame."""
    place = {"cwd": tmp_path, "env": os.environ | {"JAX_NUM_CPU_DEVICES": devices}}
    command = [sys.executable, "-c", LONG_AND_WIDE]
    done = subprocess.run(command, capture_output=True, timeout=99, **place)
    assert (done.returncode, (tmp_path / "log.txt").read_text()) == (3, "kept"), done.stderr


def test_a_second_interrupt_loses_no_thread(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    pool, started, released = workers.Workers(1), threading.Event(), threading.Event()
    stuck = pool.submit(lambda: started.set() or released.wait(60))
    started.wait()
    monkeypatch.setattr("concurrent.futures.wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pool.give_up([stuck])
    assert (pool.submit(int, "7").result(30), stuck.done()) == (7, False)
    released.set()


def test_one_call_does_not_wait_for_the_chunks_of_another_sweep():
    halving = cftjax.Analysis(
        "halving",
        lambda x: {"y": jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, x)},
        (cftjax.Input("x"),),
        (cftjax.Output("y"),),
    )
    released = threading.Event()
    pool = workers.workers(workers.cores(), for_one_call=False)
    chunks = [pool.submit(released.wait, 60) for _ in range(workers.cores())]
    try:
        assert cftjax.sweep(halving, x=6, backend="xla").y[0] == 0.75
        assert not any(chunk.done() for chunk in chunks)
    finally:
        released.set()


ENDLESS = """
import signal, jax, cftjax
signal.signal(signal.SIGINT, signal.default_int_handler)

@cftjax.declare(inputs=[cftjax.Input("x")], outputs=[cftjax.Output("y")], chunk_size=100)
def doubling(x):
    return {"y": jax.lax.while_loop(lambda y: y < 100, lambda y: 2 * y, x)}

from cftjax.io.results.checkpoints import Checkpoint
add = Checkpoint.add
def add_and_tell(saved, piece, **about):
    add(saved, piece, **about)
    if saved.cases == 500:
        print("half is saved", flush=True)
Checkpoint.add = add_and_tell
"""


@pytest.mark.parametrize("backend", ["llvm", "xla"])
def test_the_command_exits_and_keeps_its_batches(backend, tmp_path):
    (tmp_path / "mine.py").write_text(ENDLESS)
    (tmp_path / "a.toml").write_text(f"analysis = 'doubling'\ninputs.x = {[1] * 999 + [0]}")
    command = ["-m", "cftjax", "run", "a.toml", "--load", "mine.py", "--backend", backend]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *command], cwd=tmp_path, **pipes) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            os.kill(process.pid, signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "00 of 1,000 cases are saved; continue with --resume" in said
