"""The highest axial force of a section whose strain is uniform."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import largest, maximum_one_sided
from cftjax.sections.scaled import ScaledSection
from cftjax.solvers.batches import choose
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import default_tolerance, rooted

_GROWTH, _LEAST_STEP = 0.1, 0.02  # a step is the first share of the strain, plus the second
_MOST_EVALUATIONS = 2000


class AxialPeak(NamedTuple):
    """Two uniform strains, in the unit of strain."""

    e: Array  # the least at which the force is highest
    limit: Array  # at which the first part reaches its limit strain in compression
    converged: Array


class _AxialScan(NamedTuple):
    """A march from zero strain to the limit, which stops to close in on every peak."""

    low: Array  # all peaks below it are known
    rises: Array  # the force, at ``low``
    high: Array  # a strain past the next peak, or infinity
    best: Array  # the strain of the highest peak so far
    highest: Array  # its force
    evaluations: Array


def _next_strain(section: ScaledSection, e: Array, limit: Array) -> Array:
    """The march visits both sides of every kink."""
    kinks = section.kinks()
    sides = jnp.concatenate([kinks - event_tolerance(), kinks + event_tolerance()])
    nearest = -largest(-jnp.where(sides > e, sides, jnp.inf))
    return jnp.minimum(jnp.minimum(e * (1 + _GROWTH) + _LEAST_STEP, nearest), limit)


def _scanned(section: ScaledSection, limit: Array) -> _AxialScan:
    tolerance, zero = default_tolerance(), jnp.zeros_like(limit)

    def advance(last: _AxialScan) -> _AxialScan:
        ahead = jnp.where(last.evaluations > 0, _next_strain(section, last.low, limit), 0.0)
        e = jnp.where(last.high < jnp.inf, (last.low + last.high) / 2, ahead)
        forces = section.forces(e, zero)
        rises = forces.ee > tolerance
        low, high = choose(last.rises & ~rises, (last.low, e), (e, last.high))
        is_open, has_closed = high == jnp.inf, high - low <= tolerance * (1 + low)
        may_be_best = has_closed | (is_open & (~rises | (e >= limit)))
        is_best = may_be_best & (forces.n > last.highest + event_tolerance())
        return _AxialScan(
            low=jnp.where(has_closed, high, low),
            rises=jnp.where(is_open, rises, ~has_closed),
            high=jnp.where(has_closed, jnp.inf, high),
            best=jnp.where(is_best, low, last.best),
            highest=jnp.where(is_best, forces.n, last.highest),
            evaluations=last.evaluations + 1,
        )

    first = _AxialScan(
        low=zero,
        rises=zero != 0,
        high=zero + jnp.inf,
        best=zero,
        highest=zero - jnp.inf,
        evaluations=zero,
    )
    return jax.lax.while_loop(
        lambda scan: (scan.low < limit) & (scan.evaluations < _MOST_EVALUATIONS), advance, first
    )


def _at_summit(given: tuple[ScaledSection, Array, Array], e: Array) -> Array:
    section, is_pinned, place = given
    return jnp.where(is_pinned, e - place, section.forces(e[0], jnp.zeros_like(e[0])).ee)


def axial_peak(section: ScaledSection) -> AxialPeak:
    """Among all compressive strains within the limits. It may lie at a kink, or at the limit."""
    unstrained = zip(section.traits, section.edges(0.0, 0.0), strict=True)
    limit = -maximum_one_sided(high - 1 / x.limits.compression for x, (_, high) in unstrained)
    scan = _scanned(*jax.lax.stop_gradient((section, limit)))
    kinks = section.kinks()
    kink, at_kink = (
        kinks[jnp.argmin(jnp.abs(kinks - scan.best))],
        section.is_at_a_kink(scan.best, 0.0),
    )
    at_limit, at_zero = scan.best >= limit, scan.best == 0
    place = jnp.where(at_limit, limit, jnp.where(at_zero, 0.0, kink))
    e = rooted(_at_summit, (section, at_limit | at_zero | at_kink, place), scan.best[None])[0]
    return AxialPeak(e=e, limit=limit, converged=scan.evaluations < _MOST_EVALUATIONS)
