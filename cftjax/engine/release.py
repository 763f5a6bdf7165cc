"""Which cftjax this is, and which libraries it runs on."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

import cftjax

PACKAGE = Path(cftjax.__file__).parent
_LIBRARIES = ("jax", "jaxlib", "llvmlite", "numpy", "scipy", "pandas", "pint", "optax")


@functools.cache
def release() -> str:
    """The version, with a digest of the source that tells apart any two states of it."""
    digest = hashlib.sha256()
    for file in sorted(PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{cftjax.__version__}+{digest.hexdigest()[:12]}"


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "absent"


@functools.cache
def versions() -> dict[str, str]:
    """Of cftjax, Python and the libraries that compute."""
    libraries = {name: _version(name) for name in _LIBRARIES}
    return {"cftjax": cftjax.__version__, "python": platform.python_version(), **libraries}
