"""The folder that compiled kernels are kept in. No fault of it is an error: the work is redone.

A file takes its name only when it is whole, so any number of processes may share the folder.
"""

import contextlib
import hashlib
import os
import pickle
import uuid
from pathlib import Path
from typing import Any

import platformdirs

from cftjax.engine.fingerprints import release, versions

MOST_BYTES = 500_000_000
"""Beyond this, the files that were used longest ago are deleted."""
_PATTERN = "cftjax-*.kernel"  # the folder may hold a user's files too
_CHECKSUM_BYTES = 32


def folder() -> Path | None:
    """The cache's folder, or ``None`` if the cache is off.

    It is that of ``CFTJAX_CACHE``, or else that of JAX's cache, or else the user's own.
    """
    named = os.environ.get("CFTJAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if named is None:
        return platformdirs.user_cache_path("cftjax", appauthor=False) / "kernels"
    if named.strip().lower() in ("", "off") or "://" in named:
        return None
    return Path(os.path.expanduser(named))  # noqa: PTH111, as Path's raises for an unknown user


def key_of(*description: object) -> str:
    """The key of what is described in full here, when this release and its libraries make it."""
    return hashlib.sha256(repr((description, release(), versions())).encode()).hexdigest()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _file(directory: Path, key: str) -> Path:
    return directory / _PATTERN.replace("*", key)


def load(key: str) -> Any:
    """The value that was saved under this key; or ``None``, if it is missing or damaged."""
    if (directory := folder()) is None:
        return None
    file = _file(directory, key)
    with contextlib.suppress(Exception):
        whole = file.read_bytes()
        content = whole[_CHECKSUM_BYTES:]
        if whole[:_CHECKSUM_BYTES] == _checksum(key, content):
            with contextlib.suppress(OSError):
                os.utime(file)  # marks it as used
            return pickle.loads(content)
    return None


def save(key: str, value: Any) -> None:
    """Keep a value, if the folder allows it."""
    if (directory := folder()) is None:
        return
    content = pickle.dumps(value)
    scratch = _file(directory, uuid.uuid4().hex)
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # what it holds will be run
        scratch.write_bytes(_checksum(key, content) + content)
        scratch.replace(_file(directory, key))
    except OSError:
        with contextlib.suppress(OSError):
            scratch.unlink()
    _prune()


def contents() -> list[tuple[Path, int]]:
    """The cache's files with their sizes, the most recently used first."""
    if (directory := folder()) is None:
        return []
    found = []
    with contextlib.suppress(OSError):
        for file in directory.glob(_PATTERN):
            with contextlib.suppress(OSError):  # another process may have deleted it
                found.append((file, file.stat()))
    found.sort(key=lambda entry: -entry[1].st_mtime)
    return [(file, status.st_size) for file, status in found]


def _prune() -> None:
    """Delete the files that were used longest ago, until the rest fit in ``MOST_BYTES``."""
    total = 0
    for file, size in contents():
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                file.unlink()
