"""The peak load of a pin-ended column, with its bow on the side that is worse."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import larger_first
from cftjax._numerics.pytree import Real
from cftjax._numerics.repeating import for_each
from cftjax.members.column_equations import PLACES, ColumnState, PinnedColumn
from cftjax.members.column_path import ColumnEnding, ColumnLoading, ColumnPath, ColumnStops, loaded
from cftjax.sections.equilibrium import plane_under
from cftjax.sections.scaled import ScaledSection
from cftjax.solvers import Check, Status
from cftjax.solvers.batches import choose
from cftjax.solvers.implicit import as_float, rooted

_BOW = np.sin(np.pi * PLACES) * (PLACES < 1)
_NEARLY = 0.9999
_CLEARLY_LOWER = 1 - 1e-6  # of two peak loads that rounding alone does not set apart


class ColumnSpan(NamedTuple):
    """A column between its pins, in mm. The eccentricities are from the section's origin."""

    L: Real
    e_top: Real
    e_bot: Real
    bow: Real  # the height of half a sine wave


class ColumnPeak(NamedTuple):
    """A column at its peak load, with derivatives. Its larger eccentricity is at the last place."""

    column: PinnedColumn
    state: ColumnState
    sign: Real  # -1 if the column was mirrored, as a tube may be
    is_upside_down: Array
    bow_side: Array  # 1 if the bow adds to a positive eccentricity, or else -1
    peaked: Array  # or else a limit strain came first
    checks: list[Check]


def _load_line(large: Array, small: Array) -> Array:
    # In exact double curvature both ends would give way at once, so one is made a hair stronger.
    small = jnp.where(small * jnp.sign(large) < -_NEARLY * jnp.abs(large), -_NEARLY * large, small)
    return small + (large - small) * PLACES


def _search(column: PinnedColumn) -> ColumnLoading:
    held = jax.lax.stop_gradient(column)
    return loaded(ColumnPath(held), held.unloaded)


def _at_peak(given: tuple[PinnedColumn, Array], unknowns: Array) -> Array:
    column, peaked = given
    state = column.state_of(unknowns)
    forces = column.forces_at(state)
    unstable = column.past_peak(forces, column.changes(state, forces).pivot)
    end = jnp.where(peaked, unstable, column.past_limit(state))
    return jnp.concatenate([*column.imbalance(state, forces), end[None]])


def _peak_state(column: PinnedColumn, found: ColumnLoading) -> ColumnState:
    return column.state_of(rooted(_at_peak, (column, found.peak.hit), found.peak.state.unknowns()))


def _followed(is_sure: Array) -> Check:
    return Check(is_sure, "the load could not be followed to its peak", Status.NOT_CONVERGED)


def _of_a_tube(section: ScaledSection, span: ColumnSpan) -> ColumnPeak:
    """It is symmetric and starts unstrained, so the side of the larger eccentricity is worse."""
    side = jnp.where(span.e_top + span.e_bot < 0, -1.0, 1.0)
    # With the larger eccentricity always at one end, rounding cannot tell a column from its mirror.
    top, bottom = side * span.e_top, side * span.e_bot
    offset = (_load_line(*larger_first(top, bottom)) + span.bow * _BOW) / section.half
    column = PinnedColumn.of(section, span.L, offset)
    found = _search(column)
    return ColumnPeak(
        column=column,
        state=_peak_state(column, found),
        sign=side,
        is_upside_down=top < bottom,
        bow_side=side,
        peaked=found.peak.hit,
        checks=[_followed(found.end.hit)],
    )


def _of_any_section(section: ScaledSection, span: ColumnSpan) -> ColumnPeak:
    """The bow is tried on both sides."""
    top, bottom = span.e_top - section.middle, span.e_bot - section.middle
    line = _load_line(*larger_first(top, bottom, by=jnp.abs))
    unloaded = plane_under(section, (0 * line[0], 0 * line[0]))
    plane = tuple(jnp.where(unloaded.found, x, jnp.nan) for x in unloaded.plane)

    def bowed(side: Array) -> PinnedColumn:
        offset = (line + side * span.bow * _BOW) / section.half
        return PinnedColumn.of(section, span.L, offset, plane)

    both = for_each(lambda side: _search(bowed(side)), as_float(jnp.array([1, -1])))
    positive, negative = (jax.tree.map(lambda x, i=i: x[i], both) for i in range(2))
    # A search that failed does no harm, if it had passed the other side's peak by then.
    reached = jnp.maximum(both.peak.load, both.end.load)
    is_negative = reached[1] < reached[0] * _CLEARLY_LOWER
    found, side = choose(is_negative, (negative, -1.0), (positive, 1.0))
    column = bowed(side)
    at_rest = "the strain under no load"
    return ColumnPeak(
        column=column,
        state=_peak_state(column, found),
        sign=1.0,
        is_upside_down=jnp.abs(top) < jnp.abs(bottom),
        bow_side=side,
        peaked=found.peak.hit,
        checks=[
            Check(unloaded.decided, f"the search for {at_rest} failed", Status.NOT_CONVERGED),
            Check(unloaded.found, f"{at_rest} is beyond a limit strain", Status.NO_SOLUTION),
            _followed(found.end.hit & (found.peak.load > 0)),
        ],
    )


def column_peak(section: ScaledSection, span: ColumnSpan) -> ColumnPeak:
    """Load a column to its highest peak, before the load has fallen by 3 %."""
    return (_of_any_section if section.is_searched else _of_a_tube)(section, span)


PEAK_PLACE = 0.5
"""The place along every curve at which its peak lies."""
_NEVER = 1e9  # a stop that no path reaches
_REGAINED = 1 + 1e-6  # the share of the peak load at which a load that rises again ends the curve
_MISS = 1e-5  # a point may miss its place on the curve by this share
_AT_A_LANDMARK = 1e-9  # a place this near to the start, the peak or the end is that point


class CurveEnd(NamedTuple):
    """The last point of a column's curve, with derivatives."""

    state: ColumnState
    ending: Array  # a ``ColumnEnding``; DISTANCE if the path could be followed no further
    localises_at: (
        Array  # the distance from the peak beyond which a section has softened; or infinity
    )


def _at_stop(given: tuple[ColumnPath, Array], unknowns: Array) -> Array:
    path, ending = given
    state = path.column.state_of(unknowns)
    stop = jnp.select([ending == x for x in ColumnEnding], list(path.ends(state)))
    return jnp.concatenate(
        [*path.column.imbalance(state, path.column.forces_at(state)), stop[None]]
    )


def _with_derivatives(
    column: PinnedColumn, stops: ColumnStops, ending: Array, found: ColumnState
) -> ColumnState:
    return column.state_of(rooted(_at_stop, (ColumnPath(column, stops), ending), found.unknowns()))


def curve_end(peak: ColumnPeak, drop: Real) -> CurveEnd:
    """Go on from the peak: to the share ``drop`` of its load, or to a limit strain."""
    column, top = peak.column, peak.state
    stops = ColumnStops(
        origin=top, distance=as_float(_NEVER), load_above=_REGAINED * top.p, load_below=drop * top.p
    )
    path, start = jax.lax.stop_gradient((ColumnPath(column, stops, falls=peak.peaked), top))
    found = path.followed(start, wanted=peak.peaked)
    is_lost = ~found.end.hit | (found.ending > ColumnEnding.LOAD_BELOW)
    ending = jnp.where(is_lost, ColumnEnding.DISTANCE, found.ending)
    ending = jnp.where(peak.peaked, ending, ColumnEnding.LIMIT)
    # No equation singles out the point where a path was lost, so it moves with the peak.
    stops = stops._replace(distance=found.end.state.distance(start))
    last = _with_derivatives(column, stops, ending, found.end.state)
    return CurveEnd(
        state=choose(stops.distance > 0, last, top),
        ending=ending,
        localises_at=jnp.where(found.mark.hit, found.mark.state.distance(start), jnp.inf),
    )


def curve_point(peak: ColumnPeak, end: CurveEnd, along: Array) -> tuple[ColumnState, Check]:
    """The first state on the path at this place, from 0 to 1.

    Places are spaced evenly in the largest change of a strain: from the start up to the peak, and
    from the peak down. But cracking leaves gaps in that change, so the rise of a column that
    cracks is spaced by its load.
    """
    column, top, falls = peak.column, peak.state, along > PEAK_PLACE
    rise, fall = top.distance(column.unloaded), end.state.distance(top)
    at_start, at_peak, at_end = (jnp.abs(along - x) < _AT_A_LANDMARK for x in (0, PEAK_PLACE, 1))
    at_peak |= falls & (fall == 0)
    by_load = at_start | (~falls & ~at_peak & (column.section.cracks is not None))
    # At the peak, the equations of the rise stand in, as those of the fall are singular there.
    falls &= ~at_peak
    risen, fallen = jnp.minimum(along / PEAK_PLACE, 1), (along - PEAK_PLACE) / (1 - PEAK_PLACE)
    distance = jnp.where(falls, fallen * fall, risen * rise)
    load = top.p * jnp.sin(jnp.pi / 2 * risen)
    stops = ColumnStops(
        origin=choose(falls, top, column.unloaded),
        distance=jnp.where(by_load, _NEVER, distance),
        load_above=jnp.where(by_load, load, _NEVER),
        load_below=as_float(-_NEVER),
    )

    start = choose(at_peak, top, choose(at_end, end.state, stops.origin))
    path, start = jax.lax.stop_gradient((ColumnPath(column, stops, falls), start))
    is_wanted = ~(at_start | at_peak | at_end) & jnp.isfinite(distance)
    found = loaded(path, start, is_wanted).end.state
    ending = jnp.where(by_load, ColumnEnding.LOAD_ABOVE, ColumnEnding.DISTANCE)
    state = _with_derivatives(column, stops, ending, found)

    miss = jnp.where(by_load, (state.p - load) / top.p, state.distance(stops.origin) - distance)
    is_on_it = (jnp.abs(miss) < _MISS) & (state.p < top.p * (1 + _MISS))
    message = "the path could not be followed to this point of the curve"
    state = state._replace(p=jnp.where(state.p < top.p, state.p, top.p))
    return choose(at_peak, top, state), Check(is_on_it, message, Status.NOT_CONVERGED)
