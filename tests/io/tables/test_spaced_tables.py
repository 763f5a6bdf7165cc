"""Tables whose columns are separated by spaces: read rightly or refused, and never shifted."""

import numpy as np
import pytest

from cftjax import InputError, InputWarning, read_table
from cftjax.io.separators import find_separator


@pytest.fixture
def read(tmp_path):
    def read(content, names=("D", "t", "fc"), **options):
        (tmp_path / "a.txt").write_text(content, encoding="utf-8")
        return read_table(tmp_path / "a.txt", names, options)

    return read


FORMS = {
    "single spaces": "D t fc\n250 12 36.5\n300 9 40\n",
    "double spaces": "D  t  fc\n250  12  36.5\n300  9  40\n",
    "decimal commas": "D t fc\n250 12,0 36,5\n300 9,0 40,0\n",
    "units": "D (cm) t [mm] fc (MPa)\n25 12 36.5\n30 9 40\n",
    "a row of units": "name  D     t     fc\n      (cm)  (mm)  (MPa)\nA     25    12    36.5\n"
    "B     30    9     40\n",
    "titles": "Tests of D, t and fc; Lab 2\n\nD t fc\n---- ----\n250 12 36.5\n300 9 40\n",
    "commented header": "# made by hand\n# D t fc\n250 12 36.5\n# again\n300 9 40\n",
    "quotes": '"my name" "D" t fc\n"A 1, left" 250 12 36.5\n"" 300 9 40\n',
    "aligned labels": "Specimen name     D   t    fc\nColumn A 1      250  12  36.5\n"
    "B               300   9    40\n",
    "labels on the right": "   name   D  t   fc\nCol A 1 250 12 36.5\n      B 300  9   40\n",
    "remarks on the right": "  D  t   fc           note\n250 12 36.5\n300  9   40 local buckling\n",
    "wide gaps": "name  D  t  fc\nSmith et al. 2001  250  12  36.5\nB  300  9  40\n",
    "headings of several words": "D in cm   t    fc MPa\n25        12   36.5\n30        9    40\n",
    "kanji": "試験体  D    t   fc    e\n柱 一   250  12  36.5\n柱二    300  9   40    5\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(read, form):
    assert read(FORMS[form])[["D", "t", "fc"]].to_numpy().tolist() == [
        [250, 12, 36.5],
        [300, 9, 40],
    ]


def test_a_label_with_a_space_does_not_make_up_for_a_blank(read):
    table = read("name   D    t   fc\nA 1    250      36\nB      300  9   40\n")
    assert table.name.tolist() == ["A 1", "B"]
    np.testing.assert_equal(table[["D", "t", "fc"]].to_numpy(), [[250, np.nan, 36], [300, 9, 40]])


@pytest.mark.parametrize(
    "content",
    [
        "D t fc\n250 36\n300 9 40\n",
        "D  t  fc\n25  36\n30  9  40\n",
        "name D t fc\nA 1 250 12 36\nB 300 9 40\n",
        "name  D  t  fc\nA 1  250  36\nB  300  9  40\n",
        "name D t fc\ncm mm MPa\nB 30 9 40\n",
    ],
)
def test_a_row_that_could_shift_is_refused(read, content):
    with pytest.raises(InputError, match=r"a\.txt: line 2 .*not aligned"):
        read(content)


def test_a_note_at_the_foot(read):
    with pytest.warns(InputWarning, match="remarks: row 4"):
        assert read("D t fc\n250 12 36\n\nAll values are nominal\n").D.tolist() == [250]


def test_a_stated_space_still_allows_short_rows(read):
    with pytest.warns(InputWarning, match="fewer cells"):
        assert read("D t fc\n250 12\n300 9 40\n", delimiter=" ").t.tolist() == [12, 9]


@pytest.mark.parametrize("content", ["D\n1.5 m\n2 m\n", "D in mm\n1 500\n2 000\n"])
def test_one_column_with_spaces_in_its_cells(read, content):
    assert read(content, ["D"]).D.tolist() == [1500, 2000]


@pytest.mark.parametrize(
    ("lines", "separator"),
    [
        (["0,5;1,5", "1;2;"], ";"),
        (["0.5,\t1.5"], ","),
        (["0.5\t\t1.5"], " "),
        (["0,0063"], " "),
        (["Tests, 2024", "a b c", "1 2 3", "4 5 6"], " "),
        (["sep=|", "a|b"], "|"),
    ],
)
def test_separators(lines, separator):
    assert find_separator(lines) == separator


def test_no_value_moves_to_another_column(read):
    random = np.random.default_rng(0)
    for _ in range(50):
        values = np.round(10 ** random.uniform(0, 3, (3, 3)), 1)
        values[random.random((3, 3)) < 0.15] = np.nan
        values[0] = 250, 12, 36
        labels = random.choice(["A", "A 1", "Column 12 b", "C-3"], 3)
        rows = [["name", "D", random.choice(["t", "t (mm)"]), "fc"]]
        for label, row in zip(labels, values, strict=True):
            rows.append([label, *("" if np.isnan(x) else f"{x:g}" for x in row)])
        side, gap = random.choice([*"<>^ "]), " " * random.integers(2, 4)
        widths = [max(map(len, column)) * (side != " ") for column in zip(*rows, strict=True)]
        forms = [f"{side}{width}" if width else "" for width in widths]
        content = "".join(gap.join(map(format, row, forms)) + "\n" for row in rows)
        try:
            table = read(content)
        except InputError:
            assert side == " ", content
        else:
            np.testing.assert_equal(table[["D", "t", "fc"]].to_numpy(), values, content)
