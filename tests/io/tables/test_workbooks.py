"""What a workbook shows of a cell is what is read, in each of the three formats."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from cftjax import InputError, InputWarning, read_table, sweep


def with_format(folder, kind, code, values, heading="x"):
    path = folder / f"a.{kind}"
    book = xlwt.Workbook() if kind == "xls" else xlsxwriter.Workbook(path)
    sheet = book.add_sheet("Data") if kind == "xls" else book.add_worksheet()
    style = (
        xlwt.easyxf(num_format_str=code) if kind == "xls" else book.add_format({"num_format": code})
    )
    sheet.write(0, 0, heading)
    for row, value in enumerate(values, start=1):
        sheet.write(row, 0, value, style)
    book.save(path) if kind == "xls" else book.close()
    return path


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
@pytest.mark.parametrize(
    ("code", "factor"),
    [
        *((code, 10) for code in ('General" cm"', 'General"cm"', r"0.0\ \c\m", "0.0 cm", '"cm "0')),
        *((code, 10) for code in ('[Blue]0.0_ "(cm)"', "0.0\\ [$cm-411]", '0.00E+00" cm"')),
        ('#,##0.0" cm";[Red]\\-#,##0.0" cm";"-"', 10),
        ('0" cm"_);\\(0" cm"\\)', 10),
        ('"φ"0"cm"', 10),
        ('0.0"㎝"', 10),
        ('0.0"\u2033"', 25.4),
        ('# ??/16\\"', 25.4),
        ('#,##0," kN"', 1),
        ('0.0,," MN"', 1),
        ('0.0," m"', 1),
        ('0,"k"', 1),
        ('[>=1000]0.0," kN";0" N"', 1),
        ('0" kN"', 1000),
        ('0"×10³ MPa"', 1000),
        ('0"%"', 0.01),
        ("0.0%", 1),
        ("#,##0,", 1),
        ('0.0"*"', 1),
    ],
)
def test_units_in_number_formats(tmp_path, kind, code, factor):
    values = np.array([1500000, 1.114, -2, 0])
    read = read_table(with_format(tmp_path, kind, code, values.tolist()), ["x"]).x
    np.testing.assert_allclose(read, values * factor, rtol=1e-14)


def test_a_format_that_leaves_the_unit_in_doubt(tmp_path):
    with pytest.raises(InputError, match="shown in thousands, and kN may be the unit of what"):
        read_table(with_format(tmp_path, "xlsx", "#,##0,", [1500000], "x (kN)"), ["x"])
    assert read_table(tmp_path / "a.xlsx", {"x": {"unit": "N"}}).x[0] == 1500000
    with pytest.warns(InputWarning, match="shown with 'tonf', which is passed over"):
        read_table(with_format(tmp_path, "xlsx", '0" tonf"', [100]), ["x"])
    assert read_table(tmp_path / "a.xlsx", ["x"], {"unit_names": {"tonf": "tf"}}).x[0] == 980665


RAISED = [
    ("fc", "1", " (N/mm", "2", ")"),
    ("36.5", "1"),
    ("40", "a)"),
    ("2×10", "1"),
    ("30", "1,2"),
]


def with_superscripts(path, writer):
    """Every second piece of each cell is raised."""
    if writer == "openpyxl":  # which keeps its texts in the sheet itself
        book, font = openpyxl.Workbook(), InlineFont(vertAlign="superscript")
        for pieces in RAISED:
            runs = (TextBlock(font, x) if i % 2 else x for i, x in enumerate(pieces))
            book.active.append([CellRichText(*runs)])
        book.save(path)
    elif writer == "xlwt":
        book, font = xlwt.Workbook(), xlwt.easyfont("escapement superscript")
        sheet = book.add_sheet("Data")
        for row, pieces in enumerate(RAISED):
            sheet.write_rich_text(row, 0, [(x, font) if i % 2 else x for i, x in enumerate(pieces)])
        book.save(path)
    else:
        with xlsxwriter.Workbook(path) as book:
            sheet, font = book.add_worksheet(), book.add_format({"font_script": 1})
            for row, pieces in enumerate(RAISED):
                runs = ([font, x] if i % 2 else [x] for i, x in enumerate(pieces))
                sheet.write_rich_string(row, 0, *(x for run in runs for x in run))
    return path


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter", "xlwt"])
def test_a_raised_digit_is_a_footnote_or_a_power(tmp_path, writer):
    path = with_superscripts(tmp_path / ("a.xls" if writer == "xlwt" else "a.xlsx"), writer)
    with pytest.warns(InputWarning, match="row 2, .*'36.5¹' is passed over .*, and 2 more"):
        assert read_table(path, ["fc"]).fc.tolist() == [36.5, 40, 20, 30]


def test_a_formula_that_was_never_calculated_is_no_zero_and_no_blank(tmp_path, euler):
    def run(*results):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["Es", "L\r\n(cm)"])
            for row, result in enumerate(results, start=1):
                sheet.write_formula(row, 0, "=2*100000", None, result)
                sheet.write(row, 1, 100)
        return sweep(euler, cases=tmp_path / "a.xlsx", I=1, options={"empty": "default"})

    assert "row 2, column 'Es': is a formula that was never calculated" in run(0).message[0]
    assert run(2e5)[["Es", "L"]].iloc[0].tolist() == [2e5, 1000]
    with pytest.warns(InputWarning, match="formula in row 3 gives 0, but may never have been"):
        run(2e5, 0)


def test_an_old_workbook_has_sheets_and_merged_cells(tmp_path):
    book = xlwt.Workbook()
    hidden, sheet = book.add_sheet("Old"), book.add_sheet("Data")
    hidden.visibility = 1
    hidden.write(0, 0, "D")
    sheet.write_merge(0, 1, 0, 0, "No")
    sheet.write_merge(0, 0, 1, 2, "Size (cm)")
    sheet.write_merge(2, 3, 1, 1, 25)
    for place, value in {
        (1, 1): "D",
        (1, 2): "t",
        (2, 0): 7,
        (2, 2): 1,
        (3, 0): 8,
        (3, 2): 2,
    }.items():
        sheet.write(*place, value)
    book.save(tmp_path / "a.xls")
    with pytest.warns(InputWarning, match="D and t are taken to be in cm"):
        table = read_table(tmp_path / "a.xls", ["D", "t"])
    assert table.to_dict("list") == {"No": [7, 8], "D": [250, 250], "t": [10, 20]}


SPACES = {"office": "office", "table": "table", "text": "text", "style": "style", "n": "datastyle"}
STYLES = """
<n:number-style style:name="kN"><n:number n:display-factor="1000"/>
<n:text> kN</n:text></n:number-style>
<n:number-style style:name="in"><n:number/><n:text>in</n:text></n:number-style>
<style:style style:name="load" style:data-style-name="kN"/>
<style:style style:name="base" style:data-style-name="in"/>
<style:style style:name="size" style:parent-style-name="base"/>
<style:style style:name="up"><style:text-properties style:text-position="super 58%"/></style:style>
"""


def ods(path, rows):
    spaces = (
        f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for k, x in SPACES.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}>"
            f"<office:automatic-styles>{STYLES}</office:automatic-styles>"
            '<office:body><table:table table:name="Data">'
            '<table:table-column table:default-cell-style-name="size"/>'
            f"{rows}</table:table></office:body></office:document-content>",
        )
    return path


def test_an_open_document(tmp_path):
    def text(words, more=""):
        return f"<table:table-cell {more}><text:p>{words}</text:p></table:table-cell>"

    def number(value, more=""):
        return f'<table:table-cell office:value-type="float" office:value="{value}" {more}/>'

    def row(*cells, times=1):
        edge = '<table:table-cell table:number-columns-repeated="16000"/>'
        start = f'<table:table-row table:number-rows-repeated="{times}">'
        return f"{start}{''.join(cells)}{edge}</table:table-row>"

    covered, load = "<table:covered-table-cell/>", number(1500000, 'table:style-name="load"')
    marked = text('36.5<text:span text:style-name="up">1</text:span>')
    rows = [
        row(*map(text, ["D", "P", "fc", "a", "b"])),
        row(number(10), load, marked, number(2, 'table:number-columns-repeated="2"'), times=2),
        row(times=3),
        row(number(1), load, number(5, 'table:number-columns-spanned="2"'), covered, number(3)),
        row(times=1_000_000),
    ]
    with pytest.warns(InputWarning, match="row 2, .* footnote"):
        table = read_table(ods(tmp_path / "a.ods", "".join(rows)), ["D", "P", "fc"])
    right = [[254, 1.5e6, 36.5, 2, 2]] * 2 + [[25.4, 1.5e6, 5, 5, 3]]
    assert table.to_numpy().tolist() == right
    with pytest.raises(InputError, match="repeats its cells too often"):
        read_table(ods(tmp_path / "a.ods", row(number(1), times=10**9)))
    (tmp_path / "a.ods").write_text("D\n1\n")
    with pytest.raises(InputError, match=r"a\.ods: .*not a readable \.ods file"):
        read_table(tmp_path / "a.ods")


@pytest.mark.parametrize(
    ("cell", "inches"),
    [
        *{"3/8": 0.375, "1 1/2": 1.5, '1-1/2"': 1.5, "⅜": 0.375, "1½ in.": 1.5}.items(),
        *{"13/16": 0.8125, "10'-6\"": 126, "14'": 168, "2' 3 1/4\"": 27.25, "-1/4": -0.25}.items(),
    ],
)
def test_inches_as_fractions(cell, inches):
    table = read_table(pd.DataFrame({"t (in)": [cell, "0.5"]}), ["t"])
    assert table.t.tolist() == pytest.approx([25.4 * inches, 12.7])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("t", "3/8"), ("t (mm)", "1/2"), ("t (in)", "12/8"), ("t (in)", "30/37"), ("t", "250*250")],
)
def test_what_only_looks_like_a_fraction_or_a_footnote_is_no_number(heading, cell):
    with pytest.warns(InputWarning, match="row 0, column"):
        assert read_table(pd.DataFrame({heading: [cell]}), ["t"]).t.isna().all()


@pytest.mark.parametrize("cell", ["36.5*", "36.5 **", "36.5†", "36.5※1", "36.5*1)", "36.5 MPa*"])
def test_footnote_marks_in_text(cell):
    with pytest.warns(InputWarning, match="footnote's mark"):
        assert read_table(pd.DataFrame({"fc": [cell]}), ["fc"]).fc[0] == 36.5


def test_an_ambiguous_ton_is_asked_about():
    loads = pd.DataFrame({"P (tonf)": [100]})
    with pytest.raises(InputError, match=r"metric, short or long .*options\.unit_names"):
        read_table(loads, ["P"])
    assert read_table(loads, ["P"], {"unit_names": {"tonf": "tf"}}).P[0] == 980665
    assert read_table(loads, {"P": {"unit": "tf"}}).P[0] == 980665
