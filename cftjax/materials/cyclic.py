"""What a cyclic law is, and two that are made from other laws."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from cftjax._numerics.extremes import maximum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials.concrete import Popovics
from cftjax.materials.law import STEEL
from cftjax.materials.sakino import SakinoSun
from cftjax.solvers.batches import choose


class CyclicLaw(Pytree):
    """A law with a memory, which is a pytree of arrays that the caller keeps.

    A subclass defines ``start`` and ``step``. Both work element by element.
    """

    def start(self, zero: Array) -> Any:
        """The state of unstrained material, at as many points as ``zero`` has."""
        raise NotImplementedError(f"{type(self).__name__} must define start(zero)")

    def step(self, state: Any, strain: Array) -> tuple[Array, Any]:
        """The stress and the state, after moving straight from ``state`` to this strain."""
        raise NotImplementedError(f"{type(self).__name__} must define step(state, strain)")

    def trial(self, state: Any, strain: Array) -> tuple[Array, Array]:
        """The stress of that step, and its slope by the strain."""
        return jax.jvp(lambda x: self.step(state, x)[0], (strain,), (jnp.ones_like(strain),))

    def reached(self, state: Any, strain: Array, stress: Array) -> Any:
        """The state after that step. A law may save work by using its stress, which is known."""
        return self.step(state, strain)[1]

    def drive(self, strains: ArrayLike) -> Array:
        """The stresses along a history of strains, which starts from unstrained material."""
        path = jnp.asarray(strains, float)
        first = self.start(jnp.zeros(path.shape[1:]))
        return jax.lax.scan(lambda state, strain: self.step(state, strain)[::-1], first, path)[1]


class CrackingConcrete(CyclicLaw):
    """Concrete that unloads and reloads along a line, and is cracked below that line's foot.

    After a largest strain of X peak strains, the foot is at ``0.145 X² + 0.13 X`` peak strains, or
    at ``0.707 (X - 2) + 0.834`` beyond X = 2 (Karsan and Jirsa). The line is no steeper than Ec.
    An open crack carries nothing.

    Attributes:
        envelope: The law in rising compression.
    """

    envelope: SakinoSun | Popovics

    def start(self, zero: Array) -> tuple[Array, Array]:
        return zero, zero + self.envelope.Ec

    def step(self, state: tuple[Array, Array], strain: Array) -> tuple[Array, Any]:
        (foot, slope), law = state, self.envelope
        line, outer = slope * (strain - foot), law.stress(strain)
        loading = (strain >= foot) & (line >= outer)
        X = strain / law.peak_strain
        left = jnp.where(X < 2, X * (0.145 * X + 0.13), 0.707 * (X - 2) + 0.834)
        recovered = maximum(strain - left * law.peak_strain, outer / law.Ec)
        moved = loading & (recovered > 0)
        new = strain - recovered, outer / jnp.where(moved, recovered, 1.0)
        state = jnp.where(moved, new[0], foot), jnp.where(moved, new[1], slope)
        return jnp.where(loading, outer, jnp.where(strain < foot, 0.0, line)), state


class Trilinear(CyclicLaw):
    """Three straight lines in either direction, which unload by Masing's rule.

    It is two elastic-plastic sliders beside an elastic spring.

    Attributes:
        strains: Of the two corners.
        stresses: At them.
        last_slope: Beyond the second.
    """

    strains: tuple[Real, Real]
    stresses: tuple[Real, Real]
    last_slope: Real

    def start(self, zero: Array) -> tuple[Array, Array]:
        return zero, zero

    def step(self, state: tuple[Array, Array], strain: Array) -> tuple[Array, Any]:
        middle = (self.stresses[1] - self.stresses[0]) / (self.strains[1] - self.strains[0])
        moduli = self.stresses[0] / self.strains[0] - middle, middle - self.last_slope
        stress, slips = self.last_slope * strain, []
        for modulus, limit, slip in zip(moduli, self.strains, state, strict=True):
            elastic = strain - slip
            elastic = jnp.where(jnp.abs(elastic) > limit, jnp.sign(elastic) * limit, elastic)
            stress = stress + modulus * elastic
            slips.append(strain - elastic)
        return stress, tuple(slips)


class WallConstants(NamedTuple):
    """How one form of wall buckles. w is its thickness over its diameter or its width."""

    onset: Real  # the strain at buckling, over w for a round wall, and over w³ for a flat one
    spread: Real  # over the strain at buckling
    filling: Real  # concrete behind the wall acts as if w were so many times as large


# Onset and spread suit the tests of sweeps/cyclic_members.py. Concrete does not hold a round wall,
# which bulges outward. It fixes a flat one's edges, which raises its coefficient from 4 to 10.3.
ROUND_WALL = WallConstants(onset=0.45, spread=4.5, filling=1.0)
FLAT_WALL = WallConstants(onset=200.0, spread=2.0, filling=(10.3 / 4) ** 0.5)
NEVER_BUCKLES = 1e3
"""An onset that no strain reaches."""
_ELASTIC_PLATE = 3.62  # the strain at which a flat wall buckles elastically, over w²


class _BucklingState(NamedTuple):
    steel: Any
    strain: Array
    stress: Array  # that the wall would have if it stayed flat
    most: Array  # the largest compressive strain so far
    shortened: Array  # the sum of all compressive plastic strain


class BucklingSteel(CyclicLaw):
    """Another steel's stress, less a share that grows once the wall has buckled.

    The damage is the strain ``d = most + cycling * (shortened - most)``, or ``most`` if that is
    larger. ``most`` is the largest compressive strain so far, and ``shortened`` the sum of all
    compressive plastic strain. With ``x = (d - onset) / spread``, the wall loses the share
    ``(1 - residual) (1 - 1 / sqrt(1 + x))`` of a compressive stress, as a plastic mechanism does,
    and ``tension`` times as much of a tensile one.

    Strains are means over the length of the buckle. Compression is positive.

    Attributes:
        steel: The law of the wall while it is flat.
        E: Its elastic modulus, MPa.
        onset: The strain at which the wall buckles.
        spread: The scale of the further strain over which it weakens.
        residual: The share of the stress that is never lost.
        cycling: How much the plastic strain of earlier cycles counts, from 0 to 1.
        tension: The loss in tension, over that in compression.

    Example:
        >>> from cftjax.materials import MenegottoPinto
        >>> flat = MenegottoPinto(fy=300.0, E=200000.0, hardening=0.0)
        >>> wall = BucklingSteel(flat, 200000.0, onset=0.01, spread=0.02, residual=0.2)
        >>> [round(float(x)) for x in wall.drive([0.01, 0.07])]
        [300, 180]
    """

    kind = STEEL

    steel: CyclicLaw
    E: Real
    onset: Real
    spread: Real
    residual: Real = 0.0
    cycling: Real = 0.2
    tension: Real = 0.5

    @classmethod
    def of_tube(
        cls, steel: CyclicLaw, E: Real, slenderness: Real, *, circular: Any, filled: Any
    ) -> "BucklingSteel":
        """The wall of a tube whose diameter or width is ``slenderness`` times its thickness."""
        wall = choose(circular, ROUND_WALL, FLAT_WALL)
        w = jnp.where(filled, wall.filling, 1.0) / slenderness
        onset = jnp.where(circular, wall.onset * w, w * w * maximum(wall.onset * w, _ELASTIC_PLATE))
        return cls(steel, E, onset=onset, spread=wall.spread * onset)

    def start(self, zero: Array) -> _BucklingState:
        inner = self.steel.start(zero)
        return _BucklingState(steel=inner, strain=zero, stress=zero, most=zero, shortened=zero)

    def loss(self, state: _BucklingState) -> Array:
        """The share of a compressive stress that the wall has lost in this state."""
        damage = state.most + self.cycling * maximum(state.shortened - state.most, 0.0)
        past = maximum(damage - self.onset, 0.0)
        return (1 - self.residual) * (1 - jnp.sqrt(self.spread / (self.spread + past)))

    def step(self, state: _BucklingState, strain: Array) -> tuple[Array, _BucklingState]:
        flat, inner = self.steel.step(state.steel, strain)
        plastic = strain - state.strain - (flat - state.stress) * (1 / self.E)
        after = _BucklingState(
            steel=inner,
            strain=strain,
            stress=flat,
            most=maximum(state.most, strain),
            shortened=state.shortened + jnp.where(strain > state.strain, plastic, 0.0),
        )
        return flat * (1 - jnp.where(flat > 0, 1.0, self.tension) * self.loss(after)), after
