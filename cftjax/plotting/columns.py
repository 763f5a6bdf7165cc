"""A column that is plotted: its name, its symbol, and the unit in which it is shown.

Every figure chooses its units in two steps. ``requested_units`` reads the user's ``units``
argument, and ``display_unit`` then chooses the unit of the columns that are shown together.
"""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from cftjax.errors import InputError
from cftjax.io.cells import holds_words, to_floats
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.headings import split_heading
from cftjax.io.units import (
    Units,
    acceleration_factor,
    choose_units,
    factor,
    is_acceleration,
    is_unit,
    measures_same,
    rescaled,
)

RequestedUnits: TypeAlias = Mapping[str, str]
"""The unit that the user asks for, by the name of the column."""

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|eps|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Sigma|Phi|Psi|Omega"
)
_NAME = re.compile(
    rf"(?:(?P<greek>{_GREEK})|(?P<letter>[A-Za-z]))"
    r"(?P<index>\d+|(?<![a-z]{2})[a-z])?(?P<suffixes>(?:_[A-Za-z0-9]+)*)"
)
_STATISTICS = ("mean", "sd", "min", "max", "count")  # of a summary


def symbol_from(name: str) -> str:
    r"""The symbol that a name stands for, in mathtext. It is empty if the name is made of words.

    >>> print(symbol_from("fc"), symbol_from("eps0"), symbol_from("M_max"))
    f_{\mathrm{c}} \varepsilon_{\mathrm{0}} M_{\mathrm{max}}
    """
    match = _NAME.fullmatch(name)
    if match is None:
        return ""
    greek = "varepsilon" if match["greek"] in ("eps", "epsilon") else match["greek"]
    head = match["letter"] or f"\\{greek}"
    subscript = ",".join(filter(None, [match["index"], *match["suffixes"].split("_")]))
    return rf"{head}_{{\mathrm{{{subscript}}}}}" if subscript else head


def derivative_symbol(output: tuple[str, str], by: tuple[str, str]) -> str:
    """The symbol ∂output/∂input. Each argument is a name and its declared symbol, if any."""
    parts = []
    for name, declared in (output, by):
        words = name.replace("_", r"\ ")
        symbol = declared or symbol_from(name) or rf"\mathrm{{{words}}}"
        parts.append(rf"\partial ({symbol})" if "/" in symbol else rf"\partial {symbol}")
    return "/".join(parts)


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split a heading such as ``N [kN]``. Any other heading is all name, with no unit."""
    stem, unit = split_heading(heading)
    return (stem, unit) if unit and is_unit(unit) else (heading, None)


def _symbol(name: str, metadata: Metadata) -> str:
    """The symbol of a declared column, or of a statistic of one, such as ``mean(M)``."""
    source, _, statistic = name.rpartition("_")
    if metadata.summary and source in metadata.summary.of and statistic in _STATISTICS:
        inner = metadata.column(source).symbol or symbol_from(source)
        return rf"\mathrm{{{statistic}}}({inner})" if inner else ""
    return metadata.column(name).symbol or symbol_from(name)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PlottedColumn:
    """The numbers or words of a column, with all that is needed to label them."""

    name: str
    cells: pd.Series
    unit: str | None = None  # empty for a plain number, and None if it is not known
    chosen: bool = False  # whether the user chose this unit for the table
    meaning: str = ""
    symbol: str = ""
    declared: bool = False  # whether an analysis named it, and not the user
    source: str = ""  # the label of its table, among several
    g_is_gravity: bool = False  # elsewhere in cftjax, g is the gram

    @classmethod
    def of(cls, name: str, cells: pd.Series, metadata: Metadata, source: str = "") -> Self:
        """The column of this name, as its table's metadata or else its heading describes it."""
        info = metadata.column(name)
        declared = bool(info.meaning) or name in (*metadata.inputs, *metadata.outputs)
        known = bool(info.unit) or (declared and name in metadata.columns)
        stem, in_heading = (name, None) if declared else name_and_unit(name)
        return cls(
            name=stem,
            cells=cells,
            unit=info.unit if known else in_heading,
            chosen=info.chosen,
            meaning=info.meaning,
            symbol=_symbol(name, metadata) if declared and not holds_words(cells) else info.symbol,
            declared=declared,
            source=source,
        )

    def __str__(self) -> str:
        return f"{self.name} of {self.source!r}" if self.source else self.name


class _Customary(NamedTuple):
    """The unit that engineers prefer to another, if the largest number is from least to most."""

    unit: str
    factor: float
    least: float = 0.0
    most: float = math.inf


_CUSTOMARY = {
    "N": _Customary(unit="kN", factor=1e-3, least=1e4),
    "N·mm": _Customary(unit="kN·m", factor=1e-6, least=1e5),
    "N/mm": _Customary(unit="kN/mm", factor=1e-3, least=1e4),
    "1/mm": _Customary(unit="1/m", factor=1e3, most=1e-2),
}
# Beyond these sizes, a power of ten goes into the unit.
_LEAST_PLAIN = 1e-3
_MOST_PLAIN = 1e6


@dataclasses.dataclass(frozen=True, kw_only=True)
class DisplayUnit:
    """The unit in which numbers are shown, perhaps times a power of ten."""

    unit: str | None  # None if no column has a known unit
    power: int = 0
    assumed: str | None = None  # the unit that a column without one is taken to be in
    g_is_gravity: bool = False

    def of(self, values: Any, unit: str | None) -> Any:
        """Convert values from ``unit``, or from the assumed unit if that is None."""
        return rescaled(values, self._factor_from(self.assumed if unit is None else unit))

    @property
    def factor(self) -> float:
        """The factor that converts a number from the assumed unit."""
        return self._factor_from(self.assumed)

    def quantity(self, value: float, digits: int = 4) -> str:
        """Text such as ``12.5 kN``, for a number in the assumed unit."""
        return f"{self.of(value, None):.{digits}g} {self.unit or ''}".rstrip()

    def _factor_from(self, source: str | None) -> float:
        if source is None or self.unit is None or source == self.unit:
            scale = 1.0
        elif source in _CUSTOMARY and _CUSTOMARY[source].unit == self.unit:
            scale = _CUSTOMARY[source].factor  # this spares the import of Pint, which is slow
        elif self.g_is_gravity and source == "g":
            scale = factor("gravity", self.unit)
        elif self.g_is_gravity and self.unit == "g" and is_acceleration(source):
            scale = acceleration_factor(source) / acceleration_factor("g")
        else:
            scale = factor(source, self.unit)
        return scale / 10.0**self.power


def same_kind(one: str | None, other: str | None) -> bool:
    """Whether numbers in these units may share an axis. An unknown unit may share any."""
    return one is None or other is None or one == other or measures_same(one, other)


def _largest(columns: Sequence[PlottedColumn], shown: DisplayUnit) -> float:
    """The largest absolute value in the columns, in the unit shown."""
    sizes = np.abs(np.concatenate([shown.of(to_floats(x.cells), x.unit) for x in columns]))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def requested_units(
    units: Units,
    columns: Iterable[PlottedColumn],
    described: Iterable[Metadata] = (),
    noun: str = "column",
) -> dict[str, str]:
    """Read a plot's ``units`` argument as the unit of each column that it applies to.

    Args:
        units: A list of units, or a mapping from the names of columns to units.
        columns: The columns that are at hand.
        described: The metadata of their tables. It may list further columns, as a large result is
            read without those that the plot does not need.
        noun: What an error message calls a column.
    """
    if not units:
        return {}
    native = {
        name: info.unit
        for metadata in described
        for name, info in metadata.columns.items()
        if info.unit
    }
    for column in columns:
        if column.unit is None or holds_words(column.cells):
            continue
        native[column.name] = column.unit
        if column.g_is_gravity and is_acceleration(column.unit):
            if units in ("g", ["g"], ("g",), {column.name: "g"}):
                return {column.name: "g"}
            if column.unit == "g":
                native[column.name] = "gravity"
    return choose_units(units, native, noun)


def requested_for(columns: Sequence[PlottedColumn], requested: RequestedUnits) -> str | None:
    """The one unit that the user asks for, if any, for columns that are shown together."""
    units = list(dict.fromkeys(requested[x.name] for x in columns if x.name in requested))
    if len(units) > 1:
        raise InputError(f"units: one axis cannot be in both {units[0]} and {units[1]}")
    return units[0] if units else None


def display_unit(
    columns: Sequence[PlottedColumn], requested: RequestedUnits, with_power: bool = True
) -> DisplayUnit:
    """Choose the unit in which to show columns of one dimension.

    The first of these that exists is taken: the unit requested for the plot; the unit that the
    user chose for a table; a customary unit, such as kN for large forces; the first column's own.
    Unless it was requested, the unit takes a power of ten if the numbers are very large or small.
    """
    known = [column for column in columns if column.unit is not None]
    own = known[0].unit if known else None
    shown = DisplayUnit(unit=own, assumed=own, g_is_gravity=any(x.g_is_gravity for x in known))
    if (unit := requested_for(known, requested)) is not None:
        return dataclasses.replace(shown, unit=unit)

    chosen = [column.unit for column in known if column.chosen]
    if chosen:
        shown = dataclasses.replace(shown, unit=chosen[0])
    largest = _largest(columns, shown)
    customary = None if chosen else _CUSTOMARY.get(own or "")
    if customary and customary.least <= largest < customary.most:
        shown = dataclasses.replace(shown, unit=customary.unit)
        largest *= customary.factor
    if with_power and largest and not _LEAST_PLAIN <= largest < _MOST_PLAIN:
        return dataclasses.replace(shown, power=3 * math.floor(math.log10(largest) / 3))
    return shown
