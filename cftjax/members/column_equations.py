"""The equilibrium of a pin-ended column with second-order effects, and what is measured on it.

The column is cut into equal segments, with a section at each of their ends. The units are those of
``cftjax.sections.scaled``, and lateral distances are over the half depth h. Under the load p, the
section i has the plane (e_i, k_i) and the deflection w_i, and must carry

    n_i = p,    m_i = p (offset_i + w_i).

The offset is the load's eccentricity from mid-depth, plus the initial bow. Rotations are small, so
the deflections follow from the curvatures, here by Numerov's rule:

    -w[i-1] + 2 w[i] - w[i+1] = weight · (k[i-1] + 10 k[i] + k[i+1]),

with w = 0 at both pins, and weight = STRAIN · (L / h)² / (12 · SEGMENTS²).
"""

from typing import NamedTuple, Self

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
"""The places of the sections, as shares of the length."""
_LENGTH_SHARES = np.where((PLACES > 0) & (PLACES < 1), 1, 0.5) / SEGMENTS  # the trapezoidal rule
_SECTION_SCALE = 1000  # a section gives way first only at an end, so it is seldom the least
_PEAK_SCALE = 1e-3  # stiffness near a kink changes too fast to be zeroed to the full tolerance


class ColumnState(NamedTuple):
    """Each section's plane (e, k) and deflection w, and the load p."""

    e: Array
    k: Array
    w: Array
    p: Array

    def unknowns(self) -> Array:
        """Every e, every k and p, in one array. The deflections follow from these."""
        return jnp.concatenate([self.e, self.k, self.p[None]])

    def distance(self, other: "ColumnState") -> Array:
        """The largest difference of a strain between two states, anywhere in the column."""
        return largest(jnp.abs(self.e - other.e) + jnp.abs(self.k - other.k))


class ColumnTangent(NamedTuple):
    """Two solutions with the tangent stiffness of a state, and its stability."""

    newton_step: ColumnState  # the change that removes the residual, at a constant load
    per_load: ColumnState  # the change for a unit of load
    least_pivot: Array  # it is negative once the column has buckled


def _numerov_sums(values: Array) -> list[Array]:
    """Numerov's weighted sum around each inner section."""
    return [values[i - 1] + 10 * values[i] + values[i + 1] for i in range(1, SEGMENTS)]


def _deflection_matrix() -> np.ndarray:
    """The matrix D of w = weight · D k, which solves Numerov's rule."""
    inner = np.eye(SEGMENTS + 1)[1:-1]
    sums = np.roll(inner, -1, 1) + 10 * inner + np.roll(inner, 1, 1)
    differences = (12 * inner - sums)[:, 1:-1]
    return inner.T @ np.linalg.solve(differences, sums)


class PinnedColumn(Pytree):
    """A column in the scaled units of its section.

    Attributes:
        section: The section, which is the same all along.
        offset: The distance of the load's line from each section's mid-depth, with the bow.
        weight: The factor on the curvatures in Numerov's rule.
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
        """A column of length L in mm, whose sections all have this ``plane`` under no load."""
        deflection_scale = (L / section.half_depth) ** 2 * STRAIN
        zeros = jnp.zeros_like(offset)
        e, k = (zeros + x for x in plane)
        camber = k * deflection_scale * (PLACES * (1 - PLACES) / 2)
        return cls(
            section=section,
            offset=offset,
            weight=deflection_scale / (12 * SEGMENTS**2),
            unloaded=ColumnState(e=e, k=k, w=camber, p=zeros[0]),
        )

    def state_of(self, unknowns: Array) -> ColumnState:
        """The inverse of ``ColumnState.unknowns``."""
        e = unknowns[: SEGMENTS + 1]
        k = unknowns[SEGMENTS + 1 : -1]
        w = self.weight * jnp.dot(_deflection_matrix(), k)
        return ColumnState(e=e, k=k, w=w, p=unknowns[-1])

    def forces_at(self, state: ColumnState) -> Forces:
        """The forces and the tangents of every section."""
        return for_each(lambda plane: self.section.forces(*plane), (state.e, state.k))

    def residuals(self, state: ColumnState, forces: Forces) -> tuple[Array, Array]:
        """Every section's n - p, and its m - p (offset + w)."""
        return forces.n - state.p, forces.m - state.p * (self.offset + state.w)

    def tangent(
        self, state: ColumnState, forces: Forces, second_order: Real = 1.0
    ) -> ColumnTangent:
        """Solve the linearised equations, counting this share of the second-order effect.

        If the forces dn and dm are added to a section, its own tangent gives

            dk = (ee dm - ek dn) / det + sway · dw,    where sway = p ee / det.

        With this in Numerov's rule, the values (1 + weight · sway) dw solve a tridiagonal system.
        """
        _, _, ee, ek, kk = forces
        determinant = ee * kk - ek * ek
        thrust = state.p * second_order
        sway = thrust * ee / determinant
        scale = 1 + self.weight * sway
        diagonal = 12 / scale - 10

        # The two cases, each as (dp, dn, dm): the residual reversed, and a unit of load.
        n_residual, m_residual = self.residuals(state, forces)
        cases: list[tuple[float, Real, Array]] = [
            (0.0, -n_residual, -m_residual),
            (1.0, 1.0, self.offset + state.w),
        ]
        first_order = [(ee * dm - ek * dn) / determinant for _, dn, dm in cases]
        rights = ([self.weight * x for x in _numerov_sums(dk)] for dk in first_order)
        solutions, least_pivot = solve_tridiagonal(list(diagonal[1:-1]), *rights)

        changes = []
        for (dp, dn, dm), dk, solution in zip(cases, first_order, solutions, strict=True):
            dw = solution / scale
            de = (kk * dn - ek * (dm + thrust * dw)) / determinant
            changes.append(ColumnState(e=de, k=dk + sway * dw, w=dw, p=jnp.full_like(state.p, dp)))
        return ColumnTangent(newton_step=changes[0], per_load=changes[1], least_pivot=least_pivot)

    def past_peak(self, forces: Forces, least_pivot: Array) -> Array:
        """An event that is positive if the column, or one of its sections, is unstable."""
        weakest_section = -largest(-forces.least_stiffness)
        return -minimum(least_pivot, _SECTION_SCALE * weakest_section) * _PEAK_SCALE

    def past_limit(self, state: ColumnState) -> Array:
        """An event that is positive if any section has passed a limit strain."""
        return largest(self.section.past_limit(state.e, state.k))

    # What is measured on a state, in N and mm. Movements are counted from the unloaded column, so
    # they leave out its bow and any camber.

    def load(self, state: ColumnState) -> Array:
        """The axial load, positive in compression."""
        return state.p * self.section.force

    def largest_deflection(self, state: ColumnState) -> Array:
        """The largest deflection of any section, to either side."""
        return largest(jnp.abs(state.w - self.unloaded.w)) * self.section.half_depth

    def largest_moment(self, state: ColumnState) -> Array:
        """The largest size of any section's moment about its origin."""
        section = self.section
        middle = section.middle / section.half_depth if section.is_searched else 0.0  # 0 in a tube
        lever = largest(jnp.abs(self.offset + state.w + middle))
        return self.load(state) * lever * section.half_depth

    def largest_strain(self, state: ColumnState) -> Array:
        """The largest compressive strain, without any part's initial strain."""
        return largest(state.e + jnp.abs(state.k)) * STRAIN

    def deflection_at(self, state: ColumnState, place: Real) -> Array:
        """The deflection at a share of the length.

        Between two sections, it is the cubic that has their deflections and their curvatures.
        """
        w = state.w - self.unloaded.w
        k = state.k - self.unloaded.k
        segment = jnp.minimum(jnp.floor(place * SEGMENTS), SEGMENTS - 1)
        fraction = place * SEGMENTS - segment
        numbers = np.arange(SEGMENTS + 1)
        # Each section's share in a linear interpolation.
        shares = jnp.where(numbers == segment + 1, fraction, 0.0)
        shares = jnp.where(numbers == segment, 1 - fraction, shares)
        cubic = shares * (w + 2 * self.weight * k * (1 - shares * shares))
        return jnp.sum(cubic) * self.section.half_depth

    def shortening(self, state: ColumnState, L: Real) -> Array:
        """How far the two pins have come together, STRAIN · ∫ (e + k (offset + w / 2)) dz.

        This includes the rotation of eccentric ends, so the load times its change is the work.
        """

        def mean_strain(of: ColumnState) -> Array:
            return jnp.sum(_LENGTH_SHARES * (of.e + of.k * (self.offset + of.w / 2)))

        return (mean_strain(state) - mean_strain(self.unloaded)) * STRAIN * L
