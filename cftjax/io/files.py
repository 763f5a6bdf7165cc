"""Reading and replacing files, with the operating system's errors put into words."""

import contextlib
import errno
import math
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from cftjax.engine.memory import check_memory
from cftjax.errors import InputError

MAX_FILE_BYTES = 2_000_000_000
SCRATCH_PREFIX = ".cftjax-"  # begins the name of a file that is still being written
_BLOCK_BYTES = 2**20
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def _read_stream(file: BinaryIO, limit: int) -> bytes:
    """Read a pipe until it ends or passes the limit. One read would allocate the whole limit."""
    content = bytearray()
    while len(content) <= limit and (block := file.read(_BLOCK_BYTES)):
        content += block
    return bytes(content)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES, advice: str = "split it") -> bytes:
    """The content of a file of at most ``limit`` bytes.

    ``advice`` tells the user what to do with a file that is too large. The caller adds the file's
    name to any error.
    """
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = b""
            if not size:  # a pipe has no size until it has been read
                content = _read_stream(file, limit)
            elif size <= limit:
                check_memory(size, "the file", advice)
                content = file.read(size)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"is larger than the limit of {limit / 1e6:,.0f} MB; {advice}")
    return content


def _existing_folder(path: Path) -> Path:
    """The nearest folder that exists above a file that is still to be written."""
    return next(parent for parent in path.absolute().parents if parent.exists())


def free_bytes(path: Path) -> float:
    """The free space on the disk where this file will be, or infinity if that is not known."""
    try:
        usage = shutil.disk_usage(_existing_folder(path))
    except OSError:
        return math.inf
    return usage.free if usage.total else math.inf  # some network disks report only zeros


def check_writable(targets: Iterable[Path], sources: Iterable[Path]) -> None:
    """Refuse, before any work is done, a target that cannot be written or is one of the sources."""
    sources = list(sources)
    seen = set()
    for path in targets:
        if path.resolve() in seen:
            raise InputError(f"{path} would be written twice; give each file its own name")
        seen.add(path.resolve())
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file to write")
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input of this run and would be overwritten")
        folder = _existing_folder(path)
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{path} cannot be written: {folder} is not a writable folder")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make a file's folder, and turn any failure to write there into an ``InputError``."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        advice = "; free some space on that disk" if error.errno in _DISK_FULL else ""
        raise InputError(f"{path} cannot be written: {error.strerror or error}{advice}") from None


def _scratch_prefix(path: Path) -> str:
    """How the names of a file's scratch files begin. A CSV file and its record have one prefix."""
    name = os.fsencode(path.name.removesuffix(".json"))
    return f"{SCRATCH_PREFIX}{zlib.crc32(name):08x}-"


def remove_scratch(path: Path) -> None:
    """Delete what a killed process left while it was replacing this file, or the file's record."""
    for scratch in path.parent.glob(f"{_scratch_prefix(path)}*"):
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of ``path`` only once it is complete."""
    scratch = path.with_name(f"{_scratch_prefix(path)}{uuid.uuid4().hex[:12]}{path.suffix.lower()}")
    with writing(path):
        try:
            yield scratch
            with scratch.open("rb+") as written:  # so that a crash cannot leave it half on disk
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
