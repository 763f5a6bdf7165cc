"""A fit through the solver: cftjax.fit beside SciPy's least squares with finite differences.

Both use the same compiled girder, so that only the optimiser and its derivatives differ."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from scipy.optimize import OptimizeResult, least_squares

import cftjax
from benchmarks.timing import Ratio, in_turn, note, seconds

TRUTH = {"fc": 30.0, "fy": 235.0, "YR": 0.65, "est_ey": 6.0}
START = {"fc": 24.0, "fy": 300.0, "YR": 0.8, "est_ey": 10.0}
BOUNDS = {"fc": (10, 100), "fy": (100, 700), "YR": (0.3, 0.99), "est_ey": (1, 30)}
SIZES = {"slab_b": (1000, 4000), "d": (500, 1500), "b_top": (100, 500), "b_bot": (100, 900)}
FIXED = {"slab_t": 200.0, "tw": 16.0, "tf": 28.0}


def compare(rows: int, starts: int) -> Ratio:
    """Recover four material parameters from moments with 1 % noise."""
    girder, generator = cftjax.get_analysis("girder_strength"), np.random.default_rng(0)
    sizes = {name: cftjax.Uniform(*ends) for name, ends in SIZES.items()}
    data = cftjax.sweep(girder, samples=rows, outputs="Mu", **sizes, **FIXED, **TRUTH)
    data["Mu"] *= np.exp(0.01 * generator.standard_normal(rows))
    columns, observed = {name: data[name].to_numpy() for name in SIZES}, data.Mu.to_numpy()

    @jax.jit
    def moments(x: jax.Array, columns: dict[str, jax.Array]) -> jax.Array:
        values = dict(zip(START, x, strict=True))
        return jax.vmap(lambda row: girder(**row, **FIXED, **values)["Mu"])(columns)

    low, high = np.array(list(BOUNDS.values())).T
    origins = [list(START.values()), *generator.uniform(low, high, (starts - 1, len(START)))]
    calls = []

    def residuals(x: np.ndarray) -> np.ndarray:
        calls.append(x)
        return np.log(observed / np.asarray(moments(x, columns)))

    def theirs() -> OptimizeResult:
        solve = functools.partial(least_squares, residuals, bounds=(low, high), x_scale="jac")
        return min(map(solve, origins), key=lambda result: result.cost)

    def ours(intervals: str = "linear") -> cftjax.Fit:
        options = {"bounds": BOUNDS, "loss": "log", "starts": starts, "intervals": intervals}
        return cftjax.fit(girder, data, "Mu", START, **options)

    first = seconds(ours), seconds(theirs)
    evaluations, found = len(calls), ours().intervals()
    gap = (np.abs(found.value - theirs().x) / found.stderr).max()
    own, peer, profiled = in_turn(ours, theirs, lambda: ours("profile"))
    note(
        f"{rows:,} rows, {starts} starts: {np.median(profiled / own):.1f} times as long with "
        f"profile intervals; SciPy took {evaluations} evaluations, and is {gap:.0e} standard "
        f"errors away; first calls {first[0]:.1f} s and {first[1]:.1f} s"
    )
    work = f"fits of {rows:,} rows" + f", from {starts} starts" * (starts > 1)
    return Ratio(work, "SciPy", 1 / peer, 1 / own)


def ratios() -> Iterator[Ratio]:
    """For a few sizes of problem."""
    return (compare(*size) for size in ((60, 1), (60, 32), (2000, 1), (100_000, 1)))
