"""Columns of numbers in text, with whatever stands above them."""

import dataclasses
import itertools
import re

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.io.records.fortran import FieldFormat, find_format, split_fields
from cftjax.io.records.titles import without_fields
from cftjax.io.records.trace import NumberedLines, is_number, number
from cftjax.io.records.units import is_acceleration
from cftjax.io.separators import SAMPLE_LINES, SPACES, find_separator, split_line
from cftjax.io.units import is_unit, unit_text
from cftjax.motions.spectra import Series

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|##+$)#*|%+|!|//)")
_NO_VALUE = re.compile(r"(?i:[-+]?(?:nan|inf)|n/?a|null|none)|#[A-Z/0]+[!?]?|-+|\*+")
_NUMERIC_LINE = re.compile(r"""[\s,;"]*[-+]?[.,]?[0-9][-+0-9.,;eEdD\s"]*""")
_NUMERIC_START = re.compile(r"""\s*"?[-+]?[0-9][0-9.]*"?(?:[,;]|\s)[\s"]*[-+]?\.?[0-9].*""")
_WORD = r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?|[(\[][^()\[\]]*[)\]]"
_TOUCHING = re.compile(r"\.[0-9eEdD+-]*\.")
_YEAR = "[12][0-9]{3}"
_BLANK = ' \t,;"'


@dataclasses.dataclass(frozen=True)
class Rows:
    """The lines of a file from its first line of numbers on, split but not yet checked.

    Attributes:
        text: Every line of the file.
        above: The lines before the numbers that are not empty.
        cells: Those of each line that is neither empty nor a comment.
        lines: The number of each of those lines.
        field_format: The Fortran format that is stated above the numbers.
    """

    text: list[str]
    above: NumberedLines
    cells: list[list[str]]
    lines: list[int]
    separator: str
    field_format: FieldFormat | None

    def without_first(self, count: int) -> "Rows":
        """The same file, with its first rows taken for part of the header."""
        header = [(line, self.text[line - 1]) for line in self.lines[:count]]
        return dataclasses.replace(
            self, above=[*self.above, *header], cells=self.cells[count:], lines=self.lines[count:]
        )

    def comments(self) -> NumberedLines:
        """The comments that stand between rows."""
        between = enumerate(self.text[self.lines[0] : self.lines[-1]], self.lines[0] + 1)
        return [(place, line) for place, line in between if _COMMENT.match(line)]


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of cells, all of one length.

    Attributes:
        headings: One for each column; empty where there is none.
        lines: The number of each row's line.
        decimal_comma: Whether a comma in a cell is its decimal mark.
    """

    headings: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def is_remarks(self, column: int) -> bool:
        """Whether a column is empty or words, with no cell that begins as a number does."""
        return not any(re.match(r"[-+]?[.,]?[0-9]", row[column]) for row in self.rows)

    def is_numbers(self, column: int) -> bool:
        """Whether every cell of a column is a number."""
        mark = "," if self.decimal_comma else "."
        return all(is_number(row[column].replace(mark, ".")) for row in self.rows)

    def values(self, column: int) -> Series:
        """The numbers in one column."""
        cells = [row[column] for row in self.rows]
        if self.decimal_comma:
            cells = [x if not is_number(y := x.replace(",", ".")) else y for x in cells]
        return np.array([*map(number, cells, self.lines)])


def _cells(line: str, separator: str, field_format: FieldFormat | None = None) -> list[str]:
    """The cells of a line. Numbers of a fixed width may touch."""
    if separator == SPACES and (field_format or _TOUCHING.search(line)):
        fields = split_fields(line, field_format)
        if all(map(is_number, fields)):
            return fields
    return split_line(line, separator)


def _titles(line: str, separator: str, used: range) -> list[str] | None:
    """A line's text for each column in use, if it splits into as many."""
    line = line[found.end() :] if (found := _COMMENT.match(line)) else line
    if separator != SPACES and separator in line:
        cells = _cells(line, separator)
        if len(cells) >= used.stop and not any(cells[used.stop :]):
            return cells[used.start : used.stop]
    line = line.strip(" \t,;")[:2000]
    ways = (
        re.findall(r'"([^"]*)"', line),
        [line],
        re.split(r"\s*\t\s*|\s{2,}", line),
        re.split(r"\s*[,;]\s*", line),
        re.split(r"(?<=[)\]])\s+", line),
        re.findall(_WORD, line),
    )
    return next((way for way in ways if len(way) == len(used)), None)


def find_headings(rows: Rows, used: range) -> list[str]:
    """From the last line above the numbers, or the last two if it holds only units."""
    titles = (without_fields(line) for _, line in rows.above)
    above = [line for line in titles if line.strip("-=#*_+|,; \t")]
    last, before, *_ = (*(_titles(x, rows.separator, used) for x in above[:-3:-1]), None, None)
    if not last:
        return [""] * len(used)
    units = [unit_text(cell) for cell in last]
    telling = any(x in ("s", "sec", "ms") or is_acceleration(x) for x in units)
    if telling and all(is_unit(x) or is_acceleration(x) for x in units):
        names = before or [""] * len(used)
        return [f"{x} ({y})".strip() if y else x for x, y in zip(names, units, strict=True)]
    return last


def _is_title(cells: list[str]) -> bool:
    """Whether a line that holds numbers has too many words to be a row: ``Kobe NS 1500 0.02``."""
    words = [x for x in cells if re.search(r"[^\W\d_]{2}|=", x) and not _NO_VALUE.fullmatch(x)]
    if any(is_number(x) and not re.fullmatch(_YEAR, x) for x in cells[:1]):
        return False
    return len(words) > 1 or any("=" in word or word.endswith(":") for word in words)


def _is_damaged_row(line: str, separator: str, width: int) -> bool:
    """Whether the line before the first good row is a row too, and so must not pass for a title."""
    cells = [cell for cell in _cells(line, separator) if cell]
    if _COMMENT.match(line) or _is_title(cells):
        return False
    if separator == SPACES and 1 < len(cells) < width - 1 and cells[0][0].isalpha():
        return False  # a name, with a count or a step
    if len(cells) > width:  # a row with a remark, unless it is a title that starts with a year
        numbers = all(is_number(x.replace(",", ".")) for x in cells[:width])
        return numbers and not re.fullmatch(_YEAR, cells[0])
    return any(re.fullmatch(r"[-+]?[.,]?[0-9]\S*", x) for x in cells[:1]) or any(
        is_number(x) or (_NO_VALUE.fullmatch(x) and width == 1) for x in cells
    )


def has_decimal_comma(rows: list[list[str]], lines: list[int]) -> bool:
    """Whether the commas in these cells are decimal marks. Thousands separators are refused."""
    marked = [(x, line) for row, line in zip(rows, lines, strict=True) for x in row if "," in x]
    if marked and all(
        re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]*)?", x) for x, _ in marked
    ):
        cell, line = marked[0]
        raise InputError(
            f"line {line}: the comma in {cell!r} may mark thousands; save the file with decimal "
            f"points and no separators"
        )
    return bool(marked) and not any("." in x and is_number(x) for row in rows for x in row)


def check_no_gap(lines: list[int], text: list[str]) -> None:
    """With no times, an empty line is a missing value, unless there is one after every row."""
    if len(set(np.diff(lines))) > 1:
        for place in range(lines[0], lines[-1]):
            if not text[place - 1].strip(_BLANK):
                raise InputError(
                    f"line {place} is empty; fill in the value that is missing there, or remove "
                    f"the line if the record goes on with none missing"
                )


def read_rows(text: list[str]) -> Rows:
    """The rows from the first line of numbers on. Comments and empty lines are passed over."""
    filled = [(place, x) for place, x in enumerate(text, 1) if x.strip(_BLANK)]
    for pattern in (_NUMERIC_LINE, _NUMERIC_START):
        numeric = (k for k, (_, line) in enumerate(filled) if pattern.fullmatch(line))
        if found := list(itertools.islice(numeric, SAMPLE_LINES)):
            break
    else:
        raise InputError("is in no format that cftjax reads, and has no line of plain numbers")
    first, separator = found[0], find_separator([filled[k][1] for k in found])
    field_format = find_format(" ".join(line for _, line in filled[:first]))
    width = sum(map(bool, _cells(filled[first][1], separator, field_format)))
    while first and _is_damaged_row(filled[first - 1][1], separator, width):
        first -= 1
    body = [(place, line) for place, line in filled[first:] if not _COMMENT.match(line)]
    return Rows(
        text=text,
        above=filled[:first],
        cells=[_cells(line, separator, field_format) for _, line in body],
        lines=[place for place, _ in body],
        separator=separator,
        field_format=field_format,
    )


def as_grid(rows: Rows) -> Grid:
    """The rows as columns, if every row has a cell in each."""
    taken = [k for row in rows.cells[:SAMPLE_LINES] for k, cell in enumerate(row) if cell]
    used = range(min(taken), max(taken) + 1)
    for line, row in zip(rows.lines, rows.cells, strict=True):
        if len(row) < used.stop or any(row[used.stop :]) or any(row[: used.start]):
            longest = next(k for k, x in enumerate(rows.cells) if any(x[used.stop - 1 :]))
            advice = "every line should be whole"
            if line == rows.lines[0]:
                advice += ", or have # before it if it belongs to the header"
            raise InputError(
                f"line {line} has {counted(sum(map(bool, row)), 'value')}, but line "
                f"{rows.lines[longest]} has {len(used)}; {advice}"
            )
    cells = [row[used.start : used.stop] for row in rows.cells]
    if len(used) == 1:
        check_no_gap(rows.lines, rows.text)
    return Grid(
        headings=find_headings(rows, used),
        rows=cells,
        lines=rows.lines,
        decimal_comma=has_decimal_comma(cells, rows.lines),
    )
