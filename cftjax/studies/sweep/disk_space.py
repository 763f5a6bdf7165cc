"""Checking, before a long run, that the disk has room for its checkpoint and its result."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cftjax.errors import InputError, in_bytes, warn
from cftjax.io.files import free_bytes
from cftjax.io.results.csv_files import text_bytes
from cftjax.io.results.parquet_files import encoded, read_parquet
from cftjax.studies.sweep.executors import Executor
from cftjax.studies.sweep.jobs import Job

_MOST_CELL_BYTES = 40  # of a number: 8 in the checkpoint, and at most 25 as text
_MOST_FOOTER_BYTES = 2000  # for each column of each batch
_MOST_TRIED = 8  # batches
_TRIED_ONE_IN = 16
_ROWS_CONVERTED = 5000  # of each batch that is tried
_SURE_SHARE = 0.9  # of an estimate; the batches that were tried may be larger than the others


class _Need(NamedTuple):
    """The bytes that the rest of a run writes."""

    checkpoint: float
    conversion: float  # for the result, while the checkpoint still exists


def _generous_bytes(job: Job, batches: int) -> float:
    """More than a run is likely to write."""
    plan, summary = job.plan, job.reduction.summary
    columns = len(summary.columns if summary else job.reduction.keep or plan.columns)
    own_text = 2 * job.footprint.of_columns(plan.own_rows.columns)
    rows = plan.cases.count * (columns * _MOST_CELL_BYTES + own_text)
    return rows + batches * columns * _MOST_FOOTER_BYTES


def _tried_spans(count: int, batch_rows: int) -> list[tuple[int, int]]:
    """A batch from each of a few equal stretches of the sweep.

    Their places are random, since even steps could fall in with the period of a grid.
    """
    batches = count // batch_rows
    tried = min(max(batches // _TRIED_ONE_IN, 1), _MOST_TRIED)
    edges = np.arange(tried + 1) * max(batches, 1) // tried
    starts = np.random.default_rng(0).integers(edges[:-1], edges[1:]) * batch_rows
    return [(start, min(start + batch_rows, count)) for start in starts.tolist()]


def _measured_need(job: Job, executor: Executor, result: Path, done: int, full_group: int) -> _Need:
    """From the sizes of some batches, which failed cases, filters and compression all affect."""
    count, suffix = job.plan.cases.count, result.suffix.lower()
    spans = _tried_spans(count, executor.batch_rows)
    saved_bytes, kept_rows, heads = 0, 0, []
    with contextlib.closing(executor.batches(spans, encode=True)) as batches:
        for batch in batches:
            saved_bytes += len(batch.content)
            kept_rows += batch.rows
            heads.append(read_parquet(batch.content).head(_ROWS_CONVERTED).copy())
    tried_cases = sum(stop - start for start, stop in spans)
    checkpoint = saved_bytes * (count - done) / tried_cases
    in_place = suffix == ".parquet" and kept_rows >= full_group * len(spans)
    if in_place or job.reduction.summary or not kept_rows:
        return _Need(checkpoint=checkpoint, conversion=0)
    sample = pd.concat(heads)
    # A workbook is compressed about as well as a Parquet file, or less.
    sample_bytes = text_bytes(sample) if suffix == ".csv" else len(encoded(sample, plain=()))
    all_rows = kept_rows * count / tried_cases
    return _Need(checkpoint=checkpoint, conversion=sample_bytes / len(sample) * all_rows)


def check_disk(job: Job, executor: Executor, result: Path, done: int, full_group: int) -> None:
    """Refuse a run that cannot be written, or warn if that is in doubt.

    ``done`` cases are saved already. Batches of at least ``full_group`` rows become a Parquet
    result where they lie, and any other result is a second copy.
    """
    free = free_bytes(result)
    if _generous_bytes(job, job.plan.cases.count // executor.batch_rows + 1) <= free:
        return
    need = _measured_need(job, executor, result, done, full_group)
    total = need.checkpoint + need.conversion
    if total <= free:
        return
    cure = "free some space, write to another disk, or keep less by outputs, keep, where or summary"
    if result.suffix.lower() != ".parquet" and need.checkpoint <= free:
        cure += f"; a .parquet result needs about {in_bytes(need.checkpoint)}"
    message = (
        f"{result} would need about {in_bytes(total)} of disk while it is written, "
        f"but {in_bytes(free)} is free there; {cure}"
    )
    # A few batches cannot tell for sure how many rows a filter or a summary keeps.
    if job.reduction.keeps_every_row and _SURE_SHARE * total > free:
        raise InputError(message)
    warn(message)
