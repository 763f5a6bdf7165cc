"""The three codes, against a worked example and against their clauses worked by other means."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import cftjax
from benchmarks.studies import random_members
from cftjax.codes.cft.common import plastic_forces
from cftjax.sections.tube import Tube

pytestmark = pytest.mark.filterwarnings("ignore:.* is outside the usual")
INCH, KIP = 25.4, 4448.2216152605
KSI = KIP / INCH**2
BOX = {"shape": "rectangular", "D": 400.0, "t": 12.0, "fc": 40.0, "fy": 325.0, "L": 0.0}
PIPE = BOX | {"shape": "circular"}


def strengths(cases=None, **given):
    """Always the same inputs, so that one compilation serves."""
    cases = pd.DataFrame([given]) if cases is None else cases.assign(**given)
    usual = {"B": cases.D, "e_top": 0.0, "e_bot": cases.get("e_top", 0.0), "L_out": cases.L}
    usual["M_from_N"] = "yes"  # so that Eurocode's polygon keeps its nose
    cases = cases.assign(**{k: x for k, x in usual.items() if k not in cases})
    return cftjax.sweep("cft_code_strength", cases=cases, wrt="t")


def one(code, tube, **given):
    return strengths(code=code, **tube | given).iloc[0]


def test_the_aisc_worked_example():
    """A filled HSS10×6×3/8, 14 ft long, from CSI's verification after AISC's Design Examples."""
    sizes = {"D": 10 * INCH, "B": 6 * INCH, "t": 0.349 * INCH, "radius": 0.698 * INCH}
    given = sizes | {"fc": 5 * KSI, "fy": 46 * KSI, "L": 168 * INCH}
    moduli = {"Ec": "3900 ksi", "Es": "29000 ksi"}
    row = cftjax.sweep(
        "cft_code_strength", code="aisc", shape="rectangular", **given, **moduli
    ).iloc[0]
    MD = plastic_forces(Tube.of(False, **sizes), 46 * KSI, 0.85 * 5 * KSI, 0.0)[1]
    found = [row.P_d / KIP, row.M_d / (KIP * 12 * INCH), MD / (KIP * 12 * INCH)]
    np.testing.assert_allclose(found, [354.78, 130.5, 149.9], rtol=0.005)


@pytest.mark.parametrize(
    ("wall", "name"), [(2.0, "compact"), (2.63, "noncompact"), (4.0, "slender")]
)
def test_aisc_classes_by_strips(wall, name):
    t = 400 / (wall * np.sqrt(200000 / 325) + 2)
    row, core = one("aisc", BOX, t=t), 400 - 2 * t
    As, Fcr = 400**2 - core**2, 9 * 325 / wall**2
    edges = np.unique(np.r_[np.linspace(-200, 200, 40001), -core / 2, core / 2])
    y, inside = (edges[1:] + edges[:-1]) / 2, abs(edges[1:] + edges[:-1]) < core
    steel, concrete = np.diff(edges) * np.where(inside, 2 * t, 400), np.diff(edges) * inside * core

    def moment(kind):
        def forces(axis):
            up, triangle = (
                (y - axis) / (200 - axis),
                28 * np.maximum(y - axis, 0) / (core / 2 - axis),
            )
            return {
                "compact": steel * 325 * np.sign(up) + concrete * 34 * (up > 0),
                "yield": steel * 325 * np.maximum(up, -1) + concrete * triangle,
                "slender": steel * np.where(up > 0, Fcr * up, 325 * (y - axis) / (200 + axis))
                + concrete * triangle,
            }[kind]

        return forces(brentq(lambda axis: forces(axis).sum(), -100, 190)) @ y

    Pp, Py = 325 * As + 34 * core**2, 325 * As + 28 * core**2
    P = {"compact": Pp, "noncompact": Pp - (Pp - Py) / 4, "slender": Fcr * As + 28 * core**2}[name]
    M = (moment("compact") + moment("yield")) / 2 if name == "noncompact" else moment(name)
    assert (row.axial_class, row.bending_class) == (name, name)
    np.testing.assert_allclose(
        [row.P_n, row.M_n, row.P_d, row.M_d], [P, M, 0.75 * P, 0.9 * M], rtol=1e-4
    )


def test_aisc_round_walls_and_interaction():
    table = strengths(
        pd.DataFrame(PIPE | {"t": 400 / (200000 / 325) / np.array([0.05, 0.17, 0.25, 0.33])}),
        code="aisc",
    )
    assert table.axial_class.tolist() == ["compact", "noncompact", "slender", "slender"]
    assert table.bending_class.tolist() == ["compact", "noncompact", "noncompact", "slender"]
    assert table.wall_in_range.tolist() == [True, True, True, False]
    thin = table.iloc[2]
    Ac = np.pi * (200 - thin.t) ** 2
    As = np.pi * 200**2 - Ac
    assert thin.P_n == pytest.approx(0.72 * 325 / 0.25**0.2 * As + 28 * Ac)
    csr = As * 325 / (Ac * 40)
    nose = one("aisc", PIPE, t=thin.t, N=0.27 / csr**0.4 * thin.P_n)
    assert nose.M_nN == pytest.approx(0.95 / csr**0.32 * thin.M_n)

    box, C = one("aisc", BOX, L=8000.0), 34 * 376**2 / (34 * 376**2 + 325 * 18624)
    N, Pe = box.P_n * (1 + C) / 2, box.P_no / box.slenderness**2
    assert one("aisc", BOX, L=8000.0, N=N).M_nN == pytest.approx(
        box.M_n / 2 * (1 - N / (0.64 * Pe))
    )


def test_eurocode_by_hand():
    As, Ac, fcd = 18624, 376**2, 40 / 1.5
    Mmax = (400**3 - 376**3) / 4 * 325 + 376**3 / 8 * fcd
    hn = Ac * fcd / (2 * 400 * fcd + 48 * (650 - fcd))
    Mpl = Mmax - (24 * 325 + 376 * fcd / 2) * hn**2
    stub = one("ec4", BOX, N=Ac * fcd / 2)
    np.testing.assert_allclose(
        [stub.P_d, stub.M_d, stub.M_dN], [As * 325 + Ac * fcd, Mpl, 0.9 * Mmax]
    )

    EIa, EIc = 210000 * (400**4 - 376**4) / 12, 22000 * 4.8**0.3 * 376**4 / 12
    L = np.pi * np.sqrt((EIa + 0.6 * EIc) / (As * 325 + Ac * 40))
    row, N = one("ec4", BOX, L=L, N=Ac * fcd), Ac * fcd
    # Curve a gives 0.6656 at a slenderness of one.
    np.testing.assert_allclose([row.slenderness, row.P_d / row.P_do], [1, 0.6656], rtol=1e-4)
    k = 1 / (1 - N * L**2 / (np.pi**2 * 0.9 * (EIa + 0.5 * EIc)))
    assert 1.1 * k * row.M_dN + k * N * L / 300 == pytest.approx(0.9 * Mpl)

    Aa, Ac = np.pi * 388 * 12, np.pi * 188**2
    assert one("ec4", PIPE).P_n == pytest.approx(0.75 * Aa * 325 + Ac * (40 + 4.9 * 0.03 * 325))
    assert one("ec4", PIPE, L=8000.0).P_no == pytest.approx(Aa * 325 + Ac * 40)


def test_aij_by_hand():
    As, Ac = np.pi * 388 * 12, np.pi * 188**2
    table = strengths(pd.DataFrame(PIPE | {"L": [1600.0, 3200, 4800, 4801, 20400]}), code="aij")
    assert table.length_class.tolist() == ["short", "medium", "medium", "long", "long"]
    assert table.length_in_range.tolist() == [True] * 4 + [False]
    core = 4800 / 94 * np.sqrt(0.93e-3 * 40**0.25) / np.pi
    tube = 4800 / np.hypot(100, 94) * np.sqrt(325 / 205000) / np.pi
    short = Ac * 40 + 1.27 * As * 325
    long = Ac * 80 / (1 + np.sqrt(core**4 + 1)) + (1 - 0.545 * (tube - 0.3)) * As * 325
    np.testing.assert_allclose(table.P_n[:3], [short, (short + long) / 2, long])
    assert table.P_d[0] == pytest.approx(short - 0.15 * Ac * 40)

    stress, angle = 40 + 0.78 * 24 * 325 / 376, 2.0
    N = (
        188**2 * (angle - np.sin(2 * angle) / 2) * stress
        + 388 * 12 * (0.89 * angle - 1.08 * (np.pi - angle)) * 325
    )
    M = 2 / 3 * 188**3 * np.sin(angle) ** 3 * stress + 2 * 194**2 * 12 * 1.97 * np.sin(angle) * 325
    assert one("aij", PIPE, N=N).M_nN == pytest.approx(M)
    N = 250 * 376 * 40 + 24 * (500 - 376) * 325
    M = 250 * 376 * 40 * 63 + (400 * 12 * 388 + 24 * 250 * 126) * 325
    assert one("aij", BOX, N=N).M_nN == pytest.approx(M)


def test_the_weaker_axis_governs_unless_it_is_braced():
    for code in ("aij", "aisc", "ec4"):
        deep, wide = (
            one(code, BOX, D=D, B=B, L=6000.0) for D, B in ((400.0, 200.0), (200.0, 400.0))
        )
        assert deep.P_n == pytest.approx(wide.P_n)
        assert one(code, BOX, B=200.0, L=6000.0, L_out=0.0).P_n > 1.2 * deep.P_n


@pytest.mark.parametrize("code", ["aij", "aisc", "ec4"])
def test_eccentric_strengths_lie_on_the_interaction_curve_and_have_derivatives(code):
    cases = random_members(100)
    cases = cases.assign(code=code, e_top=cases.e_top + 0.11 * cases.D, N=cases.N / 4)
    table = strengths(cases)
    assert set(table.status) == {"ok"}
    assert (
        (table.P_de <= table.P_ne) & (table.P_ne <= table.P_n) & (table.P_n <= table.P_no)
    ).all()
    back = strengths(cases, N=table.P_ne * (1 - 1e-12))
    assert (back.M_nN >= table.P_ne * table.e_top * (1 - 1e-8)).all()
    beyond = strengths(cases, N=table.P_ne * (1 + 1e-6))
    assert not (beyond.M_nN >= beyond.N * table.e_top).any()
    assert strengths(cases, N=table.P_n * 1.001).M_nN.isna().all()
    up, down = (strengths(cases, t=cases.t * x) for x in (1 + 1e-6, 1 - 1e-6))
    for name in ("P_n", "M_n", "P_de", "M_nN"):
        np.testing.assert_allclose(
            table[f"d{name}_dt"] * cases.t, (up[name] - down[name]) / 2e-6, rtol=1e-3, atol=1
        )
