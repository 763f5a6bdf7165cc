"""Iura, Orino and Ishizawa: rebuild Tables 1 and 2 and Fig. 7, refit Eq. 9, and draw a chart.

Usage: python sweeps/iura_piers.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cftjax
from cftjax.cli.session import plain_errors
from cftjax.members.pier import INTERCEPT, SLOPE

# These two heights were in a figure. They give all of Table 1.
TABLE_1 = {"L": 1680.0, "H": 1500.0}
# The specimens that the paper computes as buckling above the fill.
AT_TOP = ["No. 0-1", "No. 1-1", "No. 2-1", "No. 3-1"]


def run(tests: pd.DataFrame, **changed: object) -> pd.DataFrame:
    """The specimens under their measured loads, with some inputs replaced."""
    cases = tests.assign(**{"H": tests.L, "P": tests.test_load} | changed)
    return cftjax.sweep("pier_strength", cases=cases)


def show(title: str, columns: dict[str, pd.Series]) -> None:
    """Print one table."""
    print(f"\n{title}\n{pd.DataFrame(columns).to_string(float_format='{:.2f}'.format, na_rep='-')}")


def scatter(label: str, ratio: pd.Series) -> None:
    """Print a summary of test/predicted."""
    spread = f"CoV {ratio.std() / ratio.mean():.3f}, from {ratio.min():.2f} to {ratio.max():.2f}"
    print(f"test/predicted, {label}: mean {ratio.mean():.3f}, {spread}")


def figure_7(points: pd.DataFrame, fit: cftjax.Fit) -> Figure:
    """The 15 specimens. The paper adds other people's tests, which it does not list."""
    figure = Figure(figsize=(6, 4.6), layout="constrained")
    panel, Z = figure.subplots(), np.array([0, 1.05 * points.Z_star.max()])
    for site, rows in points.groupby("buckles_at"):
        panel.plot(rows.Z_star, rows.M_star, "o", label=f"computed at the {site}")
    panel.plot(Z, SLOPE * Z + INTERCEPT, "k", linewidth=1, label="Eq. 9")
    panel.plot(Z, fit.params["a"] * Z + fit.params["b"], "k--", linewidth=1, label="refitted")
    panel.set(title="Fig. 7", xlabel="Z*", ylabel="M*", xlim=Z, ylim=0)
    panel.grid(alpha=0.3)
    panel.legend()
    return figure


def design_chart() -> Figure:
    """The optimum fill of a pier with the specimens' size and steel."""
    grid = pd.MultiIndex.from_product(
        [[15.0, 25, 40], [0, 0.1, 0.2, 0.3], np.linspace(35, 51, 17)], names=["fc", "n", "R/t"]
    )
    cases = grid.to_frame(index=False)
    table = cftjax.sweep(
        "pier_strength", cases=cases.assign(t=250 / cases["R/t"]), R=250, fy=290, L=1750, fill=0.3
    )
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for panel, (fc, rows) in zip(panels, table.groupby("fc"), strict=True):
        for n, line in rows.groupby("n"):
            panel.plot(line["R/t"], 100 * line.fill_optimum, label=f"n = {n:g}")
        panel.set(title=f"fc = {fc:g} MPa", xlabel="R/t")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("optimum fill [% of L]")
    panels[0].legend()
    figure.suptitle("Cyclic loading only; R = 250 mm, L = 1750 mm, fy = 290 MPa")
    return figure


def main(folder: Path = Path("results")) -> None:
    """Print published beside computed, and write the figures into ``folder``."""
    folder.mkdir(parents=True, exist_ok=True)
    tests = cftjax.specimens("piers").set_index("specimen")
    first = run(tests, **TABLE_1)
    columns = {"Py, kN": first.Py / 1e3, "paper": tests.paper_Py / 1e3}
    show("Table 1", columns | {"delta_y, mm": first.delta_y, "paper ": tests.paper_delta_y})

    axial, bending = (run(tests, reading=x) for x in ("axial", "bending"))
    columns = {"sigma_k, MPa": axial.sigma_k, "paper": tests.paper_sigma_k}
    show("Table 2: the concrete", columns | {"alpha, %": axial.alpha, "paper ": tests.paper_alpha})
    columns = {"t0, axial": axial.t0, "bending": bending.t0, "paper": tests.paper_t0}
    columns |= {
        "optimum %, axial": 100 * axial.fill_optimum,
        "bending ": 100 * bending.fill_optimum,
    }
    columns |= {"paper ": 100 * tests.paper_optimum, "buckles at": axial.buckles_at}
    show("Table 2: the fill", columns | {"paper  ": tests.paper_site, "test": tests.test_site})
    same = [
        (axial.buckles_at.astype(str) == x)[1:].sum() for x in (tests.paper_site, tests.test_site)
    ]
    print(
        f"\nOf 14 places of buckling, {same[0]} are as the paper predicts, and {same[1]} as tested"
    )

    site = np.where(tests.index.isin(AT_TOP), "top", "base")
    printed = run(tests, t0=tests.paper_t0.fillna(tests.t), site=site)
    scatter("the paper's t0 and sites", printed.P / printed.P_max)
    scatter("t0 with the axial force", axial.P / axial.P_max)
    scatter("t0 in pure bending", bending.P / bending.P_max)
    fit = cftjax.fit("a * Z_star + b", printed, "M_star", start={"a": SLOPE, "b": INTERCEPT})
    print(f"\nEq. 9 has a = {SLOPE} and b = {INTERCEPT}.\n{fit}")
    figure_7(printed, fit).savefig(folder / "piers_fig7.png", dpi=110)
    design_chart().savefig(folder / "piers_optimum_fill.png", dpi=110)


if __name__ == "__main__":
    if len(sys.argv) > 2 or any(x.startswith("-") for x in sys.argv[1:]):
        sys.exit(__doc__)
    with plain_errors(load=None):
        main(*map(Path, sys.argv[1:]))
