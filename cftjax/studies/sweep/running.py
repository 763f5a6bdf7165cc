"""Running a job's batches in this process or on a cluster, and joining them into one table."""

import contextlib
import dataclasses
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import pandas as pd
from tqdm import tqdm

from cftjax.engine.memory import SMALL_BYTES, check_memory, explaining_exhaustion, usable_bytes
from cftjax.errors import InputError
from cftjax.io.results.parquet_files import MAX_CELLS
from cftjax.studies.pace import Pace
from cftjax.studies.sweep.jobs import Batch, Job, in_order

PROGRESS_DELAY = 1.0  # seconds before the bar appears


@contextlib.contextmanager
def counting_cases(
    total: int, done: int, shows_bar: bool, may_refuse: bool
) -> Iterator[Callable[[int], None]]:
    """A function to tell of finished cases. It says early if the sweep will take long.

    It also moves any bar on standard error, which a short run never shows.
    """
    cure = "use fewer cases or outputs, or a GPU or a cluster"
    pace = Pace(total - done, f"a sweep of {total:,} cases", cure, may_refuse)
    with tqdm(
        total=total,
        initial=done,
        unit=" cases",
        unit_scale=True,
        delay=PROGRESS_DELAY,
        mininterval=0.2 if sys.stderr.isatty() else 5.0,
        disable=not shows_bar,
    ) as bar:

        def advance(count: int) -> None:
            bar.update(count)
            pace.advance(count)

        yield advance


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
    """The executor for this process; or for a Dask cluster, given its client or its address."""
    if client is None:
        yield InProcess(job)
        return
    from cftjax.studies.sweep.cluster import on_cluster

    with on_cluster(job, client) as cluster:
        yield cluster


_KEEP_LESS = "keep less by outputs, keep, where or summary, or stream them to a file by cftjax run"
_FEW_CASES = 100  # their table is not worth the time of an estimate
_JOINING_COPIES = 2  # the pieces, and the table that they make


def _check_cells(rows: int, width: int) -> None:
    if rows * width > MAX_CELLS:
        raise InputError(
            f"{rows:,} cases of {width} columns pass the limit of {MAX_CELLS:,} values in memory; "
            f"{_KEEP_LESS}"
        )


def _in_one_piece(job: Job, is_local: bool) -> bool:
    """Whether the kernel fills the result's own columns, so that nothing is copied."""
    return is_local and job.reduction.keeps_every_row and not job.reduction.keep


def _check_table(job: Job, is_local: bool) -> None:
    """Refuse a table of every case, if there is no room for it."""
    if job.plan.cases.count <= _FEW_CASES:
        return
    count = job.plan.cases.count
    columns = job.reduction.keep or job.plan.columns
    _check_cells(count, len({*columns} - {"status", "message"}))
    row_bytes = _JOINING_COPIES * job.footprint.of_columns(columns)
    if _in_one_piece(job, is_local):
        row_bytes = job.footprint.while_computed
    subject = f"{count:,} cases of {len(columns)} columns"
    check_memory(count * row_bytes, subject, _KEEP_LESS, job.still_to_map() if is_local else 0)


def _check_kept(job: Job, rows: int, width: int) -> None:
    """Stop once the rows that ``where`` has kept are too many to join."""
    _check_cells(rows, width)
    row_bytes = job.footprint.of_columns(job.reduction.keep or job.plan.columns)
    check_memory(rows * row_bytes, f"joining the {rows:,} rows kept so far", _KEEP_LESS)


def gathered(job: Job, executor: Executor, progress: bool) -> pd.DataFrame:
    """Compute every batch, and join what is kept of them into a table with its record."""
    count = job.plan.cases.count
    reduction = job.reduction
    with counting_cases(count, 0, progress, may_refuse=isinstance(executor, InProcess)) as advance:
        if isinstance(executor, InProcess) and _in_one_piece(job, is_local=True):
            table, _, _, tally, used = job.batch(executor.model, (0, count), advance=advance)
            kernels = [used]
        else:
            tally = Counter()
            kernels = []
            pieces = []
            rows = 0
            spans = job.spans(0, executor.batch_rows)
            with contextlib.closing(executor.batches(spans, encode=False)) as batches:
                for batch in batches:
                    tally.update(batch.tally)
                    if batch.used not in kernels:
                        kernels.append(batch.used)
                    pieces.append(batch.content)
                    if reduction.summary:
                        pieces = reduction.summary.fewer(pieces)
                    elif reduction.where:
                        rows += batch.rows
                        _check_kept(job, rows, batch.content.shape[1])
                    advance(batch.tally.total())
            table = reduction.joined(pieces, tally)
    job.metadata(tally, kernels).attach_to(table)
    return table


def table_of(job: Job, client: Any = None, progress: bool = False) -> pd.DataFrame:
    """Run a job whose result fits in memory."""
    is_local = client is None
    is_whole = job.reduction.keeps_every_row
    if is_whole:
        _check_table(job, is_local)
    if is_local:
        job.check_chunk()
        if not _in_one_piece(job, is_local):
            job.check_batch()
    with explaining_exhaustion(_KEEP_LESS), executor_for(job, client) as executor:
        if is_whole:  # again, as compiling has loaded libraries
            _check_table(job, is_local)
        return gathered(job, executor, progress)
