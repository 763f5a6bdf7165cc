"""Monotonic laws for steel."""

import jax.numpy as jnp
from jax import Array

from cftjax._pytree import Real
from cftjax.materials.law import Law, LinearPiece, Piece


class Elastic(Law):
    """A linear material of modulus ``E``, in MPa."""

    E: Real

    def stress(self, strain: Real) -> Array:
        return jnp.asarray(self.E * strain)

    def breakpoints(self) -> tuple[Real, ...]:
        return ()

    def pieces(self) -> tuple[Piece, ...]:
        return (LinearPiece(None, None, 0.0, self.E),)


class ElasticPlastic(Law):
    """Elastic, perfectly plastic steel, alike in tension and compression.

    Attributes:
        fy: Yield stress, MPa.
        Es: Young's modulus, MPa.

    Example:
        >>> float(ElasticPlastic(fy=235.0, Es=205000.0).stress(-0.01))
        -235.0
    """

    fy: Real
    Es: Real

    @property
    def yield_strain(self) -> Real:
        """``fy / Es``."""
        return self.fy / self.Es

    def stress(self, strain: Real) -> Array:
        return jnp.clip(self.Es * strain, -self.fy, self.fy)

    def breakpoints(self) -> tuple[Real, ...]:
        return -self.yield_strain, self.yield_strain

    def pieces(self) -> tuple[Piece, ...]:
        tension, compression = self.breakpoints()
        return (
            LinearPiece(None, tension, -self.fy),
            LinearPiece(tension, compression, 0.0, self.Es),
            LinearPiece(compression, None, self.fy),
        )
