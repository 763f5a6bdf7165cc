"""The time from ``cftjax run`` to the table and plot of a starter config.

The peer is a process that only imports the libraries that such a run needs.
"""

from collections.abc import Iterator

from benchmarks.releases import both_releases
from benchmarks.timing import Ratio, in_turn


def ratios() -> Iterator[Ratio]:
    """With an empty cache, and then again."""
    with both_releases() as (_, present):
        starter = present.python("-m", "cftjax", "init", "cft_superposed_strain")
        (present.scratch / "a.toml").write_bytes(starter)
        command = "-m", "cftjax", "run", "a.toml"
        present.python(*command)
        imports = "import jax, pandas, pyarrow.csv, pydantic, matplotlib.figure"
        peer, first, again = in_turn(
            lambda: present.python("-c", imports),
            lambda: present.python(*command, empty_cache=True),
            lambda: present.python(*command),
        )
    yield Ratio("a first `cftjax run`", "importing its libraries", 1 / peer, 1 / first)
    yield Ratio("a later `cftjax run`", "the same", 1 / peer, 1 / again)
