"""A column that is plotted, with what its table says of it."""

import dataclasses
from typing import Self

import pandas as pd

from cftjax.io.cells import holds_words
from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.headings import split_heading
from cftjax.io.units import is_unit
from cftjax.plotting.symbols import symbol_from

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
