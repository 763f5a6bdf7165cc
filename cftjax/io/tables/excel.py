"""Excel's workbooks: xlsx and xlsm by openpyxl, and the old xls by xlrd."""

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
from cftjax.io.tables.worksheet import Place, Workbook, Worksheet, is_numeric, joined_runs, unpacked

# A program that cannot calculate saves 0 for each formula, and asks the spreadsheet to do it.
_ASKS_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


@contextlib.contextmanager
def opened(raw: bytes, rich_text: bool = False) -> Iterator[Any]:
    """openpyxl's workbook, with the value that each formula had when it was saved."""
    with damaged_as("is not a readable .xlsx file"), unpacked(raw), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it cannot keep
        book = openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=True, rich_text=rich_text
        )
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
            yield book


def stored_record(book: Any) -> Any:
    """The record of a workbook that is a result."""
    return json.loads("".join(str(row[0]) for row in book["cftjax"].values if row))


class _SheetParser(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's own streaming mode drops merged ranges, formulas and some rich text."""

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell = super().parse_cell(element)
        formula = element.find(FORMULA_TAG)
        gives_text = element.get("t") == "str"
        cell["formula"] = None if formula is None or gives_text else f"={formula.text or ''}"
        return cell


def _text_of(value: Any) -> Any:
    if isinstance(value, CellRichText):
        value = joined_runs(
            (str(run), not isinstance(run, str) and run.font.vertAlign == "superscript")
            for run in value
        )
    return unescape(value) if isinstance(value, str) and "_x" in value else value


def _read(book: Any, unit_names: Mapping[str, str], title: str, rows: int | None) -> Worksheet:
    source, sheet = book[title], Worksheet(unit_names)

    @functools.cache
    def number_format(style: int) -> str:
        return ReadOnlyCell(source, 1, 1, None, style_id=style).number_format or "General"

    zeros: dict[Place, str] = {}
    calculated = False
    with source._get_source() as xml:
        parser = _SheetParser(
            xml,
            source._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats={x for x in book._date_formats if not is_numeric(number_format(x))},
            timedelta_formats=book._timedelta_formats,
            rich_text=True,
        )
        for number, cells in parser.parse():
            for cell in cells:
                place, value, formula = (number, cell["column"] - 1), cell["value"], cell["formula"]
                if formula and value == 0:
                    zeros[place] = formula
                calculated |= bool(formula and value)
                if formula or value is not None:
                    shown = formula if value is None else _text_of(value)
                    sheet.put(place, shown, number_format(cell["style_id"] or 0))
            if len(sheet.rows) == rows:
                break
    for cells in parser.merged_cells.mergeCell if parser.merged_cells else ():
        left, top, right, bottom = cells.bounds
        sheet.merged.append(Merged(top=top, bottom=bottom, left=left - 1, right=right - 1))
    if zeros and _asks_to_calculate(book):
        if calculated:
            sheet.doubtful_zeros += zeros
        else:
            for place, formula in zeros.items():
                sheet.put(place, formula)
    return sheet


def _asks_to_calculate(book: Any) -> bool:
    """openpyxl takes this setting to be on wherever a file does not state it."""
    parts = (name for name in book._archive.namelist() if name.endswith("workbook.xml"))
    return any(_ASKS_TO_CALCULATE.search(book._archive.read(name)) for name in parts)


@contextlib.contextmanager
def xlsx_workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """Its sheets are read when they are asked for."""
    with opened(raw, rich_text=True) as book:
        try:
            swept_inputs = list(stored_record(book)["inputs"])
        except (KeyError, ValueError, TypeError):
            swept_inputs = []
        yield Workbook(
            shown={sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets},
            read=functools.partial(_read, book, unit_names),
            swept_inputs=swept_inputs,
        )


_SUPERSCRIPT = 1  # a font's escapement


def _text(book: Any, cell: Any, runs: list[tuple[int, int]]) -> str:
    """``runs`` are the places at which the font changes, each with its new font."""
    runs = [(0, book.xf_list[cell.xf_index].font_index), *runs, (len(cell.value), 0)]
    return joined_runs(
        (cell.value[start:stop], book.font_list[font].escapement == _SUPERSCRIPT)
        for (start, font), (stop, _) in itertools.pairwise(runs)
    )


def _value(book: Any, cell: Any, number_format: str) -> Any:
    """Of a cell that is not rich text."""
    if cell.ctype == xlrd.XL_CELL_DATE and not is_numeric(number_format):
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    whole = isinstance(cell.value, float) and cell.value.is_integer() and abs(cell.value) < 2**53
    return int(cell.value) if whole else cell.value


def _read_xls(book: Any, unit_names: Mapping[str, str], title: str, _: int | None) -> Worksheet:
    source, sheet = book.sheet_by_name(title), Worksheet(unit_names)
    for row in range(source.nrows):
        for column, cell in enumerate(source.row(row)):
            if cell.value == "":
                continue
            known = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            number_format = (known and known.format_str) or "General"
            runs = source.rich_text_runlist_map.get((row, column))
            value = _text(book, cell, runs) if runs else _value(book, cell, number_format)
            sheet.put((row + 1, column), value, number_format)
    for top, below, left, beyond in source.merged_cells:
        sheet.merged.append(Merged(top=top + 1, bottom=below, left=left, right=beyond - 1))
    return sheet


@contextlib.contextmanager
def xls_workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """A workbook with a password is in the same kind of container, and is refused here."""
    with damaged_as("has a password, or is not a readable .xls file"):
        book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
        yield Workbook(
            shown={sheet.name: sheet.visibility == 0 for sheet in book.sheets()},
            read=functools.partial(_read_xls, book, unit_names),
            swept_inputs=[],
        )
