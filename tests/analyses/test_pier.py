"""Iura's piers, against the paper's tables and independent fibres."""

import numpy as np
import pandas as pd
import pytest

import cftjax
from benchmarks.pier_sweep import equivalent_thickness, random_piers

TESTS = cftjax.specimens("piers")
PIER = {"R": 250, "t": 5.8, "fy": 290, "fc": 25, "L": 1750, "n": 0.15, "fill": 0.3}


def specimens(**changed):
    return cftjax.sweep("pier_strength", cases=TESTS.assign(H=1500.0, P=TESTS.test_load, **changed))


def piers(cases):
    return cftjax.sweep("pier_strength", cases=cases)


def test_table_1():
    table = specimens(L=1680.0)
    np.testing.assert_allclose(table.Py, TESTS.paper_Py, rtol=0.02)
    np.testing.assert_allclose(table.delta_y, TESTS.paper_delta_y, rtol=0.02)
    assert table.in_range.tolist() == [False] + [True] * 14


@pytest.mark.parametrize(
    ("reading", "t0", "optimum"),
    [
        ("axial", [5.78, 8.07, 8.04, 7.79, 8.12, 7.88], [20.2, 25.4, 25.0, 23.1, 26.6, 25.0]),
        ("bending", [5.26, 7.24, 7.22, 7.05, 7.27, 7.11], [12.2, 16.3, 15.9, 14.3, 17.2, 15.8]),
    ],
)
def test_both_readings_against_an_independent_recomputation(reading, t0, optimum):
    series = specimens(reading=reading)[1:].drop_duplicates(["R", "t", "fy"])
    np.testing.assert_allclose(series.t0, t0, rtol=0.002)
    np.testing.assert_allclose(100 * series.fill_optimum, optimum, atol=0.1)


def test_the_papers_own_predictions_and_its_optimum_from_its_t0():
    assert specimens().buckles_at[1:].tolist() == TESTS.paper_site[1:].tolist()
    given = specimens(t0=TESTS.paper_t0, offset=0.0, site="weaker")[1:].drop_duplicates(
        ["R", "t", "fy"]
    )
    np.testing.assert_allclose(
        100 * given.fill_optimum, [22.0, 20.3, 20.8, 22.5, 18.5, 21.2], atol=0.1
    )


def test_the_edge_stress_by_strips():
    row, angles = specimens().iloc[1], (np.arange(20_000) + 0.5) * np.pi / 20_000
    Rc = 225 - 4.37
    y, area = Rc * np.cos(angles), 2 * (Rc * np.sin(angles)) ** 2 * np.pi / 20_000
    EA, EI, axis = 195e3 * np.pi * (225**2 - Rc**2), 195e3 * np.pi * (225**4 - Rc**4) / 4, 0
    for _ in range(20):
        axis = 29400 * (area * y)[y > axis].sum() / (EA + 29400 * area[y > axis].sum())
    Ic = (area * (y - axis) ** 2)[y > axis].sum()
    stress = (
        29400
        * 158e3
        * 1750
        / ((EI + EA * axis**2) / (Rc - axis) + 29400 * Ic * (225 - axis) / (Rc - axis) ** 2)
    )
    assert (row.sigma_k, row.alpha) == pytest.approx((stress, 100 * (1 - stress / 12.6)))


def test_hollow_and_full_piers():
    table = piers(pd.DataFrame(PIER | {"fc": [0, 25, 25, 0], "fill": [0, 0, 1, 0.3]}))
    Z = 4 / 3 * (250**3 - 244.2**3)
    hollow = (1.1197 * Z * 290 * 0.85 + 0.3344 * 2e5 * 5.8**3 * np.sqrt(0.85)) / 1650
    np.testing.assert_allclose(table.P_max[:2], hollow)
    assert table.buckles_at[:3].tolist() == ["top", "top", "base"]
    assert table.fill_optimum[:3].isna().tolist() == [True, False, False]
    assert np.isnan([table.P_base[1], table.sigma_k[1], table.P_top[2]]).all()
    assert table.L_base[2] == pytest.approx(1750 - 500 * (1.5 * 0.15**2 + 0.5))
    assert table.message[3] == "fc must be greater than 0, unless fill is 0"


def test_random_piers_all_solve_and_both_sites_tie_at_the_optimum():
    cases = random_piers(6000)
    table = piers(cases)
    assert set(table.status) == {"ok"}
    assert ((table.buckles_at == "top") == (table.fill < table.fill_optimum)).all()
    theirs = [
        equivalent_thickness(*x, 3000) for x in cases[["R", "t", "fy", "fc", "n"]][:40].to_numpy()
    ]
    np.testing.assert_allclose(table.t0[:40], theirs, rtol=1e-4)
    tied = piers(cases.assign(fill=table.fill_optimum)).query("fill > 0")
    np.testing.assert_allclose(tied.P_top, tied.P_base, rtol=1e-9)
    weak = piers(pd.DataFrame([PIER | {"fc": 7, "t": 30, "n": 0}]))
    assert (weak.fill_optimum[0], weak.buckles_at[0]) == (0, "base")


def test_derivatives_of_the_optimum_fill():
    cases, names = random_piers(200), ["R", "t", "fy", "fc", "L", "n"]
    table = cftjax.sweep("pier_strength", cases=cases, wrt=names, outputs="fill_optimum")
    for name in names:
        up, down = (piers(cases.assign(**{name: cases[name] * x})) for x in (1 + 1e-5, 1 - 1e-5))
        difference = (up.fill_optimum - down.fill_optimum) / 2e-5
        np.testing.assert_allclose(
            table[f"dfill_optimum_d{name}"] * cases[name], difference, atol=1e-5
        )
