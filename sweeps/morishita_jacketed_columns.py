"""Morishita, Sasaki, Yamamoto and Minami: rebuild Table 2 and Fig. 8.

Usage: python sweeps/morishita_jacketed_columns.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cftjax
from cftjax.cli.session import plain_errors

TF = 9806.65


def table_2(tests: pd.DataFrame) -> pd.DataFrame:
    """Computed beside published in tf, and the tests over the computed values."""
    first, peak = (
        cftjax.sweep("jacketed_column", cases=x) for x in (tests, tests.assign(dy=tests.peak_dy))
    )
    Qu = first.Qu.where(tests.paper_Qu.notna())
    forces = {
        "Qum1": first.Qum,
        "paper": tests.paper_Qum1,
        "Qum2": peak.Qum,
        "paper ": tests.paper_Qum2,
    }
    table = pd.DataFrame(forces | {"Qu": Qu, "paper  ": tests.paper_Qu}) / TF
    ratios = {"Qy/Qum1": tests.test_Qy / first.Qum, "Qmax/Qum2": tests.test_Qmax / peak.Qum}
    return table.assign(**ratios, **{"Qy/Qu": tests.test_Qy / Qu}, mode=first["mode"])


def figure_8(tests: pd.DataFrame) -> Figure:
    """Each line is for its three specimens' mean concrete, with a fixed inflection point."""
    figure = Figure(figsize=(9.5, 4.3), layout="constrained")
    for panel, (name, kind) in zip(
        figure.subplots(1, 2, sharey=True), (("Jacketed", "S"), ("Plain", "R")), strict=True
    ):
        for layout, rows in tests[tests.index.str.startswith(kind)].groupby("layout"):
            mean = rows[:1].drop(columns="y0").assign(fc=rows.fc.mean(), dy=0.0)
            lines = cftjax.sweep("jacketed_column", cases=mean, y0=np.linspace(0.5, 1, 26))
            core = (rows.b - 2 * rows.jacket_t) * (rows.D - 2 * rows.jacket_t)
            unit, colour = (core * rows.fc).mean(), "C1" if layout == "x" else "C0"
            words = "X-shaped" if layout == "x" else "parallel"
            panel.plot(
                rows.y0, rows.test_Qy / (core * rows.fc), f"{colour}o", label=f"{words}, test"
            )
            mode = " and ".join(lines["mode"].unique())
            panel.plot(
                lines.y0,
                lines.Q_max / unit,
                colour,
                linestyle="--" if layout == "x" else "-",
                label=f"{words}, {mode}",
            )
            if layout == "x":
                panel.plot(
                    lines.y0,
                    lines.Qx / unit,
                    f"{colour}-.",
                    linewidth=1,
                    label="X-shaped bars alone, Eq. 4",
                )
        panel.set(title=name, xlabel="y0", ylim=(0, 0.2))
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small", loc="lower left")
    figure.axes[0].set_ylabel("Qy / (b D fc), of the core")
    figure.suptitle("Fig. 8")
    return figure


def main(folder: Path = Path("results")) -> None:
    """Print the table, and write the figure into ``folder``."""
    folder.mkdir(parents=True, exist_ok=True)
    tests = cftjax.specimens("jacketed_columns").set_index("specimen")
    print(f"Table 2, in tf\n{table_2(tests).to_string(float_format='{:.2f}'.format, na_rep='-')}")
    figure_8(tests).savefig(folder / "jacketed_fig8.png", dpi=110)


if __name__ == "__main__":
    if len(sys.argv) > 2 or any(x.startswith("-") for x in sys.argv[1:]):
        sys.exit(__doc__)
    with plain_errors(load=None):
        main(*map(Path, sys.argv[1:]))
