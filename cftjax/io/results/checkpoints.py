"""The saved part of an unfinished run.

``RESULT.checkpoint`` is a folder, with a numbered folder for each attempt. Each has three files:

- ``study.json`` says what is being run.
- ``rows`` holds a small Parquet file for each batch, end to end.
- ``journal`` has a line of JSON for each batch, written once the batch's rows are on the disk.
"""

import contextlib
import dataclasses
import itertools
import json
import os
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import filelock
import pandas as pd
import pydantic

from cftjax.errors import InputError, naming, warn
from cftjax.io.files import SCRATCH_PREFIX, remove_scratch, replacing, writing
from cftjax.io.results.documents import read_json
from cftjax.io.results.parquet_files import joint_footer, read_parquet

CHECKPOINT_VERSION = 1
_FORMAT = "cftjax-checkpoint"


class Entry(pydantic.BaseModel):
    """The journal's line for one batch.

    Attributes:
        cases: The number of cases that are done, with this batch.
        end: The place in the file ``rows`` at which the batch's bytes end.
        crc32: The checksum of those bytes.
        rows: The number of rows in the batch's table.
        endings: A rank, a status, a message and a count for each way in which its cases ended.
        backend: The back end that ran it. A line that names none was run by XLA.
        fallback: Why XLA ran on a CPU, if it did.
    """

    cases: int
    end: int
    crc32: int
    rows: int
    endings: list[tuple[int, str, str, int]]
    device: str
    backend: str = "xla"
    fallback: str = ""


def checkpoint_folder(result: Path) -> Path:
    """The folder that holds the unfinished runs for a result."""
    return result.with_name(f"{result.name}.checkpoint")


@contextlib.contextmanager
def sole_writer(result: Path) -> Iterator[None]:
    """Refuse a second run on one result. The system frees the lock however a run ends."""
    path = result.with_name(f".{result.name}.lock")
    lock = filelock.FileLock(path, blocking=False)
    with writing(result):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{result} is being written by another run; wait for that, or choose another output"
            ) from None
    try:
        with writing(result):
            remove_scratch(result)
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows cannot delete an open file
            path.unlink()
        lock.release()


def _put(path: Path, place: int, content: Any) -> None:
    """Replace all that follows a place in a file, and wait until the content is on the disk."""
    with path.open("rb+") as file:
        file.truncate(place)
        file.seek(place)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@dataclasses.dataclass
class Checkpoint:
    """One attempt at a study.

    Attributes:
        study: What is being run.
        entries: The journal's entry for each batch that is saved.
        line_ends: The length of the journal in bytes: with no line, and then after each line.
    """

    folder: Path
    study: dict[str, Any]
    entries: list[Entry] = dataclasses.field(default_factory=list)
    line_ends: list[int] = dataclasses.field(default_factory=lambda: [0])

    @classmethod
    def begin(cls, result: Path, study: dict[str, Any]) -> Self:
        """Begin a new attempt, beside any older ones."""
        folders = (checkpoint_folder(result) / str(number) for number in itertools.count(1))
        folder = next(folder for folder in folders if not folder.exists())
        with writing(result):
            folder.mkdir(parents=True)
            (folder / "rows").touch()
            (folder / "journal").touch()
        with replacing(folder / "study.json") as scratch:
            content = {"format": _FORMAT, "format_version": CHECKPOINT_VERSION, "study": study}
            scratch.write_text(json.dumps(content, indent=1), encoding="utf-8")
        return cls(folder, study)

    @classmethod
    def open(cls, folder: Path) -> Self:
        """Open an attempt, with its batches up to the first that was not completely written."""
        with naming(folder / "study.json"):
            about = read_json(folder / "study.json")
            if not isinstance(about, dict) or not isinstance(about.get("study"), dict):
                raise InputError("is not a checkpoint of cftjax")
            version = about.get("format_version")
            if version != CHECKPOINT_VERSION:
                raise InputError(
                    f"this cftjax reads checkpoint version {CHECKPOINT_VERSION}, not {version}; "
                    f"a newer one needs a newer cftjax"
                )
        saved = cls(folder, about["study"])
        with contextlib.suppress(FileNotFoundError, pydantic.ValidationError):
            size = (folder / "rows").stat().st_size
            *complete_lines, _ = (folder / "journal").read_bytes().split(b"\n")
            for line in complete_lines:
                entry = Entry.model_validate_json(line)
                if entry.end > size:
                    break
                saved.entries.append(entry)
                saved.line_ends.append(saved.line_ends[-1] + len(line) + 1)
        return saved

    @property
    def cases(self) -> int:
        """The number of cases that are done. They are always the first cases."""
        return self.entries[-1].cases if self.entries else 0

    @property
    def _end(self) -> int:
        return self.entries[-1].end if self.entries else 0

    def add(self, piece: bytes, **about: Any) -> None:
        """Save the next batch, over anything that a killed run left after the last one.

        ``about`` holds the fields of the batch's ``Entry``, except ``end`` and ``crc32``.
        """
        entry = Entry(end=self._end + len(piece), crc32=zlib.crc32(piece), **about)
        line = entry.model_dump_json().encode() + b"\n"
        with writing(self.folder):
            _put(self.folder / "rows", self._end, piece)
            _put(self.folder / "journal", self.line_ends[-1], line)
        self.entries.append(entry)
        self.line_ends.append(self.line_ends[-1] + len(line))

    def _spans(self) -> Iterator[tuple[int, int]]:
        """The start and the end of each batch in the file ``rows``."""
        return itertools.pairwise([0, *(entry.end for entry in self.entries)])

    def _contents(self) -> Iterator[bytes]:
        with (self.folder / "rows").open("rb") as file:
            yield from (file.read(end - start) for start, end in self._spans())

    def is_whole_at_first(self) -> bool:
        """Whether the bytes of the first batch are as they were written."""
        return zlib.crc32(next(self._contents())) == self.entries[0].crc32

    def verify(self) -> None:
        """Drop the first batch whose bytes are not as they were written, and all after it."""
        for place, content in enumerate(self._contents()):
            if zlib.crc32(content) != self.entries[place].crc32:
                del self.entries[place:]
                del self.line_ends[place + 1 :]
                warn(
                    f"{self.folder} is damaged after {self.cases:,} cases, so the rest is run again"
                )
                return

    def pieces(self) -> Iterator[pd.DataFrame]:
        """The table of each batch in turn."""
        with naming(self.folder):
            yield from map(read_parquet, self._contents())

    def become(self, result: Path, schema: Any) -> None:
        """Make the file ``rows`` the Parquet result, by adding a footer. No row is copied."""
        with writing(result):
            with (self.folder / "rows").open("rb") as file:
                footer = joint_footer(file, self._spans(), schema)
            _put(self.folder / "rows", self._end, footer)
            (self.folder / "rows").replace(result)

    def discard(self) -> None:
        """Delete this attempt, and the result's checkpoint if it was the last."""
        (self.folder / "study.json").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.folder.parent.rmdir()


def _is_own_file(path: Path) -> bool:
    return path.name in ("rows", "journal") or path.name.startswith(SCRATCH_PREFIX)


def attempts(result: Path) -> list[Checkpoint]:
    """The unfinished runs for a result, with the one that has done the most cases first."""
    found = []
    for folder in checkpoint_folder(result).glob("[0-9]*/"):
        if (folder / "study.json").is_file():
            found.append(Checkpoint.open(folder))
        elif all(map(_is_own_file, folder.iterdir())):
            # The run was killed as this attempt began, or as the attempt was deleted.
            Checkpoint(folder, {}).discard()
    return sorted(found, key=lambda saved: -saved.cases)
