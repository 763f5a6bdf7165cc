"""A sweep is the same, however it is cut up."""

import itertools
import pickle
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import cftjax
from cftjax import Input, Output, Uniform
from cftjax.studies.binding import SampleRequest, bind
from cftjax.studies.draws import Draws
from cftjax.studies.open_table import TableRequest
from cftjax.studies.sweep.running import in_order
from cftjax.studies.values import parse_values

CONFIG = """analysis = "strut"
cases = "rows.csv"
units = ["kN"]
wrt = "L"
[inputs]
Es = { distribution = "lognormal", mean = 2e5, sd = 1e4 }
L = { start = 4000, stop = -100, num = 23 }
[sampling]
samples = 11
"""


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize("samples", [1, 2, 1000, 4096, 800_000])
@pytest.mark.parametrize("method", ["random", "lhs", "sobol"])
def test_any_stretch_of_samples_is_that_of_numpy_or_scipy(method, samples):
    generator = np.random.default_rng(5)
    if method == "random":
        whole = np.transpose([stream.random(samples) for stream in generator.spawn(3)])
    else:
        whole = (qmc.Sobol if method == "sobol" else qmc.LatinHypercube)(3, rng=generator)
        whole = whole.random(samples)
    draws = Draws(dict.fromkeys("abc", Uniform(0, 1)), samples, method, 5)
    cuts = sorted({0, samples, *np.random.default_rng(0).integers(samples, size=6).tolist()})
    for start, stop in reversed(list(itertools.pairwise(cuts))):
        np.testing.assert_array_equal(pd.DataFrame(draws.between(start, stop)), whole[start:stop])
    sent = pickle.loads(pickle.dumps(draws))
    assert sent.between(samples - 1, samples)["c"] == whole[-1, 2]


@pytest.mark.parametrize("num", [1, 2, 77])
@pytest.mark.parametrize(("log", "spaced"), [(False, np.linspace), (True, np.geomspace)])
def test_a_range_is_numpys_to_the_last_bit(num, log, spaced):
    axis = parse_values({"start": 0.3, "stop": 1234.5, "num": num, "log": log}, Input("x"))
    values = [axis.between(i, i + 1)[0] for i in range(num)]
    assert values == axis.values().tolist() == spaced(0.3, 1234.5, num).tolist()


def test_any_stretch_of_cases_is_that_of_the_whole(euler):
    generator = np.random.default_rng(1)
    for _ in range(25):
        rows, samples, lengths = generator.integers(1, 6, 3).tolist()
        table = pd.DataFrame({"I": np.arange(rows) + 1.0})
        inputs = {"Es": Uniform(1, 2), "L": range(1, lengths + 1)}
        cases = bind(euler, inputs, TableRequest(table), sampling=SampleRequest(samples))
        draws = cases.draws.between(0, samples)["Es"]
        whole = np.array(list(itertools.product(table.I, draws, inputs["L"])))
        start, stop = sorted(generator.choice(len(whole) + 1, 2, replace=False).tolist())
        np.testing.assert_array_equal(cases.table(start, stop), whole[start:stop])


@pytest.mark.parametrize("way", ["held", "rewritten", "in place"])
@pytest.mark.parametrize("suffix", ["parquet", "csv", "xlsx"])
@pytest.mark.filterwarnings("ignore::cftjax.InputWarning")
def test_a_streamed_file_holds_the_table_of_a_sweep(strut, suffix, way, monkeypatch):
    if way != "held":
        monkeypatch.setattr("cftjax.studies.sweep.to_file.BATCH_CELLS", 0)
    if way == "in place":
        monkeypatch.setattr("cftjax.studies.sweep.to_file._FULL_GROUP", 0)
    Path("rows.csv").write_text("name,I\n=a,1e6\nb,oops\n,2e6\n柱,3e6\n", encoding="utf-8")
    Path("a.toml").write_text(CONFIG)
    run = cftjax.run("a.toml", f"r.{suffix}")
    inputs = {"Es": cftjax.LogNormal(2e5, 1e4), "L": np.linspace(4000, -100, 23), "samples": 11}
    whole = cftjax.sweep(strut, cases="rows.csv", units="kN", wrt="L", **inputs)
    assert whole.status.nunique() == 3
    assert run.counts.groupby("message")["count"].sum().to_dict() == dict(
        whole.message.value_counts()
    )
    for table in (run.table, cftjax.read_results(f"r.{suffix}")):
        text = {"name": table.name.fillna("")}
        expected = whole.assign(name=whole.name.fillna(""))
        pd.testing.assert_frame_equal(table.assign(**text), expected, check_exact=True)
    assert {path.name.split(".")[0] for path in Path().iterdir()} == {"a", "mine", "r", "rows"}
    assert not Path(f"r.{suffix}.checkpoint").exists()


def test_a_column_of_numbers_and_text_stays_mixed(strut):
    pd.DataFrame({"name": [1.5, "b"], "I": [1, 2]}).to_excel("rows.xlsx", index=False)
    Path("a.toml").write_text(CONFIG.replace("rows.csv", "rows.xlsx"))
    assert cftjax.run("a.toml", "r.xlsx").table.name.unique().tolist() == [1.5, "b"]


@pytest.mark.parametrize("order", [("a", "x", "b"), ("a", "b", "x"), ("x", "a", "b")])
def test_batches_hold_whole_curves(order):
    inputs = [Input("a"), Input("b"), Input("x", curve=True)]

    @cftjax.declare(inputs=inputs, outputs=[Output("y")], chunk_size=2)
    def line(a, b, x):
        return {"y": a + b * x}

    table = cftjax.sweep(line, **dict(zip(order, map(range, (7, 3, 5)), strict=True)), where="1")
    assert (table.y == table.a + table.b * table.x).all()
    assert table.index.tolist() == list(range(105))
    with pytest.raises(cftjax.InputError, match="give x last"):
        cftjax.sweep(line, x=range(1000), a=range(1000), b=range(1000), summary={})


def test_only_a_few_batches_are_under_way():
    started = []

    def submit(task):
        started.append(future := Future())
        future.set_result(task)
        return future

    ahead = [len(started) - done for done in in_order(submit, range(50), lambda: 4)]
    assert (len(ahead), max(ahead)) == (50, 4)
