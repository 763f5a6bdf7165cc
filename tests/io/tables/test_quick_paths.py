"""The quick ways to split a file and to read its numbers give what the careful ways give."""

import codecs
import itertools
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from cftjax import InputError, read_table
from cftjax.io import cells
from cftjax.io.tables import delimited, numerals

HEADINGS = ["name", "D [cm]", "t", "fc (ksi)", "note"]
LABELS = [
    "A1",
    "007",
    " B 2 ",
    "試験体",
    "\u3000x",
    "",
    "Total",
    "max",
    "Cube",
    '"a,b;c"',
    '"6"" pipe"',
]
ODD_CELLS = [
    *("", " ", "n/a", "nan", "inf", "1e999", "1,", ",5", "1.e5", "1,e5", "+-1", "-", ".", "1 114"),
    *("1,114.5", "3/8", "36.5*", "2 cm", "0x10", "1_0", " 2.5", '"2.5"', ' "2.5"', '"2"5', '2"'),
    *('"', '""', '"a\nb"', '"1,2\n3,4"', "\0", "\ufeff1", "\r", "a\\"),
]


def random_column(generator, count):
    """Numbers in one style. With three decimals, their mark could also set off thousands."""
    style = generator.choice([".0f", ".1f", ".3f", ".3f", "+.3f", "08.3f", ".17g", ".1e", ".3E"])
    scale = generator.choice([1, 30, 900, 5000])
    mark = generator.choice("....,")
    values = (scale * generator.uniform(-0.1, 1) for _ in range(count))
    return [format(value, style).replace(".", mark) for value in values]


def random_file(generator):
    """A small table, of which about half have some damage."""
    count = generator.randint(1, 12)
    delimiter = generator.choice(",,;\t")
    numbers = [random_column(generator, count) for _ in range(3)]
    quote = '"' if generator.random() < 0.2 else ""
    rows = [HEADINGS]
    for row in zip(*numbers, strict=True):
        written = [f'"{cell}"' if delimiter in cell else f"{quote}{cell}{quote}" for cell in row]
        rows.append([generator.choice(LABELS), *written, generator.choice(LABELS)])
    for _ in range(generator.choice([0, 0, 1, 2])):
        generator.choice(rows[1:])[generator.randrange(5)] = generator.choice(ODD_CELLS)
    lines = [delimiter.join(row) for row in rows]
    for extra in ("", delimiter * 4, "Note: a remark", delimiter * 5):
        if generator.random() < 0.1:
            lines.insert(generator.randint(0, len(lines)), extra)
    end = generator.choice(["\n", "\r\n", "\r"])
    text = end.join(lines) + generator.choice(["", end, end + end])
    return text.encode(
        generator.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp932"]), "replace"
    )


def outcome(path):
    """All that a user can see of reading a file, with each float as its bits."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            table = read_table(path, ["D", "t", "fc"])
        except InputError as error:
            return str(error)
    columns = {
        name: column.to_numpy().tobytes() if column.dtype == float else column.tolist()
        for name, column in cells.without_record(table).items()
    }
    return columns, table.dtypes.tolist(), table.attrs, [str(each.message) for each in heard]


def counting_successes(monkeypatch, module, name):
    """Wrap a quick path, and return the list that says for each call whether it took the work."""
    quick = getattr(module, name)
    taken = []

    def wrapper(*arguments):
        result = quick(*arguments)
        taken.append(result is not None)
        return result

    monkeypatch.setattr(module, name, wrapper)
    return taken


def test_random_files_read_the_same_with_and_without_the_quick_paths(tmp_path, monkeypatch):
    generator = random.Random(0)
    monkeypatch.setattr(delimited, "_LEAST_BYTES_FOR_ARROW", 0)
    monkeypatch.setattr(delimited, "_ARROW_BLOCK_BYTES", 150)  # so that rows cross the blocks
    by_arrow = counting_successes(monkeypatch, delimited, "_columns_by_arrow")
    plain = counting_successes(monkeypatch, numerals, "_plain_column")
    path = tmp_path / "table.csv"
    for _ in range(150):
        path.write_bytes(random_file(generator))
        quick = outcome(path)
        with monkeypatch.context() as careful:
            careful.setattr(delimited, "_columns_by_arrow", lambda *_: None)
            careful.setattr(numerals, "_plain_column", lambda _: None)
            careful.setattr(cells, "_SHORT_COLUMN", 0)
            assert quick == outcome(path), path.read_bytes()
    assert 0.4 < np.mean(by_arrow) < 0.95
    assert 0.4 < np.mean(plain) < 0.95


def test_arrow_splits_any_text_that_it_takes_as_python_does(monkeypatch):
    generator = random.Random(0)
    monkeypatch.setattr(delimited, "_LEAST_BYTES_FOR_ARROW", 0)
    pieces = ["a", " ", ",", '"', '""', '"a"', '","', "\n", "\r", "\r\n", "é", "\ufeff", "\0"]
    taken = 0
    for _ in range(2000):
        monkeypatch.setattr(delimited, "_ARROW_BLOCK_BYTES", generator.randint(8, 40))
        texts = ("".join(generator.choices(pieces, k=generator.randint(0, 1))) for _ in range(8))
        lines = [f"{left},{right}" for left, right in zip(texts, texts, strict=True)]
        raw = codecs.encode(generator.choice(["\n", "\r\n"]).join(["x,y", *lines]))
        if (quick := delimited._columns_by_arrow(raw, "utf-8", ",", 1, 2)) is not None:
            careful, _ = delimited._columns_by_python(delimited._rows(raw, "utf-8", ","), 1, 2)
            assert quick == careful, raw
            taken += 1
    assert taken > 100


def test_a_cell_that_is_too_long_for_python_is_refused_in_a_long_file_too(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("name,D\n" + "a,1\n" * 300 + "b" * 200_000 + ",2\n")
    with pytest.raises(InputError, match="line 302"):
        read_table(path, ["D"])


@pytest.mark.parametrize("mark", ".,")
def test_each_short_cell_that_passes_for_plain_is_read_as_the_patterns_read_it(mark):
    short = (
        "".join(cell)
        for size in range(5)
        for cell in itertools.product(f"01+-e{mark}", repeat=size)
    )
    parts = (
        ["", "-", "+"],
        ["", "0", "1", "01", "123", "1234"],
        [mark],
        ["000", "250", "2e1", "e10"],
    )
    taken = 0
    for cell in [*short, *map("".join, itertools.product(*parts))]:
        texts = cells.as_texts(["7", cell]).slice(1)
        if quick := numerals._plain_column(texts):
            careful = numerals._split_column(texts, np.full(1, np.nan))
            assert quick.marks == careful.marks, cell
            assert quick.ambiguous.tolist() == careful.ambiguous.tolist(), cell
            for either in ".,":
                assert quick.values(either).tobytes() == careful.values(either).tobytes(), cell
            taken += 1
    assert taken > 200


def test_a_long_clean_file_gives_back_each_float_to_the_bit(tmp_path, monkeypatch):
    by_arrow = counting_successes(monkeypatch, delimited, "_columns_by_arrow")
    plain = counting_successes(monkeypatch, numerals, "_plain_column")
    generator = np.random.default_rng(0)
    values = generator.normal(size=3000) * 10.0 ** generator.integers(-300, 300, 3000)
    written = pd.DataFrame({"name": [f"S{row}" for row in range(3000)], "D": values})
    written.to_csv(tmp_path / "table.csv", index=False)
    table = read_table(tmp_path / "table.csv", ["D"])
    pd.testing.assert_frame_equal(table, written, check_exact=True)
    assert by_arrow == plain == [True]
    table.loc[0, "D"] = 1.0  # Arrow's own arrays cannot be edited
    assert table["D"][0] == 1.0
