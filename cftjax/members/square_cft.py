"""The square CFT stub of Liu, Nishimura and Kido (2023), whose equation numbers are cited.

The paper asks which plane of strain, eps0 + phi y, carries the superposed allowable strength of a
tube and its core. Units are N, mm and MPa, and compression is positive.
"""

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
        """The squash load As fy + Ac fc, by which the axial force ratio n is defined."""
        return self.Ns + self.Ac * self.concrete.fc

    @property
    def Nc(self) -> Real:
        """The core's allowable axial force, Ac times its allowable stress (Eq. 2)."""
        return self.Ac * aij_allowable.concrete_allowable_stress(self.concrete.fc)

    @property
    def Ns(self) -> Real:
        """The tube's allowable axial force, As fy (Eq. 3)."""
        return self.As * self.steel.fy

    @property
    def M0(self) -> Real:
        """The tube's allowable moment, 2 Is fy / D (Eq. 9)."""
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
    Ec = stub.Nc / (stub.Ac * stub.allowable_strain)
    Es = stub.steel.Es
    top = stub.d / 2
    crack_tip = clamp_one_sided(-eps0 / (phi + 1e-30), -top, top)
    area, first_moment, second_moment = Rectangle(stub.d, stub.d).band(crack_tip, top)
    EA = Ec * area + Es * stub.As
    ES = Ec * first_moment
    EI = Ec * second_moment + Es * stub.Is
    return Resultants(N=EA * eps0 + ES * phi, M=ES * eps0 + EI * phi, EA=EA, ES=ES, EI=EI)


@jax.jit
def _unyielded_resultants(stub: SquareCFT, eps0: Real, phi: Real) -> Resultants:
    """The section's exact resultants, as long as no steel has yielded."""
    core = Section((Part(Rectangle(stub.d, stub.d), stub.concrete),)).resultants(eps0, phi)
    EA = stub.steel.Es * stub.As
    EI = stub.steel.Es * stub.Is
    return total([core, Resultants(N=EA * eps0, M=EI * phi, EA=EA, ES=0.0, EI=EI)])


def _guess_plane(stub: SquareCFT, N: Real, M: Real) -> Vector:
    """The plane of strain of the stand-in, found by moving its crack a few times."""
    plane: Vector = (as_float(stub.concrete.peak_strain), as_float(0.0 * N))
    for _ in range(3):
        secant = _secant_resultants(stub, *plane)
        plane = solve_linear(((secant.EA, secant.ES), (secant.ES, secant.EI)), (N, M))
    return plane


def strain_state(stub: SquareCFT, N: Real, M: Real) -> Solution:
    """Solve for the plane (eps0, phi) that is in equilibrium with N and M (Eq. 19)."""
    # The unknowns are the dimensionless strain and curvature of Eqs. 15 and 16.
    unit_strain = stub.concrete.peak_strain
    unit_curvature = unit_strain / stub.D
    per_force = 1 / stub.N0
    per_moment = 1 / (stub.N0 * stub.D)

    def residual_and_tangent(unknowns: Vector) -> tuple[Any, Any]:
        forces = stub.section.resultants(unknowns[0] * unit_strain, unknowns[1] * unit_curvature)
        residual = ((forces.N - N) * per_force, (forces.M - M) * per_moment)
        coupling = forces.ES * (unit_strain * per_moment)
        tangent = (
            (forces.EA * (unit_strain * per_force), coupling),
            (coupling, forces.EI * (unit_curvature * per_moment)),
        )
        return residual, tangent

    eps0, phi = _guess_plane(*jax.lax.stop_gradient((stub, N, M)))
    guess = (eps0 / unit_strain, phi / unit_curvature)
    solution = newton(residual_and_tangent, guess, has_jacobian=True)
    strain, curvature = solution.value
    return dataclasses.replace(solution, value=(strain * unit_strain, curvature * unit_curvature))


def first_yield(stub: SquareCFT, N: Real) -> Solution:
    """Solve for the moment under N at which an edge first reaches its allowable strain.

    With the concrete's allowable strain eps_a and the steel's yield strain eps_y, the curvature is

        phi = min(2 (eps_a - eps0) / d, 2 (eps_y - |eps0|) / D),

    so eps0 is the only unknown. The moment is zero if N alone takes an edge that far.
    """
    exact = partial(_unyielded_resultants, stub)
    eps_a = stub.allowable_strain
    eps_y = stub.steel.yield_strain
    per_force = 1 / stub.N0
    per_half_core = 2 / stub.d
    per_half_tube = 2 / stub.D

    def curvature(eps0: Array) -> tuple[Array, Array]:
        """The curvature of first yield, and its derivative by eps0."""
        by_core = (eps_a - eps0) * per_half_core
        by_tube = (eps_y - jnp.abs(eps0)) * per_half_tube
        tube_rate = jnp.where(eps0 < 0, per_half_tube, -per_half_tube)
        core_governs = by_core < by_tube
        phi = jnp.where(core_governs, by_core, by_tube)
        return phi, jnp.where(core_governs, -per_half_core, tube_rate)

    unbent_strain = minimum(eps_a, eps_y)
    steel_force = stub.steel.Es * unbent_strain * stub.As
    unbent_force = steel_force + stub.concrete.stress(unbent_strain) * stub.Ac
    yields_unbent = unbent_force - N <= default_tolerance() * stub.N0
    # A case that yields unbent solves for a harmless force, which keeps its derivatives finite.
    force = jnp.where(yields_unbent, unbent_force / 2, N)

    def residual(resultants: Callable[..., Resultants], eps0: Array) -> tuple[Real, Real]:
        phi, rate = curvature(eps0)
        forces = resultants(eps0, phi)
        return (forces.N - force) * per_force, (forces.EA + forces.ES * rate) * per_force

    guess = unbent_strain * force / unbent_force
    highest_guess = unbent_strain * (1 + force / unbent_force) / 2
    for _ in range(2):
        value, slope = residual(partial(_secant_resultants, stub), guess)
        guess = minimum(guess - value / slope, highest_guess)
    solution = bracketed_root(
        partial(residual, exact), -eps_y, unbent_strain, guess=guess, has_slope=True, rises=True
    )
    phi, _ = curvature(solution.value)
    moment = exact(solution.value, phi).M
    return dataclasses.replace(solution, value=jnp.where(yields_unbent, 0.0, moment))


def concrete_case(stub: SquareCFT, eps0: Real, phi: Real) -> Array:
    """The index, from 0, of the case C1 to C5 of Table 1, for ``phi >= 0``."""
    top = eps0 + phi * stub.d / 2
    bottom = eps0 - phi * stub.d / 2
    past_peak = jnp.where(top >= stub.concrete.peak_strain, 1, 0)
    uncracked = jnp.where(bottom >= stub.concrete.peak_strain, 4, 2 + past_peak)
    return jnp.where(bottom < 0, past_peak, uncracked)


def steel_case(stub: SquareCFT, eps0: Real, phi: Real) -> Array:
    """The index, from 0, of the case S1 to S10 of Table 2, for ``phi >= 0``."""
    eps_y = stub.steel.yield_strain
    outer = phi * stub.D / 2  # the bending strain at a flange's outer face
    inner = phi * stub.d / 2

    def by_spread(strain: Real, none: Real, flange: Real, web: Real) -> Array:
        """Choose by how far yield has spread on the side where strain adds to the bending."""
        return jnp.where(
            strain + inner >= eps_y, web, jnp.where(strain + outer >= eps_y, flange, none)
        )

    # The outer choice is by the side in tension, and each inner one by the side in compression.
    number = by_spread(
        -eps0,
        none=by_spread(eps0, 1, 7, 8),
        flange=by_spread(eps0, 2, 6, 9),
        web=by_spread(eps0, 3, 4, 5),
    )
    return jnp.where(eps0 - outer >= eps_y, 10, number) - 1
