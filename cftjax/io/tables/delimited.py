"""Tables in text files: CSV, TSV, and columns separated by spaces.

Python's ``csv`` module reads any file. Arrow is about ten times as quick, and reads the long files
for which it gives the same cells.
"""

import codecs
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cftjax.errors import InputError, counted, warn
from cftjax.io.cells import Texts, as_texts, trimmed, utf8_of
from cftjax.io.config.schema import FileOptions
from cftjax.io.encodings.detection import find_encoding
from cftjax.io.separators import SAMPLE_LINES, SPACES, find_separator, is_blank
from cftjax.io.tables import spaced
from cftjax.io.tables.header import HEAD_ROWS, MAX_COLUMNS, Head, WantedNames, find_header
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.sheet import Sheet, TableBody, tabulate

_BATCH_CELLS = 200_000  # Python holds this many cells at a time
_LEAST_BYTES_FOR_ARROW = 20_000  # Python reads a shorter file before Arrow has started
_ARROW_BLOCK_BYTES = 2**20
_LINE_END = re.compile(rb"\r\n?|\n")
_ENCODING_ADVICE = (
    'set options.encoding, as "shift-jis" or "windows-1252", or save the file as UTF-8'
)


def _lines(raw: bytes, encoding: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(raw), encoding, newline=None)


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds as many delimited numbers as whole rows would."""
    pieces = re.split(f"[\n{re.escape(delimiter)}]", cell)
    numerals = sum(map(is_numeral, pieces))
    return "\n" in cell and len(pieces) > width and numerals >= max(2, len(pieces) / 4)


def _rows(raw: bytes, encoding: str, delimiter: str) -> Iterator[list[str]]:
    """The cells of each row. A quoted cell may run over several lines."""
    reader = csv.reader(_lines(raw, encoding), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A quote that is never closed takes the rows after it into its cell.
            has_several_lines = reader.line_num > line + 1
            if has_several_lines and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(
            f"line {line + 1} opens a quote that is not closed, or is a ditto mark"
        ) from None


def _head(rows: Iterable[list[str]]) -> Head:
    head: Head = {}
    for number, row in enumerate(rows, start=1):
        cells = list(map(str.strip, row))
        if any(cells):
            head[number] = cells
        if len(head) == HEAD_ROWS:
            break
    return head


def _find_delimiter(raw: bytes, encoding: str, names: WantedNames) -> str:
    lines = itertools.filterfalse(is_blank, _lines(raw, encoding))
    sample = list(itertools.islice(lines, SAMPLE_LINES))
    separator = find_separator(sample, names.count_in)
    if separator == SPACES and spaced.is_one_column(sample, names.count_in):
        return ","
    return separator


def _columns_by_python(
    rows: Iterable[list[str]], header: int, width: int
) -> tuple[list[Texts], list[int]]:
    """The columns under the header, and the numbers of the rows that have too few cells."""
    rows = itertools.islice(rows, header, None)
    chunks: list[list[Texts]] = [[] for _ in range(width)]
    short = []
    number = header + 1
    while True:
        # One flat list spares the garbage collector a list for each row.
        cells: list[str] = []
        for row in itertools.islice(rows, max(1, _BATCH_CELLS // width)):
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"line {number} has {len(row)} cells, but the header has {width}; "
                        f"quote any cell that holds the delimiter, or set options.delimiter "
                        f"or options.header_row"
                    )
                if len(row) < width:
                    short.append(number)
                row = (row + [""] * width)[:width]
            cells += row
            number += 1
        if not cells:
            break
        for place, column in enumerate(chunks):
            column.append(trimmed(as_texts(cells[place::width])))
    return [pa.concat_arrays(column) if column else as_texts([]) for column in chunks], short


def _has_regular_quotes(text: bytes, delimiter: str) -> bool:
    """Whether each pair of quotes encloses a whole cell within one line.

    A doubled quote inside a cell passes too, as it looks like the end of one pair and the start of
    the next.
    """
    if b'"' not in text:
        return True
    content = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    quotes = np.flatnonzero(content == ord('"'))
    if len(quotes) % 2:
        return False
    may_adjoin = np.zeros(256, bool)
    may_adjoin[list(f'{delimiter}\r\n"'.encode())] = True
    before_opening = content[quotes[0::2] - 1]
    after_closing = content[quotes[1::2] + 1]
    line_ends = np.flatnonzero((content == ord("\n")) | (content == ord("\r")))
    ends_within_quotes = np.searchsorted(quotes, line_ends) % 2
    is_enclosing = may_adjoin[before_opening].all() and may_adjoin[after_closing].all()
    return bool(is_enclosing and not ends_within_quotes.any())


def _columns_by_arrow(
    raw: bytes, encoding: str, delimiter: str, header: int, width: int
) -> list[Texts] | None:
    """The columns under the header, or ``None`` if Python might read other cells than Arrow.

    The two agree if each line is empty or is one row of ``width`` cells, with regular quotes.
    """
    if len(raw) < _LEAST_BYTES_FOR_ARROW or delimiter not in ",;\t|":
        return None
    text = raw if encoding == "utf-8" else raw.decode(encoding).encode()
    if b"\0" in text or not _has_regular_quotes(text, delimiter):
        return None
    header_end = next(itertools.islice(_LINE_END.finditer(text), header - 1, None), None)
    if header_end is None or text.startswith(codecs.BOM_UTF8, header_end.end()):
        return None  # Arrow would drop that mark, and Python keeps it
    names = list(map(str, range(width)))
    reading = pyarrow.csv.ReadOptions(
        column_names=names, use_threads=False, block_size=_ARROW_BLOCK_BYTES
    )
    parsing = pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False)
    converting = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
    )
    source = pa.BufferReader(pa.py_buffer(text).slice(header_end.end()))
    try:
        chunked = pyarrow.csv.read_csv(source, reading, parsing, converting).columns
    except pa.ArrowInvalid:  # a row has another number of cells
        return None
    columns = []
    while chunked:  # each column's chunks are freed as soon as they are joined
        column = chunked.pop(0).combine_chunks()
        if np.diff(utf8_of(column).edges).max(initial=0) >= csv.field_size_limit():
            return None
        columns.append(trimmed(column))
    return columns


def read_delimited(raw: bytes, names: WantedNames, options: FileOptions) -> Sheet:
    """The table in a text file.

    Every cell stays text, so that a specimen called 007 is still called that in the result.
    """
    encoding = find_encoding(raw, options.encoding, _ENCODING_ADVICE)
    delimiter = options.delimiter or _find_delimiter(raw, encoding, names)
    rows: Iterable[list[str]]
    if delimiter == SPACES:
        lines = [line.rstrip() for line in _lines(raw, encoding)]
        header = find_header(_head(spaced.rough_rows(lines, names.count_in)), names, options)
        rows = spaced.split_rows(lines, header, names.count_in, short_rows=bool(options.delimiter))
        head = _head(rows)
    else:
        head = _head(_rows(raw, encoding, delimiter))
        header = find_header(head, names, options)
        rows = _rows(raw, encoding, delimiter)
    width = len(head[header])
    if width > MAX_COLUMNS:
        raise InputError(f"has {width:,} columns, past the limit of {MAX_COLUMNS:,}; remove some")

    short: list[int] = []
    columns = _columns_by_arrow(raw, encoding, delimiter, header, width)
    if columns is None:
        columns, short = _columns_by_python(rows, header, width)
    numbers = np.arange(header + 1, header + 1 + len(columns[0]))
    sheet = tabulate(TableBody(columns, numbers), head, header, options, names)

    # Only rows of data count, and only if the last column has a heading.
    short = sheet.cells.index.intersection(short).tolist() if short and head[header][-1] else []
    if short:
        warn(
            f"{counted(len(short), 'line')}, from line {short[0]}, had fewer cells than the "
            f"header; those missing were taken to be the last ones"
        )
    about = sheet.about | {"encoding": encoding, "delimiter": delimiter}
    return dataclasses.replace(sheet, about=about)
