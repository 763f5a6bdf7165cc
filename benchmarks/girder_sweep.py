"""Ultimate moments of composite girders per second: cftjax.sweep beside structuralcodes."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

import cftjax
from benchmarks.structuralcodes_peer import GirderPeer
from benchmarks.studies import GIRDER, GIRDERS, uniform_cases
from benchmarks.timing import Ratio, in_turn, note, seconds

PEER_CASES = 60


def ratios(count: int = 1_000_000) -> Iterator[Ratio]:
    """For each way of using the peer."""
    cases = uniform_cases(GIRDERS, count)
    sweep = functools.partial(cftjax.sweep, cftjax.get_analysis("girder_strength"), **GIRDER)
    compiling = seconds(lambda: sweep(cases=cases[:1]))
    table = sweep(cases=cases)
    ok, columns = int((table.status == "ok").sum()), table.shape[1]
    shared = table[:PEER_CASES].to_dict("records")
    del table

    marin, fibre = GirderPeer("marin"), GirderPeer("fiber")
    built = [fibre.section(case) for case in shared]
    peers: dict[str, Callable[[], list[float]]] = {
        "Marin": lambda: [marin.ultimate_moment(case) for case in shared],
        "fibres": lambda: [fibre.ultimate_moment(case) for case in shared],
        "fibres meshed beforehand": lambda: list(map(fibre.solve, built, shared)),
    }
    exact = np.array([case["Mu"] for case in shared])
    gaps = [np.abs(np.array(work()) / exact - 1).max() for work in peers.values()]
    ours, *others = in_turn(lambda: sweep(cases=cases), *peers.values())

    note(f"{count:,} girders, {ok:,} ok, {columns} columns; {compiling:.1f} s to compile")
    for name, theirs, gap in zip(peers, others, gaps, strict=True):
        note(f"  {name}: within {gap:.2%}")
        yield Ratio("girders", f"structuralcodes, {name}", PEER_CASES / theirs, count / ours)
