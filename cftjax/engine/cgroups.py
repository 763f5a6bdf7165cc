"""The memory limits that Linux's control groups set, as in a container or a batch job."""

import contextlib
import functools
from pathlib import Path
from typing import NamedTuple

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
    """Of this process's groups, and of every visible group above them."""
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
