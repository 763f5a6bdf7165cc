"""The plastic strength of a section: each part at its full stress, on either side of an axis."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, clamp_one_sided
from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials.law import NEVER
from cftjax.materials.traits import peak_stress
from cftjax.sections.capacity import Capacity, LoadLine
from cftjax.sections.equilibrium import settle
from cftjax.sections.scaled import BiaxialSection, ScaledSection
from cftjax.sections.shape_tree import for_bands
from cftjax.sections.shapes import Shape
from cftjax.sections.strain_limits import STRAIN, LimitedSection
from cftjax.solvers import Check, Status, bracketed_root
from cftjax.solvers.batches import choose
from cftjax.solvers.implicit import as_float, rooted
from cftjax.solvers.linear import Vector, add_scaled, dot

Pair: TypeAlias = tuple[Real, Real]
_PLAIN_TENSION = 0.1  # over the squash load
_PAST_ANY_PEAK = 0.05  # a strain at which no concrete is still gaining stress in proportion


def full_strengths(
    section: LimitedSection, concrete_factor: Real
) -> tuple[list[Pair], list[Check]]:
    """Each part's stresses, in tension (negative) and in compression, and whether it has them.

    Steel is at its first yield, and concrete at this share of its peak.
    """
    strengths, yields, peaks = [], jnp.bool_(True), jnp.bool_(True)
    for part, each in zip(section.section.parts, section.traits, strict=True):
        law = part.law
        tension, compression = (
            jnp.where(x > 0, STRAIN / jnp.where(x > 0, x, 1), NEVER) for x in each.yields
        )
        steel, peak = (law.stress(-tension), law.stress(compression)), peak_stress(law)
        strengths.append(choose(each.steel, steel, (0.0, concrete_factor * peak)))
        # A side on which a bar carries nothing needs no yield.
        pull, push = ((x > 0) | (stress == 0) for x, stress in zip(each.yields, steel, strict=True))
        yields &= ~each.steel | (pull & push)
        peaks &= each.steel | (law.stress(_PAST_ANY_PEAK) < 5 * peak)
    return strengths, [
        Check(yields, "a steel shows no yield; give its part a yield_strain"),
        Check(peaks, "a linear concrete has no peak stress, so it has no plastic strength"),
    ]


class Blocks(Pytree):
    """A section that bends about x, with each part at its full strength."""

    section: ScaledSection
    shapes: list[Shape]
    strengths: list[Pair]
    checks: list[Check]

    @classmethod
    def of(cls, section: ScaledSection, concrete_factor: Real) -> "Blocks":
        """With the ``full_strengths``."""
        strengths, checks = full_strengths(section, concrete_factor)
        shapes = [for_bands(part.shape) for part in section.section.parts]
        return cls(section=section, shapes=shapes, strengths=strengths, checks=checks)

    def forces(self, e: Real, k: Real) -> Pair:
        """n and m for the neutral axis of a plane."""
        flat, N, M = jnp.abs(k) < 1e-6 * jnp.abs(e), jnp.zeros(()), jnp.zeros(())
        height = jnp.where(flat, jnp.where((e > 0) ^ (k < 0), -2, 2), -e / jnp.where(flat, 1.0, k))
        axis = self.section.middle + self.section.half * height
        for shape, (pull, push) in zip(self.shapes, self.strengths, strict=True):
            bottom, top = shape.extent()
            above, below = jnp.where(k < 0, pull, push), jnp.where(k < 0, push, pull)
            whole, upper = (
                shape.band(bottom, top),
                shape.band(clamp_one_sided(axis, bottom, top), top),
            )
            N += below * whole[0] + (above - below) * upper[0]
            M += below * whole[1] + (above - below) * upper[1]
        return self.section.scale(N, M)

    def ray_at(self, share: Real) -> Pair:
        """A ray that goes once round, from squashing through positive moments and tension."""
        cosine, sine = jnp.cos(2 * jnp.pi * share), jnp.sin(2 * jnp.pi * share)
        squashed, pulled = self.forces(1.0, 0.0), self.forces(-1.0, 0.0)
        # Without steel there is no plastic tension, but the concrete may take a little.
        pulled = choose(
            jnp.less(pulled[0], 0), pulled, tuple(-_PLAIN_TENSION * x for x in squashed)
        )
        n, m = (
            cosine * jnp.where(cosine > 0, a, -b) for a, b in zip(squashed, pulled, strict=True)
        )
        return n, m + jnp.where(jnp.abs(sine) < 1e-14, 0.0, sine) * (squashed[0] - pulled[0]) / 4


def _plane_at(ray: Sequence[Real], angle: Array) -> Vector:
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    return cosine * ray[0] - sine * ray[1], cosine * ray[1] + sine * ray[0]


def _turned(blocks: Blocks, ray: Sequence[Real], angle: Array) -> tuple[Array, Array]:
    """The forces along a ray and across it, for a plane at an angle to it."""
    forces = blocks.forces(*_plane_at(ray, angle))
    return dot(forces, ray), dot(forces, (-ray[1], ray[0]))


def _on_the_ray(given: tuple[Blocks, Sequence[Real]], angle: Array) -> Array:
    # At a corner of the curve, a range of planes gives the same forces.
    return _turned(*given, angle)[1] + 1e-8 * (angle - jax.lax.stop_gradient(angle))


def plastic_strength(blocks: Blocks, ray: Sequence[Real]) -> Capacity:
    """The load along a ray of unit length at which the section is fully plastic."""
    held, quarter = jax.lax.stop_gradient((blocks, ray)), jnp.pi / 2
    root = bracketed_root(lambda angle: _turned(*held, angle)[1], -quarter, quarter, guess=0.0)
    angle = rooted(_on_the_ray, (blocks, ray), root.value)
    along, across = _turned(blocks, ray, angle)
    # The second term is zero. With it the load is stationary in the angle, even at a corner.
    load = along + clamp(jnp.tan(angle), -1e3, 1e3) * across
    checks = [*blocks.checks, *root.checks("the plastic neutral axis")]
    return Capacity(load=load, plane=_plane_at(ray, angle), checks=checks)


def _on_the_line(line: LoadLine, unknowns: Array) -> Array:
    return jnp.array([*line.imbalance(unknowns)[0], dot(unknowns[:-1], line.way) - 1])


def biaxial_plastic_strength(
    section: BiaxialSection,
    concrete_factor: Real,
    way: Sequence[Real],
    origin: Sequence[Real] | None,
) -> Capacity:
    """The load at which a section is fully plastic, from an origin along a unit vector.

    By the upper bound theorem, it is the least work of any plane that has unit size along that way.
    """
    strengths, checks = full_strengths(section, concrete_factor)
    line = LoadLine(
        section=section.rigid_plastic(strengths),
        origin=tuple(as_float(x) + 0 * way[0] for x in origin or (0.0, 0.0, 0.0)),
        way=tuple(map(as_float, way)),
    )
    held = jax.lax.stop_gradient(line)
    found = settle(held.section, held.origin, held.way, axis=held.way, is_stable_if_held=True)
    load = dot(add_scaled(found.force, held.origin, -1.0), held.way)
    *plane, load = rooted(_on_the_line, line, jnp.array([*found.plane, load]))
    message = "the iteration for the plastic neutral axis did not converge"
    checks.append(Check(found.decided, message, Status.NOT_CONVERGED))
    return Capacity(load=jnp.where(found.found, load, 0.0), plane=tuple(plane), checks=checks)
