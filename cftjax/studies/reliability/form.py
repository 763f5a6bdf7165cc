"""The first-order reliability method (FORM), for many cases at once.

The random variables are transformed to independent standard normal variables u. The limit state
g(u) is negative at failure. The *design point* is the point of the surface g = 0 that is nearest to
the origin. Its distance is the reliability index β, and the probability of failure is about Φ(−β).

In every array, the last axis runs over the cases.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftjax._numerics.constants import Floats, Places
from cftjax.engine.memory import check_memory
from cftjax.studies.reliability.limit_state import LimitState

_MOST_EVALUATIONS = 400
_USUAL_STEPS = 12
_COPIES_OF_A_PROBE = 4
_MOST_RESTARTS = 3
_LEAST_STEP_SHARE = 1e-7
_PROBE_SHARE = 0.999  # of β, at which other directions are probed for a failure

# These are distances in u, and so in standard deviations.
_SURFACE_TOLERANCE = 1e-8
_STEP_TOLERANCE = 1e-4
_LONGEST_STEP = 5.0
_FARTHEST = 25.0


class DesignPoints(NamedTuple):
    """The design point of each case. Where none was found, this is where the search stopped.

    Attributes:
        points: u, as a column for each case.
        values: g(u).
        gradients: ∇g(u).
        is_found: Whether the search converged.
    """

    points: Floats
    values: Floats
    gradients: Floats
    is_found: NDArray[np.bool_]

    @property
    def beta(self) -> Floats:
        """β = (g − ∇g · u) / |∇g|, the distance from the origin to the tangent plane.

        It is negative if the origin fails, and NaN if no design point was found.
        """
        with np.errstate(all="ignore"):
            at_origin = self.values - (self.gradients * self.points).sum(axis=0)
            beta = at_origin / np.linalg.norm(self.gradients, axis=0)
        return np.where(self.is_found, beta, np.nan)


def usual_evaluations(variables: int) -> int:
    """About how often ``design_points`` evaluates each case: in its steps, and at its probes."""
    return _USUAL_STEPS + 3 * variables


def _check_probes_fit(limit: LimitState, count: int) -> None:
    """Refuse so many cases, if the memory cannot hold their probes."""
    variables = len(limit.random)
    numbers = 3 * variables * (_COPIES_OF_A_PROBE * variables + len(limit.formulas.columns))
    subject = f"FORM for {count:,} cases of {variables} random variables"
    check_memory(count * numbers * np.dtype(float).itemsize, subject, "use fewer cases in one call")


def _search(limit: LimitState, cases: Places, starts: Floats) -> DesignPoints:
    """Search for a design point from each start.

    The step of Hasofer, Lind, Rackwitz and Fiessler goes to the nearest point of the tangent plane:

        d = (n · u − g / |∇g|) n − u,  with the unit normal n = ∇g / |∇g|.

    Only a share of d is taken. It is shortened until it lowers the merit function of Zhang and Der
    Kiureghian (1995), m(u) = |u|² / 2 + c |g(u)|. Here c = (2 max(|u|, |u + d|) + 1) / |∇g|.
    """
    points = starts.copy()
    values, gradients = limit.with_gradient(cases, starts)
    step_shares = np.ones(len(cases))
    is_found = np.zeros(len(cases), bool)
    active = np.arange(len(cases))
    for _ in range(_MOST_EVALUATIONS):
        u = points[:, active]
        gradient_norm = np.linalg.norm(gradients[:, active], axis=0)
        normal = gradients[:, active] / gradient_norm
        to_surface = values[active] / gradient_norm
        step = normal * ((normal * u).sum(axis=0) - to_surface) - u
        step_length = np.linalg.norm(step, axis=0)
        distance = np.linalg.norm(u, axis=0)

        is_on_surface = np.abs(to_surface) < _SURFACE_TOLERANCE
        is_found[active] = is_on_surface & (step_length < _STEP_TOLERANCE)
        goes_on = ~is_found[active] & np.isfinite(step_length) & (distance < _FARTHEST)
        goes_on &= step_shares[active] > _LEAST_STEP_SHARE
        if not goes_on.any():
            break

        penalty = 2 * np.maximum(distance, np.linalg.norm(u + step, axis=0)) + 1
        merit = (distance**2 / 2 + penalty * np.abs(to_surface))[goes_on]
        c = (penalty / gradient_norm)[goes_on]
        shortened = step * step_shares[active] * np.minimum(1, _LONGEST_STEP / step_length)
        trial = (u + shortened)[:, goes_on]
        active = active[goes_on]

        trial_values, trial_gradients = limit.with_gradient(cases[active], trial)
        is_accepted = (trial**2).sum(axis=0) / 2 + c * np.abs(trial_values) < merit
        is_accepted &= np.linalg.norm(trial_gradients, axis=0) > 0
        accepted = active[is_accepted]
        points[:, accepted] = trial[:, is_accepted]
        values[accepted] = trial_values[is_accepted]
        gradients[:, accepted] = trial_gradients[:, is_accepted]
        shares = step_shares[active]
        step_shares[active] = np.where(is_accepted, np.minimum(1.5 * shares, 1), 0.4 * shares)
    return DesignPoints(points=points, values=values, gradients=gradients, is_found=is_found)


def _probes(limit: LimitState, cases: Places, known: DesignPoints) -> tuple[Floats, Floats]:
    """Evaluate g at points in other directions, which are just nearer than each design point.

    With n variables there are 3 n probes. The first 2 n lie on the axes, in both directions. The
    last n are the design point, with the sign of one variable reversed. For a case with no design
    point, the probes on the axes lie about one standard deviation from the origin.

    Returns:
        The probes by variable, case and probe; and g by case and probe.
    """
    n = len(known.points)
    radius = np.nan_to_num(known.beta, nan=1.0)
    on_axes = np.hstack([np.eye(n), -np.eye(n)])[:, None] * radius[:, None]
    mirrored = known.points[..., None] * (1 - 2 * np.eye(n))[:, None]
    probes = _PROBE_SHARE * np.concatenate([on_axes, mirrored], axis=2)
    found = limit(cases.repeat(3 * n), probes.reshape(n, -1))
    return probes, found.values.reshape(len(cases), -1)


def is_unsolved_nearby(limit: LimitState, cases: Places, known: DesignPoints) -> NDArray[np.bool_]:
    """Whether the analysis has no result at some probe that is likelier than the design point."""
    _, values = _probes(limit, cases, known)
    return np.asarray(np.isnan(values).any(axis=1))


def _restarts(limit: LimitState, cases: Places, known: DesignPoints) -> tuple[Places, Floats]:
    """The positions of the cases to search again, and a start for each.

    A case is searched again if it has no design point, or if a probe lies beyond the surface g = 0.
    That proves that the surface has a nearer point. The start is the probe with the least g.
    """
    probes, values = _probes(limit, cases, known)
    # If the origin fails, the sign is reversed, so that negative always means beyond the surface.
    values = np.nan_to_num(values * np.where(known.beta < 0, -1, 1)[:, None], nan=np.inf)
    values[~known.is_found, 2 * len(known.points) :] = np.inf  # There is no point to mirror.
    again = np.flatnonzero((values.min(axis=1) < 0) | ~known.is_found)
    return again, probes[:, again, values.argmin(axis=1)[again]]


def design_points(limit: LimitState, cases: Places) -> DesignPoints:
    """Search from the medians, and search again if another mode of failure proves to be nearer.

    If the second search finds no nearer point, the case is left with no design point.
    """
    _check_probes_fit(limit, len(cases))
    with np.errstate(all="ignore"):
        known = _search(limit, cases, np.zeros((len(limit.random), len(cases))))
        unchecked = np.flatnonzero(np.isfinite(known.values))
        for _ in range(_MOST_RESTARTS):
            if not len(unchecked):
                break
            previous = DesignPoints._make(field[..., unchecked] for field in known)
            again, starts = _restarts(limit, cases[unchecked], previous)
            restarted = unchecked[again]
            found = _search(limit, cases[restarted], starts)
            # A previous β of NaN makes the comparison false, so any point that is found is nearer.
            is_nearer = found.is_found & ~(np.abs(found.beta) >= np.abs(previous.beta[again]))
            known.is_found[restarted] = False
            unchecked = restarted[is_nearer]
            for field, new_part in zip(known, found, strict=True):
                field[..., unchecked] = new_part[..., is_nearer]
    return known
