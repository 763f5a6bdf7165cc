"""How columns are laid along an axis, a colour bar or a legend, and how they are labelled.

A scale shows numbers in one unit, or gives each word a place. In labels, only declared symbols are
set as mathematics; all other text stays as it is written.
"""

import dataclasses
import functools
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, warn
from cftjax.io.cells import holds_words, to_floats
from cftjax.io.units import factor
from cftjax.plotting.columns import (
    DisplayUnit,
    PlottedColumn,
    RequestedUnits,
    display_unit,
    requested_for,
    same_kind,
)
from cftjax.plotting.figures import is_japanese

_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
# A label shows a column's meaning if that is a few plain words. Results from earlier releases have
# meanings that begin with "its" or "of", which cannot stand alone.
_SHORT_MEANING = re.compile(r"(?!(?:of|at|its|their|between|third) ?\b)[^\W\d_][^/_;,:∂]{2,23}")
_MOST_NAMES = 3  # on one axis; the legend has them all
_LETTERS_PER_INCH = 10.5
# Beyond these sizes, a number is written with a power of ten.
_LEAST_POSITIONAL = 1e-4
_MOST_POSITIONAL = 1e6


def escaped(text: object) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: str, inches: float) -> str:
    """Escape a user's text, and break it into lines that fit this length."""
    letters = max(int(inches * _LETTERS_PER_INCH / (2 if is_japanese(text) else 1)), 8)
    return escaped("\n".join(textwrap.fill(line, letters) for line in text.splitlines()))


def _power_of_ten(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPTS)


def number_text(value: float) -> str:
    """A number as text, such as ``36`` or ``2×10⁶``."""
    if not value or not math.isfinite(value) or _LEAST_POSITIONAL <= abs(value) < _MOST_POSITIONAL:
        return f"{value:g}"
    digits, power = f"{value:.6e}".split("e")
    return f"{float(digits):.7g}×{_power_of_ten(int(power))}"


def unit_label(unit: str | None, power: int = 0) -> str:
    """A unit as text, such as ``10⁶ mm⁴``."""
    raised = re.sub(r"\^(-?\d+)(?![.\d])", lambda x: x[1].translate(_SUPERSCRIPTS), unit or "")
    if not power:
        return escaped(raised)
    return escaped(f"{_power_of_ten(power)} {re.sub('^1/', '/', raised)}".rstrip())


def with_unit(words: str, shown: DisplayUnit) -> str:
    """A label with its unit, such as ``predicted [kN]``."""
    unit = unit_label(shown.unit, shown.power)
    return f"{words} [{unit}]" if unit else words


@functools.cache
def _is_mathtext(symbol: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(f"${symbol}$")
    except ValueError:
        return False
    return True


def short_name(column: PlottedColumn, beside: str = "") -> str:
    """A column's symbol, or else its name.

    ``beside`` is the other text in the same label. If that is Japanese, the name is used, since
    mathtext has no font for it.
    """
    if column.symbol and not is_japanese(column.symbol + beside + (column.unit or "")):
        if _is_mathtext(column.symbol):
            return f"${column.symbol}$"
        warn(f"the symbol of {column.name}, {column.symbol!r}, is not mathtext; its name is shown")
    return escaped(column.name.replace("_", " ") if column.declared else column.name)


def names_of(columns: Sequence[PlottedColumn]) -> str:
    """The words of an axis's label: ``curvature, φ`` for one column, or ``M, Mn`` for several."""
    if named := [column for column in columns if column.declared]:
        # Measured points only share the axis, which is named by what was computed.
        sources = {column.source for column in named}
        columns = [column for column in columns if column.source in sources]
    every_name = "".join(column.name for column in columns)
    names = list(dict.fromkeys(short_name(column, every_name) for column in columns))
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], "…"]
    meaning = columns[0].meaning
    is_one_symbol = len(names) == 1 and names[0].startswith("$")
    if is_one_symbol and not is_japanese(meaning) and _SHORT_MEANING.fullmatch(meaning):
        return f"{escaped(meaning)}, {names[0]}"
    return ", ".join(names)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scale:
    """Columns that share an axis, a colour bar or a legend, with their unit or their words."""

    columns: Sequence[PlottedColumn]
    units: Sequence[DisplayUnit] = ()  # one, unless a table's columns of different kinds share it
    words: Sequence[str] = ()  # their places are 0, 1, 2 and so on

    def unit_of(self, column: PlottedColumn) -> DisplayUnit:
        """The unit in which one of the columns is shown."""
        if len(self.units) == 1:
            return self.units[0]
        if column.unit is None:
            return DisplayUnit(unit=None)
        return next(shown for shown in self.units if same_kind(column.unit, shown.unit))

    def values(self, column: PlottedColumn) -> Floats:
        """The place of each cell of a column on this scale; NaN for an empty cell."""
        if not self.words:
            return self.unit_of(column).of(to_floats(column.cells), column.unit)
        codes, distinct = pd.factorize(column.cells)
        places = pd.Index(self.words).get_indexer(pd.Index([*map(str, distinct)]))
        return np.append(places, np.nan)[codes]  # the code of an empty cell is -1

    @property
    def is_ordered(self) -> bool:
        """Whether its values have an order, as numbers do."""
        return not self.words or bool(getattr(self.columns[0].cells.dtype, "ordered", False))

    @property
    def label(self) -> str:
        """The label of an axis, such as ``axial force, N [kN]``."""
        if len(self.units) > 1:
            return ", ".join(with_unit(short_name(x), self.unit_of(x)) for x in self.columns)
        names = names_of(self.columns)
        return with_unit(names, self.units[0]) if self.units else names

    def without_meanings(self) -> Self:
        """This scale with a short label, such as ``N [kN]``."""
        columns = [dataclasses.replace(column, meaning="") for column in self.columns]
        return dataclasses.replace(self, columns=columns)

    def level(self, value: float, beside: str = "") -> str:
        """The label of one value, such as ``fc = 36 MPa``. ``beside`` is as for ``short_name``."""
        if self.words:
            text = escaped(self.words[int(value)])
        else:
            shown = self.units[0]
            text = f"{number_text(value * 10.0**shown.power)} {unit_label(shown.unit)}".rstrip()
        return f"{short_name(self.columns[0], beside + text)} = {text}"


def word_scale(columns: Sequence[PlottedColumn], earlier: Scale | None = None) -> Scale:
    """A scale with a place for each word. The words of an earlier plot keep their places."""
    if earlier and not earlier.words:
        raise InputError(f"ax: its axis has numbers, and {columns[0]} holds words")
    words = list(earlier.words) if earlier else []
    for column in columns:
        if not holds_words(column.cells):
            raise InputError(f"{column} holds numbers, and cannot be shown together with words")
        found = column.cells.dropna().drop_duplicates()
        words += map(str, found if found.dtype == object else found.sort_values())
    return Scale(columns=columns, words=list(dict.fromkeys(words)) or ["(none)"])


def _kinds(columns: Sequence[PlottedColumn]) -> list[list[PlottedColumn]]:
    """The columns whose units are known, in groups that can be converted to one unit."""
    kinds: list[list[PlottedColumn]] = []
    for column in (x for x in columns if x.unit is not None):
        if kind := next((x for x in kinds if same_kind(x[0].unit, column.unit)), None):
            kind.append(column)
        else:
            kinds.append([column])
    return kinds


def _unit_of_axis(
    earlier: Scale, columns: Sequence[PlottedColumn], requested: RequestedUnits
) -> DisplayUnit:
    """The unit of an axis that holds an earlier plot. Refuse columns that cannot take it."""
    if len(earlier.units) != 1:
        raise InputError(f"ax: its axis has no one unit in which to show {columns[0]}")
    (shown,) = earlier.units
    asked = requested_for(columns, requested)
    if asked is not None and (shown.unit is None or factor(asked, shown.unit) != 1):
        raise InputError(f"units: the axis of ax is in {shown.unit or 'no unit'}, not in {asked}")
    if shown.unit is None and (units := [x for x in columns if x.unit]):
        warn(f"the axis of ax has no known unit, so {units[0]} is drawn in {units[0].unit}")
    return shown


def number_scale(
    columns: Sequence[PlottedColumn],
    requested: RequestedUnits,
    earlier: Scale | None = None,
    with_power: bool = True,
) -> Scale:
    """A scale with one unit for all the columns.

    If the axis holds an ``earlier`` plot, its unit is kept. Columns of different dimensions may
    share a new axis only if they come from one table, and each dimension then has its own unit.
    """
    together = [*(earlier.columns if earlier else ()), *columns]
    kinds = _kinds(together)
    if len(kinds) > 1 and not (earlier and earlier.words):
        if earlier or len({column.source for column in columns}) > 1:
            one, other = (f"{x[0]}, in {x[0].unit or 'plain numbers'}," for x in kinds[:2])
            raise InputError(f"{one} and {other} cannot share an axis")
        units = [display_unit(kind, requested, with_power=False) for kind in kinds]
        return Scale(columns=columns, units=units)
    if earlier:
        shown = _unit_of_axis(earlier, columns, requested)
    else:
        shown = display_unit(columns, requested, with_power)
    for column in columns:
        if column.unit is None and shown.assumed:
            warn(
                f"{column} has no unit, and is taken to be in {shown.assumed}, like {kinds[0][0]}; "
                f"state its unit in its heading, as in '{column.name} [{shown.assumed}]'"
            )
    return Scale(columns=together, units=[shown])


def key_scale(columns: Sequence[PlottedColumn], requested: RequestedUnits) -> Scale:
    """The scale of columns that choose a colour or a panel, whether words or numbers."""
    words = any(holds_words(column.cells) for column in columns)
    return word_scale(columns) if words else number_scale(columns, requested)
