"""The strength of a section along a ray of N and M: by strain compatibility, or plastic."""

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, clamp_one_sided, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials.traits import peak_stress
from cftjax.sections.loading import (
    Condition,
    Pair,
    ProportionalLine,
    as_array,
    dot,
    peak_condition,
    point_on,
)
from cftjax.sections.scaled import STRAIN, ScaledSection
from cftjax.solvers import Check, Status, bracketed_root
from cftjax.solvers.batches import choose
from cftjax.solvers.crossing import event_tolerance
from cftjax.solvers.implicit import rooted


def _square_to(ray: Pair) -> Pair:
    return -ray[1], ray[0]


def compatible_strength(section: ScaledSection, ray: Pair) -> tuple[Array, list[Check]]:
    """The largest stable load along a ray of unit length, within the limit strains."""
    across = _square_to(ray)
    line = ProportionalLine(
        section=section, ahead=ray, across=across, held=across, target=0.0, rising=ray, datum=0.0
    )
    found = line.followed((0.0, 0.0), drop=0.1)
    peak = point_on(line, as_array(found.peak), *peak_condition(line, found, Condition.LIMIT))
    message = "the load could not be followed to its peak"
    # Past a peak, the path may turn back sharply. Nothing beyond that could be reached.
    ended = found.end.hit | found.peak.hit | (jnp.abs(found.end.load) < 1000 * event_tolerance())
    return peak.load, [Check(ended, message, Status.NOT_CONVERGED)]


class Blocks(Pytree):
    """A section with each part at its full strength, on either side of a neutral axis."""

    section: ScaledSection
    strengths: tuple[Pair, ...]  # of each part, in tension (negative) and compression
    exist: Array  # whether every steel yields

    @classmethod
    def of(cls, section: ScaledSection, concrete_factor: Real) -> "Blocks":
        """Steel is at its first yield, and concrete at this share of its peak."""
        strengths, exist = [], jnp.bool_(True)
        for part, layer in zip(section.section.parts, section.layers, strict=True):
            tension, compression = (STRAIN / jnp.where(x > 0, x, 1.0) for x in layer.yields)
            steel = part.law.stress(-tension), part.law.stress(compression)
            concrete = 0.0, concrete_factor * peak_stress(part.law)
            strengths.append(choose(layer.steel, steel, concrete))
            exist &= ~layer.steel | (minimum(*layer.yields) > 0)
        return cls(section=section, strengths=tuple(strengths), exist=exist)

    def forces(self, e: Real, k: Real) -> Pair:
        """n and m for the neutral axis of a plane."""
        flat, N, M = jnp.abs(k) < 1e-6 * jnp.abs(e), jnp.zeros(()), jnp.zeros(())
        height = jnp.where(flat, jnp.where((e > 0) ^ (k < 0), -2, 2), -e / jnp.where(flat, 1.0, k))
        axis = self.section.middle + self.section.half * height
        for part, (pull, push) in zip(self.section.section.parts, self.strengths, strict=True):
            bottom, top = part.shape.extent()
            above, below = jnp.where(k < 0, pull, push), jnp.where(k < 0, push, pull)
            whole, upper = (
                part.shape.band(bottom, top),
                part.shape.band(clamp_one_sided(axis, bottom, top), top),
            )
            N += below * whole[0] + (above - below) * upper[0]
            M += below * whole[1] + (above - below) * upper[1]
        return self.section.scale(N, M)

    def ray_at(self, share: Real) -> Pair:
        """A ray that goes once round, from squashing through positive moments and tension."""
        cosine, sine = jnp.cos(2 * jnp.pi * share), jnp.sin(2 * jnp.pi * share)
        squashed, pulled = self.forces(1.0, 0.0), self.forces(-1.0, 0.0)
        n, m = (
            cosine * jnp.where(cosine > 0, a, -b) for a, b in zip(squashed, pulled, strict=True)
        )
        return n, m + jnp.where(jnp.abs(sine) < 1e-14, 0.0, sine) * (squashed[0] - pulled[0]) / 4


def _turned(blocks: Blocks, ray: Pair, angle: Array) -> tuple[Array, Array]:
    """The forces along a ray and across it, for a plane at an angle to it."""
    across, cosine, sine = _square_to(ray), jnp.cos(angle), jnp.sin(angle)
    forces = blocks.forces(*(cosine * a + sine * b for a, b in zip(ray, across, strict=True)))
    return dot(forces, ray), dot(forces, across)


def _on_the_ray(given: tuple[Blocks, Pair], angle: Array) -> Array:
    # At a corner of the curve, a range of planes gives the same forces.
    return _turned(*given, angle)[1] + 1e-8 * (angle - jax.lax.stop_gradient(angle))


def plastic_strength(blocks: Blocks, ray: Pair) -> tuple[Array, list[Check]]:
    """The load along a ray of unit length at which the section is fully plastic."""
    held, quarter = jax.lax.stop_gradient((blocks, ray)), jnp.pi / 2
    root = bracketed_root(lambda angle: _turned(*held, angle)[1], -quarter, quarter, guess=0.0)
    angle = rooted(_on_the_ray, (blocks, ray), root.value)
    along, across = _turned(blocks, ray, angle)
    # The second term is zero. With it the load is stationary in the angle, even at a corner.
    load = along + clamp(jnp.tan(angle), -1e3, 1e3) * across
    yielding = Check(blocks.exist, "a steel shows no yield; give its part a yield_strain")
    return load, [yielding, *root.checks("the plastic neutral axis")]
