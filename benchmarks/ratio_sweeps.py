"""A sweep by ratios and by formulas, beside the same cases given plainly; and its fixed cost."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import cftjax
from benchmarks.timing import Ratio, in_turn, note

ROUNDS = 31
SHORT_ROUNDS = 300
TUBE = {"shape": "rectangular", "D": 400, "D_t": 30}
# The quickest analysis that has a ratio shows its cost most.
STUDIES = {
    "moment-curvature analyses": ("cft_moment_curvature", {}, 20_000),
    "code checks": ("cft_code_check", {"code": "ec4", "L": 4000, "Mx": 1e8}, 200_000),
}
AXIAL_FORCE = "t = D / D_t; k * ((D^2 - (D - 2 * t)^2) * fy + (D - 2 * t)^2 * fc)"


def note_fixed_cost() -> None:
    """The time of a sweep of two rows, which is nearly all fixed cost."""
    given = {"D": 250, "t": 12, "fc": 36, "fy": 235}
    sweep = functools.partial(cftjax.sweep, "cft_superposed_strain", **given)
    works = {
        "a list": functools.partial(sweep, n=[0.2, 0.4]),
        "a DataFrame": functools.partial(sweep, cases=pd.DataFrame({"n": [0.2, 0.4]})),
    }
    times = np.median(in_turn(*works.values(), rounds=SHORT_ROUNDS), axis=1)
    for source, seconds in zip(works, times, strict=True):
        note(f"a sweep of two rows from {source}: {1000 * seconds:.1f} ms")


def ratios() -> Iterator[Ratio]:
    """All three ways read the same number of columns from a table."""
    note_fixed_cost()
    generator = np.random.default_rng(0)
    for work, (analysis, others, count) in STUDIES.items():
        bounds = {"fc": (20, 100), "fy": (235, 440), "n": (0, 0.6)}
        cases = pd.DataFrame({name: generator.uniform(*x, count) for name, x in bounds.items()})
        sweep = functools.partial(cftjax.sweep, analysis, **TUBE, **others)
        by_ratio = functools.partial(sweep, cases=cases, columns={"n": "n"})
        by_formula = functools.partial(sweep, cases=cases.rename(columns={"n": "k"}), N=AXIAL_FORCE)
        forces = by_ratio()["N"]
        plainly = functools.partial(sweep, cases=cases.drop(columns="n").assign(N=forces))
        np.testing.assert_allclose(by_formula()["N"], plainly()["N"], rtol=1e-12)
        plain, ratio, formula = count / in_turn(plainly, by_ratio, by_formula, rounds=ROUNDS)
        yield Ratio(f"{work}, by the ratio n", "cftjax, given N", plain, ratio)
        yield Ratio(f"{work}, by a formula for N", "cftjax, given N", plain, formula)
