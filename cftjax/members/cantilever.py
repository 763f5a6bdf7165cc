"""A cantilever of fibre sections under a constant axial force, at one drift of its tip.

Its sections stand at a few stations, each for a length of the member. The moment at each is that
of the lateral force, and of the axial force on the deflected member. A step's state is a minimum
of the step's potential energy, so it is sought downhill, through any snap.

Everything is scaled: strains by ``STRAIN``, heights by the length, and forces by ``force``.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import largest, maximum
from cftjax._numerics.pytree import Pytree, Real
from cftjax._numerics.repeating import mapped_and_summed
from cftjax._numerics.xla import computed_once
from cftjax.materials import CyclicLaw
from cftjax.sections.integration import total
from cftjax.sections.scaled import Forces
from cftjax.sections.strain_limits import STRAIN
from cftjax.solvers.batches import choose
from cftjax.solvers.descent import Descent, Slope
from cftjax.solvers.implicit import rooted
from cftjax.solvers.linear import (
    TINY_STIFFNESS,
    Factors,
    Matrix,
    Vector,
    add_scaled,
    dot,
    matvec,
    norm,
    times,
)

_BALANCED = 1e-4  # a residual from which one more step of Newton's method ends the search
_FINELY_BALANCED = 1e-9  # near a saddle, or between two hinges, a small error would grow
_USUAL_LENGTH = 0.1  # of a station; the residual of a shorter one is magnified to that
_MOST_EVALUATIONS = 150
_CRUSHED = 0.3 / STRAIN  # a member whose axis is strained so far has lost its axial force
_SHORTEST_REACH = 0.3


class FibreGroup(NamedTuple):
    """Fibres of one law. Its parameters may be arrays, with a value for each station."""

    law: CyclicLaw
    y: Array  # over the half depth
    area: Array  # over the unit of force
    initial_strain: Array
    present: Array | float = 1.0  # at each station


class _Condensed(NamedTuple):
    """The energy's slope, with each station's axial strain eliminated from its stiffness."""

    gradient: Vector  # by the axial strains, and then by the deformations
    ee: Vector
    ek: Vector
    bending: Matrix  # among the deformations, before the elimination
    axis: Vector  # the deformations' share in the drift, of unit length
    as_it_is: bool = False  # or else a stiffness that is negative counts as positive

    def _eliminated(self, force: Vector, shift: Real) -> tuple[list[Array], Slope]:
        """Each station's axial flexibility, and what is left for the deformations."""
        softness = [
            1 / ((x + shift if self.as_it_is else jnp.abs(x + shift)) + TINY_STIFFNESS)
            for x in self.ee
        ]
        matrix, rest = [list(row) for row in self.bending], list(force[len(self.ee) :])
        for place, (coupling, soft) in enumerate(zip(self.ek, softness, strict=True)):
            matrix[place][place] -= coupling * coupling * soft
            rest[place] -= coupling * soft * force[place]
        return softness, Slope.of(rest, matrix, self.axis)

    def response(self, force: Vector, shift: Real = 0.0) -> Vector:
        softness, held = self._eliminated(force, shift)
        factors = Factors.of(held.stiffness, shift, self.as_it_is)
        bent = held.free(times(factors.solve(held.gradient), -1.0))
        each = zip(force, self.ek, softness, bent, strict=False)
        return *(-(axial + coupling * k) * soft for axial, coupling, soft, k in each), *bent

    def is_stable(self) -> Array:
        """While the drift is held."""
        pivots = Factors.of(self._eliminated(self.gradient, 0.0)[1].stiffness).pivots
        return largest(-jnp.array([*self.ee, *pivots])) < 0

    def stiffness_along(self, step: Vector) -> Array:
        axial, bent = step[: len(self.ee)], step[len(self.ee) :]
        each = zip(self.ee, self.ek, axial, bent, strict=False)
        own = sum(e * (ee * e + 2 * ek * k) for ee, ek, e, k in each)
        return own + dot(bent, matvec(self.bending, bent))

    def moved_by(self, gap: Real) -> Vector:
        """The change of a balanced state that moves its deformations so far along the axis."""
        along, count = times(self.axis, gap), len(self.ee)
        force = (
            *(ek * k for ek, k in zip(self.ek, along, strict=False)),
            *matvec(self.bending, along),
        )
        return add_scaled(self.response(force), (*times(self.ee, 0.0)[:count], *along), 1.0)


class Balance(NamedTuple):
    """How the search in one step ended."""

    unknowns: Vector
    rate: Vector  # of the unknowns by the drift
    stiffness: Array  # against the drift
    balanced: Array
    crushed: Array


class Cantilever(Pytree):
    """Its unknowns are the stations' axial strains, their curvatures, and any shear strain."""

    groups: tuple[FibreGroup, ...]
    heights: Vector
    lengths: Vector
    n: Real
    slenderness: Real  # the length over the half depth
    shear_stiffness: Real | None  # over the unit of force; a flexible base acts as shear does
    has_rival_hinges: Array | bool = False

    @property
    def count(self) -> int:
        """Of its stations."""
        return len(self.heights)

    def at_rest(self) -> tuple[Vector, list[Any]]:
        """Its unknowns, and the state of every fibre, before any load."""
        zero = jnp.zeros_like(jnp.asarray(self.n))
        unknowns = (zero,) * (2 * self.count + (self.shear_stiffness is not None))
        each = (jnp.zeros((len(group.y), self.count)) + zero for group in self.groups)
        return unknowns, [x.law.start(zeros) for x, zeros in zip(self.groups, each, strict=True)]

    def levers(self) -> Vector:
        """The drift that a unit of each deformation brings."""
        unit = STRAIN * self.slenderness
        bending = (unit * x * (1 - y) for x, y in zip(self.lengths, self.heights, strict=True))
        return *bending, *(() if self.shear_stiffness is None else (jnp.asarray(STRAIN),))

    def drift(self, unknowns: Sequence[Real]) -> Array:
        """The tip's displacement over the length."""
        return dot(self.levers(), unknowns[self.count :])

    def shortening(self, unknowns: Sequence[Real]) -> Array:
        """That of the axis, over the length."""
        return STRAIN * dot(self.lengths, unknowns[: self.count])

    def sections(
        self, states: list[Any], unknowns: Vector, commit: bool
    ) -> tuple[list[Any], Forces]:
        """The forces at every station; and, if it is to ``commit`` them, the fibres' new states."""
        e, k = (jnp.array(unknowns[start:][: self.count]) * STRAIN for start in (0, self.count))

        def of_fibre(law: CyclicLaw, fibre: tuple[Any, Array, Array, Array]) -> tuple[Any, Forces]:
            state, y, area, initial = fibre
            strain = e + k * y + initial
            if commit:
                (stress, after), tangent = law.step(state, strain), jnp.zeros_like(strain)
            else:
                (stress, tangent), after = law.trial(state, strain), None
            n, ee = stress * area, tangent * (area * STRAIN)
            return after, Forces(n=n, m=n * y, ee=ee, ek=ee * y, kk=ee * (y * y))

        after, shares = [], []
        for group, state in zip(self.groups, states, strict=True):
            fibres = state, group.y, group.area, group.initial_strain
            each, forces = mapped_and_summed(functools.partial(of_fibre, group.law), fibres)
            after.append(each)
            shares.append(Forces(*(x * group.present for x in forces)))
        return after, total(shares)

    def _stiffness_outside_the_sections(self) -> list[list[Array]]:
        """Among the deformations: that of the shear, less what the axial force takes away."""
        stations, unit = list(zip(self.heights, self.lengths, strict=True)), -self.n * STRAIN
        rows = [
            [unit * self.slenderness**2 * a * b * (1 - maximum(x, y)) for y, b in stations]
            for x, a in stations
        ]
        if self.shear_stiffness is None:
            return rows
        with_shear = [-self.n * lever for lever in self.levers()[:-1]]
        last = [*with_shear, jnp.asarray(STRAIN * (self.shear_stiffness - self.n))]
        return [*([*row, x] for row, x in zip(rows, with_shear, strict=True)), last]

    def gradient(self, forces: Forces, unknowns: Vector) -> Vector:
        """Of the energy, before the lateral force is taken off."""
        bending = list(matvec(self._stiffness_outside_the_sections(), unknowns[self.count :]))
        for place, share in enumerate(self.lengths):
            bending[place] += share * forces.m[place]
        return *(x * (n - self.n) for x, n in zip(self.lengths, forces.n, strict=True)), *bending

    def lateral_force(self, gradient: Vector) -> Array:
        """The one that balances this gradient, over the unit of force."""
        levers = self.levers()
        return STRAIN * dot(gradient[self.count :], levers) / dot(levers, levers)

    def slope(self, states: list[Any], unknowns: Vector) -> _Condensed:
        """Of the energy, for moves that keep the drift."""
        forces = computed_once(self.sections(states, unknowns, commit=False)[1])
        gradient, bending = self.gradient(forces, unknowns), self._stiffness_outside_the_sections()
        for place, share in enumerate(self.lengths):
            bending[place][place] += share * forces.kk[place]
        axis, lateral = times(self.levers(), 1 / norm(self.levers())), gradient[self.count :]
        return _Condensed(
            gradient=(*gradient[: self.count], *add_scaled(lateral, axis, -dot(lateral, axis))),
            ee=tuple(x * ee for x, ee in zip(self.lengths, forces.ee, strict=True)),
            ek=tuple(x * ek for x, ek in zip(self.lengths, forces.ek, strict=True)),
            bending=bending,
            axis=axis,
        )

    def _search(self, states: list[Any], guess: Vector, reach: Array, wanted: Array) -> Balance:
        each = [jnp.clip(_USUAL_LENGTH / x, 1, 100) for x in self.lengths]
        weights: list[Real] = [*each, *each, 1.0]

        def advance(
            last: tuple[Descent, Array, Array, Balance],
        ) -> tuple[Descent, Array, Array, Balance]:
            descent, evaluations, _, _ = last
            slope = self.slope(states, descent.point)
            weighted = zip(slope.gradient, weights, strict=False)
            residual, better = norm([a * b for a, b in weighted]), descent.improved(slope)
            is_firm = slope.is_stable() & jnp.logical_not(self.has_rival_hinges)
            enough = jnp.where(is_firm, _BALANCED, _FINELY_BALANCED)
            balanced = computed_once(residual <= enough)
            strained = largest(jnp.abs(jnp.array(descent.point[: self.count])))
            crushed = computed_once((strained > _CRUSHED) & descent.accepts(slope))
            # The last step is taken unseen only if it is as short as a small residual suggests.
            is_short = norm(add_scaled(better.point, descent.point, -1.0)) < 1e3 * _BALANCED
            rate = slope.moved_by(1 / norm(self.levers()))
            found = Balance(
                unknowns=choose(is_short & descent.accepts(slope), better.point, descent.point),
                rate=rate,
                stiffness=slope.stiffness_along(rate),
                balanced=balanced & ~crushed,
                crushed=crushed,
            )
            goes_on = (residual > enough) & ~crushed & (evaluations < _MOST_EVALUATIONS)
            return better, evaluations + 1, goes_on, found

        nothing = Balance(
            unknowns=guess,
            rate=guess,
            stiffness=reach,
            balanced=wanted & False,
            crushed=wanted & False,
        )
        first = Descent.at(guess, reach), jnp.zeros_like(reach), wanted, nothing
        return jax.lax.while_loop(lambda state: state[2], advance, first)[3]

    def balance(
        self, states: list[Any], last: Vector, rate: Vector, drift: Array, wanted: Array
    ) -> Balance:
        """The state at a new drift, searched for from the ``last`` one along its ``rate``."""
        held, fibres, start, way, goal = jax.lax.stop_gradient((self, states, last, rate, drift))
        gap = goal - held.drift(start)
        reach = jnp.maximum(jnp.abs(gap) * norm(way), _SHORTEST_REACH)
        found = held._search(fibres, add_scaled(start, way, gap), reach, wanted)
        root = choose(found.balanced, found.unknowns, start)
        root = rooted(_residuals, (self, states, drift), root, solve=_correction)
        return found._replace(unknowns=choose(found.balanced, root, last))


def _residuals(given: tuple[Cantilever, list[Any], Array], unknowns: Vector) -> Any:
    member, states, drift = given
    slope = member.slope(states, unknowns)
    return (slope.gradient, (drift - member.drift(unknowns)) / norm(member.levers())), slope


def _correction(slope: _Condensed, residuals: tuple[Vector, Array]) -> Vector:
    imbalance, gap = residuals
    slope = slope._replace(as_it_is=True)
    return add_scaled(slope.response(imbalance), slope.moved_by(1.0), gap)
