"""What is measured on a column in one state, in N and mm.

Movements are counted from the unloaded column, so they leave out its bow and any camber.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest
from cftjax._numerics.pytree import Real
from cftjax.members.column_equations import PLACES, SEGMENTS, ColumnState, PinnedColumn
from cftjax.sections.strain_limits import STRAIN

_LENGTH_SHARES = np.where((PLACES > 0) & (PLACES < 1), 1, 0.5) / SEGMENTS  # of each section


def load(column: PinnedColumn, state: ColumnState) -> Array:
    """Positive in compression."""
    return state.p * column.section.force


def largest_deflection(column: PinnedColumn, state: ColumnState) -> Array:
    """Among the sections, to either side."""
    return largest(jnp.abs(state.w - column.unloaded.w)) * column.section.half


def largest_moment(column: PinnedColumn, state: ColumnState) -> Array:
    """About the origin of a section, of either sign."""
    section = column.section
    origin = section.middle / section.half if section.is_searched else 0.0
    return load(column, state) * largest(jnp.abs(column.offset + state.w + origin)) * section.half


def largest_strain(state: ColumnState) -> Array:
    """In compression, without any part's initial strain."""
    return largest(state.e + jnp.abs(state.k)) * STRAIN


def deflection_at(column: PinnedColumn, state: ColumnState, place: Real) -> Array:
    """At a share of the length. Between two sections it is the cubic that has their curvatures."""
    w, k = state.w - column.unloaded.w, state.k - column.unloaded.k
    segment = jnp.minimum(jnp.floor(place * SEGMENTS), SEGMENTS - 1)
    beyond, numbers = place * SEGMENTS - segment, np.arange(SEGMENTS + 1)
    near = jnp.where(numbers == segment, 1 - beyond, jnp.where(numbers == segment + 1, beyond, 0.0))
    return jnp.sum(near * (w + 2 * column.weight * k * (1 - near * near))) * column.section.half


def shortening(column: PinnedColumn, state: ColumnState, L: Real) -> Array:
    """How far the two pins have come together, so that the area under the load is its work."""

    def of(each: ColumnState) -> Array:
        return jnp.sum(_LENGTH_SHARES * (each.e + each.k * (column.offset + each.w / 2)))

    return (of(state) - of(column.unloaded)) * STRAIN * L
