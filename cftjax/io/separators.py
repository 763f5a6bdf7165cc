"""What separates the cells of a text file. Tables and earthquake records both find it here."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

NameCounter: TypeAlias = Callable[[Sequence[str]], int]
"""Counts the wanted headings among the cells of a row."""

SPACES = " "  # stands for any run of spaces and tabs
SAMPLE_LINES = 200  # that are not empty, and are enough to show the separator

_MARKS = "\t;,"  # in order of preference: a comma is the most likely to be part of a cell
_STATED = re.compile(r'"?sep=(.)"?\s*')
_NUMBER = re.compile(r"[-+]?[.,]?[0-9](?:[0-9.,]*[0-9.])?(?:[eEdD][-+]?[0-9]+)?")


class _Merit(NamedTuple):
    """How well a separator splits some lines. The larger merit is the better."""

    names: int  # the most headings in one row
    alike: int  # the most rows of one width


def looks_like_number(word: str) -> bool:
    """Whether a word is a number, with either decimal mark and no unit."""
    return _NUMBER.fullmatch(word) is not None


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
    else:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return []
    return [[cell.strip() for cell in row] for row in rows if len(row) > 1]


def _width(row: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)


def _merit(lines: Sequence[str], separator: str, count_names: NameCounter) -> _Merit:
    rows = _split_rows(lines, separator)
    widths = [*Counter(map(len, rows)).values(), *Counter(map(_width, rows)).values()]
    return _Merit(names=max(map(count_names, rows), default=0), alike=max(widths, default=0))


def _splits_most(lines: Sequence[str], separator: str) -> bool:
    return 2 * len(_split_rows(lines, separator)) > len(lines)


def _is_data(line: str) -> bool:
    """Whether at least a third of a line's words are numbers."""
    words = re.findall(r'[^\s,;"]+', line)
    return 3 * sum(map(looks_like_number, words)) >= len(words) > 0


def _tabs_are_padding(lines: Sequence[str]) -> bool:
    """Whether every tab follows another separator, or lines up columns of plain numbers."""
    if not any(re.search(r"[^,;\t]\t", line) for line in lines):
        return any(re.search(r"[,;]\t", line) for line in lines)
    doubled = all("\t\t" in line.strip() for line in lines)
    return doubled and all(looks_like_number(word) for line in lines for word in line.split())


def _commas_are_decimal(data: Sequence[str]) -> bool:
    """No value is written as the 0063 of 0,0063, and no file parts cells by commas and spaces."""
    words = [word for line in data for word in line.split()]
    if not all(looks_like_number(x) and "." not in x and x.count(",") <= 1 for x in words):
        return False
    return len(words) > len(data) or any(re.search(",0[0-9]", word) for word in words)


def find_separator(lines: Sequence[str], count_names: NameCounter = lambda _: 0) -> str:
    """The separator of these lines: a tab, a semicolon, a comma, or else ``SPACES``.

    The best mark shows the most headings in one row, and then splits the most rows alike. Spaces
    are taken where they show more headings, or where the mark is not in the lines of numbers.

    >>> [find_separator([line]) for line in ("0,02;1,5", "0.02, 1.5", "0,02  1,5")]
    [';', ',', ' ']
    """
    for line in lines[:1]:
        if stated := _STATED.fullmatch(line):
            return stated[1]
    marks = _MARKS.replace("\t", "") if _tabs_are_padding(lines) else _MARKS
    merits = {mark: _merit(lines, mark, count_names) for mark in marks}
    mark = max(merits, key=merits.__getitem__)
    if not merits[mark].alike:
        return SPACES
    names_by_spaces = _merit(lines, SPACES, count_names).names
    if merits[mark].names >= max(names_by_spaces, 1):
        return mark
    data = [line for line in lines if _is_data(line)]
    if mark == "," and _commas_are_decimal(data):
        return SPACES
    only_spaces_show_names = names_by_spaces > 1 and not merits[mark].names
    if only_spaces_show_names or not _splits_most(data, mark):
        return SPACES if _splits_most(data, SPACES) else mark
    return mark
