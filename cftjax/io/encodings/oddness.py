# ruff: noqa: RUF001
"""How unlike a real word a piece of text is. Bytes read in the wrong encoding are seldom like one.

Each rule adds ``RARE`` for what real words sometimes hold, or ``NONSENSE`` for what they do not.
"""

import itertools
import re

from cftjax.io.encodings.frequent_characters import FREQUENT

RARE, NONSENSE = 1, 3

_LATIN = "A-Za-zÀ-ÖØ-öø-ž"
_GREEK, _CYRILLIC = "Ά-ώ", "Ѐ-ґ"
_LETTER = _LATIN + _GREEK + _CYRILLIC
_HAN, _HANGUL, _KANA, _HALF_KANA = "\u4e00-\u9fff", "가-힣", "ぁ-ヶ", "｡-ﾟ"
_SIGN = "¡-ª¬-µ·-º¼-¿×÷"
_VOWEL = "aeiouyàáâãäåæèéêëìíîïòóôõöøùúûüýāăąēėęěīįıőūůűų"

# The letters beyond ASCII that one word may combine.
_ALPHABETS = {
    "Catalan": "àçèéíïòóúü",
    "Croatian": "čćđšž",
    "Czech": "áčďéěíňóřšťúůýž",
    "Danish": "åæéø",
    "Dutch": "áèéëíïóöü",
    "Estonian": "äõöüšž",
    "French": "àâçèéêëîïôùûœ",
    "German": "äöüßé",
    "Hungarian": "áéíóöőúüű",
    "Icelandic": "áæðéíóöúýþ",
    "Italian": "àèéìòù",
    "Latvian": "āčēģīķļņšūž",
    "Lithuanian": "ąčėęįšųūž",
    "Polish": "ąćęłńóśźż",
    "Portuguese": "àáâãçéêíóôõú",
    "Romanian": "ăâîşţ",
    "Slovak": "áäčďéíĺľňóôŕšťúýž",
    "Spanish": "áéíñóúü",
    "Swedish": "åäéö",
    "Turkish": "âçğıîöşûü",
}
_LONE_LATIN = "àéèøč"  # words of one letter, the sign of a diameter, and Czech for "No."
_GREEK_SYMBOL = re.compile(r"[αβγδεθλμνξρστφΔΦ]([A-Za-z]|cu|max|min)?")

_Rules = tuple[tuple[int, str], ...]
_OF_SIGNS: _Rules = (
    (NONSENSE, "[\x80-\x9f\ue000-\ufaff\ufffd‚ƒˆ‹˜›¤¦¨¬¯¸˛ˇ˘˝˙΄΅─-▟ㄅ-ㆎ㈀-㈩]"),
    (RARE, "[†‡´¶¢¥©®]"),
    (NONSENSE, f"[²³¹¼½¾£¥¢©®¶§ª‰™](?=[{_LETTER}])"),
    (NONSENSE, f"(?<=[{_LETTER}])[¡¿£¥¢¶§¼½¾]"),
    (NONSENSE, f"(?<=[{_LETTER}])[«»±º“”„•³¹¿](?=[{_LETTER}])"),
    (RARE, f"(?<![{_LETTER}0-9])[²³¹]|[±·](?![0-9A-Za-z])|±(?=[{_LETTER}])"),
    (NONSENSE, f"[{_SIGN}](?=[{_SIGN}À-ž])|(?<=[À-ÖØ-öø-ž])[{_SIGN}](?![0-9])"),
    (NONSENSE, "[‘’“”•–—…‰](?=[¡-¿])|[‘•–—…‰](?=[À-ž])"),
    (RARE, r"[¡-ž‘-…][@\\^`{|}~]"),
)
# The rules of spelling apply to a word in lower case.
_OF_LATIN: _Rules = (
    (NONSENSE, f"^[^{_VOWEL}rlĺŕ]+$|^[^a-z]+$"),
    (RARE, "[^a-z]{3}"),
    # What Western words turn into in the other Latin pages.
    (NONSENSE, f"(?<![p{_VOWEL}])[ćř](?![{_VOWEL}])|[ćř]y|^ř.?$"),
    (NONSENSE, f"(?<=[^{_VOWEL}])č(?![kn{_VOWEL}])|[ńśź][{_VOWEL}]|ăo|őes$|o[ůű]|nł|^[ąęğń]"),
    (RARE, "ĺ(?![bpčž])|(?<![tvc])ŕ|ŕ$|.č[bdfgmqrsv]|uę|ę[mn]|ęs$|eď[dmn]"),
    # What the words of those pages turn into in the Western one.
    (NONSENSE, f"^[ßð]|þ$|þ[^{_VOWEL}jrv]"),
    (RARE, f"õ(?!e)|ã(?![eos]|$)|ñ(?![{_VOWEL}])|[ìòù].|[èæ][{_VOWEL}]|[aeiou]æ"),
    (RARE, f"(?<=[^lnr{_VOWEL}])ç[^{_VOWEL}]"),
)
_OF_CYRILLIC: _Rules = (
    (NONSENSE, "[^а-яёіїєґ]|(?<![б-джзк-нп-тф-щ])[ъыь]|[б-джзк-нп-тф-щ]й"),
    (RARE, "[бвгджзк-нп-тф-щ]{4}|[аеиоуыэюя]{3}|[ъэґ]|[жшчщ][ыяю]"),
)
_OF_GREEK: _Rules = (
    (NONSENSE, "ς.|(?<![αεηιουωάέήίόύώ])[ϊϋΐΰ]|[άέήίόύώ].*[άέήίόύώ]"),
    (RARE, "[βγδζθκλμξπρτφχψ]$|[βγδζθκ-ξπρστφ-ψ]{4}"),
)
_OF_HALF_KANA: _Rules = (
    (NONSENSE, "^.$|^[ｧ-ｰﾝ]|(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ|(?<![ｷｼﾁﾆﾋﾐﾘﾃﾌﾞﾟ])[ｬｭｮ]"),
    (RARE, "[｡｢｣､ｦ]|(?<![ｳｼﾁﾂﾃﾄﾌﾞ])[ｧ-ｫ]"),
)
_OF_EAST_ASIAN: _Rules = (
    (RARE, f"(?<=[a-z])[{_HAN}{_HANGUL}](?![^\0-~])|(?<![^\0-~])[{_HAN}{_HANGUL}](?=[a-z])"),
    (NONSENSE, f"[a-z][{_HAN}{_HANGUL}][a-z]"),
    (RARE, f"[{_HALF_KANA}][{_HAN}A-Za-z]|[{_HAN}a-z][{_HALF_KANA}]"),
    (RARE, f"[{_HAN}{_HANGUL}][{_CYRILLIC}]|[{_CYRILLIC}][{_HAN}{_HANGUL}]"),
)
# Each national standard puts its common ideographs, or syllables, between these two codes.
_COMMON_CODES = {
    "cp932": (0x889F, 0x9872),
    "euc_jp": (0xB0A1, 0xCFD3),
    "gb18030": (0xB0A1, 0xD7F9),
    "cp950": (0xA440, 0xC67E),
    "cp949": (0xB0A1, 0xC8FE),
}
_EXTENDED = ("gb18030", "cp949")  # these put rare characters where the second byte is below 0xA1
_JAPANESE = ("cp932", "euc_jp")


def _by_rules(rules: _Rules, text: str) -> int:
    return sum(weight * len(re.findall(pattern, text)) for weight, pattern in rules)


def _of_case(letters: str) -> int:
    """A capital seldom follows a small letter, but in units such as кН."""
    pairs = itertools.pairwise(letters)
    rises = sum(a.islower() and b.isupper() and not (a + b).isascii() for a, b in pairs)
    return 0 if letters.startswith("кН") else NONSENSE * rises


def _of_latin(letters: str) -> int:
    word = letters.replace("İ", "i").lower()
    if len(word) == 1:
        return 0 if word in _LONE_LATIN else RARE
    accented = {letter for letter in word if not letter.isascii()}
    foreign = min(len(accented - set(alphabet)) for alphabet in _ALPHABETS.values())
    return NONSENSE * foreign + _by_rules(_OF_LATIN, word)


def _of_greek(letters: str) -> int:
    unstressed = not letters.isupper() and not re.search("[άέήίόύώΆ-Ώ]", letters)
    return _by_rules(_OF_GREEK, letters.lower()) + RARE * (unstressed and len(letters) > 3)


def _of_letters(letters: str) -> int:
    """Of an unbroken run of Latin, Greek or Cyrillic letters."""
    if letters.isascii() or _GREEK_SYMBOL.fullmatch(letters):
        return 0
    if re.fullmatch(f"[{_LATIN}]+", letters):
        return _of_case(letters) + _of_latin(letters)
    if len(letters) == 1:
        return RARE
    if re.fullmatch(f"[{_CYRILLIC}]+", letters):
        return _of_case(letters) + _by_rules(_OF_CYRILLIC, letters.lower())
    if re.fullmatch(f"[{_GREEK}]+", letters):
        return _of_case(letters) + _of_greek(letters)
    return NONSENSE * sum(not letter.isascii() for letter in letters)


def _of_half_kana(kana: str) -> int:
    """Chinese, Korean and Cyrillic capitals all turn into these, so none is above suspicion.

    The borrowed words that they mostly spell have long vowels or voiced consonants.
    """
    kana_per_doubt = 4 if re.search("[ｰﾞﾟ]", kana) else 2
    return _by_rules(_OF_HALF_KANA, kana) + RARE * max(len(kana) // kana_per_doubt, 1)


def _of_ideograph(character: str, codec: str) -> int:
    """Of an ideograph or a Korean syllable. Japanese is the usual case, and so is spared."""
    code = int.from_bytes(character.encode(codec))
    first, last = _COMMON_CODES[codec]
    common = first <= code <= last and not (codec in _EXTENDED and code % 256 < 0xA1)
    if codec == "cp932":
        return 0 if common else RARE
    if not common:
        return NONSENSE
    return 0 if character in FREQUENT else RARE


def _of_east_asian(word: str, codec: str) -> int:
    ideographs = re.findall(f"[{_HAN}{_HANGUL}]", word)
    foreign_kana = 0 if codec in _JAPANESE else len(re.findall(f"[{_KANA}]", word))
    return (
        sum(_of_ideograph(character, codec) for character in ideographs)
        + sum(map(_of_half_kana, re.findall(f"[{_HALF_KANA}]+", word)))
        + NONSENSE * foreign_kana
        + _by_rules(_OF_EAST_ASIAN, word)
    )


def oddness(word: str, codec: str) -> int:
    """Zero for an ordinary word, and more for each sign that ``codec`` misread it.

    Example:
        >>> oddness("Słup", "cp1250"), oddness("S³up", "cp1252")
        (0, 6)
    """
    of_letters = sum(map(_of_letters, re.findall(f"[{_LETTER}]+", word)))
    of_east_asian = _of_east_asian(word, codec) if codec in _COMMON_CODES else 0
    return _by_rules(_OF_SIGNS, word) + of_letters + of_east_asian
