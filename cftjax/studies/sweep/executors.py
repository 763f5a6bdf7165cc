"""Running a job's batches several at a time, and handing them over in order."""

import contextlib
import dataclasses
import sys
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from tqdm import tqdm

from cftjax.engine.memory import SMALL_BYTES, usable_bytes
from cftjax.studies.sweep.jobs import Batch, Job, in_order

PROGRESS_DELAY = 1.0  # seconds before the bar appears


def progress_bar(total: int, done: int, shown: bool) -> "tqdm[Any]":
    """A bar on standard error, which a short run never shows."""
    return tqdm(
        total=total,
        initial=done,
        unit=" cases",
        unit_scale=True,
        delay=PROGRESS_DELAY,
        mininterval=0.2 if sys.stderr.isatty() else 5.0,
        disable=not shown,
    )


class Executor(Protocol):
    """Where a job's batches are computed."""

    @property
    def batch_rows(self) -> int: ...

    def batches(self, spans: Iterable[tuple[int, int]], encode: bool) -> Generator[Batch]: ...


@dataclasses.dataclass
class InProcess:
    """On this machine's devices. Making one compiles the job."""

    job: Job

    def __post_init__(self) -> None:
        self.job.try_precision()
        count = self.job.plan.cases.count
        self.model = self.job.checked_model(count, at_once=count)
        self.batch_rows = self.job.batch_rows(self.model.kernel().signature.size)

    def _window(self) -> int:
        """The batches under way at once: enough to keep the devices busy, if memory allows."""
        job = self.job
        kernel = self.model.kernel()
        chunks = max(self.batch_rows // job.plan.points // kernel.signature.size, 1)
        window = 2 * kernel.program.threads // chunks + 3
        batch_bytes = job.batch_bytes(self.batch_rows)
        if window * batch_bytes <= SMALL_BYTES:
            return window
        fitting = int(usable_bytes(job.still_to_map()) // batch_bytes)
        return max(min(window, fitting), 1)

    def batches(self, spans: Iterable[tuple[int, int]], encode: bool) -> Generator[Batch]:
        """Some are laid out or encoded while others keep the devices busy."""
        window = self._window()
        cancelled = threading.Event()
        model = dataclasses.replace(self.model, cancelled=cancelled)
        with ThreadPoolExecutor(window) as pool:
            try:
                yield from in_order(
                    lambda span: pool.submit(self.job.batch, model, span, encode),
                    spans,
                    lambda: window,
                )
            finally:
                cancelled.set()  # or the pool would wait for the batches that are under way


@contextlib.contextmanager
def executor_for(job: Job, client: Any) -> Iterator[Executor]:
    """This process; or a Dask cluster, given its ``Client`` or its scheduler's address."""
    if client is None:
        yield InProcess(job)
        return
    from cftjax.studies.sweep.cluster import on_cluster

    with on_cluster(job, client) as cluster:
        yield cluster
