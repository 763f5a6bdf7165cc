"""The words of a file that are not ASCII, as each national encoding reads them."""

import io
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from cftjax.io.encodings.oddness import RARE, oddness

_SAMPLED_LINES, _LINE_BYTES, _SAMPLED_WORDS = 500, 2000, 300
_SHOWN_CHARACTERS = 20
_ASCII = bytes(range(128))
# No encoding here uses a byte below "0", or from ":" to "?", within a character.
_WORD = re.compile(rb"[0-9@-\xff]+")


class CodePage(NamedTuple):
    """An encoding that a file does not announce."""

    codec: str
    name: str
    setting: str  # what the user gives to choose it
    handicap: int = 0  # added to the oddness of a page that is seldom met


SHIFT_JIS = CodePage(codec="cp932", name="Shift-JIS", setting="shift-jis")
WESTERN = CodePage(codec="cp1252", name="Windows-1252", setting="windows-1252")
# Of two that read equally well, the earlier is taken.
CODE_PAGES = (
    SHIFT_JIS,
    WESTERN,
    CodePage(codec="cp1250", name="central European Windows-1250", setting="windows-1250"),
    CodePage(codec="cp1254", name="Turkish Windows-1254", setting="windows-1254"),
    CodePage(codec="cp1251", name="Cyrillic Windows-1251", setting="windows-1251"),
    CodePage(codec="cp1253", name="Greek Windows-1253", setting="windows-1253"),
    CodePage(codec="gb18030", name="Chinese GBK", setting="gb18030"),
    CodePage(codec="cp949", name="Korean EUC-KR", setting="cp949"),
    CodePage(codec="cp950", name="Chinese Big5", setting="cp950"),
    CodePage(codec="euc_jp", name="Japanese EUC-JP", setting="euc-jp"),
    CodePage(codec="cp1257", name="Baltic Windows-1257", setting="windows-1257", handicap=RARE),
    CodePage(codec="cp850", name="MS-DOS 850", setting="cp850", handicap=RARE),
)


class Reading(NamedTuple):
    """The sampled words in one encoding."""

    page: CodePage
    words: tuple[str, ...]
    oddness: int


def line_around(raw: bytes, place: int) -> bytes:
    """The line that holds this byte, or as much of a long line as is near it."""
    start, stop = max(place - _LINE_BYTES // 2, 0), place + _LINE_BYTES // 2
    # A word that is cut may be left with half a character, so it is blanked.
    near = raw[start:stop]
    if start > 0:
        near = _without_first_word(near)
    if stop < len(raw):
        near = _without_first_word(near[::-1])[::-1]
    before, after = near[: place - start], near[place - start :]
    return before.rpartition(b"\n")[2] + after.partition(b"\n")[0] + b"\n"


def _without_first_word(text: bytes) -> bytes:
    first = _WORD.match(text)
    return text[first.end() :].rjust(len(text)) if first else text


def sample_of(raw: bytes) -> bytes:
    """The first place of each byte that is not ASCII, and the first lines that hold any."""
    places = sorted(map(raw.find, set(raw.translate(None, _ASCII))))
    firsts = dict.fromkeys(line_around(raw, place) for place in places)
    lines = (line for line in io.BytesIO(raw) if not line.isascii() and len(line) <= _LINE_BYTES)
    return b"".join([*firsts, *itertools.islice(lines, _SAMPLED_LINES)])


def words_of(sample: bytes) -> list[bytes]:
    """Those that are not ASCII. Of names that differ only in their numbers, one is enough."""
    distinct: dict[bytes, bytes] = {}
    for word in _WORD.findall(sample):
        if not word.isascii():
            distinct.setdefault(re.sub(rb"[0-9]+", b"0", word), word)
    return list(distinct.values())[:_SAMPLED_WORDS]


def readings_of(words: Sequence[bytes]) -> list[Reading]:
    """In each encoding that can read them all, the least odd first."""
    readings = []
    for page in CODE_PAGES:
        try:
            texts = tuple(word.decode(page.codec) for word in words)
        except UnicodeDecodeError:
            continue
        total = page.handicap + sum(oddness(text, page.codec) for text in texts)
        readings.append(Reading(page=page, words=texts, oddness=total))
    return sorted(readings, key=lambda reading: reading.oddness)


def shown(word: str) -> str:
    """A word in quotes, or the part of a long one where it stops being ASCII."""
    first = next((place for place, character in enumerate(word) if not character.isascii()), 0)
    start = max(first - _SHOWN_CHARACTERS // 2, 0) if len(word) > _SHOWN_CHARACTERS else 0
    return repr(word[start : start + _SHOWN_CHARACTERS])


def described(readings: Sequence[Reading]) -> list[str]:
    """Each encoding's name, with how it reads the word on which they differ most."""
    each_word = zip(*(reading.words for reading in readings), strict=True)
    telling = max(each_word, key=lambda texts: len(set(texts)))
    return [
        f"{reading.page.name} ({shown(text)})"
        for reading, text in zip(readings, telling, strict=True)
    ]
