"""The equilibrium of a pin-ended column, with second-order effects.

The column is cut into equal segments, and its deflection follows from the curvatures at their
ends by Numerov's rule. Rotations are small.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax._numerics.repeating import for_each
from cftjax.sections.scaled import Forces, ScaledSection
from cftjax.sections.strain_limits import STRAIN
from cftjax.solvers.linear import solve_tridiagonal

SEGMENTS = 8
PLACES = np.linspace(0, 1, SEGMENTS + 1)
"""Of the sections, as shares of the length."""
_SECTION_SCALE = 1000  # a section gives way first only at an end, so it is seldom the least
_PEAK_SCALE = 1e-3  # stiffness near a kink changes too fast to be zeroed to the full tolerance


class ColumnState(NamedTuple):
    """Each section's plane and deflection, and the load. Lengths are in half depths."""

    e: Array
    k: Array
    w: Array
    p: Array

    def unknowns(self) -> Array:
        """Every e, every k and p, in one array."""
        return jnp.concatenate([self.e, self.k, self.p[None]])

    def distance(self, other: "ColumnState") -> Array:
        """The largest difference of a strain between the two, anywhere in the column."""
        return largest(jnp.abs(self.e - other.e) + jnp.abs(self.k - other.k))


class ColumnChanges(NamedTuple):
    """What the tangent of a state gives."""

    balancing: ColumnState  # Newton's step at a fixed load
    loading: ColumnState  # the change per unit of load
    pivot: Array  # the least one, which is negative once the column has buckled


def _spread(values: Array) -> list[Array]:
    """Numerov's weighted sum around each inner section."""
    return [values[i - 1] + 10 * values[i] + values[i + 1] for i in range(1, SEGMENTS)]


class PinnedColumn(Pytree):
    """A column in the scaled units of its section.

    Attributes:
        offset: Of the load's line from the mid-depth of each section, with the bow.
        weight: Of a curvature in Numerov's rule.
        unloaded: The state under no load, which initial strains may bend.
    """

    section: ScaledSection
    offset: Array
    weight: Real
    unloaded: ColumnState

    @classmethod
    def of(
        cls, section: ScaledSection, L: Real, offset: Array, plane: tuple[Real, ...] = (0.0, 0.0)
    ) -> Self:
        """Under no load, every section has this ``plane``."""
        slenderness, still = (L / section.half) ** 2 * STRAIN, jnp.zeros_like(offset)
        e, k = (still + x for x in plane)
        camber = k * slenderness * (PLACES * (1 - PLACES) / 2)
        return cls(
            section=section,
            offset=offset,
            weight=slenderness / (12 * SEGMENTS**2),
            unloaded=ColumnState(e=e, k=k, w=camber, p=still[0]),
        )

    def state_of(self, unknowns: Array) -> ColumnState:
        """The inverse of ``ColumnState.unknowns``."""
        count, inner = SEGMENTS + 1, np.eye(SEGMENTS + 1)[1:-1]
        weights = np.roll(inner, -1, 1) + 10 * inner + np.roll(inner, 1, 1)
        second = (12 * inner - weights)[:, 1:-1]
        e, k = unknowns[:count], unknowns[count:-1]
        return ColumnState(
            e=e,
            k=k,
            w=self.weight * jnp.dot(inner.T @ np.linalg.solve(second, weights), k),
            p=unknowns[-1],
        )

    def forces_at(self, state: ColumnState) -> Forces:
        """Of every section."""
        return for_each(lambda plane: self.section.forces(*plane), (state.e, state.k))

    def imbalance(self, state: ColumnState, forces: Forces) -> tuple[Array, Array]:
        """Of every section's axial force, and of its moment."""
        return forces.n - state.p, forces.m - state.p * (self.offset + state.w)

    def changes(
        self, state: ColumnState, forces: Forces, second_order: Real = 1.0
    ) -> ColumnChanges:
        """By a tangent that counts this share of the second-order effect."""
        (dn, dm), (_, _, ee, ek, kk) = self.imbalance(state, forces), forces
        determinant, thrust = ee * kk - ek * ek, state.p * second_order
        sway = thrust * ee / determinant  # the curvature that a deflection adds
        loads: Any = (-dn, -dm), (1.0, self.offset + state.w)
        bends = [(ee * m - ek * n) / determinant for n, m in loads]
        scale = 1 + self.weight * sway
        diagonal = 12 / scale - 10
        rights = ([self.weight * x for x in _spread(bend)] for bend in bends)
        deflections, pivot = solve_tridiagonal(list(diagonal[1:-1]), *rights)
        changes = []
        for p, (n, m), bend, scaled in zip((0.0, 1.0), loads, bends, deflections, strict=True):
            w = scaled / scale
            e = (kk * n - ek * (m + thrust * w)) / determinant
            changes.append(ColumnState(e=e, k=bend + sway * w, w=w, p=jnp.full_like(state.p, p)))
        return ColumnChanges(balancing=changes[0], loading=changes[1], pivot=pivot)

    def past_peak(self, forces: Forces, pivot: Array) -> Array:
        """Rises through zero where the column, or one of its sections, loses stability."""
        return -minimum(pivot, _SECTION_SCALE * -largest(-forces.least_stiffness)) * _PEAK_SCALE

    def past_limit(self, state: ColumnState) -> Array:
        """Rises through zero where the first limit strain is reached."""
        return largest(self.section.past_limit(state.e, state.k))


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
