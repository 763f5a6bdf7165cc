"""A result as a workbook, with its record on a sheet of its own."""

import datetime
import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from cftjax.engine.memory import check_memory
from cftjax.errors import InputError
from cftjax.io.files import read_bytes, replacing

# Excel's limits
MOST_ROWS = 1_048_575  # under the header
_MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767  # in one cell
_LARGEST_INTEGER = 1e15  # Excel keeps 15 digits, so a longer integer is written as text

_BLOCK_ROWS = 10_000  # this many rows are Python's objects at a time
_CELL_BYTES = 48  # a Python float, and its places in two lists and a table


class _ExactFloat(float):
    """A float that prints all its digits. XlsxWriter prints 16, and some floats need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def _write_cell(sheet: Any, row: int, place: int, cell: Any) -> None:
    """Write one cell. Text is always written as text, and never as a formula or a link."""
    if isinstance(cell, bool):
        sheet.write_boolean(row, place, cell)
    elif (isinstance(cell, float) and math.isfinite(cell)) or (
        isinstance(cell, int) and abs(cell) < _LARGEST_INTEGER
    ):
        sheet.write_number(row, place, _ExactFloat(cell))
    elif isinstance(cell, datetime.datetime) and cell.tzinfo is None and cell.year > 1900:
        sheet.write_datetime(row, place, cell)
    elif len(text := str(cell)) > _MOST_CHARACTERS:
        raise InputError(f"row {row + 1} has more text than a cell holds; use .csv or .parquet")
    elif text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would pass such text through as XML.
        sheet.write_rich_string(row, place, "<", "r", text[2:])
    elif text:
        sheet.write_string(row, place, text)


def _write_table(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes(1, 0)
    for place, heading in enumerate(table.columns):
        _write_cell(sheet, 0, place, heading)
    for start in range(0, len(table), _BLOCK_ROWS):
        block = table.iloc[start : start + _BLOCK_ROWS]
        cells = block.astype(object).where(block.notna(), "")
        for row, values in enumerate(cells.to_numpy().tolist(), start=start + 1):
            for place, cell in enumerate(values):
                _write_cell(sheet, row, place, cell)


def _write_record(sheet: Any, record: dict[str, Any]) -> None:
    """Write a line of JSON in each row. A line that no cell could hold takes several rows."""
    for row, line in enumerate(re.findall(".{1,30000}", json.dumps(record, indent=1))):
        _write_cell(sheet, row, 0, line)


def write(table: pd.DataFrame, record: dict[str, Any], path: Path) -> None:
    """Write the workbook, which replaces an older one only once it is complete."""
    import xlsxwriter

    if table.shape[1] > _MOST_COLUMNS:
        raise InputError(f"{path}: a sheet holds {_MOST_COLUMNS:,} columns; use .parquet")
    options = {
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd hh:mm:ss",
        "use_zip64": table.size > 2e7,
    }
    with replacing(path) as scratch:
        try:
            with xlsxwriter.Workbook(scratch, options) as book:
                _write_table(book.add_worksheet("results"), table)
                _write_record(book.add_worksheet("cftjax"), record)
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, which ``replacing`` puts into words


def read(path: Path) -> tuple[pd.DataFrame, Any]:
    """The cells of a result and its record. The record is ``None`` for any other workbook."""
    from openpyxl.utils.escape import unescape

    from cftjax.io.tables.excel import open_xlsx, stored_record

    with open_xlsx(read_bytes(path)) as book:
        if not {"cftjax", "results"} <= set(book.sheetnames):
            return pd.DataFrame(), None
        record = stored_record(book)
        if isinstance(record, dict) and (storage := record.get("storage")):
            needed = _CELL_BYTES * storage["rows"] * len(storage["columns"])
            check_memory(needed, "reading its cells", "save large results as .parquet")
        header, *rows = (
            [unescape(cell) if isinstance(cell, str) else cell for cell in row]
            for row in book["results"].values
        )
    cells = [(row + [None] * len(header))[: len(header)] for row in rows]
    return pd.DataFrame(cells, columns=header, dtype=object), record
