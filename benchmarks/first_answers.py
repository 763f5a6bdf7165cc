"""The time to a first answer: a whole Python process, over one that only imports jax and pandas.

Usage: python -m benchmarks.first_answers [STUDY ...]

It prints the first table of docs/performance.md. The earlier release has no cache in Python.
"""

import functools
import sys

import numpy as np

from benchmarks.releases import EARLIER, ROOT, Release, both_releases
from benchmarks.timing import in_turn, median_and_range

STUDIES = ROOT / "benchmarks" / "studies.py"
ROUNDS = 3
TITLES = {
    "sections": "5,000 square CFTs",
    "girders": "5,000 girders",
    "checks": "5,000 code checks by one code",
    "mixed_checks": "5,000 code checks by all three",
    "columns": "1,000 columns",
    "curves": "100 moment-curvature curves",
    "girder_fit": "a fit of two inputs to 60 girders",
}
# The peer is handed N and M, and finds only the strain states.
OPENSEES_SCRIPT = """
import numpy as np
from benchmarks.opensees_peer import SquareCFTPeer
peer = SquareCFTPeer(strips=40, segments=20)
assert np.isfinite([peer.strain_state(*row) for row in np.load("loads.npy").tolist()]).all()
"""
PREPARING_SCRIPT = """
import numpy as np
from benchmarks.studies import USUAL_COUNTS, save_tests, study
save_tests()
table = study("sections", USUAL_COUNTS["sections"])()
np.save("loads.npy", table[["D", "t", "fc", "fy", "N", "M"]])
"""


def _row(title: str, peer: np.ndarray, times: np.ndarray) -> str:
    ratios = " | ".join(median_and_range(each / peer) for each in times)
    return f"| {title} | {np.median(peer):.1f} | {ratios} |"


def rows_of(name: str, earlier: Release, present: Release) -> list[str]:
    """The processes take turns, after one run has filled the warm cache."""
    runs = [
        functools.partial(present.python, "-c", "import jax, pandas"),
        functools.partial(earlier.python, STUDIES, name),
        functools.partial(present.python, STUDIES, name, empty_cache=True),
        functools.partial(present.python, STUDIES, name),
    ]
    if name == "sections":
        runs.append(functools.partial(present.python, "-c", OPENSEES_SCRIPT))
    present.python(STUDIES, name)
    imports, *times = in_turn(*runs, rounds=ROUNDS)
    rows = [_row(TITLES[name], imports, np.array(times[:3]))]
    if name == "sections":
        rows.append(_row("the same, over the OpenSeesPy script", times[3], np.array(times[:3])))
    return rows


def main(names: list[str]) -> None:
    """Print each row as soon as it is measured."""
    for name in set(names) - set(TITLES):
        sys.exit(f"there is no study {name}; choose from {', '.join(TITLES)}")
    print(f"| study | peer, s | {EARLIER} | empty cache | warm cache |\n|---|---|---|---|---|")
    with both_releases() as (earlier, present):
        present.python("-c", PREPARING_SCRIPT)
        earlier.python("-c", "import cftjax; cftjax.fit, cftjax.sweep")  # which leaves its bytecode
        for name in names or TITLES:
            print("\n".join(rows_of(name, earlier, present)), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
