"""Piers per second: cftjax.sweep beside NumPy fibres with SciPy's root finders.

No library has this method, so the peer is what a researcher would write. It finds only t0.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import brentq, fsolve

import cftjax
from benchmarks.timing import Ratio, in_turn, note, seconds

RANGES = {"R": (150, 1500), "t": (1 / 120, 1 / 15), "fy": (235, 590), "fc": (10, 100)}
RANGES |= {"L": (5, 20), "n": (0, 0.7), "fill": (0, 1)}
SHARED = 300


def random_piers(count: int) -> pd.DataFrame:
    """Far beyond the paper's range. t and L are drawn as multiples of R."""
    generator = np.random.default_rng(0)
    cases = pd.DataFrame({k: generator.uniform(*ends, count) for k, ends in RANGES.items()})
    return cases.assign(t=cases.t * cases.R, L=cases.L * cases.R)


def equivalent_thickness(
    R: float, t: float, fy: float, fc: float, n: float, strips: int = 100
) -> float:
    """With the axial force in both sections, and Es = 200,000 MPa."""
    middle, angles = R - t / 2, (np.arange(strips) + 0.5) * np.pi / strips
    y, area = np.cos(angles), 2 * np.sin(angles) ** 2 * np.pi / strips
    squash = 2 * np.pi * middle * t * fy

    def forces(wall: float, fc: float, depth: float) -> tuple[float, float]:
        outer, inner = middle + wall / 2, middle - wall / 2
        whole, core = (0.003 * (1 + (r * y - inner) / (depth * R)) for r in (outer, inner))
        x = np.clip(core / 0.002, 0, 1)
        ring = np.clip(2e5 * whole, -fy, fy) * outer**2 * area
        hole = (fc * x * (2 - x) - np.clip(2e5 * core, -fy, fy)) * inner**2 * area
        return (ring + hole).sum() / squash - n, (outer * ring + inner * hole) @ y / (squash * R)

    M = forces(t, fc, brentq(lambda depth: forces(t, fc, depth)[0], 0.01, 20, rtol=1e-6))[1]
    return (
        t
        * fsolve(
            lambda x: np.subtract(forces(t * x[0], 0, x[1]), (0, M)), (1.5 * M + n, 1.2), xtol=1e-6
        )[0]
    )


def ratios(count: int = 100_000) -> Iterator[Ratio]:
    """Over piers far beyond the paper's range."""
    cases = random_piers(count)
    compiling = seconds(lambda: cftjax.sweep("pier_strength", cases=cases[:1]))
    table = cftjax.sweep("pier_strength", cases=cases)
    shared = cases[["R", "t", "fy", "fc", "n"]][:SHARED].to_numpy().tolist()
    gap = np.abs([equivalent_thickness(*x) for x in shared] / table.t0[:SHARED] - 1).max()
    theirs, ours = in_turn(
        lambda: [equivalent_thickness(*x) for x in shared],
        lambda: cftjax.sweep("pier_strength", cases=cases),
    )
    note(f"{count:,} piers: {table.status.value_counts().to_dict()}; {compiling:.1f} s to compile")
    note(f"  the peer's t0 is within {gap:.2%}")
    yield Ratio("piers", "NumPy and SciPy", SHARED / theirs, count / ours)
