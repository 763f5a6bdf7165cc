"""Cycled cantilevers per second, beside OpenSeesPy with the same laws, stations and steps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import cftjax
from benchmarks.opensees_cantilever import ES, HARDENING, PEAK_STRAIN, CantileverPeer, Post
from benchmarks.studies import uniform_cases
from benchmarks.timing import Ratio, in_turn, note, seconds
from cftjax.io.subjects.cantilever_analysis import plan_loading
from cftjax.materials import MenegottoPinto, Popovics
from cftjax.sections import Section, filled_box

SHARED, HINGE, STRIPS = 8, 0.15, 12


def post(D: float, t: float, fc: float, fy: float) -> Section:
    """With the peer's laws."""
    steel = MenegottoPinto(fy, ES, HARDENING, memory=False)
    return filled_box(D, D, t, steel, Popovics(fc, PEAK_STRAIN, 5000 * fc**0.5))


def random_posts(count: int) -> pd.DataFrame:
    """Four to six depths high, under up to 30 % of their squash load."""
    ranges = {
        "D": (250, 600),
        "D_t": (20, 45),
        "fc": (25, 60),
        "fy": (235, 440),
        "L_D": (4, 6),
        "n": (0, 0.3),
    }
    drawn = uniform_cases(ranges, count)
    t = drawn.D / drawn.D_t
    squash = drawn.fy * drawn.D**2 + (drawn.fc - drawn.fy) * (drawn.D - 2 * t) ** 2
    cases = drawn.assign(t=t, L=drawn.L_D * drawn.D, N=drawn.n * squash)[[*Post._fields]]
    return cases.assign(hinge=HINGE * cases.L)


def standard_drifts() -> np.ndarray:
    """The drift after each step of the standard protocol."""
    return plan_loading({}).protocols["cycles"].drifts()


def ratios(count: int = 1000) -> Iterator[Ratio]:
    """Under the standard protocol."""
    cases, summary = random_posts(count), cftjax.cantilever_analysis("cantilever", post)
    tubes = cases.drop(columns="hinge").assign(shape="rectangular")
    compiling = seconds(lambda: cftjax.sweep(summary, cases=cases[:1]))
    table, drifts = cftjax.sweep(summary, cases=cases), standard_drifts()
    own = cftjax.sweep("cft_cantilever", cases=tubes)
    peer = CantileverPeer(STRIPS, HINGE)
    shared = [Post(*row) for row in cases[[*Post._fields]][:SHARED].to_numpy().tolist()]
    forces = np.array([peer.forces(x, drifts) for x in shared])
    energies = np.trapezoid(forces, drifts) * cases.L[:SHARED]
    gaps = np.abs(
        [
            np.abs(forces).max(axis=1) / table.Q_max[:SHARED] - 1,
            energies / table.energy[:SHARED] - 1,
        ]
    )
    note(f"{count:,} cantilevers of {len(drifts) - 1} steps; {compiling:.1f} s to compile")
    note(f"  {table.status.value_counts().to_dict()}")
    note(f"  as tubes, {own.status.value_counts().to_dict()}")
    note(f"  the peer's peaks are within {gaps[0].max():.2%}, and its energies {gaps[1].max():.2%}")
    theirs, same, usual = in_turn(
        lambda: [peer.forces(x, drifts) for x in shared],
        lambda: cftjax.sweep(summary, cases=cases),
        lambda: cftjax.sweep("cft_cantilever", cases=tubes),
    )
    yield Ratio(
        "cycled cantilevers, with the peer's laws", "OpenSeesPy", SHARED / theirs, count / same
    )
    yield Ratio("`cft_cantilever`, with its own", "OpenSeesPy", SHARED / theirs, count / usual)
