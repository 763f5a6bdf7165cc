"""A job's result in a file, by way of a checkpoint from which it can be resumed."""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.engine.memory import check_memory, explaining_exhaustion
from cftjax.errors import InputError, warn
from cftjax.io.results.checkpoints import Checkpoint, attempts
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.parquet_files import schema_of
from cftjax.io.results.storage import (
    prepared,
    record_in,
    result_files,
    write_in_pieces,
    write_table,
)
from cftjax.studies.statuses import Ending, Tally, with_all_labels
from cftjax.studies.sweep.disk_space import check_disk
from cftjax.studies.sweep.executors import Executor, executor_for, progress_bar
from cftjax.studies.sweep.in_memory import gathered
from cftjax.studies.sweep.jobs import BATCH_CELLS, Job
from cftjax.studies.sweep.reduction import label_types
from cftjax.studies.sweep.resuming import is_same, set_aside, to_resume

_FULL_GROUP = 5000  # rows; smaller batches are merged, as a Parquet file reads slowly otherwise
_WORKBOOK_COPIES = 2  # the saved batches, and the table that they make


@dataclasses.dataclass(frozen=True)
class Written:
    """A result's file is whole."""

    table: pd.DataFrame | None  # if it is small enough to have been held
    metadata: Metadata
    rows: int
    resumed: int  # the cases that an earlier run computed


def _save_batches(job: Job, executor: Executor, saved: Checkpoint, progress: bool) -> None:
    spans = job.spans(saved.cases, executor.batch_rows)
    with (
        progress_bar(job.plan.cases.count, saved.cases, progress) as bar,
        contextlib.closing(executor.batches(spans, encode=True)) as batches,
    ):
        for piece, rows, stop, tally, used in batches:
            endings = [(*ending, count) for ending, count in tally.items()]
            saved.add(piece, cases=stop, rows=rows, endings=endings, **used)
            bar.update(tally.total())


def _pieces(job: Job, saved: Checkpoint, tally: Tally) -> Iterator[pd.DataFrame]:
    """The saved batches as they were computed.

    Parquet has turned mixed columns into text, and has dropped the labels of an empty batch.
    """
    cases, number, start = job.plan.cases, job.reduction.number, 0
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
        start, rows = start + len(piece), pd.RangeIndex(start, start + len(piece))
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
    first, suffix = next(_pieces(job, saved, tally)), result.suffix.lower()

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
    """A run of one batch needs no checkpoint."""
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
    count, resumed = job.plan.cases.count, saved.cases if saved else 0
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
