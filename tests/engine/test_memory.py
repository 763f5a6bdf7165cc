"""Reading the bounds on this process's memory."""

import subprocess
import sys

import pytest

from cftjax import InputError
from cftjax.engine import memory
from cftjax.engine.memory import Allowance, GroupMemory

VERSION_1 = {
    "proc/cgroup": "5:cpu:/\n4:memory:/slurm/job\n0::/\n",
    "proc/mountinfo": "36 32 0:33 / {root}/groups rw - cgroup cgroup rw,memory\n",
    "groups/memory.limit_in_bytes": "9223372036854771712\n",
    "groups/slurm/job/memory.limit_in_bytes": "9223372036854771712\n",
    "groups/slurm/memory.limit_in_bytes": "4000\n",
    "groups/slurm/memory.usage_in_bytes": "3000\n",
    "groups/slurm/memory.stat": "total_active_file 500\ntotal_inactive_file 1500\n",
}
VERSION_2 = {
    "proc/cgroup": "0::/slurm/job\n",
    "proc/mountinfo": "42 32 0:39 / {root}/groups rw shared:4 - cgroup2 cgroup2 rw\n",
    "groups/slurm/job/memory.max": "max\n",
    "groups/slurm/memory.max": "4000\n",
    "groups/slurm/memory.current": "3000\n",
    "groups/slurm/memory.stat": "anon 1000\nactive_file 500\ninactive_file 1500\n",
}
CONTAINER = {
    "proc/cgroup": "4:memory:/docker/abc\n",
    "proc/mountinfo": "36 32 0:33 /docker/abc {root}/groups ro - cgroup cgroup rw,memory\n",
    "groups/memory.limit_in_bytes": "4000\n",
    "groups/memory.usage_in_bytes": "1000\n",
    "groups/memory.stat": "",
}
UNDER_ULIMIT = """
import resource, sys
resource.setrlimit(getattr(resource, sys.argv[1]), (300_000_000, 300_000_000))
from cftjax.engine.memory import tightest
bound = tightest(reserved=100_000_000)
print(bound.source, bound.limit, 0 < bound.free < 200_000_000, "jax" in sys.modules)
"""


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2, CONTAINER, {}])
def test_control_groups_and_their_parents_are_read(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(root=tmp_path))
    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "proc")
    assert memory.limited_groups() == ([GroupMemory(limit=4000, used=1000)] if files else [])
    assert (memory.tightest().free == 3000) == bool(files)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_a_ulimit_counts_less_what_is_mapped_and_reserved(kind, flag):
    printed = subprocess.check_output([sys.executable, "-c", UNDER_ULIMIT, kind], text=True)
    assert printed == f"ulimit {flag} 300000000 True False\n"


def test_work_may_take_four_fifths_of_what_is_free(monkeypatch):
    bound = Allowance(source="ulimit -v", limit=8 * 10**9, free=5 * 10**9)
    monkeypatch.setattr(memory, "allowances", lambda reserved=0: [bound])
    memory.check_memory(4e9, "the table", "keep less")
    with pytest.raises(InputError) as refusal:
        memory.check_memory(4.1e9, "the table", "keep less")
    assert str(refusal.value) == (
        "the table would need about 4.1 GB of memory, but only 4.0 GB can be spared "
        "of the 8.0 GB that ulimit -v allows; keep less"
    )


def test_only_a_lack_of_memory_is_explained():
    for error in (MemoryError(), RuntimeError("can't start new thread")):
        with (
            pytest.raises(InputError, match=r"memory ran out .*; keep less"),
            memory.explaining_exhaustion("keep less"),
        ):
            raise error
    with pytest.raises(RuntimeError, match="a bug"), memory.explaining_exhaustion("keep less"):
        raise RuntimeError("a bug")
