"""Morishita's columns, against the paper's Table 2."""

import numpy as np
import pytest
from typer.testing import CliRunner

import cftjax
from cftjax.cli import app

TESTS, TF = cftjax.specimens("jacketed_columns"), 9806.65
COLUMN = {
    "b": 200,
    "D": 200,
    "h": 600,
    "fc": 24,
    "bar_area": 794,
    "bar_fy": 400,
    "bar_distance": 150,
}


@pytest.mark.parametrize(("dy", "published"), [("dy", "paper_Qum1"), ("peak_dy", "paper_Qum2")])
def test_table_2(dy, published):
    table = cftjax.sweep("jacketed_column", cases=TESTS.assign(dy=TESTS[dy]))
    error = (table.Qum / TESTS[published] - 1).abs()
    assert error[:6].max() < 0.05
    assert error[6:].max() < 0.10
    np.testing.assert_allclose(table.Qu[6:9], TESTS.paper_Qu[6:9], rtol=0.11)
    np.testing.assert_allclose(table.Qu[6:9] / TF, [8.85, 6.25, 4.79], atol=0.006)
    assert table.specimen[table["mode"] == "shear"].tolist() == ["RP05", "RP08", "RP10"]


def test_the_moment_is_the_largest_over_lambda():
    areas, share = np.array([50.0, 200, 794, 3000]), np.linspace(0, 1, 100_001)[:, None]
    table = cftjax.sweep("jacketed_column", **COLUMN | {"bar_area": areas}, y0=0.5)
    Phi = areas * 400 / (200 * 200 * 24)
    k = (1 - share) * Phi
    np.testing.assert_allclose(
        table.Mu, (k * (1 - k) + (share + 1) * Phi * 0.75).max(axis=0) * 200**3 * 12
    )
    assert table.bar_use[0] == 0


def test_x_shaped_bars_lose_with_the_inflection_point_whichever_way_it_moves():
    table = cftjax.sweep("jacketed_column", **COLUMN, layout="x", y0=[0.5, 0.75, 1, 0.25], wrt="y0")
    gamma = np.array([1, 2 / 3, 0.5, 2 / 3])
    np.testing.assert_allclose(table.Qx, gamma * 2 * 794 * 400 * np.sin(np.arctan(0.25)))
    assert table.dQx_dy0[1] == pytest.approx(-table.Qx[1] / 0.75)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("dy", 300, "less than the shear span"),
        ("pw", 0.002, "give hoop_fy"),
        ("jacket_t", 4, "give jacket_fy"),
        ("bar_distance", 200, "core's depth"),
    ],
)
def test_impossible_columns(name, value, words):
    assert words in cftjax.sweep("jacketed_column", **COLUMN | {name: value}, y0=0.5).message[0]


def test_the_printed_specimens_are_read_as_they_are_and_can_be_fitted(tmp_path):
    (tmp_path / "a.csv").write_text(
        CliRunner().invoke(app, ["specimens", "jacketed_columns"]).stdout
    )
    table = cftjax.sweep("jacketed_column", cases=tmp_path / "a.csv")
    np.testing.assert_allclose(table.Qum, cftjax.sweep("jacketed_column", cases=TESTS).Qum)
    assert (table.fc[0], TESTS.test_Qy[0]) == pytest.approx((278.2 * 0.0980665, 17.7 * TF))
    assert "Morishita" in TESTS.attrs["citation"]
    fit = cftjax.fit(
        "jacketed_column",
        TESTS,
        "test_Qy",
        {"k": 1},
        output="Q_max",
        inputs={"bar_fy": "k * bar_fy"},
    )
    assert 1 < fit.params["k"] < 1.15
    assert "did you mean 'piers'" in CliRunner().invoke(app, ["specimens", "pier"]).stderr
