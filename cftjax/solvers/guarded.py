"""One step of Newton's method for a single unknown, where no bracket is known beforehand."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax.solvers.batches import choose


class Guarded(NamedTuple):
    """A guess for one unknown whose residual rises through zero, with the bracket so far."""

    value: Array
    reach: Array  # of one step
    low: Array
    high: Array

    @classmethod
    def at(cls, value: Array, reach: Array) -> "Guarded":
        """A first guess."""
        low, high = jnp.full_like(value, -jnp.inf), jnp.full_like(value, jnp.inf)
        return cls(value=value, reach=reach, low=low, high=high)

    def improved(self, residual: Array, slope: Array, too_high: Array) -> "Guarded":
        """Newton's step if it stays within reach and bracket; else halve that, or go to look."""
        low, high = choose(too_high, (self.low, self.value), (self.value, self.high))
        newton = self.value - residual / slope
        near = jnp.abs(newton - self.value) <= self.reach
        trusted = (slope > 0) & near & (newton > low) & (newton < high)
        closed = high - low <= 2 * self.reach
        search = self.value + jnp.where(too_high, -self.reach, self.reach)
        value = jnp.where(trusted, newton, jnp.where(closed, (low + high) / 2, search))
        return Guarded(
            value=value, reach=jnp.where(trusted | closed, 1, 2) * self.reach, low=low, high=high
        )
