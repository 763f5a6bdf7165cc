"""Newton's method kept going downhill, for a few unknowns whose residual is an energy's gradient.

Stable equilibrium is a minimum of the potential energy Π(x). The gradient g of Π is the residual,
and its second derivative K is the tangent stiffness. The search has two parts:

- **A step** d from x. It is Newton's step -K⁻¹ g if that lies within a trust radius. Otherwise it
  is the damped step -(K + μ I)⁻¹ g, cut to that radius. A negative pivot of K counts as positive,
  so every step leads downhill.
- **A line search** along the step. If the energy rises steeply at x + d, the step went too far, and
  a fraction t is sought at which the slope g(x + t d) · d is nearly zero.

So the energy itself is never needed. Kinks, plateaus and softening cannot lead the search away, and
it does not end at a maximum. The caller owns the loop and the test of convergence: it evaluates
``Descent.point``, and gives the result to ``Descent.improved``.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real, choose
from cftjax.solvers.linear import Factors, Matrix, Vector, add_scaled, dot, matvec, norm, times

_LEVEL_ENOUGH = 0.3  # a line search ends where the slope is at most this share of its first value
_DAMPING = 0.3  # μ is this, times |g| over the trust radius
_WIDENING = 3.0  # the factor on the trust radius, after a step that the radius has limited
_MOST_SHRINKING = 100  # one line search divides the trust radius by at most this
_MARGIN = 0.02  # the least distance of a trial from the low end of its bracket, in widths
_NARROWEST_BRACKET = 1e-13  # as a fraction of the step
_SLOW_CLOSING = 0.8  # a bracket closes too slowly if one trial leaves this share of its width


class LocalEnergy(Protocol):
    """What a descent needs to know of the energy at one point."""

    @property
    def gradient(self) -> Vector:
        """The residual g."""

    def newton_step(self, residual: Vector, shift: Real = 0.0) -> Vector:
        """The step -(K + shift I)⁻¹ residual."""

    def stiffness_along(self, step: Vector) -> Array:
        """The second derivative along a step, step · K step."""


class DenseEnergy(NamedTuple):
    """A ``LocalEnergy`` with a full matrix K. Its steps may be kept normal to an axis."""

    gradient: Vector
    stiffness: Matrix
    axis: Vector  # a unit vector; or zero or empty, if every step is free

    @classmethod
    def normal_to(cls, axis: Vector, gradient: Sequence[Real], stiffness: Matrix) -> Self:
        """The energy for steps that are normal to the axis a.

        With the projection P = I - a aᵀ, its gradient is P g, and its stiffness is P K P + a aᵀ.
        The last term only keeps that matrix regular.
        """
        coupling = matvec(stiffness, axis)
        along_axis = dot(axis, coupling) + 1
        rows = [
            add_scaled(add_scaled(row, coupling, -a), axis, a * along_axis - c)
            for row, a, c in zip(stiffness, axis, coupling, strict=True)
        ]
        projected = add_scaled(gradient, axis, -dot(gradient, axis))
        return cls(gradient=projected, stiffness=rows, axis=axis)

    def project(self, vector: Vector) -> Vector:
        """The part of a vector that is normal to the axis."""
        return add_scaled(vector, self.axis, -dot(vector, self.axis)) if self.axis else vector

    def newton_step(self, residual: Vector, shift: Real = 0.0) -> Vector:
        return self.project(times(Factors.of(self.stiffness, shift).solve(residual), -1.0))

    def stiffness_along(self, step: Vector) -> Array:
        return dot(step, matvec(self.stiffness, step))


class Descent(NamedTuple):
    """The state of a search for a minimum.

    Attributes:
        point: The next point to evaluate.
        step: The step d that is being searched along.
        fraction: The fraction t of that step at which ``point`` lies.
        low: The largest fraction at which the energy was still falling.
        high: The least fraction at which the energy was rising; or infinity.
        last_width: The width ``high - low`` before ``point`` is evaluated.
        first_slope: The slope g · d where the step began. It is zero before the first step.
        radius: The trust radius, which the length of the next step may not exceed.
    """

    point: Vector
    step: Vector
    fraction: Array
    low: Array
    high: Array
    last_width: Array
    first_slope: Array
    radius: Array

    @classmethod
    def at(cls, point: Vector, radius: Array) -> Self:
        """Begin a search at a first guess."""
        zero = jnp.zeros_like(radius)
        return cls(
            point=point,
            step=(zero,) * len(point),
            fraction=zero,
            low=zero,
            high=zero + jnp.inf,
            last_width=zero + jnp.inf,
            first_slope=zero,
            radius=radius,
        )

    def accepts(self, energy: LocalEnergy) -> Array:
        """Whether the line search ends at this point, where the energy is as given."""
        slope = dot(energy.gradient, self.step)
        still_falls = (slope <= 0) & (self.high > 1)
        cannot_improve = (self.first_slope >= 0) | (self.high - self.low < _NARROWEST_BRACKET)
        is_level = jnp.abs(slope) <= -_LEVEL_ENOUGH * self.first_slope
        return still_falls | cannot_improve | is_level

    def improved(self, energy: LocalEnergy, longest: Real = jnp.inf) -> "Descent":
        """The search at its next point, given the energy at this. No step exceeds ``longest``."""
        new_step = self._with_new_step(energy, longest)
        return choose(self.accepts(energy), new_step, self._along_the_step(energy))

    def _along_the_step(self, energy: LocalEnergy) -> "Descent":
        """Go on with the line search: by Newton's method on the slope, or else by bisection."""
        slope = dot(energy.gradient, self.step)
        low = jnp.where(slope > 0, self.low, self.fraction)
        high = jnp.where(slope > 0, self.fraction, self.high)
        width = high - low
        newton = self.fraction - slope / energy.stiffness_along(self.step)
        is_inside = (newton > low + _MARGIN * width) & (newton < high)
        is_closing = (width < _SLOW_CLOSING * self.last_width) | (slope > 0)
        fraction = jnp.where(is_inside & is_closing, newton, (low + high) / 2)
        point = add_scaled(self.point, self.step, fraction - self.fraction)
        return self._replace(point=point, fraction=fraction, low=low, high=high, last_width=width)

    def _with_new_step(self, energy: LocalEnergy, longest: Real) -> "Descent":
        """Take a new step from this point."""
        # If the last step went too far, the radius follows the length that was really taken.
        taken = self.fraction * norm(self.step)
        shrunk = jnp.maximum(_WIDENING * taken, self.radius / _MOST_SHRINKING)
        radius = jnp.minimum(jnp.where(self.high > 1, self.radius, shrunk), longest)

        newton = energy.newton_step(energy.gradient)
        trusts_newton = norm(newton) <= radius
        damped = energy.newton_step(energy.gradient, _DAMPING * norm(energy.gradient) / radius)
        length = norm(damped)
        shortened = times(damped, jnp.where(length > radius, radius / length, 1.0))
        step = choose(trusts_newton, newton, shortened)

        was_wide_enough = trusts_newton | (length < radius / 2)
        fresh = Descent.at(add_scaled(self.point, step, 1.0), radius)
        return fresh._replace(
            step=step,
            fraction=fresh.fraction + 1,
            first_slope=dot(energy.gradient, step),
            radius=jnp.where(was_wide_enough, radius, _WIDENING * radius),
        )
