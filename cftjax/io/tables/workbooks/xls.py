"""Excel's old .xls workbooks, by xlrd."""

import contextlib
import functools
import io
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import xlrd

from cftjax.errors import damaged_as
from cftjax.io.tables.header import Merged
from cftjax.io.tables.workbooks.number_formats import is_numeric
from cftjax.io.tables.workbooks.worksheet import Workbook, Worksheet, joined_runs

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


def _read(book: Any, unit_names: Mapping[str, str], title: str, _: int | None) -> Worksheet:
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
def workbook(raw: bytes, unit_names: Mapping[str, str]) -> Iterator[Workbook]:
    """A workbook with a password is in the same kind of container, and is refused here."""
    with damaged_as("has a password, or is not a readable .xls file"):
        book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())
        yield Workbook(
            shown={sheet.name: sheet.visibility == 0 for sheet in book.sheets()},
            read=functools.partial(_read, book, unit_names),
            swept_inputs=[],
        )
