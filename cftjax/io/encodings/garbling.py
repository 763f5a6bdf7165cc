"""Finding text that is valid in its encoding, and yet is not what its author wrote."""

import re
from collections.abc import Iterator

from cftjax.io.encodings.oddness import NONSENSE, oddness
from cftjax.io.encodings.readings import (
    WESTERN,
    line_around,
    readings_of,
    sample_of,
    shown,
    words_of,
)

# The mark for a character that could not be read; that mark misread as 1252; two misread as GBK.
_LOST = re.compile("\ufffd|ï¿½|锟斤拷")
# These start most garbled words, so the whole of a long file is searched for them.
_SOUGHT = ("\ufffd", "Ã", "Â", "â€")
_LIKELY_SCRIPTS = (
    "[\0-~\xa0-\u017f\u0218-\u021b\u0386-\u03ce\u0401-\u045f\u2010-\u266f"
    "\u3000-\u30ff\u3380-\u33ff\u4e00-\u9fff\uac00-\ud7a3\ufeff-\uff9f]+"
)
# Encodings that UTF-8 is mistaken for, each with the least that must be restored to prove it.
# Two of their own letters can be one character of UTF-8 by chance.
_MISTAKEN_FOR = {
    "cp1252": "[^\0-~]",
    "latin-1": "[^\0-~]",
    "cp1250": "[a-z][^\0-~]|[^\0-~][a-z]",
    "cp1251": "[^\0-~]{3}",
    "cp932": "[\u3000-\ud7a3]{2}",
    "gbk": "[\u3000-\ud7a3]{2}",
}


def _bytes_as_misread(word: str, codec: str) -> bytes:
    """Windows reads the five bytes that its page 1252 lacks as control characters."""
    if codec != "cp1252":
        return word.encode(codec)
    return b"".join(x.encode("latin-1" if x < "\xa0" else codec) for x in word)


def _restored_from_utf8(word: str) -> Iterator[str]:
    """What the word was, if it is UTF-8 that was read in another encoding."""
    for codec, proof in _MISTAKEN_FOR.items():
        try:
            restored = _bytes_as_misread(word, codec).decode("utf-8")
        except UnicodeError:
            continue
        if re.fullmatch(_LIKELY_SCRIPTS, restored) and re.search(proof, restored):
            yield restored


def _restored_from_code_page(word: str) -> Iterator[str]:
    """What the word was, if it is nonsense that comes of reading another page as Western."""
    try:
        raw = _bytes_as_misread(word, WESTERN.codec)
    except UnicodeError:
        return
    if oddness(word, WESTERN.codec) >= 2 * NONSENSE:
        yield from (reading.words[0] for reading in readings_of([raw]) if not reading.oddness)


def sign_of_garbling(utf8: bytes) -> str | None:
    """A clause that shows the first garbled word of this text, if it has one."""
    places = (utf8.find(mark.encode()) for mark in _SOUGHT)
    suspects = b"".join(line_around(utf8, place) for place in places if place >= 0)
    for raw in words_of(suspects + sample_of(utf8)):
        word = raw.decode("utf-8", "replace")
        if _LOST.search(word):
            return f"{shown(word)} has lost characters"
        for restore in (_restored_from_utf8, _restored_from_code_page):
            for restored in restore(word):
                return f"{shown(word)} may once have been {shown(restored)}"
    return None
