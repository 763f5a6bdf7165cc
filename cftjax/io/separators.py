"""Splitting the lines of a text file into cells. Tables and earthquake records both do it here."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

NameCounter: TypeAlias = Callable[[Sequence[str]], int]
"""Counts the wanted headings among the cells of a row."""

SPACES = " "  # stands for any run of spaces and tabs
SAMPLE_LINES = 200  # this many lines that are not empty are enough to show the separator
NUMBER_START = r"[-+]?[.,]?[0-9]"  # how a number begins, with either decimal mark

_DELIMITERS = "\t;,"  # in order of preference: a comma is the most likely to be part of a cell
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?\s*')  # Excel's first line, such as sep=;
_NUMBER = re.compile(rf"{NUMBER_START}(?:[0-9.,]*[0-9.])?(?:[eEdD][-+]?[0-9]+)?")


class _Merit(NamedTuple):
    """How well a separator splits some lines. The larger merit is the better.

    Attributes:
        names: The largest number of wanted headings in one row.
        equal_rows: The largest number of rows that have the same width.
    """

    names: int
    equal_rows: int


def looks_like_number(word: str) -> bool:
    """Whether a word is a number, with either decimal mark and no unit."""
    return _NUMBER.fullmatch(word) is not None


def is_blank(line: str) -> bool:
    """Whether a line holds only empty cells, whatever its separator is."""
    return not line.strip(' \t\n,;"')


def used_width(row: Sequence[str]) -> int:
    """The number of cells in a row, without the empty ones that a spreadsheet adds at its end."""
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return width


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, without their quotes and the spaces around them."""
    if separator == SPACES:
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _split_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """The rows that have several cells. A quoted cell may run over several lines."""
    if separator == SPACES:
        rows = [split_line(line, SPACES) for line in lines]
    elif separator not in "".join(lines):
        return []
    else:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return []
    return [list(map(str.strip, row)) for row in rows if len(row) > 1]


def _merit(lines: Sequence[str], separator: str, count_names: NameCounter) -> _Merit:
    rows = _split_rows(lines, separator)
    if not rows:
        return _Merit(names=0, equal_rows=0)
    counts = [*Counter(map(len, rows)).values(), *Counter(map(used_width, rows)).values()]
    return _Merit(names=max(map(count_names, rows)), equal_rows=max(counts))


def _splits_most(lines: Sequence[str], separator: str) -> bool:
    return 2 * len(_split_rows(lines, separator)) > len(lines)


def _is_data(line: str) -> bool:
    """Whether at least a third of a line's words are numbers."""
    words = re.findall(r'[^\s,;"]+', line)
    return 3 * sum(map(looks_like_number, words)) >= len(words) > 0


def _tabs_are_padding(lines: Sequence[str]) -> bool:
    """Whether every tab follows another separator, or lines up columns of plain numbers."""
    tabbed = [line for line in lines if "\t" in line]
    if not any(re.search(r"[^,;\t]\t", line) for line in tabbed):
        return any(re.search(r"[,;]\t", line) for line in tabbed)
    doubled = all("\t\t" in line.strip() for line in lines)
    return doubled and all(looks_like_number(word) for line in lines for word in line.split())


def _commas_are_decimal(data: Sequence[str]) -> bool:
    """Whether the commas in these lines of numbers are decimal marks, and not separators.

    Each word must be a number with no point and at most one comma. Then there are two signs of a
    decimal comma. One is that spaces also separate the words. The other is a word such as 0,0063,
    because nobody writes a value as 0063.
    """
    words = [word for line in data for word in line.split()]
    for word in words:
        if not looks_like_number(word) or "." in word or word.count(",") > 1:
            return False
    return len(words) > len(data) or any(re.search(",0[0-9]", word) for word in words)


def find_separator(lines: Sequence[str], count_names: NameCounter = lambda _: 0) -> str:
    """The separator of these lines: a tab, a semicolon, a comma, or else ``SPACES``.

    The best delimiter shows the most wanted headings in one row. If several do, the best gives the
    most rows of equal width. Spaces are taken if only they show headings, or if the delimiter does
    not split the lines of numbers.

    >>> [find_separator([line]) for line in ("0,02;1,5", "0.02, 1.5", "0,02  1,5")]
    [';', ',', ' ']
    """
    if lines and (stated := _STATED_DELIMITER.fullmatch(lines[0])):
        return stated[1]
    candidates = _DELIMITERS.replace("\t", "") if _tabs_are_padding(lines) else _DELIMITERS
    merits = {delimiter: _merit(lines, delimiter, count_names) for delimiter in candidates}
    delimiter = max(merits, key=merits.__getitem__)
    merit = merits[delimiter]
    if not merit.equal_rows:
        return SPACES
    names_by_spaces = _merit(lines, SPACES, count_names).names
    if merit.names >= max(names_by_spaces, 1):
        return delimiter
    data = [line for line in lines if _is_data(line)]
    if delimiter == "," and _commas_are_decimal(data):
        return SPACES
    only_spaces_show_names = names_by_spaces > 1 and not merit.names
    if only_spaces_show_names or not _splits_most(data, delimiter):
        return SPACES if _splits_most(data, SPACES) else delimiter
    return delimiter
