"""The least objective under constraints, for many problems at once, in a box of unit sides.

A code's rules have steps, so the box is first sampled all over. The best few places that lie apart
are then polished by linear programs on the exact derivatives, within limits that shrink. Those
programs are solved together by the dual simplex method, and the last axis runs over them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places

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


Landscape: TypeAlias = Callable[[Places, Floats, bool], tuple[Floats, Floats]]
"""For some problems, at a column of points each: the objective and then the margins, which are NaN
where the model fails; and their slopes, if those are asked for."""

_STARTS = 8
_APART = 0.05  # the distance between two starts
_FIRST_REACH, _LEAST_REACH = 0.03, 1e-8
_MOST_STEPS = 80
_SPARE = 1e-9  # the distance by which a step aims to clear a constraint
_LEAST_GAIN = 1e-8  # as a distance down the objective's slope
_STALLED_REACH = 1e-5  # a search that ends within less has met a step or a ridge
_TRIAL_STEPS = 2
_SAME_PLACE = 1e-4
_BATCH_POINTS = 250_000


class Minima(NamedTuple):
    """The best point of each problem; or, if none is feasible, the nearest to being so."""

    points: Floats
    values: Floats  # the objective and the margins there
    is_settled: NDArray[np.bool_]

    @property
    def is_feasible(self) -> NDArray[np.bool_]:
        """Whether the model has values there, and meets every constraint."""
        return _is_feasible(self.values)


def _is_feasible(values: Floats) -> NDArray[np.bool_]:
    return np.isfinite(values[0]) & (values[1:] >= 0).all(axis=0)


def _scores(values: Floats) -> Floats:
    """Of several points of each problem, along the last axis: lower is better.

    Those that are feasible lie from 0 to 1, and those where the model fails at infinity.
    """
    lowest = np.fmin.reduce(values, axis=-1, keepdims=True)
    spread = np.fmax.reduce(values, axis=-1, keepdims=True) - lowest
    spread = np.where(spread > 0, spread, 1.0)
    shortfall = (np.maximum(-values[1:], 0) / spread[1:]).sum(axis=0)
    scores = np.where(shortfall > 0, 2 + shortfall, (values[0] - lowest[0]) / spread[0])
    return np.where(np.isnan(scores), np.inf, scores)


def best_among(points: Floats, values: Floats, is_settled: NDArray[np.bool_]) -> Minima:
    """Of the candidates of each problem, which lie along the last axis."""
    each, best = np.arange(values.shape[1]), _scores(values).argmin(axis=-1)
    return Minima(points[:, each, best], values[:, each, best], is_settled[each, best])


def _spread_points(size: int, samples: int, seed: int) -> Floats:
    """A Sobol sequence, stretched so that the box's faces get their share."""
    from scipy.stats import qmc

    inside = qmc.Sobol(size, rng=seed).random_base2((samples - 1).bit_length()).T
    beyond = 0.5 * samples ** (-1 / size)
    return np.clip(inside * (1 + 2 * beyond) - beyond, 0, 1)


def _starts(landscape: Landscape, problems: Places, spread: Floats) -> Floats:
    """By variable, problem and start."""
    count = spread.shape[1]
    values = landscape(problems.repeat(count), np.tile(spread, len(problems)), False)[0]
    scores, chosen = _scores(values.reshape(-1, len(problems), count)), []
    for _ in range(_STARTS):
        chosen.append(scores.argmin(axis=1))
        places, back = np.unique(chosen[-1], return_inverse=True)
        gaps = np.abs(spread[:, places, None] - spread[:, None]).max(axis=0)
        scores[(gaps < _APART)[back]] = np.inf
    return spread[:, np.transpose(chosen)]


class _Polishing:
    """Searches from several starts, each of which remembers the best feasible point that it met."""

    def __init__(
        self, landscape: Landscape, problems: Places, starts: Floats, reach: Floats
    ) -> None:
        self.landscape, self.problems = landscape, problems
        self.points, self.reach = starts.copy(), reach * np.ones_like(starts)
        self.values, self.slopes = self._evaluated(np.arange(len(problems)), starts)
        self.last_step = np.zeros_like(starts)
        self.kept_points, self.kept_values = starts.copy(), self.values.copy()
        sizes = np.linalg.norm(self.slopes, axis=1)
        self.scales = 1 / np.where(sizes > 0, sizes, 1.0)
        self.going = np.flatnonzero(np.isfinite(self.values[0]))

    def _evaluated(self, which: Places, points: Floats) -> tuple[Floats, Floats]:
        values, slopes = self.landscape(self.problems[which], points, True)
        return values, np.where(np.isfinite(slopes), slopes, 0.0)

    def _keep(self, which: Places, points: Floats, values: Floats) -> None:
        kept = self.kept_values[:, which]
        is_better = _is_feasible(values) & ((values[0] < kept[0]) | ~_is_feasible(kept))
        self.kept_points[:, which[is_better]] = points[:, is_better]
        self.kept_values[:, which[is_better]] = values[:, is_better]

    def _step(
        self, values: Floats, slopes: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        """Of the searches that are going, with the constraints' multipliers."""
        return best_steps(slopes[0], values[1:] - _SPARE, slopes[1:], least, most)

    def advance(self) -> None:
        """Try one step in each search that is still going."""
        which = self.going
        points, reach, scales = self.points[:, which], self.reach[:, which], self.scales[:, which]
        values, slopes = self.values[:, which] * scales, self.slopes[..., which] * scales[:, None]
        least, most = np.maximum(-reach, -points), np.minimum(reach, 1 - points)
        step, prices = self._step(values, slopes, least, most)
        penalties = 1.5 * prices + 0.1

        def merit(at: Floats) -> Floats:
            return at[0] + (penalties * np.maximum(-at[1:], 0)).sum(axis=0)

        tried = np.clip(points + step, 0, 1)
        found, found_slopes = self._evaluated(which, tried)
        self._keep(which, tried, found)
        promised = merit(values) - merit(values + (slopes * step).sum(axis=1))
        gained = merit(values) - merit(found * scales)
        is_taken = gained > 0
        taken = which[is_taken]
        self.points[:, taken], self.values[:, taken] = tried[:, is_taken], found[:, is_taken]
        self.slopes[..., taken] = found_slopes[..., is_taken]

        turns = step * self.last_step[:, which] < 0
        growth = np.where(turns, 0.5, np.where(gained > 0.5 * promised, 1.5, 0.7))
        shorter = 0.3 * np.minimum(reach, np.abs(step).max(axis=0))
        self.reach[:, which] = np.where(is_taken, np.minimum(reach * growth, 0.5), shorter)
        self.last_step[:, which] = step * is_taken
        can_gain = (promised > _LEAST_GAIN) | (is_taken & ~_is_feasible(found))
        self.going = which[can_gain & (self.reach[:, which].max(axis=0) > _LEAST_REACH)]

    def ends(self) -> Minima:
        """Of each search: the point that it kept, or else that where it stopped."""
        for _ in range(_MOST_STEPS):
            if len(self.going):
                self.advance()
        is_settled = np.ones(len(self.problems), bool)
        is_settled[self.going] = False
        is_kept = _is_feasible(self.kept_values)
        return Minima(
            points=np.where(is_kept, self.kept_points, self.points),
            values=np.where(is_kept, self.kept_values, self.values),
            is_settled=is_settled,
        )


class _RidgePolishing(_Polishing):
    """Searches that follow a ridge, where a margin is the lesser of two smooth ones.

    Each step also obeys the margins' tangents at the ends of trial steps, beyond the ridge.
    """

    def _step(
        self, values: Floats, slopes: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        which, (step, prices) = self.going, super()._step(values, slopes, least, most)
        scales, rows, tangents = self.scales[:, which], values, slopes
        for _ in range(_TRIAL_STEPS):
            beyond, tilted = self._evaluated(which, np.clip(self.points[:, which] + step, 0, 1))
            tilted = tilted * scales[:, None]
            here = np.fmax(beyond * scales - (tilted * step).sum(axis=1), values)
            rows, tangents = np.vstack([rows, here[1:]]), np.vstack([tangents, tilted[1:]])
            step, prices = super()._step(rows, tangents, least, most)
        return step, prices.reshape(_TRIAL_STEPS + 1, -1, len(which)).sum(axis=0)


def _stalled(searches: _Polishing) -> Places:
    """Those that stopped short or outside, but only one for each place of each problem."""
    is_outside = (searches.values[1:] < 0).any(axis=0)
    short = np.flatnonzero(is_outside | (searches.reach.max(axis=0) < _STALLED_REACH))
    places = np.vstack([searches.problems[short], searches.points[:, short] // _SAME_PLACE])
    return short[np.unique(places, axis=1, return_index=True)[1]]


def _of_a_batch(landscape: Landscape, problems: Places, spread: Floats) -> Minima:
    size, count = len(spread), len(problems)
    starts = _starts(landscape, problems, spread).reshape(size, -1)
    first = _Polishing(landscape, problems.repeat(_STARTS), starts, np.array(_FIRST_REACH))
    ends = [first.ends()]
    if len(stalled := _stalled(first)):
        # From a ridge a search goes on along it. From a step it slides, by one variable at a time.
        owners, stops = first.problems[stalled], ends[0].points[:, stalled]
        further: list[_Polishing] = [
            _RidgePolishing(landscape, owners, stops, np.array(_FIRST_REACH))
        ]
        further += [
            _Polishing(landscape, owners, stops, _FIRST_REACH * x[:, None]) for x in np.eye(size)
        ]
        for searches in further:
            ends.append(Minima._make(x.copy() for x in ends[0]))
            for whole, part in zip(ends[-1], searches.ends(), strict=True):
                whole[..., stalled] = part
    stacked = (np.stack(x, axis=-1) for x in zip(*ends, strict=True))
    return best_among(*(x.reshape(*x.shape[:-2], count, -1) for x in stacked))


def find_minima(landscape: Landscape, count: int, size: int, samples: int, seed: int) -> Minima:
    """Of so many problems, in so many variables. With none, each is only evaluated."""
    if not size:
        points = np.empty((0, count))
        return Minima(points, landscape(np.arange(count), points, False)[0], np.ones(count, bool))
    spread = _spread_points(size, samples, seed)
    batches = np.array_split(np.arange(count), min(count, 1 + count * samples // _BATCH_POINTS))
    found = [_of_a_batch(landscape, problems, spread) for problems in batches]
    return Minima(*(np.concatenate(x, axis=-1) for x in zip(*found, strict=True)))
