"""The Composite Column Database, unedited, against factors that owe nothing to Pint."""

import numpy as np
import pandas as pd
import pytest

import cftjax

INCH, POUND, KGF = 25.4, 4.4482216152605, 9.80665
FACTORS = {"mm": 1, "cm": 10, "m": 1000, "in": INCH, "MPa": 1, "kPa": 1e-3, "kN": 1e3, "MN": 1e6}
FACTORS |= {"psi": POUND / INCH**2, "ksi": 1000 * POUND / INCH**2, "kgscm": KGF / 100}
FACTORS |= {"tscm": KGF * 10, "longton/in^2": 2240 * POUND / INCH**2, "longton": 2240 * POUND}
FACTORS |= {"kips": 1000 * POUND, "lbf": POUND, "tonne": 1000 * KGF, "kN-m": 1e6, "tf-m": 1e6 * KGF}
FACTORS |= dict.fromkeys(["kip-in", "k-in"], 1000 * POUND * INCH) | {"kip-ft": 12000 * POUND * INCH}
CONFIG = """
analysis = "cft_superposed_strain"
cases = '{path}'
[inputs]
n = 0
[options.unit_names]
kgscm = "kgf/cm2"
tscm = "tf/cm2"
tonne = "tf"
longton = "long_ton_force"
[columns]
"""


@pytest.mark.filterwarnings("ignore:.* is outside the usual", "ignore:.* names cubes or prisms")
@pytest.mark.parametrize("shape", ["CCFT", "RCFT"])
@pytest.mark.parametrize("kind", ["Beams", "C+PBC", "Other"])
def test_every_quantity_is_converted(public_data, tmp_path, shape, kind):
    path = public_data(f"cft-tests/{shape}_{kind}.csv")
    typed = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=str.strip)
    names = {x: {"Fy": "fy", "H": "D"}.get(x, x) for x in typed if f"{x}_units" in typed}
    entries = {name: f'"{column}"' for column, name in names.items()}
    entries |= {"eb": '{ empty = "et" }'} if "eb" in entries else {}
    lines = "".join(f"{name} = {entry}\n" for name, entry in entries.items())
    (tmp_path / "a.toml").write_text(CONFIG.format(path=path) + lines, encoding="utf-8")
    cftjax.run(tmp_path / "a.toml")
    table = cftjax.read_results(tmp_path / "a-results.csv")

    expected = {}
    for column in names:
        units = typed[f"{column}_units"]
        scale = units.map(FACTORS)
        for unit in set(units) - set(FACTORS) - {""}:
            scale[units == unit] = expected[unit.removeprefix("ratio_")]
        expected[column] = pd.to_numeric(typed[column].str.replace(",", "")) * scale
        expected[column] = expected[column].fillna(expected["et"] if column == "eb" else np.nan)
        np.testing.assert_allclose(table[names[column]], expected[column], rtol=1e-12)
    assert table.Specimen.tolist() == typed.Specimen.str.strip().tolist()
    assert "invalid_input" not in set(table.status)
