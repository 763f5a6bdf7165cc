"""CSV and TSV files."""

import csv
import dataclasses
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute

from cftjax.errors import InputError, counted, warn
from cftjax.io.config import FileOptions
from cftjax.io.encodings import find_encoding
from cftjax.io.tables.header import HEAD_ROWS, MAX_COLUMNS, Head, find_header, names_in
from cftjax.io.tables.layout import tabulate
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.sheet import Sheet

_BATCH_CELLS = 200_000


def _records(raw: bytes, encoding: str, delimiter: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(raw), encoding, newline=None)
    reader, line = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            # A quote that is never closed swallows the rows after it, delimiters and all.
            if reader.line_num > line + 1 and any(_swallowed(x, delimiter, len(row)) for x in row):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(
            f"line {line + 1} opens a quote that is not closed, or is a ditto mark"
        ) from None


def _swallowed(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds as many delimited numbers as a row would."""
    pieces = re.split(f"[\n{re.escape(delimiter)}]", cell)
    numerals = sum(map(is_numeral, pieces))
    return "\n" in cell and len(pieces) > width and numerals >= max(2, len(pieces) / 4)


def _head(raw: bytes, encoding: str, delimiter: str) -> Head:
    numbered = enumerate(_records(raw, encoding, delimiter), start=1)
    rows = ((number, [cell.strip() for cell in row]) for number, row in numbered)
    return dict(itertools.islice(((number, row) for number, row in rows if any(row)), HEAD_ROWS))


def _find_delimiter(raw: bytes, encoding: str, names: Collection[str]) -> str:
    """The one that splits the most rows alike, of those that show the most names in one row."""
    if stated := re.match(r'"?sep=(.)"?\s*$', raw[:64].decode(encoding, "ignore"), re.M):
        return stated[1]

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = _head(raw, encoding, delimiter).values()
        except InputError:
            return -1, -1
        widths = Counter(len(row) for row in rows if len(row) > 1)
        found = max((names_in(row, names) for row in rows if len(row) > 1), default=0)
        return found, max(widths.values(), default=0)

    merits = {delimiter: merit(delimiter) for delimiter in "\t;,"}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] > (0, 0) else ","


def _grid(records: Iterator[list[str]], first: int, width: int) -> tuple[pd.DataFrame, list[int]]:
    """The rows from number ``first`` on, and the numbers of those that are short of cells."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    number, short = first, []
    while True:
        # One flat list spares the garbage collector a list for each row.
        cells: list[str] = []
        for row in itertools.islice(records, max(1, _BATCH_CELLS // width)):
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"line {number} has {len(row)} cells, but the header has {width}; "
                        f"quote any cell that holds the delimiter, or set options.delimiter "
                        f"or options.header_row"
                    )
                short += [number] * (len(row) < width)
                row = (row + [""] * width)[:width]
            cells += row
            number += 1
        if not cells:
            break
        for place, column in enumerate(chunks):
            texts = pa.array(cells[place::width], pa.large_string())
            column.append(pyarrow.compute.utf8_trim_whitespace(texts))
    columns = (pd.array(pa.chunked_array(column, pa.large_string()), "str") for column in chunks)
    return pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(first, number)), short


def read_delimited(raw: bytes, names: Collection[str], options: FileOptions) -> Sheet:
    """Every cell stays text, so that a specimen called 007 is still called that in the result."""
    advice = 'set options.encoding, as "shift-jis" or "windows-1252", or save the file as UTF-8'
    encoding = find_encoding(raw, options.encoding, advice)
    delimiter = options.delimiter or _find_delimiter(raw, encoding, names)
    head = _head(raw, encoding, delimiter)
    header = find_header(head, names, options)
    if (width := len(head[header])) > MAX_COLUMNS:
        raise InputError(f"has {width:,} columns, past the limit of {MAX_COLUMNS:,}; remove some")
    records = itertools.islice(_records(raw, encoding, delimiter), header, None)
    grid, short = _grid(records, header + 1, width)
    sheet = tabulate(grid, head, header, options, names)
    if (short := sheet.cells.index.intersection(short).tolist()) and head[header][-1]:
        warn(
            f"{counted(len(short), 'line')}, from line {short[0]}, had fewer cells than the "
            f"header; those missing were taken to be the last ones"
        )
    about = sheet.about | {"encoding": encoding, "delimiter": delimiter}
    return dataclasses.replace(sheet, about=about)
