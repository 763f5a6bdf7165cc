"""Headers of several rows, and units that are stated once for several columns."""

import csv
import warnings

import numpy as np
import openpyxl
import pytest

from cftjax import InputError, InputWarning, read_table, sweep

INPUTS = ["D", "t", "fc", "fy", "Es"]
RIGHT = [600, 22, 36, 325, 190000]
IN_MM, IN_CM = "A|600|22|36|325|190000", "A|60|2.2|36|325|190000"


def saved(folder, lines, merged=None):
    """Lines of cells between bars, as a workbook with these merged ranges, or else as CSV."""
    rows = [line.split("|") for line in lines]
    if merged is None:
        with (folder / "a.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(row + [""] * (len(rows[-1]) - len(row)) for row in rows)
        return folder / "a.csv"
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([float(x) if x.replace(".", "").isdigit() else x or None for x in row])
    for cells in merged.split():
        book.active.merge_cells(cells)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def read(path, **settings):
    table = sweep("cft_superposed_strain", cases=path, n=0.3, outputs="M", **settings)
    assert table.status.tolist() == ["ok"]
    return table[INPUTS].iloc[0].tolist()


LAYOUTS = {
    "merged down": (["No|Size||Strength||Es", "|D|t|fc|fy|", IN_MM], "A1:A2 B1:C1 D1:E1 F1:F2"),
    "mostly down": (["No|Tube||fc|fy|Es", "|D|t|||", IN_MM], "A1:A2 B1:C1 D1:D2 E1:E2 F1:F2"),
    "one below": (["No|D|t|fc|fy|Steel", "|||||Es", IN_MM], "B1:B2 C1:C2 D1:D2 E1:E2"),
    "unit of a group": (["No|Size (cm)||Material||", "|D|t|fc|fy|Es", IN_CM], "B1:C1 D1:F1"),
    "unit after a comma": (["No|Size, cm||Material||", "|D|t|fc|fy|Es", IN_CM], "B1:C1 D1:F1"),
    "unit in words": (["No|Sizes in cm||Material||", "|D|t|fc|fy|Es", IN_CM], "B1:C1 D1:F1"),
    "unit alone": (["|[cm]||[MPa]||", "No|D|t|fc|fy|Es", IN_CM], "B1:C1 D1:F1"),
    "japanese": (["名称|寸法（cm）||材料||", "|D|t|σB|σy|Es", IN_CM], "B1:C1 D1:F1"),  # noqa: RUF001
    "german": (["Nr|Abmessungen [Zentimeter]||Material||", "|D|t|fc|fy|Es", IN_CM], "B1:C1 D1:F1"),
    "group of two kinds": (["No|Tube (cm, MPa)||||", "|D|t|fc|fy|Es", IN_CM], "B1:F1"),
    "nearest unit": (["No|Size (m)||||", "|D (cm)|t (cm)|fc|fy|Es", IN_CM], "B1:C1"),
    "three rows": (
        ["No|Specimen||||Es (GPa)", "|Size (cm)||Strength||", "|D|t|fc|fy|", "A|60|2.2|36|325|190"],
        "A1:A3 B1:E1 B2:C2 D2:E2 F1:F3",
    ),
    "units beside headings": (
        ["No|Size (cm)||fc|fy|Es", "|D|t|(MPa)|MPa|(GPa)", "A|60|2.2|36|325|190"],
        "A1:A2 B1:C1",
    ),
    "groups, headings and units": (
        ["Tests", "No|Size||Strength||Es", "|D|t|fc|fy|", "|cm|cm|MPa|MPa|MPa", IN_CM],
        "A1:F1 B2:C2 D2:E2 F2:F3",
    ),
    "words over symbols": (
        ["No|Diameter (cm)|Wall (cm)|Core|Steel|Steel", "|D|t|fc|fy|Es", IN_CM],
        "",
    ),
    "symbols over words": (["No|D|t|fc|fy|Es", "|Diameter (cm)|Thickness (cm)|||", IN_CM], ""),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_workbook_is_read_by_its_merged_cells(tmp_path, layout):
    assert read(saved(tmp_path, *LAYOUTS[layout])) == RIGHT


@pytest.mark.filterwarnings("ignore:.* taken to be in cm")
@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "unit alone"])
def test_the_same_header_is_read_from_text(tmp_path, layout):
    assert read(saved(tmp_path, LAYOUTS[layout][0])) == RIGHT


def test_a_group_in_text_says_how_far_it_was_taken_to_reach(tmp_path):
    with pytest.warns(InputWarning, match=r"^t is taken to be in cm, which 'Size \(cm\)' names"):
        read(saved(tmp_path, LAYOUTS["unit of a group"][0]))
    # A row of units alone may have gaps on purpose.
    with pytest.warns(InputWarning, match="D is in cm, but t states no unit"):
        read(saved(tmp_path, LAYOUTS["unit alone"][0]))


@pytest.mark.parametrize(
    "title",
    [
        *(
            "Table 1 (unit: cm)",
            "Units: cm, MPa",
            "All dimensions in cm",
            "Table 1|||||(cm)",
            "DIMENSIONS IN CENTIMETRES",
            "(单位:厘米)",
        ),
        *("表1|||||(単位:cm)", "|||||单位：cm", "Einheit: cm", "Sizes are in centimetres"),  # noqa: RUF001
    ],
)
@pytest.mark.parametrize("merged", [None, ""])
def test_a_title_gives_its_unit_and_says_so(tmp_path, title, merged):
    with pytest.warns(InputWarning, match="D and t are taken to be in c"):
        assert read(saved(tmp_path, [title, "No|D|t|fc|fy|Es", IN_CM], merged)) == RIGHT


def test_a_note_beside_the_table_gives_its_unit(tmp_path):
    path = saved(tmp_path, ["No|D|t|fc|fy|Es", f"{IN_CM}||All dimensions in cm"], "")
    with pytest.warns(InputWarning, match="D and t are taken to be in cm"):
        assert read(path) == RIGHT


def test_an_alias_under_another_part_is_asked_about(tmp_path):
    lines = ["No|Tube|||Rebar|Es", "|D|t|fc|fyk|", IN_MM]
    with pytest.raises(InputError, match="if the column 'fyk' is fy"):
        read(saved(tmp_path, lines, "B1:D1 F1:F2"))
    lines[0] = lines[0].replace("Rebar", "Steel tube")
    assert read(saved(tmp_path, lines, "B1:D1 F1:F2")) == RIGHT


def test_a_title_that_names_cubes(tmp_path):
    with pytest.warns(InputWarning, match="'fc' seems to be of cubes"):
        read(saved(tmp_path, ["Cube strengths at 28 days", "No|D|t|fc|fy|Es", IN_MM]))


def test_a_remark_at_the_foot_gives_its_unit(tmp_path):
    path = saved(tmp_path, ["No|D|t|fc|fy|Es", IN_CM, "Note: all dimensions in cm.|||||"])
    with pytest.warns(InputWarning, match="remarks: row 3|taken to be in cm"):
        assert read(path) == RIGHT


@pytest.mark.parametrize(
    "title",
    [
        "Tests in 2024",
        "Columns of 3 m and 30 cm",
        "(unit: mm, N/mm2)",
        "Series M, N and t",
        "No (m)",
    ],
)
def test_a_title_without_a_new_unit_changes_nothing(tmp_path, title):
    assert read(saved(tmp_path, [title, "No|D|t|fc|fy|Es", IN_MM])) == RIGHT


@pytest.mark.parametrize(
    ("title", "words"),
    [
        ("Heights in m", "D and t are not converted from m,"),
        ("Specimens [cm]", "D and t are not converted from cm"),
        ("Notes on t (cm)", "^t is not converted from cm"),
        ("Units: kN-cm", "not converted from (cm|kN/cm2)"),
        ("Units: mm and m", "not converted from mm or m"),
        ("Units: kN, mm", "fc, fy and Es are not converted from kN/mm2"),
    ],
)
def test_a_unit_that_may_not_be_meant_is_only_pointed_out(tmp_path, title, words):
    path = saved(tmp_path, [title, "No|D|t|fc|fy|Es", IN_MM])
    with pytest.warns(InputWarning, match=words):
        assert read(path) == RIGHT
    units = dict(zip(INPUTS, ["mm", "mm", "MPa", "MPa", "MPa"], strict=True))
    assert read(path, columns={name: {"unit": unit} for name, unit in units.items()}) == RIGHT


@pytest.mark.parametrize("unit", ["kg/cm2", "tonf/cm2"])
def test_a_groups_unit_that_cannot_be_converted_is_refused(tmp_path, unit):
    lines = [f"No|||Strength ({unit})||", "|D|t|fc|fy|Es", IN_MM]
    with pytest.raises(InputError, match=r"column 'fc': .*(is a mass|short or long tons)"):
        read(saved(tmp_path, lines, "D1:E1"))


def test_a_column_of_no_known_kind_takes_the_unit_of_its_group_only(tmp_path):
    path = saved(tmp_path, ["(unit: cm)", "No|Load (kN)||x", "|P|Q|", "A|1|2|3"], "B2:C2")
    with pytest.warns(InputWarning, match="P and Q are taken to be in kN|x is not converted"):
        assert read_table(path, ["P", "Q", "x"]).iloc[0].tolist() == ["A", 1000, 2000, 3]


def test_random_headers_are_read_rightly(tmp_path):
    rng, scales = np.random.default_rng(0), {"mm": 1, "cm": 10, "in": 25.4, "MPa": 1, "GPa": 1000}
    groups = [("Tube", ["D", "t"], ["mm", "cm", "in"]), ("Strength", ["fc", "fy"], ["MPa"])]
    groups.append(("Modulus", ["Es"], ["MPa", "GPa"]))
    for _ in range(30):
        top, bottom, data, merged = ["No"], [""], ["A"], ["A1:A2"]
        for title, names, units in (groups[i] for i in rng.permutation(3)):
            unit, form = rng.choice(units), rng.choice(["group", "own", "down", "under"])
            letters = "ABCDEF"[len(top) : len(top) + len(names)]
            data += [f"{RIGHT[INPUTS.index(name)] / scales[unit]:.12f}" for name in names]
            if form in ("group", "own"):
                top += [title + f" ({unit})" * (form == "group")] + [""] * (len(names) - 1)
                bottom += [name + f" [{unit}]" * (form == "own") for name in names]
                merged += [f"{letters[0]}1:{letters[-1]}1"] * (len(names) > 1)
            else:
                top += [name + f" ({unit})" * (form == "down") for name in names]
                bottom += [f"({unit})" * (form == "under")] * len(names)
                merged += [f"{letter}1:{letter}2" for letter in letters if form == "down"]
        lines = ["|".join(row) for row in (top, bottom, data)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(taken to be in|states no unit)")
            for ranges in (" ".join(merged), None):
                assert read(saved(tmp_path, lines, ranges)) == pytest.approx(RIGHT), lines
