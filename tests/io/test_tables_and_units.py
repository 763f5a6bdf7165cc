import numpy as np
import pandas as pd
import pytest

from cftjax import InputError, sweep
from cftjax.io.units import to_number


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("12 mm", "mm", 12),
        ("1.2cm", "mm", 12),
        ("50 ksi", "MPa", 344.73786),
        ("235 N/mm2", "MPa", 235),
        ("235 N/mm²", "MPa", 235),
        ("2400 kgf/cm^2", "MPa", 235.3596),
        ("2 kN-m", "N·mm", 2e6),
        ("1 1/m", "1/mm", 1e-3),
        ("30 %", "", 0.3),
    ],
)
def test_units(text, unit, expected):
    assert to_number(text, unit) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["12,5", "1,200 mm", "1 200 mm", "12 kg", "12 bogus", "mm", "", "1/2 in", "2 mm**9**9"]
)
def test_text_that_is_not_one_length_is_refused(text):
    with pytest.raises(InputError):
        to_number(text, "mm")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_delimited_files(euler, tmp_path, encoding, delimiter, end):
    text = "name, L ,\n007,0.1,\n\nNA,oops,\n試験,,\n".replace(",", delimiter).replace("\n", end)
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    table = sweep(euler, cases=tmp_path / "a.csv", I=1)
    assert table.name.tolist() == ["007", "NA", "試験"]
    np.testing.assert_array_equal(table.L, [0.1, np.nan, np.nan])
    assert table.status.tolist() == ["ok", "invalid_input", "invalid_input"]


@pytest.mark.parametrize("write", ["excel", "parquet"])
def test_binary_files(euler, tmp_path, write):
    path = tmp_path / f"a.{write.replace('excel', 'xlsx')}"
    getattr(pd.DataFrame({"name": ["007", "NA"], "L": [0.1, 2]}), f"to_{write}")(path, index=False)
    table = sweep(euler, cases=path, I=1)
    assert (table.name.tolist(), table.L.tolist()) == (["007", "NA"], [0.1, 2])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", b"", "no rows"),
        ("a.csv", b"L,L\n1,2\n", "'L' appears 2 times"),
        ("a.csv", b"L,x\n1,5,2\n", "line 2 has 3 cells"),
        ("a.csv", b"L,x\n1,\xe9\n", "line 2 is not UTF-8"),
        ("a.csv", b"L;x\n1.250;2\n", "decimals or thousands"),
        ("a.tsv", b"L\tx\n1.250\t2,5\n", "decimals or thousands"),
        ("a.xlsx", b"L\n1\n", "not a readable .xlsx file"),
        ("a.doc", b"L\n1\n", "must end in"),
    ],
)
def test_bad_files(euler, tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        sweep(euler, cases=tmp_path / name, I=1)
