"""What the solvers know of any section: the strains at which its parts yield, soften and fail."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided, largest, maximum, maximum_one_sided, minimum
from cftjax._numerics.pytree import Pytree, Real, or_zero, static
from cftjax.materials import StressBlock, traits
from cftjax.materials.concrete import WITHOUT_TENSION
from cftjax.materials.law import (
    STEEL,
    STEP_WIDTH,
    Law,
    LinearPiece,
    Piece,
    Tabulated,
    line_between,
    pieces_within,
)
from cftjax.materials.traits import NEVER, in_compression, is_built_in
from cftjax.sections.section import Part, Section
from cftjax.sections.shape_tree import area_of
from cftjax.solvers.implicit import Matrix, Vector

_SMALLEST_STEP_STRAIN = 1e-4  # a jump nearer to zero is spread as one at this strain
_BESIDE = 1e-3  # the share of a step's width at which the stress on either side is read
_SMALLEST_JUMP = 0.01  # MPa


def _step_at(law: Law, strain: Real) -> LinearPiece:
    """What is added to the law, to turn a jump at this breakpoint into a steep line.

    The line lies on the side away from zero. Where the law does not jump, it adds nothing.
    """
    outward = jnp.where(strain < 0, -STEP_WIDTH, STEP_WIDTH)
    width = outward * maximum(jnp.abs(strain), _SMALLEST_STEP_STRAIN)
    jump = law.stress(strain - _BESIDE * width) - law.stress(strain + _BESIDE * width)
    jump = jnp.where(jnp.abs(jump) > _SMALLEST_JUMP, jump, 0.0)
    lower = jnp.where(strain < 0, strain + width, strain)
    low, high = jnp.where(strain < 0, 0.0, jump), jnp.where(strain < 0, jump, 0.0)
    return line_between((lower, low), (lower + jnp.abs(width), high))


class HeldLaw(Law):
    """A law that keeps, beyond two strains, the stresses that it had just before them.

    No result lies out there, but a solver's trials do, and a sudden drop would lose them.
    """

    law: Law
    lowest: Real
    highest: Real

    def stress(self, strain: Real) -> Array:
        return self.law.stress(clamp_one_sided(strain, self.lowest, self.highest))

    def breakpoints(self) -> tuple[Real, ...] | None:
        return self.law.breakpoints()

    def pieces(self) -> tuple[Piece, ...] | None:
        own = self.law.pieces()
        if own is None:
            return None
        if isinstance(self.law, Tabulated) and type(self.law).pieces is Tabulated.pieces:
            # A table is flat beyond its ends, so its own first and last piece serve.
            first, *lines, last = pieces_within(own, self.lowest, self.highest)
            return (
                LinearPiece(lower=None, upper=first.upper, intercept=self.stress(self.lowest)),
                *lines,
                LinearPiece(lower=last.lower, upper=None, intercept=self.stress(self.highest)),
            )
        steps = (_step_at(self.law, strain) for strain in self.law.breakpoints() or ())
        return (
            LinearPiece(lower=None, upper=self.lowest, intercept=self.stress(self.lowest)),
            *pieces_within((*own, *steps), self.lowest, self.highest),
            LinearPiece(lower=self.highest, upper=None, intercept=self.stress(self.highest)),
        )


def held_within(law: Law, lowest: Real, highest: Real) -> Law:
    """The law to integrate, if these are its limit strains. A built-in curve needs no change."""
    if is_built_in(in_compression(law)):
        return law
    inside = 1 - 8 * float(jnp.finfo(float).eps)
    return HeldLaw(law=law, lowest=lowest * inside, highest=highest * inside)


STRAIN = 0.002
"""The unit of strain. A plane is e at the middle, and k more at an edge, in this unit."""
LOST = 30.0
"""A correction that goes this far past a limit, in shares of it, has no solution."""
_SHORT_OF_A_KINK = 0.7
_NEAR_A_KINK = 5e-4  # a path lands at least so near to a kink at which it snaps
_LEAST_KINK = 1e-4  # a kink nearer to zero does not shorten the first step


def stated_kind(part: Part) -> str | None:
    """The kind that a part or its law declares. Without one, it is guessed."""
    return part.kind or traits.declared_kind(part.law)


def is_steel(part: Part) -> Array:
    """As it states, or else as its law behaves."""
    if kind := stated_kind(part):
        return jnp.bool_(kind == STEEL)
    return traits.looks_like_steel(part.law, part.limit_strain)


def own_limit(part: Part) -> Real | None:
    """Its limit strain, if it has one of its own. A stress block holds at one strain only."""
    if part.limit_strain is None and isinstance(part.law, StressBlock):
        return part.law.eps_cu
    return part.limit_strain


def any_of(conditions: Iterable[Array | bool]) -> Array:
    """Whether one of them holds."""
    return functools.reduce(jnp.logical_or, conditions, jnp.bool_(False))


class Bounds(NamedTuple):
    """The reciprocals of two strains, in the unit of strain. Zero stands for no bound."""

    tension: Real
    compression: Real

    @classmethod
    def at(cls, strains: Iterable[Real], wanted: Array | bool = True) -> Self:
        """From the sizes of the two strains, either of which may be ``NEVER``."""
        return cls(*(jnp.where(wanted & (x < NEVER), STRAIN / x, 0.0) for x in strains))

    def use(self, edges: tuple[Real, Real]) -> tuple[Array, Array]:
        """The shares of the two bounds that the lowest and the highest strain have reached."""
        return jnp.asarray(-edges[0] * self.tension), jnp.asarray(edges[1] * self.compression)


class PartTraits(NamedTuple):
    """What the solvers need of one part, besides its forces."""

    steel: Array
    yields: Bounds
    limits: Bounds
    softens: Bounds | None  # unless it is known never to


def _prepared(part: Part, eps_cu: Real, eps_su: Real, hold: bool) -> tuple[Part, PartTraits]:
    """The part with the law to integrate, and its traits."""
    steel, limit = is_steel(part), own_limit(part)
    push = minimum(jnp.where(steel, eps_su, eps_cu) if limit is None else limit, NEVER)
    pull = jnp.where(steel, push, NEVER)
    law = held_within(part.law, -pull, push) if hold else part.law
    own = traits.yield_strains(law) if part.yield_strain is None else (part.yield_strain,) * 2
    softening = traits.softening_strains(law) if hold else None
    return dataclasses.replace(part, law=law), PartTraits(
        steel=steel,
        yields=Bounds.at(own, wanted=steel),
        limits=Bounds(tension=STRAIN / pull, compression=STRAIN / push),
        softens=None if softening is None else Bounds.at(softening),
    )


def _force_scale(part: Part) -> Array:
    """Its area, times its stress at an ordinary strain."""
    push, pull = (
        maximum(jnp.abs(part.law.stress(x)), jnp.abs(part.law.stress(x / 4)))
        for x in (STRAIN, -STRAIN)
    )
    stress = jnp.where(push > 0, push, maximum(pull, part.law.stress(2 * STRAIN)))
    return area_of(part.shape) * stress


def _softens(each: PartTraits, side: int) -> Array | bool:
    return each.softens is not None and jnp.asarray(each.softens[side] > each.limits[side])


class Resistance(NamedTuple):
    """The scaled forces under a plane, and their tangents."""

    force: Vector
    stiffness: Matrix


class LimitedSection(Pytree):
    """A section whose planes and forces are scaled to order one. A subclass says how it bends.

    Attributes:
        section: With the laws to integrate.
        force: The unit of force.
        softens: Whether a stress may fall within the limits; ``None`` if none ever does.
        cracks: Whether it has both steel and concrete that cracks; ``None`` if it never has.
        is_searched: Whether a load may have planes that the direct way to it does not find. A
            filled tube has none.
    """

    section: Section
    traits: tuple[PartTraits, ...]
    force: Real
    softens: Array | None
    cracks: Array | None
    is_searched: bool = static()

    @staticmethod
    def fields_of(section: Section, eps_cu: Real, eps_su: Real, is_tube: bool) -> dict[str, Any]:
        """Concrete fails at ``eps_cu`` and steel at ``eps_su``, unless a part says otherwise."""
        prepared = [_prepared(part, eps_cu, eps_su, hold=not is_tube) for part in section.parts]
        parts, each = zip(*prepared, strict=True)
        softening = [_softens(x, side) for x in each if x.softens is not None for side in (0, 1)]
        cracking = [
            ~own.steel & _softens(own, 0)
            for part, own in prepared
            if own.softens and stated_kind(part) != STEEL and type(part.law) not in WITHOUT_TENSION
        ]
        return {
            "section": Section(parts),
            "traits": each,
            "force": sum(map(_force_scale, section.parts)),
            "softens": any_of([*softening, is_tube]) if softening or is_tube else None,
            "cracks": any_of(cracking) & any_of(x.steel for x in each) if cracking else None,
            "is_searched": not is_tube,
        }

    @property
    def may_soften(self) -> Array | bool:
        """``softens``, as a condition."""
        return False if self.softens is None else self.softens

    def response(self, plane: Sequence[Real]) -> Resistance:
        """Integrate one plane."""
        raise NotImplementedError

    def edges(self, *plane: Real) -> list[tuple[Real, Real]]:
        """The lowest and the highest strain that each part's law sees, in the unit of strain."""
        raise NotImplementedError

    def kinks(self) -> Array:
        """The uniform strains at which a law is not smooth, in the unit of strain."""
        strains = (
            x - or_zero(part.initial_strain)
            for part in self.section.parts
            for x in part.law.breakpoints() or ()
        )
        return jnp.array([NEVER, *strains]) / STRAIN

    def past_kink(self, *plane: Real) -> Array:
        """How far the edge that is nearest to a kink of its law has passed it, in shares of it."""
        pairs = zip(self.section.parts, self.edges(*plane), strict=True)
        gaps = []
        for part, edges in pairs:
            kinks = jnp.array([NEVER, *(part.law.breakpoints() or ())]) / STRAIN
            kinks = jnp.where(jnp.abs(kinks) > _LEAST_KINK, kinks, NEVER / STRAIN)
            gaps += [edge / kinks - 1 for edge in edges]
        every = jnp.concatenate(gaps)
        return every[jnp.argmin(jnp.abs(every))]

    def is_at_a_kink(self, *plane: Real) -> Array:
        """Whether a peak here is a corner of the path, and so has no stiffness that vanishes."""
        return jnp.abs(self.past_kink(*plane)) < _NEAR_A_KINK

    def first_step(self, longest: Real) -> Array:
        """One that stops short of every law's first kink, such as cracking."""
        sizes = jnp.abs(self.kinks())
        nearest = -largest(-jnp.where(sizes > _LEAST_KINK, sizes, jnp.inf))
        return minimum(longest, _SHORT_OF_A_KINK * nearest)

    def _uses(self, bounds: str, plane: Sequence[Real]) -> list[tuple[Array, Array]]:
        pairs = zip(self.traits, self.edges(*plane), strict=True)
        return [(getattr(each, bounds) or Bounds(0.0, 0.0)).use(edges) for each, edges in pairs]

    def yielding(self, *plane: Real) -> tuple[Array, Array]:
        """The largest shares of a yield strain reached, in tension and in compression."""
        tension, compression = zip(*self._uses("yields", plane), strict=True)
        return maximum_one_sided(tension), maximum_one_sided(compression)

    def failing(self, *plane: Real) -> tuple[Array, Array]:
        """The largest shares of a limit strain reached, in concrete and in steel."""
        shares = map(maximum_one_sided, self._uses("limits", plane))
        uses = [(each.steel, share) for each, share in zip(self.traits, shares, strict=True)]
        concrete = maximum_one_sided(jnp.where(steel, 0.0, use) for steel, use in uses)
        return concrete, maximum_one_sided(jnp.where(steel, use, 0.0) for steel, use in uses)

    def past_limit(self, *plane: Real) -> Array:
        """Rises through zero where the first limit strain is reached."""
        return maximum_one_sided(use for both in self._uses("limits", plane) for use in both) - 1

    def past_yield(self, *plane: Real) -> Array:
        """Rises through zero where the first steel yields."""
        return maximum_one_sided(self.yielding(*plane)) - 1

    def past_softening(self, *plane: Real) -> Array:
        """Rises through zero where a stress first falls for another cause than cracking."""
        uses = zip(self.traits, self._uses("softens", plane), strict=True)
        both = (x for each, (pull, push) in uses for x in (jnp.where(each.steel, pull, 0.0), push))
        return maximum_one_sided(both) - 1
