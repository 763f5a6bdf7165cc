"""Force-based fibre beam-columns, all at once. The last axis of every array runs over them.

A member's forces are its compression and its two end moments, and its deformations its shortening
and its end rotations from the chord. Its forces and its sections' strains are unknowns beside the
frame's displacements, so one Newton iteration serves all (Neuenhofer and Filippou, 1997).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.xla import computed_once, total
from cftjax.materials import CyclicLaw

_STRAIN = 1e-3  # the size of a deformation, by which its residual is judged


class FibreSet(NamedTuple):
    """Fibres of one law, a row each, in so many of the first members."""

    law: CyclicLaw
    y: Array
    area: Array

    def strains(self, planes: Array) -> Array:
        """By fibre, section and member, from ``eps0`` and ``phi`` by section and member."""
        eps0, phi = planes[..., : self.y.shape[-1]]
        return eps0 + phi * self.y[:, None]


class Tangent(NamedTuple):
    """The members, linearised. As the deformations change by dv, the forces do by k dv + due."""

    k: Array
    due: Array
    flexibility: Array  # of each section: d eps0/dN, d eps0/dM and d phi/dM
    lag: Array  # the change of its strains that would balance it
    error: Array
    stresses: tuple[Array, ...]


def _inverse(a: Array, b: Array, c: Array, d: Array, e: Array, f: Array) -> Array:
    """Of the symmetric matrix whose rows are a b c, b d e and c e f."""
    A, B, C = d * f - e * e, c * e - b * f, b * e - c * d
    D, E, F = a * f - c * c, b * c - a * e, a * d - b * b
    return jnp.array([[A, B, C], [B, D, E], [C, E, F]]) / (a * A + b * B + c * C)


def times(matrix: Array, vector: Array) -> Array:
    """The product of each member's matrix and vector."""
    return total(matrix.swapaxes(0, 1) * vector[:, None])


class BeamColumns(NamedTuple):
    """Straight members with sections that are symmetric about their axes.

    Attributes:
        linear: From the displacements of a member's freedoms to its deformations.
        chord, edges: Sway lengthens it by half of ``(chord · u)² + edges · u²``.
        places: Of its sections, from 0 to 1.
        weights: The length that each stands for.
        fibres: Of steel, and of concrete.
        strengths: An axial force and a moment, by which its residuals are judged.
    """

    linear: Array
    chord: Array
    edges: Array
    places: Array
    weights: Array
    fibres: tuple[FibreSet, ...]
    strengths: Array

    def unstrained(self) -> tuple[Any, ...]:
        """The first state of each set of fibres."""
        planes = jnp.zeros((2, *self.places.shape))
        return tuple(x.law.start(jnp.zeros_like(x.strains(planes))) for x in self.fibres)

    def remember(
        self, states: tuple[Any, ...], planes: Array, stresses: tuple[Array, ...]
    ) -> tuple[Any, ...]:
        """The fibres' states once they have moved to these strains, and so to these stresses."""
        each = zip(self.fibres, states, stresses, strict=True)
        return tuple(x.law.reached(state, x.strains(planes), stress) for x, state, stress in each)

    def deform(self, u: Array) -> tuple[Array, Array]:
        """The deformations, and their slopes by the displacements."""
        lengthening = self.chord * total(self.chord * u) + self.edges * u
        axial = jnp.array([1.0, 0.0, 0.0])[:, None]
        deformations = times(self.linear, u) - axial * total(lengthening * u) / 2
        return computed_once((deformations, self.linear - axial[:, None] * lengthening))

    def stiffness(self, slopes: Array, k: Array, N: Array) -> Array:
        """By the displacements, with the loss that compression causes."""
        loaded = computed_once(total(k[:, :, None] * slopes[:, None]))
        own = jnp.eye(len(self.chord))[..., None] * self.edges
        geometric = self.chord * self.chord[:, None] + own
        return total(slopes[:, :, None] * loaded[:, None]) - N * geometric

    def along(self, forces: Array) -> Array:
        """N and M at each section."""
        N, first, second = forces
        M = (self.places - 1) * first + self.places * second
        return jnp.stack([jnp.broadcast_to(N, M.shape), M])

    def _integrated(self, planes: Array) -> Array:
        eps0, phi = planes * self.weights
        return jnp.stack([total(eps0), total((self.places - 1) * phi), total(self.places * phi)])

    def _sections(self, states: tuple[Any, ...], planes: Array) -> tuple[Array, tuple[Array, ...]]:
        """N, M, EA, ES and EI of every section, and the stresses of each set of fibres."""
        summed, stresses = jnp.zeros((5, *self.places.shape)), []
        for fibres, state in zip(self.fibres, states, strict=True):
            stress, modulus = computed_once(fibres.law.trial(state, fibres.strains(planes)))
            stresses.append(stress)
            area, y = fibres.area[:, None], fibres.y[:, None]
            force, stiffness = stress * area, modulus * area
            terms = force, force * y, stiffness, stiffness * y, stiffness * y**2
            own = jnp.stack([total(x) for x in terms])
            summed += jnp.pad(own, ((0, 0), (0, 0), (0, summed.shape[-1] - own.shape[-1])))
        return computed_once(summed), tuple(stresses)

    def tangent(
        self, states: tuple[Any, ...], planes: Array, forces: Array, deformations: Array
    ) -> Tangent:
        """At trial strains, forces and deformations, which need not agree yet."""
        sections, stresses = self._sections(states, planes)
        resisting, (EA, ES, EI) = sections[:2], sections[2:]
        flexibility = jnp.stack([EI, -ES, EA]) / (EA * EI - ES**2)
        unbalanced = self.along(forces) - resisting
        lag = computed_once(flexibility[:2] * unbalanced[0] + flexibility[1:] * unbalanced[1])
        gap = deformations - self._integrated(planes)

        (axial, mixed, bending), one, two = flexibility * self.weights, self.places - 1, self.places
        terms = axial, mixed * one, mixed * two, bending * one**2, bending * one * two
        k = _inverse(*computed_once([total(x) for x in (*terms, bending * two**2)]))
        due = computed_once(times(k, computed_once(gap - self._integrated(lag))))
        misfit = (gap[0] / total(self.weights)) ** 2 + gap[1] ** 2 + gap[2] ** 2
        error = (
            total(total((unbalanced / self.strengths[:, None]) ** 2)) + misfit / _STRAIN**2
        ).sum()
        return Tangent(
            k=k, due=due, flexibility=flexibility, lag=lag, error=error, stresses=stresses
        )

    def changes(self, tangent: Tangent, deformations: Array) -> tuple[Array, Array]:
        """Of the forces and of the strains, for a change of the deformations."""
        forces = computed_once(times(tangent.k, deformations) + tangent.due)
        (N, M), flexibility = self.along(forces), tangent.flexibility
        return forces, tangent.lag + flexibility[:2] * N + flexibility[1:] * M
