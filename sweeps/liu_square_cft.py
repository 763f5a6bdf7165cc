"""Liu, Nishimura and Kido (2023): run the study, redraw its figures and compare its numbers.

Usage: python sweeps/liu_square_cft.py [FOLDER]
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cftjax
from cftjax.cli.session import plain_errors
from cftjax.materials import ElasticPlastic, FafitisShah

ROOT = Path(__file__).resolve().parent.parent
WEB_CASES = ["S3", "S4", "S5", "S8", "S9", "S10"]
Curves = dict[tuple[int, int], pd.DataFrame]

# The paper's results, for a 250 × 250 × 12 mm section. Pairs are (fc, fy) in MPa.
FC = (36, 60, 90, 120)

# Table 3: the limit of n, by fy and then by each of FC.
AXIAL_LIMIT = {
    235: (0.53, 0.49, 0.46, 0.43),
    325: (0.56, 0.52, 0.48, 0.46),
    385: (0.57, 0.53, 0.50, 0.47),
    440: (0.58, 0.54, 0.51, 0.48),
    700: (0.60, 0.57, 0.54, 0.52),
}

# Eq. 23 by fy, rounded down.
WIDTH_THICKNESS_LIMIT = {235: 70, 325: 60, 385: 55, 440: 51, 700: 41}

# Section 3(2)a: within the range of the Recommendations.
WEB_YIELDS = ((36, 235), (60, 235), (60, 325), (60, 385), *((90, y) for y in (235, 325, 385, 440)))
CONCRETE_PAST_ALLOWABLE_AT_N_ZERO = ((36, 325), (36, 385), (36, 440), (60, 440))
SUPERPOSED_OVER_ELASTIC = {(60, 235): 1.03, (90, 235): 1.17, (90, 325): 1.01}
TENSION_RATIO_BOUND = 1.05
N_AT_FIRST_TENSION_YIELD = {(36, 235): 0.02}

# Sections 3(2)a and b: the largest size of a ratio over all n.
LARGEST_RATIO = {
    ("steel_c_ratio", 90, 235): 1.83,
    ("steel_c_ratio", 120, 235): 2.11,
    ("steel_t_ratio", 120, 235): 1.10,
    ("concrete_ratio", 36, 700): 2.90,
}

# Section 3(2)b: the range of n in which the concrete is past its peak strain.
N_PAST_PEAK = {(60, 700): (0.05, 0.85), (90, 700): (0.1, 0.5), (120, 700): (0.2, 0.4)}


def curves_with_corners(table: pd.DataFrame) -> Curves:
    """The rows of each (fc, fy), with the corner N = Nc added, where the strains peak."""
    top = table.sort_values("n").drop_duplicates(["fc", "fy"], keep="last")
    corners = top[["D", "t", "fc", "fy", "Es"]].assign(n_rel=top.n_rel * top.n_corner / top.n)
    both = pd.concat([table, cftjax.sweep("cft_superposed_strain", cases=corners)])
    return {
        (int(rows.fc.iloc[0]), int(rows.fy.iloc[0])): rows.sort_values("n")
        for _, rows in both.groupby(["fc", "fy"])
    }


def figure_2(curve: pd.DataFrame) -> Figure:
    """The superposed strength, the two lines that it is built from, and the yield strength."""
    figure = Figure(figsize=(6, 4.6), layout="constrained")
    panel = figure.subplots()
    corner = curve.n_corner.iloc[0]
    low = curve[curve.n <= corner * (1 + 1e-9)]
    panel.plot(curve.m, curve.n, "k", label="superposed, Eqs. 7 and 8")
    panel.plot(low.m - 1, low.n, "C0--", label="C: concrete alone")
    panel.plot([1, 0], [0, curve.n.max() - corner], "C3--", label="S: tube alone")
    M0 = curve.M.iloc[0] / curve.m.iloc[0]
    panel.plot(curve.M_yield / M0, curve.n, "C2:", label="first edge at its allowable strain")
    for name, n in (("P", 0.0), ("R", corner)):
        panel.plot(1, n, "ko", clip_on=False)
        panel.annotate(name, (1, n), xytext=(8, 4), textcoords="offset points")
    panel.set(xlabel="m = M / M0", ylabel="n = N / N0", xlim=(0, None), ylim=(0, None))
    panel.set_title("Fig. 2: simple superposed strength, fc = 36, fy = 325 MPa")
    panel.legend()
    return figure


def figure_3() -> Figure:
    """The two laws, with a dot at each allowable stress."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    strain = np.linspace(0, 0.005, 501)
    for fc in FC:
        concrete = FafitisShah.from_strength(float(fc))
        (line,) = left.plot(100 * strain, concrete.stress(strain), label=f"fc = {fc}")
        left.plot(100 * concrete.strain_at(2 * fc / 3), 2 * fc / 3, "o", color=line.get_color())
    for fy in AXIAL_LIMIT:
        steel = ElasticPlastic(fy, 205000.0)
        (line,) = right.plot(100 * strain, steel.stress(strain), label=f"fy = {fy}")
        right.plot(100 * steel.yield_strain, fy, "o", color=line.get_color())
    for panel, title in ((left, "concrete, Eq. 10"), (right, "steel")):
        panel.set(xlabel="strain [%]", ylabel="stress [MPa]", title=title)
        panel.legend(loc="upper left")
    figure.suptitle("Fig. 3: stress-strain laws; dots mark the allowable stress")
    return figure


def draw_pair(left: Axes, right: Axes, curve: pd.DataFrame) -> None:
    """The m-n curve with its changes of case, and the edge strains beside it."""
    case = curve.concrete_case.astype(str) + curve.steel_case.astype(str)
    changes = (case != case.shift()).to_numpy()
    left.plot(curve.m, curve.n, "k", linewidth=1)
    left.plot(curve.m[changes], curve.n[changes], "ko", markerfacecolor="w", markersize=3.5)
    height = -1.0
    for m, n, name in zip(curve.m[changes], curve.n[changes], case[changes], strict=True):
        height = max(n + 0.03, height + 0.06)
        arrow = {"arrowstyle": "-", "linewidth": 0.3, "relpos": (0, 0.5)}
        left.annotate(name, (m, n), (1.7, height), fontsize=6.5, va="center", arrowprops=arrow)
    right.plot(curve.concrete_ratio, curve.n, "C0", label="concrete, compressed edge")
    right.plot(curve.steel_c_ratio, curve.n, "C3", label="steel, compressed edge")
    right.plot(curve.steel_t_ratio, curve.n, "C3--", label="steel, opposite edge")
    right.axvline(curve.peak_ratio.iloc[0], color="C0", linestyle=":", label="concrete peak strain")
    web = curve.steel_case.isin(WEB_CASES)
    right.fill_betweenx(curve.n, -1.3, 3.1, where=web, color="0.88", label="web has yielded")
    for limit in (-1, 1):
        right.axvline(limit, color="0.4", linewidth=0.6)
    left.set(xlim=(0, 2.4), ylim=(0, 1), xlabel="m")
    right.set(xlim=(-1.3, 3.1), xticks=[-1, 0, 1, 2, 3], xlabel="edge strain / allowable")


def strain_figure(curves: Curves, pairs: list[tuple[int, int]], title: str) -> Figure:
    """Figs. 5 and 6: four pairs of strengths to a row."""
    rows = len(pairs) // 4
    figure = Figure(figsize=(15, 2.9 * rows + 0.7), layout="constrained")
    panels = figure.subplots(rows, 8, sharey=True, width_ratios=[4, 5] * 4)
    for letter, pair, (left, right) in zip(
        "abcdefghijkl", pairs, panels.reshape(-1, 2), strict=False
    ):
        draw_pair(left, right, curves[pair])
        left.set_title(f"({letter}) fc = {pair[0]}, fy = {pair[1]}", loc="left", fontsize=10)
    for panel in panels[:, 0]:
        panel.set_ylabel("n")
    figure.legend(*panels[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(title)
    return figure


def comparisons(curves: Curves) -> Iterator[tuple[str, str, str]]:
    """(quantity, published, computed) for each number in the paper."""
    inside = {pair: curve for pair, curve in curves.items() if curve.in_range.all()}
    for (name, fc, fy), published in LARGEST_RATIO.items():
        largest = (curves[fc, fy][name] * (-1 if name == "steel_t_ratio" else 1)).max()
        yield f"largest size of {name}, {fc}/{fy}", f"{published:.2f}", f"{largest:.3f}"
    tension = max(-curve.steel_t_ratio.min() for curve in inside.values())
    yield "largest tension ratio in range", f"<= {TENSION_RATIO_BOUND}", f"{tension:.3f}"
    for (fc, fy), published in SUPERPOSED_OVER_ELASTIC.items():
        row = curves[fc, fy].iloc[0]
        yield (
            f"N_allow / N_elastic, {fc}/{fy}",
            f"{published}",
            f"{row.N_allow / row.N_elastic:.3f}",
        )
    for (fc, fy), (start, end) in N_PAST_PEAK.items():
        n = curves[fc, fy].query("concrete_ratio >= peak_ratio").n
        computed = f"{n.min():.2f} to {n.max():.2f}"
        yield f"n with concrete past its peak, {fc}/{fy}", f"{start} to {end}", computed
    for (fc, fy), published in N_AT_FIRST_TENSION_YIELD.items():
        first = curves[fc, fy].query("steel_t_ratio <= -1").n.min()
        yield f"n at first yield in tension, {fc}/{fy}", f"{published}", f"{first:.3f}"
    for fy, limits in AXIAL_LIMIT.items():
        computed = " ".join(f"{curves[fc, fy].n_limit.iloc[0]:.2f}" for fc in FC)
        yield f"Table 3, n_limit at fy = {fy}", " ".join(f"{x:.2f}" for x in limits), computed
    for fy, published in WIDTH_THICKNESS_LIMIT.items():
        limit = math.floor(curves[36, fy].D_t_limit.iloc[0])
        yield f"Eq. 23, D_t_limit at fy = {fy}", f"{published}", f"{limit}"
    for (fc, fy), curve in inside.items():
        web, concrete = curve.steel_case.isin(WEB_CASES).any(), curve.concrete_ratio.iloc[0] > 1
        stated = (fc, fy) in WEB_YIELDS, (fc, fy) in CONCRETE_PAST_ALLOWABLE_AT_N_ZERO
        answers = (
            ", ".join("yes" if x else "no" for x in two) for two in (stated, (web, concrete))
        )
        yield f"web yields, concrete_ratio > 1 at n = 0, {fc}/{fy}", *answers


def main(folder: Path) -> None:
    """Write the table and figures into ``folder``, and print the comparison."""
    result = cftjax.run(ROOT / "configs" / "square_cft.toml", folder / "square_cft.csv")
    curves = curves_with_corners(result.table)
    grades = [235, 325, 385, 440]
    inside = [(fc, fy) for fc in (36, 60, 90) for fy in grades]
    outside = [(120, fy) for fy in grades] + [(fc, 700) for fc in FC]
    if not set(inside + outside) <= set(curves):
        print(f"wrote {result.files[0]}; the paper's figures need all of its own fc and fy")
        return
    figures = {
        2: figure_2(curves[36, 325]),
        3: figure_3(),
        5: strain_figure(curves, inside, "Fig. 5: within the range of the Recommendations"),
        6: strain_figure(curves, outside, "Fig. 6: outside the range of the Recommendations"),
    }
    for number, figure in figures.items():
        figure.savefig(folder / f"square_cft_fig{number}.png", dpi=110)
    for quantity, published, computed in [
        ("pairs are fc/fy", "published", "computed"),
        *comparisons(curves),
    ]:
        print(f"{quantity:50}{published:22}{computed}")
    print(f"\n{len(result.table):,} cases in {result.files[0]}, with the figures beside it")


if __name__ == "__main__":
    with plain_errors(load=None):
        main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "results")
