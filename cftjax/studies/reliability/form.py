"""The first-order reliability method: the nearest point of failure, for many cases at once.

Steps are those of Hasofer, Lind, Rackwitz and Fiessler, shortened until they lower the merit
function of Zhang and Der Kiureghian (1995).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places
from cftjax.studies.reliability.limit_state import LimitState

_MOST_EVALUATIONS = 400
_ON_THE_SURFACE, _ALONG_THE_GRADIENT = 1e-8, 1e-4  # distances, in standard deviations
_LONGEST_STEP, _SHORTEST_SHARE = 5.0, 1e-7
_FARTHEST = 25.0
_JUST_INSIDE = 0.999  # the share of β at which other directions are probed
_MOST_RESTARTS = 3


class DesignPoints(NamedTuple):
    """Of each case, along the last axis. One that is not found holds where the search stopped."""

    points: Floats
    values: Floats
    gradients: Floats
    is_found: NDArray[np.bool_]

    @property
    def beta(self) -> Floats:
        """The distance to the tangent plane, which is negative if the origin fails."""
        with np.errstate(all="ignore"):
            reserve = self.values - (self.gradients * self.points).sum(axis=0)
            return np.where(self.is_found, reserve / np.linalg.norm(self.gradients, axis=0), np.nan)


def _search(limit: LimitState, cases: Places, starts: Floats) -> DesignPoints:
    points, (values, gradients) = starts.copy(), limit.with_gradient(cases, starts)
    shares, is_found, which = np.ones(len(cases)), np.zeros(len(cases), bool), np.arange(len(cases))
    for _ in range(_MOST_EVALUATIONS):
        u, size = points[:, which], np.linalg.norm(gradients[:, which], axis=0)
        way, gap = gradients[:, which] / size, values[which] / size
        step = way * ((way * u).sum(axis=0) - gap) - u
        length, distance = np.linalg.norm(step, axis=0), np.linalg.norm(u, axis=0)
        is_found[which] = (np.abs(gap) < _ON_THE_SURFACE) & (length < _ALONG_THE_GRADIENT)
        goes_on = ~is_found[which] & np.isfinite(length) & (distance < _FARTHEST)
        goes_on &= shares[which] > _SHORTEST_SHARE
        if not goes_on.any():
            break
        penalty = 2 * np.maximum(distance, np.linalg.norm(u + step, axis=0)) + 1
        merit = distance**2 / 2 + penalty * np.abs(gap)
        tried = (u + step * shares[which] * np.minimum(1, _LONGEST_STEP / length))[:, goes_on]
        which, weight, merit = which[goes_on], (penalty / size)[goes_on], merit[goes_on]
        found, slopes = limit.with_gradient(cases[which], tried)
        is_lower = (tried**2).sum(axis=0) / 2 + weight * np.abs(found) < merit
        is_lower &= np.linalg.norm(slopes, axis=0) > 0
        taken = which[is_lower]
        points[:, taken], values[taken] = tried[:, is_lower], found[is_lower]
        gradients[:, taken] = slopes[:, is_lower]
        shares[which] = np.where(is_lower, np.minimum(1.5 * shares[which], 1), 0.4 * shares[which])
    return DesignPoints(points=points, values=values, gradients=gradients, is_found=is_found)


def _probed(limit: LimitState, cases: Places, known: DesignPoints) -> tuple[Floats, Floats]:
    """Points just nearer than each design point, and the limit there.

    They lie along each variable, and then at the design point with each variable reversed. Where
    none was found, they are beside the origin.
    """
    size, radius = len(known.points), np.nan_to_num(known.beta, nan=1.0)
    axes = np.hstack([np.eye(size), -np.eye(size)])[:, None] * radius[:, None]
    mirrored = known.points[..., None] * (1 - 2 * np.eye(size))[:, None]
    probes = _JUST_INSIDE * np.concatenate([axes, mirrored], axis=2)
    found = limit(cases.repeat(3 * size), probes.reshape(size, -1))
    return probes, found.values.reshape(len(cases), -1)


def is_unsolved_nearby(limit: LimitState, cases: Places, known: DesignPoints) -> NDArray[np.bool_]:
    """Whether the analysis fails at some point that is likelier than the design point."""
    return np.asarray(np.isnan(_probed(limit, cases, known)[1]).any(axis=1))


def _nearer_starts(limit: LimitState, cases: Places, known: DesignPoints) -> tuple[Places, Floats]:
    """The cases that have a point of failure nearer than the one found, or none; and a start."""
    (probes, values), size, beta = _probed(limit, cases, known), len(known.points), known.beta
    values = np.nan_to_num(values * np.where(beta < 0, -1, 1)[:, None], nan=np.inf)
    values[~known.is_found, 2 * size :] = np.inf
    again = np.flatnonzero((values.min(axis=1) < 0) | ~known.is_found)
    return again, probes[:, again, values.argmin(axis=1)[again]]


def design_points(limit: LimitState, cases: Places) -> DesignPoints:
    """Search from the medians; and again, if another way to fail proves to be nearer."""
    with np.errstate(all="ignore"):
        known = _search(limit, cases, np.zeros((len(limit.random), len(cases))))
        which = np.flatnonzero(np.isfinite(known.values))
        for _ in range(_MOST_RESTARTS):
            if not len(which):
                break
            last = DesignPoints._make(x[..., which] for x in known)
            again, starts = _nearer_starts(limit, cases[which], last)
            other = _search(limit, cases[which[again]], starts)
            is_nearer = other.is_found & ~(np.abs(other.beta) >= np.abs(last.beta[again]))
            known.is_found[which[again]] = False
            which = which[again][is_nearer]
            for whole, part in zip(known, other, strict=True):
                whole[..., which] = part[..., is_nearer]
    return known
