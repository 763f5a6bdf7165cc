"""The stable plane that carries a load within the limit strains, if there is one.

Such a plane is a minimum of the section's potential energy, so it is sought downhill, whatever
the order in which the forces came. Where no stress ever falls there is one valley, and the search
from zero decides. Otherwise it starts again from planes spread over all that the limits allow.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax._numerics.xla import computed_once
from cftjax.sections.strain_limits import LimitedSection, Resistance
from cftjax.solvers.batches import choose
from cftjax.solvers.descent import Descent, Slope
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.implicit import as_float, default_tolerance, rooted
from cftjax.solvers.linear import (
    TINY_STIFFNESS,
    Factors,
    Matrix,
    Vector,
    add_scaled,
    dot,
    norm,
    times,
)

Starts: TypeAlias = Callable[[Array], Vector]
"""Gives the plane from which each further search starts, by its number from zero."""
FURTHER_STARTS = 28
_MOST_EVALUATIONS = 300  # from one start
_STRICT_EVALUATIONS = 30  # after so many, a residual at the level of rounding is accepted
_FAR_PAST, _JUST_PAST = 3.0, 0.3  # a search is given up so far past a limit: the first, and others
_BOLD_STEP = 2.0
_GROWTH = 0.5  # where stresses may fall, a step is at most this share of the plane
_LIMIT_SLACK = 100  # a plane may pass a limit by so many tolerances
_FEW_STARTS = 8  # they suffice where no concrete cracks
# Each start's highest strain, and half the fall from there to its lowest, in the unit of strain.
# Those that pass a limit are scaled back to it. Each pair is taken in two opposite directions.
_STARTS = np.array([
    (5.0, 0.5), (5.0, 5.0), (1.0, 0.3), (1.0, 20.0), (0.0, 0.02), (0.1, 0.1), (0.0, 0.4),
    (0.0, 2.0), (0.1, 5.0), (0.0, 15.0), (0.3, 1.0), (-0.5, 0.5), (-2.0, 3.0), (0.3, 50.0),
]).repeat(2, axis=0)  # fmt: skip
_NEAR_THE_LIMIT = 0.95


def first_step(section: LimitedSection) -> Array:
    """The length of a search's first step."""
    return jnp.where(section.may_soften, section.first_step(0.8), _BOLD_STEP)


def longest_step(section: LimitedSection, plane: Vector) -> Array:
    """Where stresses may fall, a long step could pass over a valley."""
    cautious = jnp.maximum(first_step(section), _GROWTH * norm(plane))
    return jnp.where(section.may_soften, cautious, jnp.inf)


def past_peak(stiffness: Matrix) -> Array:
    """Rises through zero where a stiffness ceases to be stable. A plateau does not set it off."""
    return -Factors.of(stiffness, 2 * event_tolerance()).least_pivot


def is_within_limits(section: LimitedSection, plane: Sequence[Real]) -> Array:
    """To the accuracy with which a path lands on a limit."""
    return section.past_limit(*plane) <= _LIMIT_SLACK * event_tolerance()


def _spread_planes(size: int) -> np.ndarray:
    """``_STARTS`` as planes, whose directions in two dimensions cover the circle early."""
    (highest, fall), places = _STARTS.T, np.arange(FURTHER_STARTS)
    turns = np.pi * (places % 2 + (places // 2) * (3 - np.sqrt(5)) / 2 * (size > 2))
    ways = np.array([np.cos(turns), np.sin(turns)][: size - 1])
    return np.array([highest - fall, *(fall * ways / np.abs(ways).sum(axis=0))])


def spread_starts(section: LimitedSection, size: int) -> Starts:
    """Planes in every direction: some near the limits, and some with an edge about to crack."""
    unstrained = section.past_limit(*(0.0,) * size)

    def start(number: Array) -> Vector:
        plane = tuple(jnp.asarray(row)[number] for row in _spread_planes(size))
        room, used = (
            _NEAR_THE_LIMIT * jnp.maximum(-unstrained, 0.1),
            section.past_limit(*plane) - unstrained,
        )
        return times(plane, room / jnp.maximum(used, room))

    return start


class Settled(NamedTuple):
    """How a search ended. Nothing here has derivatives."""

    plane: Vector
    force: Vector
    found: Array
    decided: Array  # it found a plane, or every search that was made came to an end


class _SearchState(NamedTuple):
    descent: Descent
    starts: Array  # the further ones that were used
    evaluations: Array  # since the last start
    stopped: Array
    settled: Settled


def settle(
    section: LimitedSection,
    load: Vector,
    first: Vector,
    *,
    axis: Vector | None = None,
    further: Starts | None = None,
    is_stable_if_held: bool = False,
    least_force: Real = -jnp.inf,
) -> Settled:
    """Search from the plane ``first``, and then from others.

    Args:
        section: The section, without derivatives.
        load: The scaled forces.
        first: The plane to start from.
        axis: A unit vector along which each search keeps its plane, and leaves the force free. It
            may be zero in some cases.
        further: Other planes to start from, in place of ``spread_starts``.
        is_stable_if_held: Whether a plane need only be stable while it is kept along that axis.
        least_force: Along that axis, a plane counts only if it carries more than this.
    """
    zero = jnp.zeros_like(load[0])
    held_along = axis or (zero,) * len(load)
    starts_again = section.is_searched and (section.softens is not None or axis is not None)
    most_starts = jnp.where(section.may_soften, _FEW_STARTS, 0)
    cracks = False if section.cracks is None else section.cracks
    most_starts = jnp.where(cracks | (norm(held_along) > 0), FURTHER_STARTS, most_starts)
    first_reach = first_step(section) + zero
    next_start = further or spread_starts(section, len(load))

    def advance(last: _SearchState) -> _SearchState:
        plane = last.descent.point
        force, stiffness = computed_once(section.response(plane))
        gradient = add_scaled(force, load, -1.0)
        slope = Slope.of(gradient, stiffness, axis) if axis else Slope(gradient, stiffness, ())
        residual, strict = norm(slope.gradient), last.evaluations < _STRICT_EVALUATIONS
        balanced = residual <= jnp.where(strict, default_tolerance(), event_tolerance())
        stable = past_peak(slope.stiffness if is_stable_if_held else stiffness) < 0
        enough = dot(force, held_along) > least_force
        found = computed_once(balanced & stable & enough & is_within_limits(section, plane))

        allowed = jnp.where(last.starts == 0, _FAR_PAST, _JUST_PAST)
        escaped = (section.past_limit(*plane) > allowed) & last.descent.accepts(slope)
        lost = ~jnp.isfinite(residual)
        undecided = lost | (last.evaluations >= _MOST_EVALUATIONS)
        ended = computed_once(balanced | escaped | undecided)
        descent, stopped = last.descent.improved(slope, longest_step(section, plane)), ended
        if starts_again:
            anew = next_start(jnp.minimum(last.starts, FURTHER_STARTS - 1).astype(jnp.int32))
            descent = choose(ended, Descent.at(anew, first_reach + _GROWTH * norm(anew)), descent)
            stopped = found | lost | (ended & (last.starts >= most_starts))
        decided = found | (last.settled.decided & ~undecided)
        return _SearchState(
            descent=descent,
            starts=last.starts + ended,
            evaluations=jnp.where(ended, 0, last.evaluations + 1),
            stopped=stopped,
            settled=Settled(plane=plane, force=force, found=found, decided=decided),
        )

    first = tuple(as_float(x) + zero for x in first)
    initial = _SearchState(
        descent=Descent.at(first, first_reach),
        starts=zero,
        evaluations=zero,
        stopped=zero != 0,
        settled=Settled(plane=first, force=load, found=zero != 0, decided=zero == 0),
    )
    return jax.lax.while_loop(lambda state: ~state.stopped, advance, initial).settled


def regular_response(section: LimitedSection, plane: Sequence[Array]) -> Resistance:
    """As ``section.response``, with forces whose derivatives do not vanish on a plateau."""
    force, stiffness = section.response(tuple(plane))
    change = [x - jax.lax.stop_gradient(x) for x in plane]
    return Resistance(force=add_scaled(force, change, TINY_STIFFNESS), stiffness=stiffness)


def _imbalance(given: tuple[LimitedSection, Vector], plane: Array) -> Array:
    section, load = given
    return jnp.array(add_scaled(regular_response(section, list(plane)).force, load, -1.0))


def plane_under(section: LimitedSection, load: Sequence[Real]) -> Settled:
    """The plane that carries a load, with its derivatives. Of several, the first on the way."""
    given = section, tuple(map(as_float, load))
    settled = settle(*jax.lax.stop_gradient(given), first=(as_float(0),) * len(load))
    return settled._replace(plane=tuple(rooted(_imbalance, given, jnp.array(settled.plane))))
