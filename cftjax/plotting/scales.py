"""The scales of a figure, and their labels."""

import dataclasses
import functools
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, warn
from cftjax.io.cells import holds_words, to_floats
from cftjax.io.units import factor
from cftjax.plotting.columns import DisplayUnit, PlottedColumn, display_unit, same_kind, wished_unit
from cftjax.plotting.figures import is_japanese

_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
# A meaning joins its symbol if it is a few plain words that do not lean on another's meaning,
# as those in a result from an earlier release may.
_SHORT_MEANING = re.compile(r"(?!(?:of|at|its|their|between|third) ?\b)[^\W\d_][^/_;,:∂]{2,23}")
_MOST_NAMES = 3  # on one axis; the legend has them all
_LETTERS_PER_INCH = 10.5
_LEAST_POSITIONAL, _MOST_POSITIONAL = 1e-4, 1e6


def plain(text: object) -> str:
    """Users' text, kept from being read as Matplotlib's mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: str, inches: float) -> str:
    """Users' text, in lines that fit this length."""
    letters = max(int(inches * _LETTERS_PER_INCH / (2 if is_japanese(text) else 1)), 8)
    return plain("\n".join(textwrap.fill(line, letters) for line in text.splitlines()))


def _power_of_ten(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPTS)


def number_text(value: float) -> str:
    """Such as ``36`` or ``2×10⁶``."""
    if not value or not math.isfinite(value) or _LEAST_POSITIONAL <= abs(value) < _MOST_POSITIONAL:
        return f"{value:g}"
    digits, power = f"{value:.6e}".split("e")
    return f"{float(digits):.7g}×{_power_of_ten(int(power))}"


def unit_label(unit: str | None, power: int = 0) -> str:
    """Such as ``10⁶ mm⁴``."""
    raised = re.sub(r"\^(-?\d+)(?![.\d])", lambda x: x[1].translate(_SUPERSCRIPTS), unit or "")
    if not power:
        return plain(raised)
    return plain(f"{_power_of_ten(power)} {re.sub('^1/', '/', raised)}".rstrip())


def with_unit(words: str, shown: DisplayUnit) -> str:
    """Such as ``predicted [kN]``."""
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
    """A column's symbol, or else its name. Mathtext has no font for Japanese text beside it."""
    if column.symbol and not is_japanese(column.symbol + beside + (column.unit or "")):
        if _is_mathtext(column.symbol):
            return f"${column.symbol}$"
        warn(f"the symbol of {column.name}, {column.symbol!r}, is not mathtext; its name is shown")
    return plain(column.name.replace("_", " ") if column.declared else column.name)


def names_of(columns: Sequence[PlottedColumn]) -> str:
    """Such as ``curvature, φ`` for one column, or ``M, Mn`` for several."""
    if named := [column for column in columns if column.declared]:
        # Measured points only share the axis, which is named by what was computed.
        sources = {column.source for column in named}
        columns = [column for column in columns if column.source in sources]
    every_name = "".join(column.name for column in columns)
    names = list(dict.fromkeys(short_name(column, every_name) for column in columns))
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], "…"]
    meaning = columns[0].meaning
    explained = len(names) == 1 and names[0].startswith("$") and not is_japanese(meaning)
    if explained and _SHORT_MEANING.fullmatch(meaning):
        return f"{plain(meaning)}, {names[0]}"
    return ", ".join(names)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scale:
    """Columns that are shown together."""

    columns: Sequence[PlottedColumn]
    units: Sequence[DisplayUnit] = ()  # one, unless a table's columns of different kinds share it
    words: Sequence[str] = ()  # at 0, 1, 2 and so on

    def unit_of(self, column: PlottedColumn) -> DisplayUnit:
        """That in which one of the columns is shown."""
        if len(self.units) == 1:
            return self.units[0]
        if column.unit is None:
            return DisplayUnit(unit=None)
        return next(shown for shown in self.units if same_kind(column.unit, shown.unit))

    def values(self, column: PlottedColumn) -> Floats:
        """Where the cells of one of the columns lie."""
        if not self.words:
            return self.unit_of(column).of(to_floats(column.cells), column.unit)
        codes, found = pd.factorize(column.cells)
        places = pd.Index(self.words).get_indexer(pd.Index([*map(str, found)]))
        return np.append(places, np.nan)[codes]

    @property
    def is_ordered(self) -> bool:
        """Whether its values have an order, as numbers do."""
        return not self.words or bool(getattr(self.columns[0].cells.dtype, "ordered", False))

    @property
    def label(self) -> str:
        """Such as ``axial force, N [kN]``."""
        if len(self.units) > 1:
            return ", ".join(with_unit(short_name(x), self.unit_of(x)) for x in self.columns)
        names = names_of(self.columns)
        return with_unit(names, self.units[0]) if self.units else names

    def without_meanings(self) -> Self:
        """With a label such as ``N [kN]``, for an axis that may be short."""
        columns = [dataclasses.replace(column, meaning="") for column in self.columns]
        return dataclasses.replace(self, columns=columns)

    def level(self, value: float, beside: str = "") -> str:
        """Such as ``fc = 36 MPa``, to stand beside some other text."""
        if self.words:
            text = plain(self.words[int(value)])
        else:
            shown = self.units[0]
            text = f"{number_text(value * 10.0**shown.power)} {unit_label(shown.unit)}".rstrip()
        return f"{short_name(self.columns[0], beside + text)} = {text}"


def word_scale(columns: Sequence[PlottedColumn], earlier: Scale | None = None) -> Scale:
    """A place for each word. Those already on the axis keep theirs."""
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
    earlier: Scale, columns: Sequence[PlottedColumn], wishes: Mapping[str, str]
) -> DisplayUnit:
    """That of an axis which holds a plot already, if these columns can join it."""
    if len(earlier.units) != 1:
        raise InputError(f"ax: its axis has no one unit in which to show {columns[0]}")
    (shown,) = earlier.units
    asked = wished_unit(columns, wishes)
    if asked is not None and (shown.unit is None or factor(asked, shown.unit) != 1):
        raise InputError(f"units: the axis of ax is in {shown.unit or 'no unit'}, not in {asked}")
    if shown.unit is None and (units := [x for x in columns if x.unit]):
        warn(f"the axis of ax has no known unit, so {units[0]} is drawn in {units[0].unit}")
    return shown


def number_scale(
    columns: Sequence[PlottedColumn],
    wishes: Mapping[str, str],
    earlier: Scale | None = None,
    with_power: bool = True,
) -> Scale:
    """One unit for all the columns: that of the ``earlier`` plot on the axis, if there is one."""
    together = [*(earlier.columns if earlier else ()), *columns]
    kinds = _kinds(together)
    if len(kinds) > 1 and not (earlier and earlier.words):
        if earlier or len({column.source for column in columns}) > 1:
            one, other = (f"{x[0]}, in {x[0].unit or 'plain numbers'}," for x in kinds[:2])
            raise InputError(f"{one} and {other} cannot share an axis")
        units = [display_unit(kind, wishes, with_power=False) for kind in kinds]
        return Scale(columns=columns, units=units)
    if earlier:
        shown = _unit_of_axis(earlier, columns, wishes)
    else:
        shown = display_unit(columns, wishes, with_power)
    for column in columns:
        if column.unit is None and shown.assumed:
            warn(
                f"{column} has no unit, and is taken to be in {shown.assumed}, like {kinds[0][0]}; "
                f"state its unit in its heading, as in '{column.name} [{shown.assumed}]'"
            )
    return Scale(columns=together, units=[shown])


def key_scale(columns: Sequence[PlottedColumn], wishes: Mapping[str, str]) -> Scale:
    """For columns that choose a colour or a panel."""
    words = any(holds_words(column.cells) for column in columns)
    return word_scale(columns) if words else number_scale(columns, wishes)
