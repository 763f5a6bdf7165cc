"""A catalogue is read as any table is, and may have its own shape, mass and price."""

import pandas as pd
import pytest

from cftjax import InputError, InputWarning, Normal, optimize, reliability, sweep

STRENGTH = "cft_code_strength"
COLUMN = {"code": "ec4", "fc": 40, "fy": 355, "L": 5000}
ROUND = COLUMN | {"shape": "circular"}
SIZES = pd.DataFrame({"name": ["S", "M", "L"], "b": [50, 50, 100], "h": [100, 205, 200]})
TUBES = pd.DataFrame({"name": ["stocky", "wide"], "D": [323.9, 406.4], "t": [12.5, 8]})
TUBE_MASSES = [96.0, 78.6]  # of the steel alone; the wide tube holds much more concrete


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("price (USD/m)", "price", "USD/m"),
        ("Price [€/m]", "price", "€/m"),
        (" PRICE ", "price", ""),
        ("weight (kg/m)", "weight", "kg/m"),
        ("weight (kg)", "weight", "kg"),
        ("carbon (kgCO2e/m)", "carbon", "kgCO2e/m"),
        ("unit price", "unit price", ""),
        ("Unit price (円/m)", "unit price", "円/m"),
    ],
)
def test_a_column_in_a_foreign_unit_keeps_its_numbers(beam, tmp_path, heading, name, unit):
    path = tmp_path / "sizes.csv"
    rows = " S ;5;10;9,5\nM;5;20,5; 30,25\nL;10;20;25,5 \n"
    path.write_text(f"name;b (cm);h [cm];{heading}\n{rows}", "utf-8")
    best = optimize(beam, minimize=f"`{name}`", catalogue=path, subject_to="M >= 1e8")
    assert (best.name[0], best[name][0]) == ("L", 25.5)
    assert best.attrs["cftjax"]["columns"][name]["unit"] == unit
    swept = sweep(beam, cases=path, outputs="A", fy=300)
    assert swept.A.tolist() == [5000, 10250, 20000]

    budgets = pd.DataFrame({heading: [10_000, 30_000]})
    bought = optimize(
        beam, maximize="M", catalogue=SIZES, subject_to=f"A <= `{name}`", cases=budgets
    )
    assert bought.name.tolist() == ["S", "L"]


def test_a_price_may_be_named_by_the_user_and_divided_by_a_strength(beam):
    sizes = SIZES.assign(**{"Cost (USD/m)": [9, 30, 75]})
    best = optimize(
        beam, minimize="price / M", catalogue=sizes, catalogue_columns={"price": "Cost (USD/m)"}
    )
    assert best.name[0] == "M"


@pytest.mark.parametrize("unit", ["tonf", "t", "kg", "TON", "トン"])
@pytest.mark.parametrize("condition", ["P_d >= load", "P_d / load >= 1"])
def test_a_load_in_tonnes_is_never_taken_for_newtons(unit, condition):
    heading = f"load ({unit})"
    study = ROUND | {"minimize": "steel_area", "catalogue": TUBES, "subject_to": condition}
    loads = pd.DataFrame({heading: [500]})
    with pytest.raises(InputError, match=r"cases: .*set columns\.load = "):
        optimize(STRENGTH, cases=loads, **study)
    advised = {"load": {"column": heading, "unit": "tf"}}
    assert optimize(STRENGTH, cases=loads, columns=advised, **study).load[0] == 4_903_325


def test_two_foreign_units_of_a_load_are_not_mixed():
    table = pd.DataFrame({"R (tonf)": [5], "S (kg)": [3000]})
    with pytest.raises(InputError, match="tonf cannot be converted"):
        reliability(None, limit="x * R - S", x=Normal(1, 0.1), cases=table)


@pytest.mark.parametrize("stock", [["yes", " No", "YES"], [True, False, True]])
def test_yes_and_no_are_a_condition(beam, stock):
    given = {"minimize": "A", "catalogue": SIZES.assign(stocked=stock)}
    assert optimize(beam, subject_to=["M >= 1e8", "stocked"], **given).name[0] == "L"
    assert optimize(beam, subject_to="not stocked", **given).name[0] == "M"
    cases = pd.DataFrame({"strong": stock[:1]})
    given |= {"cases": cases, "subject_to": "M >= 1e8 * strong"}
    assert optimize(beam, **given).name[0] == "M"


@pytest.mark.parametrize("heading", ["shape", "Shape"])
def test_designations_under_the_heading_shape_come_along(heading):
    study = ROUND | {"minimize": "steel_area", "subject_to": "P_d >= 4e6"}
    best = optimize(STRENGTH, catalogue=TUBES.rename(columns={"name": heading}), **study)
    kept = "shape_given" if heading == "shape" else heading
    assert (best[kept][0], best["shape"][0]) == ("wide", "circular")
    with pytest.warns(InputWarning, match=f"so the column '{heading}' is not used"):
        optimize(STRENGTH, catalogue=TUBES.assign(**{heading: "RHS"}), **study)


def test_real_shapes_are_read_row_by_row():
    tubes = TUBES.assign(shape=[" Rectangular", "circular"])
    study = {"maximize": "P_d", "catalogue": tubes, "subject_to": "steel_area <= most"}
    best = optimize(STRENGTH, **study, **COLUMN, most=[11_000, 20_000])
    swept = sweep(STRENGTH, cases=tubes, **COLUMN)
    assert best["shape"].tolist() == ["circular", "rectangular"]
    assert best.P_d.tolist() == pytest.approx(swept.P_d.tolist()[::-1])
    with pytest.raises(InputError, match="both as an input and as a column of catalogue"):
        optimize(STRENGTH, **study, **ROUND, most=11_000)


@pytest.mark.parametrize(
    ("heading", "scale"), [("mass (kg/m)", 1), ("mass", 1), ("Mass [g/m]", 1e3)]
)
def test_a_catalogues_own_mass_is_the_mass(heading, scale):
    tubes = TUBES.assign(**{heading: [x * scale for x in TUBE_MASSES]})
    study = ROUND | {"catalogue": tubes, "subject_to": "P_d >= 4e6"}
    with pytest.warns(InputWarning, match=r"mass is the column .* catalogue_columns\.mass_given"):
        best = optimize(STRENGTH, minimize="mass", **study)
    assert (best.name[0], best.objective[0]) == ("wide", pytest.approx(78.6))
    study["catalogue_columns"] = {"mass_given": heading}
    assert optimize(STRENGTH, minimize="mass", **study).name[0] == "stocky"
    assert optimize(STRENGTH, minimize="mass_given", **study).name[0] == "wide"


def test_any_other_column_named_like_an_output_is_not_that_output():
    study = ROUND | {"minimize": "steel_area", "subject_to": "P_d >= 4e6"}
    tubes = TUBES.assign(**{"P_d (kN)": [9000, 10]})
    with pytest.warns(InputWarning, match="P_d is the output of cft_code_strength, and not"):
        assert optimize(STRENGTH, catalogue=tubes, **study).name[0] == "wide"

    study = ROUND | {"minimize": "mass", "catalogue": TUBES}
    cases = pd.DataFrame({"mass (kg/m)": [1.0]})
    with pytest.warns(InputWarning, match="mass is the output .* of cases. .* set columns.mass_"):
        assert optimize(STRENGTH, cases=cases, **study).name[0] == "stocky"


def test_a_result_that_is_fed_back_is_computed_again():
    earlier = sweep(STRENGTH, cases=TUBES, outputs=["mass", "P_d"], **ROUND)
    assert optimize(STRENGTH, minimize="mass", catalogue=earlier).mass[0] == earlier.mass[0]


def test_advice_names_the_catalogues_own_keys(beam, tmp_path):
    path = tmp_path / "sizes.csv"
    path.write_text("b;h\n50;1,250\n50;100.5\n60;1,5\n")
    with pytest.raises(InputError, match=r"catalogue: .*set catalogue_options\.decimal"):
        optimize(beam, minimize="A", catalogue=path)
    with pytest.raises(InputError, match=r"\('wide', 'deep'\) .* under catalogue_columns"):
        optimize(beam, minimize="A", catalogue=pd.DataFrame({"wide": [1], "deep": [2]}))


def test_a_catalogues_unused_columns_are_listed(beam):
    best = optimize(beam, minimize="A", catalogue=SIZES.assign(Ix=[1, 2, 3]))
    assert best.attrs["cftjax"]["provenance"]["unused_columns"] == ["Ix"]
