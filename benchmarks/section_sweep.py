"""Strain states of square CFTs per second: cftjax.sweep beside one OpenSeesPy process.

Usage: python -m benchmarks.section_sweep [CASES]
"""

import sys

import numpy as np
import pandas as pd

import cftjax
from benchmarks.opensees_peer import SquareCFTPeer
from benchmarks.timing import ROUNDS, in_turn, seconds, spread

RANGES = {"D": (100, 1500), "D_t": (10, 100), "fc": (18, 150), "fy": (235, 800), "n_rel": (0, 1)}
WRT = ["D", "D_t", "fc", "fy"]


def main(count: int) -> None:
    """Print the rates and their ratio."""
    generator = np.random.default_rng(0)
    cases = pd.DataFrame({k: generator.uniform(*ends, count) for k, ends in RANGES.items()})

    def sweep(rows: pd.DataFrame, wrt: list[str]) -> pd.DataFrame:
        return cftjax.sweep("cft_superposed_strain", cases=rows, wrt=wrt)

    cftjax.get_analysis("cft_superposed_strain"), cftjax.sweep
    compiling = [seconds(lambda wrt=wrt: sweep(cases[:1], wrt)) for wrt in ([], WRT)]
    table = sweep(cases, [])
    ok, columns = int((table.status == "ok").sum()), table.shape[1]
    shared = table[:3000].copy()
    del table

    # The peer is handed N and M, and finds only the strain state.
    peer = SquareCFTPeer(strips=40, segments=20)
    loads = shared[["D", "t", "fc", "fy", "N", "M"]].to_numpy().tolist()
    eps0, phi = np.array([peer.strain_state(*row) for row in loads]).T
    if np.isnan(phi).any():
        sys.exit("OpenSeesPy failed on some cases, so its time would not be a fair measure")
    edge = shared.eps0.abs() + shared.phi * shared.D / 2
    gap = (abs(eps0 - shared.eps0) + abs(phi - shared.phi) * shared.D / 2) / edge

    theirs, ours, slopes = times = in_turn(
        lambda: [peer.strain_state(*x) for x in loads],
        lambda: sweep(cases, []),
        lambda: sweep(cases, WRT),
    )
    peer_time, value, slope = np.median(times, axis=1)
    peer_rate = len(loads) / peer_time

    print(f"{count:,} cases, {ok:,} ok, {columns} columns; medians of {ROUNDS} rounds")
    print(f"OpenSeesPy       {peer_rate:12,.0f} cases/s")
    print(f"  edge strains differ by {gap.median():.1e} (median), {gap.max():.1e} (largest)")
    print(f"cftjax.sweep     {count / value:12,.0f} cases/s, {value:.2f} s")
    print(f"  ratio          {spread(count / ours * theirs / len(loads))}")
    print(f"with 4 inputs' derivatives: {slope:.2f} s, {spread(slopes / ours, 1)} times as long")
    print(f"compiling: {compiling[0]:.1f} s for values, {compiling[1]:.1f} s with derivatives")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
