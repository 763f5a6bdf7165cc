"""The path of a section bent under a constant axial force, and the equations of its points."""

import enum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.sections.scaled import Forces, ScaledSection
from cftjax.sections.strain_limits import LOST
from cftjax.solvers.events import event_tolerance
from cftjax.solvers.guarded import Guarded
from cftjax.solvers.linear import TINY_STIFFNESS, Vector
from cftjax.solvers.path import Followed, Trial, follow

Plane: TypeAlias = tuple[Real, Real]
# The control is the curvature plus this share of the strain at mid-depth. Unlike the curvature
# alone, it goes on rising where the section ceases to carry its axial force.
_STRAIN_SHARE = 1 / 3
_STEEPEST_RATE, _STRONGEST_COUPLING = 20, 5
_GROWTH, _PATIENCE, _PATIENCE_IN_A_SNAP = 0.3, 20, 70


def _past_zero(stiffness: Array) -> Array:
    """An event where a stiffness turns negative, which a plateau does not set off."""
    return -stiffness - 2 * event_tolerance()


class Condition(enum.IntEnum):
    """What singles out a point on the path."""

    YIELD = 0
    PEAK = 1
    LIMIT = 2
    FOLD = 3
    DROP = 4  # its load has fallen to a given level
    PLACE = 5  # it has a given curvature
    KINK = 6  # an edge is at a breakpoint of its law
    SNAP = 7  # the path cannot go on from it without a jump


class LoadedPlane(NamedTuple):
    """A plane on the path, with its load."""

    e: Array
    k: Array
    load: Array


class BendingPath(Pytree):
    """n is held while the curvature grows. The load is the moment gained since the start.

    It ends at a limit strain, or at the fold where n is lost. First yield is marked.
    """

    section: ScaledSection
    n: Real
    sense: Real
    first_moment: Real
    passes_cracking: Array | None = None  # so a fall that cracking alone causes ends nothing
    counts_cracking: Array | bool = True  # as a peak

    def _may_end(self, plane: Plane) -> Array | None:
        """Rises through zero where a fold or a drop can first end the path."""
        if self.passes_cracking is None:
            return None
        return jnp.where(self.passes_cracking, self.section.past_softening(*plane), 1.0)

    def _if_it_may_end(self, plane: Plane, event: Array) -> Array:
        may_end = self._may_end(plane)
        return event if may_end is None else minimum(event, may_end)

    def load(self, forces: Forces) -> Array:
        """Under these forces."""
        return self.sense * (forces.m - self.first_moment)

    def moment(self, point: LoadedPlane) -> Array:
        """The scaled moment at a point."""
        return self.sense * point.load + self.first_moment

    def predict(self, plane: Plane, rate: Plane, gap: Array) -> tuple[Plane, Guarded]:
        return (plane[0] + gap * rate[0], plane[1] + gap * rate[1]), Guarded.at(0 * gap, gap + 1e-9)

    def correct(self, guess: tuple[Plane, Guarded], control: Array) -> Trial:
        (predicted, shift), sense = guess, self.sense
        across = -sense * _STRAIN_SHARE  # the curvature that a correction of the strain brings
        plane = predicted[0] + shift.value, predicted[1] + shift.value * across
        forces = self.section.forces(*plane)
        ee, ek, kk = forces.ee + TINY_STIFFNESS, forces.ek, forces.kk + TINY_STIFFNESS
        residual, sideways = forces.n - self.n, ee + ek * across
        turn = clamp(-sense * ek / sideways, -_STEEPEST_RATE, _STEEPEST_RATE)
        rate = turn, sense + turn * across
        # A rough solution is accepted on the way, so its load is brought nearer to the true one.
        coupling = sense * (ek + kk * across) / sideways
        coupling = clamp(coupling, -_STRONGEST_COUPLING, _STRONGEST_COUPLING)
        past_yield, may_end = self.section.past_yield(*plane), self._may_end(plane)
        counts = (
            True if may_end is None else self.counts_cracking | (may_end > 0) | (past_yield > 0)
        )
        past_limit = self.section.past_limit(*plane)
        size = jnp.abs(residual) * clamp(0.05 / jnp.abs(sideways), 1, 100)
        return Trial(
            state=plane,
            rate=rate,
            load=self.load(forces) - coupling * residual,
            slope=sense * (ek * rate[0] + kk * rate[1]),
            size=jnp.where(past_limit > LOST, jnp.inf, size),
            guess=(predicted, shift.improved(residual, sideways, residual > 0)),
            ends=(
                past_limit,
                self._if_it_may_end(plane, _past_zero(forces.ee)),
            ),
            peak=_past_zero(forces.least_stiffness),
            mark=past_yield,
            may_drop=may_end,
            peak_counts=counts,
        )

    def followed(self, start: Vector, drop: Real, wanted: Array) -> Followed:
        """From the plane ``start`` to one of its ends, or to the drop."""
        path, start, drop = jax.lax.stop_gradient((self, start, drop))
        return follow(
            path,
            start,
            path.section.first_step(0.4) + 0 * path.n,
            growth=_GROWTH,
            patience=_PATIENCE_IN_A_SNAP if path.section.is_searched else _PATIENCE,
            drop=drop,
            exact_end=True,
            wanted=wanted,
        )

    def equations(self, point: Array, condition: Array, level: Array) -> Array:
        """Of a point (e, k, load). ``level`` is the given load or place, if it has one."""
        e, k, load = point
        forces, change = self.section.forces(e, k), point - jax.lax.stop_gradient(point)
        forces = forces._replace(
            n=forces.n + TINY_STIFFNESS * change[0], m=forces.m + TINY_STIFFNESS * change[1]
        )
        conditions = {
            Condition.YIELD: self.section.past_yield(e, k),
            Condition.PEAK: forces.least_stiffness,
            Condition.LIMIT: self.section.past_limit(e, k),
            Condition.FOLD: self._if_it_may_end((e, k), -forces.ee),
            Condition.DROP: self._if_it_may_end((e, k), level - load),
            Condition.PLACE: k - level,
            Condition.KINK: self.section.past_kink(e, k),
            Condition.SNAP: forces.ee - forces.ek * self.sense * _STRAIN_SHARE,
        }
        singled = jnp.select([condition == x for x in conditions], list(conditions.values()))
        return jnp.array([forces.n - self.n, self.load(forces) - load, singled])
