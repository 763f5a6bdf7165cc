"""Columns of numbers in text, with whatever stands above them."""

import csv
import dataclasses
import itertools
import re

import numpy as np

from cftjax.errors import InputError, counted
from cftjax.io.records.trace import is_number, number
from cftjax.io.records.units import is_acceleration
from cftjax.io.units import is_unit, unit_text
from cftjax.motions.spectra import Series

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|##+$)#*|%+|!|//)")
_NO_VALUE = re.compile(r"(?i:[-+]?(?:nan|inf)|n/?a|null|none)|#[A-Z/0]+[!?]?|-+|\*+")
_NUMERIC_LINE = re.compile(r"""[\s,;"]*[-+]?[.,]?[0-9][-+0-9.,;eEdD\s"]*""")
_NUMERIC_START = re.compile(r"""\s*"?[-+]?[0-9][0-9.]*"?(?:[,;]|\s)[\s"]*[-+]?\.?[0-9].*""")
_WORD = r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?|[(\[][^()\[\]]*[)\]]"
_SAMPLE_LINES = 200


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

    def values(self, column: int) -> Series:
        """The numbers in one column."""
        cells = [row[column] for row in self.rows]
        if self.decimal_comma:
            cells = [x if not is_number(y := x.replace(",", ".")) else y for x in cells]
        return np.array([*map(number, cells, self.lines)])


def _delimiter(sample: list[str]) -> str | None:
    """That of these lines of numbers, or ``None`` for spaces."""
    for delimiter in ";\t":
        if 2 * sum(delimiter in line.strip(" ") for line in sample) > len(sample):
            # Tabs that only line the columns up are spaces.
            aligned = delimiter == "\t" and all("\t\t" in line.strip() for line in sample)
            return None if aligned else delimiter
    text = "\n".join(sample)
    if "," not in text:
        return None
    if '"' in text or "." in text:
        return ","
    # No value is written as the 0063 of 0,0063, and no delimiter is a comma here but a space there.
    words = text.split()
    decimal = all(is_number(word.replace(",", ".")) and word[-1] != "," for word in words)
    return None if decimal and (re.search(",0[0-9]", text) or len(words) > len(sample)) else ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _titles(line: str, delimiter: str | None, used: range) -> list[str] | None:
    """A line's text for each column in use, if it splits into as many."""
    line = line[found.end() :] if (found := _COMMENT.match(line)) else line
    if delimiter and delimiter in line:
        cells = _cells(line, delimiter)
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


def _headings(above: list[str], delimiter: str | None, used: range) -> list[str]:
    """From the last line above the numbers, or the last two if it holds only units."""
    last, before, *_ = (*(_titles(x, delimiter, used) for x in above[:-3:-1]), None, None)
    if not last:
        return [""] * len(used)
    units = [unit_text(cell) for cell in last]
    telling = any(x in ("s", "sec", "ms") or is_acceleration(x) for x in units)
    if telling and all(is_unit(x) or is_acceleration(x) for x in units):
        names = before or [""] * len(used)
        return [f"{x} ({y})".strip() if y else x for x, y in zip(names, units, strict=True)]
    return last


def _is_damaged_row(line: str, delimiter: str | None, width: int) -> bool:
    """Whether the line before the first good row is a row too, and so must not pass for a title."""
    cells = [cell for cell in _cells(line, delimiter) if cell]
    if _COMMENT.match(line):
        return False
    if len(cells) > width:  # a row with a remark, unless it is a title that starts with a year
        numbers = all(is_number(x.replace(",", ".")) for x in cells[:width])
        return numbers and not re.fullmatch("[12][0-9]{3}", cells[0])
    return any(re.fullmatch(r"[-+]?[.,]?[0-9]\S*", x) for x in cells[:1]) or any(
        is_number(x) or (_NO_VALUE.fullmatch(x) and width == 1) for x in cells
    )


def _has_decimal_comma(rows: list[list[str]], lines: list[int]) -> bool:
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


def _check_no_gap(lines: list[int], text: list[str]) -> None:
    """In a single column, an empty line is a missing value, unless there is one after every row."""
    if len(set(np.diff(lines))) > 1:
        for place in range(lines[0], lines[-1]):
            if not text[place - 1].strip(' \t,;"'):
                raise InputError(f"line {place} is empty; fill in its value, or remove the line")


def read_grid(text: list[str]) -> Grid:
    """The rows from the first line of numbers on. Comments and empty lines are passed over."""
    filled = [(place, x) for place, x in enumerate(text, 1) if x.strip(' \t,;"')]
    for pattern in (_NUMERIC_LINE, _NUMERIC_START):
        numeric = (k for k, (_, line) in enumerate(filled) if pattern.fullmatch(line))
        if found := list(itertools.islice(numeric, _SAMPLE_LINES)):
            break
    else:
        raise InputError("is not a PEER, K-NET or JMA record, and has no line of plain numbers")
    first, delimiter = found[0], _delimiter([filled[k][1] for k in found])
    taken = [k for k, cell in enumerate(_cells(filled[first][1], delimiter)) if cell]
    while first and _is_damaged_row(filled[first - 1][1], delimiter, len(taken)):
        first -= 1

    body = [(place, line) for place, line in filled[first:] if not _COMMENT.match(line)]
    lines, rows = [place for place, _ in body], [_cells(line, delimiter) for _, line in body]
    taken = [k for row in rows[:_SAMPLE_LINES] for k, cell in enumerate(row) if cell]
    used = range(min(taken), max(taken) + 1)
    for line, row in zip(lines, rows, strict=True):
        if len(row) < used.stop or any(row[used.stop :]) or any(row[: used.start]):
            longest = lines[next(k for k, x in enumerate(rows) if any(x[used.stop - 1 :]))]
            raise InputError(
                f"line {line} has {counted(sum(map(bool, row)), 'value')}, but line {longest} has "
                f"{len(used)}; each line should hold one time step"
            )
    rows = [row[used.start : used.stop] for row in rows]
    if len(used) == 1:
        _check_no_gap(lines, text)
    above = [line for _, line in filled[:first] if line.strip("-=#*_+| \t")]
    return Grid(_headings(above, delimiter, used), rows, lines, _has_decimal_comma(rows, lines))
