"""Which input a column that went unused could be meant for, by its name, unit and values."""

import dataclasses
import difflib
import enum
import re
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax.analyses.declaration import Input
from cftjax.io.cells import as_choices, to_floats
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

_SAMPLE = 200  # the cells by which a column is judged
_SHORTEST_WORD = 3
_RATIO = re.compile(r"(\d*)(.+?) ?/ ?([^\W\d]\w?)")
_SAYS_RATIO = re.compile(r"ratio|率|比", re.I)
_SAYS_OBSERVED = re.compile(r"test|exp|observed", re.I)  # what happened, and not a setting
_SAYS_COMPUTED = re.compile(r"(paper|published|predicted|calculated)[ _]", re.I)  # a result
_PLACEHOLDER = "[-\u2010-\u2014?]*|n[./]?a[.]?"
# A group that is headed only by such words is about the member itself, and not about a part of it.
_OF_THE_MEMBER = (
    *("dimensions", "sizes", "geometry", "geometric", "cross", "sections", "specimens", "members"),
    *("tubes", "columns", "materials", "properties", "property", "strengths", "loading", "inputs"),
    *("parameters", "measured", "nominal", "tests", "data", "details", "and", "the", "steel"),
    *(
        "abmessungen",
        "寸法",
        "尺寸",
        "断面",
        "截面",
        "材料",
        "強度",
        "强度",
        "試験体",
        "试件",
        "鋼管",
        "钢管",
    ),
)


class Likeness(enum.IntEnum):
    """How strongly a heading suggests an input."""

    NONE = 0
    NEAR = 1  # it is misspelt or cut short; or only its unit and values suggest the input
    IN_PART = 2  # one of its words is the name, or its words are in the input's meaning
    OTHER_CASE = 3
    SAME = 4


@dataclasses.dataclass(frozen=True)
class SpareColumn:
    """A column that no input reads. ``cells`` are its first that are not empty."""

    heading: str
    stem: str
    unit: str | None
    group: str
    cells: pd.Series
    numbers: NDArray[np.float64]
    is_numeric: bool  # whether most of them hold numbers or formulas
    neighbours: Sequence[str]  # all the table's headings

    @classmethod
    def of(cls, sheet: Sheet, heading: str, unit_names: Mapping[str, str]) -> Self:
        """Look at a column's heading and at some of its cells."""
        cells = sheet.cells[heading].dropna()
        if cells.dtype.kind in "fiu":
            numbers, formulas = to_floats(cells := cells.iloc[:_SAMPLE]), 0
        else:
            cells = cells[~cells.astype("str").str.fullmatch(_PLACEHOLDER)].iloc[:_SAMPLE]
            numerals = Numerals.of(cells)
            formulas = numerals.text.str.startswith("=").sum()
            numbers = numerals.values("," if numerals.marks == {","} else ".")
        stem, unit = split_heading(heading)
        if not unit and (within := unit_within(heading, None)) and within[2]:
            stem, unit, _ = within
        unit = unit or sheet.units.get(heading) or sheet.metadata.column(heading).unit or None
        return cls(
            heading=heading,
            stem=stem,
            unit=unit and renamed_unit(unit, unit_names),
            group=split_heading(sheet.groups.get(heading, ""))[0],
            cells=cells,
            numbers=numbers[np.isfinite(numbers)],
            is_numeric=2 * (np.isfinite(numbers).sum() + formulas) > len(cells),
            neighbours=sheet.headings,
        )

    def likeness(self, item: Input) -> Likeness:
        """A unit of another kind rules an input out, and so do values that it never has."""
        if _SAYS_COMPUTED.match(self.stem):
            return Likeness.NONE
        named = key_of(self.stem) == key_of(item.name)
        if item.choices:
            among = as_choices(self.cells, item.choices).notna()
            fits = 2 * among.sum() > len(among) and not _SAYS_OBSERVED.search(self.stem)
            return Likeness.NEAR if named or fits else Likeness.NONE
        if not self.is_numeric:
            return Likeness.OTHER_CASE if named and self._has_unit_for(item) else Likeness.NONE
        if self._is_ratio_for(item):
            ratio = _RATIO.fullmatch(self.stem)
            found = _by_name(ratio[2] if ratio else self.stem, "", item)
            return found if found in (Likeness.SAME, Likeness.IN_PART) else Likeness.NONE
        if not self._has_unit_for(item):
            return Likeness.NONE
        found = self._by_heading(item)
        if not len(self.numbers):
            return found
        if self.unit and is_unit(self.unit):
            typical = _any_typical(item, self.numbers * factor(self.unit, item.unit))
            # Sizes have so wide a range that every length would pass.
            telling = item.typical is not None and not measures_same(item.unit, "mm")
            return max(found, Likeness.NEAR if telling else found) if typical else Likeness.NONE
        if not found or _any_typical(item, self.numbers):
            return found
        if self.unit or likely_units(item, float(np.median(self.numbers))):
            return Likeness(max(found - 1, Likeness.NEAR))
        return Likeness.NONE

    def _by_heading(self, item: Input) -> Likeness:
        """Brackets that hold no unit are a part of the name, as in "e (bottom)"."""
        found = _by_name(self.stem, self.group, item)
        if not self.unit or is_unit(self.unit):
            return found
        return max(min(found, Likeness.IN_PART), _by_name(f"{self.stem} {self.unit}", "", item))

    def _has_unit_for(self, item: Input) -> bool:
        return not self.unit or not is_unit(self.unit) or measures_same(self.unit, item.unit)

    def _is_ratio_for(self, item: Input) -> bool:
        """Such as e/D, for a length."""
        if item.unit != "mm":
            return False
        if self.unit and is_unit(self.unit):
            return measures_same(self.unit, "")
        return bool(_RATIO.fullmatch(self.stem) or _SAYS_RATIO.search(self.stem))

    def advice(self, item: Input) -> str:
        """What to do, so that this column is read rightly as the input."""
        entry = f'set columns.{item.name} = {{ column = "{self.heading}", '
        if self._is_ratio_for(item):
            ratio = _RATIO.fullmatch(self.stem)
            stems = [split_heading(heading)[0] for heading in self.neighbours]
            if ratio and not ratio[1] and self.unit in (None, "-") and stems.count(ratio[3]) == 1:
                return f'{entry}unit = "ratio_{ratio[3]}" }}'
            return f"work out {item.name} from this ratio, in a column of its own"
        if (kind := type_named(self.heading)) and key_of(item.name) == "fc":
            # A type in the brackets stands where the unit would.
            unit = ', unit = "..."' * bool(self.unit and not is_unit(self.unit))
            return f'{entry}type = "{kind}"{unit} }}'
        return f"set {mapping_advice(item.name, self.heading, item.unit)}"


def _any_typical(item: Input, numbers: NDArray[np.float64]) -> bool:
    low, high = item.typical or (-np.inf, np.inf)
    return bool(((low <= numbers) & (numbers <= high)).any())


def _words(text: str) -> list[str]:
    return [x.casefold() for x in re.findall(r"[^\W\d_]+", text) if len(x) >= _SHORTEST_WORD]


def _vocabulary(item: Input) -> list[str]:
    return _words(" ".join([item.name, item.meaning, *item.aliases, *item.lookalikes]))


def _describes(words: list[str], item: Input) -> bool:
    """Whether all of some words are the input's, and one says what it is and not only whose.

    So "load" does not describe the "eccentricity of the load".
    """
    subject = re.split(r"[;,:]| (?:of|at|in|on|for|from|that|by) ", item.meaning)[0]
    own = _words(" ".join([item.name, subject, *item.aliases, *item.lookalikes]))
    is_known = all(any(x.startswith(word) for x in _vocabulary(item)) for word in words)
    return is_known and any(x.startswith(word) for word in words for x in own)


def suits_group(item: Input, group: str) -> bool:
    """Whether a group's heading leaves an alias its meaning. "Width" under "End plate" is not B."""
    text = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", spelling(group)).casefold()
    known = [*_OF_THE_MEMBER, *_vocabulary(item), *item.aliases, *item.lookalikes]
    for word in sorted((word for word in known if not word.isascii()), key=len, reverse=True):
        text = text.replace(word, " ")
    words = re.findall(r"[a-z]{3,}|[^\W\d_a-z]+", text)
    return all(is_plain_unit(word) or any(x.startswith(word) for x in known) for word in words)


def _is_near(typed: str, name: str) -> bool:
    if (len(name) > 1 and typed.startswith(name)) or (typed and typed == name[:-1]):
        return True
    typed, name = typed.casefold(), name.casefold()
    if min(len(typed), len(name)) < _SHORTEST_WORD:
        return False
    alike = difflib.SequenceMatcher(None, typed, name).ratio() > 0.8
    return alike or name.startswith(typed) or sorted(typed) == sorted(name)


def _by_name(stem: str, group: str, item: Input) -> Likeness:
    sure = {symbol_of(name) for name in (item.name, *item.aliases)}
    symbols = sure | {*map(symbol_of, item.lookalikes)}
    typed = {symbol_of(stem), symbol_of(f"{group} {stem}")}
    if typed & symbols:
        return Likeness.SAME
    if {x.casefold() for x in typed} & {x.casefold() for x in symbols}:
        return Likeness.OTHER_CASE
    first, *rest = map(symbol_of, re.split(r"[\s_,.()\[\]-]+", stem))
    parts = {*rest, symbol_of(group), *_words(stem), *_words(group)}
    leads = {first, *_words(stem)[:1]} & symbols
    within = any(not name.isascii() and len(name) > 1 and name in stem for name in symbols)
    # An option such as bar_area is off in most sweeps, so a column "area" is seldom meant for it.
    is_described = _describes(_words(stem), item) and (item.aliases or not item.optional)
    if leads or parts & sure or within or is_described:
        return Likeness.IN_PART
    telling = {symbol_of(item.name), *(name for name in sure if len(name) > _SHORTEST_WORD)}
    return Likeness.NEAR if any(_is_near(symbol_of(stem), x) for x in telling) else Likeness.NONE


def likeliest_inputs(column: SpareColumn, inputs: Sequence[Input]) -> list[Input]:
    """Those that the column is most like. One that is given already may outrank the others."""
    scores = [column.likeness(item) for item in inputs]
    best = max(scores)
    if best == Likeness.NEAR and scores.count(best) > 1 and column.unit:
        return []  # such as a stress that any of several strengths could be
    return [item for item, score in zip(inputs, scores, strict=True) if score == best > 0]
