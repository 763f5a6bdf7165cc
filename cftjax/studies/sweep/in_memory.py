"""A job's result as one table."""

import contextlib
from collections import Counter
from typing import Any

import pandas as pd

from cftjax.engine.memory import check_memory, explaining_exhaustion
from cftjax.errors import InputError
from cftjax.io.results.parquet_files import MAX_CELLS
from cftjax.studies.sweep.executors import Executor, InProcess, executor_for, progress_bar
from cftjax.studies.sweep.jobs import Job

_KEEP_LESS = "keep less by outputs, keep, where or summary, or stream them to a file by cftjax run"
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
    count, columns = job.plan.cases.count, job.reduction.keep or job.plan.columns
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
    """The table, with its metadata."""
    count, reduction = job.plan.cases.count, job.reduction
    with progress_bar(count, 0, progress) as bar:
        if isinstance(executor, InProcess) and _in_one_piece(job, is_local=True):
            table, _, _, tally, used = job.batch(executor.model, (0, count), advance=bar.update)
            kernels = [used]
        else:
            tally, kernels, pieces, rows = Counter(), [], [], 0
            spans = job.spans(0, executor.batch_rows)
            with contextlib.closing(executor.batches(spans, encode=False)) as batches:
                for batch in batches:
                    tally.update(batch.tally)
                    kernels += [batch.used] * (batch.used not in kernels)
                    pieces.append(batch.content)
                    if reduction.summary:
                        pieces = reduction.summary.fewer(pieces)
                    elif reduction.where:
                        _check_kept(job, rows := rows + batch.rows, batch.content.shape[1])
                    bar.update(batch.tally.total())
            table = reduction.joined(pieces, tally)
    job.metadata(tally, kernels).attach_to(table)
    return table


def table_of(job: Job, client: Any = None, progress: bool = False) -> pd.DataFrame:
    """Run a job whose result fits in memory."""
    is_local, is_whole = client is None, job.reduction.keeps_every_row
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
