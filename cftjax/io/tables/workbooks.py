"""xlsx workbooks."""

import contextlib
import dataclasses
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

import openpyxl
import pandas as pd

from cftjax.errors import InputError, listed, naming, one_of, warn
from cftjax.io.config import FileOptions
from cftjax.io.files import MAX_FILE_BYTES
from cftjax.io.tables.layout import HEAD_ROWS, Head, find_header, names_in, tabulate
from cftjax.io.tables.sheet import Sheet
from cftjax.io.units import is_unit

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_SHOWN_UNIT = re.compile(r'[#0,.]+(?:\\? |_ )*"([^"]+)"')


@contextlib.contextmanager
def opened(raw: bytes) -> Iterator[Any]:
    """A workbook, with the value that each formula had when it was saved."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                limit = f"{MAX_FILE_BYTES / 1e6:,.0f} MB"
                raise InputError(f"unpacks to more than {limit}; save the table as CSV or Parquet")
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            with contextlib.closing(book):
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some programs write wrong ones
                yield book
    except (InputError, Warning):
        raise
    except Exception as error:  # each library beneath has its own errors for a damaged file
        raise InputError(f"is not a readable .xlsx file: {error}") from None


def _rows(sheet: Any, percent: set[tuple[int, int]]) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, noting the (row, place) of each percentage."""
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        row: list[Any] = []
        for cell in cells:
            value = "" if cell.value is None else cell.value
            if isinstance(value, str):
                value = value.strip()
            elif (style := cell.number_format or "") != "General":
                if "%" in re.sub(r'"[^"]*"|\\.', "", style):
                    percent.add((number, len(row)))
                elif (shown := _SHOWN_UNIT.match(style)) and is_unit(shown[1]):
                    value = f"{value} {shown[1].strip()}"
                elif isinstance(value, int) and re.fullmatch("00+", style):
                    value = f"{value:0{len(style)}}"
            row.append(value)
        while row and row[-1] == "":
            row.pop()
        if row:
            yield number, row


def _head(sheet: Any) -> Head:
    return dict(itertools.islice(_rows(sheet, set()), HEAD_ROWS))


def _choose(book: Any, names: Collection[str], wanted: str | int | None) -> Any:
    """The sheet asked for, or else the first visible one that holds the most names."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        if isinstance(wanted, int) and str(wanted) not in sheets and 0 < wanted <= len(sheets):
            return book.worksheets[wanted - 1]
        with naming("options.sheet"):
            return sheets[one_of("sheet", str(wanted), sheets)]
    shown = [k for k, x in sheets.items() if x.sheet_state == "visible" and k != "cftjax"]
    heads = {title: head for title in shown if (head := _head(sheets[title]))}
    if not heads:
        raise InputError("the table has no rows")
    found = {k: max(names_in(row, names) for row in head.values()) for k, head in heads.items()}
    first, *others = (title for title in found if found[title] == max(found.values()))
    if others:
        rest = listed([*map(repr, others)], "or")
        warn(f"read the sheet {first!r}, and not {rest}; see options.sheet")
    return sheets[first]


def _fill_merged(raw: bytes, sheet: Any, rows: dict[int, list[Any]], header: int) -> None:
    """A merged cell holds its value for each row; and for each column, if a number or a unit."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # In its streaming mode, openpyxl does not read these.
        merged = _MERGED.findall(archive.read(sheet._worksheet_path))
    for cells in merged:
        left, top, right, bottom = openpyxl.utils.range_boundaries(cells.decode())
        value = next(iter(rows.get(top, [])[left - 1 :]), "")
        if top <= header or value == "":
            continue
        right = right if not isinstance(value, str) or is_unit(value) else left
        for row in filter(None, map(rows.get, range(top, min(bottom, 2**20) + 1))):
            row += [""] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)


def _column(cells: pd.Series) -> Any:
    """With a type, if all that it holds has one. Whole numbers stay whole beside gaps."""
    values = [None if cell == "" else cell for cell in cells]
    whole = {type(value) for value in values} == {int, type(None)}
    return pd.array(values) if whole else values


def stored_record(book: Any) -> Any:
    """The record of a workbook that is a result."""
    return json.loads("".join(str(row[0]) for row in book["cftjax"].values if row))


def _swept_inputs(book: Any) -> list[str]:
    try:
        return list(stored_record(book)["inputs"])
    except (KeyError, ValueError, TypeError):
        return []


def read_workbook(raw: bytes, names: Collection[str], options: FileOptions) -> Sheet:
    """One sheet, whose cells keep their types."""
    percent: set[tuple[int, int]] = set()
    with opened(raw) as book:
        source = _choose(book, names, options.sheet)
        rows = dict(_rows(source, percent))
        head: Head = dict(itertools.islice(rows.items(), HEAD_ROWS))
        header = find_header(head, names, options)
        _fill_merged(raw, source, rows, header)
        swept = _swept_inputs(book)
    below = {number: row for number, row in rows.items() if number > header}
    width = max(map(len, [head[header], *below.values()]))
    cells = [row + [""] * (width - len(row)) for row in below.values()]
    sheet = tabulate(pd.DataFrame(cells, list(below), range(width), object), head, header, options)

    typed = {name: _column(column) for name, column in sheet.cells.items()}
    table = pd.DataFrame(typed, sheet.cells.index)
    places = {place for number, place in percent if number in table.index}
    titles = [" ".join(str(cell).split()) for cell in head[header]]
    fractions = frozenset(titles[place] for place in places if place < len(titles))
    about = sheet.about | {"sheet": source.title}
    return dataclasses.replace(
        sheet,
        cells=table,
        percent=fractions,
        about=about,
        record={"inputs": swept} if swept else {},
    )
