"""Numbers in cells, with either decimal mark, thousands separators and a unit after them."""

import dataclasses
import decimal
import functools
import numbers
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.io.units import plain_text

_RAISED_LETTERS = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺⁽⁾" + _RAISED_LETTERS
_RAISE = str.maketrans(
    {unicodedata.normalize("NFKC", x): x for x in _RAISED} | {"-": "⁻", "[": "⁽", "]": "⁾"}
)
_SIGNS = r"*\uff0a†‡§¶※"
# A star with a digit after it would be a product, as in 250*250, unless a bracket follows.
_AFTER_NUMBER = re.compile(
    rf"(?: ?(?:[{_SIGNS}]\d\)|※\d|[{_SIGNS}]))+$|(?<=\d) ?[{_SIGNS}]*[{_RAISED}][{_RAISED},)]*$"
)
_POWER_OF_TEN = re.compile(r"(?<![\d.,])10$")
_AFTER_NAME = re.compile(rf"(?: ?[{_SIGNS}]+\d?\)?|\^(?![234]$)[^ ^]+)+$")


def as_superscript(text: str) -> str:
    """Raised text in characters of its own, so that 36.5 with a raised 1 is not 36.51."""
    return text.lower().translate(_RAISE)


def without_footnote(cell: str) -> str:
    """A number's cell without the marks at its end. 10² is a power, and stays."""
    marks = _AFTER_NUMBER.search(cell)
    if marks is None or (marks[0][0] in _RAISED and _POWER_OF_TEN.search(cell[: marks.start()])):
        return cell
    return cell[: marks.start()]


def with_carets(heading: str) -> str:
    """Raised letters and brackets after a caret. Unicode's normal form would turn fcᵃ into fca."""
    return re.sub(
        rf"[{_RAISED}]*[{_RAISED_LETTERS}⁽⁾][{_RAISED}]*",
        lambda raised: "^" + unicodedata.normalize("NFKC", raised[0]).strip("()") + ")",
        heading,
    )


def unmarked(name: str) -> str:
    """A heading's name, in plain characters, without the marks at its end. D^2 is a power."""
    return _AFTER_NAME.sub("", name)


_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_SPLIT = re.compile(
    rf"([-+]?[.,]?[0-9](?:[0-9.,']| (?=[0-9]{{3}}))*{_EXPONENT}) *"
    r"((?:[^\W\d]|[%‰×\"(\[/\u2033\u201d\u3380-\u33df]|1/).*)?"
)
_TIMES_TEN = re.compile(r"(?<=[0-9]) *[x×*·] *10\^(?=[-+]?[0-9])")
_FRACTION_SIGN = re.compile("[¼½¾⅛⅜⅝⅞]")
_FEET_OR_FRACTION = re.compile(
    r"(?P<sign>-)?(?:(?P<feet>\d+)' ?-? ?)?(?P<whole>\d+(?![\d/]))?[ -]?"
    r"(?:(?P<parts>\d+)/(?P<of>2|4|8|16|32|64))? ?(?P<unit>\"|''|in\.?|inch(?:es)?)?"
)


def _pattern(mark: str, other: str) -> str:
    """A number with this decimal mark, whose thousands may be marked by the other."""
    fraction = rf"[{mark}][0-9]+"
    groups = "|".join(rf"(?:[{sign}][0-9]{{3}})+" for sign in (other, "'", " "))
    plain = (
        rf"(?:[0-9]+(?:{fraction}|\.)?|{fraction})"
        if mark == "."
        else rf"(?:[0-9]+(?:{fraction})?|{fraction})"
    )
    return rf"[-+]?(?:{plain}{_EXPONENT}|[1-9][0-9]{{0,2}}(?:{groups})(?:{fraction})?)"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_numeral(cell: object) -> bool:
    """Whether a cell is a number, with or without a unit."""
    if not isinstance(cell, str):
        return _is_number(cell)
    return bool(_split(cell).digits)


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


class _Typed(NamedTuple):
    """One cell of text."""

    digits: str = ""
    unit: str = ""
    fraction: bool = False
    footnote: bool = False


def _inches(text: str) -> _Typed | None:
    """Such as 3/8, 1-1/2", 1½ or 10'-6"."""
    text = _FRACTION_SIGN.sub(lambda sign: " " + unicodedata.normalize("NFKC", sign[0]), text)
    match = _FEET_OR_FRACTION.fullmatch(" ".join(text.replace("\u2044", "/").split()))
    if not match or not (
        match["parts"] or (match["feet"] and (match["unit"] or not match["whole"]))
    ):
        return None
    share = int(match["parts"] or 0) / int(match["of"] or 1)
    if share >= 1:
        return None
    inches = 12 * int(match["feet"] or 0) + int(match["whole"] or 0) + share
    unit = "in" if match["unit"] or match["feet"] else ""
    return _Typed(f"{match['sign'] or ''}{inches}", unit, fraction=True)


def _split(cell: str) -> _Typed:
    bare = without_footnote(cell := cell[:200])
    text = plain_text(bare)
    if inches := _inches(text):
        return inches._replace(footnote=bare != cell)
    match = _SPLIT.fullmatch(_TIMES_TEN.sub("e", text))
    return _Typed(match[1], match[2] or "", footnote=bare != cell) if match else _Typed()


@dataclasses.dataclass(frozen=True)
class Numerals:
    """One column, taken apart but not yet given a decimal mark.

    Attributes:
        given: The cells that are numbers already, and NaN for the others.
        text: The others' text; empty for those that hold nothing.
        digits: The number in that text; empty if there is none.
        units: What follows it.
        fractions: The cells that are written as inches are, as 3/8. Their numbers are ``given``.
        footnotes: The numbers that have a footnote's mark.
    """

    given: NDArray[np.float64]
    text: pd.Series
    digits: pd.Series
    units: pd.Series
    fractions: NDArray[np.bool_]
    footnotes: NDArray[np.bool_]

    @classmethod
    def of(cls, column: pd.Series) -> "Numerals":
        """Take apart a column that is not of a numeric type."""
        column, given = column.reset_index(drop=True), np.full(len(column), np.nan)
        if not isinstance(column.dtype, pd.StringDtype):
            cells = column.to_numpy(object)
            numeric = np.fromiter(map(_is_number, cells), bool, len(cells))
            given[numeric] = [x if abs(x) < 1e308 else np.nan for x in cells[numeric]]
            column = pd.Series(np.where(numeric | pd.isna(cells), "", cells)).map(str)
        text = column.astype("str").fillna("").str.strip()
        digits, units = text.copy(), pd.Series("", text.index, dtype="str")
        fractions, footnotes = np.zeros((2, len(text)), bool)
        if (unusual := ~text.str.fullmatch(rf"[-+]?[0-9.,]*{_EXPONENT}").to_numpy(bool)).any():
            codes, kinds = pd.factorize(text[unusual])
            split = np.array([*map(_split, kinds)], object)[codes].T
            digits[unusual], units[unusual], fractions[unusual], footnotes[unusual] = split
            given[fractions], digits[fractions] = digits[fractions].astype(float), ""
        return cls(
            given=given,
            text=text,
            digits=digits,
            units=units,
            fractions=fractions,
            footnotes=footnotes,
        )

    @functools.cached_property
    def _valid(self) -> dict[str, NDArray[np.bool_]]:
        return {k: self.digits.str.fullmatch(x).to_numpy(bool) for k, x in _PATTERNS.items()}

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        point, comma = self._valid["."], self._valid[","]
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}

    @functools.cached_property
    def doubtful(self) -> pd.Series:
        """The numbers, by position, that differ between the two marks, as 1,114 does."""
        both = self.digits[self._valid["."] & self._valid[","]]
        return both[both.str.contains("[.,]")]

    def values(self, mark: str) -> NDArray[np.float64]:
        """The numbers under this decimal mark, and NaN for each cell that is not one."""
        digits = self.digits[self._valid[mark]]
        for sign in ("'", " ", "," if mark == "." else "."):
            digits = digits.str.replace(sign, "")
        values = self.given.copy()
        values[self._valid[mark]] = digits.str.replace(",", ".").astype("float64[pyarrow]")
        return values


def decimal_mark(
    column: Numerals, among_used: set[str], among_all: set[str], delimiter: str | None
) -> str | None:
    """The column's decimal mark, or ``None`` if the file does not show it.

    Its own cells decide first, and then the other columns that are used as numbers. The rest may
    hold labels such as 1.2 or 3,4, so they count only with the delimiter's own convention.
    """
    if column.doubtful.empty:
        return "," if column.marks == {","} else "."
    if marks := column.marks or among_used:
        return next(iter(marks)) if len(marks) == 1 else None
    pointed = not column.doubtful.str.contains(",").any()
    if delimiter == ",":
        return "." if pointed or among_all != {","} else None
    if len(among_all) == 1:
        return next(iter(among_all))
    return "." if pointed and not among_all and delimiter != ";" else None
