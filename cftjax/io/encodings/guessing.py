"""Choosing the encoding of a file that states none, and saying so where the choice is in doubt."""

import re
from collections.abc import Sequence

from cftjax.errors import InputError, listed, warn
from cftjax.io.encodings.oddness import NONSENSE, RARE
from cftjax.io.encodings.readings import (
    CODE_PAGES,
    SHIFT_JIS,
    WESTERN,
    CodePage,
    Reading,
    described,
    readings_of,
    sample_of,
    shown,
    words_of,
)

_KANJI, _HALF_KANA = "\u4e00-\u9fff", "\uff61-\uff9f"
# The two usual pages, with what each one's text seldom holds but the other's bytes turn into.
_USUAL = {
    SHIFT_JIS: (
        rf"[\x80-\x9f\ue000-\ufaff]|(?<=[a-z])[{_KANJI}](?![^\0-~])"
        rf"|(?<![^\0-~])[{_KANJI}](?=[a-z])|(?<![{_HALF_KANA}])[{_HALF_KANA}](?![{_HALF_KANA}])"
        rf"|(?<=[A-Za-z])[{_HALF_KANA}]"
    ),
    WESTERN: (
        r"[\u201aƒ†‡\u02c6\u2039Œ\u02dc\u203aŸ¤¦¨¬¯\u00b8]|[^\0-~]{3}|[^\0-~][@\[\\^_`{|}~]"
        r"|[ŠŽ•‰…\u2018\u2019“”\u2013—™„œšž][^\0-~]|(?<![A-Za-z])[ŠŽ‰™œšž]"
    ),
}
_EXAMPLES = re.compile(r'"[\w-]+"(?: or "[\w-]+")*')
# Scripts that two bytes of Chinese or Korean can be in UTF-8, and that are rare letter by letter.
_STRAY_IN_UTF8 = r"(?<![^\W\d_])[\u0180-\u036f\u0460-\u07ff]{1,2}(?![^\W\d_])"
_BYTES_PER_ODDNESS = 3  # of those that are not ASCII; text with fewer looks odd


def faulty_line(raw: bytes, encoding: str) -> int | None:
    """The line on which the bytes stop being this encoding, if they do."""
    try:
        if not raw.isascii() or "-16" in encoding or "-32" in encoding:
            raw.decode(encoding)
    except UnicodeDecodeError as error:
        return raw.count(b"\n", 0, error.start) + 1
    return None


def with_examples(advice: str, settings: Sequence[str]) -> str:
    """The advice, with these encodings in place of any that it quotes."""
    return _EXAMPLES.sub(listed([f'"{setting}"' for setting in settings], "or"), advice, count=1)


def _advice_for(advice: str, readings: Sequence[Reading]) -> str:
    return with_examples(advice, [reading.page.setting for reading in readings])


def _distinct(readings: Sequence[Reading]) -> list[Reading]:
    """The first of each set that gives the same text."""
    firsts: dict[tuple[str, ...], Reading] = {}
    for reading in readings:
        firsts.setdefault(reading.words, reading)
    return list(firsts.values())


def _usual_readings(readings: Sequence[Reading]) -> list[Reading]:
    """Shift-JIS or Windows-1252, whichever is more likely; both at a tie, or neither."""
    faults = {
        reading: sum(len(re.findall(_USUAL[reading.page], word)) for word in reading.words)
        for reading in readings
        if reading.page in _USUAL
    }
    return [reading for reading, count in faults.items() if count == min(faults.values())]


def _far_better(reading: Reading, than: Reading) -> bool:
    return than.oddness > 2 * reading.oddness + NONSENSE


def _looks_odd(reading: Reading, words: Sequence[bytes]) -> bool:
    size = sum(byte > 127 for word in words for byte in word)
    return reading.oddness >= max(NONSENSE, size / _BYTES_PER_ODDNESS)


def _plausible(readings: Sequence[Reading]) -> list[Reading]:
    """Those that are not much odder than the best, which comes first."""
    return [x for x in _distinct(readings) if x.oddness <= 1.5 * readings[0].oddness + 2 * RARE]


def _refusal(readings: Sequence[Reading], advice: str) -> InputError:
    in_order = sorted(_distinct(readings), key=lambda reading: CODE_PAGES.index(reading.page))
    could_be = " or ".join(described(in_order))
    return InputError(f"the text could be {could_be}; {_advice_for(advice, in_order)}")


def _is_mistaken(usual: Reading, best: Reading, words: Sequence[bytes]) -> bool:
    """Whether the usual reading is evidently wrong, and the best one is not."""
    # Chinese and Korean turn into half-width kana, which breaks few rules of its own.
    if usual.page == SHIFT_JIS and _looks_odd(usual, words) and not best.oddness:
        return True
    return _far_better(best, than=usual) and not _looks_odd(best, words)


def _choose(
    readings: Sequence[Reading], usual: Sequence[Reading], words: Sequence[bytes]
) -> Reading | None:
    """The usual reading, unless it is evidently wrong. Without one, the best if it is evident."""
    best, *others = _distinct(readings)
    if len(usual) == 1:
        return best if _is_mistaken(usual[0], best, words) else usual[0]
    evident = all(_far_better(best, than=other) for other in others)
    return best if evident and not _looks_odd(best, words) else None


def _tell(taken: Reading, rivals: Sequence[Reading], dropped: Sequence[Reading], odd: bool) -> str:
    """How the text was read, in place of which usual reading, and how else it could be."""
    first, *rest = described([taken, *rivals, *dropped])
    could_be, not_taken = rest[: len(rivals)], rest[len(rivals) :]
    message = f"the text was read as {first}"
    if odd:
        message += ", but looks odd"
    if not_taken:
        message += f", since as {listed(not_taken, 'or')} it looks odd"
    if could_be:
        message += f"; it could also be {listed(could_be, 'or')}"
    return message


def _is_as_likely(rival: Reading, usual: Reading) -> bool:
    """The other usual page has already lost once, so a tie is not enough for it."""
    return rival.oddness + (rival.page in _USUAL) <= usual.oddness


def _warn_of_doubt(
    taken: Reading, readings: Sequence[Reading], usual: Sequence[Reading], odd: bool, advice: str
) -> None:
    """Stay quiet only if the usual reading was taken, looks right, and beats all others."""
    rivals = [x for x in _plausible(readings) if x.words != taken.words]
    if taken in usual and not odd and not any(_is_as_likely(x, taken) for x in rivals):
        return
    dropped = [x for x in usual if x != taken and x not in rivals]
    message = _tell(taken, rivals, dropped, odd)
    if odd and not rivals:
        warn(f"{message}; if it is wrong, {advice}")
    else:
        warn(f"{message}; to settle it, {_advice_for(advice, [taken, *rivals])}")


def _is_damaged_utf8(sample: bytes) -> bool:
    """Whether most of what is not ASCII is valid UTF-8, as other encodings seldom are."""
    text = re.sub(r"[\0-~]", "", sample.decode("utf-8", "replace"))
    return 3 * text.count("\ufffd") < len(text)


def guess_code_page(raw: bytes, advice: str) -> CodePage:
    """For bytes that are not UTF-8. A guess that is in doubt warns, and a blind one is refused."""
    sample = sample_of(raw)
    words = words_of(sample) or words_of(raw)  # a sample leaves out very long words
    sampled = readings_of(words)
    contenders = [x for x in sampled if x.page in _USUAL or not _far_better(sampled[0], than=x)]
    readings = [x for x in contenders if not faulty_line(raw, x.page.codec)]
    if not readings or _is_damaged_utf8(sample):
        problem = f"line {faulty_line(raw, 'utf-8')} is not UTF-8 text"
        if likely := [x for x in _distinct(readings) if x.oddness < NONSENSE]:
            problem += f", but could be {listed(described(likely), 'or')}"
            advice = _advice_for(advice, likely)
        raise InputError(f"{problem}; {advice}")
    usual = _usual_readings(readings)
    taken = _choose(readings, usual, words)
    if taken is None:
        raise _refusal([*usual, *_plausible(readings)], advice)
    _warn_of_doubt(taken, readings, usual, _looks_odd(taken, words), advice)
    return taken.page


def warn_if_utf8_by_chance(raw: bytes, advice: str) -> None:
    """A file with only a word or two of Chinese or Korean can happen to be valid UTF-8."""
    words = words_of(sample_of(raw))
    texts = [word.decode("utf-8", "replace") for word in words]
    if not texts or not all(re.search(_STRAY_IN_UTF8, text) for text in texts):
        return
    rivals = [x for x in readings_of(words) if not x.oddness and len(x.words[0]) == len(texts[0])]
    if rivals:
        warn(
            f"the text was read as UTF-8 ({shown(texts[0])}); it could also be "
            f"{listed(described(rivals), 'or')}; to settle it, "
            f"{with_examples(advice, ['utf-8', *(x.page.setting for x in rivals)])}"
        )
