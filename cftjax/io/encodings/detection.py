"""Finding the encoding of a text file."""

import codecs

from cftjax.errors import InputError, warn
from cftjax.io.encodings.garbling import sign_of_garbling
from cftjax.io.encodings.guessing import (
    faulty_line,
    guess_code_page,
    warn_if_utf8_by_chance,
    with_examples,
)
from cftjax.io.encodings.readings import sample_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_HEAD_BYTES = 4096


def _stated_codec(stated: str) -> str:
    try:
        encoding = codecs.lookup(stated).name
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(f"{stated!r} is not the name of an encoding") from None
    return "cp932" if encoding == "shift_jis" else encoding  # as Windows writes it


def _unmarked_utf16(head: bytes) -> str:
    """Its ASCII characters have a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < max(4 * min(even, odd), len(head) // 8):
        raise InputError("is not a text file: it holds zero bytes")
    return "utf-16-be" if even > odd else "utf-16-le"


def _codec(raw: bytes, stated: str | None, advice: str) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if stated and not encoding:
        encoding = _stated_codec(stated)
    elif not encoding and b"\0" in raw[:_HEAD_BYTES]:
        encoding = _unmarked_utf16(raw[:_HEAD_BYTES])
    if encoding:
        if line := faulty_line(raw, encoding):
            raise InputError(f"line {line} is not {encoding} text; {advice}")
        return encoding
    if faulty_line(raw, "utf-8"):
        return guess_code_page(raw, advice).codec
    if not raw.isascii():
        warn_if_utf8_by_chance(raw, advice)
    return "utf-8"


def _as_utf8(raw: bytes, encoding: str) -> bytes:
    """The text; or a sample of it, where that can be taken without decoding the whole."""
    if encoding.startswith("utf-8"):
        return raw.removeprefix(codecs.BOM_UTF8)
    text = raw if encoding.startswith("utf") else sample_of(raw)
    return text.decode(encoding, "replace").encode(errors="replace")


def _warn_if_garbled(raw: bytes, encoding: str, advice: str) -> None:
    utf8 = _as_utf8(raw, encoding)
    if utf8.isascii() or not (sign := sign_of_garbling(utf8)):
        return
    if not encoding.startswith("utf") and not faulty_line(raw, "utf-8"):
        warn(f"the text is not {encoding}: {sign}; {with_examples(advice, ['utf-8'])}")
    else:
        warn(
            f"the text seems to have been garbled before it was saved: {sign}; no encoding "
            f"mends that, so save the file again from its source, as UTF-8"
        )


def find_encoding(raw: bytes, stated: str | None, advice: str) -> str:
    """The codec that reads these bytes, with a warning if the text may come out garbled.

    ``advice`` says how to settle the encoding. If it has examples in double quotes, as in
    ``give encoding, as "shift-jis" or "windows-1252"``, those that fit the file replace them.
    """
    encoding = _codec(raw, stated, advice)
    _warn_if_garbled(raw, encoding, advice)
    return encoding


def decode(raw: bytes) -> str:
    """The text of a config or a document, with its line ends as ``\\n``."""
    # A saved result is JSON, and may quote garbled words in the warnings that it records.
    find = _codec if raw.startswith(b"{") else find_encoding
    text = raw.decode(find(raw, None, "save the file as UTF-8"))
    return text.replace("\r\n", "\n").replace("\r", "\n")
