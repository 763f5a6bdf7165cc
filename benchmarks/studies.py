"""Usual studies, as a user would write them. They use only what every release has.

``python studies.py NAME`` runs one at its usual size. ``python studies.py NAME COUNT`` runs it
once, and then again for each line that it reads, printing the seconds that this took.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import cftjax

CURVE_POINTS, TESTS = 51, 60
USUAL_COUNTS = {
    "sections": 5000,
    "girders": 5000,
    "checks": 5000,
    "mixed_checks": 5000,
    "columns": 1000,
    "curves": 100,
    "frame": 1,
}
SECTIONS = {"D": (100, 1500), "D_t": (10, 100), "fc": (18, 150), "fy": (235, 800), "n_rel": (0, 1)}
GIRDERS = {"b_top": (100, 1000), "b_bot": (100, 1000), "YR": (0.55, 0.85), "est_ey": (1, 12)}
GIRDER = {"slab_b": 3000, "slab_t": 200, "d": 900, "tw": 16, "tf": 28, "fc": 30, "fy": 235}


def uniform_cases(ranges: dict[str, Any], count: int) -> pd.DataFrame:
    """Each input drawn evenly between its two ends."""
    generator = np.random.default_rng(0)
    return pd.DataFrame({name: generator.uniform(*ends, count) for name, ends in ranges.items()})


def random_members(count: int, seed: int = 0) -> pd.DataFrame:
    """Circular and square tubes, with an axial force for a curve, and a length for a column."""
    uniform = np.random.default_rng(seed).uniform
    D, circular = uniform(150, 600, count), uniform(size=count) < 0.5
    t, fc, fy = D / uniform(20, 80, count), uniform(25, 90, count), uniform(235, 590, count)
    squash = np.where(circular, np.pi / 4, 1) * (fc * (D - 2 * t) ** 2 + fy * 4 * t * (D - t))
    e_top = D * uniform(0, 0.6, count) * (uniform(size=count) < 0.7)
    tube = {
        "shape": np.where(circular, "circular", "rectangular"),
        "D": D,
        "t": t,
        "fc": fc,
        "fy": fy,
    }
    loads = {"N": squash * uniform(0, 0.5, count), "L": D * uniform(4, 35, count), "e_top": e_top}
    return pd.DataFrame(tube | loads | {"e_bot": e_top * uniform(-1, 1, count)})


def request_of(name: str, count: int) -> tuple[str, pd.DataFrame, dict[str, Any]]:
    """A study's analysis, its table of so many cases, and its other inputs."""
    inputs: dict[str, Any] = {}
    if name == "sections":
        analysis, cases = "cft_superposed_strain", uniform_cases(SECTIONS, count)
    elif name == "girders":
        analysis, cases, inputs = "girder_strength", uniform_cases(GIRDERS, count), GIRDER
    elif name == "checks":
        analysis, cases, inputs = "cft_code_strength", random_members(count), {"code": "aisc"}
    elif name == "mixed_checks":
        codes = np.resize(["aij", "aisc", "ec4"], count)
        analysis, cases = "cft_code_strength", random_members(count).assign(code=codes)
    elif name == "frame":
        analysis, cases = "frame_response", uniform_cases({"alpha": (0.8, 2.0)}, count)
        inputs = {"pgv": 500}
    elif name == "cantilevers":
        analysis, cases = "cft_cantilever", random_members(count).drop(columns=["e_top", "e_bot"])
        cases = cases.assign(shape="rectangular", L=5 * cases.D, N=0.6 * cases.N)
    elif name == "columns":
        analysis, cases = "cft_column", random_members(count).drop(columns="N")
    else:
        analysis, inputs = "cft_moment_curvature", {"along": np.linspace(0, 1, CURVE_POINTS)}
        cases = random_members(count).drop(columns=["L", "e_top", "e_bot"])
    return analysis, cases, inputs


def study(name: str, count: int, **settings: str) -> Callable[[], pd.DataFrame]:
    """The sweep of so many cases, whose table of cases is made already."""
    analysis, cases, inputs = request_of(name, count)
    return lambda: cftjax.sweep(analysis, cases=cases, **inputs, **settings)


def save_tests() -> None:
    """Tests to fit: computed strengths with 3 % of noise."""
    noise = np.random.default_rng(1).lognormal(0, 0.03, TESTS)
    girders = uniform_cases({"slab_b": (1000, 4000), "d": (500, 1500)} | GIRDERS, len(noise))
    girders = girders.assign(slab_t=200, tw=16, tf=28)
    Mu = cftjax.sweep("girder_strength", cases=girders, fc=30, fy=235).Mu
    girders.assign(Mu=Mu * noise).to_csv("girder_fit.csv", index=False)


def fitted() -> "cftjax.Fit":
    """A fit through a solver, with its default profile intervals."""
    tests = pd.read_csv("girder_fit.csv")
    return cftjax.fit("girder_strength", tests, "Mu", {"fc": 24, "fy": 300}, loss="log")


def main(name: str, count: str | None = None) -> None:
    """Fails unless nearly every case is ok."""
    if name == "girder_fit":
        sys.exit(0 if fitted().converged else "the fit did not converge")
    work = study(name, int(count or USUAL_COUNTS[name]))
    if (work().status == "ok").mean() < 0.99:
        sys.exit(f"too many of the {name} failed")
    for _ in sys.stdin if count else ():
        start = time.perf_counter()
        work()
        print(time.perf_counter() - start, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
