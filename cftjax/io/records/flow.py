"""Whether a block of numbers is one record along its lines, or several down its columns.

A sample of ground motion is well predicted by the two before it. So the right order of reading is
the one in which such a prediction misses by less.
"""

import enum

import numpy as np

from cftjax.motions.spectra import Series

_CLEARLY_LESS = 0.7  # the ratio of two mean misses below which the smaller decides
_FEWEST_LINES, _FEWEST_VALUES = 4, 24  # that can show an order
_ROUNDING = 1e-9  # of the peak; a miss below this is none


class Flow(enum.Enum):
    """The direction in which a block of numbers reads as a smooth motion."""

    ALONG_LINES = enum.auto()
    DOWN_COLUMNS = enum.auto()
    UNCLEAR = enum.auto()


def _misses(series: Series) -> Series:
    """How far each sample is from its best linear prediction. Each column is one series."""
    centred = series - series.mean(axis=0)
    before = np.stack([centred[1:-1], centred[:-2]], axis=-1)
    weights = np.linalg.lstsq(before.reshape(-1, 2), centred[2:].ravel(), rcond=None)[0]
    return np.abs(centred[2:] - before @ weights) + _ROUNDING


def find_flow(values: Series, per_line: int) -> Flow:
    """The flow of these values, which were written ``per_line`` to a line."""
    lines = len(values) // per_line
    if per_line == 1 or lines < _FEWEST_LINES or len(values) < _FEWEST_VALUES or not values.any():
        return Flow.UNCLEAR
    table = values[: lines * per_line].reshape(lines, per_line) / np.abs(values).max()
    along, down = _misses(table.reshape(-1, 1)), _misses(table)
    # Columns that are nearly equal are smooth along a line too, but jump where the next begins.
    at_line_starts = along[per_line - 2 :: per_line]
    if along.mean() < _CLEARLY_LESS * down.mean() and (
        at_line_starts.mean() < _CLEARLY_LESS * down[:, [0, -1]].mean()
    ):
        return Flow.ALONG_LINES
    return Flow.DOWN_COLUMNS if down.mean() < _CLEARLY_LESS * along.mean() else Flow.UNCLEAR
