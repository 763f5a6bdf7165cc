"""Tables whose columns are separated by spaces.

Spaces cannot mark a blank cell, and may stand inside a label. So a row is read by where its words
stand, or by their count, and is refused if neither shows which column each word is in.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from cftjax.errors import InputError, counted
from cftjax.io.separators import SAMPLE_LINES, NameCounter, looks_like_number
from cftjax.io.tables.numerals import is_numeral
from cftjax.io.units import is_unit

_WORD = re.compile(
    r"""
    "(?P<double>(?:[^"]|"")*)"(?!\S) | '(?P<single>[^']*)'(?!\S)
    | (?:[^\s(\[] | [(\[][^()\[\]]{0,40}[)\]] | [(\[])+
    """,
    re.X,
)
_TAB_WIDTH = 8


class Word(NamedTuple):
    """Text with no space outside its quotes or brackets, or several such words joined.

    Attributes:
        start: Where the word begins on the screen, on which a kanji is two places wide.
        stop: The first place after the word.
    """

    text: str
    start: int
    stop: int
    quoted: bool = False

    def overlaps(self, other: "Word") -> bool:
        """Whether the two words, of different lines, share a place."""
        return self.start < other.stop and other.start < self.stop

    def adjoins(self, following: "Word") -> bool:
        """Whether only one space parts the two words, so that they may be one label."""
        return following.start - self.stop == 1 and not (self.quoted or following.quoted)

    def joined(self, following: "Word") -> "Word":
        """The two words as one."""
        return Word(text=f"{self.text} {following.text}", start=self.start, stop=following.stop)


def _screen_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def words_of(line: str) -> list[Word]:
    """The words of a line. A tab is always wider than the space within a label."""
    line = line.replace("\t", " \t").expandtabs(_TAB_WIDTH)
    words = []
    for found in _WORD.finditer(line):
        start = _screen_width(line[: found.start()])
        text = found[found.lastgroup].replace('""', '"') if found.lastgroup else found[0]
        stop = start + _screen_width(found[0])
        words.append(Word(text=text.strip(), start=start, stop=stop, quoted=bool(found.lastgroup)))
    return words


def join_words(words: Sequence[Word], joints: Sequence[bool]) -> list[Word]:
    """The words, with each joined to the next where ``joints`` says so."""
    joined = list(words[:1])
    for word, joint in zip(words[1:], joints, strict=True):
        joined.append(joined.pop().joined(word) if joint else word)
    return joined


def phrases_of(words: Sequence[Word]) -> list[Word]:
    """The runs of words that single spaces part."""
    return join_words(words, [left.adjoins(right) for left, right in itertools.pairwise(words)])


def is_several_numbers(cell: Word) -> bool:
    """Whether joining words has made one cell of what must be several."""
    parts = cell.text.split()
    return not cell.quoted and len(parts) > 1 and all(map(looks_like_number, parts))


def _continues(cell: Word, word: Word) -> bool:
    """Whether a word may belong to the cell before it. Only a unit may follow a number."""
    return cell.adjoins(word) and (not looks_like_number(cell.text) or is_unit(word.text))


def _cells_by_column(words: Sequence[Word], headings: Sequence[Word]) -> dict[int, Word] | None:
    """A word that is under no heading belongs to the label that it adjoins."""
    cells: dict[int, Word] = {}
    loose: Word | None = None  # the start of a label that is aligned on the right
    for word in words:
        if loose and not loose.adjoins(word):
            return None
        word, loose = loose.joined(word) if loose else word, None
        columns = [column for column, heading in enumerate(headings) if word.overlaps(heading)]
        last = max(cells, default=None)
        if last is not None and _continues(cells[last], word) and columns in ([], [last]):
            cells[last] = cells[last].joined(word)
        elif not columns:
            loose = word
        elif len(columns) == 1 and columns[0] not in cells:
            cells[columns[0]] = word
        else:
            return None
    return None if loose else cells


def _lines_up(cell: Word, heading: Word) -> bool:
    """Whether a cell shares an edge or the centre with its heading, or lies within it."""
    shares_edge = cell.start == heading.start or cell.stop == heading.stop
    centred = abs(cell.start + cell.stop - heading.start - heading.stop) <= 1
    return shares_edge or centred or heading.start < cell.start < cell.stop < heading.stop


def cells_under(words: Sequence[Word], headings: Sequence[Word]) -> list[str] | None:
    """The text under each heading, or ``None`` if the row is not aligned with the headings."""
    cells = _cells_by_column(words, headings)
    if cells is None or any(map(is_several_numbers, cells.values())):
        return None
    is_plain = len(cells) == len(words) == len(headings)
    if not is_plain and not all(_lines_up(cell, headings[k]) for k, cell in cells.items()):
        return None
    return [cells[column].text if column in cells else "" for column in range(len(headings))]


_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+\s]+")
_COMMENT = re.compile(r"\s*#+(?:\s|$)")
_NOTE = re.compile(r"\s*(?:notes?\b|source\b|[*※注]|備考|出典)", re.I)
_UNIT_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_MAY_JOIN_WORDS = re.compile(r"""["'(\[]|[^\s\d.,+-]\S{0,80} \S""")
_TITLE = "(title)"

_Rows = dict[int, list[Word]]
"""The words of the lines that hold cells, by the line's number."""


def _is_mostly_numbers(line: str) -> bool:
    words = line.split()
    return 2 * sum(map(looks_like_number, words)) >= len(words) > 0


def _headings_of(line: str) -> list[Word]:
    """The words of a header, with each unit in brackets joined to its name."""
    words = words_of(line)
    joints = [
        bool(_UNIT_IN_BRACKETS.fullmatch(unit.text)) and not name.text.endswith((")", "]"))
        for name, unit in itertools.pairwise(words)
    ]
    return join_words(words, joints)


def _texts(words: Sequence[Word]) -> list[str]:
    return [word.text for word in words]


def is_one_column(lines: Sequence[str], count_names: NameCounter) -> bool:
    """Whether the spaces of these lines are all inside cells, as in ``L (m)`` above ``1.5 m``."""
    rows = [_texts(_headings_of(line)) for line in lines]
    if any(count_names(row) > 1 for row in rows):
        return False
    if any(len(row) == 1 and count_names(row) for row in rows):
        return True
    data = [line for line in lines if any(map(looks_like_number, line.split()))]
    headed = any(len(row) > 1 for row, line in zip(rows, lines, strict=True) if line not in data)
    return not headed or 2 * sum(not is_numeral(line) for line in data) <= len(data)


def rough_rows(lines: Sequence[str], count_names: NameCounter) -> Iterator[list[str]]:
    """The lines, split well enough to find the header. A title that names columns is hidden."""
    top = itertools.takewhile(lambda line: not _is_mostly_numbers(line), lines[:SAMPLE_LINES])
    names = [count_names(_texts(_headings_of(line))) for line in top]
    for place, line in enumerate(lines):
        if _RULE.fullmatch(line):
            yield []
        elif place < len(names) and 0 < names[place] <= max(names[place + 1 :], default=0):
            yield [_TITLE]
        else:
            yield _texts(_headings_of(line))


def _parted_in_some_row(left: Word, right: Word, rows: _Rows) -> bool:
    """Whether two words of the header have a word each under them."""
    for words in rows.values():
        under = {(word.overlaps(left), word.overlaps(right)) for word in words}
        if {(True, False), (False, True)} <= under:
            return True
    return False


def _whole_headings(words: list[Word], rows: _Rows, count_names: NameCounter) -> list[Word]:
    """The header with the words of each heading, such as ``D in cm``, joined."""
    joints = [
        left.adjoins(right)
        and count_names([left.text, right.text]) < 2
        and not _parted_in_some_row(left, right, rows)
        for left, right in itertools.pairwise(words)
    ]
    return join_words(words, joints)


def _placed(
    cells_of: Callable[[list[Word], list[Word]], list[str] | None],
    headings: list[Word],
    rows: _Rows,
) -> list[list[str]] | None:
    """The header and the rows, if this rule gives each row a cell for each heading."""
    table = [_texts(headings)]
    for words in rows.values():
        if (cells := cells_of(words, headings)) is None:
            return None
        table.append(cells)
    return table


def _by_position(headings: list[Word], rows: _Rows) -> list[list[str]] | None:
    """The header and the rows, if all are aligned."""
    lines = [headings, *rows.values()]
    gaps = {right.start - left.stop for line in lines for left, right in itertools.pairwise(line)}
    # Where nothing is padded, words stand under headings only by chance.
    if len(gaps) < 2 or len(headings) < 2:
        return None
    return _placed(cells_under, headings, rows)


def _may_hide_a_blank(words: list[Word], headings: list[Word]) -> bool:
    """Whether a label of two words may make up for a blank cell, as in ``A 1  250``."""
    if len(phrases_of(words)) == 1:
        return False
    pairs = zip(itertools.pairwise(words), itertools.pairwise(headings), strict=True)
    return any(
        word.adjoins(following) and not looks_like_number(word.text) and not left.adjoins(right)
        for (word, following), (left, right) in pairs
    )


def _counted_cells(words: list[Word], headings: list[Word]) -> list[str] | None:
    """The row's words or its phrases, if there is one for each heading."""
    if len(words) == len(headings):
        return None if _may_hide_a_blank(words, headings) else _texts(words)
    phrases = phrases_of(words)
    if len(phrases) == len(headings) > 1 and not any(map(is_several_numbers, phrases)):
        return _texts(phrases)
    return None


def _misfit(headings: list[Word], rows: _Rows, header: int) -> InputError:
    number, words = next(x for x in rows.items() if _counted_cells(x[1], headings) is None)
    fault = f"has {counted(len(words), 'word')} for the {len(headings)} headings of line {header}"
    if len(words) == len(headings):
        fault = "may hold a label with a space, and a blank cell"
    return InputError(
        f"line {number} {fault}, and the columns are not aligned; put double quotes around each "
        f'label or heading that holds a space and write "" for each blank cell, or save the '
        f"table as CSV"
    )


def _table(words: list[Word], rows: _Rows, count_names: NameCounter) -> list[list[str]] | None:
    """The header and the rows, by the first reading that fits every row."""
    whole, phrases = _whole_headings(words, rows, count_names), phrases_of(words)
    table = _by_position(words, rows) if whole == words else None
    if table is None and all(len(row) == len(words) for row in rows.values()):
        table = _placed(_counted_cells, words, rows)
    table = table or _by_position(whole, rows)
    if count_names(_texts(phrases)) >= count_names(_texts(words)):
        table = table or _by_position(phrases, rows) or _placed(_counted_cells, phrases, rows)
    return table or _placed(_counted_cells, words, rows)


def _first_remark(lines: Sequence[str], header: int, width: int) -> int:
    """The number of the line that begins the remarks at the foot, or of that after the last."""
    first = len(lines) + 1
    for number in range(len(lines), header + 1, -1):
        line = lines[number - 1]
        if _is_mostly_numbers(line):
            break
        set_apart = not lines[number - 2].strip() and len(phrases_of(words_of(line))) == 1
        if _NOTE.match(line) or (set_apart and len(words_of(line)) != width):
            first = number
    return first


def _is_units(line: str) -> bool:
    words = _texts(words_of(line))
    return len(words) > 1 and all(map(is_unit, words))


def _uncommented(headings: list[Word], body: dict[int, str]) -> list[Word]:
    """The header without the ``#`` that marks it, unless that heads a column."""
    marked = len(headings) > 1 and headings[0].text in ("#", "%")
    if marked and not any(len(words_of(line)) == len(headings) for line in body.values()):
        return headings[1:]
    return headings


def split_rows(
    lines: Sequence[str], header: int, count_names: NameCounter, *, short_rows: bool
) -> list[list[str]]:
    """The cells of each line, where ``header`` is the number of the header's line.

    With ``short_rows``, a row that is not aligned and lacks cells is kept short, and not refused.
    """
    headings = _headings_of(lines[header - 1])
    end = _first_remark(lines, header, len(headings))
    body = {
        number: line
        for number, line in enumerate(lines[: end - 1], 1)
        if (number > header or (number == header - 1 and _is_units(line)))
        and line.strip()
        and not (_RULE.fullmatch(line) or _COMMENT.match(line))
    }
    headings = _uncommented(headings, body)
    table = [_texts(headings), *(line.split() for line in body.values())]
    if len(set(map(len, table))) > 1 or any(map(_MAY_JOIN_WORDS.search, body.values())):
        rows = {number: words_of(line) for number, line in body.items()}
        if fitted := _table(headings, rows, count_names):
            table = fitted
        elif short_rows and all(len(words) <= len(headings) for words in rows.values()):
            table = [_texts(headings), *map(_texts, rows.values())]
        else:
            raise _misfit(headings, rows, header)
    cells = dict(zip([header, *body], table, strict=True))
    for number, line in enumerate(lines, 1):
        if number not in cells and not header < number < end and not _RULE.fullmatch(line):
            cells[number] = line.split() if _is_mostly_numbers(line) else [line.strip()]
    return [cells.get(number, [""] * len(cells[header])) for number in range(1, len(lines) + 1)]
