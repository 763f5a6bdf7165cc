"""What a cyclic law is, and two that are made from other laws."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from cftjax._numerics.extremes import maximum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials.concrete import Popovics
from cftjax.materials.sakino import SakinoSun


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
