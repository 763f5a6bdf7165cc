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

MOST_ROWS = 1_048_575
_MOST_COLUMNS, _MOST_CHARACTERS = 16_384, 32_767
_CELL_BYTES = 48  # a Python float, and its places in two lists and a table


class _Exact(float):
    """XlsxWriter prints 16 digits, which is one too few to give every float back."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def _put(sheet: Any, row: int, place: int, cell: Any) -> None:
    """Text is always written as text, never as a formula or a link."""
    if isinstance(cell, bool):
        sheet.write_boolean(row, place, cell)
    elif (isinstance(cell, float) and math.isfinite(cell)) or (
        isinstance(cell, int) and abs(cell) < 1e15
    ):
        sheet.write_number(row, place, _Exact(cell))
    elif isinstance(cell, datetime.datetime) and cell.tzinfo is None and cell.year > 1900:
        sheet.write_datetime(row, place, cell)
    elif len(text := str(cell)) > _MOST_CHARACTERS:
        raise InputError(f"row {row + 1} has more text than a cell holds; use .csv or .parquet")
    elif text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would pass such text through as XML.
        sheet.write_rich_string(row, place, "<", "r", text[2:])
    elif text:
        sheet.write_string(row, place, text)


def write(table: pd.DataFrame, record: dict[str, Any], path: Path) -> None:
    """Write the workbook, which replaces an older one only once it is whole."""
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
                sheet, about = book.add_worksheet("results"), book.add_worksheet("cftjax")
                sheet.freeze_panes(1, 0)
                for place, heading in enumerate(table.columns):
                    _put(sheet, 0, place, heading)
                for start in range(0, len(table), 10_000):
                    block = table.iloc[start : start + 10_000]
                    cells = block.astype(object).where(block.notna(), "")
                    for row, values in enumerate(cells.to_numpy().tolist(), start=start + 1):
                        for place, cell in enumerate(values):
                            _put(sheet, row, place, cell)
                lines = re.findall(".{1,30000}", json.dumps(record, indent=1))
                for row, line in enumerate(lines):
                    _put(about, row, 0, line)
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def read(path: Path) -> tuple[pd.DataFrame, Any]:
    """The cells and the record."""
    from openpyxl.utils.escape import unescape

    from cftjax.io.tables.excel import opened, stored_record

    with opened(read_bytes(path)) as book:
        if not {"cftjax", "results"} <= set(book.sheetnames):
            return pd.DataFrame(), None
        record = stored_record(book)
        if isinstance(record, dict) and (storage := record.get("storage")):
            needed = _CELL_BYTES * storage["rows"] * len(storage["columns"])
            check_memory(needed, "reading its cells", "save large results as .parquet")
        header, *rows = (
            [unescape(x) if isinstance(x, str) else x for x in row]
            for row in book["results"].values
        )
    cells = [(row + [None] * len(header))[: len(header)] for row in rows]
    return pd.DataFrame(cells, columns=header, dtype=object), record
