"""Check and time the GPU back ends on a card; or, with no card, assemble every CUDA kernel.

Rows are printed as they are measured. The exit status is 0 only if all were measured, and every
analysis agrees with the CPU.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cftjax
from benchmarks.gpu_kernels import assemble_all
from benchmarks.gpu_tasks import SWEEPS
from cftjax.core.catalogue import built_in_analyses
from cftjax.engine.workers import cores

ROOT = Path(__file__).parent.parent
MINUTES = 7.5
# Compiling for XLA takes most of the time. It is done on all cores at once, before any timing.
AGREEMENT_SHARE = 0.55
NO_CACHES = {"CFTJAX_CACHE": "off", "CUDA_CACHE_DISABLE": "1"}


class Tasks:
    """Runs the tasks of ``benchmarks.gpu_tasks``, and remembers those that did not pass."""

    def __init__(self, seconds: float) -> None:
        self.started = time.monotonic()
        self.seconds = seconds
        self.faults: list[str] = []

    def run(
        self, task: Sequence[str], until: float = 1.0, variables: Mapping[str, str] | None = None
    ) -> bool:
        """Print a task's rows. It is stopped once this share of the whole time has passed."""
        left = self.started + until * self.seconds - time.monotonic()
        # Several processes share the card, and only XLA's need JAX to start on it.
        environment = {**os.environ, "XLA_PYTHON_CLIENT_PREALLOCATE": "false", **(variables or {})}
        if "xla" not in task:
            environment["JAX_PLATFORMS"] = "cpu"
        command = [sys.executable, "-m", "benchmarks.gpu_tasks", *task]
        try:
            if left <= 0:
                raise subprocess.TimeoutExpired(command, left)
            done = subprocess.run(
                command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=left
            )
        except subprocess.TimeoutExpired:
            self.faults.append(f"NOT REACHED in the time allowed: {' '.join(task)}")
            return False
        print(done.stdout, end="", flush=True)
        if done.returncode:
            cause = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
            self.faults.append(f"FAILED: {' '.join(task)}: {cause}")
            print(self.faults[-1], file=sys.stderr, flush=True)
        return not done.returncode


def heading(title: str, *columns: str) -> None:
    """Begin a table."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)


def on_a_card(analyses: Sequence[cftjax.Analysis], sweeps: Sequence[str], minutes: float) -> bool:
    """Print every table, and tell whether all passed. The CUDA back end comes first in each."""
    tasks = Tasks(60 * minutes)
    if not tasks.run(["describe"]):
        return False

    columns = "cases", "ok", "median", "differing", "other status", "on a tie", "largest"
    heading("Agreement with the CPU", "back end", "analysis", *columns)
    slowest_first = sorted(analyses, key=lambda analysis: analysis.chunk_size)
    queue = [
        *(("agree", "cuda", analysis.name) for analysis in slowest_first if analysis.vectorised),
        *(("prepare", "xla", name) for name in sweeps),
        *(("agree", "xla", analysis.name) for analysis in slowest_first),
    ]
    with ThreadPoolExecutor(cores()) as pool:
        ended = pool.map(lambda task: tasks.run(task, until=AGREEMENT_SHARE), queue)
        passed = dict(zip(queue, ended, strict=True))

    columns = "work", "peer", "peer, per s", "cuda, per s", "ratio"
    heading("Whole sweeps, table included", *columns)
    for name in sweeps:
        peers = ["llvm", "xla"] if passed["prepare", "xla", name] else ["llvm"]
        tasks.run(["time_sweep", name, *peers])

    heading("The first answer: a whole process, with no caches", "work", "seconds")
    for name in sweeps:
        started = time.monotonic()
        if tasks.run(["first_answer", name], variables=NO_CACHES):
            print(f"| {SWEEPS[name].work} | {time.monotonic() - started:.1f} |", flush=True)

    print("\n" + ("\n".join(tasks.faults) or "All passed."))
    return not tasks.faults


def main() -> None:
    """Read the command line."""
    parser = argparse.ArgumentParser("python -m benchmarks.gpu", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"only these analyses, or {', '.join(SWEEPS)}"
    )
    parser.add_argument("--compile-only", action="store_true", help="assemble, and run nothing")
    parser.add_argument("--minutes", type=float, default=MINUTES, help="the limit on a card")
    given = parser.parse_args()
    analyses = [x for x in built_in_analyses() if x.vectorised or not given.compile_only]
    known = [*(analysis.name for analysis in analyses), *([] if given.compile_only else SWEEPS)]
    for name in set(given.names) - set(known):
        parser.error(f"there is no {name}; choose from {', '.join(known)}")
    wanted = given.names or known
    analyses = [analysis for analysis in analyses if analysis.name in wanted]
    try:
        if given.compile_only:
            passed = assemble_all(analyses)
        else:
            passed = on_a_card(analyses, [name for name in SWEEPS if name in wanted], given.minutes)
    except cftjax.InputError as error:
        sys.exit(str(error))
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
