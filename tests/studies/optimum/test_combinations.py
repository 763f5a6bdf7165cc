"""One design for a table of load combinations, against closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest

from cftjax import InputError, InputWarning, optimize, sweep

CHECK = "cft_code_check"
COLUMN = {"shape": "circular", "fc": 40, "fy": 355}
PASSES = {"minimize": "steel_area", "subject_to": ["ratio <= 1", "in_range"]}
TUBE = {"D": (200, 800), "t": (3, 20)}
SIZES = {"b": (10, 300), "h": (20, 800)}


def random_loads(count):
    """Near to an interaction curve, so that many rows are almost critical."""
    random = np.random.default_rng(1)
    angle = random.uniform(-0.3, np.pi / 2, count)
    size = random.uniform(0.9, 1, count)
    loads = {"N": 5e6 * size * np.sin(angle), "Mx": 6e8 * size * np.cos(angle)}
    return pd.DataFrame({"name": [f"C{i}" for i in range(count)], **loads})


def checked(designs, loads, **inputs):
    """Each design, with its worst ratio by a plain sweep."""
    crossed = designs.reset_index(names="design").merge(loads, how="cross")
    table = sweep(CHECK, cases=crossed, outputs=["ratio", "in_range", "steel_area"], **inputs)
    table["ratio"] = table.ratio.fillna(np.inf)
    worst = table.loc[table.groupby("design").ratio.idxmax()].set_index("design")
    return worst.assign(in_range=worst.in_range.fillna(False).astype(bool))


def grid(count):
    sizes = [np.geomspace(*bounds, count) for bounds in TUBE.values()]
    return pd.MultiIndex.from_product(sizes, names=list(TUBE)).to_frame(index=False)


@pytest.mark.parametrize("code", ["aisc", "ec4"])
def test_no_tube_of_a_fine_grid_is_better(code):
    loads = random_loads(60)
    given = COLUMN | {"code": code, "L": 6000}
    gridded = checked(grid(100), loads, **given).query("in_range")
    best = optimize(CHECK, **PASSES, vary=TUBE, combinations=loads, **given)
    least = gridded.query("ratio <= 1").steel_area.min()
    assert 0.97 * least < best.steel_area[0] <= least
    again = checked(best[["D", "t"]], loads, **given).iloc[0]
    assert 1 - 1e-6 < again.ratio <= 1
    assert (best.combination[0], best.N[0], best.Mx[0]) == (again["name"], again.N, again.Mx)

    limits = ["steel_area <= 15000", "in_range"]
    safest = optimize(
        CHECK, minimize="ratio", subject_to=limits, vary=TUBE, combinations=loads, **given
    )
    assert safest.objective[0] <= gridded.query("steel_area <= 15000").ratio.min()
    assert safest.objective[0] == pytest.approx(
        checked(safest[["D", "t"]], loads, **given).ratio[0]
    )


def test_a_catalogue_and_its_front_against_brute_force():
    loads = random_loads(300)
    tubes = grid(15)
    given = COLUMN | {"code": "ec4"}
    lengths = [3000, 9000]
    best = optimize(CHECK, **PASSES, catalogue=tubes, combinations=loads, L=lengths, **given)
    for place, length in enumerate(lengths):
        passing = checked(tubes, loads, L=length, **given).query("in_range and ratio <= 1")
        lightest = passing.loc[passing.steel_area.idxmin()]
        assert best.loc[place, ["D", "t", "combination"]].tolist() == [
            *lightest[["D", "t", "name"]]
        ]
    goals = PASSES | {"minimize": ["steel_area", "ratio"]}
    front = optimize(CHECK, **goals, catalogue=tubes, combinations=loads, L=9000, **given)
    assert len(front) > 5
    assert front.objective[0] == pytest.approx(lightest.steel_area)
    assert front.objective_2.iloc[-1] == pytest.approx(passing.ratio.min())
    for area, ratio in zip(front.objective, front.objective_2, strict=True):
        assert ratio == pytest.approx(passing[passing.steel_area <= area + 1e-6].ratio.min())


def test_an_optimum_on_the_kink_between_two_combinations(beam):
    # Each row bends the beam about one axis: fy b h² / 6 ≥ strong, and fy h b² / 6 ≥ weak.
    loads = pd.DataFrame({"strong": [0, 4e8, 1e8, 0], "weak": [1e7, 0, 0, 1e8]})
    condition = "M >= strong + weak * h / b"
    best = optimize(beam, minimize="b + h", vary=SIZES, subject_to=condition, combinations=loads)
    b = (6e8 / 300 / 4) ** (1 / 3)
    on_tangent = (6 * 4e8 / 300 / 4) ** (1 / 3)  # where h = 2 b, which carries both
    assert best.objective[0] == pytest.approx(3 * on_tangent, rel=1e-7)
    best = optimize(beam, minimize="A", vary=SIZES, subject_to=condition, combinations=loads)
    assert (best.b[0], best.h[0]) == pytest.approx((b, 4 * b), rel=1e-6)
    assert best.combination[0] in ("row 1", "row 3")


def test_the_worst_of_an_objective_is_least_on_its_kink(beam):
    # The centre of the smallest circle around these points is (100, 300), and its radius is 50.
    angles = np.radians([10, 130, 250, *range(0, 360, 7)])
    radii = np.r_[50, 50, 50, np.full(len(angles) - 3, 49)]
    points = pd.DataFrame({"x": 100 + radii * np.cos(angles), "y": 300 + radii * np.sin(angles)})
    distance = "sqrt((b - x)^2 + (h - y)^2)"
    best = optimize(beam, minimize=distance, vary=SIZES, combinations=points[::-1])
    assert (best.b[0], best.h[0], best.objective[0]) == pytest.approx((100, 300, 50), rel=1e-6)
    assert (best.message[0], best.combination[0] in ("row 0", "row 1", "row 2")) == ("", True)
    most = optimize(beam, maximize=f"-{distance}", vary=SIZES, combinations=points)
    assert most.objective[0] == pytest.approx(-50, rel=1e-6)


def test_a_file_of_combinations_with_cases_a_catalogue_and_a_varied_input(beam, tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text("storey;Load case;Demand (kN-m)\n2;dead;20,5\n2; wind ;100\n2;snow;60\n")
    best = optimize(
        beam,
        minimize="A",
        subject_to="M >= share * demand",
        catalogue=pd.DataFrame({"b": [80, 50]}),
        vary={"h": (20, 800)},
        combinations=path,
        cases=pd.DataFrame({"share": [1, 0.25, 1e3], "combination": "mine"}),
        units=["kN·m", "cm²"],
    )
    assert best.h[:2].tolist() == pytest.approx([200, 100])
    assert best.objective[:2].tolist() == pytest.approx([100, 50])
    assert best.loc[0, ["combination", "demand", "combination_given"]].tolist() == [
        "wind",
        1e8,
        "mine",
    ]
    assert best.message[2].endswith("fails M >= share * demand in the combination 'wind'")
    assert best.loc[2, ["combination", "demand", "h"]].isna().all()
    assert best.attrs["cftjax"]["provenance"]["unused_columns"] == ["storey"]


@pytest.mark.parametrize(
    ("others", "name", "unused"),
    [
        ({"case": ["1.4 D", "1.2 D + L"]}, "1.2 D + L", []),
        ({"sag": ["1,5", "2,5"], "case": ["a", "b"]}, "b", ["sag"]),
        ({"note": ["a", "b"], "Combination": [101, 102]}, "102", []),
        ({"note": ["a", "a"]}, "row 1", []),
    ],
)
def test_the_name_of_a_combination(beam, others, name, unused):
    loads = pd.DataFrame(others | {"fy": [300, 200]})
    best = optimize(beam, maximize="M", vary={"b": (10, 20)}, h=100, combinations=loads)
    assert best.combination[0] == name
    assert best.attrs["cftjax"]["provenance"]["unused_columns"] == unused


def test_axial_ratios_as_combinations():
    given = COLUMN | {"code": "ec4", "L": 3000, "D": 400, "vary": {"t": (3, 30)}, **PASSES}
    loads = pd.DataFrame({"n": [0.1, 0.5], "Mx": [3e8, 3e8]}, index=["low", "high"])
    columns = {"n": "n"}
    best = optimize(CHECK, combinations=loads, combination_columns=columns, **given)
    each = optimize(CHECK, cases=loads, columns=columns, **given)
    assert best.combination[0] == each.t.idxmax()
    assert [best.t[0], best.N[0]] == pytest.approx(each.loc[each.t.idxmax(), ["t", "N"]].tolist())


def test_no_combination_is_skipped(beam, tmp_path):
    given = {"minimize": "A", "vary": SIZES, "subject_to": "M >= 1e8"}
    unsolved = optimize(beam, combinations=pd.DataFrame({"fy": [300, -1, 200]}), **given)
    assert unsolved.status[0] == "invalid_input"
    assert unsolved.message[0].endswith("in the combination 'row 1' by: fy must be greater than 0")

    # The analysis fails from h = 900, which the second combination reaches at a depth of 450.
    factors = pd.DataFrame({"k": [1, 2]})
    given = {"maximize": "depth", "vary": {"depth": (20, 800)}, "b": 10, "h": "k * depth"}
    assert 449.9 < optimize(beam, combinations=factors, **given).depth[0] < 450

    path = tmp_path / "loads.csv"
    for cell, fault in (("", "is empty"), ("n/a", "'n/a' is not a number")):
        path.write_text(f"name,k\nfirst,1\nsecond,{cell}\nthird,2\n")
        with pytest.raises(InputError, match=rf"combinations: .*loads\.csv: row 3.*{fault}"):
            optimize(beam, combinations=path, **given)


def test_an_unread_load_is_warned_of_with_advice_that_works():
    given = COLUMN | {"code": "ec4", "L": 3000, "catalogue": grid(15), **PASSES}
    loads = pd.DataFrame({"N (kN)": [3000, 1000], "Mx_max (kN-m)": [50, 600]})
    with pytest.warns(InputWarning) as said:
        light = optimize(CHECK, combinations=loads, **given)
    text = " ".join(str(warning.message) for warning in said)
    assert '.Mx = "Mx_max (kN-m)"' in text
    assert "combination_columns" in text
    assert light.attrs["cftjax"]["provenance"]["unused_columns"] == ["Mx_max (kN-m)"]
    best = optimize(CHECK, combinations=loads, combination_columns={"Mx": "Mx_max (kN-m)"}, **given)
    assert (best.Mx[0], best.steel_area[0] > light.steel_area[0]) == (6e8, True)

    with pytest.warns(InputWarning, match="N: at most 3000 N, .* is it in kN"):
        optimize(CHECK, combinations=pd.DataFrame({"N": [3000, 1000]}), **given)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fy": 200}, "fy is given both as an input and as a column of combinations"),
        (
            {"cases": pd.DataFrame({"fy": [1]})},
            "as a column of combinations and as a column of cases",
        ),
        ({"combinations": pd.DataFrame({"P": [1]})}, "name them under combination_columns"),
        ({"combinations": pd.DataFrame({"fy": []})}, "combinations: .*no rows"),
        ({"combinations": None, "combination_columns": {"fy": "f"}}, "which is not given"),
    ],
)
def test_bad_requests(beam, changes, words):
    given = {"minimize": "A", "vary": SIZES, "combinations": pd.DataFrame({"fy": [300]})}
    with pytest.raises(InputError, match=words):
        optimize(beam, **given | changes)
