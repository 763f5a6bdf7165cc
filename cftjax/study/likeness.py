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
from cftjax.io.tables.headings import key_of, mapping_advice, split_heading, symbol_of, unit_within
from cftjax.io.tables.numerals import Numerals
from cftjax.io.tables.sheet import Sheet
from cftjax.io.tables.specimen_types import type_named
from cftjax.io.units import factor, is_unit, measures_same, renamed_unit
from cftjax.study.plausibility import likely_units

_SAMPLE = 200  # the cells by which a column is judged
_SHORTEST_WORD = 3
_RATIO = re.compile(r"(.+?) ?/ ?([^\W\d]\w?)")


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

    @classmethod
    def of(cls, sheet: Sheet, heading: str, unit_names: Mapping[str, str]) -> Self:
        """Look at a column's heading and at some of its cells."""
        cells = sheet.cells[heading].dropna()
        if cells.dtype.kind in "fiu":
            numbers = to_floats(cells := cells.iloc[:_SAMPLE])
        else:
            numerals = Numerals.of(cells := cells[cells.astype("str") != ""].iloc[:_SAMPLE])
            numbers = numerals.values("," if numerals.marks == {","} else ".")
        stem, unit = split_heading(heading)
        if not unit and (within := unit_within(heading, None)) and within[2]:
            stem, unit, _ = within
        unit = unit or sheet.units.get(heading)
        return cls(
            heading=heading,
            stem=stem,
            unit=unit and renamed_unit(unit, unit_names),
            group=split_heading(sheet.groups.get(heading, ""))[0],
            cells=cells,
            numbers=numbers[np.isfinite(numbers)],
        )

    @property
    def is_numeric(self) -> bool:
        """Whether most of its cells hold numbers."""
        return 2 * len(self.numbers) > len(self.cells)

    def likeness(self, item: Input) -> Likeness:
        """A unit of another kind rules an input out, and so do values that it never has."""
        if key_of(self.stem) == key_of(item.name) and self._has_unit_for(item):
            return Likeness.OTHER_CASE
        if item.choices:
            among = as_choices(self.cells, item.choices).notna()
            return Likeness.NEAR if 2 * among.sum() > len(among) else Likeness.NONE
        if not self.is_numeric:
            return Likeness.NONE
        if ratio := self._ratio_for(item):
            return _by_name(ratio[1], "", item)
        found = _by_name(self.stem, self.group, item)
        if not self._has_unit_for(item):
            return Likeness.NONE
        if self.unit and is_unit(self.unit):
            typical = _any_typical(item, self.numbers * factor(self.unit, item.unit))
            # Sizes have so wide a range that every length would pass.
            telling = item.typical is not None and not measures_same(item.unit, "mm")
            return max(found, Likeness.NEAR if telling else found) if typical else Likeness.NONE
        if not found or _any_typical(item, self.numbers):
            return found
        in_another_unit = likely_units(item, float(np.median(self.numbers)))
        return Likeness(max(found - 1, Likeness.NEAR)) if in_another_unit else Likeness.NONE

    def _has_unit_for(self, item: Input) -> bool:
        return not self.unit or not is_unit(self.unit) or measures_same(self.unit, item.unit)

    def _ratio_for(self, item: Input) -> re.Match[str] | None:
        """Such as e/D, for a length."""
        return _RATIO.fullmatch(self.stem) if item.unit == "mm" and not self.unit else None

    def advice(self, item: Input) -> str:
        """The entry that reads this column rightly as the input."""
        entry = f'columns.{item.name} = {{ column = "{self.heading}", '
        if ratio := self._ratio_for(item):
            return f'{entry}unit = "ratio_{ratio[2]}" }}'
        if (kind := type_named(self.heading)) and key_of(item.name) == "fc":
            # A type in the brackets stands where the unit would.
            unit = ', unit = "..."' * bool(self.unit and not is_unit(self.unit))
            return f'{entry}type = "{kind}"{unit} }}'
        return mapping_advice(item.name, self.heading, item.unit)


def _any_typical(item: Input, numbers: NDArray[np.float64]) -> bool:
    low, high = item.typical or (-np.inf, np.inf)
    return bool(((low <= numbers) & (numbers <= high)).any())


def _words(text: str) -> list[str]:
    return [x.casefold() for x in re.findall(r"[^\W\d_]+", text) if len(x) >= _SHORTEST_WORD]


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
    parts = {*map(symbol_of, re.split(r"[\s_,.()\[\]-]+", stem)), symbol_of(group)}
    parts |= {*_words(stem), *_words(group)}
    vocabulary = _words(" ".join([item.name, item.meaning, *item.aliases, *item.lookalikes]))
    known = [any(x.startswith(word) for x in vocabulary) for word in _words(stem)]
    within = any(not name.isascii() and len(name) > 1 and name in stem for name in symbols)
    if parts & sure or within or (known and all(known)):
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
