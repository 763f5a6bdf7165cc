"""Several results, measured points and a given ax, all in one unit."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cftjax
from cftjax import InputError, InputWarning, plot, sweep
from cftjax.studies.configs import run_config
from tests.plotting.drawn import curves, legend, points

TURN = np.linspace(0, 6, 7)
RING = np.c_[300 * np.sin(TURN), 2000 * np.cos(TURN)]
RULES = [[[200, 0], [100, 1000]], [[300, 0], [150, 1000]]]


@pytest.fixture(scope="module")
def tables(ring, rule):
    return {
        "fibre": sweep(ring, turn=TURN, units=["kN"]),
        "codes": sweep(rule, N=[1e6, 0], code=["old", "new"]),
    }


def assert_shows_both(panel):
    closed, *straight = curves(panel)
    np.testing.assert_allclose(closed, RING)
    np.testing.assert_allclose(straight, RULES)
    assert panel.get_ylabel() == "axial force, $N$ [kN]"
    assert panel.get_xlabel() == r"$M$, $M_{\mathrm{nN}}$ [kN·m]"
    assert legend(panel.figure)[0] == "fibre"
    assert len({line.get_linestyle() for line in panel.lines}) == 3


@pytest.mark.parametrize("x", [["M", "M_nN"], {"fibre": "M", "codes": "M_nN"}])
def test_tables_share_units_and_keep_their_own_order(tables, x):
    figure = plot(tables, x=x, y="N")
    assert_shows_both(figure.axes[0])
    assert legend(figure)[1:] == ["codes, code = old", "codes, code = new"]


def test_a_panel_keeps_its_units_until_it_is_cleared(tables):
    ax = Figure().subplots()
    assert plot(tables["fibre"], x="M", y="N", label="fibre", ax=ax) is ax.figure
    plot(tables["codes"], x="M_nN", y="N", ax=ax)
    assert_shows_both(ax)
    with pytest.raises(InputError, match="the axis of ax is in kN, not in tf"):
        plot(tables["fibre"], x="M", y="N", ax=ax, units=["tf"])
    with pytest.raises(InputError, match="cannot share an axis"):
        plot(tables["fibre"], x="N", y="M", ax=ax)
    ax.clear()
    plot(tables["fibre"], x="N", y="M", ax=ax, units=["MN"])
    assert curves(ax)[0][0] == [2, 0]


def test_converting_over_the_users_own_drawing_warns(tables):
    ax = Figure().subplots()
    ax.plot([0, 1], [0, 3e8])
    with pytest.warns(InputWarning, match=r"unknown units, and M \[kN·m\]"):
        plot(tables["fibre"], x="turn", y="M", ax=ax)


def test_points_are_converted_or_warned_of(tables):
    tests = pd.DataFrame({"M [N·mm]": [1e8], "N [MN]": [1.5]})
    figure = plot(tables["fibre"], x="M", y="N", points=tests)
    assert points(figure.axes[0]).tolist() == [[100, 1500]]
    assert (legend(figure), figure.axes[0].get_xlabel()) == (["measured"], "$M$ [kN·m]")
    with pytest.warns(InputWarning, match="M of 'points' has no unit, and is taken to be in N·mm"):
        figure = plot(tables["fibre"], x="M", y="N", points=tests.set_axis(["M", "N [MN]"], axis=1))
    assert points(figure.axes[0]).tolist() == [[100, 1500]]


def test_an_added_column_is_converted_with_its_neighbour(tables):
    table = tables["fibre"].assign(half=tables["fibre"].M / 2)
    with pytest.warns(InputWarning, match="half has no unit"):
        whole, half = curves(plot(table, x="turn", y=["M", "half"]).axes[0])
    np.testing.assert_allclose(np.array(whole) * [1, 0.5], half)


def test_joined_tables_warn(tables):
    with pytest.warns(InputWarning, match="as after pd.concat"):
        plot(pd.concat(tables.values()), x="M", y="N")


def test_panels_match_across_units(rule):
    given = {"N": [0, 1e6], "code": "old", "k": [1, 2]}
    both = [sweep(rule, **given), sweep(rule, **given, units="kN", convert_inputs=True)]
    figure = plot(both, x="k", y="M_nN", columns="N")
    assert [x.get_title() for x in figure.axes] == ["$N$ = 0 kN", "$N$ = 1000 kN"]
    assert curves(figure.axes[1]) == [[[1, 100], [2, 200]]] * 2
    assert legend(figure) == ["table 1", "table 2"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x": "M"}, "codes: x: unknown column 'M'"),
        ({"x": ["M", "M_nN", "phi"]}, "fibre: x: the table has M and phi"),
        ({"x": ["phi", "M_nN"]}, "cannot share an axis"),
        ({"x": {"fibre": "M"}}, "names no column for 'codes'"),
        ({"color": "cod"}, "did you mean 'code'"),
        ({"columns": "code", "ax": Figure().subplots()}, "holds one panel"),
    ],
)
def test_bad_overlays(tables, options, words):
    with pytest.raises(InputError, match=words):
        plot(tables, **{"x": ["M", "M_nN"], "y": "N", **options})


def test_a_fit_is_shown_in_display_units_and_keeps_its_own(euler):
    table = sweep(euler, I=np.linspace(1e6, 3e6, 21), L=1000)
    fit = cftjax.fit("a", table, "P", {"a": 1e6})
    assert fit.max_error == pytest.approx(np.pi**2 * 2e5)
    assert "worst 1974 kN" in repr(fit)
    assert "worst 1.974 MN" in fit.summary(units=["MN"])
    left, right = Figure().subplots(1, 2)
    fit.plot_parity(ax=left)
    fit.plot_residuals(ax=right, units="MN")
    np.testing.assert_allclose(points(left)[:, 1], table.P / 1e3)
    np.testing.assert_allclose(points(right), fit.table[["predicted", "error"]] / 1e6)
    assert (left.get_ylabel(), right.get_xlabel()) == ("test, $P$ [kN]", "predicted [MN]")


def test_a_distribution_is_shown_in_display_units(euler):
    inputs = {"I": cftjax.Uniform(1e6, 2e6), "L": 1000}
    study = cftjax.sensitivity(euler, output="P", method="quantiles", samples=64, **inputs)
    study.plot(ax=(ax := Figure().subplots()))
    assert ax.lines[1].get_xdata()[0] == pytest.approx(study.quantiles(0.5).value.item() / 1e3)
    assert ax.get_xlabel() == "buckling load, $P$ [kN]"


def test_a_fits_config_takes_units_for_its_summary_and_report(tmp_path):
    rows = "\n".join(f"{x},{1000 * x + (-1) ** x * 10}" for x in range(1, 31))
    (tmp_path / "d.csv").write_text(f"x,P [kN]\n{rows}\n")
    config = 'formula = "a * x"\ndata = "d.csv"\ntarget = "P"\nunits = ["MN"]\nstart = { a = 1e6 }'
    (tmp_path / "f.toml").write_text(config)
    fit, files, summary, _ = run_config("fit", tmp_path / "f.toml")
    assert f"rms {fit.rms_error / 1e6:.4g} MN" in summary
    assert "observed [MN]" in summary
    assert cftjax.report(files[0], tmp_path / "f.html").is_file()
