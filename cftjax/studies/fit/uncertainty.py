"""Standard errors at a minimum, and what the data cannot determine."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from cftjax._numerics.constants import Floats
from cftjax.engine.signature import working_dtype
from cftjax.studies.fit.noise import ErrorStructure
from cftjax.studies.fit.optimisers.descent import Box, End, column_norms
from cftjax.studies.fit.optimisers.robust import threshold
from cftjax.studies.fit.optimisers.search import box_of
from cftjax.studies.fit.problem import Point, Problem, Rows

# How many times larger a variance may be than if the other parameters were known.
_MOST_INFLATION = 1e5


class Uncertainty(NamedTuple):
    """By fitted parameter. A standard error is inf if undetermined, and NaN if on a bound."""

    stderr: Floats
    correlation: Floats
    variance: float  # of one residual
    freedom: int  # rows, less the combinations of parameters that they determine
    freedoms: Floats  # of each parameter's Student's t, and last of a new test's
    bounded: list[int]
    undetermined: list[list[int]]  # groups that trade off exactly; one alone has no effect
    entangled: list[int]  # determined, but barely


def _variance(point: Point, rank: int, robust: bool) -> float:
    rows = len(point.residuals)
    if rows <= rank:
        return np.nan
    if not robust:
        return point.cost / (rows - rank)
    # Huber's asymptotic variance, with his correction for few rows.
    clipped = np.clip(point.residuals, -threshold(point), threshold(point))
    inside = float(np.mean(clipped == point.residuals))
    correction = 1 + rank / rows * (1 - inside) / inside
    return float(correction**2 * (clipped @ clipped) / (rows - rank) / inside**2)


def _of_independent(
    point: Point, box: Box, robust: bool, variance: float | None = None
) -> Uncertainty:
    """The covariance s² (JᵀJ)⁻¹, with any parameter on a bound taken as fixed."""
    count, bounded = len(point.x), ~box.frees(point.x)
    bounded &= point.jacobian.any(axis=0)  # a bound cannot be what holds one with no effect
    norms = column_norms(point.jacobian)
    reduced = np.linalg.qr(np.where(bounded, 0, point.jacobian / norms), mode="r")
    _, values, directions = np.linalg.svd(np.vstack([reduced, np.zeros((count, count))]))
    kept = values > np.sqrt(np.finfo(working_dtype()).eps)
    inverse = (directions[kept].T / values[kept] ** 2) @ directions[kept]
    linked = np.abs(directions[~kept].T @ directions[~kept]) > 1e-8
    loose = linked.diagonal() & ~bounded
    known = ~loose & ~bounded

    spread = np.where(known, np.sqrt(inverse.diagonal()), np.nan)
    variance = _variance(point, int(kept.sum()), robust) if variance is None else variance
    freedom = len(point.residuals) - int(kept.sum())
    stderr = np.sqrt(variance) * spread / norms
    group = connected_components(linked, directed=False)[1] if count else np.array([], int)
    return Uncertainty(
        stderr=np.where(loose, np.inf, stderr),
        correlation=np.clip(inverse / np.outer(spread, spread), -1, 1),
        variance=variance,
        freedom=freedom,
        freedoms=np.full(count + 1, freedom),
        bounded=np.flatnonzero(bounded).tolist(),
        undetermined=[np.flatnonzero(loose & (group == g)).tolist() for g in set(group[loose])],
        entangled=np.flatnonzero(known & (inverse.diagonal() > _MOST_INFLATION)).tolist(),
    )


def uncertainty(problem: Problem, end: End, rows: Rows) -> Uncertainty:
    """At the end of a search on these rows."""
    box, structure = box_of(problem.settings), ErrorStructure.of(problem, rows)
    if structure is None or end.noise is None:
        return _of_independent(end.point, box, robust=problem.settings.loss == "robust")
    whitened = structure.whitened(end.point, end.noise) or end.point
    spread = _of_independent(whitened, box, robust=False, variance=end.noise.within**2)
    return spread._replace(
        freedoms=structure.freedoms(end.point, box.frees(end.point.x), end.noise)
    )


def linear_intervals(values: Floats, stderr: Floats, freedoms: Floats, level: float) -> Floats:
    """A row of (low, high) for each parameter, by Student's t."""
    return values[:, None] + np.outer(stderr * stdtrit(freedoms[:-1], (1 + level) / 2), [-1, 1])
