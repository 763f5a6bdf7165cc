"""The beams and columns of a frame: their properties, their fibres and their sections."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.materials import SakinoSun

END_LENGTH = 100.0  # mm: a beam's strain is averaged over so much of it, next to its joint
END_SECTIONS = 3  # of a beam, which together stand for its first depth

_LOBATTO = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_LOBATTO_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


def _gauss(count: int, lower: Real, upper: Real) -> tuple[Array, Array]:
    points, weights = (jnp.asarray(x[:, None]) for x in np.polynomial.legendre.leggauss(count))
    return lower + (upper - lower) * (points + 1) / 2, (upper - lower) * weights / 2


def _mirrored(y: Array, area: Array) -> tuple[Array, Array]:
    return jnp.concatenate([y, -y]), jnp.concatenate([area, area])


class Plates(NamedTuple):
    """Steel sections of two flanges and a web, without fillets. A tube's two webs count as one."""

    d: Array
    b: Array
    tw: Array
    tf: Array

    @property
    def lever(self) -> Array:
        """The distance between the flanges' centres."""
        return self.d - self.tf

    @property
    def area(self) -> Array:
        """Of the steel."""
        return self.b * self.d - (self.b - self.tw) * (self.d - 2 * self.tf)

    @property
    def inertia(self) -> Array:
        """The second moment of the steel."""
        return (self.b * self.d**3 - (self.b - self.tw) * (self.d - 2 * self.tf) ** 3) / 12

    @property
    def plastic_modulus(self) -> Array:
        """Of the steel."""
        return (self.b * self.d**2 - (self.b - self.tw) * (self.d - 2 * self.tf) ** 2) / 4

    def fibres(self) -> tuple[Array, Array]:
        """Their heights and areas: one in each flange, and three in each half of the web."""
        y, length = _gauss(3, 0.0, self.d / 2 - self.tf)
        return _mirrored(
            jnp.vstack([y, self.lever / 2]), jnp.vstack([length * self.tw, self.b * self.tf])
        )


class Tubes(NamedTuple):
    """Filled square tubes with sharp corners."""

    D: Array
    t: Array

    @property
    def steel(self) -> Plates:
        """The tubes alone."""
        return Plates(d=self.D, b=self.D, tw=2 * self.t, tf=self.t)

    @property
    def core(self) -> Array:
        """The width of the concrete."""
        return self.D - 2 * self.t

    def concrete(self, fc: Real, fy: Real) -> SakinoSun:
        """The law of the core."""
        return SakinoSun.square(self.D, self.t, fc, fy)

    def core_fibres(self) -> tuple[Array, Array]:
        """Their heights and areas: four in each half."""
        y, length = _gauss(4, 0.0, self.core / 2)
        return _mirrored(y, length * self.core)


def column_sections(length: Array) -> tuple[Array, Array]:
    """The places from 0 to 1, and the lengths, of five Gauss-Lobatto points."""
    return jnp.outer(_LOBATTO, jnp.ones_like(length)), jnp.outer(_LOBATTO_WEIGHTS, length)


def beam_sections(length: Array, depth: Array) -> tuple[Array, Array]:
    """The same from a joint to mid-span: one for the end, two up to a depth, and two more."""
    end = jnp.full_like(length, END_LENGTH)
    stretches = _gauss(1, 0.0, end), _gauss(2, end, depth), _gauss(2, depth, length)
    places, weights = (jnp.vstack(each) for each in zip(*stretches, strict=True))
    return places / length, weights
