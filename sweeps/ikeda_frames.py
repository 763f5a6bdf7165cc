"""Ikeda and Kawano: the joints' cyclic checks, the cruciform, and the frames of Figs. 3.2 to 3.7.

The paper's record, LA20, is not to hand. Give another's file, or the artificial motion is used.
The frames are run under both readings of Eq. 29: α on the joint's P_max, and α on its P_y.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cftjax
from cftjax.cli.session import plain_errors
from cftjax.members.joint import LocalJoint, Panel

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
ALPHAS = [0.8, 1.0, 1.2, 1.3, 1.5, 2.0]
BASES = {"max": "P_max", "yield": "P_y"}
SPANS = {"short": 6000, "long": 12000}
GRID = {"alpha_basis": list(BASES), "span": [*SPANS.values()], "alpha": ALPHAS}
FLOORS = {6: 3, 12: 5}  # whose interior joints the paper reports, by the count of storeys
AMPLITUDES = np.repeat([0.0004, 0.01, 0.03, 0.05], 2)
KINDS = {"beams": "beams", "joints": "local joints", "panels": "panels", "columns": "columns"}


def _path(corners: np.ndarray) -> np.ndarray:
    places = np.arange(len(corners) + 1)
    return np.interp(np.linspace(0, len(corners), 100 * len(corners) + 1), places, [0, *corners])


def _panels(rows: int, columns: int, title: str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(4.2 * columns, 7), 3.4 * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def cyclic_checks() -> Figure:
    """Figs. 2.6 and 2.9, for the joint of the cruciform."""
    joint = LocalJoint(jnp.array(False), 200.0, 4.5, 9.0, 130.0, 400.0, 490.0, 325 / 490, 205000.0)
    panel = Panel(200.0, 4.5, 191.0, 0.3, 245.0, 37.7, 205000.0)
    (K, *loads), spring, shear = joint.strengths(53.0), joint.spring(53.0), panel.spring()
    rising, variables = np.linspace(0, 0.05, 501), np.array([loads[0] / K / joint.D, 0.01, 0.03])
    opening, straining = (_path(np.outer(AMPLITUDES, [1, back]).ravel()) for back in (0, -1))
    figure, (a, b, c, d) = _panels(2, 2, "Figs. 2.6 and 2.9: the springs against their variables")
    for axes, x in ((a, rising), (b, opening)):
        axes.plot(100 * x, jax.jit(spring.drive)(x * joint.D) / 1e3, label="spring")
        axes.plot(100 * variables, np.array(loads) / 1e3, "ko", label="P_y, P_1 and P_max")
        axes.set(xlabel="ΔD/D [%]", ylabel="flange force [kN]")
    for axes, x in ((c, rising), (d, straining)):
        axes.plot(100 * x, jax.jit(shear.drive)(x) / 1e3, label="spring")
        axes.plot(100 * rising, panel.shear_force(rising) / 1e3, "k--", label="tube plus core")
        axes.set(xlabel="shear strain [%]", ylabel="panel shear [kN]")
    a.legend()
    c.legend()
    shares = np.interp(variables[1:], rising, spring.drive(rising * joint.D)) / np.array(loads[1:])
    print(f"The spring carries {shares[0]:.3f} of P_1 at 1 %, and {shares[1]:.3f} of P_max at 3 %")
    return figure


def cruciform(folder: Path) -> Figure:
    """Fig. 2.12, with the hs of the text and that of the figure. No test data is printed."""
    table = cftjax.run(CONFIGS / "joint_cruciform.toml", folder / "joint_cruciform.csv").table
    figure, panels = _panels(1, 3, "Fig. 2.12: the cruciform, computed")
    pairs = (
        ("rotation", "P"),
        ("panel_strain", "panel_shear"),
        ("joint_deformation", "flange_force"),
    )
    for hs, rows in table.groupby("hs"):
        for panel, (x, y) in zip(panels, pairs, strict=True):
            panel.plot(100 * rows[x], rows[y], linewidth=1, label=f"hs = {hs:g} mm")
            panel.set(xlabel=f"{x} [%]", ylabel=f"{y} [kN]")
        print(f"Cruciform with hs = {hs:g} mm: peak load {rows.P.max():.1f} kN")
    panels[0].legend()
    return figure


def _named(table: pd.DataFrame, storeys: int) -> pd.DataFrame:
    names = {span: f"{storeys} storeys, {name} span" for name, span in SPANS.items()}
    return table.assign(frame=table.span.map(names), storeys=storeys)


def pushovers(storeys: int) -> pd.DataFrame:
    """To 2 % of the height."""
    grid = GRID | {"roof_drift": np.linspace(0, 0.02, 51)}
    table = cftjax.sweep("frame_pushover", storeys=storeys, floor=FLOORS[storeys], **grid)
    return _named(table, storeys)


def responses(storeys: int, record: cftjax.Record, duration: float) -> pd.DataFrame:
    """At a PGV of 100 kine."""
    motion = {"record": record, "pgv": "100 kine", "duration": duration, "floor": FLOORS[storeys]}
    table = cftjax.sweep("frame_response", storeys=storeys, progress=True, **motion, **GRID)
    return _named(table, storeys)


def storey_curves(pushed: pd.DataFrame) -> Figure:
    """Fig. 3.2."""
    frames = pushed[pushed.alpha == 1.3].groupby("frame", sort=False)
    figure, panels = _panels(
        len(frames) // 2, 2, "Fig. 3.2: each storey's shear and drift, at α = 1.3"
    )
    for panel, (name, rows) in zip(panels, frames, strict=True):
        for i in range(1, rows.storeys.iloc[0] + 1):
            x, y = 100 * rows[f"drift_{i}"], rows[f"shear_{i}"] / 1e3
            panel.plot(x, y, color="C0", linewidth=1)
            panel.annotate(f" {i}", (x.iloc[-1], y.iloc[-1]), va="center", fontsize=8)
        panel.set(title=name, xlabel="storey drift [%]", ylabel="storey shear [kN]")
    return figure


def against_alpha(table: pd.DataFrame, title: str, labels: dict[str, str]) -> Figure:
    """A panel for each output, and a line for each frame."""
    figure, panels = _panels(1, len(labels), title)
    for panel, (output, label) in zip(panels, labels.items(), strict=True):
        for name, rows in table.groupby("frame", sort=False):
            panel.plot(rows.alpha, rows[output] * (100 if "%" in label else 1), "o-", label=name)
        panel.set(xlabel="α", ylabel=label, ylim=0)
    panels[0].legend(fontsize=8)
    return figure


def energy_shares(shaken: pd.DataFrame, under: str) -> Figure:
    """Fig. 3.4."""
    frames = shaken.groupby("frame", sort=False)
    figure, panels = _panels(len(frames) // 2, 2, f"Fig. 3.4: the energy absorbed, {under}")
    for panel, (name, rows) in zip(panels, frames, strict=True):
        energies = rows[[f"energy_{kind}" for kind in KINDS]].to_numpy().T
        panel.stackplot(rows.alpha, 100 * energies / energies.sum(axis=0), labels=KINDS.values())
        panel.set(title=name, xlabel="α", ylabel="share [%]", xlim=(0.8, 2), ylim=(0, 100))
    panels[0].legend(loc="center left", fontsize=8)
    return figure


def trends(ends: pd.DataFrame, shaken: pd.DataFrame) -> pd.DataFrame:
    """What the paper states, beside each frame's own."""
    pushed, peaks = (x.set_index(["alpha", "frame"]) for x in (ends, shaken))
    weak, strong = peaks.loc[0.8], peaks.loc[2.0]
    storeys = pushed.storey_max.groupby("frame").agg(lambda x: f"{x.min():.0f} to {x.max():.0f}")
    sums = {
        "plastic opening in tension": weak.joint_cumulative,
        "plastic travel, both ways": weak.joint_plastic_travel,
        "amplitudes of all half cycles": weak.joint_travel / 2,
        "whole travel": weak.joint_travel,
        "work over P_y": weak.joint_work,
    }
    rows = {
        "storey of most drift, pushed": ("3 of 6; 5 of 12", storeys),
        "beam strain pushed, α 0.8 / 2.0": (
            "below 1",
            pushed.beam_strain[0.8] / pushed.beam_strain[2.0],
        ),
        "η, α 0.8 / 2.0": ("about 0.5", weak.eta / strong.eta),
        "η, α 1.5 / 2.0": ("", peaks.eta[1.5] / strong.eta),
        "η, α 2.0 less 0.8": ("more if long", strong.eta - weak.eta),
        "ΔD/D at α 0.8, %": ("about 1.2", 100 * weak.joint_deformation),
        **{f"ΣΔD/D at α 0.8, %: {name}": ("7 to 10", 100 * x) for name, x in sums.items()},
        "peak storey drift at α 0.8, %": ("about 1.7", 100 * weak.drift_max),
    }
    table = pd.DataFrame({name: ours for name, (_, ours) in rows.items()}).T[shaken.frame.unique()]
    table.insert(0, "paper", [paper for paper, _ in rows.values()])
    return table


def study(pushed: pd.DataFrame, shaken: pd.DataFrame, under: str) -> dict[str, Figure]:
    """Print the trends under one reading of α, and draw Figs. 3.2 to 3.7."""
    ends = pushed[pushed.roof_drift == 0.02]
    print(f"\nUnder {under}\n{trends(ends, shaken).to_string(float_format='{:.2f}'.format)}")
    static = {"beam_strain": "beam-end strain [%]", "joint_deformation": "ΔD/D [%]"}
    dynamic = {
        "eta": "η",
        "joint_deformation": "ΔD/D [%]",
        "joint_cumulative": "ΣΔD/D, plastic in tension [%]",
        "joint_plastic_travel": "ΣΔD/D, plastic both ways [%]",
    }
    return {
        "3.2": storey_curves(pushed),
        "3.3": against_alpha(ends, "Fig. 3.3: damage at a roof drift of 2 %", static),
        "3.4": energy_shares(shaken, under),
        "3.5_3.7": against_alpha(shaken, f"Figs. 3.5 to 3.7: damage, {under}", dynamic),
    }


def main(folder: Path, file: Path | None, storeys: Sequence[int], duration: float) -> None:
    """Print published beside computed, and write the tables and figures into ``folder``."""
    record = cftjax.read_record(file) if file else cftjax.artificial_record()
    folder.mkdir(parents=True, exist_ok=True)
    figures = {"2.6_2.9": cyclic_checks(), "2.12": cruciform(folder)}
    pushed = pd.concat(map(pushovers, storeys), ignore_index=True)
    shaken = pd.concat([responses(n, record, duration) for n in storeys], ignore_index=True)
    for name, table in (("pushover", pushed), ("response", shaken)):
        table.to_csv(folder / f"frames_{name}.csv", index=False)
        print(f"{name}: {table.status.astype(str).value_counts().to_dict()}")
    print(f"{shaken.collapsed.sum()} collapsed; worst energy error {shaken.energy_error.max():.1e}")
    for basis, load in BASES.items():
        tables = (x[x.alpha_basis == basis] for x in (pushed, shaken))
        drawn = study(*tables, under=f"{record.name} at 100 kine, α on {load}")
        figures |= {f"{name}_{basis}": figure for name, figure in drawn.items()}
    for name, figure in figures.items():
        figure.savefig(folder / f"frames_fig{name}.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--record", type=Path, help="an earthquake record's file")
    parser.add_argument("--storeys", type=int, nargs="+", choices=FLOORS, default=list(FLOORS))
    parser.add_argument("--duration", type=float, default=30, help="seconds of it to use (30)")
    with plain_errors(load=None):
        main(*vars(parser.parse_args()).values())
