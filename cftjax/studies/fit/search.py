"""Running the optimisers for many starts or folds, with their evaluations in one batch."""

import functools
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.engine.memory import check_memory
from cftjax.errors import InputError
from cftjax.studies.fit.least_squares import (
    Box,
    End,
    Optimiser,
    Search,
    ask,
    finished,
    levenberg_marquardt,
    rounding,
    stopping_within,
)
from cftjax.studies.fit.losses import huber, minimax, with_variances, worst
from cftjax.studies.fit.noise import ErrorStructure
from cftjax.studies.fit.problem import Problem, Rows
from cftjax.studies.fit.settings import Settings

_Result = TypeVar("_Result")
_BATCH_ROWS = 1_000_000  # bounds the memory, however many searches there are


def box_of(settings: Settings) -> Box:
    """The bounds of the fitted parameters."""
    fitted = [settings.parameters[name] for name in settings.fitted]
    return Box(np.array([x.lower for x in fitted]), np.array([x.upper for x in fitted]))


def _optimiser(method: str) -> Optimiser:
    if method == "lm":
        return levenberg_marquardt
    from cftjax.studies.fit import gradient_methods

    return gradient_methods.lbfgs if method == "lbfgs" else gradient_methods.adam


def _search(
    settings: Settings, start: Floats, structure: ErrorStructure | None
) -> Search[End | None]:
    point, box = (yield start), box_of(settings)
    if point is None:
        return None
    if not len(start):
        noise = structure.noise(point, box.frees(start)) if structure else None
        return End(point=point, steps=0, failure="", noise=noise)
    optimiser = functools.partial(finished, _optimiser(settings.method))
    if settings.tolerance:
        optimiser = functools.partial(stopping_within, settings.tolerance, optimiser)
    if structure:
        return (yield from with_variances(structure, optimiser, point, box, settings.max_steps))
    squares = yield from optimiser(ask, point, box, settings.max_steps)
    if settings.loss == "minimax":
        end = yield from minimax(ask, squares.point, box, settings.max_steps)
    elif settings.loss == "robust":
        # One gross outlier can take least squares far away, and a poor start can mislead too.
        after = yield from huber(optimiser, squares.point, box, settings.max_steps)
        direct = yield from huber(optimiser, point, box, settings.max_steps)
        end = best_of(settings.loss, [after, direct])[1]
    else:
        return squares
    return end._replace(steps=squares.steps + end.steps)


def run_in_step(
    problem: Problem, searches: Sequence[Search[_Result]], rows: Sequence[Rows]
) -> list[_Result]:
    """Run each search to its end on its own rows, evaluating what they all ask for together."""
    results: dict[int, _Result] = {}
    together = max(1, _BATCH_ROWS // max(map(len, rows), default=1))
    for first in range(0, len(searches), together):
        asked = {i: next(searches[i]) for i in range(len(searches))[first : first + together]}
        while asked:
            points = problem.points(list(asked.values()), [rows[i] for i in asked])
            for i, point in zip(list(asked), points, strict=True):
                try:
                    with np.errstate(over="ignore", under="ignore"):
                        asked[i] = searches[i].send(point)
                except StopIteration as stop:
                    results[i] = stop.value
                    del asked[i]
    return [results[i] for i in range(len(searches))]


def search_all(
    problem: Problem, starts: Sequence[Floats], rows: Sequence[Rows]
) -> list[End | None]:
    """Minimise from each start on its own rows. ``None`` is a start at which some row fails."""
    # The end of each search holds its residuals, and their derivative by each parameter.
    row_bytes = problem.observed.itemsize * (1 + len(problem.settings.fitted))
    subject = f"{len(starts):,} searches on {len(problem.observed):,} rows"
    check_memory(row_bytes * sum(map(len, rows)), subject, "use fewer starts, folds or rows")
    searches = [
        _search(problem.settings, start, ErrorStructure.of(problem, own))
        for start, own in zip(starts, rows, strict=True)
    ]
    return run_in_step(problem, searches, rows)


def _score(loss: str, end: End) -> float:
    """What starts are ranked by. Huber's loss has a scale of its own at each, so sizes stand in."""
    point = end.point
    if end.noise:
        return end.noise.score
    if loss == "minimax":
        return worst(point.residuals)
    if loss == "robust":
        return float(np.abs(point.residuals).mean())
    return float(np.sqrt(point.cost / len(point.residuals)))


def best_of(loss: str, ends: Sequence[End | None]) -> tuple[int, End, int]:
    """The place and end of the best start, and how many reached the same loss."""
    reached = {i: end for i, end in enumerate(ends) if end is not None}
    if not reached:
        raise InputError("the errors overflow at the start; begin nearer to the answer")
    scores = {i: _score(loss, end) for i, end in reached.items()}
    least = min(scores.values())
    level = [i for i in scores if scores[i] <= least * (1 + 1e-6) + rounding(reached[i].point)]
    chosen = next((i for i in level if not reached[i].failure), level[0])
    return chosen, reached[chosen], len(level)
