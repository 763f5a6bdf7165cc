"""The load combinations that a design must all carry, and the worst of their results.

A design's results are its objectives, each to be minimised, and then the margins of its
constraints. Over the combinations, an objective takes its largest value and a margin its least.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places
from cftjax.io.tables.numerals import Numerals
from cftjax.io.tables.quantities import Quantities
from cftjax.io.units import is_unit

COMBINATION = "combination"
"""The result's column that names the governing combination."""


class Envelope(NamedTuple):
    """The worst of each result over some combinations. The last axis runs over the designs.

    Attributes:
        values: The worst value of each result. All are NaN if the analysis fails in a combination.
        slopes: Their derivatives, by result and variable.
        sources: For each result, the combination that gives its value; or one that fails.
        spreads: For each result, how far its best value lies from its worst.
    """

    values: Floats
    slopes: Floats
    sources: Places
    spreads: Floats


def envelope_of(values: Floats, slopes: Floats, combinations: Places, objectives: int) -> Envelope:
    """The envelope of results whose last two axes are design and combination."""
    signs = np.where(np.arange(len(values)) < objectives, 1.0, -1.0)
    worst = (values * signs[:, None, None]).argmax(axis=-1)[..., None]  # argmax takes any NaN first
    return Envelope(
        values=np.take_along_axis(values, worst, axis=-1)[..., 0],
        slopes=np.take_along_axis(slopes, worst[:, None], axis=-1)[..., 0],
        sources=np.take_along_axis(combinations[None], worst, axis=-1)[..., 0],
        spreads=np.ptp(values, axis=-1),
    )


def governing(envelope: Envelope, objectives: int, binds: NDArray[np.bool_]) -> Places:
    """The one combination that governs each design.

    Only the results that differ between the combinations count. It is the worst combination of a
    constraint that fails or ``binds``; or else of an objective; or else of any constraint. Among
    constraints, that with the least margin for its spread decides.
    """
    differs = envelope.spreads > 0
    shares = envelope.values / np.where(differs, envelope.spreads, 1.0)
    shares[:objectives] = 0
    ranks = np.ones_like(shares)
    ranks[objectives:] = np.where(binds | (shares[objectives:] < 0), 0, 2)
    ranks[~differs] = 3
    deciding = np.lexsort((shares, ranks), axis=0)[:1]
    return np.take_along_axis(envelope.sources, deciding, axis=0)[0]


def _holds_only_numbers(cells: pd.Series) -> bool:
    """Whether every cell is a number, with any unit. "1.4 D" may pass, but not "1.2 D + L"."""
    if cells.dtype.kind in "fiu":
        return True
    numerals = Numerals.of(cells)
    endings = [] if numerals.units is None else numerals.units.unique().to_pylist()
    if not all(is_unit(ending) for ending in endings if ending):
        return False
    return any(np.isfinite(numerals.values(mark)).all() for mark in ".,")


def names_of(found: Quantities, rows: pd.DataFrame) -> pd.Series:
    """The name of each combination, with the heading of the column that they come from, if any.

    The names are those of a column headed "combination"; or else of the first column that has a
    different text in each row; or else the numbers of the rows.
    """
    others = [heading for heading in rows if heading not in found.headings]
    own = [heading for heading in others if str(heading).casefold() == COMBINATION]
    for heading in (*own, *(x for x in others if not _holds_only_numbers(rows[x]))):
        texts = rows[heading].astype(str).str.strip()
        if texts.is_unique and rows[heading].notna().all() and (texts != "").all():
            return texts
    return pd.Series([f"row {row}" for row in found.table.index])
