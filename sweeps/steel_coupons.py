"""Fit the cyclic steels to one coupon test, and judge them on another.

Usage: python sweeps/steel_coupons.py FITTED.csv JUDGED.csv [FOLDER]

The files have the columns e_true and Sigma_true (MPa), as do example_2.csv and example_1.csv of
RESSPyLab, by A. de Castro e Sousa and A. Hartloper (EPFL).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cftjax
from cftjax.cli.session import plain_errors

STARTS = {
    "ohi_akiyama": {
        "fy": 350,
        "fu": 500,
        "E": 2e5,
        "hardening": 0.01,
        "shift": 0.5,
        "roundness": 2,
    },
    "menegotto_pinto": {"fy": 350, "E": 2e5, "hardening": 0.01, "R0": 20, "cR1": 0.9},
}


def main(fitted: Path, judged: Path, folder: Path = Path("results")) -> None:
    """Print each fit and its errors, and draw the loops."""
    files = {"fitted": fitted, "judged": judged}
    tests = {role: cftjax.read_table(x, ["e_true", "Sigma_true"]) for role, x in files.items()}
    figure = Figure(figsize=(10, 8), layout="constrained")
    for panels, (law, start) in zip(figure.subplots(2, 2), STARTS.items(), strict=True):
        models = {role: cftjax.cyclic_analysis(law, x.e_true) for role, x in tests.items()}
        rows = tests["fitted"].reset_index(names="step")
        fit = cftjax.fit(
            models["fitted"], rows, "Sigma_true", start, output="stress", intervals="linear"
        )
        print(f"\n{law}: {', '.join(f'{name} = {x:.4g}' for name, x in fit.params.items())}")
        for panel, (role, test) in zip(panels, tests.items(), strict=True):
            stress = cftjax.sweep(models[role], step=test.index, **fit.params).stress
            error = np.sqrt(np.mean((stress - test.Sigma_true) ** 2))
            print(f"  {role}: rms error {error:.1f} MPa, of {test.Sigma_true.abs().max():.0f}")
            panel.plot(100 * test.e_true, test.Sigma_true, "k", linewidth=0.7, label="test")
            panel.plot(100 * test.e_true, stress, "C3", linewidth=0.7, label=law)
            panel.set(
                title=f"{role}: {files[role].name}", xlabel="strain [%]", ylabel="stress [MPa]"
            )
        panels[1].legend(loc="center")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "steel_coupons.png", dpi=110)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or any(x.startswith("-") for x in sys.argv[1:]):
        sys.exit(__doc__)
    with plain_errors(load=None):
        main(*map(Path, sys.argv[1:]))
