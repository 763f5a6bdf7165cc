"""Groups, records and conditions read their labels in one way."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, InputWarning
from cftjax.io.cells import having

SERIES = np.repeat(["Abe", "Bai", "Cho", "Doi", "Eto"], 4)
RANDOM = np.random.default_rng(0)
TESTS = pd.DataFrame({"series": SERIES, "x": np.arange(1.0, 21)})
TESTS["y"] = 2 * TESTS.x + RANDOM.normal(size=20) + RANDOM.normal(size=5).repeat(4)
FIRST_ROWS_ONLY = TESTS.assign(series=TESTS.series.where(~TESTS.series.duplicated()))
SPELLINGS = [str, str.upper, " {} ".format, "{}\u00a0".format]
MISSPELT = TESTS.assign(series=[SPELLINGS[i % 4](name) for i, name in enumerate(SERIES)])


def fit(tests, **settings):
    return cftjax.fit("k * x", tests, "y", {"k": 1}, **settings)


def options_in(message):
    return tomllib.loads(re.search(r"options\.fill_down = \[.*?\]", str(message))[0])["options"]


@pytest.fixture(scope="module")
def tidy():
    return fit(TESTS, groups="series", random_effect="series")


@pytest.mark.parametrize(
    ("tests", "settings"),
    [
        (MISSPELT, {}),
        (MISSPELT.rename(columns={"series": "Series (-)"}), {}),
        (MISSPELT.rename(columns={"series": "Authors"}), {"columns": {"series": "Authors"}}),
        (FIRST_ROWS_ONLY, {"options": {"fill_down": "Series"}}),
        (FIRST_ROWS_ONLY.fillna(" "), {"options": {"fill_down": ["series"]}}),
    ],
)
def test_awkward_labels_give_the_same_series(tidy, tests, settings):
    found = fit(tests, groups="series", random_effect="series", **settings)
    assert found.params == tidy.params
    assert found.cross_validation.params.equals(tidy.cross_validation.params)
    assert found.cross_validate("series").params.equals(tidy.cross_validation.params)
    assert found.shifts.rows.tolist() == [4] * 5
    compared = cftjax.compare({"a": found, "b": tidy}, groups="series")
    assert compared.attrs["cftjax"]["comparison"]["groups"] == 5
    assert len(fit(tests, where={"series": ["Abe", "doi"]}, **settings).table) == 8


@pytest.mark.parametrize("role", ["groups", "random_effect"])
def test_a_series_that_is_named_once_is_refused_with_its_cure(role):
    with pytest.raises(InputError, match=f"{role}: .*each label only once") as caught:
        fit(FIRST_ROWS_ONLY, where="x > 2", **{role: "series"})
    found = fit(FIRST_ROWS_ONLY, options=options_in(caught.value), **{role: "series"})
    assert found.table.series.tolist() == SERIES.tolist()


def test_later_groups_are_checked_too():
    plain = fit(FIRST_ROWS_ONLY)
    with pytest.raises(InputError, match="each label only once"):
        plain.cross_validate("series")
    with pytest.raises(InputError, match="each label only once"):
        cftjax.compare({"a": plain, "b": plain}, groups="series")


def test_a_few_blank_labels_stay_one_group():
    tests = TESTS.assign(series=TESTS.series.mask(TESTS.index.isin([5, 13])))
    with pytest.warns(InputWarning, match="empty in 2 rows, taken as one group"):
        folds = fit(tests, groups="series").cross_validation.table.fold
    assert folds.value_counts().tolist() == [4, 4, 4, 3, 3, 2]


def test_the_values_of_where_are_in_the_units_of_a_formula():
    tests = TESTS.assign(**{"L (m)": ["1,5", "2,5"] * 10, "Sealed": ["Yes"] * 12 + ["no"] * 8})
    assert len(fit(tests, where={"L": 1500, "sealed": True}).table) == 6
    assert len(fit(tests, where={"L (m)": 1.5}).table) == 10


@pytest.mark.parametrize(
    ("cells", "wanted", "found"),
    [
        (["a", "A", " a"], "a", [1, 0, 1]),
        (["Type a", "TYPE  a", "Type A"], "type a", [1, 1, 0]),
        (["Du\u0308zce", "\uff24üzce", "Duzce"], "Düzce", [1, 1, 0]),
        ([True, False], "yes", [1, 0]),
        (["NO", "false", None], False, [1, 1, 0]),
        (["0,50", "0,5 ", "0,55", None], 0.5, [1, 1, 0, 0]),
        (["2,0", "2", "2,000", "20"], 2, [1, 1, 0, 0]),
    ],
)
def test_which_cells_have_a_value(cells, wanted, found):
    assert having(pd.Series(cells), wanted).tolist() == found


def incremental():
    strengths = np.exp(np.random.default_rng(0).normal(0, 0.3, 6))
    rows = [
        (period, f"Quake {number}", level, round(0.02 * level * period / strength, 5))
        for period in (0.5, 1.5)
        for number, strength in enumerate(strengths)
        for level in np.arange(0.25, 4, 0.25)
    ]
    table = pd.DataFrame(rows, columns=["T", "record", "Sa", "drift"])
    return table.assign(collapsed=table.drift > 0.021, status="ok")


def curves(table, **settings):
    study = cftjax.fragility(table, "drift >= 0.02", intensity="Sa", by="T", **settings)
    return cftjax.fragility_curves(study)[["T", "median", "dispersion", "records"]]


def test_an_awkward_incremental_analysis_gives_the_same_curves(tmp_path):
    table = incremental()
    awkward = table.assign(
        record=[SPELLINGS[i % 4](name) for i, name in enumerate(table.record)],
        collapsed=np.where(table.collapsed, "Yes", "no"),
    )
    headings = {"T": "T (s)", "record": "Record", "Sa": "SA [g]"}
    awkward.rename(columns=headings).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    pd.testing.assert_frame_equal(curves(tmp_path / "a.csv"), curves(table))

    columns = {"record": "Motion", "Sa": "IM (g)", "collapsed": "Fell"}
    renamed = awkward.rename(columns=columns)
    pd.testing.assert_frame_equal(curves(renamed, columns=columns), curves(table))


def test_a_record_or_a_curve_that_is_named_once_is_refused_with_its_cure():
    table = incremental()
    for name in ("record", "T"):
        sparse = table.assign(**{name: table[name].where(table[name] != table[name].shift())})
        with pytest.raises(InputError, match="fill_down") as caught:
            curves(sparse)
        filled = curves(sparse, options=options_in(caught.value))
        pd.testing.assert_frame_equal(filled, curves(table))


def test_a_row_with_a_misspelt_record_is_pointed_out():
    table = incremental()
    table.loc[2, "record"] = "Quake 0."
    with pytest.warns(InputWarning, match="record 'Quake 0.' has only one row"):
        curves(table)


def test_a_failed_analysis_is_seen_under_a_capital():
    table = incremental().rename(columns={"status": "Status"})
    table.loc[1, "Status"] = "not_converged"
    with pytest.warns(InputWarning, match="no result in 1 row"):
        curves(table)


def test_a_limit_in_the_unit_of_a_row_of_units_is_pointed_out(tmp_path):
    head, rows = incremental().to_csv(index=False).split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{head}\ns,-,g,%,-,-\n{rows}")
    with pytest.warns(InputWarning, match="the limit reads drift in %"):
        curves(tmp_path / "a.csv")


def test_a_summary_has_the_same_groups(euler):
    def counts(tests, **settings):
        cases = tests.rename(columns={"series": "Series"})
        summary = {"by": "series", "of": "P"}
        table = cftjax.sweep(euler, cases=cases, I=1e6, L=2000, summary=summary, **settings)
        return dict(zip(table.Series, table.cases, strict=True))

    assert counts(MISSPELT) == counts(TESTS) == dict.fromkeys(SERIES, 4)
    with pytest.raises(InputError, match="each label only once") as caught:
        counts(FIRST_ROWS_ONLY)
    assert counts(FIRST_ROWS_ONLY, options=options_in(caught.value)) == counts(TESTS)
