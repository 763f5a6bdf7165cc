import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import cftjax
from cftjax import Input, InputError, InputWarning, Output

MARKUP = '<script>alert("x")</script><img src=x onerror=alert(1)> & $x$'


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(name for name, _ in attributes)}
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f"{data}|"


@pytest.fixture(scope="module")
def marked():
    @cftjax.declare(
        inputs=[Input("x", "mm", MARKUP), Input("k", default=2)],
        outputs=[Output("y", "N", MARKUP), Output("in_range", flag=True)],
        references=[f"Source {MARKUP}"],
    )
    def marked(x, k):
        return {"y": k * x, "in_range": x < 20}, [cftjax.Check(x > 0, f"Reason {MARKUP}")]

    return marked


def results(marked):
    cases = pd.DataFrame({MARKUP: MARKUP, "x": np.arange(30.0)})
    table = cftjax.sweep(marked, cases=cases)
    with pytest.warns(InputWarning):
        fit = cftjax.fit(marked, table.assign(y=2 * table.x + np.tile([1, -1], 15)), "y", {"k": 1})
    with pytest.warns(InputWarning):
        study = cftjax.sensitivity(marked, x=cftjax.Uniform(-1, 63), samples=64, method="quantiles")
    return table, fit, study


def test_each_page_is_whole_self_contained_and_escaped(marked, tmp_path):
    for result, counts in zip(results(marked), ["ok|29|", "used|29|", "ok|63|"], strict=True):
        page = Parsed(cftjax.report(result, tmp_path / "r.html"))
        assert not page.tags & {"script", "onerror", "link", "a", "iframe"}
        assert {source[:22] for source in page.sources} == {"data:image/png;base64,"}
        for words in (counts, f"Reason {MARKUP}|1|", f"Source {MARKUP}", "Inputs", "float64"):
            assert words in page.text


def test_cases_out_of_range_stand_out(marked, tmp_path):
    page = cftjax.report(cftjax.sweep(marked, x=[1, 20, 30]), tmp_path / "r.html")
    assert "2 cases computed outside the stated range" in Parsed(page).text


def test_a_sweep_in_which_every_case_failed_and_bad_requests(marked, tmp_path):
    table = cftjax.sweep(marked, x=[-1, -2])
    assert "invalid_input|2|" in Parsed(cftjax.report(table, tmp_path / "r.html")).text
    with pytest.raises(InputError, match=r"ends in \.html"):
        cftjax.report(table, tmp_path / "r.csv")
    with pytest.raises(InputError, match="not the whole result of a sweep"):
        cftjax.report(table[["x"]], tmp_path / "r.html")


def test_a_fits_numbers_are_rounded_to_what_it_knows(tmp_path):
    tests = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [2.1, 3.9, 6.2, 7.8, 10.1]})
    text = Parsed(
        cftjax.report(cftjax.fit("a * x", tests, "y", {"a": 1}), tmp_path / "a.html")
    ).text
    assert "|a|2.004|0.022|1.942|2.066|" in text
    assert not re.search(r"\|-?0\.[1-9]\d{4,}\|", text)


def test_a_frames_report_shows_its_spans_and_heights(marked, tmp_path):
    shape = {"storeys": 3, "bays": 2, "height": ["4.5 m", 3800, 3800], "span": [7000, 5000]}
    table = cftjax.sweep(marked, x=1)
    table.attrs["cftjax"] |= {
        "analysis": "frame_design",
        "subject": cftjax.frame_analysis("frame_design", shape).subject,
    }
    text = Parsed(cftjax.report(table, tmp_path / "a.html")).text
    assert all(x in text for x in ("|storeys|", "|4.5 m, 2 × 3800 mm|", "|7000 mm, 5000 mm|"))
