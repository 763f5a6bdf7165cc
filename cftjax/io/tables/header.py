"""Finding a table's header, which may take several rows, and the heading of each column in it.

Rows are numbered from 1, as a spreadsheet shows them. A column's place is counted from 0.
"""

import functools
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, TypeAlias

from cftjax.errors import InputError
from cftjax.io.config.schema import FileOptions
from cftjax.io.tables.headings import key_of, split_heading
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.shared_units import states_all_units
from cftjax.io.units import SHORT_UNITS, is_plain_unit, is_unit, unit_text

HEAD_ROWS = 200  # the header is looked for among this many rows that are not empty
MAX_COLUMNS = 16_384
_MOST_GROUP_ROWS = 3  # over the row of headings
_ROWS_EXAMINED = 20  # to see which columns hold numbers

Head: TypeAlias = dict[int, Sequence[Any]]
"""The first rows that are not empty, by their number. An empty cell is ``""``."""


class Merged(NamedTuple):
    """The first and last row, and the first and last column, of a merged cell."""

    top: int
    bottom: int
    left: int
    right: int


class Group(NamedTuple):
    """A cell that stands over a column's own heading.

    Attributes:
        alone: Whether it stands over no other column.
        certain: False if it reaches this column only because the cells after it are empty.
    """

    text: str
    alone: bool
    certain: bool


class Heading(NamedTuple):
    """What the rows of a header say of one column.

    Attributes:
        unit: The unit, if the lowest cell holds only that. ``text`` then comes from a cell above.
        groups: The cells that stand over the heading, the nearest first.
    """

    text: str
    unit: str
    groups: list[Group]


class Header(NamedTuple):
    """All that stands above a table's first row of data, except a row of units.

    Attributes:
        titles: The texts that may speak of the whole table.
    """

    headings: list[Heading]
    titles: list[str]


def filled(row: Sequence[Any]) -> list[Any]:
    """The cells that are not empty."""
    return [cell for cell in row if cell != ""]


def _text_at(row: Sequence[Any], place: int) -> str:
    return " ".join(str(row[place]).split()) if place < len(row) else ""


@functools.lru_cache(maxsize=4096)
def _keys_in(cell: str) -> tuple[str, str]:
    """The keys of the two names that a cell may hold: its whole name, and its first word."""
    name = split_heading(cell)[0]
    return key_of(name), key_of(re.split("[ ,_/]", name)[0])


class WantedNames:
    """The names that a table's header is likely to hold, the most certain first.

    Attributes:
        ranks: The place of each name in that order, by the name's key.
    """

    def __init__(self, names: Collection[str]) -> None:
        keys = dict.fromkeys(map(key_of, names))
        self.ranks = {key: rank for rank, key in enumerate(keys)}
        # The key of an ASCII cell that begins with a digit begins with that digit too.
        self._other_digits = set("0123456789") - {key[:1] for key in keys}

    def count_in(self, row: Sequence[Any]) -> int:
        """How many of the names a row holds. This is asked of every row of the head."""
        keys: set[str] = set()
        for cell in row:
            if not isinstance(cell, str):
                continue
            if not cell.isascii():
                keys.update(_keys_in(cell))
            elif cell[:1] in self._other_digits:
                continue
            elif cell.isalnum():
                keys.add(cell.lower())
            else:
                keys.update(_keys_in(cell))
        return len(self.ranks.keys() & keys)

    def rank_of(self, text: str) -> int:
        """The place of a text among the names. Any other text comes after them all."""
        return self.ranks.get(key_of(text), len(self.ranks))

    def __contains__(self, text: str) -> bool:
        """Whether a text is one of the names."""
        return key_of(text) in self.ranks


def unit_count(row: Sequence[Any]) -> int:
    """How many cells of a row are units.

    Most single letters are units to Pint, but here they are far more likely to be labels.
    """
    texts = (unit_text(cell) for cell in filled(row) if isinstance(cell, str))
    return sum((len(text) > 1 or text in "mN%s") and is_unit(text) for text in texts)


def numeric_places(head: Head, below: int) -> set[int]:
    """The places of the columns that hold a number in the first rows below this row."""
    rows = (row for number, row in head.items() if number > below)
    columns = itertools.zip_longest(*itertools.islice(rows, _ROWS_EXAMINED))
    return {place for place, cells in enumerate(columns) if any(map(is_numeral, cells))}


def _rows_above_data(head: Head, widths: dict[int, int]) -> list[int]:
    """The rows before the first row that has numbers and follows a wide row of words."""
    half_width = max(widths.values()) / 2
    above = []
    has_header = False
    for number, row in head.items():
        has_numbers = any(map(is_numeral, filled(row)))
        if has_numbers and has_header:
            break
        if widths[number] > half_width and not has_numbers:
            has_header = True
        above.append(number)
    return above


def _likeliest_row(head: Head, names: WantedNames) -> int:
    """The row that holds the most wanted names, or else the widest row of text above the data."""
    widths = {number: len(row) - row.count("") for number, row in head.items()}
    above = _rows_above_data(head, widths)
    counts = {number: names.count_in(row) for number, row in head.items()}
    if most := max(counts.values()):
        best = [number for number in head if counts[number] == most]
        return max(best, key=lambda number: (number in above, widths[number], -number))
    if len(above) == len(head):  # a table of text
        return max(above, key=widths.__getitem__)
    last = [cell for cell in filled(head[above[-1]]) if unit_text(str(cell)) != "-"]
    if len(above) > 1 and 2 * unit_count(last) >= len(last):
        above.pop()  # a row of units
    return max(reversed(above), key=widths.__getitem__)


def _is_bracketed_unit(text: str) -> bool:
    return text[:1] in "([（" and unit_text(text) != text and is_unit(text)  # noqa: RUF001


def _has_subheadings(head: Head, header: int, names: WantedNames) -> bool:
    """Whether the next row names some columns of numbers, and so belongs to the header."""
    row = head.get(header + 1, ())
    if not row or any(map(is_numeral, row)):
        return False
    has_units = False
    words = {}
    for place in numeric_places(head, header + 1):
        text = _text_at(row, place)
        if text and (_is_bracketed_unit(text) or is_plain_unit(text)):
            has_units = True
        elif any(map(str.isalpha, text)):
            words[place] = text
    if any(not _text_at(head[header], place) for place in words):
        return True
    # Among units, a small letter is one more unit, as d is for days.
    labels = (word for word in words.values() if not has_units or len(word) > 1 or word.isupper())
    return any(label in names for label in labels)


def find_header(head: Head, names: WantedNames, options: FileOptions) -> int:
    """The number of the lowest row that holds headings."""
    if not head:
        raise InputError("the table has no rows")
    if options.header_row is not None:
        if options.header_row not in head:
            raise InputError(
                f"options.header_row: row {options.header_row} is empty or too far down"
            )
        return options.header_row
    header = _likeliest_row(head, names)
    while options.units_row != header + 1 and _has_subheadings(head, header, names):
        header += 1
    return header


def _word_rows_above(head: Head, header: int, units_row: int | None) -> list[int]:
    """The rows of words that stand directly on the row of headings, the nearest first."""
    numbers = []
    for number in range(header - 1, header - 1 - _MOST_GROUP_ROWS, -1):
        cells = filled(head.get(number, ()))
        if not cells or 2 * sum(map(is_numeral, cells)) > len(cells):
            break
        numbers.append(number)
    return [number for number in numbers if number != units_row]


def _is_title(head: Head, number: int, header: int, merged: Sequence[Merged]) -> bool:
    """Whether a row is one text at the table's left edge, which heads no columns of its own."""
    row = head[number]
    places = [
        place for place, cell in enumerate(row) if cell != "" and not states_all_units(str(cell))
    ]
    headed = [place for place, cell in enumerate(head[header]) if cell != ""]
    if len(places) == 2 and places[1] >= headed[-1] and _is_bracketed_unit(str(row[places[1]])):
        places.pop()  # a title with its unit at the right end
    if not places:
        return True
    if len(places) > 1 or places[0] > headed[0]:
        return False
    # A merged cell is a heading if it reaches downward, or covers only some of the columns.
    own = [cell for cell in merged if (cell.top, cell.left) == (number, places[0])]
    return not any(cell.bottom > cell.top or cell.right < headed[-1] for cell in own)


def _groups_in(
    head: Head, number: int, header_rows: Sequence[int], merged: Sequence[Merged]
) -> dict[int, Group]:
    """For each column, the cell of the row ``number`` that stands over it, if one does."""

    def has_text(place: int, numbers: Collection[int]) -> bool:
        return any(_text_at(head[each], place) for each in numbers)

    lower = [other for other in header_rows if other > number]
    upper = [other for other in header_rows if other <= number]
    right_ends = {
        cell.left: cell.right for cell in merged if cell.top == number and cell.right > cell.left
    }
    groups = {}
    for first in range(len(head[number])):
        text = _text_at(head[number], first)
        if not text or states_all_units(text):
            continue
        last = right_ends.get(first, first)
        # A text file has no merged cells: there a group runs on over the empty cells after it.
        if not right_ends and has_text(first, lower):
            while has_text(last + 1, lower) and not has_text(last + 1, upper):
                last += 1
        for place in range(first, last + 1):
            certain = place == first or bool(right_ends)
            groups[place] = Group(text, alone=first == last, certain=certain)
    return groups


def _heading(lowest: str, groups: list[Group], names: WantedNames) -> Heading:
    """The heading of one column.

    It is the lowest cell, unless that is empty or a unit, or the cell above is a likelier name.
    """
    named = [
        group
        for group in groups
        if not (_is_bracketed_unit(group.text) or unit_text(group.text) == "-")
    ]
    if not named:
        return Heading(lowest, "", groups)
    above = named[0]
    others = [group for group in groups if group is not above]
    if not lowest:
        return Heading(above.text, "", others) if above.alone else Heading("", "", groups)
    name_is_above = above.alone and above.text in names
    is_bare_unit = is_plain_unit(lowest) and (name_is_above or lowest not in SHORT_UNITS)
    if is_bare_unit or _is_bracketed_unit(lowest) or unit_text(lowest) == "-":
        return Heading(above.text, unit_text(lowest), others)
    if name_is_above and names.rank_of(above.text) < names.rank_of(lowest):
        return Heading(above.text, "", [Group(lowest, alone=True, certain=True), *others])
    return Heading(lowest, "", groups)


def read_header(
    head: Head,
    header: int,
    units_row: int | None,
    width: int,
    names: WantedNames,
    merged: Sequence[Merged],
) -> Header:
    """Join the rows of a header, whose lowest is ``header``, into ``width`` headings."""
    group_rows = [
        number
        for number in _word_rows_above(head, header, units_row)
        if not _is_title(head, number, header, merged)
    ]
    levels = [_groups_in(head, number, [header, *group_rows], merged) for number in group_rows]
    headings = []
    for place in range(width):
        groups = [level[place] for level in levels if place in level]
        headings.append(_heading(_text_at(head[header], place), groups, names))
    titles: list[str] = []
    for number in (number for number in head if number < header and number != units_row):
        texts = [str(cell) for cell in filled(head[number])]
        heads_groups = number in group_rows and len(texts) > 1
        titles += filter(states_all_units, texts) if heads_groups else texts
    return Header(headings, titles)
