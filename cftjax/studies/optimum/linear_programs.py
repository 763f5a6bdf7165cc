"""Many small linear programs at once, by the dual simplex method. The last axis runs over them."""

import numpy as np

from cftjax.studies.distributions import Floats

_PENALTY = 1e3  # of a constraint's shortfall, so that every program has a solution
_TINY = 1e-13


def _pivoted(tableau: Floats, labels: Floats, row: np.ndarray, going: np.ndarray) -> None:
    """Bring one row that is negative to zero, in the programs that are still going."""
    each, part = np.arange(len(going)), tableau[:, :, going]
    line = part[row, :, each].T
    with np.errstate(divide="ignore", invalid="ignore"):
        column = np.where(line[:-1] > _TINY, part[-1, :-1] / line[:-1], np.inf).argmin(axis=0)
    pivot, entering = line[column, each], part[:, column, each]
    pivot = np.where(pivot > _TINY, pivot, np.inf)
    part -= entering[:, None] * (line / pivot)
    part[:, column, each] = entering / pivot
    part[row, :, each] = (-line / pivot).T
    part[row, column, each] = 1 / pivot
    tableau[:, :, going] = part
    rows = len(part) - 1
    labels[row, going], labels[rows + column, going] = (
        labels[rows + column, going],
        labels[row, going],
    )


def best_steps(
    gradient: Floats, margins: Floats, slopes: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """The steps from ``least`` to ``most`` that lower ``gradient · step`` the furthest.

    They keep ``margins + slopes · step`` at zero or above, as far as they can. The second result is
    each constraint's multiplier.
    """
    (count, size, batch), sign = slopes.shape, np.where(gradient > 0, 1.0, -1.0)
    corner, both = np.where(gradient > 0, least, most), count + size
    # The unknowns are the distances from the best corner, and then the shortfalls. Each row is
    # a quantity that may not be negative, as a sum of them and a constant; the last is the cost.
    tableau = np.zeros((both + 1, both + 1, batch))
    tableau[:count, :size], tableau[:count, -1] = slopes * sign, margins + (slopes * corner).sum(1)
    tableau[:count, size:-1] = np.eye(count)[..., None]
    tableau[count:-1, :size], tableau[count:-1, -1] = -np.eye(size)[..., None], most - least
    tableau[-1, :size], tableau[-1, size:-1] = np.abs(gradient), _PENALTY
    labels = np.repeat(np.arange(2 * both)[:, None], batch, axis=1)
    for _ in range(4 * both):
        going = np.flatnonzero(tableau[:-1, -1].min(axis=0) < -_TINY)
        if not len(going):
            break
        _pivoted(tableau, labels, tableau[:-1, -1, going].argmin(axis=0), going)
    values, prices = np.zeros((2, 2 * both, batch))
    np.put_along_axis(values, labels[:both], tableau[:-1, -1], axis=0)
    np.put_along_axis(prices, labels[both:], tableau[-1, :-1], axis=0)
    return np.clip(corner + sign * values[both : both + size], least, most), prices[:count]
