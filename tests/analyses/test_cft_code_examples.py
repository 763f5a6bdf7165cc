"""Worked examples of the three codes, and the edges of their rules. One sweep serves them all.

AISC's figures are from a transcription of its Design Examples, version 16. AIJ's are from the
verification notes of hrntsm/SEPIKA, and Eurocode's from another public implementation.
"""

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax.codes.cft.aisc import bare_tube_strength, buckling_stress
from cftjax.codes.cft.common import Member, plastic_forces
from cftjax.sections.tube import Tube

pytestmark = pytest.mark.filterwarnings("ignore:.* is outside the usual")
INCH, KIP, KN, KNM = 25.4, 4448.2216152605, 1e3, 1e6
FOOT, KSI = 12 * INCH, KIP / INCH**2
KIP_FT = KIP * FOOT


def aisc(D, B, t, fc, feet, *, rolled=True, shape="rectangular", fy=50):
    """From inches and ksi. A rolled HSS has corners of 2t, and the concrete weighs 145 lb/ft³."""
    sizes = {"D": D * INCH, "B": B * INCH, "t": t * INCH, "radius": 2 * t * INCH * rolled}
    steel = {"fy": fy * KSI, "Es": 29000 * KSI}
    concrete = {"fc": fc * KSI, "Ec": 145**1.5 * fc**0.5 * KSI}
    return {"code": "aisc", "shape": shape, "L": feet * FOOT, **sizes, **steel, **concrete}


def ec4(shape, D, t, fy, fc, L):
    moduli = {"Es": 210000, "Ec": 22000 * ((fc + 8) / 10) ** 0.3}
    return {"code": "ec4", "shape": shape, "D": D, "t": t, "fy": fy, "fc": fc, "L": L, **moduli}


def aij(shape, D, t, fy, L):
    moduli = {"Es": 205000, "Ec": 6900 + 3320 * 30**0.5}
    return {"code": "aij", "shape": shape, "D": D, "t": t, "fy": fy, "fc": 30, "L": L, **moduli}


HSS10X6 = aisc(10, 6, 0.349, fc=5, feet=14)
BEAM_COLUMN = HSS10X6 | {"L": 0, "L_out": 14 * FOOT}  # its moments hold the second order
HSS4X4 = aisc(4, 4, 0.465, fc=4, feet=12)
THICK_PIPE = aisc(4, 4, 0.465, fc=4, feet=12, shape="circular")
CHS508 = ec4("circular", 508, 6.3, 235, 50, 3000) | {"N": 3212 * KN}
SHS200 = ec4("rectangular", 200, 10, 355, 40, 0)
AIJ150 = aij("rectangular", 150, 4.5, 235, 2700) | {"N": 800 * KN}
AIJ250 = aij("rectangular", 250, 12, 325, 2500)
CASES = {
    "I.4": HSS10X6,
    "I.6 at C": BEAM_COLUMN | {"N": 105 * KIP},
    "I.6 under its load": BEAM_COLUMN | {"N": 129 * KIP},
    "I.7 noncompact": aisc(30, 30, 0.5, fc=7, feet=30, rolled=False),
    "I.7 slender": aisc(30, 30, 0.25, fc=7, feet=30, rolled=False),
    "HSS4x4": HSS4X4,
    "HSS4x4 at its floor": HSS4X4 | {"L": 0, "L_out": 12 * FOOT, "N": 60 * KIP},
    "HSS6x4": HSS4X4 | {"D": 6 * INCH},
    "HSS4x6": HSS4X4 | {"B": 6 * INCH},
    "HSS6x4 braced": HSS4X4 | {"D": 6 * INCH, "L_out": 0},
    "thick pipe": THICK_PIPE,
    "HSS10x10": aisc(10, 10, 0.174, fc=5, feet=14),
    "HSS10x6 thin": aisc(10, 6, 0.174, fc=5, feet=14),
    "HSS6x10 thin": aisc(6, 10, 0.174, fc=5, feet=14),
    "CHS323.9": ec4("circular", 323.9, 10, 355, 30, 4000) | {"Ec": 33000},  # Ecm as tabulated
    "CHS323.9 long": ec4("circular", 323.9, 6.3, 355, 40, 8000),
    "SHS200": SHS200 | {"N": 432 * KN},
    "SHS200 from N": SHS200 | {"N": 432 * KN, "M_from_N": "yes"},
    "SHS200 past C": SHS200 | {"N": 2000 * KN},
    "SHS200 past C from N": SHS200 | {"N": 2000 * KN, "M_from_N": "yes"},
    "CHS508": CHS508,
    "CHS508 from N": CHS508 | {"M_from_N": "yes"},
    "CHS508 eccentric": CHS508 | {"e_top": 200},
    "CHS508 eccentric from N": CHS508 | {"e_top": 200, "M_from_N": "yes"},
    "CHS406.4": ec4("circular", 406.4, 8, 355, 40, 3000) | {"N": 1596 * KN},
    "square 400": aij("rectangular", 400, 16, 325, 1600) | {"N": 2031360},
    "circular 400": aij("circular", 400, 16, 325, 1600) | {"N": 2171770.435},
    "circular 400 long": aij("circular", 400, 16, 325, 7200),
    "square 150 long": AIJ150 | {"N": 774319.953},
    **{f"square 150, L {L}": AIJ150 | {"L": L} for L in (600, 600.001, 1800, 1800.001)},
}
# The change to a square 250×12, and the flag that it turns off.
AIJ_SCOPE = [
    ({"L": 50 * 250}, None),
    ({"L": 51 * 250}, "length"),
    ({"L": 30 * 250, "e_top": 50}, None),
    ({"L": 31 * 250, "e_top": 50}, "length"),
    ({"L": 31 * 250, "e_top": 0, "e_bot": -50}, "length"),
    ({"L": 31 * 250, "N": 100 * KN}, "length"),
    ({"L_out": 31 * 250, "e_top": 50}, "length"),
    ({"L": 31 * 250, "e_top": 50, "shape": "circular"}, "length"),
    ({"fy": 150}, "fy"),
    ({"fy": 235}, None),
    ({"fy": 440}, None),
    ({"fy": 441}, "fy"),
    ({"D": 600, "B": 300}, "steel"),
    ({"D": 100, "B": 600}, "steel"),
    ({"B": 100, "shape": "circular"}, None),
]
CASES |= {str(change): AIJ250 | change for change, _ in AIJ_SCOPE}


def complete(case):
    usual = {"B": case["D"], "radius": 0, "e_top": 0, "N": 0, "L_out": case["L"], "M_from_N": "no"}
    return usual | {"e_bot": case.get("e_top", 0)} | case


@pytest.fixture(scope="module")
def table():
    cases = pd.DataFrame(map(complete, CASES.values()), index=list(CASES))
    return cftjax.sweep("cft_code_strength", cases=cases, wrt=["t", "L"])


def rounded(value, share=0.005):
    """AISC's examples round every step to three figures."""
    return pytest.approx(value, rel=share)


def test_aisc_example_I4(table):
    row = table.loc["I.4"]
    assert [row.P_no / KIP, row.P_n / KIP, row.P_d / KIP] == rounded([729, 490, 368])


def test_aisc_example_I6(table):
    row = table.loc["I.6 at C"]
    assert [row.M_n / KIP_FT, row.M_d / KIP_FT, row.M_dN / KIP_FT] == rounded([156, 140, 140])
    assert table.M_dN["I.6 under its load"] / KIP_FT == rounded(127.2, 0.007)


@pytest.mark.parametrize(("axis", "N", "M"), [(0, 105, 161), (-3.07, 388, 125)], ids=["D", "E"])
def test_aisc_example_I6_plastic_points(axis, N, M):
    found = plastic_forces(member(HSS10X6).tube, 50 * KSI, 0.85 * 5 * KSI, axis * INCH)
    assert [found[0] / KIP, found[1] / KIP_FT] == rounded([N, M])


@pytest.mark.parametrize(
    ("name", "forces", "moments", "share", "interaction"),
    [
        ("noncompact", [7910, 7140, 5360], [3230, 2910], 0.005, 0.413),
        ("slender", [4820, 4400, 3300], [1350, 1220], 0.012, 0.799),
    ],
)
def test_aisc_example_I7(table, name, forces, moments, share, interaction):
    row = table.loc[f"I.7 {name}"]
    assert (row.axial_class, row.bending_class) == (name, name)
    assert [row.P_no / KIP, row.P_n / KIP, row.P_d / KIP] == rounded(forces)
    assert [row.M_n / KIP_FT, row.M_d / KIP_FT] == rounded(moments, share)
    H1_1a = 1310 * KIP / row.P_d + 8 / 9 * 552 * KIP_FT / row.M_d
    assert H1_1a == rounded(interaction, 0.007)


def member(case):
    circular = np.bool_(case["shape"] == "circular")
    tube = Tube.of(circular, case["D"], case["B"], case["t"], case["radius"])
    materials = {name: case[name] for name in ("fc", "fy", "Es", "Ec")}
    return Member(tube=tube, **materials, L=case["L"], L_out=case["L"], end_ratio=1.0)


@pytest.mark.parametrize(
    ("case", "kips"),
    [(HSS10X6, 331), (aisc(12, 8, 0.174, fc=5, feet=24), 151)],
    ids=["I.4", "E.10, with slender walls"],
)
def test_aisc_bare_tubes(case, kips):
    bare = member(case)
    Pn = bare_tube_strength(bare, buckling_stress(bare))
    assert 0.9 * Pn / KIP == rounded(kips)


def test_aisc_is_not_below_the_bare_tube(table):
    assert table.P_d["HSS4x4"] / KIP == pytest.approx(125.8, abs=0.05)
    assert table.P_d["HSS6x4"] == pytest.approx(table.P_d["HSS4x6"])
    assert table.P_d["HSS6x4 braced"] > 1.2 * table.P_d["HSS6x4"]

    pipe = table.loc["thick pipe"]
    area, gyration = np.pi * (4 - 0.465) * 0.465, np.hypot(4, 4 - 2 * 0.465) / 4
    Fe = np.pi**2 * 29000 / (144 / gyration) ** 2
    assert pipe.P_do / KIP == pytest.approx(0.9 * 50 * area)
    assert pipe.P_d / KIP == pytest.approx(0.9 * 0.877 * Fe * area)
    assert pipe.P_de == pipe.P_d


def test_the_floor_raises_point_A_of_the_interaction_and_not_point_C(table):
    row = table.loc["HSS4x4 at its floor"]
    core = (4 - 2 * 0.465) ** 2 - (4 - np.pi) * 0.465**2
    C = 0.75 * row.P_n / row.P_no * 0.85 * 4 * core * KIP
    assert row.M_dN == pytest.approx(row.M_d * (row.P_d - row.N) / (row.P_d - C))


def test_a_rolled_tube_has_a_flat_width_of_3t_less_than_its_side(table):
    """λ is 54.5, just above a λp of 54.4."""
    classes = table[["axial_class", "bending_class"]]
    assert classes.loc["HSS10x10"].tolist() == ["noncompact", "noncompact"]
    assert classes.loc["HSS6x10 thin"].tolist() == ["noncompact", "noncompact"]
    assert classes.loc["HSS10x6 thin"].tolist() == ["noncompact", "compact"]


def test_eurocode_examples(table):
    assert table.slenderness["CHS323.9"] == pytest.approx(0.522, abs=0.0005)
    assert table.P_d["CHS323.9"] / KN == pytest.approx(4543, abs=0.5)
    assert table.P_d["CHS323.9 long"] / KN == pytest.approx(2428.6, abs=0.05)
    row = table.loc["SHS200 from N"]
    assert row.P_do / KN == pytest.approx(3562, abs=0.5)
    assert [row.M_d / KNM, row.M_dN / 0.9 / KNM] == pytest.approx([206.94, 211.85], abs=0.005)


def test_mu_d_exceeds_one_only_if_the_moment_comes_from_N(table):
    found = table.M_dN[["CHS508", "CHS508 from N", "CHS406.4"]] / KNM
    assert found.tolist() == pytest.approx([397.3, 607.2, 456.2], abs=0.05)
    row = table.loc["SHS200"]
    assert [row.M_nN, row.M_dN] == pytest.approx([0.9 * row.M_n, 0.9 * row.M_d])
    assert table.M_dN["SHS200 past C"] == table.M_dN["SHS200 past C from N"]


def test_an_eccentric_load_makes_its_own_moment(table):
    row, stated = table.loc["CHS508 eccentric"], table.loc["CHS508 eccentric from N"]
    assert (row.P_ne, row.P_de) == (stated.P_ne, stated.P_de)
    assert row.P_de * row.e_top > row.M_d
    assert row.M_dN == pytest.approx(table.M_dN["CHS508"])


def test_the_moment_does_not_come_from_N_unless_that_is_stated():
    row = cftjax.sweep("cft_code_strength", **CHS508).iloc[0]
    assert row.M_dN / KNM == pytest.approx(397.3, abs=0.05)


@pytest.mark.parametrize(
    ("case", "output", "value"),
    [
        ("square 400", "P_no", 12_049_920),
        ("square 400", "M_nN", 1_337_707_520),
        ("circular 400", "M_nN", 971_406_336),
        ("circular 400 long", "P_n", 7_342_847.6),
        ("square 150 long", "M_nN", 12_313_672.6),
        ("square 150, L 600", "M_nN", 29_222_996.5),
        ("square 150, L 600.001", "M_nN", 22_231_713.5),
        ("square 150, L 1800", "M_nN", 19_009_632.6),
        ("square 150, L 1800.001", "M_nN", 18_256_000.3),
    ],
)
def test_aij_examples(table, case, output, value):
    assert table.loc[case, output] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(("change", "broken"), AIJ_SCOPE, ids=str)
def test_aij_scope(table, change, broken):
    row = table.loc[str(change)]
    limits = ("fc", "fy", "wall", "steel", "length")
    assert [x for x in limits if not row[f"{x}_in_range"]] == ([broken] if broken else [])
    assert row.in_range == (broken is None)


def test_every_value_has_finite_derivatives(table):
    assert set(table.status) == {"ok"}
    for name, slopes in table.filter(regex="^d.*_d(t|L)$").items():
        assert np.isfinite(slopes[table[name[1:-3]].notna()]).all(), name
