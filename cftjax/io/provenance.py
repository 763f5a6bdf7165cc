"""What a result was made from and with."""

import functools
import importlib.metadata
import platform
from typing import Any

import jax

import cftjax
from cftjax.errors import warnings_so_far

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "pint", "optax")


@functools.cache
def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"cftjax": cftjax.__version__, "python": platform.python_version(), **libraries}


def provenance(seed: int | None, table: dict[str, Any] | None) -> dict[str, Any]:
    """The libraries, precision and device of this process, with the run's seed and its table."""
    return {
        "libraries": dict(_versions()),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "device": jax.devices()[0].device_kind,
        "seed": seed,
        "table": table or None,
        "config": None,
        "warnings": warnings_so_far(),
    }
