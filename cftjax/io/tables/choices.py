"""One column of a table as words among given choices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cftjax.errors import naming, one_of, unknown
from cftjax.io.cells import as_choices
from cftjax.io.config.schema import ColumnConfig
from cftjax.io.tables.conversion import EMPTY, Converted


def chosen(cells: pd.Series, name: str, choices: Sequence[str], entry: ColumnConfig) -> Converted:
    """The column of the input ``name``, with the fault of each cell that is not a choice."""
    words = as_choices(cells, choices)
    rows = np.flatnonzero(words.codes < 0)
    typed = cells.iloc[rows].astype("str").fillna("").str.strip().set_axis(pd.Index(rows))
    if entry.empty is not None:
        with naming(f"columns.{name}.empty"):
            words[typed.index[typed == ""]] = one_of(name, entry.empty, choices)
        typed = typed[typed != ""]
    causes = {text: unknown(name, text[:40], choices) if text else EMPTY for text in set(typed)}
    return Converted(
        values=words, faults=typed.map(causes).astype(object), unit="", stated=[], units_column=None
    )
