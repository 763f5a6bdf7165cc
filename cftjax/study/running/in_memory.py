"""A job's result as one table."""

import contextlib
from collections import Counter
from typing import Any

import pandas as pd

from cftjax.errors import InputError
from cftjax.io.parquet import MAX_CELLS
from cftjax.study.running.jobs import Job
from cftjax.study.running.pipeline import Executor, InProcess, executor_for, progress_bar


def _check_fits(rows: int, width: int) -> None:
    if rows * width > MAX_CELLS:
        raise InputError(
            f"{rows:,} cases of {width} columns pass the limit of {MAX_CELLS:,} values in memory; "
            f"keep less by keep, where or summary, or stream them to a file by cftjax run"
        )


def gathered(job: Job, executor: Executor, progress: bool) -> pd.DataFrame:
    """The table, with its record."""
    count, reduction = job.plan.cases.count, job.reduction
    whole = reduction.keeps_every_row and not reduction.keep
    with progress_bar(count, 0, progress) as bar:
        if isinstance(executor, InProcess) and whole:  # in one piece, nothing is copied
            table, _, _, tally, used = job.batch(executor.kernel, (0, count), advance=bar.update)
            kernels = [used]
        else:
            tally, kernels, pieces, rows = Counter(), [], [], 0
            with contextlib.closing(executor.batches(0, encode=False)) as batches:
                for batch in batches:
                    tally.update(batch.tally)
                    kernels += [batch.used] * (batch.used not in kernels)
                    pieces.append(batch.content)
                    if reduction.summary:
                        pieces = reduction.summary.fewer(pieces)
                    else:
                        _check_fits(rows := rows + batch.rows, batch.content.shape[1])
                    bar.update(batch.tally.total())
            table = reduction.joined(pieces, tally)
    table.attrs = {"cftjax": job.record(tally, kernels)}
    return table


def table_of(job: Job, client: Any = None, progress: bool = False) -> pd.DataFrame:
    """Run a job whose result fits in memory."""
    if job.reduction.keeps_every_row:
        width = len({*(job.reduction.keep or job.plan.columns)} - {"status", "message"})
        _check_fits(job.plan.cases.count, width)
    with executor_for(job, client) as executor:
        return gathered(job, executor, progress)
