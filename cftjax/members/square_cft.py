"""The square CFT stub of Liu, Nishimura and Kido (2023), whose equation numbers are cited."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import clamp_one_sided, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.codes import aij_allowable
from cftjax.materials import ElasticPlastic, FafitisShah
from cftjax.sections import Part, Rectangle, Resultants, Section, filled_box
from cftjax.sections.integration import total
from cftjax.solvers import Solution, bracketed_root, newton
from cftjax.solvers.implicit import as_float, default_tolerance
from cftjax.solvers.linear import Vector, solve_linear


class SquareCFT(Pytree):
    """A sharp-cornered square tube of outer size D and wall t, filled with concrete."""

    D: Real
    t: Real
    concrete: FafitisShah
    steel: ElasticPlastic

    @property
    def d(self) -> Real:
        """The side of the core."""
        return self.D - 2 * self.t

    @property
    def Ac(self) -> Real:
        """The area of the core."""
        return self.d * self.d

    @property
    def As(self) -> Real:
        """The area of the tube."""
        return 4 * self.t * (self.D - self.t)

    @property
    def Is(self) -> Real:
        """The second moment of area of the tube."""
        return self.As * (self.D * self.D + self.Ac) / 12

    @property
    def N0(self) -> Real:
        """The squash load, by which the axial force ratio n is defined."""
        return self.Ns + self.Ac * self.concrete.fc

    @property
    def Nc(self) -> Real:
        """The core's allowable axial force (Eq. 2)."""
        return self.Ac * aij_allowable.concrete_allowable_stress(self.concrete.fc)

    @property
    def Ns(self) -> Real:
        """The tube's allowable axial force (Eq. 3)."""
        return self.As * self.steel.fy

    @property
    def M0(self) -> Real:
        """The tube's allowable moment (Eq. 9)."""
        return 2 * self.Is * self.steel.fy / self.D

    @property
    def allowable_strain(self) -> Array:
        """The concrete's strain at its allowable stress."""
        return self.concrete.strain_at(aij_allowable.concrete_allowable_stress(self.concrete.fc))

    @property
    def section(self) -> Section:
        """The section whose resultants are Eqs. 14 and 17 to 22."""
        return filled_box(self.D, self.D, self.t, self.steel, self.concrete)


@jax.jit
def _secant_resultants(stub: SquareCFT, eps0: Real, phi: Real) -> Resultants:
    """A cheap stand-in for the section, for first guesses with ``phi >= 0``.

    Both materials are linear, and the concrete cracks. Its modulus is the secant to the
    allowable stress. A few Newton steps on this save about as many on the real section.
    """
    Ec, Es, top = stub.Nc / (stub.Ac * stub.allowable_strain), stub.steel.Es, stub.d / 2
    crack_tip = clamp_one_sided(-eps0 / (phi + 1e-30), -top, top)
    area, first, second = Rectangle(stub.d, stub.d).band(crack_tip, top)
    EA, ES, EI = Ec * area + Es * stub.As, Ec * first, Ec * second + Es * stub.Is
    return Resultants(N=EA * eps0 + ES * phi, M=ES * eps0 + EI * phi, EA=EA, ES=ES, EI=EI)


@jax.jit
def _unyielded_resultants(stub: SquareCFT, eps0: Real, phi: Real) -> Resultants:
    """The section's own, as long as no steel has yielded."""
    core = Section((Part(Rectangle(stub.d, stub.d), stub.concrete),)).resultants(eps0, phi)
    EA, EI = stub.steel.Es * stub.As, stub.steel.Es * stub.Is
    return total([core, Resultants(N=EA * eps0, M=EI * phi, EA=EA, ES=0.0, EI=EI)])


def _near_state(stub: SquareCFT, N: Real, M: Real) -> Vector:
    """The plane of strain of the stand-in, found by moving its crack a few times."""
    plane: Vector = as_float(stub.concrete.peak_strain), as_float(0.0 * N)
    for _ in range(3):
        k = _secant_resultants(stub, *plane)
        plane = solve_linear(((k.EA, k.ES), (k.ES, k.EI)), (N, M))
    return plane


def strain_state(stub: SquareCFT, N: Real, M: Real) -> Solution:
    """The (eps0, phi) in equilibrium with N and M (Eq. 19)."""
    # The unknowns are the dimensionless strain and curvature of Eqs. 15 and 16.
    strain, curvature = stub.concrete.peak_strain, stub.concrete.peak_strain / stub.D
    per_force, per_moment = 1 / stub.N0, 1 / (stub.N0 * stub.D)

    def residual(x: Vector) -> tuple[Any, Any]:
        k = stub.section.resultants(x[0] * strain, x[1] * curvature)
        coupling = k.ES * (strain * per_moment)
        return ((k.N - N) * per_force, (k.M - M) * per_moment), (
            (k.EA * (strain * per_force), coupling),
            (coupling, k.EI * (curvature * per_moment)),
        )

    eps0, phi = _near_state(*jax.lax.stop_gradient((stub, N, M)))
    solution = newton(residual, (eps0 / strain, phi / curvature), has_jacobian=True)
    eps0, phi = solution.value
    return dataclasses.replace(solution, value=(eps0 * strain, phi * curvature))


def first_yield(stub: SquareCFT, N: Real) -> Solution:
    """The moment under N at which an edge first reaches its allowable strain.

    The moment is zero if N alone takes an edge that far.
    """
    exact = partial(_unyielded_resultants, stub)
    eps_a, eps_y = stub.allowable_strain, stub.steel.yield_strain
    uniform = minimum(eps_a, eps_y)
    per_force, per_core, per_tube = 1 / stub.N0, 2 / stub.d, 2 / stub.D

    def limit(eps0: Array) -> tuple[Array, Array]:
        """The largest curvature that keeps every edge allowable, and its rate with eps0."""
        core, tube = (eps_a - eps0) * per_core, (eps_y - jnp.abs(eps0)) * per_tube
        rate = jnp.where(core < tube, -per_core, jnp.where(eps0 < 0, per_tube, -per_tube))
        return jnp.where(core < tube, core, tube), rate

    uniform_force = stub.steel.Es * uniform * stub.As + stub.concrete.stress(uniform) * stub.Ac
    yields_unbent = uniform_force - N <= default_tolerance() * stub.N0
    # Those cases solve a harmless stand-in, which keeps their derivatives finite.
    force = jnp.where(yields_unbent, uniform_force / 2, N)

    def residual(resultants: Callable[..., Resultants], eps0: Array) -> tuple[Real, Real]:
        phi, rate = limit(eps0)
        k = resultants(eps0, phi)
        return (k.N - force) * per_force, (k.EA + k.ES * rate) * per_force

    guess = uniform * force / uniform_force
    for _ in range(2):
        value, slope = residual(partial(_secant_resultants, stub), guess)
        guess = minimum(guess - value / slope, uniform * (1 + force / uniform_force) / 2)
    solution = bracketed_root(
        partial(residual, exact), -eps_y, uniform, guess=guess, has_slope=True, rises=True
    )
    moment = exact(solution.value, limit(solution.value)[0]).M
    return dataclasses.replace(solution, value=jnp.where(yields_unbent, 0.0, moment))


def concrete_case(stub: SquareCFT, eps0: Real, phi: Real) -> Array:
    """The index, from 0, of the case C1 to C5 of Table 1, for ``phi >= 0``."""
    top, bottom = eps0 + phi * stub.d / 2, eps0 - phi * stub.d / 2
    past_peak = jnp.where(top >= stub.concrete.peak_strain, 1, 0)
    uncracked = jnp.where(bottom >= stub.concrete.peak_strain, 4, 2 + past_peak)
    return jnp.where(bottom < 0, past_peak, uncracked)


def steel_case(stub: SquareCFT, eps0: Real, phi: Real) -> Array:
    """The index, from 0, of the case S1 to S10 of Table 2, for ``phi >= 0``."""
    eps_y, outer, inner = stub.steel.yield_strain, phi * stub.D / 2, phi * stub.d / 2

    def by_spread(strain: Real, none: Real, flange: Real, web: Real) -> Array:
        """Choose by how far yield has spread on the side where strain adds to the bending."""
        return jnp.where(
            strain + inner >= eps_y, web, jnp.where(strain + outer >= eps_y, flange, none)
        )

    number = by_spread(
        -eps0, by_spread(eps0, 1, 7, 8), by_spread(eps0, 2, 6, 9), by_spread(eps0, 3, 4, 5)
    )
    return jnp.where(eps0 - outer >= eps_y, 10, number) - 1
