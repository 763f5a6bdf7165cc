"""Running a script under this checkout or under an earlier commit, in processes of its own."""

import contextlib
import dataclasses
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
EARLIER = "4f0f414"
"""The last commit that ran everything on XLA."""


@dataclasses.dataclass(frozen=True)
class Release:
    """The package in ``source``, with a cache of its own."""

    source: Path
    scratch: Path

    def _environment(self, cache: str) -> dict[str, str]:
        """Python keeps its bytecode, as it does for an installed package."""
        dropped = ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR")
        kept = {name: value for name, value in os.environ.items() if name not in dropped}
        return kept | {
            "PYTHONPATH": str(self.source),
            "PYTHONPYCACHEPREFIX": str(self.scratch / "bytecode"),
            "XDG_CACHE_HOME": cache,
            "CFTJAX_CACHE": cache,
        }

    def python(self, *arguments: object, empty_cache: bool = False) -> bytes:
        """Run a whole process, and return its standard output."""
        usual = self.scratch / f"cache-{self.source.name}"
        cache = tempfile.mkdtemp(dir=self.scratch) if empty_cache else str(usual)
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.scratch,
            env=self._environment(cache),
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if done.returncode:
            sys.exit(done.stderr.decode(errors="replace"))
        return done.stdout

    @contextlib.contextmanager
    def repeating(self, *arguments: object) -> Iterator[Callable[[], float]]:
        """Start a script that works, and prints the seconds, for each line that it reads."""
        with subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=self.scratch,
            env=self._environment("off"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:

            def once() -> float:
                print(file=process.stdin, flush=True)
                return float(process.stdout.readline())

            once()
            yield once


@contextlib.contextmanager
def both_releases() -> Iterator[tuple[Release, Release]]:
    """The earlier commit, taken from the repository's history, and this checkout."""
    archive = subprocess.run(["git", "archive", EARLIER, "cftjax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"this benchmark needs a git clone that holds the commit {EARLIER}")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(scratch / EARLIER, filter="data")
        yield Release(scratch / EARLIER, scratch), Release(ROOT, scratch)
