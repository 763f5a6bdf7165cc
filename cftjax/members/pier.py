"""A circular steel pier that is partly filled with concrete.

The method and the numbers of the equations are those of Iura, Orino and Ishizawa. ``fill`` is the
height of the concrete over that of the lateral load.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.materials import ElasticPlastic, ParabolaRectangle
from cftjax.sections import Part, Resultants, Section, circular_tube, filled
from cftjax.sections.shapes import Outline
from cftjax.solvers import Solution, bracketed_root, newton

ULTIMATE_STRAIN = 0.003

# Eq. 9: M* = SLOPE Z* + INTERCEPT.
SLOPE = 1.1197
INTERCEPT = 0.3344


class Pier(NamedTuple):
    """A pier, with its materials and its axial force."""

    R: Real  # the outer radius
    t: Real
    fy: Real
    Es: Real
    fc: Real
    L: Real  # the height of the lateral load
    n: Real  # the axial force N, over the tube's A fy

    @property
    def area(self) -> Real:
        """A, the area of the tube alone."""
        return jnp.pi * (2 * self.R - self.t) * self.t

    @property
    def inertia(self) -> Real:
        """I, the second moment of the tube alone."""
        return self.area * (self.R**2 + (self.R - self.t) ** 2) / 4


def yield_load(p: Pier) -> Real:
    """Py = (fy − N/A) I / (L R), the lateral load at which the bare tube yields (Eq. 2)."""
    return (1 - p.n) * p.fy * p.inertia / (p.L * p.R)


def yield_displacement(p: Pier, H: Real, poisson: Real) -> Real:
    """δy = Py (H³ / (3 Es I) + H² (L − H) / (2 Es I) + H / (G A)), at the height H (Eq. 1)."""
    bending = H**2 * (H / 3 + (p.L - H) / 2) / (p.Es * p.inertia)
    shear = H * 2 * (1 + poisson) / (p.Es * p.area)
    return yield_load(p) * (bending + shear)


def edge_stress(p: Pier, Ec: Real, M: Real) -> tuple[Array, Solution]:
    """The stress σk at the core's edge under the moment M (Eq. 3), and the solve for its axis.

    σk = Ec M / (Es Is / (Rc − l) + Ec Ic (R − l) / (Rc − l)²). Rc is the core's radius, and l the
    height of the neutral axis of the cracked elastic section in pure bending. Is and Ic are the
    second moments of the tube and of the compressed concrete about that axis.
    """
    Rc = p.R - p.t
    core = Outline.of(2 * Rc, 2 * Rc, Rc)

    def residual(share: Array) -> Array:
        """The axial force, scaled, when the axis is at this share of Rc."""
        area, first, _ = core.above(share * Rc)
        return Ec * (first - share * Rc * area) / (p.Es * p.area * Rc) - share

    solution = bracketed_root(residual, 0.0, 1.0, guess=0.35)
    axis = solution.value * Rc
    area, first, second = core.above(axis)
    Is = p.inertia + p.area * axis**2
    Ic = second - axis * (2 * first - axis * area)
    stress = Ec * M / (p.Es * Is / (Rc - axis) + Ec * Ic * (p.R - axis) / (Rc - axis) ** 2)
    return stress, solution


def _at_ultimate(section: Section, inner_radius: Real, drop: Real) -> Resultants:
    """The forces when strain(y) = ULTIMATE_STRAIN (1 − drop + drop y / inner_radius).

    The wall's inner face is then at the ultimate strain, and the centre has lost ``drop`` of it.
    """
    return section.resultants(ULTIMATE_STRAIN * (1 - drop), ULTIMATE_STRAIN * drop / inner_radius)


def equivalent_thickness(p: Pier, n: Real) -> tuple[Array, Solution, Solution]:
    """t0, the wall of a hollow tube that has the mean radius and ultimate moment of the filled one.

    Both carry n times the real tube's yield force, with the ultimate strain at the inner face.

    Returns:
        t0; the solve for the filled tube's neutral axis; and the solve for the hollow tube.
    """
    steel = ElasticPlastic(p.fy, p.Es)
    inner_radius = p.R - p.t
    mean_radius = p.R - p.t / 2
    yield_force = p.area * p.fy
    section = filled(circular_tube(2 * p.R, p.t), steel, ParabolaRectangle(p.fc))

    # The unknown is drop / (1 + drop), which lies within 0 and 1 wherever the neutral axis is.
    def residual_and_slope(share: Array) -> tuple[Array, Array]:
        forces = _at_ultimate(section, inner_radius, share / (1 - share))
        slope = ULTIMATE_STRAIN * (forces.ES / inner_radius - forces.EA) / (1 - share) ** 2
        return jnp.asarray(forces.N / yield_force - n), slope / yield_force

    axis = bracketed_root(residual_and_slope, 0.0, 0.99, guess=0.6, has_slope=True)
    moment = _at_ultimate(section, inner_radius, axis.value / (1 - axis.value)).M
    moment_scale = yield_force * mean_radius

    # The unknowns are −ln(drop) and ln(t0 / t), so that drop and t0 stay positive.
    def residuals(logs: tuple[Array, ...]) -> tuple[Real, Real]:
        drop = jnp.exp(-logs[0])
        wall = p.t * jnp.exp(logs[1])
        hollow = Section((Part(circular_tube(2 * mean_radius + wall, wall), steel),))
        forces = _at_ultimate(hollow, mean_radius - wall / 2, drop)
        return forces.N / yield_force - n, (forces.M - moment) / moment_scale

    log_wall = jnp.log(moment / moment_scale * 1.5 + n)
    match = newton(residuals, (n / jnp.exp(log_wall), log_wall))
    return p.t * jnp.exp(match.value[1]), axis, match


def top_length(p: Pier, fill: Real, offset: Real) -> Real:
    """L0 = L (1 − fill) − offset, from the load to a buckle just above the fill (Eq. 6)."""
    return p.L * (1 - fill) - offset


def base_length(p: Pier, fill: Real) -> Real:
    """L0 = L − 2 R (1.5 n² + 0.5) fill², from the load to the hinge at the base (Eq. 7)."""
    return p.L - 2 * p.R * (1.5 * p.n**2 + 0.5) * fill**2


def moment_unit(p: Pier, wall: Real) -> Array:
    """M / M* = Es t³ √(1 − n), for a wall of thickness t (Eq. 4)."""
    return p.Es * wall**3 * jnp.sqrt(1 - p.n)


def section_parameter(p: Pier, wall: Real) -> Array:
    """Z* = Z fy √(1 − n) / (Es t³), for a wall of thickness t (Eq. 5).

    Z is the plastic modulus of a tube with that wall and the pier's mean radius.
    """
    Z = (2 * p.R - p.t) ** 2 * wall + wall**3 / 3
    return Z * p.fy * (1 - p.n) / moment_unit(p, wall)


def optimum_fill(p: Pier, top_moment: Real, base_moment: Real, offset: Real) -> Solution:
    """The fill at which both places buckle at one load; zero if the base always buckles first.

    It solves top_moment / top_length = base_moment / base_length, which equates Eqs. 8 and 10.
    """

    def residual(fill: Array) -> Array:
        # This is positive while the top is the weaker. The floor of −fill gives the root at zero.
        balancing_length = base_moment / top_moment * top_length(p, fill, offset)
        excess = (balancing_length - base_length(p, fill)) / p.L
        return jnp.where(excess > -fill, excess, -fill)

    return bracketed_root(residual, 0.0, 1.0)
