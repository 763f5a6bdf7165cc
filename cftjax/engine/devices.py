"""Which devices run a sweep, and how many cases each takes at once."""

import importlib.util
import os
import sys
from typing import Any

from cftjax.engine.memory import allowances, check_addresses
from cftjax.errors import InputError, one_of

DEVICES = ("auto", "cpu", "gpu")
MEMORY_SHARE = 0.5
"""Of a device's memory, for the chunks that run on it."""
_MOST_GROWTH = 128  # of a chunk on an accelerator, over the size that suits a CPU's cache
_ACCELERATOR_PACKAGES = ("jax_plugins", "libtpu")
_LEAST_FOR_JAX = 500_000_000  # bytes of address space, for its libraries and its threads


def unmapped_by_jax() -> int:
    """The least address space that JAX will take, if it has not yet been imported."""
    return 0 if "jax" in sys.modules else _LEAST_FOR_JAX


def local_devices(kind: str) -> list[Any]:
    """All of this machine's of one kind. ``auto`` is the kind that JAX prefers, or was told to."""
    if needed := unmapped_by_jax():
        check_addresses(needed, "JAX")
    import jax

    if one_of("device", kind, DEVICES) == "auto":
        chosen = jax.config.values["jax_default_device"]
        return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        if kind == "cpu":
            raise InputError("JAX has been set to leave out the CPU; see JAX_PLATFORMS") from None
        raise InputError(
            "JAX finds no GPU here. It needs an NVIDIA card, its driver, and cftjax installed with "
            "the extra [cuda]; 'cftjax doctor' shows what there is"
        ) from None


def is_cpu(kind: str) -> bool:
    """Whether devices of this kind are the CPU. JAX is asked only if it could say otherwise."""
    if kind != "auto":
        return kind == "cpu"
    if "jax" not in sys.modules:
        named = os.environ.get("JAX_PLATFORMS")
        plugged_in = any(map(importlib.util.find_spec, _ACCELERATOR_PACKAGES))
        if named == "cpu" or not (named or plugged_in):
            return True
    return bool(local_devices(kind)[0].platform == "cpu")


def memory_of(device: Any) -> int | None:
    """The bytes that this process may have on a device, if that can be told."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    if device.platform == "cpu":
        return min((bound.limit for bound in allowances()), default=None)
    return None


def fitted_size(usual: int, per_case: float, room: float, wanted: int) -> int:
    """The usual size times a power of two: as near to ``wanted`` as there is room for."""
    size = usual
    while 2 * size <= min(wanted, _MOST_GROWTH * usual) and 2 * size * per_case <= room:
        size *= 2
    while size > 1 and size * per_case > room:
        size //= 2
    return size
