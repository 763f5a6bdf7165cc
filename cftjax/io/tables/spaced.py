"""Tables whose columns are separated by spaces.

Spaces cannot mark a blank cell, and may stand inside a label. So a row is read by the positions of
its words, or by their count. It is refused if neither shows which column each word is in.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from cftjax.errors import InputError, counted
from cftjax.io.separators import SAMPLE_LINES, NameCounter, looks_like_number
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.units import is_unit

_TAB_WIDTH = 8
_WORD = re.compile(
    r"""
    "(?P<double>(?:[^"]|"")*)"(?!\S) | '(?P<single>[^']*)'(?!\S)
    | (?:[^\s(\[] | [(\[][^()\[\]]{0,40}[)\]] | [(\[])+
    """,
    re.X,
)
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+\s]+")  # a line of dashes
_COMMENT = re.compile(r"\s*#+(?:\s|$)")
_NOTE = re.compile(r"\s*(?:notes?\b|source\b|[*※注]|備考|出典)", re.I)
_UNIT_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_MAY_HAVE_SPACE_IN_CELL = re.compile(r"""["'(\[]|[^\s\d.,+-]\S{0,80} \S""")
_HIDDEN_TITLE = "(title)"


class _Word(NamedTuple):
    """Text with no space outside its quotes or brackets, or several such words joined.

    Attributes:
        start: Where the word begins on the screen, on which a kanji is two places wide.
        stop: The first place after the word.
    """

    text: str
    start: int
    stop: int
    quoted: bool = False

    def overlaps(self, other: "_Word") -> bool:
        """Whether two words of different lines share a place."""
        return self.start < other.stop and other.start < self.stop

    def adjoins(self, following: "_Word") -> bool:
        """Whether only one space separates two words, so that they may be one label."""
        return following.start - self.stop == 1 and not (self.quoted or following.quoted)

    def joined(self, following: "_Word") -> "_Word":
        """The two words as one."""
        return _Word(text=f"{self.text} {following.text}", start=self.start, stop=following.stop)


_Rows: TypeAlias = dict[int, list[_Word]]
"""The words of the lines that hold cells, by the line's number."""

_Table: TypeAlias = list[list[str]]
"""The headings, and then the cells of each row."""


# The words of a line


def _screen_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _words_of(line: str) -> list[_Word]:
    # A tab is made wider than the single space within a label.
    line = line.replace("\t", " \t").expandtabs(_TAB_WIDTH)
    words = []
    for found in _WORD.finditer(line):
        start = _screen_width(line[: found.start()])
        stop = start + _screen_width(found[0])
        text = found[found.lastgroup].replace('""', '"') if found.lastgroup else found[0]
        words.append(_Word(text=text.strip(), start=start, stop=stop, quoted=bool(found.lastgroup)))
    return words


def _texts(words: Sequence[_Word]) -> list[str]:
    return [word.text for word in words]


def _join_words(words: Sequence[_Word], joints: Sequence[bool]) -> list[_Word]:
    """Join word i to word i + 1 wherever ``joints[i]`` is true."""
    joined = list(words[:1])
    for word, is_joined in zip(words[1:], joints, strict=True):
        joined.append(joined.pop().joined(word) if is_joined else word)
    return joined


def _phrases_of(words: Sequence[_Word]) -> list[_Word]:
    """Join the words that only single spaces separate."""
    return _join_words(words, [left.adjoins(right) for left, right in itertools.pairwise(words)])


def _headings_of(line: str) -> list[_Word]:
    """The words of a header, with each unit in brackets joined to its name."""
    words = _words_of(line)
    joints = [
        bool(_UNIT_IN_BRACKETS.fullmatch(unit.text)) and not name.text.endswith((")", "]"))
        for name, unit in itertools.pairwise(words)
    ]
    return _join_words(words, joints)


def _is_several_numbers(cell: _Word) -> bool:
    """Whether joining words has made one cell of what must be several."""
    parts = cell.text.split()
    return not cell.quoted and len(parts) > 1 and all(map(looks_like_number, parts))


def _is_mostly_numbers(line: str) -> bool:
    words = line.split()
    return 2 * sum(map(looks_like_number, words)) >= len(words) > 0


# Reading a row by the positions of its words


def _continues(cell: _Word, word: _Word) -> bool:
    """Whether a word may belong to the cell before it. Only a unit may follow a number."""
    return cell.adjoins(word) and (not looks_like_number(cell.text) or is_unit(word.text))


def _cells_by_column(words: Sequence[_Word], headings: Sequence[_Word]) -> dict[int, _Word] | None:
    """The cell under each heading that has one, or ``None`` if some word fits no single column.

    A word that is under no heading belongs to the label that it adjoins.
    """
    cells: dict[int, _Word] = {}
    pending: _Word | None = None  # the start of a label that is aligned on the right
    for word in words:
        if pending:
            if not pending.adjoins(word):
                return None
            word = pending.joined(word)
            pending = None
        columns = [column for column, heading in enumerate(headings) if word.overlaps(heading)]
        last = max(cells, default=None)
        if last is not None and _continues(cells[last], word) and columns in ([], [last]):
            cells[last] = cells[last].joined(word)
        elif not columns:
            pending = word
        elif len(columns) == 1 and columns[0] not in cells:
            cells[columns[0]] = word
        else:
            return None
    return None if pending else cells


def _lines_up(cell: _Word, heading: _Word) -> bool:
    """Whether a cell shares an edge or the centre with its heading, or lies within it."""
    shares_edge = cell.start == heading.start or cell.stop == heading.stop
    is_centred = abs(cell.start + cell.stop - heading.start - heading.stop) <= 1
    return shares_edge or is_centred or heading.start < cell.start < cell.stop < heading.stop


def _cells_by_position(words: list[_Word], headings: list[_Word]) -> list[str] | None:
    """The text under each heading, or ``None`` if the row is not aligned with the headings."""
    cells = _cells_by_column(words, headings)
    if cells is None or any(map(_is_several_numbers, cells.values())):
        return None
    has_word_each = len(cells) == len(words) == len(headings)
    is_aligned = all(_lines_up(cell, headings[column]) for column, cell in cells.items())
    if not (has_word_each or is_aligned):
        return None
    return [cells[column].text if column in cells else "" for column in range(len(headings))]


# Reading a row by the count of its words


def _may_hide_a_blank(words: list[_Word], headings: list[_Word]) -> bool:
    """Whether a label of two words may make up for a blank cell, as in ``A 1  250``."""
    if len(_phrases_of(words)) == 1:
        return False
    pairs = zip(itertools.pairwise(words), itertools.pairwise(headings), strict=True)
    return any(
        word.adjoins(following) and not looks_like_number(word.text) and not left.adjoins(right)
        for (word, following), (left, right) in pairs
    )


def _cells_by_count(words: list[_Word], headings: list[_Word]) -> list[str] | None:
    """The row's words or its phrases, if there is one for each heading."""
    if len(words) == len(headings):
        return None if _may_hide_a_blank(words, headings) else _texts(words)
    phrases = _phrases_of(words)
    if len(phrases) == len(headings) > 1 and not any(map(_is_several_numbers, phrases)):
        return _texts(phrases)
    return None


# Reading the table


def _table_by(
    cells_of: Callable[[list[_Word], list[_Word]], list[str] | None],
    headings: list[_Word],
    rows: _Rows,
) -> _Table | None:
    """The table, if this way of reading a row gives every row a cell for each heading."""
    table = [_texts(headings)]
    for words in rows.values():
        cells = cells_of(words, headings)
        if cells is None:
            return None
        table.append(cells)
    return table


def _table_by_count(headings: list[_Word], rows: _Rows) -> _Table | None:
    return _table_by(_cells_by_count, headings, rows)


def _table_by_position(headings: list[_Word], rows: _Rows) -> _Table | None:
    lines = [headings, *rows.values()]
    gaps = {right.start - left.stop for line in lines for left, right in itertools.pairwise(line)}
    # Where nothing is padded, words stand under headings only by chance.
    if len(gaps) < 2 or len(headings) < 2:
        return None
    return _table_by(_cells_by_position, headings, rows)


def _head_separate_words(left: _Word, right: _Word, rows: _Rows) -> bool:
    """Whether, in some row, each of two words of the header has a word of its own under it."""
    for words in rows.values():
        under = {(word.overlaps(left), word.overlaps(right)) for word in words}
        if {(True, False), (False, True)} <= under:
            return True
    return False


def _whole_headings(words: list[_Word], rows: _Rows, count_names: NameCounter) -> list[_Word]:
    """The header in which the words of each heading, such as ``D in cm``, are joined."""
    joints = [
        left.adjoins(right)
        and count_names([left.text, right.text]) < 2
        and not _head_separate_words(left, right, rows)
        for left, right in itertools.pairwise(words)
    ]
    return _join_words(words, joints)


def _first_table_that_fits(
    words: list[_Word], rows: _Rows, count_names: NameCounter
) -> _Table | None:
    """Try each way of grouping the header's ``words`` and of reading the rows, likeliest first."""
    whole = _whole_headings(words, rows, count_names)
    phrases = _phrases_of(words)
    table = _table_by_position(words, rows) if whole == words else None
    if table is None and all(len(row) == len(words) for row in rows.values()):
        table = _table_by_count(words, rows)
    table = table or _table_by_position(whole, rows)
    if count_names(_texts(phrases)) >= count_names(_texts(words)):
        table = table or _table_by_position(phrases, rows) or _table_by_count(phrases, rows)
    return table or _table_by_count(words, rows)


def _misfit_error(headings: list[_Word], rows: _Rows, header: int) -> InputError:
    """The error that names the first line which has no cell for each heading."""
    number = next(line for line, words in rows.items() if _cells_by_count(words, headings) is None)
    count = len(rows[number])
    if count == len(headings):
        fault = "may hold a label with a space, and a blank cell"
    else:
        fault = f"has {counted(count, 'word')} for the {len(headings)} headings of line {header}"
    return InputError(
        f"line {number} {fault}, and the columns are not aligned; put double quotes around each "
        f'label or heading that holds a space and write "" for each blank cell, or save the '
        f"table as CSV"
    )


def _first_remark(lines: Sequence[str], header: int, width: int) -> int:
    """The number of the first line of the remarks at the foot, or one more than the last line's."""
    first = len(lines) + 1
    for number in range(len(lines), header + 1, -1):
        line = lines[number - 1]
        if _is_mostly_numbers(line):
            break
        words = _words_of(line)
        follows_empty_line = not lines[number - 2].strip()
        is_sentence = len(_phrases_of(words)) == 1 and len(words) != width
        if _NOTE.match(line) or (follows_empty_line and is_sentence):
            first = number
    return first


def _is_units_line(line: str) -> bool:
    words = _texts(_words_of(line))
    return len(words) > 1 and all(map(is_unit, words))


def _without_comment_sign(headings: list[_Word], body: dict[int, str]) -> list[_Word]:
    """The header without the ``#`` or ``%`` that begins it, unless that sign heads a column."""
    has_sign = len(headings) > 1 and headings[0].text in ("#", "%")
    if has_sign and not any(len(_words_of(line)) == len(headings) for line in body.values()):
        return headings[1:]
    return headings


def is_one_column(lines: Sequence[str], count_names: NameCounter) -> bool:
    """Whether the spaces of these lines are all inside cells, as in ``L (m)`` above ``1.5 m``."""
    rows = [_texts(_headings_of(line)) for line in lines]
    if any(count_names(row) > 1 for row in rows):
        return False
    if any(len(row) == 1 and count_names(row) for row in rows):
        return True
    data = [line for line in lines if any(map(looks_like_number, line.split()))]
    has_several_headings = any(
        len(row) > 1 for row, line in zip(rows, lines, strict=True) if line not in data
    )
    return not has_several_headings or 2 * sum(not is_numeral(line) for line in data) <= len(data)


def rough_rows(lines: Sequence[str], count_names: NameCounter) -> Iterator[list[str]]:
    """The lines, split well enough to find the header.

    A title may name some columns. It is hidden if a later line names as many, so that it cannot be
    taken for the header.
    """
    top = itertools.takewhile(lambda line: not _is_mostly_numbers(line), lines[:SAMPLE_LINES])
    names = [count_names(_texts(_headings_of(line))) for line in top]
    for place, line in enumerate(lines):
        if _RULE.fullmatch(line):
            yield []
        elif place < len(names) and 0 < names[place] <= max(names[place + 1 :], default=0):
            yield [_HIDDEN_TITLE]
        else:
            yield _texts(_headings_of(line))


def split_rows(
    lines: Sequence[str], header: int, count_names: NameCounter, *, short_rows: bool
) -> list[list[str]]:
    """The cells of each line. A title or a remark is one cell.

    Args:
        lines: Every line of the file.
        header: The number of the header's line, from 1.
        count_names: Counts the wanted headings in a row.
        short_rows: If true, a row that is not aligned and lacks cells is kept, and not refused.
    """
    headings = _headings_of(lines[header - 1])
    end = _first_remark(lines, header, len(headings))
    body = {}
    for number, line in enumerate(lines[: end - 1], 1):
        is_in_table = number > header or (number == header - 1 and _is_units_line(line))
        if is_in_table and line.strip() and not (_RULE.fullmatch(line) or _COMMENT.match(line)):
            body[number] = line
    headings = _without_comment_sign(headings, body)

    table = [_texts(headings), *(line.split() for line in body.values())]
    is_ragged = len(set(map(len, table))) > 1
    if is_ragged or any(map(_MAY_HAVE_SPACE_IN_CELL.search, body.values())):
        rows = {number: _words_of(line) for number, line in body.items()}
        if fitted := _first_table_that_fits(headings, rows, count_names):
            table = fitted
        elif short_rows and all(len(words) <= len(headings) for words in rows.values()):
            table = [_texts(headings), *map(_texts, rows.values())]
        else:
            raise _misfit_error(headings, rows, header)

    cells = dict(zip([header, *body], table, strict=True))
    for number, line in enumerate(lines, 1):
        if number not in cells and not header < number < end and not _RULE.fullmatch(line):
            cells[number] = line.split() if _is_mostly_numbers(line) else [line.strip()]
    return [cells.get(number, [""] * len(headings)) for number in range(1, len(lines) + 1)]
