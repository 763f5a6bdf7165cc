"""Compiled kernels kept on disk, so that a later command need not even trace its analysis.

JAX's own cache finds a program by its trace, which takes as long as all the imports. This one finds
it by what it was made from, so it is only for analyses that are wholly cftjax's own code.
"""

import contextlib
import hashlib
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from cftjax.errors import InputError
from cftjax.io.files import replacing
from cftjax.io.provenance import release, versions

_folders: list[Path] = []


@contextlib.contextmanager
def keeping_kernels(folder: Path) -> Iterator[None]:
    """Use this folder. No user's code may have run, as it could have changed cftjax's."""
    _folders.append(folder)
    try:
        yield
    finally:
        _folders.pop()


def _file(description: str) -> Path:
    settings = sorted((k, x) for k, x in os.environ.items() if k.startswith(("JAX_", "XLA_")))
    processor = platform.node(), np.show_config(mode="dicts").get("SIMD Extensions")
    key = repr((description, release(), versions(), settings, processor))
    return _folders[-1] / f"{hashlib.sha256(key.encode()).hexdigest()}.kernel"


def _compiled_afresh(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Not from JAX's cache: a program that was loaded is saved again without its machine code."""
    enabled = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        return lowered.compile()
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()


def compiled_once(
    description: str | None, device: Any, lower: Callable[[], jax.stages.Lowered]
) -> jax.stages.Compiled:
    """Load the kernel that this describes in full, or compile and keep it."""
    if description is None or not _folders or device.platform != "cpu":
        return lower().compile()
    file = _file(f"{description} on {device}")
    with contextlib.suppress(Exception):  # whatever is wrong with a file, compiling mends it
        content = file.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            code, taken, given = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(code, taken, given, "cpu", [device])
    lowered = lower()
    if "custom_call" in lowered.as_text():  # only tracing would load the library that it calls
        return lowered.compile()
    compiled = _compiled_afresh(lowered)
    content = pickle.dumps(serialize_executable.serialize(compiled))
    with contextlib.suppress(InputError), replacing(file) as scratch:
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
    return compiled
