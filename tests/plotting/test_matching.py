"""One ``where``, and one word, mean the same in every table of a plot."""

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax.plotting.figures import new_figure

TUBES = {"shape": "circular", "D": [300, 400], "t": 10, "fc": 40, "fy": 355, "L": 0, "code": "aij"}


def strengths(**more):
    return cftjax.sweep("cft_code_strength", **TUBES | more)


@pytest.mark.parametrize("load", [1000, "1 kN"])
def test_where_selects_one_load_whatever_the_tables_units(load):
    plain = strengths(N=[1000, 1e6])
    converted = strengths(N=[1000, 1e6], units=["kN"], convert_inputs=True)
    figure = cftjax.plot({"a": plain, "b": converted}, x="D", y="M_nN", where={"N": load})
    first, second = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_allclose([first, second], [plain.M_nN[plain.N == 1000] / 1e6] * 2)


def test_a_points_choice_is_matched_in_any_case():
    points = pd.DataFrame({"code": ["aij", "AISC"], "D [mm]": 350, "M_n [kN·m]": 400})
    table = strengths(code=["aij", "aisc"])
    assert len(cftjax.plot(table, x="D", y="M_n", columns="code", points=points).axes) == 2


def test_a_twin_axis_goes_on_to_the_next_style():
    panel = new_figure(6, 4).subplots()
    cftjax.plot(strengths(), x="D", y="M_n", ax=panel)
    cftjax.plot(strengths(), x="D", y="P_n", ax=(twin := panel.twinx()))
    assert panel.lines[0].get_linestyle() != twin.lines[0].get_linestyle()


def test_a_legend_that_covers_a_small_figure_warns():
    table = strengths(fc=[30, 40, 50], fy=[235, 325, 355])
    with pytest.warns(cftjax.InputWarning, match="9 keys covers the plot"):
        cftjax.plot(table, x="D", y="M_n", size=(3.3, 2.5))
