"""The words of a line with their places, and the headings that they stand under."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from cftjax.io.separators import looks_like_number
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
