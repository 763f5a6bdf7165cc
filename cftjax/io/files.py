"""Reading text and replacing files, with the operating system's errors put into words."""

import codecs
import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from cftjax.errors import InputError


def read_bytes(path: Path) -> bytes:
    """The content of a file. The caller adds its name to any error."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """A UTF-8 file, or a UTF-16 one with a byte-order mark, with its line ends as ``\\n``."""
    raw = read_bytes(path)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_writable(targets: Iterable[Path], sources: Iterable[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    sources, seen = list(sources), set()
    for path in targets:
        if path.resolve() in seen:
            raise InputError(f"{path} would be written twice; give each file its own name")
        seen.add(path.resolve())
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file to write")
        if path.exists() and any(path.samefile(source) for source in sources):
            raise InputError(f"{path} is an input of this run and would be overwritten")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{path} cannot be written: {folder} is not a writable folder")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of ``path`` only once it is whole."""
    scratch = path.with_name(f".cftjax-{uuid.uuid4().hex[:12]}{path.suffix.lower()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None
