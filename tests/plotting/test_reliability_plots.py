"""What ``plot_importance`` draws, for a limit whose importance factors are known exactly."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import cftjax
from cftjax import Input, InputError, Normal, Output, plot_importance

FACTORS = np.array([0.5, 2.0, 4.0])
# For R − k S with normal variables, R's importance is its share of the variance.
OF_R = 3**2 / (3**2 + (FACTORS * 2) ** 2)


@pytest.fixture(scope="module")
def table():
    @cftjax.declare(inputs=[Input("R"), Input("S"), Input("k")], outputs=[Output("reserve")])
    def linear_reserve(R, S, k):
        """A resistance less a factored load."""
        return {"reserve": R - k * S}

    variables = {"R": Normal(30, 3), "S": Normal(5, 2)}
    return cftjax.reliability(linear_reserve, limit="reserve", k=FACTORS.tolist(), **variables)


def bars(panel):
    """The length of each bar by its label, from the bottom up."""
    labels = {round(text.get_position()[1]): text.get_text() for text in panel.get_yticklabels()}
    return {labels[round(bar.get_center()[1])]: bar.get_width() for bar in panel.patches}


def test_bars_are_the_medians_with_the_largest_on_top_and_whiskers_span_the_cases(table):
    (panel,) = plot_importance(table).axes
    assert list(bars(panel)) == ["R", "S"]
    assert bars(panel) == pytest.approx({"R": 0.36, "S": 0.64})
    (whiskers,) = panel.collections
    ends = np.array(whiskers.get_segments())[:, :, 0]
    assert ends == pytest.approx(np.array([OF_R[[2, 0]], 1 - OF_R[[0, 2]]]))
    assert panel.get_xlim() == (0, 1)
    assert panel.get_title() == "median and range of 3 cases"


def test_one_case_has_no_whiskers_and_is_drawn_on_the_users_panel(table):
    panel = Figure().subplots()
    assert plot_importance(table[:1], ax=panel) is panel.figure
    assert list(bars(panel)) == ["S", "R"]
    assert bars(panel) == pytest.approx({"S": 0.1, "R": 0.9})
    assert not panel.collections
    assert not panel.get_title()


def test_a_case_without_a_design_point_is_left_out(table):
    failed = table.copy()
    failed.loc[2, ["R_importance", "S_importance"]] = np.nan
    (panel,) = plot_importance(failed).axes
    assert bars(panel)["R"] == pytest.approx(OF_R[:2].mean())
    assert panel.get_title() == "median and range of 2 cases"


def test_a_table_without_importance_factors_is_refused(table):
    for other in (table[["k", "beta"]], table[:0], [0.36, 0.64]):
        with pytest.raises(InputError, match="FORM found a design point"):
            plot_importance(other)
