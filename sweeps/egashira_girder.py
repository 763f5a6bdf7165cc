"""Egashira, Nakamura and Takahashi: run the study, redraw Figs. 3 to 5, and refit Eq. 6.

Usage: python sweeps/egashira_girder.py [FOLDER]
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cftjax
from cftjax.cli.session import plain_errors
from cftjax.codes.girder_bending import egashira

ROOT = Path(__file__).resolve().parent.parent
AXES = {"xlabel": "Dp / D*", "ylabel": "Mu / Mp"}
CODES = {"aashto": "AASHTO LRFD", "aashto_old": "AASHTO, D' form", "jsce": "JSCE", "ec4": "EC4"}


def rerun(table: pd.DataFrame, **changed: object) -> pd.DataFrame:
    """The study's cases, with other values of some inputs."""
    kept = [name for name in table.attrs["cftjax"]["inputs"] if name not in changed]
    return cftjax.sweep("girder_strength", cases=table[kept].drop_duplicates(), **changed)


def figure_3(table: pd.DataFrame) -> Figure:
    """At one yield ratio, a slower start to hardening gives less strength."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    varied = rerun(table, YR=0.706, est_ey=10, E_Est=[20, 40, 100])
    for value, rows in varied.groupby("E_Est"):
        left.plot(rows.Dp_Dstar, rows.Mu_Mp, "o", markersize=4, label=f"E/Est = {value:g}")
    rows = rerun(table, YR=0.706, est_ey=10, b_top=300, b_bot=np.linspace(16, 3000, 600))
    right.plot(rows.Dp_Dstar, rows.Mu_Mp, "C2", label="analysis, E/Est = 100")
    for (code, label), dashes in zip(CODES.items(), ("-", "--", "-.", ":"), strict=True):
        inside = rows[rows[f"{code}_in_range"]]
        right.plot(inside.Dp_Dstar, inside[f"Mu_Mp_{code}"], "k", ls=dashes, lw=1, label=label)
    left.set(title="Fig. 3: YR = 0.706, εst/εy = 10", **AXES)
    right.set(title="The codes within their ranges; top flange 300 mm", xlabel=AXES["xlabel"])
    for panel in (left, right):
        panel.grid(alpha=0.3)
        panel.legend()
    return figure


def figure_4(table: pd.DataFrame) -> Figure:
    """Eq. 6 as lines, over the sections as points."""
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    panel, depth = figure.subplots(), np.linspace(0.28, 1.5, 100)
    shown = table[table.in_range & np.isclose(table.YR, 0.706) & table.est_ey.isin([1, 6, 12])]
    for shade, (value, rows) in enumerate(shown.groupby("est_ey")):
        panel.plot(rows.Dp_Dstar, rows.Mu_Mp, f"C{shade}o", ms=4, label=f"εst/εy = {value:g}")
        panel.plot(depth, egashira(depth, 0.706, value), f"C{shade}", linewidth=1)
    panel.set(title="Fig. 4: analysis (points) and Eq. 6 (lines), YR = 0.706", **AXES)
    panel.grid(alpha=0.3)
    panel.legend()
    return figure


def figure_5(fits: dict[str, cftjax.Fit]) -> Figure:
    """The error of each set of coefficients, over every case in range."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, len(fits), sharey=True)
    for panel, (name, fit) in zip(panels, fits.items(), strict=True):
        rows = fit.table
        points = panel.scatter(rows.Dp_Dstar, -100 * rows.error, s=6, c=rows.YR, linewidths=0)
        for limit in (-5, 0, 5):
            panel.axhline(limit, color="0.3", linewidth=0.8, linestyle="--" if limit else "-")
        panel.set(title=f"{name}: worst {100 * fit.max_error:.1f} %", xlabel=AXES["xlabel"])
    panels[0].set_ylabel("(Eq. 6 − analysis) / analysis [%]")
    figure.colorbar(points, ax=panels, label="YR")
    figure.suptitle("Fig. 5: the error of Eq. 6 within its range")
    return figure


def refits(table: pd.DataFrame) -> dict[str, cftjax.Fit]:
    """The published coefficients, and those of two losses on the relative error."""
    config = tomllib.loads((ROOT / "configs" / "girder_fit.toml").read_text("utf-8"))
    given = config["formula"], table[table.in_range], "Mu_Mp", config["start"]
    return {
        "published": cftjax.fit(*given, fixed=list(config["start"]), loss="relative"),
        "least squares": cftjax.fit(*given, loss="relative"),
        "minimax": cftjax.fit(*given, loss="minimax", error="relative"),
    }


def main(folder: Path) -> None:
    """Write the table and figures into ``folder``, and print the coefficients and errors."""
    result = cftjax.run(ROOT / "configs" / "girder.toml", folder / "girder.csv")
    table, fits = result.table, refits(result.table)
    for number, figure in {3: figure_3(table), 4: figure_4(table), 5: figure_5(fits)}.items():
        figure.savefig(folder / f"girder_fig{number}.png", dpi=110)

    rows = {
        name: fit.params | {"rms %": 100 * fit.rms_error, "worst %": 100 * fit.max_error}
        for name, fit in fits.items()
    }
    print(f"Eq. 6 over the {table.in_range.sum():,} cases in its range; the paper reports 5 %")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4f}".format))
    widths = np.geomspace(16, 3000, 30)
    pairs = rerun(table, b_top=widths, b_bot=widths).query("in_range")
    error = 100 * (pairs.Mu_Mp_formula / pairs.Mu_Mp - 1)
    print("\nThe published Eq. 6, in its range, on every pair of flange widths")
    for name, chosen in (("no wider", pairs.b_top <= pairs.b_bot), ("any", pairs.b_top > 0)):
        print(f"top flange {name}: {error[chosen].min():+.1f} % to {error[chosen].max():+.1f} %")
    print(f"the narrowest top flange that passes 5 %: {pairs.b_top[error.abs() > 5].min():.0f} mm")
    print(f"\n{len(table):,} cases in {result.files[0]}, with the figures beside it")


if __name__ == "__main__":
    with plain_errors(load=None):
        main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "results")
