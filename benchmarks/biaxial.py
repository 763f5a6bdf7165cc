"""Biaxial strengths of a reinforced L per second: cftjax.sweep beside structuralcodes.

The peer's section is built and meshed once, outside the timing. Each of its integrators gets the
quickest of its settings that stays within 0.5 % of cftjax on the timed cases.
"""

import functools
import itertools
import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import cftjax
from benchmarks.composed_sections import ELL, LIMITS, axial_strengths, ell
from benchmarks.structuralcodes_biaxial import BiaxialPeer, PeerSettings
from benchmarks.studies import uniform_cases
from benchmarks.timing import Ratio, in_turn, note, seconds
from cftjax.engine.workers import cores

PEER_CASES, ACCURACY = 40, 0.005
MESH_SIZES = {"fiber": (0.02, 0.01, 0.005, 0.002, 0.001, 0.0005), "marin": (1.0,)}
FORCE_TOLERANCES = 3e-3, 1e-3, 3e-4, 1e-4
ANGLE_TOLERANCES = 0.25, 0.1

# From a peer and some rows of a contour, the peer's Mx and My in each row.
Task = Callable[[BiaxialPeer, pd.DataFrame], NDArray[np.float64]]


def by_direction(peer: BiaxialPeer, rows: pd.DataFrame) -> NDArray[np.float64]:
    """The task of ``biaxial_contour``: N and the direction of the moment are given."""
    return np.array(list(map(peer.towards, rows.N, rows.angle)))


def by_axis(peer: BiaxialPeer, rows: pd.DataFrame) -> NDArray[np.float64]:
    """One call each: the peer is handed the angle of the neutral axis that cftjax found."""
    return np.array(list(map(peer.at_axis, rows.N, rows.neutral_axis_angle)))


def largest_gap(task: Task, peer: BiaxialPeer, rows: pd.DataFrame) -> float:
    """In the size of the moment. It is NaN if the peer fails."""
    return float(np.abs(np.hypot(*task(peer, rows).T) / rows.M.to_numpy() - 1).max())


def quickest_peer(task: Task, integrator: str, rows: pd.DataFrame) -> BiaxialPeer:
    """Among the accurate ones. On each mesh, the loosest tolerances are tried first."""
    angles = ANGLE_TOLERANCES if task is by_direction else ANGLE_TOLERANCES[:1]
    accurate = []
    for mesh_size in MESH_SIZES[integrator]:
        for tolerances in itertools.product(FORCE_TOLERANCES, angles):
            peer = BiaxialPeer(ELL, PeerSettings(integrator, mesh_size, *tolerances))
            if all(largest_gap(task, peer, rows[i : i + 1]) <= ACCURACY for i in range(len(rows))):
                accurate.append(peer)
                break
    if not accurate:
        sys.exit(f"structuralcodes, by {integrator}, differs by more than {ACCURACY:.1%}")
    times = in_turn(*(functools.partial(task, peer, rows) for peer in accurate), rounds=2)
    return accurate[times.min(axis=1).argmin()]


def _tuned(task: Task, integrator: str, rows: pd.DataFrame) -> Callable[[], object]:
    peer = quickest_peer(task, integrator, rows)
    peer.calls = 0
    gap = largest_gap(task, peer, rows)
    note(f"  {task.__name__}: within {gap:.2%} by {peer.calls / len(rows):.1f} calls a case")
    note(f"    {peer.settings}")
    return functools.partial(task, peer, rows)


def ratios(count: int = 200_000) -> Iterator[Ratio]:
    """For the same task, for a load that grows in proportion, and against one call of the peer."""
    tension, squash = axial_strengths(ELL)
    cases = uniform_cases({"N": (0.3 * tension, 0.7 * squash), "angle": (0, 360)}, count)
    contour, capacity = (
        functools.partial(cftjax.sweep, cftjax.section_analysis(kind, ell()), **LIMITS)
        for kind in ("biaxial_contour", "biaxial_capacity")
    )
    compiling = seconds(lambda: contour(cases=cases[:1]))
    table = contour(cases=cases)
    # Each demand points at a strength of the contour, so its ratio is known.
    shares = np.random.default_rng(1).uniform(0.3, 1.3, count)
    demands = table[["N", "Mx", "My"]].mul(shares, axis=0)
    checked = capacity(cases=demands)
    if not ((table.status == "ok") & (checked.status == "ok")).all():
        sys.exit("cftjax failed on some cases, so its time would not be a fair measure")
    disagreement = (checked.ratio / shares - 1).abs().max()
    if disagreement > ACCURACY:
        sys.exit(f"biaxial_capacity and biaxial_contour differ by {disagreement:.2%}")
    note(f"{count:,} strengths of an L, all ok; {compiling:.1f} s to compile the contour")
    note(f"  biaxial_capacity is within {disagreement:.1e} of biaxial_contour")
    note(f"  cores: {cores()} for cftjax, 1 for structuralcodes")

    rows = table[:PEER_CASES].copy()
    peers = {
        (task, name): _tuned(task, name, rows)
        for task, name in itertools.product((by_direction, by_axis), MESH_SIZES)
    }
    contours, capacities, *times = in_turn(
        lambda: contour(cases=cases), lambda: capacity(cases=demands), *peers.values()
    )
    rates = dict(zip(peers, (len(rows) / x for x in times), strict=True))
    for (task, name), rate in rates.items():
        note(f"  {task.__name__}, {name}: {np.median(rate):.0f} a second")
    for work, task, ours, help_given in (
        ("biaxial strengths at a given N and direction", by_direction, contours, ""),
        ("biaxial demand over capacity", by_direction, capacities, ", handed the N at failure"),
        ("biaxial strengths at a given N and direction", by_axis, contours, ", handed the axis"),
    ):
        name = max(MESH_SIZES, key=lambda x, task=task: np.median(rates[task, x]))
        yield Ratio(work, f"structuralcodes, {name}{help_given}", rates[task, name], count / ours)
