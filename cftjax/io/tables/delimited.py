"""Tables in text files: CSV, TSV, and columns separated by spaces."""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute

from cftjax.errors import InputError, counted, warn
from cftjax.io.config.schema import FileOptions
from cftjax.io.encodings.detection import find_encoding
from cftjax.io.separators import SAMPLE_LINES, SPACES, NameCounter, find_separator
from cftjax.io.tables import spaced
from cftjax.io.tables.header import HEAD_ROWS, MAX_COLUMNS, Head, find_header, names_in
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.sheet import Sheet, tabulate

_BATCH_CELLS = 200_000


def _lines(raw: bytes, encoding: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(raw), encoding, newline=None)


def _records(raw: bytes, encoding: str, delimiter: str) -> Iterator[list[str]]:
    text = _lines(raw, encoding)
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


def _head(records: Iterable[list[str]]) -> Head:
    numbered = enumerate(records, start=1)
    rows = ((number, [cell.strip() for cell in row]) for number, row in numbered)
    return dict(itertools.islice(((number, row) for number, row in rows if any(row)), HEAD_ROWS))


def _find_delimiter(raw: bytes, encoding: str, count_names: NameCounter) -> str:
    filled = (line for line in _lines(raw, encoding) if line.strip(' \t\n,;"'))
    sample = list(itertools.islice(filled, SAMPLE_LINES))
    separator = find_separator(sample, count_names)
    if separator == SPACES and spaced.is_one_column(sample, count_names):
        return ","
    return separator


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

    def count_names(row: Sequence[str]) -> int:
        return names_in(row, names)

    delimiter = options.delimiter or _find_delimiter(raw, encoding, count_names)
    records: Iterable[list[str]]
    if delimiter == SPACES:
        lines = [line.rstrip() for line in _lines(raw, encoding)]
        header = find_header(_head(spaced.rough_rows(lines, count_names)), names, options)
        records = spaced.split_rows(lines, header, count_names, short_rows=bool(options.delimiter))
        head = _head(records)
    else:
        head = _head(_records(raw, encoding, delimiter))
        header = find_header(head, names, options)
        records = _records(raw, encoding, delimiter)
    if (width := len(head[header])) > MAX_COLUMNS:
        raise InputError(f"has {width:,} columns, past the limit of {MAX_COLUMNS:,}; remove some")
    grid, short = _grid(itertools.islice(records, header, None), header + 1, width)
    sheet = tabulate(grid, head, header, options, names)
    if (short := sheet.cells.index.intersection(short).tolist()) and head[header][-1]:
        warn(
            f"{counted(len(short), 'line')}, from line {short[0]}, had fewer cells than the "
            f"header; those missing were taken to be the last ones"
        )
    about = sheet.about | {"encoding": encoding, "delimiter": delimiter}
    return dataclasses.replace(sheet, about=about)
