"""What a monotonic law is, and the pieces by which it describes itself to an integrator."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided
from cftjax._numerics.pytree import Pytree, Real
from cftjax._numerics.xla import positive_log

STEEL, CONCRETE = "steel", "concrete"
"""The two kinds of material."""
STEP_WIDTH = 1e-4
"""A jump in stress is spread over this share of its strain, so that it has a tangent."""


class LinearPiece(NamedTuple):
    """``stress = intercept + slope * strain`` between two strains. ``None`` is unbounded."""

    lower: Real | None
    upper: Real | None
    intercept: Real
    slope: Real | None = None


class PowerPiece(NamedTuple):
    """``stress = peak * (1 - u ** exponent)``, with u falling from 1 at lower to 0 at upper."""

    lower: Real
    upper: Real
    peak: Real
    exponent: Real


class CurvedPiece(NamedTuple):
    """Any smooth stretch of the law's own ``stress``. ``None`` is unbounded."""

    lower: Real | None
    upper: Real | None


Piece: TypeAlias = LinearPiece | PowerPiece | CurvedPiece


def curved_between(strains: Iterable[Real | None]) -> tuple[CurvedPiece, ...]:
    """A piece between each two of these strains."""
    return tuple(CurvedPiece(lower, upper) for lower, upper in itertools.pairwise(strains))


def line_between(start: tuple[Real, Real], end: tuple[Real, Real]) -> LinearPiece:
    """The piece that joins two points, each a strain and a stress. They may coincide."""
    (lower, low), (upper, high) = start, end
    slope = (high - low) / jnp.where(upper > lower, upper - lower, 1.0)
    return LinearPiece(lower=lower, upper=upper, intercept=low - slope * lower, slope=slope)


def pieces_within(pieces: Iterable[Piece], lowest: Real, highest: Real) -> tuple[Piece, ...]:
    """The same stretches of a law, cut off at two strains."""
    kept: list[Piece] = []
    for piece in pieces:
        lower, upper = (
            bound if strain is None else clamp_one_sided(strain, lowest, highest)
            for strain, bound in ((piece.lower, lowest), (piece.upper, highest))
        )
        # The ends of a power piece are also the parameters of its curve, so they cannot move.
        linear = isinstance(piece, LinearPiece)
        kept.append(
            piece._replace(lower=lower, upper=upper) if linear else CurvedPiece(lower, upper)
        )
    return tuple(kept)


class Law(Pytree):
    """A stress-strain law: an immutable pytree whose annotated fields are its parameters.

    A subclass needs only ``stress``, and is then integrated by fibres. With ``breakpoints`` it
    is integrated by Gauss points between them, and with ``pieces`` in closed form. A line
    ``kind = "steel"`` or ``kind = "concrete"`` in its body says which limit strain it has.

    A law that jumps must list that strain among its ``breakpoints``. The tangents of a section
    leave out the effect of a jump, though autodiff of its forces includes it.
    """

    def stress(self, strain: Real) -> Array:
        """The stress at each strain, element by element."""
        raise NotImplementedError(f"{type(self).__name__} must define stress(strain)")

    def tangent(self, strain: Real) -> Array:
        """d stress / d strain, by autodiff."""
        strain = jnp.asarray(strain, dtype=float)
        return jax.jvp(self.stress, (strain,), (jnp.ones_like(strain),))[1]

    def breakpoints(self) -> tuple[Real, ...] | None:
        """The strains at which the law is not smooth, in rising order; ``None`` if unknown."""
        return None

    def pieces(self) -> tuple[Piece, ...] | None:
        """The stretches between the breakpoints. Those without stress may be left out."""
        breakpoints = self.breakpoints()
        if breakpoints is None:
            return None
        return curved_between((None, *breakpoints, None))

    def integrals(self, strain: Real) -> tuple[Array, Array]:
        """The integrals of stress, and of stress times strain, from zero to ``strain``."""
        raise NotImplementedError(f"{type(self).__name__} does not define integrals(strain)")


@jax.jit
def power(base: Real, exponent: Real) -> Array:
    """``base ** exponent``, or zero with zero derivatives where the base is not positive."""
    vanishes = base <= 0
    return jnp.where(
        vanishes, 0.0, jnp.exp(exponent * positive_log(jnp.where(vanishes, 1.0, base)))
    )


class Tabulated(Law):
    """Straight lines through points, with the end stresses kept beyond the ends.

    The points cover tension too, with negative strains: nothing is mirrored. If the strains do
    not rise strictly, every stress is NaN, so that a case fails and gives no wrong number.

    Example:
        >>> concrete = Tabulated(strains=(0.0, 0.002, 0.004), stresses=(0.0, 30.0, 20.0))
        >>> concrete.stress(jnp.array([-0.001, 0.001, 0.01])).tolist()
        [0.0, 15.0, 20.0]
    """

    strains: Sequence[Real] | Array
    stresses: Sequence[Real] | Array

    def _points(self) -> tuple[Array, Array]:
        strains, stresses = jnp.asarray(self.strains, float), jnp.asarray(self.stresses, float)
        if strains.shape != stresses.shape or strains.ndim != 1 or len(strains) < 2:
            raise ValueError("a tabulated law needs as many stresses as strains, and two at least")
        return strains, jnp.where((jnp.diff(strains) > 0).all(), stresses, jnp.nan)

    def stress(self, strain: Real) -> Array:
        return jnp.interp(jnp.asarray(strain), *self._points())

    def breakpoints(self) -> tuple[Real, ...]:
        return tuple(self.strains)

    def pieces(self) -> tuple[Piece, ...]:
        strains, stresses = self._points()
        points = itertools.pairwise(zip(strains, stresses, strict=True))
        lines = itertools.starmap(line_between, points)
        before = LinearPiece(lower=None, upper=strains[0], intercept=stresses[0])
        return before, *lines, LinearPiece(lower=strains[-1], upper=None, intercept=stresses[-1])
