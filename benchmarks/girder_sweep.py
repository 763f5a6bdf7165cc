"""Ultimate moments of composite girders per second: cftjax.sweep beside structuralcodes.

Usage: python -m benchmarks.girder_sweep [CASES]
"""

import functools
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

import cftjax
from benchmarks.structuralcodes_peer import GirderPeer
from benchmarks.timing import ROUNDS, in_turn, seconds, spread

FIXED = {"slab_b": 3000, "slab_t": 200, "d": 900, "tw": 16, "tf": 28, "fc": 30, "fy": 235}
RANGES = {"b_top": (100, 1000), "b_bot": (100, 1000), "YR": (0.55, 0.85), "est_ey": (1, 12)}
PEER_CASES = 60


def main(count: int) -> None:
    """Print the rates and their ratios."""
    generator = np.random.default_rng(0)
    cases = pd.DataFrame({k: generator.uniform(*ends, count) for k, ends in RANGES.items()})
    sweep = functools.partial(cftjax.sweep, cftjax.get_analysis("girder_strength"), **FIXED)
    compiling = seconds(lambda: sweep(cases=cases[:1]))
    table = sweep(cases=cases)
    ok, columns = int((table.status == "ok").sum()), table.shape[1]
    shared = table[:PEER_CASES].to_dict("records")
    del table

    marin, fibre = GirderPeer("marin"), GirderPeer("fiber")
    built = [fibre.section(case) for case in shared]
    peers: dict[str, Callable[[], list[float]]] = {
        "marin": lambda: [marin.ultimate_moment(case) for case in shared],
        "fiber": lambda: [fibre.ultimate_moment(case) for case in shared],
        "fiber, already meshed": lambda: list(map(fibre.solve, built, shared)),
    }
    exact = np.array([case["Mu"] for case in shared])
    gaps = [np.abs(np.array(work()) / exact - 1).max() for work in peers.values()]
    ours, *others = in_turn(lambda: sweep(cases=cases), *peers.values())

    print(f"{count:,} girders, {ok:,} ok, {columns} columns; medians of {ROUNDS} rounds")
    print(
        f"cftjax.sweep {count / np.median(ours):,.0f} cases/s, after {compiling:.1f} s to compile"
    )
    for name, theirs, gap in zip(peers, others, gaps, strict=True):
        rate, ratio = PEER_CASES / np.median(theirs), spread(count / ours * theirs / PEER_CASES)
        print(f"structuralcodes, {name}: {rate:,.0f} cases/s, within {gap:.1e}; ratio {ratio}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
