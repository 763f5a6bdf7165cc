"""Tables as people type them, each of which must give the clean result or a clear message."""

# ruff: noqa: RUF001, RUF043
import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cftjax
from cftjax import InputError, InputWarning, read_table, sweep

CLEAN = pd.DataFrame({"name": ["007", "1-2"], "I": [1114.0, 2.5], "L": [1500.0, 254.0]})


@pytest.fixture
def run(euler, tmp_path):
    def sweep_of(content, name="a.csv", **arguments):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sweep(euler, cases=tmp_path / name, **arguments)

    return sweep_of


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


FORMS = {
    "clean": "name,I,L\n007,1114,1500\n1-2,2.5,254\n",
    "decimal commas": "name;I;L\r\n007;1.114;1.500,0\r\n1-2;2,5;254\r\n",
    "quoted decimal commas": 'name,I,L\n007,1114,1500\n1-2,"2,5",254',
    "thousands": 'name,I,L\r007,"1,114","1,500"\r1-2,2.5,254\r',
    "spaced thousands": "name\tI\tL\n007\t1\u202f114\t1'500\n1-2\t2,5\t254\n",
    "full width": "name,Ｉ,Ｌ（ｍｍ）\n007,１１１４,１５００\n1-2,２．５,　２５４\n",
    "exponents": "name,I,L\n007,1.114E+03,1.5×10³\n1-2,25e\u22121,+254.\n",
    "stated delimiter": "sep=;\nname;I;L\n007;1114;1500\n1-2;2.5;254\n",
    "titles": "Tests, 2024; Lab 2\nL,in mm\n\n,,,\n"
    ",name,,I,L,\n,007,,1114,1500,\n\n,1-2,,2.5,254,\n,,,\n",
    "spaces and case": ' name , i ,  l \n "007" , 1114 ,1500\u00a0\n1-2 , 2.5 , 254 \n',
    "units in headings": 'name,I [mm^4],"L\n(cm)"\n007,1114,150\n1-2,2.5,25.4\n',
    "joined units": 'name,"I, mm4",L_cm\n007,1114,150\n1-2,2.5,25.4\n',
    "a row of units": "name,I,L\n-,(mm⁴),[m]\n007,1114,1.5\n1-2,2.5,0.254\n",
    "two rows under": "name,I,L\n名称,断面,長さ\n,mm4,cm\n007,1114,150\n1-2,2.5,25.4\n",
    "units above": ",[mm4],[cm]\nname,I,L\n007,1114,150\n1-2,2.5,25.4\n",
    "abbreviations": "name,I,L\n007,1114,1.5m\n1-2,2.5,10 in.\n",
    "labels above": "名称,断面,長さ\nname,I,L\n007,1114,1500\n1-2,2.5,254\n",
    "units in cells": "name,I,L\n007,1114,1.5 m\n1-2,2.5,10 in\n",
    "a column of units": "name,I,L,L_units\n007,1114,1.5,m\n1-2,2.5,10,in\n",
    "repeated unit columns": "name,I,Unit,L,Unit\n007,1114,mm4,1.5,m\n1-2,2.5,mm4,10,in\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(run, euler, form):
    pd.testing.assert_frame_equal(run(FORMS[form]), sweep(euler, cases=CLEAN), rtol=1e-14)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        *((x, "試験 Größe") for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(("cp932", x) for x in ("試験体", "柱A", "No.１", "ｺﾝｸﾘｰﾄ", "φ100", "①", "東", "CFT柱")),
        *(("cp1252", x) for x in ("Prüfkörper", "Größe", "N/mm²", "Ø 20", "café", "Lu’s", "20°C")),
        *(("cp1252", x) for x in ("a – b", "Übung", "µm", "“A”", "Müller")),
    ],
)
def test_encodings(run, encoding, label):
    assert run(f"name,I,L\n{label},1,2\n".encode(encoding)).name[0] == label


def written(table, rng):
    """The table in a random form: its file's name, and its content."""
    mark, unit = rng.choice([".", ","]), rng.choice(["mm", "cm", "in"])
    group = rng.choice(["", " ", "," if mark == "." else "."])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp932", "cp1252", "xlsx"])
    wide = encoding not in ("cp1252",) and rng.random() < 0.3

    def number(x):
        if encoding == "xlsx" and rng.random() < 0.7 and place != "cell":
            return x
        text = f"{x:_.12f}".rstrip("0").rstrip(".").replace(".", mark).replace("_", group)
        text = text.replace("-", "\u2212") if "utf" in encoding else text
        text = text.translate({c: c + 0xFEE0 for c in range(48, 58)}) if wide else text
        return " " * rng.integers(2) + text

    place, scale = rng.choice(["heading", "row", "column", "cell"]), {"mm": 1, "cm": 10, "in": 25.4}
    header = ["name", rng.choice(["I", "i"]), f"L ({unit})" if place == "heading" else "L"]
    rows = [[x.name, number(x.I), number(x.L / scale[unit])] for x in table.itertuples()]
    if place == "cell":
        rows = [[*row[:2], f"{row[2]} {unit}"] for row in rows]
    elif place == "column":
        header, rows = [*header, "L_units"], [[*row, unit] for row in rows]
    rows.insert(rng.integers(len(rows)), [""] * len(header))
    rows = [header, *[["", "", unit]] * int(place == "row"), *rows]
    if rng.random() < 0.5:
        rows = [["", *row] for row in rows]
    rows = [["Series 3, 2024"], []][: rng.integers(3)] + rows
    if encoding == "xlsx":
        return "a.xlsx", workbook(Data=rows)
    text, end = io.StringIO(), rng.choice(["\n", "\r\n", "\r"])
    quoting = rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]).item()
    csv.writer(
        text, delimiter=rng.choice(list(",;\t")), lineterminator=end, quoting=quoting
    ).writerows(rows)
    return "a.csv", text.getvalue().encode(encoding)


def test_a_table_written_in_any_form_reads_back_the_same(run):
    rng = np.random.default_rng(0)
    for _ in range(250):
        sizes = np.round(10 ** rng.uniform(-1, 6, (2, 6)) * rng.choice([1, 1, -1], (2, 6)), 3)
        sizes[0, 0] = 12.5  # one cell shows the decimal mark
        names = rng.choice(["007", "1-2", "1.10", "1,5", "NA", 'a "b"; c', "+A1", "1e5"], 6)
        table = pd.DataFrame({"name": names, "I": sizes[0], "L": sizes[1]})
        name, content = written(table, rng)
        pd.testing.assert_frame_equal(
            run(content, name).iloc[:, :3], table, obj=repr(content[:400])
        )


def test_bad_cells_name_their_row_and_column_and_the_rest_run(run):
    rows = [
        "a,1,2,m",
        "b,,2,m",
        "",
        "c,1,10²,m",
        "d,1,2,kN",
        "e,1,2,",
        "f,1,2,shaku",
        "g,1.5,1-2,m",
    ]
    table = run("\n".join(["Title", "name,I,L,L_units", *rows]), Es=[1, 2])
    assert table.message[::2].tolist() == [
        "",
        "row 4, column 'I': is empty",
        "row 6, column 'L': '10²' is not a number",
        "row 7, column 'L': 'kN' cannot be converted to mm",
        "row 8, column 'L': has no unit in 'L_units'",
        "row 9, column 'L': 'shaku' is not a known unit; options.unit_names can define it",
        "row 10, column 'L': '1-2' is not a number",
    ]
    assert table.status.tolist() == ["ok"] * 2 + ["invalid_input"] * 12


@pytest.mark.parametrize(
    ("content", "words", "settings", "L"),
    [
        (
            "I;L\n1;1.250\n",
            "row 2, column 'L'.*options.decimal",
            {"options": {"decimal": ","}},
            1250,
        ),
        ("I\tL\n1\t1,250\n", "decimals or thousands", {"options": {"decimal": ","}}, 1.25),
        ("I,L,L\n1,2,3\n", "appears more than once", {"columns": {"L": "L.2"}}, 3),
        ("I,L (m),L (ft)\n1,2,3\n", "say which by columns.L", {"columns": {"L": "L (m)"}}, 2000),
        (
            "I,L_in\n1,2\n",
            'set columns.L = { column = "L_in", unit = "in" }',
            {"columns": {"L": {"column": "L_in", "unit": "in"}}},
            50.8,
        ),
        ("I,span\n1,2\n", "map them under columns", {"columns": {"L": "span"}}, 2),
        (
            "I,L (kN)\n1,2\n",
            "'kN' cannot be converted to mm",
            {"columns": {"L": {"unit": "m"}}},
            2000,
        ),
        ("I,L (m)\nmm4,cm\n1,2\n", "the row below says cm", {"columns": {"L": {"unit": "cm"}}}, 20),
        (
            "I,L\nmm4,sun\n1,2\n",
            "'sun' is not a known unit",
            {"options": {"unit_names": {"sun": "dm"}}},
            200,
        ),
        (
            b"I,L,x\n1,2,\xc0\xc9\n",
            "Shift-JIS .* or Windows-1252 .*options.encoding",
            {"options": {"encoding": "shift-jis"}},
            2,
        ),
        (
            "L\n1,5\n",
            "line 2 has 2 cells.*options.delimiter",
            {"options": {"delimiter": ";"}, "I": 1},
            1.5,
        ),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(run, content, words, settings, L):
    with pytest.raises(InputError, match=words):
        run(content)
    assert run(content, **settings).L[0] == pytest.approx(L)


@pytest.mark.parametrize(
    ("content", "words", "lengths"),
    [
        ("name,I,L\na,1,2\nb,1,3\nTotal,2,5\n\nMade up\n", "remarks: row 4 and 6", [2, 3]),
        ("name,I,L,note\na,1,2\nb,1,3,x\n", "from line 2, had fewer cells", [2, 3]),
        ("name,I,L\nОпыт,1,2\n".encode("cp1251"), "looks odd; .* options.encoding", [2]),
        ("x,I,L\na,1,2\nMean,1,2\nSD,1,3\nb,1,4\nMax,1,5\n", "remarks: row 3 and 4;", [2, 4, 5]),
        ("I,L\n1,2\n\nI,L,Es\n1,3,1\n", "row 2 looks like data, but stands above", [3]),
        ("I,L,E-Modul\n1,2,3\n", "'E-Modul' is not the input Es", [2]),
        ("I,L,ES\n1,2,yes\n", "'ES' is not the input Es", [2]),
        ("I,L\n1,2 m\n1,3\n", "only some cells have a unit", [2000, 3]),
        ("I,L,x,units\n1,2,3,US\n", "'units' is applied to no other", [2]),
        ("name;I;L\n1.1;1;1.250\n", "'1.250' is taken as decimal", [1.25]),
    ],
)
def test_what_is_doubtful_runs_with_a_warning(run, content, words, lengths):
    with pytest.warns(InputWarning, match=words):
        assert run(content).L.tolist() == lengths


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", b"", "no rows"),
        ("a.csv", b"I,L\n", "no rows"),
        ("a.csv", b'x,I,L\n"a,1,2\nb,1,2\n', "line 2 opens a quote"),
        ("a.csv", "x,I,L\n試験体,1,2\n".encode() + b"\xff,1,2\n", "line 3 is not UTF-8"),
        ("a.csv", b'x,I,L\n",1,2\n",1,3\n', "line 2 opens a quote .* ditto"),
        ("a.csv", bytes(range(256)), "is not a text file"),
        ("a.xlsx", b"L\n1\n", "not a readable .xlsx file"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "has a password, or is not a readable .xls file"),
        ("a.parquet", b"L\n1\n", "not a readable .parquet file"),
        ("a.doc", b"L\n1\n", "must end in"),
    ],
    ids=lambda x: str(x)[:12],
)
def test_bad_files(run, name, content, words):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        run(content, name)


def test_a_bad_cell_of_a_measured_column_is_reported_and_its_row_runs(run):
    with pytest.warns(InputWarning, match="row 3, column 'Pexp': '>90' is not a number"):
        table = run("I,L,Pexp\n1,2,\n1,2,>90\n", columns={"Pexp": {"unit": "kN"}})
    assert table.status.tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    "heading", ["Länge in cm", "span, cm", "span_cm", "長さ cm", "span [cm] measured", "span\n(cm)"]
)
def test_a_mapped_heading_keeps_its_unit(euler, heading):
    cases = pd.DataFrame({heading: [2.0], "N/N0": 0.5})
    table = sweep(euler, cases=cases, columns={"L": heading, "I": "N/N0"})
    assert (table.L[0], table.I[0], read_table(cases, {"x": heading}).x[0]) == (20, 0.5, 20)


def test_a_unit_that_might_be_lost_is_never_lost_in_silence(run, euler):
    with pytest.raises(InputError, match="seems to end in the unit in"):
        run("I,span_in\n1,2\n", columns={"L": "span_in"})
    with pytest.raises(InputError, match="row 3, .*'L \\(cm\\)' states a unit among"):
        run("I,L (mm)\n1,2\nI,L (cm)\n1,2\n")
    with pytest.raises(InputError, match="'cm' states a unit among the numbers"):
        sweep(euler, cases=pd.DataFrame({"L": ["cm", "2"]}), I=1)
    cases = pd.DataFrame({"t": [2], "D": [40], "Einheit": "cm"})
    with pytest.warns(InputWarning, match="D is in cm, but t states no unit"):
        sweep("cft_superposed_strain", cases=cases, fc=36, fy=325, n=0)
    assert run("I,L,age\nmm4,cm,28 d\n1,2,30\n").L.tolist() == [20]


def test_rows_and_labels_that_only_look_special(run):
    assert run("id,I,L,F,u\nA,,,not tested,n/a\nB,1,2,3,4\n").id.tolist() == ["A", "B"]
    assert len(run("I,L\n1,1\n2,2\n")) == len(run("id,I,L\nA,1,1\n2,2,2\n")) == 2
    assert len(run("id,I,L\nA,1,2\nSUM,1,2\n", options={"keep_all_rows": True})) == 2
    assert run("I;L\n1;12,5\n1;3\n", options={"rows": {"L": 12.5}}).L.tolist() == [12.5]
    with pytest.warns(InputWarning, match="'unit' is applied to no other"):
        assert run("I,L,unit\n1,2,A\n").status[0] == "ok"


def test_units_merged_across_or_shown_by_a_format(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "D", "t", "L"], [None, "cm"], [20240101123456, 40, 2.2, 3], [None, 1, 1, 1]):
        book.active.append(row)
    book.active.merge_cells("B2:C2")
    for cell in ("D3", "D4"):
        book.active[cell].number_format = '0.0" m"'
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx", ["D", "t", "L"])
    assert [str(x[0]) for _, x in table.items()] == ["20240101123456", "400.0", "22.0", "3000.0"]


def test_case_is_ignored_only_where_that_is_unambiguous():
    inputs = [cftjax.Input(name, "mm") for name in ("D", "d", "n")]
    both = cftjax.declare(inputs=inputs, outputs=[cftjax.Output("N")], name="scratch")(
        lambda D, d, n: {"N": D - d + n}
    )
    assert sweep(both, cases=pd.DataFrame({"d (cm)": [1], "D (cm)": [3]}), n=0).N[0] == 20
    for column, given in (("d", {"n": 0}), ("N", {"D": 1, "d": 1})):
        with pytest.raises(InputError, match="needs a value"):
            sweep(both, cases=pd.DataFrame({column: [1]}), **given)


def test_workbooks(run, tmp_path):
    book = openpyxl.load_workbook(
        io.BytesIO(
            workbook(
                Cover=[["Tests of 2024"]],
                Data=[
                    ["Table 1"],
                    [],
                    ["name", "I", "L", "n (%)"],
                    [7, 1, 5, 0.3],
                    ["1-2", 2, None, 0.4],
                ],
                More=[["name", "I", "L", "n"], ["x", 1, "=1+1"]],
            )
        )
    )
    sheet = book["Data"]
    sheet["A4"].number_format, sheet["D4"].number_format, sheet["D5"].number_format = (
        "000",
        "0%",
        "0%",
    )
    sheet.merge_cells("C4:C5")
    book.save(content := io.BytesIO())
    with pytest.warns(InputWarning, match="read the sheet 'Data', and not 'More'"):
        table = run(content.getvalue(), "a.xlsx", columns={"n": {}})
    assert table[["name", "L", "n"]].to_numpy().tolist() == [["007", 5, 0.3], ["1-2", 5, 0.4]]
    for choice in ("More", 3):
        other = run(content.getvalue(), "a.xlsx", options={"sheet": choice})
        assert "row 2, column 'L': is a formula that was never calculated" in other.message[0]
    with pytest.raises(
        InputError, match="options.sheet: unknown sheet 'data'; did you mean 'Data'"
    ):
        run(content.getvalue(), "a.xlsx", options={"sheet": "data"})


def test_parquet_and_frames_are_read_alike(run, euler):
    typed = pd.DataFrame({"name": CLEAN.name, "i": ["1,114", "2.5"], "L [cm]": [150, 25.4]})
    for table in (run(typed.to_parquet(), "a.parquet"), sweep(euler, cases=typed)):
        pd.testing.assert_frame_equal(table, sweep(euler, cases=CLEAN))


def test_read_table_finds_a_header_without_being_told_names(tmp_path):
    (tmp_path / "a.csv").write_text("Report 7\nDate;2024\n\nid;P;x\n;kN;\n007;1,5;a\n008;2;b\n")
    assert read_table(tmp_path / "a.csv").to_dict("list") == {
        "id": ["007", "008"],
        "P": ["1,5", "2"],
        "x": ["a", "b"],
    }
    assert read_table(tmp_path / "a.csv", ["P"]).P.tolist() == [1500, 2000]


def test_files_past_the_limits_are_refused_unread(run, euler, tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(3_000_000_000)
    with pytest.raises(InputError, match="larger than the limit of 2,000 MB; split it"):
        sweep(euler, cases=tmp_path / "big.csv")
    with pytest.raises(InputError, match="past the limit of 16,384"):
        run("I,L," + "x," * 20_000)
    monkeypatch.setattr("cftjax.io.tables.worksheet.MAX_FILE_BYTES", 100_000)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 200_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        run(content.getvalue(), "a.xlsx")
    monkeypatch.setattr("cftjax.io.results.parquet_files.MAX_CELLS", 5)
    with pytest.raises(InputError, match="holds 6 values, past the limit"):
        run(CLEAN.to_parquet(), "a.parquet")
