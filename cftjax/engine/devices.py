"""Which devices run a sweep, and how many cases each takes at once."""

import functools
import importlib.util
import math
import os
import sys
from collections.abc import Sequence
from typing import Any

from cftjax.engine.memory import allowances, check_addresses
from cftjax.engine.workers import cores
from cftjax.errors import InputError, in_bytes, one_of, warn_once

DEVICES = ("auto", "cpu", "gpu")
MEMORY_SHARE = 0.5
"""The share of a device's memory for the chunks that run on it."""
_ASSUMED_MEMORY = 4 * 10**9  # bytes of a card that does not tell
GROWTH = 16
"""From one size of XLA's chunks on a card to the next."""
_MOST_CHUNKS = 4
_MOST_ROWS = 2**20  # of a chunk on one card, whose columns the host holds too
_ACCELERATOR_PACKAGES = ("jax_plugins", "libtpu")
_LEAST_FOR_JAX = 500_000_000  # bytes of address space, for its libraries and its threads


def unmapped_by_jax() -> int:
    """The least address space that JAX will take, if it has not yet been imported."""
    return 0 if "jax" in sys.modules else _LEAST_FOR_JAX


def spare_the_cards() -> None:
    """Keep JAX from reserving most of every card, if it has not started and was not told to."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def local_devices(kind: str) -> list[Any]:
    """This machine's devices of one kind. ``auto`` is the kind that JAX is set to prefer."""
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
            "the extra [cuda13] or [cuda]; 'cftjax doctor' shows what there is"
        ) from None


@functools.cache
def _has_accelerator_package() -> bool:
    return any(map(importlib.util.find_spec, _ACCELERATOR_PACKAGES))


def may_have_a_card() -> bool:
    """Whether JAX could find one. It is not asked, since starting it on a card takes seconds."""
    if named := os.environ.get("JAX_PLATFORMS"):
        return named != "cpu"
    return _has_accelerator_package()


def is_cpu(kind: str) -> bool:
    """Whether devices of this kind are the CPU. JAX is asked only if it could say otherwise."""
    if kind != "auto":
        return kind == "cpu"
    if "jax" not in sys.modules and not may_have_a_card():
        return True
    return bool(local_devices(kind)[0].platform == "cpu")


def memory_of(device: Any) -> int | None:
    """The bytes that this process may have on a device, if that can be told."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    if device.platform == "cpu":
        return min((bound.limit for bound in allowances()), default=None)
    return None


def calls_at_once(devices: Sequence[Any]) -> int:
    """How many chunks XLA runs on these devices at a time.

    A second chunk keeps a card busy while the results of the first are copied.
    """
    if devices[0].platform != "cpu":
        return 2
    return cores() if len(devices) == 1 else max(cores() // len(devices), 2)


def room_for_a_chunk(devices: Sequence[Any]) -> float:
    """The bytes that one of XLA's chunks may take, on all of these devices together."""
    known = [memory for memory in map(memory_of, devices) if memory]
    if devices[0].platform == "cpu":  # these share one memory
        return MEMORY_SHARE * min(known, default=math.inf) / calls_at_once(devices)
    if not known:
        warn_once(
            f"JAX does not tell how much memory {devices[0].device_kind} has, so chunks are sized "
            f"for {in_bytes(_ASSUMED_MEMORY)}; give chunk_size to use more or less"
        )
    least = min(known, default=_ASSUMED_MEMORY)
    return MEMORY_SHARE * least * len(devices) / calls_at_once(devices)


def size_on_a_card(usual: int, count: int, points: int) -> int:
    """The size of XLA's chunks on a card that runs so many cases, or curves of so many points.

    Every size is compiled anew, so there are few: the usual size times a power of 16. A study gets
    the smallest that takes it in four chunks.
    """
    size = usual
    while _MOST_CHUNKS * size < count:
        size *= GROWTH
    return min(size, max(_MOST_ROWS // points, usual))


def shrunk_to_fit(size: int, memory: float, room: float) -> int:
    """Halve the size of a chunk that takes so much memory, until there is room for it."""
    while size > 1 and memory > room:
        size //= 2
        memory /= 2
    return size
