"""Reading Excel's workbooks: xlsx and xlsm by openpyxl, and the old xls by xlrd."""

import contextlib
import functools
import io
import itertools
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import openpyxl
import xlrd
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.cell.rich_text import CellRichText
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from cftjax.errors import damaged_as
from cftjax.io.tables.header import Merged
from cftjax.io.tables.worksheet import (
    Place,
    Workbook,
    Worksheet,
    joined_runs,
    open_archive,
    shows_number,
    whole_as_int,
)

# A program that cannot calculate saves 0 for each formula, and asks the spreadsheet to do it.
_ASKS_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_XLS_SUPERSCRIPT = 1  # a font's escapement


@contextlib.contextmanager
def open_xlsx(raw: bytes, rich_text: bool = False) -> Iterator[Any]:
    """Open openpyxl's workbook, in which each formula has the value that was saved with it."""
    with damaged_as("is not a readable .xlsx file"), open_archive(raw), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        book = openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=True, rich_text=rich_text
        )
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
            yield book


def stored_record(book: Any) -> Any:
    """The record in a workbook that is a result of cftjax."""
    return json.loads("".join(str(row[0]) for row in book["cftjax"].values if row))


class _SheetParser(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's parser of a sheet, which also gives each formula that does not result in text.

    The parser is used directly, because openpyxl's streaming mode drops merged cells, formulas and
    some rich text.
    """

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell = super().parse_cell(element)
        formula = element.find(FORMULA_TAG)
        gives_text = element.get("t") == "str"
        cell["formula"] = None if formula is None or gives_text else f"={formula.text or ''}"
        return cell


def _xlsx_value(value: Any) -> Any:
    """A cell's value, with rich text as a string and with escapes such as ``_x000D_`` undone."""
    if isinstance(value, CellRichText):
        value = joined_runs(
            (str(run), not isinstance(run, str) and run.font.vertAlign == "superscript")
            for run in value
        )
    return unescape(value) if isinstance(value, str) and "_x" in value else value


def _asks_to_calculate(book: Any) -> bool:
    """Whether the file asks for its formulas to be calculated when it is opened.

    The XML is searched, because openpyxl takes this setting to be on if the file does not state it.
    """
    parts = (name for name in book._archive.namelist() if name.endswith("workbook.xml"))
    return any(_ASKS_TO_CALCULATE.search(book._archive.read(name)) for name in parts)


def _read_xlsx_sheet(
    book: Any, unit_names: Mapping[str, str], title: str, rows: int | None
) -> Worksheet:
    """Read a sheet. A formula that was never calculated becomes its own text, such as ``=A1``."""
    source = book[title]
    sheet = Worksheet(unit_names)

    @functools.cache
    def number_format(style: int) -> str:
        return ReadOnlyCell(source, 1, 1, None, style_id=style).number_format or "General"

    date_styles = {style for style in book._date_formats if not shows_number(number_format(style))}
    zero_formulas: dict[Place, str] = {}
    any_calculated = False
    with source._get_source() as xml:
        parser = _SheetParser(
            xml,
            source._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=date_styles,
            timedelta_formats=book._timedelta_formats,
            rich_text=True,
        )
        for number, cells in parser.parse():
            for cell in cells:
                place = (number, cell["column"] - 1)
                value = cell["value"]
                formula = cell["formula"]
                if formula and value == 0:
                    zero_formulas[place] = formula
                if formula and value:
                    any_calculated = True
                if formula or value is not None:
                    content = formula if value is None else _xlsx_value(value)
                    sheet.put(place, content, number_format(cell["style_id"] or 0))
            if len(sheet.rows) == rows:
                break
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        left, top, right, bottom = merged.bounds
        sheet.merged.append(Merged(top=top, bottom=bottom, left=left - 1, right=right - 1))
    if zero_formulas and _asks_to_calculate(book):
        if any_calculated:
            sheet.uncertain_zeros += zero_formulas
        else:
            for place, formula in zero_formulas.items():
                sheet.put(place, formula)
    return sheet


@contextlib.contextmanager
def xlsx_workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """Open an xlsx or xlsm file. Each sheet is read only when it is asked for."""
    with open_xlsx(raw, rich_text=True) as book:
        try:
            record = stored_record(book)
            swept_inputs = list(record["inputs"])
            swept_outputs = list(record.get("outputs", ()))
        except (KeyError, ValueError, TypeError):
            swept_inputs = []
            swept_outputs = []
        yield Workbook(
            visible={sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets},
            read=functools.partial(_read_xlsx_sheet, book, unit_names),
            swept_inputs=swept_inputs,
            swept_outputs=swept_outputs,
        )


def _xls_rich_text(book: Any, cell: Any, changes: list[tuple[int, int]]) -> str:
    """The text of a cell. ``changes`` are the places where its font changes, with each new font."""
    runs = [(0, book.xf_list[cell.xf_index].font_index), *changes, (len(cell.value), 0)]
    return joined_runs(
        (cell.value[start:stop], book.font_list[font].escapement == _XLS_SUPERSCRIPT)
        for (start, font), (stop, _) in itertools.pairwise(runs)
    )


def _xls_value(book: Any, cell: Any, number_format: str) -> Any:
    """The value of a cell that is not rich text."""
    if cell.ctype == xlrd.XL_CELL_DATE and not shows_number(number_format):
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return whole_as_int(cell.value) if isinstance(cell.value, float) else cell.value


def _read_xls_sheet(book: Any, unit_names: Mapping[str, str], title: str) -> Worksheet:
    source = book.sheet_by_name(title)
    sheet = Worksheet(unit_names)
    for row in range(source.nrows):
        for column, cell in enumerate(source.row(row)):
            if cell.value == "":
                continue
            stated = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            number_format = (stated and stated.format_str) or "General"
            if changes := source.rich_text_runlist_map.get((row, column)):
                value = _xls_rich_text(book, cell, changes)
            else:
                value = _xls_value(book, cell, number_format)
            sheet.put((row + 1, column), value, number_format)
    for row_start, row_stop, left, column_stop in source.merged_cells:  # counted from 0
        merged = Merged(top=row_start + 1, bottom=row_stop, left=left, right=column_stop - 1)
        sheet.merged.append(merged)
    return sheet


@contextlib.contextmanager
def xls_workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """Open an xls file. An xlsx file with a password has the same container, and fails here."""
    with damaged_as("has a password, or is not a readable .xls file"):
        book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
        yield Workbook(
            visible={sheet.name: sheet.visibility == 0 for sheet in book.sheets()},
            read=lambda title, _: _read_xls_sheet(book, unit_names, title),
            swept_inputs=[],
        )
