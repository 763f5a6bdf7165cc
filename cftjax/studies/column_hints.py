"""Hints on the input that an unused column of a table may be meant for.

A column that is silently ignored leaves its input at the default, and so gives a plausible wrong
number. A hint only words a warning or an error; it never makes a column be read. It rests on three
things: the names that the input declares, the dimension of the column's unit, and whether the
column's values are typical of the input.
"""

import dataclasses
import difflib
import enum
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.analyses.declaration import Input, Ratio, place_among
from cftjax.io.cells import to_floats
from cftjax.io.plausibility import likely_units
from cftjax.io.tables.headings import (
    key_of,
    mapping_advice,
    spelling,
    split_heading,
    symbol_of,
    unit_within,
)
from cftjax.io.tables.numerals import Numerals
from cftjax.io.tables.sheet import Sheet
from cftjax.io.tables.specimen_types import type_named
from cftjax.io.units import factor, is_plain_unit, is_unit, measures_same, renamed_unit

_SAMPLE = 200  # A column is judged by so many of its first cells.
_SHORTEST_WORD = 3  # Fewer letters make a symbol.
_RATIO = re.compile(r"(?P<multiple>\d*)(?P<numerator>.+?) ?/ ?(?P<denominator>[^\W\d]\w?)")
_SAYS_RATIO = re.compile(r"ratio|率|比", re.I)
_SAYS_OBSERVED = re.compile(r"test|exp|observed", re.I)
_ENDS_AS_OBSERVED = re.compile(f"(?:{_SAYS_OBSERVED.pattern})$", re.I)
_SAYS_COMPUTED = re.compile(r"(paper|published|predicted|calculated)[ _]", re.I)
_PLACEHOLDER = re.compile("[-\u2010-\u2014?]*|n[./]?a[.]?")
# A group of columns under only such words describes the member itself, and not one of its parts.
_MEMBER_WORDS = (
    *("dimensions", "sizes", "geometry", "geometric", "cross", "sections", "specimens", "members"),
    *("tubes", "columns", "materials", "properties", "property", "strengths", "loading", "inputs"),
    *("parameters", "measured", "nominal", "tests", "data", "details", "and", "the", "steel"),
    *("abmessungen", "寸法", "尺寸", "断面", "截面", "材料", "強度", "强度"),
    *("試験体", "试件", "鋼管", "钢管"),
)


class Likeness(enum.IntEnum):
    """How strongly a column suggests an input."""

    NONE = 0
    WEAK = 1  # The name is misspelt or cut short, or only the unit and the values suit.
    IN_PART = 2  # The heading contains a name of the input, or words of its meaning.
    OTHER_CASE = 3  # The heading is a name of the input, but in another letter case.
    SAME = 4


def _words(text: str) -> list[str]:
    return [x.casefold() for x in re.findall(r"[^\W\d_]+", text) if len(x) >= _SHORTEST_WORD]


def _vocabulary(item: Input, meaning: str) -> list[str]:
    return _words(" ".join([item.name, meaning, *item.aliases, *item.lookalikes]))


def _begins_any(start: str, words: Sequence[str]) -> bool:
    return any(word.startswith(start) for word in words)


def suits_group(item: Input, group: str) -> bool:
    """Whether an alias still means the input under a group's heading.

    "Width" under "Dimensions" is the width of the member, but "Width" under "End plate" is not.
    """
    text = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", spelling(group)).casefold()
    known = [*_MEMBER_WORDS, *_vocabulary(item, item.meaning), *item.aliases, *item.lookalikes]
    # Chinese and Japanese have no spaces, so known words are cut out, the longest first.
    for word in sorted((word for word in known if not word.isascii()), key=len, reverse=True):
        text = text.replace(word, " ")
    words = re.findall(r"[a-z]{3,}|[^\W\d_a-z]+", text)
    return all(is_plain_unit(word) or _begins_any(word, known) for word in words)


def _describes(words: list[str], item: Input) -> bool:
    """Whether all the words belong to the input, and at least one of them says what it is.

    So "eccentricity" describes the "eccentricity of the load", but "load" does not.
    """
    if item.optional and not item.aliases:
        return False  # Most sweeps leave out an option such as bar_area, so "area" is seldom it.
    subject = re.split(r"[;,:]| (?:of|at|in|on|for|from|that|by) ", item.meaning)[0]
    if not any(_begins_any(word, _vocabulary(item, subject)) for word in words):
        return False
    return all(_begins_any(word, _vocabulary(item, item.meaning)) for word in words)


def _is_misspelt(typed: str, name: str) -> bool:
    """Whether a symbol is the name with an ending added or lost, or with a slip of the keys."""
    if (len(name) > 1 and typed.startswith(name)) or (typed and typed == name[:-1]):
        return True
    typed = typed.casefold()
    name = name.casefold()
    if min(len(typed), len(name)) < _SHORTEST_WORD:
        return False
    is_similar = difflib.SequenceMatcher(None, typed, name).ratio() > 0.8
    return is_similar or name.startswith(typed) or sorted(typed) == sorted(name)


def _name_likeness(stem: str, group: str, item: Input) -> Likeness:
    """How like the input's names a heading is, given without its unit and with its group's."""
    sure_names = {symbol_of(name) for name in (item.name, *item.aliases)}
    all_names = sure_names | {symbol_of(name) for name in item.lookalikes}
    typed = {symbol_of(stem), symbol_of(f"{group} {stem}")}
    if typed & all_names:
        return Likeness.SAME
    if {x.casefold() for x in typed} & {x.casefold() for x in all_names}:
        return Likeness.OTHER_CASE

    # Any name counts at the start of a heading, but only a sure name counts further on.
    first, *rest = map(symbol_of, re.split(r"[\s_,.()\[\]-]+", stem))
    words = _words(stem)
    if (
        all_names & {first, *words[:1]}
        or sure_names & {*rest, *words, symbol_of(group), *_words(group)}
        or any(not name.isascii() and len(name) > 1 and name in stem for name in all_names)
        or _describes(words, item)
    ):
        return Likeness.IN_PART

    long_names = {symbol_of(item.name), *(x for x in sure_names if len(x) > _SHORTEST_WORD)}
    is_misspelt = any(_is_misspelt(symbol_of(stem), name) for name in long_names)
    return Likeness.WEAK if is_misspelt else Likeness.NONE


def _any_typical(item: Input, numbers: Floats) -> bool:
    low, high = item.typical or (-np.inf, np.inf)
    return bool(((low <= numbers) & (numbers <= high)).any())


def _first_filled(column: pd.Series) -> list[object]:
    """The first cells that hold something. A dash or "n.a." holds nothing."""
    if (
        len(column) > 2 * _SAMPLE
        and len(cells := _first_filled(column.iloc[: 2 * _SAMPLE])) == _SAMPLE
    ):
        return cells  # so a long column is not looked through
    codes, distinct = pd.factorize(column.astype("str") if column.dtype == object else column)
    # The distinct cells are in the order in which they appear, so the later ones cannot matter.
    texts = map(str, distinct.tolist()[: 2 * _SAMPLE])
    filled = [code for code, text in enumerate(texts) if not _PLACEHOLDER.fullmatch(text)]
    return column.array[np.flatnonzero(np.isin(codes, filled))[:_SAMPLE]].tolist()


def _numbers_among(cells: list[object]) -> Floats:
    """The finite numbers among cells that may be text, with either decimal mark."""
    if not any(character.isnumeric() for character in set("".join(map(str, cells)))):
        return np.empty(0)  # Parsing is slow, and most columns of text hold only words.
    numerals = Numerals.of(pd.Series(cells, dtype=object))
    numbers = numerals.values("," if numerals.marks == {","} else ".")
    return numbers[np.isfinite(numbers)]


@dataclasses.dataclass(frozen=True)
class SpareColumn:
    """A column that no input reads.

    Attributes:
        sheet: The table that it belongs to.
        heading: Its heading, as typed.
        stem: The heading without its unit.
        unit: The text that stands where a unit would, if any. It may be no unit, as in "e (top)".
        cells: Its first cells that are not empty.
        numbers: The finite numbers among those cells.
    """

    sheet: Sheet
    heading: str
    stem: str
    unit: str | None
    cells: Sequence[object]
    numbers: Floats

    @classmethod
    def of(cls, sheet: Sheet, heading: str, unit_names: Mapping[str, str]) -> Self:
        """Look at a column's heading and at its first cells."""
        column = sheet.cells[heading]
        if column.dtype.kind in "fiu":
            numbers = to_floats(column)
            rows = np.flatnonzero(~np.isnan(numbers))[:_SAMPLE]
            cells = column.array[rows].tolist()
            numbers = numbers[rows][np.isfinite(numbers[rows])]
        else:
            cells = _first_filled(column)
            numbers = _numbers_among(cells)
        stem, unit = split_heading(heading)
        if not unit and (within := unit_within(heading, None)) and within[2]:
            stem, unit, _ = within
        unit = unit or sheet.units.get(heading) or sheet.metadata.column(heading).unit
        unit = renamed_unit(unit, unit_names) if unit else None
        return cls(sheet, heading, stem, unit, cells, numbers)

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether most of the cells hold numbers, or a spreadsheet's formulas."""
        formulas = sum(isinstance(x, str) and x.strip().startswith("=") for x in self.cells)
        return 2 * (len(self.numbers) + formulas) > len(self.cells)

    @property
    def says_result(self) -> bool:
        """Whether the heading says that it was measured or computed, as ``P_test`` does."""
        return bool(_SAYS_COMPUTED.match(self.stem) or _ENDS_AS_OBSERVED.search(self.stem))

    @functools.cached_property
    def _known_unit(self) -> str | None:
        return self.unit if self.unit and is_unit(self.unit) else None

    def _is_ratio_for(self, item: Input) -> bool:
        """Whether the input is a length and the column is a ratio, such as e/D."""
        if item.unit != "mm":
            return False
        if self._known_unit:
            return measures_same(self._known_unit, "")
        return bool(_RATIO.fullmatch(self.stem) or _SAYS_RATIO.search(self.stem))

    def _describes_ratio(self, ratio: Ratio) -> bool:
        """Whether the heading is such as "N/Npl" or "axial load ratio"."""
        numerator, _, denominator = self.stem.partition("/")
        if numerator.strip() == ratio.plain and denominator.strip().startswith(ratio.plain):
            return True
        words = _words(self.stem)
        return "ratio" in words and _describes([x for x in words if x != "ratio"], ratio)

    def likeness(self, item: Input) -> Likeness:
        """How strongly the column suggests an input. A unit of another dimension rules it out."""
        if _SAYS_COMPUTED.match(self.stem):
            return Likeness.NONE
        if (self.stem, item.unit) == ("n", "N") and not self._known_unit:  # n is never the force
            return Likeness.NONE
        has_its_name = key_of(self.stem) == key_of(item.name)
        if item.choices:
            choices = sum(place_among(cell, item.choices) >= 0 for cell in self.cells)
            suits = 2 * choices > len(self.cells) and not _SAYS_OBSERVED.search(self.stem)
            is_flag = len(item.choices) == 2 and place_among(True, item.choices) >= 0
            suits = suits and not is_flag  # yes and no could answer any question
            return Likeness.WEAK if has_its_name or suits else Likeness.NONE
        if self.is_numeric and self._is_ratio_for(item):
            ratio = _RATIO.fullmatch(self.stem)
            by_name = _name_likeness(ratio["numerator"] if ratio else self.stem, "", item)
            return by_name if by_name in (Likeness.SAME, Likeness.IN_PART) else Likeness.NONE
        if self._known_unit and not measures_same(self._known_unit, item.unit):
            return Likeness.NONE
        if not self.is_numeric:
            return Likeness.OTHER_CASE if has_its_name else Likeness.NONE

        group = split_heading(self.sheet.groups.get(self.heading, ""))[0]
        by_name = _name_likeness(self.stem, group, item)
        if isinstance(item, Ratio) and self._describes_ratio(item):
            by_name = max(by_name, Likeness.IN_PART)
        if self.unit and not self._known_unit:  # The brackets belong to the name.
            whole_name = _name_likeness(f"{self.stem} {self.unit}", "", item)
            by_name = max(whole_name, min(by_name, Likeness.IN_PART))
        return self._weighed_by_values(by_name, item) if len(self.numbers) else by_name

    def _weighed_by_values(self, by_name: Likeness, item: Input) -> Likeness:
        """Correct the likeness of the name by whether the values are typical of the input."""
        if self._known_unit:
            if not _any_typical(item, self.numbers * factor(self._known_unit, item.unit)):
                return Likeness.NONE
            # A typical value is a hint by itself, except for a length, whose range is too wide.
            is_telling = item.typical is not None and not measures_same(item.unit, "mm")
            return max(by_name, Likeness.WEAK) if is_telling else by_name
        if not by_name or _any_typical(item, self.numbers):
            return by_name
        if self.unit or likely_units(item, float(np.median(self.numbers))):
            return Likeness(max(by_name - 1, Likeness.WEAK))  # It may be in another unit.
        return Likeness.NONE

    def advice(self, item: Input) -> str:
        """What the user must do, so that this column is read rightly as the input."""
        entry = f'set columns.{item.name} = {{ column = "{self.heading}", '
        if self._is_ratio_for(item):
            ratio = _RATIO.fullmatch(self.stem)
            stems = [split_heading(heading)[0] for heading in self.sheet.headings]
            is_plain = ratio and not ratio["multiple"] and self.unit in (None, "-")
            if ratio and is_plain and stems.count(ratio["denominator"]) == 1:
                return f'{entry}unit = "ratio_{ratio["denominator"]}" }}'
            return f"work out {item.name} from this ratio, in a column of its own"
        if (kind := type_named(self.heading)) and key_of(item.name) == "fc":
            # In a heading such as "fc (cube)", the specimen's type stands where the unit would.
            unit = ', unit = "..."' if self.unit and not self._known_unit else ""
            return f'{entry}type = "{kind}"{unit} }}'
        return f"set {mapping_advice(item.name, self.heading, item.unit)}"


def likeliest_inputs(column: SpareColumn, inputs: Sequence[Input]) -> list[Input]:
    """The inputs that the column suggests most strongly, if it suggests any.

    Give all of an analysis's inputs, so that one which is already read can outrank the others.
    """
    scores = [column.likeness(item) for item in inputs]
    best = max(scores)
    if best == Likeness.WEAK and scores.count(best) > 1 and column.unit:
        return []  # For example, a stress could be any of several strengths.
    return [item for item, score in zip(inputs, scores, strict=True) if score == best > 0]
