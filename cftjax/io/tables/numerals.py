"""Numbers in cells of text.

A cell may have either decimal mark, thousands separators, a fraction of an inch, a unit after the
number, and the mark of a footnote.
"""

import dataclasses
import decimal
import functools
import numbers
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cftjax.io.cells import Texts, as_texts, fully_matching, is_filled, texts_of, trimmed, utf8_of
from cftjax.io.separators import NUMBER_START
from cftjax.io.units import plain_text

RAISED_LETTERS = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺⁽⁾" + RAISED_LETTERS
FOOTNOTE_SIGNS = r"*\uff0a†‡§¶※"  # for use within a pattern's brackets

_LONGEST_CELL = 200  # characters; the rest of a cell is not examined
_TO_RAISED = str.maketrans(
    {unicodedata.normalize("NFKC", raised): raised for raised in RAISED}
    | {"-": "⁻", "[": "⁽", "]": "⁾"}
)
# A star with a digit after it would be a product, as in 250*250, unless a bracket follows.
_FOOTNOTE_MARKS = re.compile(
    rf"(?: ?(?:[{FOOTNOTE_SIGNS}]\d\)|※\d|[{FOOTNOTE_SIGNS}]))+$"
    rf"|(?<=\d) ?[{FOOTNOTE_SIGNS}]*[{RAISED}][{RAISED},)]*$"
)
_ENDS_IN_TEN = re.compile(r"(?<![\d.,])10$")
_TIMES_TEN = re.compile(r"(?<=[0-9]) *[x×*·] *10\^(?=[-+]?[0-9])")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_DIGITS_ALONE = rf"[-+]?[0-9.,]*{_EXPONENT}"
_SIMPLE_NUMBER = re.compile(r"-?[0-9]{1,50}(?:[.,][0-9]{1,50})?")
_DIGITS_AND_UNIT = re.compile(
    rf"({NUMBER_START}(?:[0-9.,']| (?=[0-9]{{3}}))*{_EXPONENT}) *"
    r"((?:[^\W\d]|[%‰×\"(\[/\u2033\u201d\u3380-\u33df]|1/).*)?"
)
_FRACTION_SIGN = re.compile("[¼½¾⅛⅜⅝⅞]")
_FEET_OR_FRACTION = re.compile(
    r"(?P<sign>-)?(?:(?P<feet>\d+)' ?-? ?)?(?P<whole>\d+(?![\d/]))?[ -]?"
    r"(?:(?P<numerator>\d+)/(?P<denominator>2|4|8|16|32|64))? ?"
    r"(?P<unit>\"|''|in\.?|inch(?:es)?)?"
)
_NUMBERS = (float, int, numbers.Real, decimal.Decimal)
_NOT_NUMBERS = (str, bool)
_THOUSANDS_SEPARATORS = {".": ",' ", ",": ".' "}  # by the decimal mark


def _number_pattern(mark: str) -> str:
    """The pattern of a number with this decimal mark.

    The number has either an exponent or thousands separators, or neither.
    """
    decimals = rf"[{mark}][0-9]+"
    ending = rf"{decimals}|\." if mark == "." else decimals  # "12." is a number, and "12," is not
    ungrouped = rf"(?:[0-9]+(?:{ending})?|{decimals}){_EXPONENT}"
    groups = "|".join(rf"(?:[{sign}][0-9]{{3}})+" for sign in _THOUSANDS_SEPARATORS[mark])
    grouped = rf"[1-9][0-9]{{0,2}}(?:{groups})(?:{decimals})?"
    return rf"[-+]?(?:{ungrouped}|{grouped})"


_NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}


def as_superscript(text: str) -> str:
    """Raised text in Unicode's raised characters, so that 36.5 with a raised 1 is not 36.51."""
    return text.lower().translate(_TO_RAISED)


def _without_footnote(cell: str) -> str:
    """A cell without the marks of a footnote at its end. 10² is a power, and is kept whole."""
    marks = _FOOTNOTE_MARKS.search(cell)
    if marks is None:
        return cell
    before = cell[: marks.start()]
    is_power = marks[0][0] in RAISED and _ENDS_IN_TEN.search(before)
    return cell if is_power else before


class _Numeral(NamedTuple):
    """The parts of one cell. ``digits`` is empty if the cell does not hold a number."""

    digits: str = ""
    unit: str = ""
    is_fraction: bool = False
    has_footnote: bool = False


_NO_NUMERAL = _Numeral()


def _read_inches(text: str) -> _Numeral | None:
    """Read a length such as 3/8, 1-1/2", 1½ or 10'-6", in inches. Other text gives ``None``."""
    text = _FRACTION_SIGN.sub(lambda sign: " " + unicodedata.normalize("NFKC", sign[0]), text)
    found = _FEET_OR_FRACTION.fullmatch(" ".join(text.replace("\u2044", "/").split()))
    if not found:
        return None
    # With no inch mark, 1'114 has a thousands separator, and is not 1 foot and 114 inches.
    has_feet = found["feet"] and (found["unit"] or not found["whole"])
    if not (found["numerator"] or has_feet):
        return None
    fraction = int(found["numerator"] or 0) / int(found["denominator"] or 1)
    if fraction >= 1:
        return None
    inches = 12 * int(found["feet"] or 0) + int(found["whole"] or 0) + fraction
    unit = "in" if found["unit"] or found["feet"] else ""
    return _Numeral(digits=f"{found['sign'] or ''}{inches}", unit=unit, is_fraction=True)


def _split_cell(cell: str) -> _Numeral:
    """Split a cell into its number and its unit."""
    if cell[:1].isalpha() and cell[0].isascii():  # as most labels do
        return _NO_NUMERAL
    cell = cell[:_LONGEST_CELL]
    unmarked = _without_footnote(cell)
    has_footnote = unmarked != cell
    text = plain_text(unmarked)
    if inches := _read_inches(text):
        return inches._replace(has_footnote=has_footnote)
    if found := _DIGITS_AND_UNIT.fullmatch(_TIMES_TEN.sub("e", text)):
        return _Numeral(digits=found[1], unit=found[2] or "", has_footnote=has_footnote)
    return _NO_NUMERAL


def _is_number(cell: object) -> bool:
    # The test for an abstract class is slow, so the usual types are tried first.
    return not isinstance(cell, _NOT_NUMBERS) and isinstance(cell, _NUMBERS)


def is_numeral(cell: object) -> bool:
    """Whether a cell is a number, or text that holds a number with or without a unit."""
    if not isinstance(cell, str):
        return _is_number(cell)
    return bool(_SIMPLE_NUMBER.fullmatch(cell) or _split_cell(cell).digits)


def _texts_and_numbers(column: pd.Series) -> tuple[Texts, NDArray[np.float64]]:
    """Separate a column of mixed cells into its text, and the cells that are numbers already."""
    cells = column.to_numpy(object)
    is_number = np.fromiter(map(_is_number, cells), bool, len(cells))
    given = np.full(len(cells), np.nan)
    given[is_number] = [cell if abs(cell) < 1e308 else np.nan for cell in cells[is_number]]
    others = np.where(is_number | pd.isna(cells), "", cells)
    return trimmed(as_texts(list(map(str, others)))), given


@dataclasses.dataclass(frozen=True)
class Numerals:
    """The cells of one column, split into numbers and units before the decimal mark is known.

    Attributes:
        texts: The text of each cell. It is empty for a cell that is a number already.
        given: The values that need no decimal mark, and NaN for the other cells. They are those of
            the cells that are numbers already, and those of the fractions.
        digits: The number in each text, or an empty text if there is none.
        units: The text after each number, or ``None`` if no cell has any.
        fractions: Which cells are written as inches are, such as 3/8.
        footnotes: Which numbers have the mark of a footnote.
    """

    texts: Texts
    given: NDArray[np.float64]
    digits: Texts
    units: Texts | None
    fractions: NDArray[np.bool_]
    footnotes: NDArray[np.bool_]

    @staticmethod
    def of(column: pd.Series) -> "Numerals":
        """Split the cells of a column whose type is not numeric."""
        if not isinstance(column.dtype, pd.StringDtype):
            return _split_column(*_texts_and_numbers(column))
        texts = texts_of(column)
        return _plain_column(texts) or _split_column(texts, np.full(len(texts), np.nan))

    @functools.cached_property
    def _valid(self) -> dict[str, NDArray[np.bool_]]:
        """For each decimal mark, which cells are numbers under it."""
        return {
            mark: fully_matching(self.digits, pattern) for mark, pattern in _NUMBER_PATTERNS.items()
        }

    @property
    def marks(self) -> set[str]:
        """The decimal marks that the column shows: each is the only one that fits some cell."""
        point = self._valid["."]
        comma = self._valid[","]
        alone = {".": point & ~comma, ",": comma & ~point}
        return {mark for mark, cells in alone.items() if cells.any()}

    @functools.cached_property
    def ambiguous(self) -> NDArray[np.intp]:
        """The positions of the numbers whose value depends on the decimal mark, such as 1,114."""
        rows = np.flatnonzero(self._valid["."] & self._valid[","])
        return rows[fully_matching(self.digits.take(rows), ".*[.,].*")]

    def values(self, mark: str) -> NDArray[np.float64]:
        """The numbers under this decimal mark, and NaN for each cell that is not one."""
        values = self.given.copy()
        valid = self._valid[mark]
        if not valid.any():
            return values
        digits = self.digits.filter(valid)
        replacements = dict.fromkeys(_THOUSANDS_SEPARATORS[mark], "") | {mark: "."}
        content = utf8_of(digits).content.tobytes()
        for sign, replacement in replacements.items():
            if sign != replacement and sign.encode() in content:
                digits = pc.replace_substring(digits, sign, replacement)
        values[valid] = digits.cast(pa.float64()).to_numpy()
        return values


def _split_column(texts: Texts, given: NDArray[np.float64]) -> Numerals:
    """Split cells of any form. Python examines each different cell that is more than digits."""
    digits = texts
    units = None
    fractions = np.zeros(len(texts), bool)
    footnotes = np.zeros(len(texts), bool)
    unusual = ~fully_matching(texts, _DIGITS_ALONE)
    if unusual.any():
        distinct = texts.filter(unusual).dictionary_encode()
        codes = distinct.indices.to_numpy()
        cells = [_split_cell(text) for text in distinct.dictionary.to_pylist()]
        fractions[unusual] = np.array([cell.is_fraction for cell in cells])[codes]
        footnotes[unusual] = np.array([cell.has_footnote for cell in cells])[codes]
        if fractions.any():
            inches = np.array([float(cell.digits) if cell.is_fraction else 0 for cell in cells])
            given[fractions] = inches[codes][fractions[unusual]]
        own_digits = as_texts(["" if cell.is_fraction else cell.digits for cell in cells])
        digits = pc.replace_with_mask(texts, unusual, own_digits.take(distinct.indices))
        if any(cell.unit for cell in cells):
            places = np.full(len(texts), len(cells))
            places[unusual] = codes
            units = as_texts([*(cell.unit for cell in cells), ""]).take(places)
    return Numerals(
        texts=texts,
        given=given,
        digits=digits,
        units=units,
        fractions=fractions,
        footnotes=footnotes,
    )


@dataclasses.dataclass(frozen=True)
class _PlainNumerals(Numerals):
    """A column of plain numbers and empty cells, which has at most one kind of mark.

    It gives the answers of ``Numerals`` to the bit, but matches no cell against a pattern.

    Attributes:
        mark: The mark in its cells. It is a point if they have none.
        marked: The number of cells that have the mark.
        parsed: The values, if the mark is a decimal mark.
    """

    mark: str
    marked: int
    parsed: NDArray[np.float64]

    @property
    def marks(self) -> set[str]:
        """The column's mark, unless every cell that has it is ambiguous."""
        return {self.mark} if self.marked > len(self.ambiguous) else set()

    @functools.cached_property
    def ambiguous(self) -> NDArray[np.intp]:
        """The cells with one to three digits before the mark, the first not 0, and three after."""
        if not self.marked:
            return np.zeros(0, np.intp)
        content, edges = utf8_of(self.texts)
        fourth_last = content.take(edges[1:] - 4, mode="clip")
        rows = np.flatnonzero((fourth_last == ord(self.mark)) & (np.diff(edges) > 4))
        if not len(rows):
            return rows
        start = edges[rows]
        start += (content[start] == ord("-")) | (content[start] == ord("+"))
        mark_place = edges[rows + 1] - 4
        has_leading_group = (content[start] > ord("0")) & (mark_place - start <= 3)
        has_exponent = np.maximum(content[mark_place + 1], content[mark_place + 2]) > ord("9")
        return rows[has_leading_group & ~has_exponent]

    def values(self, mark: str) -> NDArray[np.float64]:
        """The numbers under this decimal mark, and NaN for each cell that is not one."""
        if mark == self.mark or not self.marked:
            return self.parsed.copy()
        return super().values(mark)


def _plain_column(texts: Texts) -> _PlainNumerals | None:
    """The column by the quick path, or ``None`` if a cell is neither a plain number nor empty."""
    content, edges = utf8_of(texts)
    written = content.tobytes()
    # Arrow would also read nan and inf. Of the characters left here, it reads only what the
    # pattern of a number with a decimal point matches.
    marks = written.translate(None, b"0123456789+-eE")
    mark = "," if marks.startswith(b",") else "."
    if marks.count(mark.encode()) < len(marks):
        return None
    filled = is_filled(texts)
    if mark == ",":
        ends_in_comma = (content[edges[1:][filled] - 1] == ord(",")).any()
        if ends_in_comma or b",e" in written.lower():
            return None
        written = written.replace(b",", b".")
    # An empty cell is declared null, for which Arrow gives NaN.
    validity = None if filled.all() else np.packbits(filled, bitorder="little")
    buffers = [None if part is None else pa.py_buffer(part) for part in (validity, edges, written)]
    try:
        parsed = pa.Array.from_buffers(pa.large_string(), len(texts), buffers).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    nowhere = np.zeros(len(texts), bool)
    return _PlainNumerals(
        texts=texts,
        given=np.full(len(texts), np.nan),
        digits=texts,
        units=None,
        fractions=nowhere,
        footnotes=nowhere,
        mark=mark,
        marked=len(marks),
        parsed=parsed.to_numpy(zero_copy_only=False),
    )
