"""Labels, styles, limits and files."""

import io

import matplotlib
import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb

import cftjax
from cftjax import InputWarning, plot, sweep
from cftjax.plotting.columns import symbol_from
from cftjax.plotting.figures import MOST_OPEN
from tests.plotting.drawn import curves, legend, points


@pytest.fixture(scope="module")
def grid(rule):
    return sweep(rule, code=["old", "new"], k=[3, 1, 2], N=[0, 5e5, 1e6])


@pytest.mark.parametrize(
    ("name", "symbol"),
    [("phi_peak", r"\phi_{\mathrm{peak}}"), ("eta", r"\eta"), ("base_shear", ""), ("bow", "")],
)
def test_symbols_from_names(name, symbol):
    assert symbol_from(name) == symbol


def test_a_saved_result_has_its_symbols_and_readable_units(ring, euler, tmp_path):
    cftjax.write_results(sweep(ring, turn=[0, 1]), tmp_path / "r.csv")
    (panel,) = plot(cftjax.read_results(tmp_path / "r.csv"), x="turn", y="phi").axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == (r"$\theta$", r"$\phi$ [1/m]")
    assert curves(panel) == [[[0, 0], [1, 0.01]]]
    (panel,) = plot(sweep(euler, I=[1e8, 2e8], L=1e4), x="I", y="P").axes
    assert panel.get_xlabel() == "second moment, $I$ [10⁶ mm⁴]"
    assert [x for x, _ in curves(panel)[0]] == [100, 200]


def test_ordered_values_grow_lighter_and_differ_in_dash(grid):
    lines = plot(grid, x="N", y="M_nN", where={"code": "old"}).axes[0].lines
    assert [line.get_ydata()[0] for line in lines] == [200, 400, 600]
    greys = [np.dot(to_rgb(line.get_color()), [0.3, 0.59, 0.11]) for line in lines]
    assert (np.diff(greys) > 0.15).all()
    assert len({line.get_linestyle() for line in lines}) == 3


def test_limits_log_axes_labels_size_and_markers(grid):
    options = {"xlim": (None, "2 MN"), "yscale": "log", "ylabel": "a $b$", "markers": True}
    figure = plot(grid, x="N", y="M_nN", size=(4, 3), **options)
    (panel,) = figure.axes
    assert (panel.get_xlim()[1], panel.get_yscale()) == (2000, "log")
    assert (panel.get_ylabel(), figure.get_size_inches().tolist()) == (r"a \$b\$", [4, 3])
    assert all(x.get_marker() != "None" and x.get_markevery() is None for x in panel.lines)
    with pytest.warns(InputWarning, match="xlim is in the unit of the axis"):
        plot(grid, x="N", y="M_nN", xlim=(0, 1e6))
    with pytest.warns(InputWarning, match="cannot show 6 values"):
        plot(grid, x="N", y="M_nN", xscale="log")


def test_a_choice_is_an_axis(grid):
    (panel,) = plot(grid, x="code", y="M_nN", where={"N": 0, "k": 1}).axes
    assert [text.get_text() for text in panel.get_xticklabels()] == ["old", "new"]
    assert points(panel).tolist() == [[0, 200], [1, 300]]
    assert [len(curve) for curve in curves(panel)] == [1, 1]
    panel, _ = plot(grid, kind="heatmap", x="k", y="code", value="M_nN", where={"N": 0}).axes
    assert panel.collections[0].get_array().tolist() == [[200, 400, 600], [300, 600, 900]]


def test_contours_lie_at_their_values(grid):
    cells = {"kind": "heatmap", "x": "N", "y": "k", "value": "M_nN", "where": {"code": "old"}}
    panel, _ = plot(grid, **cells, contours=[250]).axes
    N, k = panel.collections[1].get_paths()[0].vertices.T
    np.testing.assert_allclose(k * (2000 - N) / 10, 250, rtol=0.03)
    assert [text.get_text() for text in panel.texts] == ["250"]


@pytest.mark.parametrize("size", [None, (3.4, 3)])
def test_nothing_is_clipped(grid, size):
    words = "some words that go on for a good deal longer than the figure is wide or high, " * 2
    figure = plot(grid, x="N", y="M_nN", color="code", title=words, ylabel=words[:80], size=size)
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_users_text_is_never_mathematics(grid):
    figure = plot({"試験 $_^": grid, r"\$x^$": grid}, x="N", y="M_nN", color="k", title="$^$")
    assert legend(figure)[3] == r"試験 \$_^"
    for kind in ("png", "pdf"):
        figure.savefig(io.BytesIO(), format=kind)


def test_files_hold_real_fonts_and_settings_stay(grid):
    figure = plot(grid, x="N", y="M_nN", title="Heading")
    before, pdf, svg = dict(matplotlib.rcParams), io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf")
    figure.savefig(svg, format="svg")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    assert b">Heading</text>" in svg.getvalue()
    assert dict(matplotlib.rcParams) == before


def test_pyplot_holds_the_newest_figures_and_none_of_a_run(grid, tmp_path):
    pyplot.close("all")
    config = """analysis = "rule"
        inputs = { N = [0, 1e6], code = "old" }
        plots = [{ x = "N", y = "M_nN", units = ["MN"], xlim = [0, "auto"], size = [4, 3] }]"""
    (tmp_path / "a.toml").write_text(config)
    cftjax.report(cftjax.run(tmp_path / "a.toml").table, tmp_path / "a.html")
    assert pyplot.get_fignums() == []
    figures = [plot(grid[:3], x="N", y="M_nN") for _ in range(MOST_OPEN + 2)]
    assert len(pyplot.get_fignums()) == MOST_OPEN
    assert pyplot.gcf() is figures[-1]
    figures[0].savefig(tmp_path / "oldest.png")


def test_a_notebook_shows_each_figure_once(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    draw = "cftjax.plot(table, x='a', y='b [N]'"
    cells = [
        "import cftjax, pandas\ntable = pandas.DataFrame({'a [m]': [1], 'b [N]': [2]})",
        f"{draw})",
        f"from matplotlib import pyplot\n{draw})\npyplot.show()",
        f"{draw}, ax=pyplot.subplots()[1])",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    shown = [["image/png" in x.get("data", {}) for x in cell.outputs] for cell in notebook.cells]
    assert [sum(cell) for cell in shown] == [0, 1, 1, 1]
