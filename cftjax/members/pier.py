"""A circular steel pier that is partly filled with concrete (Iura, Orino and Ishizawa)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.materials import ElasticPlastic, ParabolaRectangle
from cftjax.sections import Part, Resultants, Section, circular_tube, filled
from cftjax.sections.shapes import Outline
from cftjax.solvers import Solution, bracketed_root, newton

ULTIMATE_STRAIN = 0.003
SLOPE, INTERCEPT = 1.1197, 0.3344  # of Eq. 9


class Pier(NamedTuple):
    """R is the outer radius, L the height of the lateral load, and n is N over the tube's A fy."""

    R: Real
    t: Real
    fy: Real
    Es: Real
    fc: Real
    L: Real
    n: Real

    @property
    def area(self) -> Real:
        """Of the tube."""
        return jnp.pi * (2 * self.R - self.t) * self.t

    @property
    def inertia(self) -> Real:
        """Of the tube."""
        return self.area * (self.R**2 + (self.R - self.t) ** 2) / 4


def yield_load(p: Pier) -> Real:
    """Eq. 2."""
    return (1 - p.n) * p.fy * p.inertia / (p.L * p.R)


def yield_displacement(p: Pier, H: Real, poisson: Real) -> Real:
    """Eq. 1, at the height H."""
    bending = H**2 * (H / 3 + (p.L - H) / 2) / (p.Es * p.inertia)
    return yield_load(p) * (bending + H * 2 * (1 + poisson) / (p.Es * p.area))


def edge_stress(p: Pier, Ec: Real, M: Real) -> tuple[Array, Solution]:
    """Eq. 3, on the cracked elastic section in pure bending; with the solve for its axis."""
    Rc = p.R - p.t
    core = Outline.of(2 * Rc, 2 * Rc, Rc)

    def unbalanced(share: Array) -> Array:
        area, first, _ = core.above(share * Rc)
        return Ec * (first - share * Rc * area) / (p.Es * p.area * Rc) - share

    solution = bracketed_root(unbalanced, 0.0, 1.0, guess=0.35)
    axis = solution.value * Rc
    area, first, second = core.above(axis)
    Is, Ic = p.inertia + p.area * axis**2, second - axis * (2 * first - axis * area)
    return Ec * M / (p.Es * Is / (Rc - axis) + Ec * Ic * (p.R - axis) / (Rc - axis) ** 2), solution


def _at_ultimate(section: Section, inner: Real, bend: Real) -> Resultants:
    """With the ultimate strain at the inner face, falling by ``bend`` of it to the centre."""
    return section.resultants(ULTIMATE_STRAIN * (1 - bend), ULTIMATE_STRAIN * bend / inner)


def equivalent_thickness(p: Pier, n: Real) -> tuple[Array, Solution, Solution]:
    """The wall of a hollow tube, of the same mean radius, with the filled one's ultimate moment.

    Both carry n times the real tube's yield force. The two solves come back too.
    """
    steel, middle, squash = ElasticPlastic(p.fy, p.Es), p.R - p.t / 2, p.area * p.fy
    whole = filled(circular_tube(2 * p.R, p.t), steel, ParabolaRectangle(p.fc))

    def unbalanced(share: Array) -> tuple[Array, Array]:
        # The share is that of the depth below the neutral axis, so that it lies within 0 and 1.
        forces, inner = _at_ultimate(whole, p.R - p.t, share / (1 - share)), p.R - p.t
        slope = ULTIMATE_STRAIN * (forces.ES / inner - forces.EA) / (1 - share) ** 2
        return jnp.asarray(forces.N / squash - n), slope / squash

    axis = bracketed_root(unbalanced, 0.0, 0.99, guess=0.6, has_slope=True)
    moment = _at_ultimate(whole, p.R - p.t, axis.value / (1 - axis.value)).M

    def mismatch(logs: tuple[Array, ...]) -> tuple[Real, Real]:
        wall = p.t * jnp.exp(logs[1])
        hollow = Section((Part(circular_tube(2 * middle + wall, wall), steel),))
        forces = _at_ultimate(hollow, middle - wall / 2, jnp.exp(-logs[0]))
        return forces.N / squash - n, (forces.M - moment) / (squash * middle)

    start = jnp.log(moment / (squash * middle) * 1.5 + n)
    match = newton(mismatch, (n / jnp.exp(start), start))
    return p.t * jnp.exp(match.value[1]), axis, match


def top_length(p: Pier, fill: Real, offset: Real) -> Real:
    """Eq. 6: from the load to a buckle just above the fill."""
    return p.L * (1 - fill) - offset


def base_length(p: Pier, fill: Real) -> Real:
    """Eq. 7: from the load to the hinge at the base."""
    return p.L - 2 * p.R * (1.5 * p.n**2 + 0.5) * fill**2


def moment_unit(p: Pier, wall: Real) -> Array:
    """What Eq. 4 divides a moment by."""
    return p.Es * wall**3 * jnp.sqrt(1 - p.n)


def section_parameter(p: Pier, wall: Real) -> Array:
    """Z* of Eq. 5, for a tube of the pier's mean radius."""
    Z = (2 * p.R - p.t) ** 2 * wall + wall**3 / 3
    return Z * p.fy * (1 - p.n) / moment_unit(p, wall)


def optimum_fill(p: Pier, top_moment: Real, base_moment: Real, offset: Real) -> Solution:
    """The fill at which both places buckle at one load; zero if the base always comes first."""

    def top_is_weaker(fill: Array) -> Array:
        margin = (
            base_moment / top_moment * top_length(p, fill, offset) - base_length(p, fill)
        ) / p.L
        return jnp.where(margin > -fill, margin, -fill)

    return bracketed_root(top_is_weaker, 0.0, 1.0)
