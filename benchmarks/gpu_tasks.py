"""The pieces of ``python -m benchmarks.gpu`` that use a card. Each runs in a process of its own.

Usage: python -m benchmarks.gpu_tasks TASK ARGUMENT ...

A task prints its rows, and exits with a message if it fails.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

import cftjax
from benchmarks.agreement import agreement
from benchmarks.studies import study
from benchmarks.timing import Ratio, seconds
from cftjax.engine.cuda import driver
from cftjax.engine.workers import cores

ROUNDS = 5
_TIMING_SECONDS = 10  # after which no further round is begun
_AGREEING_CASES = {1: 8, 8: 96, 16: 256}  # by the declared chunk size
_COPIED_BYTES = 2**25
_COPIES = 16


class Sweep(NamedTuple):
    """A study of ``benchmarks.studies``, at a size that fills a large card."""

    work: str
    count: int
    count_on_cpu: int  # smaller where the CPU would take many seconds; its rate is the same
    is_bound_by_copying: bool = False


SWEEPS = {
    "columns": Sweep("column strengths", 500_000, 125_000),
    "curves": Sweep("moment-curvature curves", 100_000, 100_000),
    "cantilevers": Sweep("cycled cantilevers", 65_536, 4096),
    "sections": Sweep("square CFTs", 4_000_000, 4_000_000, is_bound_by_copying=True),
    "girders": Sweep("girders", 4_000_000, 4_000_000, is_bound_by_copying=True),
    "checks": Sweep("code checks", 2_000_000, 2_000_000),
}
ON_CPU = {"backend": "llvm", "device": "cpu"}


def on_card(backend: str) -> dict[str, str]:
    """The settings of a sweep that must run on a card."""
    return {"backend": backend, "device": "gpu"}


def describe() -> None:
    """The cards, their driver, and the cores."""
    names = ", ".join(f"{card.name} (sm_{card.capability})" for card in driver.cards())
    major, minor = driver.driver_version()
    print(f"Cards: {names}; driver for CUDA {major}.{minor}; cores: {cores()}")


def agree(backend: str, name: str) -> None:
    """Set an analysis on the card against the CPU, on wide and invalid cases."""
    analysis = cftjax.get_analysis(name)
    found = agreement(analysis, _AGREEING_CASES.get(analysis.chunk_size, 4000), **on_card(backend))
    print(f"| {backend} {found}")
    if not found.holds:
        sys.exit("the card and the CPU disagree")


def prepare(backend: str, name: str) -> None:
    """Leave a sweep's kernel in the cache."""
    study(name, SWEEPS[name].count, **on_card(backend))()


def first_answer(name: str) -> None:
    """Sweep a thousand cases. The caller times the whole process."""
    study(name, 1000, **on_card("cuda"))()


def _copying_rate() -> float:
    """The bytes a second that all streams bring from the cards into fresh memory of the host."""
    streams = driver.streams()
    table = np.empty((_COPIES, _COPIED_BYTES), np.uint8)

    def copy(row: int | None) -> None:
        with streams.borrowed() as stream:
            stream.reserve(_COPIED_BYTES, _COPIED_BYTES)
            if row is not None:
                stream.download(0, _COPIED_BYTES)
                table[row] = stream.pinned[:_COPIED_BYTES]

    for _ in streams.all:
        copy(None)
    with ThreadPoolExecutor(len(streams.all)) as pool:
        return table.nbytes / seconds(lambda: list(pool.map(copy, range(_COPIES))))


def _result_bytes(table: pd.DataFrame) -> float:
    computed = [*table.attrs["cftjax"]["outputs"], "status"]
    return table[computed].memory_usage(index=False).sum()


def time_sweep(name: str, *peers: str) -> None:
    """Whole sweeps on the CUDA back end, in turn with these peers: ``llvm``, ``xla``, or both."""
    sweep = SWEEPS[name]
    counts = {"cuda": sweep.count, "llvm": sweep.count_on_cpu, "xla": sweep.count}
    works = {
        backend: study(name, counts[backend], **(ON_CPU if backend == "llvm" else on_card(backend)))
        for backend in ("cuda", *peers)
    }
    bytes_per_case = _result_bytes(works["cuda"]()) / sweep.count
    for peer in peers:
        works[peer]()
    rates = {backend: [] for backend in works}
    started = time.perf_counter()
    for _ in range(ROUNDS):
        for backend, work in works.items():
            rates[backend].append(counts[backend] / seconds(work))
        if time.perf_counter() > started + _TIMING_SECONDS:
            break
    ours = np.array(rates["cuda"])
    titles = {"llvm": f"the vector back end, on {cores()} cores", "xla": "XLA, on the card"}
    for peer in peers:
        print(Ratio(sweep.work, titles[peer], np.array(rates[peer]), ours), flush=True)
    if sweep.is_bound_by_copying and "llvm" in peers:
        bound = np.array([_copying_rate() / bytes_per_case for _ in ours])
        print(Ratio(sweep.work, "only copying their results", bound, ours))


TASKS = {task.__name__: task for task in (describe, agree, prepare, first_answer, time_sweep)}

if __name__ == "__main__":
    try:
        TASKS[sys.argv[1]](*sys.argv[2:])
    except cftjax.InputError as error:
        sys.exit(str(error))
