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
    """That of ``CFTJAX_CACHE``, or else JAX's, or else the user's own; ``None`` if it is off."""
    named = os.environ.get("CFTJAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if named is None:
        return platformdirs.user_cache_path("cftjax", appauthor=False) / "kernels"
    if named.strip().lower() in ("", "off") or "://" in named:
        return None
    return Path(os.path.expanduser(named))  # noqa: PTH111, as Path's raises for an unknown user


def key_of(*description: object) -> str:
    """The name for what this describes in full, as this release and its libraries would make it."""
    return hashlib.sha256(repr((description, release(), versions())).encode()).hexdigest()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def load(key: str) -> Any:
    """What was saved under this key; or ``None``, if nothing whole was."""
    if (place := folder()) is None:
        return None
    file = place / _PATTERN.replace("*", key)
    with contextlib.suppress(Exception):
        whole = file.read_bytes()
        if whole[:_CHECKSUM_BYTES] == _checksum(key, content := whole[_CHECKSUM_BYTES:]):
            with contextlib.suppress(OSError):
                os.utime(file)
            return pickle.loads(content)
    return None


def save(key: str, value: Any) -> None:
    """Keep a value, if the folder allows it."""
    if (place := folder()) is None:
        return
    content, scratch = pickle.dumps(value), place / _PATTERN.replace("*", uuid.uuid4().hex)
    try:
        place.mkdir(mode=0o700, parents=True, exist_ok=True)  # what it holds will be run
        scratch.write_bytes(_checksum(key, content) + content)
        scratch.replace(place / _PATTERN.replace("*", key))
    except OSError:
        with contextlib.suppress(OSError):
            scratch.unlink()
    _prune()


def contents() -> list[tuple[Path, int]]:
    """Each file with its size, the one used last first."""
    found = []
    with contextlib.suppress(OSError):
        for file in place.glob(_PATTERN) if (place := folder()) else ():
            with contextlib.suppress(OSError):  # another process may have deleted it
                found.append((file, file.stat()))
    found.sort(key=lambda entry: -entry[1].st_mtime)
    return [(file, about.st_size) for file, about in found]


def _prune() -> None:
    total = 0
    for file, size in contents():
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                file.unlink()
