"""keep, where and summary, against pandas on the whole table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, Uniform, sweep

INPUTS = {"I": Uniform(-1e5, 2e6), "L": [3000, 1000, 4000], "Es": [1e5, 2e5], "samples": 150}
CONFIG = """analysis = "strut"
{top}
[inputs]
I = {{ distribution = "uniform", low = -1e5, high = 2e6 }}
L = [3000, 1000, 4000]
Es = [1e5, 2e5]
[sampling]
samples = 150
{bottom}
"""


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("P > 2e5 and not long", "P > 2e5 and L <= 2500"),
        ({"status": ["no_solution"], "Es": 1e5}, "status == 'no_solution' and Es == 1e5"),
        (["I < 5e5", {"kind": "slender", "long": True}], "I < 5e5 and kind == 'slender'"),
        ("P < 0", "P < 0"),
    ],
)
def test_rows_and_columns(strut, where, query):
    whole, kept = sweep(strut, **INPUTS), sweep(strut, **INPUTS, where=where, keep=("P", "I"))
    expected = whole.query(query)[["P", "I", "status", "message"]].rename_axis("case")
    pd.testing.assert_frame_equal(kept, expected, check_exact=True)
    assert sum(count for *_, count in kept.attrs["cftjax"]["counts"]) == len(whole)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_filtered_run_still_counts_every_case(strut, cli, suffix, large, monkeypatch):
    if large:
        monkeypatch.setattr("cftjax.studies.sweep.to_file.BATCH_CELLS", 0)
        monkeypatch.setattr("cftjax.studies.sweep.to_file._FULL_GROUP", 0)
    plot = "[[plots]]\nx = 'I'\ny = 'P'" * (large and suffix == "parquet")
    Path("a.toml").write_text(
        CONFIG.format(top="where = 'P > 3.5e6'\nkeep = ['I', 'P']", bottom=plot)
    )
    result = cli("run", "a.toml", "-o", f"r.{suffix}", "--strict")
    assert (result.exit_code, "900 cases: " in result.stderr) == (1, True)
    expected = sweep(strut, **INPUTS, where="P > 3.5e6", keep=["I", "P"])
    assert 0 < len(expected) < 40
    pd.testing.assert_frame_equal(cftjax.read_results(f"r.{suffix}"), expected)
    assert "900 cases, of which" in cftjax.report(f"r.{suffix}").read_text("utf-8")


@pytest.mark.parametrize(("suffix", "group"), [("csv", 0), ("parquet", 0), ("parquet", 5000)])
@pytest.mark.parametrize("where", ["I < 3", "I > 398", "I < 0"])
def test_batches_that_keep_no_row(strut, where, suffix, group, monkeypatch):
    monkeypatch.setattr("cftjax.studies.sweep.to_file.BATCH_CELLS", 0)
    monkeypatch.setattr("cftjax.studies.sweep.to_file._FULL_GROUP", group)
    inputs = {"I": {"start": 1, "stop": 400, "num": 400}, "L": 3000}
    config = f"analysis = 'strut'\nwhere = '{where}'\n[inputs]\nL = 3000\n"
    config += "I = { start = 1, stop = 400, num = 400 }\n"
    for summary in (None, {"by": "kind", "of": "P", "at": "kind"}):
        Path("a.toml").write_text(
            config + "[summary]\nby='kind'\nof='P'\nat='kind'" * bool(summary)
        )
        cftjax.run("a.toml", f"r.{suffix}")
        found = cftjax.read_results(f"r.{suffix}")
        expected = sweep(strut, **inputs, where=where, summary=summary)
        pd.testing.assert_frame_equal(found, expected, check_like=True, check_index_type=False)


def test_round_values_of_a_range_are_as_typed(strut):
    tenths = {"start": 0, "stop": 1, "num": 11}
    for I in (tenths, [x / 10 for x in range(11)]):  # noqa: E741
        assert len(sweep(strut, I=I, L=1, where="I <= 0.3")) == 4
        assert len(sweep(strut, I=I, L=1, where="I == 0.7")) == 1
        binned = sweep(strut, I=I, L=1, summary={"bins": {"I": tenths}})
        assert (binned.cases.tolist(), binned.I_from[3]) == ([1] * 9 + [2], 0.3)


def test_the_columns_and_index_of_a_dataframe(strut):
    own = {"serial": 10**9 + np.arange(3), "good": [True, None, False], "tags": [[1], [2], [1]]}
    cases = pd.DataFrame(own | {"L": [1, 2, 3000]}, pd.Index(list("abc"), name="specimen"))
    for where, kept in (({"serial": np.int64(10**9 + 1)}, "b"), ("good", "a")):
        assert sweep(strut, cases=cases, I=1, where=where).index.tolist() == [kept]
    for summary in ({"by": "tags"}, {"bins": {"long": [0, 0.5, 1]}}):
        assert sweep(strut, cases=cases, I=1, summary=summary).cases.tolist() == [2, 1]


@pytest.mark.parametrize("chunk_size", [None, 11])
def test_a_summary(strut, chunk_size):
    settings = {"summary": {"by": ["L", "Es"], "of": ["P", "long"]}, "chunk_size": chunk_size}
    whole, summary = (
        sweep(strut, **INPUTS),
        sweep(strut, **INPUTS, **settings).set_index(["L", "Es"]),
    )
    counts = pd.crosstab([whole.L, whole.Es], whole.status.astype(str))
    np.testing.assert_array_equal(summary[list(counts)], counts)
    assert (summary.cases == 150).all()
    groups = whole.groupby(["L", "Es"]).P
    expected = groups.agg(["count", "mean", "std", "min", "max"])
    np.testing.assert_allclose(summary.loc[:, "P_count":"P_max"], expected, rtol=1e-13)
    for end in ("min", "max"):
        cases = whole.dropna(subset="P").groupby(["L", "Es"]).P.agg(f"idx{end}")
        assert summary[f"P_{end}_case"].dropna().tolist() == cases.tolist()
        assert summary[f"P_{end}_at_I"].dropna().tolist() == whole.I[cases].tolist()
    np.testing.assert_array_equal(summary.long_mean, [0, 0, 1, 1, np.nan, np.nan])
    assert summary.long_max_case[1000, 1e5] == whole.query("L == 1000 and I > 0").index[0]


def test_groups_by_bins_labels_and_nothing(strut):
    whole = sweep(strut, **INPUTS)
    binned = sweep(strut, **INPUTS, summary={"bins": {"I": [0, "100 cm^4", 1.5e6]}})
    assert binned.I_from.tolist() == [-np.inf, 0, 1e6, 1.5e6]
    assert binned.cases.tolist() == np.histogram(whole.I, [-1e9, 0, 1e6, 1.5e6, 1e9])[0].tolist()
    edges = sweep(strut, **INPUTS, summary={"bins": {"L": [1000, 3000, 4000]}})
    assert edges[["L_to", "cases"]].to_numpy().tolist() == [[3000, 300], [4000, 600]]
    labelled = sweep(strut, **INPUTS, summary={"by": ["kind", "status"]})
    assert (
        labelled.cases.tolist() == whole.groupby(["kind", "status"], dropna=False).size().tolist()
    )
    one = sweep(strut, **INPUTS, where="L < 2000", summary={"of": "P", "at": "kind"})
    assert one[["cases", "P_max", "P_max_at_kind"]].to_numpy().tolist() == [
        [300, whole.P.max(), "stocky"]
    ]
    assert sweep(strut, **INPUTS, where="L < 0", summary={"by": "L", "of": "P"}).empty


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_summary_is_saved_plotted_and_reported(strut, suffix):
    bottom = "[summary]\nby = ['L', 'Es']\nof = 'P'\n" + "[[plots]]\nx = 'L'\ny = 'P_mean'" * (
        suffix == "csv"
    )
    Path("a.toml").write_text(CONFIG.format(top="units = ['kN']", bottom=bottom))
    cftjax.run("a.toml", f"r.{suffix}")
    saved = cftjax.read_results(f"r.{suffix}")
    expected = sweep(strut, **INPUTS, units="kN", summary={"by": ["L", "Es"], "of": "P"})
    pd.testing.assert_frame_equal(saved, expected, check_exact=True)
    assert "P_max [kN]" in cftjax.report(saved, "r.html").read_text("utf-8")
    lines = [x for x in cftjax.plot(saved, x="L", y="P_mean").axes[0].lines if len(x.get_ydata())]
    assert sorted(line.get_ydata()[0] for line in lines) == saved.P_mean[:2].tolist()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"keep": ["p"]}, "keep: unknown column 'p'; did you mean 'P'"),
        ({"where": "p > 1"}, "where: unknown column 'p'"),
        ({"where": "status == 'ok'"}, "a formula holds no words"),
        ({"where": "kind > 1"}, "'kind' holds words"),
        ({"where": {"kind": "slendr"}}, "did you mean 'slender'"),
        ({"where": {"L": "1 m"}}, "expected a plain number"),
        ({"where": {"message": None}}, "expected a number, text, true or false"),
        ({"where": 3}, "expected a formula"),
        ({"summary": {"by": "I"}}, "I differs in every case; give the edges"),
        ({"summary": {"by": "P"}}, "P differs in every case"),
        ({"summary": {"of": "kind"}}, "summary.of: the column 'kind' holds words"),
        ({"summary": {"bins": {"I": [2, 1]}}}, "summary.bins.I: the edges must rise"),
        ({"summary": {"off": "P"}}, "did you mean 'of'"),
        ({"summary": {"by": "L"}, "keep": "P"}, "a summary has none"),
        ({"summary": {"by": "L"}, "L": range(1, 10**7)}, "more than 1,000,000 groups"),
    ],
)
def test_bad_requests(strut, settings, words):
    with pytest.raises(InputError, match=words):
        sweep(strut, **INPUTS | settings)


@pytest.mark.parametrize("table", ["[inputs]", "[sampling]"])
def test_a_key_that_fell_into_a_table(strut, cli, table):
    config = CONFIG.format(top="", bottom="").replace(table, f"{table}\nwhere = 'P > 1'")
    Path("a.toml").write_text(config)
    assert f"where must stand above {table}" in cli("run", "a.toml").stderr


def test_an_input_may_still_be_named_like_these():
    @cftjax.declare(inputs=[cftjax.Input("where"), cftjax.Input("x")], outputs=[cftjax.Output("y")])
    def placed(where, x):
        return {"y": where * x}

    assert sweep(placed, where=[1, 2], x=[1, 10], keep="y").y.tolist() == [1, 10, 2, 20]
