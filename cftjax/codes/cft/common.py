"""What the codes take and give, and the stress blocks that two of them use."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.sections.tube import Tube
from cftjax.solvers import bracketed_root

CLASSES = ("compact", "noncompact", "slender")


class Member(NamedTuple):
    """A column. A modulus that is ``None`` takes each code's own value."""

    tube: Tube
    fc: Real
    fy: Real
    Es: Real | None
    Ec: Real | None
    L: Real  # in the plane of bending
    L_out: Real
    end_ratio: Real  # the smaller end moment over the larger; positive in single curvature

    def turned(self) -> "Member":
        """The same column, buckling out of its plane."""
        return self._replace(tube=self.tube.turned(), L=self.L_out, L_out=self.L)


class Ranges(NamedTuple):
    """Which of a code's limits a column keeps."""

    fc: Array
    fy: Array
    wall: Array
    steel: Array
    length: Array


class Strength(NamedTuple):
    """A column's strengths, either nominal or for design. Classes are indices."""

    P_section: Array
    P: Array
    M: Array
    slenderness: Array
    axial_class: Array
    bending_class: Array
    ranges: Ranges


def between(x: Real, least: Real, most: Real) -> Array:
    """Whether x lies within two limits, to rounding."""
    return jnp.asarray((x >= least * (1 - 1e-12)) & (x <= most * (1 + 1e-12)))


def wall_class(in_range: Array) -> Array:
    """For a code with one limit: a wall is called compact within it, and slender beyond."""
    return jnp.where(in_range, CLASSES.index("compact"), CLASSES.index("slender"))


def per_buckling_load(L: Real, EI: Real) -> Real:
    """The reciprocal of Euler's load, which is finite for a length of zero too."""
    return L**2 / (jnp.pi**2 * EI)


def pure_moment(tube: Tube, forces: Callable[[Array], tuple[Array, Array]], scale: Real) -> Array:
    """The moment of a stress distribution, given by its neutral axis, that has no axial force."""
    axis = bracketed_root(lambda x: forces(x * tube.D)[0] / scale, -0.4999, 0.4999).value
    return forces(axis * tube.D)[1]


def plastic_forces(tube: Tube, fy: Real, block: Real, axis: Real) -> tuple[Array, Array]:
    """N and M with all the steel at yield, and the core above the axis at a uniform stress."""
    steel, core = tube.above(axis)
    N = fy * (2 * steel[0] - tube.properties()[0]) + block * core[0]
    M = 2 * fy * steel[1] + block * core[1]
    return N, M


def plastic_moment(tube: Tube, fy: Real, block: Real) -> Array:
    """In pure bending."""
    return pure_moment(
        tube, lambda axis: plastic_forces(tube, fy, block, axis), fy * tube.D * tube.t
    )
