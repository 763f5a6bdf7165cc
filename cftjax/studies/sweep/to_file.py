"""Writing a job's result to a file, by way of a checkpoint from which it can be resumed."""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cftjax.engine.memory import check_memory, explaining_exhaustion
from cftjax.errors import InputError, in_bytes, warn
from cftjax.io.files import free_bytes
from cftjax.io.results.checkpoints import Checkpoint, attempts
from cftjax.io.results.csv_files import text_bytes
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.parquet_files import encoded, read_parquet, schema_of
from cftjax.io.results.storage import (
    prepared,
    record_in,
    result_files,
    write_in_pieces,
    write_table,
)
from cftjax.studies.statuses import Ending, Tally, with_all_labels
from cftjax.studies.sweep.jobs import BATCH_CELLS, Job
from cftjax.studies.sweep.reduction import label_types
from cftjax.studies.sweep.resuming import is_same, set_aside, to_resume
from cftjax.studies.sweep.running import Executor, counting_cases, executor_for, gathered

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
    """An upper bound on the bytes that a run writes, which needs no batch to be computed."""
    plan = job.plan
    summary = job.reduction.summary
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
    """Estimate the bytes from a few batches, as failures, filters and compression affect them."""
    count = job.plan.cases.count
    suffix = result.suffix.lower()
    spans = _tried_spans(count, executor.batch_rows)
    saved_bytes = 0
    kept_rows = 0
    heads = []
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


_FULL_GROUP = 5000  # rows; smaller batches are merged, as a Parquet file reads slowly otherwise
_WORKBOOK_COPIES = 2  # the saved batches, and the table that they make


@dataclasses.dataclass(frozen=True)
class Written:
    """A result whose file has been written whole."""

    table: pd.DataFrame | None  # if it is small enough to have been held
    metadata: Metadata
    rows: int
    resumed: int  # the cases that an earlier run computed


def _save_batches(job: Job, executor: Executor, saved: Checkpoint, progress: bool) -> None:
    spans = job.spans(saved.cases, executor.batch_rows)
    with (
        counting_cases(job.plan.cases.count, saved.cases, progress, may_refuse=False) as advance,
        contextlib.closing(executor.batches(spans, encode=True)) as batches,
    ):
        for piece, rows, stop, tally, used in batches:
            endings = [(*ending, count) for ending, count in tally.items()]
            saved.add(piece, cases=stop, rows=rows, endings=endings, **used)
            advance(tally.total())


def _pieces(job: Job, saved: Checkpoint, tally: Tally) -> Iterator[pd.DataFrame]:
    """The saved batches as they were computed.

    Parquet has turned mixed columns into text, and has dropped the labels of an empty batch.
    """
    cases = job.plan.cases
    number = job.reduction.number
    start = 0
    own = job.plan.own_rows
    mixed = [
        name for name in own.columns if own[name].dtype == object and not job.reduction.summary
    ]
    sources = job.reduction.summary.sources if job.reduction.summary else {}
    labelled = label_types(job.plan)
    for piece in saved.pieces():
        for name in piece.columns:
            if (kind := labelled.get(sources.get(name, name))) is not None:
                piece[name] = (
                    piece[name].astype("category").cat.set_categories(kind.categories, kind.ordered)
                )
        rows = pd.RangeIndex(start, start + len(piece))
        start += len(piece)
        piece = piece.set_index(number) if number else piece.set_axis(rows)
        for name in (name for name in mixed if name in piece):
            cells = own[name].take(piece.index.to_numpy() // (cases.count // len(own)))
            piece[name] = cells.set_axis(piece.index)
        yield with_all_labels(piece, tally)


def _written_whole(table: pd.DataFrame, metadata: Metadata, result: Path, resumed: int) -> Written:
    metadata.attach_to(table)
    write_table(table, metadata.model_dump(), result)
    return Written(table=table, metadata=metadata, rows=len(table), resumed=resumed)


def _finish(job: Job, saved: Checkpoint, result: Path, study: Any, resumed: int) -> Written:
    """Make the result from a checkpoint that has every batch."""
    tally: Tally = Counter()
    for *ending, count in (each for entry in saved.entries for each in entry.endings):
        tally[Ending(*ending)] += count  # type: ignore[arg-type]
    rows = sum(entry.rows for entry in saved.entries)
    metadata = job.metadata(tally, map(dict, saved.entries)).but(study=study)
    first = next(_pieces(job, saved, tally))
    suffix = result.suffix.lower()

    result_files(result, 0 if job.reduction.summary else rows)
    if job.reduction.summary or rows * first.shape[1] <= BATCH_CELLS or suffix == ".xlsx":
        table = job.reduction.joined(_pieces(job, saved, tally), tally)
        return _written_whole(table, metadata, result, resumed)
    flat, record = prepared(first, metadata.model_dump(), rows)
    if suffix == ".parquet" and rows >= _FULL_GROUP * len(saved.entries):
        saved.become(result, schema_of(flat, record))
    else:
        drop = not job.reduction.number
        write_in_pieces(
            lambda: (x.reset_index(drop=drop) for x in _pieces(job, saved, tally)), record, result
        )
    return Written(table=None, metadata=metadata, rows=rows, resumed=resumed)


def _finished_already(job: Job, result: Path, study: dict[str, Any]) -> Written | None:
    record = record_in(result)
    if record is None or not is_same(record.get("study"), study):
        return None
    if record["study"]["libraries"] != study["libraries"]:
        warn(f"{result} was made by another cftjax or JAX, so it is computed again")
        return None
    return Written(
        table=None,
        metadata=Metadata.from_stored(record),
        rows=record["storage"]["rows"],
        resumed=job.plan.cases.count,
    )


def _write_at_once(
    job: Job, executor: Executor, result: Path, study: Any, progress: bool
) -> Written:
    """Write a run of one batch, which needs no checkpoint."""
    table = gathered(job, executor, progress)
    return _written_whole(table, Metadata.of(table).but(study=study), result, resumed=0)


def _check_memory(job: Job, client: Any, result: Path) -> None:
    """Refuse, before compiling, what this process has no room to compute or to write."""
    if client is None:
        job.check_chunk()
        job.check_batch()
    if result.suffix.lower() == ".xlsx" and job.reduction.keeps_every_row:
        row_bytes = job.footprint.of_columns(job.reduction.keep or job.plan.columns)
        needed = _WORKBOOK_COPIES * job.plan.cases.count * row_bytes
        check_memory(needed, f"{result}, which is written whole,", "use .parquet or .csv")


def _write(
    job: Job, client: Any, result: Path, study: Any, saved: Checkpoint | None, progress: bool
) -> Written:
    count = job.plan.cases.count
    resumed = saved.cases if saved else 0
    try:
        with explaining_exhaustion("lower chunk_size, or give the run more memory"):
            if saved is None or saved.cases < count:
                _check_memory(job, client, result)
                with executor_for(job, client) as executor:
                    if saved is None and executor.batch_rows >= count:
                        return _write_at_once(job, executor, result, study, progress)
                    check_disk(job, executor, result, done=resumed, full_group=_FULL_GROUP)
                    saved = saved or Checkpoint.begin(result, study)
                    _save_batches(job, executor, saved, progress)
            return _finish(job, saved, result, study, resumed)
    except (InputError, KeyboardInterrupt) as error:
        if saved and saved.cases:
            error.add_note(f"{saved.cases:,} of {count:,} cases are saved; continue with --resume")
        elif saved:
            saved.discard()
        raise


def write_job(
    job: Job, client: Any, result: Path, study: dict[str, Any], resume: bool, progress: bool
) -> Written:
    """Run a job, or the rest of it, and write its result. The caller is that file's sole writer."""
    saved = to_resume(result, study) if resume else None
    if saved is None:
        set_aside(result)
    written = _finished_already(job, result, study) if resume and saved is None else None
    written = written or _write(job, client, result, study, saved, progress)
    for attempt in attempts(result):
        attempt.discard()
    return written
