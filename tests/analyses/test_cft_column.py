"""The pin-ended column, against closed forms and OpenSees."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cftjax
from benchmarks.cft_members import specimens
from benchmarks.opensees_cft import CFTPeer
from benchmarks.studies import random_members

WRT = ["t", "L", "e_top"]
TUBE = {"shape": ["circular", "rectangular"], "D": 200.0, "t": 8.0, "fc": 40.0, "fy": 325.0}


def columns(cases, bow=0.001):
    cases = cases.assign(radius=cases.get("radius", 0.0))
    return cftjax.sweep("cft_column", cases=cases, bow=bow, wrt=WRT, chunk_size=64)


@pytest.fixture(scope="module")
def cases():
    return random_members(24).drop(columns="N")


def test_against_opensees(cases):
    table, peer = columns(cases), CFTPeer(strips=24, segments=20)
    assert (cases.e_bot < 0).sum() >= 5
    ends = cases[["L", "e_top", "e_bot"]].to_numpy().tolist()
    theirs = [peer.peak_load(x, *y, 12, 0.08) for x, y in zip(specimens(cases), ends, strict=True)]
    np.testing.assert_allclose(table.P_max, theirs, rtol=0.01)


def test_a_very_slender_column_tends_to_eulers_load():
    table = columns(pd.DataFrame(TUBE | {"L": 80000.0, "e_top": 0.0, "e_bot": 0.0}), [1e-4, 1e-6])
    circular = table["shape"] == "circular"
    plain = 40 * 1.67 * (184 * np.where(circular, 1, 2 / np.sqrt(np.pi))) ** -0.112
    EI = (205000 * (200**4 - 184**4) + (6900 + 3320 * np.sqrt(plain)) * 184**4) / np.where(
        circular, 64 / np.pi, 12
    )
    share = (table.P_max / (np.pi**2 * EI / 80000**2)).to_numpy()
    assert (share[::2] < share[1::2]).all()
    np.testing.assert_allclose(share[1::2], 1, atol=0.01)


def test_neither_the_side_nor_the_end_matters_and_double_curvature_is_stronger(cases):
    table = columns(cases)
    np.testing.assert_allclose(
        columns(cases.assign(e_top=-cases.e_bot, e_bot=-cases.e_top)).P_max, table.P_max, rtol=1e-7
    )
    single, double = (columns(cases.assign(e_bot=x * cases.e_top)).P_max for x in (1, -1))
    assert (single <= table.P_max * (1 + 1e-9)).all()
    assert (table.P_max <= double * (1 + 1e-9)).all()
    arm = cases.e_top + cases.L / 1000
    bent = columns(cases.assign(e_bot=cases.e_top))
    np.testing.assert_allclose(bent.M_max, bent.P_max * (arm + bent.deflection), rtol=1e-9)


def test_exact_double_curvature_and_round_corners_converge():
    many = random_members(150, seed=1).drop(columns="N")
    assert set(columns(many.assign(e_bot=-many.e_top)).status) == {"ok"}
    stubs = many.assign(shape="rectangular", L=4 * many.D, e_top=0.0, e_bot=0.0)
    share = columns(stubs.assign(radius=3 * many.t)).P_max / columns(stubs).P_max
    assert share.between(0.88, 1).all()


def test_derivatives(cases):
    cases = cases.assign(e_top=cases.e_top + 1)
    table = columns(cases)
    for name in WRT:
        up, down = (columns(cases.assign(**{name: cases[name] * x})) for x in (1.0001, 0.9999))
        for output, tolerance in (("P_max", 1e-4), ("deflection", 2e-2)):
            error = (up[output] - down[output]) / 2e-4 - table[f"d{output}_d{name}"] * cases[name]
            # The third column has two peaks 0.1 % apart, and rounding decides which is found.
            assert ((error / table[output]).drop(2).abs() < tolerance).all()
        assert up.P_max[2] == pytest.approx(down.P_max[2], rel=0.002)


def test_bad_rows_and_doubtful_units_disturb_no_other(cases):
    odd = cases.astype({"shape": object})
    odd.loc[0, "t"], odd.loc[1, "shape"], odd.loc[2, "fc"] = odd.D[0] / 2, "oval", 5
    with pytest.warns(cftjax.InputWarning, match="fc = 5 MPa is outside the usual"):
        table = columns(odd)
    assert table.message[0] == "t must be less than half of D and of B"
    assert "unknown shape 'oval'" in table.message[1]
    assert (table.fc[2], table.in_range[2]) == (5, False)
    pd.testing.assert_series_equal(table.dP_max_dt[3:], columns(cases).dP_max_dt[3:], rtol=1e-9)


def test_nothing_is_kept_from_case_to_case(cases):
    """Ten times the cases cost no more memory than their own table."""
    many, peaks = pd.concat([cases] * 30), []
    for count in (72, 72, 720):
        tracemalloc.start()
        columns(many[:count])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 648 * 1500
