import sys

import numpy as np
import pandas as pd
import pytest

from cftjax import InputError, Uniform, sweep, to_xarray

pytest.importorskip("xarray")


@pytest.fixture(scope="module")
def table(euler):
    return sweep(euler, I=[2e6, 1e6], L=[1000, 3000, 2e5], units=["kN"])


def test_a_grid_in_any_order_has_its_dimensions_and_units(table):
    found = to_xarray(table.sample(frac=1, random_state=1))
    assert dict(found.sizes) == {"I": 2, "L": 3}
    expected = np.pi**2 * 200 * found.I / found.L.where(found.L < 1e5) ** 2
    np.testing.assert_allclose(found.P, expected)
    assert [found[x].attrs["units"] for x in ("P", "L", "Es")] == ["kN", "mm", "MPa"]
    failed, slender = found.sel(I=1e6, L=2e5), found.sel(I=1e6, L=3000)
    assert (failed.status.item(), np.isnan(failed.long.item())) == ("no_solution", True)
    assert (slender.kind.item(), slender.long.item()) == ("slender", 1)


def test_what_is_no_grid_is_refused(table, euler):
    for other, words in [
        (table[1:], "5 rows, and the values of I and L make 6"),
        (pd.concat([table, table]), "several rows have the same values"),
        (pd.concat([table, sweep(euler, I=1, L=1)]), "no record of its inputs"),
        (sweep(euler, I=Uniform(1, 2), L=1, samples=4), "random samples"),
    ]:
        with pytest.raises(InputError, match=words):
            to_xarray(other)


def test_without_xarray_the_error_names_the_extra(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"cftjax\[xarray\]"):
        to_xarray(table)
