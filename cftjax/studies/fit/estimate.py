"""Carrying out a fit: choosing rows, trying starts, and saying what is wrong with the answer."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.errors import InputError, counted, listed
from cftjax.io.results.documents import Stored
from cftjax.studies.fit.least_squares import End
from cftjax.studies.fit.noise import Noise
from cftjax.studies.fit.problem import Problem, Rows
from cftjax.studies.fit.rows import Reasons
from cftjax.studies.fit.search import best_of, search_all
from cftjax.studies.fit.settings import Settings
from cftjax.studies.fit.uncertainty import Uncertainty, linear_intervals, profile, uncertainty

LEVEL = 0.95
_CORRELATED = 0.995
_FEWEST_SERIES = 5
_SURPRISING = 3.0  # deviations from a prior's centre


class Estimate(Stored):
    """What a fit found. Lists run over the fitted parameters."""

    values: list[float]
    stderr: list[float]
    correlation: list[list[float]]
    intervals: list[list[float]]  # at LEVEL
    freedom: int
    converged: bool
    steps: int
    origin: list[float]  # the start that led here
    starts_agreeing: int
    problems: list[str]
    notes: list[str]
    noise: Noise | None = None  # if there is a random effect or a prior
    freedoms: list[float] | None = None  # then, of each parameter's t, and last of a new test's

    @property
    def student_freedoms(self) -> Floats:
        """``freedoms``, whatever the errors' structure."""
        return np.array(self.freedoms or [self.freedom] * (len(self.values) + 1), float)


def _starts(settings: Settings) -> list[Floats]:
    """The user's start, and then a Latin hypercube."""
    fitted = [settings.parameters[name] for name in settings.fitted]
    first = np.array([parameter.start for parameter in fitted])
    if settings.starts == 1 or not fitted:
        return [first]
    from scipy.stats import qmc  # which takes as long to import as most fits take to run

    low, high = np.array([parameter.spread for parameter in fitted]).T
    unit = qmc.LatinHypercube(len(fitted), rng=settings.seed).random(settings.starts - 1)
    return [first, *(low + (high - low) * unit)]


def _usable(reasons: Reasons, parameters: int) -> Rows:
    rows = np.flatnonzero(reasons == "")
    if len(rows) < max(parameters, 1):
        causes = Counter(reasons[reasons != ""]).most_common(3)
        lines = "".join(f"\n{counted(count, 'row')}: {reason}" for reason, count in causes)
        raise InputError(
            f"too few rows: {len(rows):,} of {len(reasons):,} can be used at the start, "
            f"for {counted(parameters, 'parameter')}{lines}"
        )
    return rows


def _problems(names: Sequence[str], end: End, spread: Uncertainty) -> list[str]:
    def group(places: Sequence[int]) -> str:
        return listed([names[i] for i in places])

    problems = []
    if end.failure:
        problems.append(
            f"the fit did not converge: {end.failure}. Its values are not a minimum; "
            f"try another start or method, more starts, or bounds"
        )
    for places in spread.undetermined:
        problems.append(
            f"{group(places)} cannot be told apart by these rows; fix one of them"
            if len(places) > 1
            else f"{group(places)} has no effect on these rows, at its present value"
        )
    if spread.entangled:
        problems.append(f"{group(spread.entangled)} can hardly be told apart by these rows")
    for pair in np.argwhere(np.triu(np.abs(spread.correlation) > _CORRELATED, 1)).tolist():
        if not end.failure and not set(pair) <= set(spread.entangled):
            problems.append(
                f"{group(pair)} are almost wholly correlated ({spread.correlation[*pair]:.4f}), so "
                f"neither value means much alone; fix one, give it a prior, or scale a column by "
                f"a usual value"
            )
    rows = len(end.point.residuals)
    if names and spread.freedom < max(3, rows - spread.freedom):
        outcome = "only rough standard errors" if spread.freedom else "no standard errors"
        counts = f"{counted(rows, 'row')} for {counted(len(names), 'parameter')}"
        problems.append(f"too few rows: {counts}, which gives {outcome}")
    return problems


def _check_series(problem: Problem, rows: Rows) -> None:
    if problem.series is not None:
        count, name = len(np.unique(problem.series[rows])), problem.settings.random_effect
        if count == 1:
            raise InputError(f"random_effect: all the rows that can be used have the same {name}")
        if count == len(rows):
            raise InputError(f"random_effect: no two rows that can be used have the same {name}")


def _structure_problems(problem: Problem, end: End, rows: Rows) -> list[str]:
    settings, problems = problem.settings, []
    if problem.series is not None and (count := len(set(problem.series[rows]))) < _FEWEST_SERIES:
        problems.append(f"only {count} series, so the scatter between them is poorly known")
    for name, value in zip(settings.fitted, end.point.x, strict=True):
        prior = settings.parameters[name].prior
        if prior and (off := abs(prior.deviation(value)[0])) > _SURPRISING:
            problems.append(f"the rows disagree with the prior of {name}, by {off:.1f} deviations")
    return problems


def estimate(problem: Problem) -> tuple[Estimate, Floats, Reasons]:
    """Fit, and return that with every row's prediction and its reason for not being used."""
    settings, starts = problem.settings, _starts(problem.settings)
    names = settings.fitted
    reasons = problem.screen(starts[0])[1]
    if (reasons != "").any():
        others = (problem.screen(start)[1] for start in starts[1:])
        reasons = min([reasons, *others], key=lambda each: np.count_nonzero(each != ""))
    rows = _usable(reasons, len(names))
    _check_series(problem, rows)
    chosen, end, agreeing = best_of(
        settings.loss, search_all(problem, starts, [rows] * len(starts))
    )
    profiled = settings.intervals == "profile" and settings.loss != "minimax"
    restarts = 0
    while True:
        # Go on if rows failed only because the start was poor, or a profile finds a lower loss.
        predicted, reasons = problem.screen(end.point.x)
        onward, ends = end.point.x, None
        if len(more := np.flatnonzero(reasons == "")) <= len(rows):
            if not profiled or end.failure:
                break
            ends, lower = profile(problem, end, rows, LEVEL)
            if lower is None or (restarts := restarts + 1) > 5:
                break
            onward, agreeing = lower, 0
        again = best_of(settings.loss, search_all(problem, [onward], [more]))[1]
        rows, end = more, again._replace(steps=end.steps + again.steps)

    spread = uncertainty(problem, end, rows)
    notes = [f"{names[i]} is on a bound, so it has no standard error" for i in spread.bounded]
    stderr, correlation = spread.stderr, spread.correlation
    if end.failure or settings.loss == "minimax":
        stderr, correlation = np.where(np.isinf(stderr), np.inf, np.nan), correlation * np.nan
    if settings.loss == "minimax" and names:
        notes = ["a minimax fit rests on its few worst rows, so it has no standard errors"]
    linear = linear_intervals(end.point.x, stderr, spread.freedoms, LEVEL)
    ends = linear if ends is None else ends
    with np.errstate(invalid="ignore"):
        bent = (np.abs(ends - end.point.x[:, None]) > 1.3 * np.diff(linear) / 2).any(axis=1)
    if bent.any():
        which = listed([names[i] for i in np.flatnonzero(bent)])
        notes.append(f"the model is far from linear in {which}: trust the interval, not the stderr")
    if restarts:
        notes.append("the loss has more than one minimum; more starts may find a lower one")
    found = Estimate(
        values=end.point.x.tolist(),
        stderr=stderr.tolist(),
        correlation=correlation.tolist(),
        intervals=ends.tolist(),
        freedom=spread.freedom,
        converged=not end.failure,
        steps=end.steps,
        origin=starts[chosen].tolist(),
        starts_agreeing=agreeing,
        problems=[*_problems(names, end, spread), *_structure_problems(problem, end, rows)],
        notes=notes,
        noise=end.noise,
        freedoms=spread.freedoms.tolist() if end.noise else None,
    )
    return found, predicted, reasons
