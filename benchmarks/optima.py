"""The lightest tubes per second, beside SciPy's SLSQP looped over the same compiled model.

``python -m benchmarks.optima [CASES]`` instead compares the optima with those of a fine grid.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import cftjax
from benchmarks.studies import uniform_cases
from benchmarks.timing import Ratio, in_turn, note
from cftjax.engine.compiler import Compiler
from cftjax.io.formulas import parse_formula
from cftjax.studies.binding import bind
from cftjax.studies.design import DesignStudy
from cftjax.studies.open_table import TableRequest

BOUNDS = {"D": (150, 800), "t": (3, 25)}
CONDITIONS = ["P_de >= load", "in_range"]
SHARED = 100


def design_cases(count: int) -> pd.DataFrame:
    """Columns of all three codes and both shapes, of which half are eccentric."""
    ranges = {
        "fc": (24, 50),
        "fy": (235, 440),
        "L": (1000, 9000),
        "load": (5e5, 1.2e7),
        "e_top": (-150, 150),
    }
    cases = uniform_cases(ranges, count)
    return cases.assign(
        e_top=cases.e_top.clip(lower=0),
        code=np.resize(["aij", "aisc", "ec4"], count),
        shape=np.resize(["circular", "rectangular"], count),
    )


def lightest(cases: pd.DataFrame, conditions: list[str] = CONDITIONS) -> pd.DataFrame:
    """By cftjax."""
    return cftjax.optimize(
        "cft_code_strength", minimize="steel_area", vary=BOUNDS, subject_to=conditions, cases=cases
    )


def best_of_a_grid(cases: pd.DataFrame, lines: int) -> np.ndarray:
    """The least steel area among so many diameters and so many walls; NaN if none will do."""
    grid = {name: np.linspace(*ends, lines) for name, ends in BOUNDS.items()}
    areas = []
    for start in range(0, len(cases), 6):
        rows = cases[start : start + 6].assign(N=0)
        table = cftjax.sweep(
            "cft_code_strength", cases=rows, **grid, outputs=["steel_area", "P_de", "in_range"]
        )
        area = table.steel_area.where((table.P_de >= table.load) & table.in_range.fillna(False))
        areas += [*np.fmin.reduce(area.to_numpy().reshape(len(rows), -1), axis=1)]
    return np.array(areas)


class LoopedSlsqp:
    """From the middle of the bounds, with exact derivatives and everything scaled to order one."""

    def __init__(self, cases: pd.DataFrame, conditions: list[str]) -> None:
        formulas = [*map(parse_formula, ["steel_area", *conditions])]
        table = TableRequest(cases)
        bound = bind("cft_code_strength", {}, table, formulas=formulas, supplied=BOUNDS)
        study = DesignStudy(bound, Compiler())
        self.model = study.formulas(study.formula_case(formulas[:1], formulas[1:]), [*BOUNDS])
        self.loads = cases.load.to_numpy()
        self.low, self.span = np.array([(low, high - low) for low, high in BOUNDS.values()]).T

    def area(self, case: int) -> float:
        """NaN unless it ends nearly feasible."""
        scales, known = np.array([1e4, self.loads[case], 1.0]), {}

        def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if (key := x.tobytes()) not in known:
                found = self.model(np.array([case]), (self.low + self.span * x)[:, None], True)
                known[key] = (
                    found.values[:, 0] / scales,
                    found.slopes[..., 0] * self.span / scales[:, None],
                )
            return known[key]

        end = minimize(
            lambda x: at(x)[0][0],
            [0.5, 0.5],
            jac=lambda x: at(x)[1][0],
            bounds=[(0, 1)] * 2,
            constraints={
                "type": "ineq",
                "fun": lambda x: at(x)[0][1:],
                "jac": lambda x: at(x)[1][1:],
            },
            method="SLSQP",
        )
        return end.fun * scales[0] if (at(end.x)[0][1:] > -1e-6).all() else np.nan


def ratios(count: int = 1000) -> Iterator[Ratio]:
    """Concentric columns, and then eccentric ones."""
    for work, conditions in ("concentric", ["P_d >= load", "in_range"]), ("eccentric", CONDITIONS):
        cases = design_cases(count)
        peer, ours = LoopedSlsqp(cases, conditions), lightest(cases, conditions).steel_area
        excess = np.array([peer.area(case) for case in range(count)]) / ours - 1
        note(
            f"{work}: {ours.notna().sum()} optima. SLSQP's is over 0.1 % heavier or infeasible in "
            f"{(ours.notna() & ~(excess < 1e-3)).sum()}, and lighter in {(excess < -1e-3).sum()}"
        )
        theirs, own = in_turn(
            lambda peer=peer: [peer.area(case) for case in range(SHARED)],
            lambda cases=cases, conditions=conditions: lightest(cases, conditions),
        )
        yield Ratio(f"lightest tubes, {work}", "SciPy's SLSQP", SHARED / theirs, count / own)


if __name__ == "__main__":
    drawn = design_cases(int(sys.argv[1]) if sys.argv[1:] else 200)
    found, gridded = lightest(drawn), best_of_a_grid(drawn, 401)
    share = found.steel_area / gridded
    print(found.groupby(["status", "message"], observed=True).size())
    print(f"optimum / best of the grid: {share.min():.4f} to {share.max():.6f}")
    print(
        f"heavier in {(share > 1 + 1e-9).sum()}",
        f"and not found in {(share.isna() & (gridded > 0)).sum()}",
    )
