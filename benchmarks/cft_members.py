"""Moment-curvature curves and column strengths per second, beside one OpenSeesPy process."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import cftjax
from benchmarks.opensees_cft import CFTPeer, Specimen
from benchmarks.studies import CURVE_POINTS as POINTS
from benchmarks.studies import random_members
from benchmarks.timing import Ratio, in_turn, note

SHARED = 100
CURVE_PEERS = [(20, 12, POINTS - 1), (40, 24, 300)]  # strips, segments, steps
COLUMN_PEERS = [(16, 10, 6, 0.15), (24, 16, 12, 0.1)]  # strips, segments, elements, step


def specimens(cases: pd.DataFrame) -> list[Specimen]:
    """The tubes, as the peer takes them."""
    return [Specimen(*row) for row in cases[list(Specimen._fields)].to_numpy().tolist()]


def _compare(
    work: str,
    name: str,
    theirs: Callable[[], object],
    ours: Callable[[], object],
    count: int,
    gap: np.ndarray,
) -> Ratio:
    peer_times, times = in_turn(theirs, ours)
    worst = np.abs(gap).reshape(SHARED, -1).max(axis=1)
    middle, most, largest = np.nanquantile(worst, [0.5, 0.95, 1])
    note(f"    differences: median {middle:.2%}, 95 % within {most:.2%}, largest {largest:.2%}")
    note(f"    {np.isnan(worst).sum()} of its {SHARED} cases did not reach their end")
    return Ratio(work, name, SHARED / peer_times, count / times)


def curves(count: int = 20_000) -> Iterator[Ratio]:
    """The peer is told where each curve ends, which cftjax has to find."""
    cases = random_members(count).drop(columns=["L", "e_top", "e_bot"])
    limits = ["M_yield", "phi_yield", "M_peak", "phi_ultimate"]

    def ours() -> pd.DataFrame:
        along = np.linspace(0, 1, POINTS)
        return cftjax.sweep(
            "cft_moment_curvature", cases=cases, along=along, outputs=["M", "phi", *limits]
        )

    table = ours()[POINTS - 1 :: POINTS]
    note(f"{count:,} curves of {POINTS} points, {(table.status == 'ok').sum():,} ok")
    shared = table[:SHARED]
    given = list(zip(specimens(shared), shared.N, 1.05 * shared.phi_ultimate, strict=True))
    for strips, segments, steps in CURVE_PEERS:
        peer = CFTPeer(strips, segments)

        def theirs(peer: CFTPeer = peer, steps: int = steps) -> np.ndarray:
            return np.array([peer.limit_points(*case, steps) for case in given])

        yield _compare(
            "moment-curvature curves",
            f"OpenSeesPy, {steps} steps",
            theirs,
            ours,
            count,
            theirs() / shared[limits].to_numpy() - 1,
        )


def columns(count: int = 8000) -> Iterator[Ratio]:
    """Peak loads."""
    cases = random_members(count).drop(columns="N")

    def ours() -> pd.DataFrame:
        return cftjax.sweep("cft_column", cases=cases)

    table = ours()
    note(f"{count:,} columns, {(table.status == 'ok').sum():,} ok")
    shared = table[:SHARED]
    given = list(zip(specimens(shared), shared.L, shared.e_top, shared.e_bot, strict=True))
    for strips, segments, elements, step in COLUMN_PEERS:
        peer = CFTPeer(strips, segments)

        def theirs(peer: CFTPeer = peer, mesh: tuple[int, float] = (elements, step)) -> np.ndarray:
            return np.array([peer.peak_load(*case, *mesh) for case in given])

        yield _compare(
            "column strengths",
            f"OpenSeesPy, {elements} elements",
            theirs,
            ours,
            count,
            theirs() / shared.P_max.to_numpy() - 1,
        )


def ratios() -> Iterator[Ratio]:
    """Each against a coarse peer and an accurate one."""
    yield from curves()
    yield from columns()
