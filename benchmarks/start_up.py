"""The time from ``cftjax run`` to the table and plot of a starter config.

The peer is a process that only imports the libraries that such a run needs.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Ratio, in_turn


def ratios() -> Iterator[Ratio]:
    """With an empty cache, and then again."""
    with tempfile.TemporaryDirectory() as folder:
        env = {k: x for k, x in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        env["PYTHONPYCACHEPREFIX"] = f"{folder}/bytecode"

        def python(*arguments: str) -> bytes:
            place = {"cwd": folder, "env": env, "capture_output": True}
            return subprocess.run([sys.executable, *arguments], check=True, **place).stdout

        def run(cold: bool) -> None:
            if cold:
                env["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
            python("-m", "cftjax", "run", "a.toml")

        Path(folder, "a.toml").write_bytes(python("-m", "cftjax", "init", "cft_superposed_strain"))
        run(cold=True)
        imports = "import jax, pandas, pyarrow.csv, pydantic, matplotlib.figure"
        peer, first, again = in_turn(
            lambda: python("-c", imports), lambda: run(cold=True), lambda: run(cold=False)
        )
    yield Ratio("a first `cftjax run`", "importing its libraries", 1 / peer, 1 / first)
    yield Ratio("a later `cftjax run`", "the same", 1 / peer, 1 / again)
