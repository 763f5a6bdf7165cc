"""Comparing models on the same held-out groups."""

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, InputWarning


def series(seed, count=15):
    random = np.random.default_rng(seed)
    lab = np.repeat(np.arange(count), 8)
    x = random.lognormal(0, 0.4, count)[lab] * random.lognormal(0, 0.3, len(lab))
    noise = random.lognormal(0, 0.08, count)[lab] * random.lognormal(0, 0.05, len(lab))
    return pd.DataFrame({"lab": lab, "x": x, "y": 3 * x**0.7 * noise})


def test_the_table_is_that_of_the_folds_and_of_a_plain_jackknife(tmp_path):
    tests = series(0)
    power = cftjax.fit("a * x^b", tests, "y", {"a": 1, "b": 1}, loss="log", random_effect="lab")
    fixed = cftjax.fit("3 * x", tests[::-1], "y")
    table = cftjax.compare({"power": power, "<b>$x^$</b>": fixed})
    ratios = pd.DataFrame({0: power.cross_validate().table.ratio, 1: fixed.table.ratio})
    np.testing.assert_allclose(table["cov"], ratios.std() / ratios.mean())
    without = [ratios[tests.lab != lab] for lab in range(15)]
    gaps = [(x.std() / x.mean()).diff()[1] for x in without]
    assert table.high[1] - table.difference[1] == pytest.approx(
        2.14479 * np.sqrt(14 * np.var(gaps)), rel=1e-5
    )
    assert (table.verdict.tolist(), table.parameters.tolist()) == (["reference", "worse"], [2, 0])

    cftjax.write_results(table, tmp_path / "compared.xlsx")
    page = cftjax.report(tmp_path / "compared.xlsx").read_text("utf-8")
    assert "15 groups by lab" in page
    assert "<b>" not in page


def test_the_paired_interval_covers_a_tie():
    verdicts = []
    for seed in range(60):
        fits = {b: cftjax.fit(f"3 * x^{b}", series(seed), "y") for b in (0.6, 0.8)}
        verdicts.append(cftjax.compare(fits, groups="lab").verdict[1])
    assert verdicts.count("unclear") >= 54


def test_only_shared_rows_count_and_signs_may_differ():
    tests = series(0).eval("y = y - 3")
    whole = cftjax.fit("a + b * x", tests, "y", {"a": 0, "b": 1}, groups="lab")
    part = cftjax.fit("a + b * x", tests, "y", {"a": 0, "b": 1}, where="lab < 10")
    with pytest.warns(InputWarning, match="whole: 40 rows left out"):
        table = cftjax.compare({"whole": whole, "part": part})
    assert (table.rows[0], table["cov"].isna().all()) == (80, True)
    np.testing.assert_allclose(table.rms_error, part.cross_validate("lab").rms_error)


def test_what_cannot_be_compared():
    fit = cftjax.fit("3 * x", series(0), "y")
    for other, words in (
        ("3 * x", "call cftjax.fit with no start"),
        (cftjax.fit("3 * x", series(1), "y"), "its tests differ from those of a"),
    ):
        with pytest.raises(InputError, match=words):
            cftjax.compare({"a": fit, "b": other}, groups="lab")
    with pytest.raises(InputError, match="unknown column 'labs'"):
        cftjax.compare({"a": fit, "b": fit}, groups="labs")
    with pytest.warns(InputWarning, match="rows are held out at random"):
        cftjax.compare({"a": fit, "b": fit})
