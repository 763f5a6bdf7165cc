"""Newton's method kept going downhill, for a few unknowns whose residual is an energy's gradient.

The energy itself is never needed: its slope along each step says whether that step went too far.
Kinks, plateaus and softening cannot lead the search away, and it does not end at a maximum.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.solvers.batches import choose
from cftjax.solvers.linear import Factors, Matrix, Vector, add_scaled, dot, matvec, norm, times

_LEVEL_ENOUGH = 0.3  # a step ends where the energy's slope has fallen to this share
_DAMPING = 0.3  # of the residual over the reach, added to the stiffness where Newton's step is long
_WIDENING = 3.0  # of the reach, after a step that took all of it
_MARGIN = 0.02  # the least distance of a trial from the ends of its bracket, in widths


class Downhill(Protocol):
    """What a descent needs to know of an energy at one point."""

    @property
    def gradient(self) -> Vector: ...

    def response(self, force: Vector, shift: Real = 0.0) -> Vector:
        """The move that balances a force, if the stiffness is raised by ``shift``."""

    def stiffness_along(self, step: Vector) -> Array:
        """The energy's second derivative along a step."""


class Slope(NamedTuple):
    """An energy's gradient and stiffness at one point. Moves may be held square to an axis."""

    gradient: Vector
    stiffness: Matrix
    axis: Vector  # of unit length; or zero or empty, where every move is free

    @classmethod
    def of(cls, gradient: Sequence[Real], stiffness: Matrix, axis: Vector) -> Self:
        """The parts of both that lie square to the axis. Along it, the stiffness becomes one."""
        turned = matvec(stiffness, axis)
        along = dot(axis, turned) + 1
        rows = [
            add_scaled(add_scaled(row, turned, -a), axis, a * along - t)
            for row, a, t in zip(stiffness, axis, turned, strict=True)
        ]
        return cls(
            gradient=add_scaled(gradient, axis, -dot(gradient, axis)), stiffness=rows, axis=axis
        )

    def free(self, vector: Vector) -> Vector:
        """The part of a vector that lies square to the axis."""
        return add_scaled(vector, self.axis, -dot(vector, self.axis)) if self.axis else vector

    def response(self, force: Vector, shift: Real = 0.0) -> Vector:
        return self.free(times(Factors.of(self.stiffness, shift).solve(force), -1.0))

    def stiffness_along(self, step: Vector) -> Array:
        return dot(step, matvec(self.stiffness, step))


class Descent(NamedTuple):
    """A search that is on its way along one step."""

    point: Vector  # the next to evaluate
    step: Vector
    share: Array  # of the step, at which that point lies
    low: Array  # the furthest share at which the energy still fell
    high: Array  # the nearest at which it rose, or infinity
    fall: Array  # the energy's slope where the step began; zero before the first step
    reach: Array  # the longest that the next step may be
    width: Array  # of the bracket, before the last trial

    @classmethod
    def at(cls, point: Vector, reach: Array) -> Self:
        """A first guess."""
        zero = jnp.zeros_like(reach)
        return cls(
            point=point,
            step=(zero,) * len(point),
            share=zero,
            low=zero,
            high=zero + jnp.inf,
            fall=zero,
            reach=reach,
            width=zero + jnp.inf,
        )

    def accepts(self, slope: Downhill) -> Array:
        """Whether the step ends at this point, which has that slope."""
        rise = dot(slope.gradient, self.step)
        unbracketed = (rise <= 0) & (self.high > 1)
        spent = (self.fall >= 0) | (self.high - self.low < 1e-13)
        return unbracketed | spent | (jnp.abs(rise) <= -_LEVEL_ENOUGH * self.fall)

    def _along_the_step(self, slope: Downhill) -> "Descent":
        rise = dot(slope.gradient, self.step)
        low, high = choose(rise > 0, (self.low, self.share), (self.share, self.high))
        newton = self.share - rise / slope.stiffness_along(self.step)
        width = high - low
        inside = (newton > low + _MARGIN * width) & (newton < high)
        # Newton's rule is given up while it has stopped closing the bracket.
        trusted = inside & ((width < 0.8 * self.width) | (rise > 0))
        share = jnp.where(trusted, newton, (low + high) / 2)
        point = add_scaled(self.point, self.step, share - self.share)
        return self._replace(point=point, share=share, low=low, high=high, width=width)

    def _with_a_new_step(self, slope: Downhill, longest: Real) -> "Descent":
        walked = self.share * norm(self.step)
        shortened = jnp.maximum(_WIDENING * walked, self.reach / 100)
        reach = jnp.minimum(jnp.where(self.high > 1, self.reach, shortened), longest)
        newton = slope.response(slope.gradient)
        is_near = norm(newton) <= reach
        damped = slope.response(slope.gradient, _DAMPING * norm(slope.gradient) / reach)
        size = norm(damped)
        step = choose(is_near, newton, times(damped, jnp.where(size > reach, reach / size, 1.0)))
        fresh = Descent.at(add_scaled(self.point, step, 1.0), reach)
        widened = jnp.where(is_near | (size < reach / 2), reach, _WIDENING * reach)
        return fresh._replace(
            step=step, share=fresh.share + 1, fall=dot(slope.gradient, step), reach=widened
        )

    def improved(self, slope: Downhill, longest: Real = jnp.inf) -> "Descent":
        """The next point to evaluate, given the slope at this one. No step exceeds ``longest``."""
        onward = self._with_a_new_step(slope, longest)
        return choose(self.accepts(slope), onward, self._along_the_step(slope))
