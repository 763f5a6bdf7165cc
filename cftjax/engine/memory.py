"""How much memory this process may still use, and refusing work that needs more.

The bounds are the machine's, any ulimit, and those of Linux's control groups, which a container or
a batch job sets.
"""

import contextlib
import ctypes
import errno
import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cftjax.errors import InputError, in_bytes

_PROCESS = Path("/proc/self")
_UNLIMITED = 2**62  # version 1 writes "no limit" as a number above this


class _Names(NamedTuple):
    """What one version of control groups calls its figures."""

    limit: str
    usage: str
    cached: tuple[str, str]  # keys of memory.stat: pages of files, which the system can drop


_BY_FILE_SYSTEM = {
    "cgroup": _Names(
        limit="memory.limit_in_bytes",
        usage="memory.usage_in_bytes",
        cached=("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": _Names(
        limit="memory.max", usage="memory.current", cached=("active_file", "inactive_file")
    ),
}


class GroupMemory(NamedTuple):
    """The bytes that one group may use, and those that it uses."""

    limit: int
    used: int


def _own_groups(process: Path) -> dict[str, Path]:
    """The group that counts this process's memory, by the type of its file system."""
    groups = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = Path(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = Path(group)
    return groups


@functools.cache
def _folders(process: Path) -> list[tuple[Path, _Names]]:
    """The folders of this process's groups, and of every visible group above them."""
    groups = _own_groups(process)
    folders = []
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, source = line.partition(" - ")
        file_system, *_, options = source.split()
        counts_memory = file_system == "cgroup2" or "memory" in options.split(",")
        if file_system not in groups or not counts_memory:
            continue
        root, mount_point = mount.split()[3:5]
        group = groups[file_system]
        # A container may see its own group as the root of the mount, under another name.
        below = group.relative_to(root) if group.is_relative_to(root) else Path()
        for folder in (below, *below.parents):
            folders.append((mount_point / folder, _BY_FILE_SYSTEM[file_system]))
    return folders


def _used(folder: Path, names: _Names) -> int:
    """The usage without cached files, or 0 if the group does not tell it."""
    try:
        usage = int((folder / names.usage).read_text())
        figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return max(usage - sum(int(figures.get(key, 0)) for key in names.cached), 0)
    except (OSError, ValueError):
        return 0


def limited_groups() -> list[GroupMemory]:
    """The groups that limit this process. There are none on other systems than Linux."""
    found = []
    with contextlib.suppress(OSError, ValueError):
        for folder, names in _folders(_PROCESS):
            with contextlib.suppress(OSError, ValueError):  # version 2 writes "no limit" as max
                limit = int((folder / names.limit).read_text())
                if limit < _UNLIMITED:
                    found.append(GroupMemory(limit=limit, used=_used(folder, names)))
    return found


USABLE_SHARE = 0.8
"""Of the free memory. The rest is for libraries, and for what an estimate leaves out."""
SMALL_BYTES = 16_000_000
"""Work of up to this size is not checked."""
_M_ARENA_MAX = -8  # the setting of glibc's malloc that limits its arenas
_MOST_ARENAS = 2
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
    """Under ``ulimit -v``, stop glibc from reserving 64 MB of addresses for each new thread.

    Without this, JAX's threads leave too little of a limit of 2 GB for a small sweep.
    """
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
        bound = tightest()
        detail = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(
            f"memory ran out ({detail}), where {bound.source} allows {in_bytes(bound.limit)}; "
            f"{cure}"
        ) from error
