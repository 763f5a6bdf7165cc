"""Strain states of square CFTs per second: cftjax.sweep beside one OpenSeesPy process."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import cftjax
from benchmarks.opensees_peer import SquareCFTPeer
from benchmarks.studies import SECTIONS, uniform_cases
from benchmarks.timing import Ratio, in_turn, note, seconds
from cftjax.materials import ElasticPlastic, FafitisShah
from cftjax.members.square_cft import SquareCFT, strain_state

LOADS = ["D", "t", "fc", "fy", "N", "M"]
WRT = ["D", "D_t", "fc", "fy"]


@cftjax.declare(
    inputs=[cftjax.Input(name) for name in LOADS],
    outputs=[cftjax.Output("eps0"), cftjax.Output("phi")],
)
def strain_state_alone(D: Any, t: Any, fc: Any, fy: Any, N: Any, M: Any) -> Any:
    """Just what the peer does."""
    stub = SquareCFT(D, t, FafitisShah.from_strength(fc), ElasticPlastic(fy, 205000.0))
    state = strain_state(stub, N, M)
    return dict(zip(("eps0", "phi"), state.value, strict=True)), state.checks("the strain state")


def ratios(count: int = 1_000_000) -> Iterator[Ratio]:
    """For the whole analysis, and for the one solve that the peer does."""
    cases = uniform_cases(SECTIONS, count)

    def sweep(rows: pd.DataFrame, wrt: list[str]) -> pd.DataFrame:
        return cftjax.sweep("cft_superposed_strain", cases=rows, wrt=wrt)

    cftjax.get_analysis("cft_superposed_strain"), cftjax.sweep
    compiling = [seconds(lambda wrt=wrt: sweep(cases[:1], wrt)) for wrt in ([], WRT)]
    table = sweep(cases, [])
    ok, columns = int((table.status == "ok").sum()), table.shape[1]
    shared, loaded = table[:3000].copy(), table[LOADS].copy()
    del table

    # The peer is handed N and M, and finds only the strain state.
    peer = SquareCFTPeer(strips=40, segments=20)
    loads = shared[LOADS].to_numpy().tolist()
    eps0, phi = np.array([peer.strain_state(*row) for row in loads]).T
    if np.isnan(phi).any():
        sys.exit("OpenSeesPy failed on some cases, so its time would not be a fair measure")
    edge = shared.eps0.abs() + shared.phi * shared.D / 2
    gap = (abs(eps0 - shared.eps0) + abs(phi - shared.phi) * shared.D / 2) / edge

    alone = cftjax.sweep(strain_state_alone, cases=loaded)
    theirs, ours, solves, slopes = in_turn(
        lambda: [peer.strain_state(*x) for x in loads],
        lambda: sweep(cases, []),
        lambda: cftjax.sweep(strain_state_alone, cases=loaded),
        lambda: sweep(cases, WRT),
    )
    note(f"{count:,} sections, {ok:,} ok, {columns} columns; alone, {alone.phi.count():,} ok")
    note(
        f"  the peer's edge strains differ by {gap.median():.1e} (median), {gap.max():.1e} at most"
    )
    note(f"  derivatives by four inputs take {np.median(slopes / ours):.1f} times as long")
    note(f"  compiling: {compiling[0]:.1f} s for values, {compiling[1]:.1f} s with derivatives")
    yield Ratio("square CFTs, the whole analysis", "OpenSeesPy", len(loads) / theirs, count / ours)
    yield Ratio("their strain states alone", "OpenSeesPy", len(loads) / theirs, count / solves)
