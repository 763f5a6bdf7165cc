import csv
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, InputWarning, read_results, write_results

STORED = Path(__file__).parent.parent / "stored"
TEXTS = ["=1+1", "+A1", "-x", "@SUM(1)", "'=2", "-5", "007", "1-2", "", "NA", "試験\n2", "<r>a</r>"]
SUFFIXES = ["csv", "parquet", "xlsx"]


@pytest.fixture
def table(euler):
    count, rng = len(TEXTS), np.random.default_rng(0)
    cases = {
        "=name": TEXTS,
        "L": [-1, np.nan, *rng.uniform(1, 5000, count - 2)],
        "year": range(count),
        "gaps": pd.Series(["a", None] * (count // 2), dtype="str"),
        "grade": pd.Categorical([235, 325] * (count // 2), [325, 235, 700], ordered=True),
        "day": pd.date_range("2024-01-01", periods=count, unit="us"),
        "big": [np.inf, *10 ** rng.uniform(-300, 300, count - 1)],
    }
    return cftjax.sweep(euler, cases=pd.DataFrame(cases), I=1e6, wrt="L", units=["kN"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_comes_back_whole(table, tmp_path, suffix):
    for rows in (table, table[table.status == "ok"], table.set_index("=name"), table[:2]):
        write_results(rows, tmp_path / f"r.{suffix}")
        back = read_results(tmp_path / f"r.{suffix}")
        pd.testing.assert_frame_equal(back, rows, check_exact=True)
        assert back.attrs == table.attrs


def test_text_stays_text_and_chosen_units_show(table, tmp_path):
    for suffix in ("csv", "xlsx"):
        write_results(table, tmp_path / f"r.{suffix}")
    with (tmp_path / "r.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert (header[0], "P [kN]" in header) == ("'=name", True)
    assert [row[0] for row in rows[:7]] == ["'=1+1", "'+A1", "'-x", "'@SUM(1)", "''=2", "-5", "007"]
    assert (tmp_path / "r.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    cells = openpyxl.load_workbook(tmp_path / "r.xlsx")["results"]["A"][:8]
    assert [(x.value, x.data_type) for x in cells] == [(x, "s") for x in ["=name", *TEXTS[:7]]]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_in_chosen_units_is_converted_when_used_as_data(table, tmp_path, suffix):
    write_results(table, tmp_path / f"r.{suffix}")
    np.testing.assert_allclose(cftjax.read_table(tmp_path / f"r.{suffix}", "P").P, table.P * 1000)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_1_results_open_whole(suffix, tmp_path):
    table = read_results(STORED / f"result-1.{suffix}")
    assert table.id.tolist() == ["007", "=1+1"]
    np.testing.assert_array_equal(table[["L", "P"]], [[1000, 1000], [-1, np.nan]])
    assert table.long.tolist() == [True, pd.NA]
    assert (table.kind[0], pd.isna(table.kind[1])) == ("2", True)
    assert table.message.tolist() == ["", "L must be greater than 0"]
    assert table.attrs["cftjax"]["columns"]["P"]["unit"] == "N"
    assert "1 ok" in cftjax.report(table, tmp_path / "r.html").read_text("utf-8")


def test_changed_foreign_and_newer_files(table, tmp_path):
    path = tmp_path / "r.csv"
    write_results(table, path)
    path.write_bytes(path.read_bytes().replace(b"007", b"008"))
    with pytest.warns(InputWarning, match="has been changed since it was written"):
        read_results(path)
    (tmp_path / "r.csv.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match="needs a newer cftjax"):
        read_results(path)
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "mine.xlsx")
    with pytest.raises(InputError, match="xlsx: holds no cftjax record"):
        read_results(tmp_path / "mine.xlsx")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_measured_column_headed_like_a_result_and_binned_labels(euler, tmp_path, suffix):
    table = cftjax.sweep(euler, cases=pd.DataFrame({"P [kN]": [1.5]}), I=1, L=1, units="kN")
    write_results(table.assign(bin=pd.cut(table.L, [0, 2])), tmp_path / f"r.{suffix}")
    back = read_results(tmp_path / f"r.{suffix}")
    pd.testing.assert_frame_equal(back.drop(columns="bin"), table)
    assert str(back.bin[0]) == "(0, 2]"


def test_an_unedited_result_used_as_cases_keeps_its_labels(table, tmp_path):
    write_results(table, tmp_path / "r.csv")
    assert cftjax.read_table(tmp_path / "r.csv")["=name"].tolist() == TEXTS
