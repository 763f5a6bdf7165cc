"""A table's cells as they were typed, with what else the file said about them."""

import dataclasses
import functools
import os
from typing import Any, TypeAlias

import pandas as pd

from cftjax.io.results.metadata import Metadata
from cftjax.io.tables.shared_units import SharedUnits

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table that has been read, and not yet converted.

    Attributes:
        cells: For a file, its index is the row numbers that a spreadsheet would show.
        units: Those in a row below the header.
        repeated: Headings that occur more than once. The later ones have a number added.
        percent: Columns of a workbook that hold fractions, shown as percentages.
        scaled: Columns of a workbook that are shown in thousands or millions, with no unit.
        doubts: By heading, what to warn of if that column is used.
        places: Of each column in the file, from 0.
        titles: The texts above, below and beside it.
        groups: By heading, the text of the cells that stand over it.
        shared_units: By heading, those that are stated above it, the nearest first.
        about: Where it came from and how it was read. It is empty for a DataFrame.
        metadata: That of the result that this is, if it is one.
    """

    cells: pd.DataFrame
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    repeated: frozenset[str] = frozenset()
    percent: frozenset[str] = frozenset()
    scaled: frozenset[str] = frozenset()
    doubts: dict[str, str] = dataclasses.field(default_factory=dict)
    places: dict[str, int] = dataclasses.field(default_factory=dict)
    titles: list[str] = dataclasses.field(default_factory=list)
    groups: dict[str, str] = dataclasses.field(default_factory=dict)
    shared_units: dict[str, list[SharedUnits]] = dataclasses.field(default_factory=dict)
    about: dict[str, Any] = dataclasses.field(default_factory=dict)
    metadata: Metadata = dataclasses.field(default_factory=Metadata)

    @functools.cached_property
    def headings(self) -> list[str]:
        """The names of the columns that are text."""
        return [name for name in self.cells.columns if isinstance(name, str)]
