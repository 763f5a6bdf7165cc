"""Which devices run a sweep, and how many cases each takes at once."""

import os
from collections.abc import Sequence
from typing import Any

import jax

from cftjax.errors import InputError, one_of
from cftjax.study.kernels.compiling import Kernel, Signature, compile_kernel

DEVICES = ("auto", "cpu", "gpu")
_SHARE = 0.5  # of a device's memory, for the chunks that run on it
_MOST_GROWTH = 128  # of a chunk on an accelerator, over the size that suits a CPU's cache


def local_devices(kind: str) -> list[Any]:
    """All of this machine's of one kind. ``auto`` is the kind that JAX prefers, or was told to."""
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


def memory_of(device: Any) -> int | None:
    """The bytes that a device has, if that can be told."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    if device.platform == "cpu" and hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return None


def fitted_size(usual: int, per_case: float, room: float, wanted: int) -> int:
    """The usual size times a power of two: as near to ``wanted`` as there is room for."""
    size = usual
    while 2 * size <= min(wanted, _MOST_GROWTH * usual) and 2 * size * per_case <= room:
        size *= 2
    while size > 1 and size * per_case > room:
        size //= 2
    return size


def fitted_kernel(signature: Signature, devices: Sequence[Any], count: int) -> Kernel:
    """A kernel for so many cases or curves, whose chunks fit the memory of every device."""
    usual = compile_kernel(signature, devices)
    memory = [x for x in map(memory_of, devices) if x]
    if not memory:
        return usual
    # A CPU's lanes share one memory, and gain nothing from a chunk that overflows their caches.
    on_cpu = devices[0].platform == "cpu"
    room = _SHARE * min(memory) / usual.lanes * (1 if on_cpu else len(devices))
    wanted = usual.size if on_cpu else count // len(devices)
    size = fitted_size(usual.size, usual.memory / usual.size, room, wanted)
    return compile_kernel(signature._replace(size=size), devices)
