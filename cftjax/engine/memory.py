"""How much memory this process may still use, and refusing work that needs more."""

import contextlib
import ctypes
import errno
import functools
import sys
from collections.abc import Iterator
from typing import NamedTuple

from cftjax.engine.cgroups import limited_groups
from cftjax.errors import InputError, in_bytes

USABLE_SHARE = 0.8
"""Of the free memory. The rest is for libraries, and for what an estimate leaves out."""
SMALL_BYTES = 16_000_000
"""Work of up to this size is not checked."""
_M_ARENA_MAX, _MOST_ARENAS = -8, 2  # a setting of glibc's malloc, and its value under ulimit -v
# How Python's threads, the loader of libraries and XLA say that they got no memory.
_SIGNS_OF_EXHAUSTION = (
    "can't start new thread",
    "failed to map segment",
    "RESOURCE_EXHAUSTED",
    "Out of memory",
)


class Allowance(NamedTuple):
    """One bound on the memory of this process, in bytes."""

    source: str  # as a message names it
    limit: int
    free: int


@functools.cache
def _has_swap() -> bool:
    import psutil

    return bool(psutil.swap_memory().total)


def _of_machine() -> Iterator[Allowance]:
    import psutil

    memory = psutil.virtual_memory()
    free = memory.total  # macOS and Windows make room by swapping, as far as they need to
    if sys.platform == "linux":
        free = memory.available + (psutil.swap_memory().free if _has_swap() else 0)
    yield Allowance(source="this machine", limit=memory.total, free=free)


def _of_groups() -> Iterator[Allowance]:
    for limit, used in limited_groups():
        yield Allowance(source="the container or job (cgroup)", limit=limit, free=limit - used)


def _of_ulimits(reserved: int) -> Iterator[Allowance]:
    if sys.platform == "linux":  # Windows has no such limits, and macOS does not enforce them
        import resource

        import psutil

        mapped = psutil.Process().memory_info()
        for source, kind, used in (
            ("ulimit -v", resource.RLIMIT_AS, mapped.vms),
            ("ulimit -d", resource.RLIMIT_DATA, mapped.data),
        ):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield Allowance(source=source, limit=limit, free=limit - used - reserved)


def allowances(reserved: int = 0) -> list[Allowance]:
    """Every bound that can be read.

    Args:
        reserved: Addresses that threads and libraries will still map. They count against a ulimit
            only, since little of them is ever touched.
    """
    found: list[Allowance] = []
    for bounds in (_of_machine(), _of_groups(), _of_ulimits(reserved)):
        with contextlib.suppress(OSError):  # a sandbox may hide /proc
            found.extend(bounds)
    return found


def tightest(reserved: int = 0) -> Allowance:
    """The bound that leaves the least free."""
    unknown = Allowance(source="the address space", limit=sys.maxsize, free=sys.maxsize)
    return min(allowances(reserved), key=lambda bound: bound.free, default=unknown)


def usable_bytes(reserved: int = 0) -> float:
    """The most that ``check_memory`` allows."""
    return max(USABLE_SHARE * tightest(reserved).free, SMALL_BYTES)


def check_memory(needed: float, subject: str, cure: str, reserved: int = 0) -> None:
    """Refuse ``subject``, which needs so many more bytes, if there is no room for it."""
    if needed <= SMALL_BYTES:
        return
    bound = tightest(reserved)
    usable = USABLE_SHARE * max(bound.free, 0)
    if needed > usable:
        raise InputError(
            f"{subject} would need about {in_bytes(needed)} of memory, but only "
            f"{in_bytes(usable)} can be spared of the {in_bytes(bound.limit)} that "
            f"{bound.source} allows; {cure}"
        )


def check_addresses(needed: int, subject: str) -> None:
    """Refuse to start a library that maps so many bytes, and ends the process if it cannot."""
    for bound in allowances():
        if bound.source == "ulimit -v" and bound.free < needed:
            raise InputError(
                f"{subject} needs at least {in_bytes(needed)} of address space to start, but "
                f"ulimit -v leaves {in_bytes(max(bound.free, 0))} of its {in_bytes(bound.limit)}; "
                f"raise that limit"
            )


@functools.cache
def save_addresses() -> None:
    """Under ``ulimit -v``, stop glibc from reserving 64 MB of addresses for each new thread."""
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            with contextlib.suppress(AttributeError, OSError):  # another C library
                ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _MOST_ARENAS)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error, of whichever library, says that memory ran out."""
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    if isinstance(error, RuntimeError | ImportError):
        return any(sign in str(error) for sign in _SIGNS_OF_EXHAUSTION)
    return isinstance(error, MemoryError)


@contextlib.contextmanager
def explaining_exhaustion(cure: str) -> Iterator[None]:
    """Turn a lack of memory that no check foresaw into an ``InputError``."""
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        bound, detail = tightest(), str(error).partition("\n")[0] or type(error).__name__
        raise InputError(
            f"memory ran out ({detail}), where {bound.source} allows {in_bytes(bound.limit)}; "
            f"{cure}"
        ) from error
