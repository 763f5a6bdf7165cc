"""A column that is plotted: its name, its symbol, and the unit in which it is shown."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cftjax.errors import InputError
from cftjax.io.cells import holds_words, to_floats
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.headings import split_heading
from cftjax.io.units import factor, is_unit, measures_same, rescaled

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|eps|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Sigma|Phi|Psi|Omega"
)
_NAME = re.compile(
    rf"(?:(?P<greek>{_GREEK})|(?P<letter>[A-Za-z]))"
    r"(?P<index>\d+|(?<![a-z]{2})[a-z])?(?P<suffixes>(?:_[A-Za-z0-9]+)*)"
)


def symbol_from(name: str) -> str:
    r"""In Matplotlib's mathtext; empty if the name is made of words.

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
    """That of a derivative, from the name and the declared symbol of its output and its input."""
    parts = []
    for name, declared in (output, by):
        words = name.replace("_", r"\ ")
        symbol = declared or symbol_from(name) or rf"\mathrm{{{words}}}"
        parts.append(rf"\partial ({symbol})" if "/" in symbol else rf"\partial {symbol}")
    return "/".join(parts)


_STATISTICS = ("mean", "sd", "min", "max", "count")


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """The parts of a heading such as ``N [kN]``; the whole of any other."""
    stem, unit = split_heading(heading)
    return (stem, unit) if unit and is_unit(unit) else (heading, None)


def _symbol(name: str, metadata: Metadata) -> str:
    """That of a declared column, or of a summary's statistic of one."""
    source, _, statistic = name.rpartition("_")
    if metadata.summary and source in metadata.summary.of and statistic in _STATISTICS:
        inner = metadata.column(source).symbol or symbol_from(source)
        return rf"\mathrm{{{statistic}}}({inner})" if inner else ""
    return metadata.column(name).symbol or symbol_from(name)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PlottedColumn:
    """Numbers or words, and how to name them."""

    name: str
    cells: pd.Series
    unit: str | None = None  # empty for a plain number, and None if it is not known
    chosen: bool = False  # whether the unit is the user's choice
    meaning: str = ""
    symbol: str = ""
    declared: bool = False  # whether an analysis named it, and not the user
    source: str = ""  # the label of its table, among several

    @classmethod
    def of(cls, name: str, cells: pd.Series, metadata: Metadata, source: str = "") -> Self:
        """The column of this name in a table with this record."""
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
    """The unit that replaces another, if the largest number is within these sizes."""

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
_LEAST_PLAIN, _MOST_PLAIN = 1e-3, 1e6  # beyond these, a power of ten goes into the unit


@dataclasses.dataclass(frozen=True, kw_only=True)
class DisplayUnit:
    """A unit, perhaps times a power of ten. It is None where no column has one."""

    unit: str | None
    power: int = 0
    assumed: str | None = None  # the unit that a column without one is taken to be in

    def of(self, values: Any, unit: str | None) -> Any:
        """Numbers in another unit, in this one."""
        source = self.assumed if unit is None else unit
        scale = 1.0
        if source is not None and self.unit is not None and source != self.unit:
            customary = _CUSTOMARY.get(source)  # which spares the import of Pint
            known = customary is not None and customary.unit == self.unit
            scale = customary.factor if customary and known else factor(source, self.unit)
        return rescaled(values, scale / 10.0**self.power)

    def quantity(self, value: float, digits: int = 4) -> str:
        """Such as ``12.5 kN``, for a number in the assumed unit."""
        return f"{self.of(value, None):.{digits}g} {self.unit or ''}".rstrip()


def same_kind(one: str | None, other: str | None) -> bool:
    """Whether numbers in these units may share an axis. An unknown unit may share any."""
    return one is None or other is None or one == other or measures_same(one, other)


def _largest(columns: Sequence[PlottedColumn], shown: DisplayUnit) -> float:
    sizes = np.abs(np.concatenate([shown.of(to_floats(x.cells), x.unit) for x in columns]))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def wished_unit(columns: Sequence[PlottedColumn], wishes: Mapping[str, str]) -> str | None:
    """The unit that the user asks for, for columns that are shown together."""
    asked = list(dict.fromkeys(wishes[x.name] for x in columns if x.name in wishes))
    if len(asked) > 1:
        raise InputError(f"units: one axis cannot be in both {asked[0]} and {asked[1]}")
    return asked[0] if asked else None


def display_unit(
    columns: Sequence[PlottedColumn], wishes: Mapping[str, str], with_power: bool = True
) -> DisplayUnit:
    """The one unit for columns of one kind. ``wishes`` has the user's, by the column's name."""
    known = [column for column in columns if column.unit is not None]
    assumed = known[0].unit if known else None
    if (asked := wished_unit(known, wishes)) is not None:
        return DisplayUnit(unit=asked, assumed=assumed)
    chosen = [column.unit for column in known if column.chosen]
    shown = DisplayUnit(unit=chosen[0] if chosen else assumed, assumed=assumed)
    largest = _largest(columns, shown)
    customary = None if chosen else _CUSTOMARY.get(shown.unit or "")
    if customary and customary.least <= largest < customary.most:
        shown = dataclasses.replace(shown, unit=customary.unit)
        largest *= customary.factor
    if with_power and largest and not _LEAST_PLAIN <= largest < _MOST_PLAIN:
        return dataclasses.replace(shown, power=3 * math.floor(math.log10(largest) / 3))
    return shown
