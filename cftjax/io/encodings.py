"""Finding the encoding of a text file."""

import codecs
import io
import itertools
import re

from cftjax.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NAMES = {"cp932": "Shift-JIS", "cp1252": "Windows-1252"}
_WORD = re.compile(r"\w{0,8}[^\0-~]+\w{0,8}")
_KANJI, _HALF_KANA = "\u4e00-\u9fff", "\uff61-\uff9f"
# What each code page's text seldom holds, but the other's bytes turn into.
_ODD = {
    "cp932": re.compile(
        rf"[\x80-\x9f\ue000-\ufaff]|(?<=[a-z])[{_KANJI}](?![^\0-~])"
        rf"|(?<![^\0-~])[{_KANJI}](?=[a-z])|(?<![{_HALF_KANA}])[{_HALF_KANA}](?![{_HALF_KANA}])"
        rf"|(?<=[A-Za-z])[{_HALF_KANA}]"
    ),
    "cp1252": re.compile(
        r"[\u201aƒ†‡\u02c6\u2039Œ\u02dc\u203aŸ¤¦¨¬¯\u00b8]|[^\0-~]{3}|[^\0-~][@\[\\^_`{|}~]"
        r"|[ŠŽ•‰…\u2018\u2019“”\u2013—™„œšž][^\0-~]|(?<![A-Za-z])[ŠŽ‰™œšž]"
    ),
}


def _fault(raw: bytes, encoding: str) -> int | None:
    """The line on which the bytes stop being this encoding, if they do."""
    try:
        if not raw.isascii() or "-16" in encoding or "-32" in encoding:
            raw.decode(encoding)
    except UnicodeDecodeError as error:
        return raw.count(b"\n", 0, error.start) + 1
    return None


def _code_page(raw: bytes, advice: str) -> str:
    """Shift-JIS or Windows-1252: whichever gives the more likely text."""
    lines = (line[:2000] for line in io.BytesIO(raw) if not line.isascii())
    sample = b"".join(itertools.islice(lines, 500))
    as_utf8 = re.sub(r"[\0-~]", "", sample.decode("utf-8", "replace"))
    texts = {page: sample.decode(page, "replace") for page in _ODD if not _fault(raw, page)}
    if not texts or 3 * as_utf8.count("\ufffd") < len(as_utf8):
        raise InputError(f"line {_fault(raw, 'utf-8')} is not UTF-8 text; {advice}")
    oddness = {page: len(_ODD[page].findall(text)) for page, text in texts.items()}
    words = {page: "".join(_WORD.findall(text)[:1])[:20] for page, text in texts.items()}
    readings = {page: f"{_NAMES[page]} ({word!r})" for page, word in words.items()}
    if len(set(oddness.values())) < len(oddness):
        raise InputError(f"the text could be {' or '.join(readings.values())}; {advice}")
    best = min(oddness, key=oddness.__getitem__)
    if oddness[best] > sum(not x.isascii() for x in texts[best]) / 10:
        warn(f"the text was read as {readings[best]}, but looks odd; if it is wrong, {advice}")
    return best


def find_encoding(raw: bytes, stated: str | None, advice: str) -> str:
    """The codec that reads these bytes. ``advice`` says how to settle it, if that is needed."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if stated and not encoding:
        try:
            encoding = codecs.lookup(stated).name
            b"a".decode(encoding, "replace")
        except (LookupError, ValueError):
            raise InputError(f"{stated!r} is not the name of an encoding") from None
        encoding = "cp932" if encoding == "shift_jis" else encoding  # as Windows writes it
    elif not encoding and b"\0" in raw[:4096]:
        even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
        if max(even, odd) < max(4 * min(even, odd), min(len(raw), 4096) // 8):
            raise InputError("is not a text file: it holds zero bytes")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if not encoding:
        return _code_page(raw, advice) if _fault(raw, "utf-8") else "utf-8"
    if line := _fault(raw, encoding):
        raise InputError(f"line {line} is not {encoding} text; {advice}")
    return encoding


def decode(raw: bytes) -> str:
    """The text of a config or a document, with its line ends as ``\\n``."""
    text = raw.decode(find_encoding(raw, None, "save the file as UTF-8"))
    return text.replace("\r\n", "\n").replace("\r", "\n")
