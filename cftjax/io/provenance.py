"""What a result was made from and with."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path
from typing import Any

import jax

import cftjax
from cftjax.errors import warnings_so_far

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "pint", "optax")


@functools.cache
def release() -> str:
    """The version, with a digest of the source that tells apart any two states of it."""
    digest = hashlib.sha256()
    for file in sorted(Path(cftjax.__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{cftjax.__version__}+{digest.hexdigest()[:12]}"


@functools.cache
def versions() -> dict[str, str]:
    """Of cftjax, Python and the libraries that compute."""
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"cftjax": cftjax.__version__, "python": platform.python_version(), **libraries}


def provenance(seed: int | None, table: dict[str, Any] | None) -> dict[str, Any]:
    """The libraries, precision and device of this process, with the run's seed and its table."""
    return {
        "libraries": dict(versions()),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "device": jax.devices()[0].device_kind,
        "seed": seed,
        "table": table or None,
        "config": None,
        "warnings": warnings_so_far(),
    }
