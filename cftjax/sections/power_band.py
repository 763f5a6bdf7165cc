"""Exact means of a power across a band of constant width."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.materials.law import power
from cftjax.solvers.batches import choose


class PowerMeans(NamedTuple):
    """Means over s from -1/2 to 1/2, where u is linear in s."""

    value: Array  # of u^a
    value_s: Array  # of s u^a
    slope: Array  # of a u^(a-1)
    slope_s: Array  # of s a u^(a-1)
    slope_ss: Array  # of s² a u^(a-1)


def power_means(start: Real, end: Real, a: Real) -> PowerMeans:
    """The means of ``u ** a`` and its slope as u runs from ``start`` to ``end``, both >= 0.

    The closed form divides by ``end - start``, which vanishes with the curvature. A nearly
    uniform band therefore takes the binomial series about its middle. The two are switched
    where both are good to about 1e-12, so values and derivatives are smooth through zero.
    """
    middle, change = jnp.asarray((start + end) / 2), end - start
    uniform = jnp.abs(change) <= 2.5 * float(jnp.finfo(middle.dtype).eps) ** 0.125 * middle
    # Powers and divisions dominate the cost, so the two forms share theirs.
    at_start = power(jnp.where(uniform, middle, start), a)
    at_end = power(end, a)
    inverse = 1 / jnp.where(uniform, jnp.where(middle > 0, middle, 1.0), change)

    value = (at_end * end - at_start * start) * inverse * (1 / (a + 1))
    value_u = (at_end * end * end - at_start * start * start) * inverse * (1 / (a + 2))
    value_s = (value_u - middle * value) * inverse
    closed = PowerMeans(
        value=value,
        value_s=value_s,
        slope=(at_end - at_start) * inverse,
        slope_s=((at_end + at_start) / 2 - value) * inverse,
        slope_ss=((at_end - at_start) / 4 - 2 * value_s) * inverse,
    )

    # c[k] is the binomial coefficient (a choose k). The mean of s^k is 1 / (2^k (k + 1)).
    c: list[Real] = [1.0]
    for k in range(5):
        c.append(c[k] * (a - k) * (1 / (k + 1)))
    r = change * inverse
    rr, slope = r * r, at_start * inverse
    series = PowerMeans(
        value=at_start * (1 + rr * (c[2] * (1 / 12) + rr * c[4] * (1 / 80))),
        value_s=at_start * r * (c[1] * (1 / 12) + rr * (c[3] * (1 / 80) + rr * c[5] * (1 / 448))),
        slope=slope * (c[1] + rr * (c[3] * (3 / 12) + rr * c[5] * (5 / 80))),
        slope_s=slope * r * (c[2] * (2 / 12) + rr * c[4] * (4 / 80)),
        slope_ss=slope * (c[1] * (1 / 12) + rr * (c[3] * (3 / 80) + rr * c[5] * (5 / 448))),
    )
    return choose(uniform, series, closed)
