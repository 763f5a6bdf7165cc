"""Piers per second: cftjax.sweep beside NumPy fibres with SciPy's root finders.

Usage: python -m benchmarks.pier_sweep

No library has this method, so the peer is what a researcher would write. It finds only t0.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq, fsolve

import cftjax
from benchmarks.timing import in_turn, seconds, spread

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


def main(count: int = 100_000) -> None:
    """Print the rates and their ratio."""
    cases = random_piers(count)
    compiling = seconds(lambda: cftjax.sweep("pier_strength", cases=cases[:1]))
    table = cftjax.sweep("pier_strength", cases=cases)
    shared = cases[["R", "t", "fy", "fc", "n"]][:SHARED].to_numpy().tolist()
    gap = np.abs([equivalent_thickness(*x) for x in shared] / table.t0[:SHARED] - 1).max()
    theirs, ours = in_turn(
        lambda: [equivalent_thickness(*x) for x in shared],
        lambda: cftjax.sweep("pier_strength", cases=cases),
    )
    print(f"{count:,} piers: {table.status.value_counts().to_dict()}")
    print(
        f"cftjax.sweep {count / np.median(ours):,.0f} cases/s, after {compiling:.1f} s to compile"
    )
    print(f"NumPy and SciPy {SHARED / np.median(theirs):,.0f} cases/s, with t0 within {gap:.1e}")
    print(f"  ratio {spread(count / ours * theirs / SHARED)}")


if __name__ == "__main__":
    main()
