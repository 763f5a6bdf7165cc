"""Finding a table's header, which may take several rows, and the heading of each column in it."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, TypeAlias

from cftjax.errors import InputError
from cftjax.io.config.schema import FileOptions
from cftjax.io.tables.headings import key_of, split_heading
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.tables.shared_units import states_all_units
from cftjax.io.units import SHORT_UNITS, is_plain_unit, is_unit, unit_text

HEAD_ROWS = 200  # among which the header is looked for
MAX_COLUMNS = 16_384
_MOST_ROWS_ABOVE = 3  # of groups, over the row of headings

Head: TypeAlias = dict[int, Sequence[Any]]
"""The first rows that are not empty, by their number. An empty cell is ``""``."""


class Merged(NamedTuple):
    """The first and last row, from 1, and the first and last column, from 0, of a merged cell."""

    top: int
    bottom: int
    left: int
    right: int


class Group(NamedTuple):
    """A cell that stands over a column's own heading."""

    text: str
    alone: bool  # whether it stands over no other column
    sure: bool  # false if it reaches this column only because the cells after it are empty


class Heading(NamedTuple):
    """What the rows of a header say of one column."""

    text: str
    unit: str  # if that stood in the place of the heading
    groups: list[Group]  # the nearest first


def filled(row: Sequence[Any]) -> list[Any]:
    """The cells that are not empty."""
    return [cell for cell in row if cell != ""]


def _text_at(row: Sequence[Any], place: int) -> str:
    return " ".join(str(row[place]).split()) if place < len(row) else ""


def names_in(row: Sequence[Any], names: Collection[str]) -> int:
    """How many of the names a row holds."""
    stems = {split_heading(cell)[0] for cell in row if isinstance(cell, str)}
    stems |= {re.split("[ ,_/]", stem)[0] for stem in stems}
    return len({*map(key_of, stems)} & {*map(key_of, names)})


def unit_count(row: Sequence[Any]) -> int:
    """Most single letters are units to Pint, but here they are far more likely labels."""
    texts = (unit_text(cell) for cell in filled(row) if isinstance(cell, str))
    return sum((len(text) > 1 or text in "mN%s") and is_unit(text) for text in texts)


def numeric_places(head: Head, below: int) -> set[int]:
    """The columns that hold a number in the first rows below this one."""
    rows = [row for number, row in head.items() if number > below][:20]
    return {place for row in rows for place, cell in enumerate(row) if is_numeral(cell)}


def _above_data(head: Head, widths: dict[int, int]) -> list[int]:
    """The rows before the first that has numbers and follows a wide row of words."""
    above, wide, titled = [], max(widths.values()) / 2, False
    for number, row in head.items():
        numeric = any(map(is_numeral, filled(row)))
        if numeric and titled:
            break
        titled = titled or (widths[number] > wide and not numeric)
        above.append(number)
    return above


def _likeliest_row(head: Head, names: Collection[str]) -> int:
    """The one with the most names, or else the widest of text."""
    widths = {number: len(filled(row)) for number, row in head.items()}
    above = _above_data(head, widths)
    scores = {number: names_in(head[number], names) for number in head}
    if max(scores.values()):
        return max(head, key=lambda n: (scores[n], n in above, widths[n], -n))
    if len(above) == len(head):  # a table of text
        return max(above, key=widths.__getitem__)
    last = [cell for cell in filled(head[above[-1]]) if unit_text(str(cell)) != "-"]
    if len(above) > 1 and 2 * unit_count(last) >= len(last):
        above.pop()
    return max(reversed(above), key=widths.__getitem__)


def _is_bracketed_unit(text: str) -> bool:
    return text[:1] in "([（" and unit_text(text) != text and is_unit(text)  # noqa: RUF001


def _has_subheadings(head: Head, header: int, names: Collection[str]) -> bool:
    """Whether the next row names some columns of numbers, and so belongs to the header."""
    row = head.get(header + 1, ())
    if not row or any(map(is_numeral, row)):
        return False
    texts = {place: _text_at(row, place) for place in numeric_places(head, header + 1)}
    units = {k for k, x in texts.items() if x and (_is_bracketed_unit(x) or is_plain_unit(x))}
    words = {k: x for k, x in texts.items() if any(map(str.isalpha, x)) and k not in units}
    if any(not _text_at(head[header], place) for place in words):
        return True
    known = {*map(key_of, names)}
    # Among units, a small letter is one more of them, as d is for days.
    named = (word for word in words.values() if not units or len(word) > 1 or word.isupper())
    return any(key_of(word) in known for word in named)


def find_header(head: Head, names: Collection[str], options: FileOptions) -> int:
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


def _group_rows(head: Head, header: int, units_row: int | None) -> list[int]:
    """The rows of words that stand directly on the header, the nearest first."""
    numbers = []
    for number in range(header - 1, header - 1 - _MOST_ROWS_ABOVE, -1):
        cells = filled(head.get(number, ()))
        if not cells or 2 * sum(map(is_numeral, cells)) > len(cells):
            break
        numbers.append(number)
    return [number for number in numbers if number != units_row]


def _is_title(head: Head, number: int, header: int, merged: Sequence[Merged]) -> bool:
    """Whether a row is one text at the table's left edge, which heads no columns of its own."""
    places = [k for k, x in enumerate(head[number]) if x != "" and not states_all_units(str(x))]
    taken = [place for place, cell in enumerate(head[header]) if cell != ""]
    if (
        len(places) == 2
        and places[1] >= taken[-1]
        and _is_bracketed_unit(str(head[number][places[1]]))
    ):
        places.pop()  # a title with its unit at the right end
    if len(places) != 1 or places[0] > taken[0]:
        return not places
    own = [x for x in merged if (x.top, x.left) == (number, places[0])]
    return not any(x.bottom > x.top or x.right < taken[-1] for x in own)


def _groups_in(
    head: Head, number: int, block: Sequence[int], merged: Sequence[Merged]
) -> dict[int, Group]:
    """By column, the cell of one row that stands over it. ``block`` is all the header's rows."""

    def any_text(place: int, numbers: Collection[int]) -> bool:
        return any(_text_at(head[each], place) for each in numbers)

    lower, upper = [x for x in block if x > number], [x for x in block if x <= number]
    last_of = {x.left: x.right for x in merged if x.top == number and x.right > x.left}
    groups = {}
    for first in range(len(head[number])):
        if not (text := _text_at(head[number], first)) or states_all_units(text):
            continue
        last = last_of.get(first, first)
        # A text file has no merged cells: there a group runs on over the empty cells after it.
        if not last_of and any_text(first, lower):
            while any_text(last + 1, lower) and not any_text(last + 1, upper):
                last += 1
        for place in range(first, last + 1):
            groups[place] = Group(text, alone=first == last, sure=place == first or bool(last_of))
    return groups


def _heading(own: str, groups: list[Group], ranks: dict[str, int]) -> Heading:
    """The lowest cell, unless that is empty or a unit, or one above it is a likelier name."""
    unknown = len(ranks)

    def rank(text: str) -> int:
        return ranks.get(key_of(text), unknown)

    named = [x for x in groups if not (_is_bracketed_unit(x.text) or unit_text(x.text) == "-")]
    if not named:
        return Heading(own, "", groups)
    above = named[0]
    others = [x for x in groups if x is not above]
    surely_named = above.alone and rank(above.text) < unknown
    if not own:
        return Heading(above.text, "", others) if above.alone else Heading("", "", groups)
    bare_unit = is_plain_unit(own) and (surely_named or own not in SHORT_UNITS)
    if bare_unit or _is_bracketed_unit(own) or unit_text(own) == "-":
        return Heading(above.text, unit_text(own), others)
    if surely_named and rank(above.text) < rank(own):
        return Heading(above.text, "", [Group(own, alone=True, sure=True), *others])
    return Heading(own, "", groups)


class Header(NamedTuple):
    """All that stands above a table's first row of data, but for a row of units."""

    headings: list[Heading]
    titles: list[str]  # the texts that may speak of the whole table


def read_header(
    head: Head,
    header: int,
    units_row: int | None,
    width: int,
    names: Collection[str],
    merged: Sequence[Merged],
) -> Header:
    """Join the rows of the header. The earlier of two ``names`` is the likelier heading."""
    candidates = _group_rows(head, header, units_row)
    numbers = [x for x in candidates if not _is_title(head, x, header, merged)]
    rows = [_groups_in(head, number, [header, *numbers], merged) for number in numbers]
    ranks = {key: rank for rank, key in enumerate(dict.fromkeys(map(key_of, names)))}
    headings = [
        _heading(_text_at(head[header], place), [row[place] for row in rows if place in row], ranks)
        for place in range(width)
    ]
    titles = [
        str(cell)
        for number, row in head.items()
        if number < header and number != units_row
        for cell in filled(row)
        if number not in numbers or len(filled(row)) == 1 or states_all_units(str(cell))
    ]
    return Header(headings, titles)
