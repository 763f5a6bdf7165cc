"""The paths along which a section is loaded, and the derivatives of points on them."""

import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.sections.scaled import STRAIN, Forces, ScaledSection
from cftjax.solvers.crossing import event_tolerance
from cftjax.solvers.guarded import Guarded
from cftjax.solvers.implicit import Vector, as_float, rooted
from cftjax.solvers.path import Followed, Trial, Waypoint, follow

Pair: TypeAlias = tuple[Real, Real]

# On a plateau a section has no stiffness at all. This trace keeps its equations regular.
_TRACE = 1e-13


def dot(a: Pair, b: Pair) -> Array:
    """Of two planes, or of a plane and a pair of forces."""
    return jnp.asarray(a[0] * b[0] + a[1] * b[1])


def _past_zero(stiffness: Array) -> Array:
    """An event where a stiffness turns negative, which a plateau does not set off."""
    return -stiffness - 2 * event_tolerance()


def _kinks(section: ScaledSection) -> Array:
    laws = (part.law for part in section.section.parts)
    return jnp.array([1.0, *(x for law in laws for x in law.breakpoints() or ())]) / STRAIN


def _first_step(section: ScaledSection, longest: Real) -> Array:
    """One that stops short of every law's first kink, such as cracking."""
    sizes = jnp.abs(_kinks(section))
    return minimum(longest, 0.7 * jnp.where(sizes > 1e-4, sizes, jnp.inf).min())


class _Uniform(Pytree):
    """A uniform strain that grows until an axial force is reached."""

    section: ScaledSection
    n: Array

    def predict(self, state: Array, rate: Array, gap: Array) -> Array:
        return state + jnp.where(self.n < 0, -gap, gap)

    def correct(self, e: Array, control: Array) -> Trial:
        n, _, slope = self.section.uniform(e)
        ends = jnp.abs(n) - jnp.abs(self.n), self.section.past_limit(e, 0.0)
        return Trial(
            state=e,
            rate=e,
            load=jnp.abs(n),
            slope=slope,
            size=jnp.zeros(()),
            guess=e,
            ends=ends,
            peak=_past_zero(slope),
        )


def _carries(path: _Uniform, e: Array) -> Array:
    return path.section.uniform(e)[0] - path.n + _TRACE * (e - jax.lax.stop_gradient(e))


def uniform_strain(section: ScaledSection, n: Real) -> tuple[Array, Array]:
    """The least uniform strain that carries n, or else NaN; and whether the search ended."""
    path = _Uniform(section=section, n=as_float(n))
    held = jax.lax.stop_gradient(path)
    first_step = clamp(1.3 * jnp.abs(held.n / held.section.uniform(1e-6)[2]), 1e-3, 0.8)
    found = follow(
        held, 0.0, _first_step(held.section, first_step), growth=0.4, patience=1, drop=0.0
    )
    reached = found.end.hit & (found.ending == 0)
    return jnp.where(reached, rooted(_carries, path, found.end.state), jnp.nan), found.end.hit


class Condition(enum.IntEnum):
    """What singles out a point on a path."""

    YIELD = 0
    PEAK = 1
    LIMIT = 2
    FOLD = 3
    LOAD = 4  # it has a given load
    PLACE = 5  # it has a given strain in the direction of loading
    KINK = 6  # its uniform strain is at a breakpoint of a law


class Line(Pytree):
    """Loading in which one combination of n and m is held, and another rises.

    The plane advances by ``ahead`` for each unit of control, and is corrected along ``across``.
    Each kind of line is a subclass, which says what ends it.
    """

    section: ScaledSection
    ahead: Pair
    across: Pair
    held: Pair
    target: Real  # of the combination that is held
    rising: Pair
    datum: Real  # from which the load is counted

    def ends(self, plane: Pair, forces: Forces, load: Array) -> Vector:
        """The events that end the path, besides the drop of its load."""
        raise NotImplementedError

    def mark(self, plane: Pair) -> Array | None:
        """The event that is recorded on the way, if any."""
        return None

    def _stiffness(self, forces: Forces, a: Pair, b: Pair) -> Array:
        ee, ek, kk = forces.ee + _TRACE, forces.ek, forces.kk + _TRACE
        return dot(a, (dot((ee, ek), b), dot((ek, kk), b)))

    def predict(self, plane: Pair, rate: Pair, gap: Array) -> tuple[Pair, Guarded]:
        return (plane[0] + gap * rate[0], plane[1] + gap * rate[1]), Guarded.at(0 * gap, gap + 1e-9)

    def correct(self, guess: tuple[Pair, Guarded], control: Array) -> Trial:
        predicted, shift = guess

        def moved(start: Pair, by: Array) -> Pair:
            return start[0] + by * self.across[0], start[1] + by * self.across[1]

        plane = moved(predicted, shift.value)
        forces = self.section.forces(*plane)
        residual, load = dot(forces[:2], self.held) - self.target, dot(forces[:2], self.rising)
        sideways = self._stiffness(forces, self.held, self.across)
        turn = clamp(-self._stiffness(forces, self.held, self.ahead) / sideways, -20, 20)
        # A rough solution is accepted on the way, so its load is brought nearer to the true one.
        coupling = clamp(self._stiffness(forces, self.rising, self.across) / sideways, -5, 5)
        rate, load = moved(self.ahead, turn), load - self.datum - coupling * residual
        size = jnp.abs(residual) * clamp(0.05 / jnp.abs(sideways), 1, 100)
        slope = self._stiffness(forces, self.rising, rate)
        ends, mark = self.ends(plane, forces, load), self.mark(plane)
        better = predicted, shift.improved(residual, sideways, residual > 0)
        peak = _past_zero(forces.least_stiffness)
        return Trial(
            state=plane,
            rate=rate,
            load=load,
            slope=slope,
            size=size,
            guess=better,
            ends=ends,
            peak=peak,
            mark=mark,
        )

    def followed(self, start: Pair, drop: Real, exact_end: bool = False) -> Followed:
        """From the plane ``start`` to one of its ends, or to the drop."""
        line, start, drop = jax.lax.stop_gradient((self, start, drop))
        step = _first_step(line.section, 0.4)
        return follow(line, start, step, growth=0.3, patience=20, drop=drop, exact_end=exact_end)

    def equations(self, point: Array, condition: Array, level: Array) -> Array:
        """Of a point (e, k, load). ``level`` is the given load or place, if it has one."""
        e, k, load = point
        forces, moved = self.section.forces(e, k), point - jax.lax.stop_gradient(point)
        pair = forces.n + _TRACE * moved[0], forces.m + _TRACE * moved[1]
        conditions = {
            Condition.YIELD: self.section.past_yield(e, k),
            Condition.PEAK: forces.least_stiffness,
            Condition.LIMIT: self.section.past_limit(e, k),
            Condition.FOLD: forces.ee,
            Condition.LOAD: load - level,
            Condition.PLACE: dot((e, k), self.rising) - level,
            Condition.KINK: e - level,
        }
        singled = jnp.select([condition == x for x in conditions], list(conditions.values()))
        balance = dot(pair, self.held) - self.target
        return jnp.array([balance, dot(pair, self.rising) - self.datum - load, singled])


class ProportionalLine(Line):
    """N and M grow in proportion. They may snap through a fold, so only a limit strain ends it."""

    def ends(self, plane: Pair, forces: Forces, load: Array) -> Vector:
        return (self.section.past_limit(*plane),)


class CurveLine(Line):
    """Bending under a held N, to a limit strain or the fold where N is lost. Yield is marked."""

    def ends(self, plane: Pair, forces: Forces, load: Array) -> Vector:
        return self.section.past_limit(*plane), _past_zero(forces.ee)

    def mark(self, plane: Pair) -> Array:
        return self.section.past_yield(*plane)


class GoalLine(Line):
    """Bending under a held N, to a limit strain, the fold, or the load ``goal``."""

    goal: Real
    AT_GOAL = 2  # its place among the ends

    def ends(self, plane: Pair, forces: Forces, load: Array) -> Vector:
        return self.section.past_limit(*plane), _past_zero(forces.ee), load - self.goal


class LoadedPlane(NamedTuple):
    """A plane on a path, with its load."""

    e: Array
    k: Array
    load: Array

    @classmethod
    def of(cls, unknowns: Array) -> "LoadedPlane":
        """From the unknowns of ``Line.equations``."""
        e, k, load = unknowns
        return cls(e=e, k=k, load=load)


def as_array(point: Waypoint) -> Array:
    """The unknowns of ``Line.equations``."""
    return jnp.array([*point.state, point.load])


def _of_one_point(given: tuple[Line, Array, Array], point: Array) -> Array:
    return given[0].equations(point, *given[1:])


def point_on(line: Line, found: Array, condition: Array | int, level: Real) -> LoadedPlane:
    """A point that was found, with its derivatives."""
    given = line, jnp.asarray(condition), as_float(level)
    return LoadedPlane.of(rooted(_of_one_point, given, found))


def peak_condition(line: Line, found: Followed, at_end: Array | int) -> tuple[Array, Array]:
    """What singles out the highest load, with its level, given what singles out the end."""
    (e, k), kinks = found.peak.state, _kinks(line.section)
    nearest = kinks[jnp.argmin(jnp.abs(kinks - e))]
    at_kink = jnp.abs(k) + jnp.abs(e - nearest) < 1000 * event_tolerance()
    condition = jnp.where(at_kink, Condition.KINK, Condition.PEAK)
    return jnp.where(found.peak.hit, condition, at_end), nearest
