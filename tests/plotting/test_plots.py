import numpy as np
import pytest

from cftjax import InputError, InputWarning, Uniform, plot, sweep
from tests.plotting.drawn import curves


@pytest.fixture(scope="module")
def table(euler):
    return sweep(euler, L=[3000, 1000, 2000], I=[1e6, 2e6], Es=[1e5, 2e5])


def test_lines_are_sorted_labelled_and_never_join_different_cases(table):
    figure = plot(table, x="L", y="P", color="I")
    (panel,) = figure.axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == (
        "length, $L$ [mm]",
        "buckling load, $P$ [kN]",
    )
    assert [[x for x, _ in curve] for curve in curves(panel)] == [[1000, 2000, 3000]] * 4
    assert sorted(y for curve in curves(panel) for _, y in curve) == sorted(table.P / 1000)
    assert [t.get_text() for t in figure.legends[0].texts] == [f"$I$ = {x}×10⁶ mm⁴" for x in "12"]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_facets_and_where(table):
    figure = plot(table, x="L", y="P", columns="Es", where={"I": 2e6})
    assert [panel.get_title() for panel in figure.axes] == [
        rf"$E_{{\mathrm{{s}}}}$ = {x}00000 MPa" for x in "12"
    ]
    ((first, *_),) = curves(figure.axes[1])
    assert first == pytest.approx([1000, np.pi**2 * 400])


def test_a_failed_case_leaves_a_gap(euler):
    table = sweep(euler, I=1, L=[1, 2, 3, 4, 5])
    table.loc[2, "P"] = np.nan
    assert list(map(len, curves(plot(table, x="L", y="P").axes[0]))) == [2, 2]


def test_samples_are_points(euler):
    table = sweep(euler, I=Uniform(1, 2), L=Uniform(1, 2), samples=600)
    panel, bar = plot(table, x="L", y="P").axes
    assert curves(panel) == []
    np.testing.assert_array_equal(panel.collections[0].get_offsets(), table[["L", "P"]] / [1, 1000])
    assert bar.get_ylabel() == "second moment, $I$ [mm⁴]"


def test_heat_map_cells(table):
    *panels, bar = plot(table, kind="heatmap", x="L", y="I", value="P", rows="Es").axes
    expected = np.pi**2 * 2e5 * np.outer([1e6, 2e6], np.array([1e3, 2e3, 3e3]) ** -2)
    np.testing.assert_allclose(panels[1].collections[0].get_array(), expected / 1000)
    assert bar.get_ylabel() == "buckling load, $P$ [kN]"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"y": "p"}, "did you mean 'P'"),
        ({"y": "kind"}, "no numbers"),
        ({"xlim": (1, 2, 3)}, "xlim: should be two ends"),
        ({"xlim": (0, "3 kN")}, "xlim: .* cannot be converted to mm"),
        ({"xlim": (0, 9000), "xscale": "log"}, "must be positive"),
        ({"size": (800, 600)}, "size: should be a width and a height in inches"),
        ({"units": ["s"]}, "no column is measured in s"),
        ({"contours": True}, "contours is for"),
        ({"ax": "left"}, "expected one Matplotlib Axes"),
        ({"points": "tests.csv"}, "points: expected a DataFrame"),
        ({"kind": "pie"}, "kind: should be 'line'"),
        ({"where": {"I": 7}}, "no row has I = 7"),
        ({"kind": "heatmap", "y": "I", "value": "P"}, "several cases fall in one cell.*fix Es"),
        ({"kind": "heatmap", "y": "I"}, "takes x, one y and value"),
    ],
)
def test_bad_plots(table, options, words):
    with pytest.raises(InputError, match=words):
        plot(table, **{"x": "L", "y": "P", **options})


def test_a_line_never_bridges_cases_of_another_colour_or_filtered_out(euler):
    table = sweep(euler, I=1, L=[1, 2, 3, 4, 5, 6]).assign(band=list("aabbaa"))
    for options, expected in [
        ({"color": "band"}, [[1, 2], [5, 6], [3, 4]]),
        ({"where": {"band": "a"}}, [[1, 2], [5, 6]]),
    ]:
        (panel,) = plot(table, x="L", y="P", **options).axes
        assert [[x for x, _ in curve] for curve in curves(panel)] == expected


def test_a_table_without_its_record_is_joined_only_where_that_is_unambiguous(table):
    bare = table.copy()
    bare.attrs = {}
    with pytest.warns(InputWarning, match="no record of its units"):
        mixed = plot(bare, x="L", y="P", color="I")
    assert list(map(len, curves(mixed.axes[0]))) == [1] * 12
    with pytest.warns(InputWarning, match="no record of its units"):
        told_apart = plot(bare, x="L", y="P", color="I", where={"Es": 1e5})
    assert list(map(len, curves(told_apart.axes[0]))) == [3, 3]


def test_many_lines_still_have_a_legend(euler):
    table = sweep(euler, I=[1, 2, 3, 4], Es=[1, 2, 3, 4, 5], L=[1, 2])
    assert len(plot(table, x="L", y="P").legends[0].texts) == 4
    with pytest.raises(InputError, match="more than 20 labels"):
        plot(table.assign(name=table.index.astype(str)), x="L", y="P", color="name")
