"""Exact integration over a rectangle that is well bent."""

from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._pytree import Real
from cftjax.materials import Law
from cftjax.sections.resultants import Resultants
from cftjax.sections.shapes import Rectangle, Shape


def _at_edge(law: Law, strain: Real) -> tuple[tuple[Array, Array], Array]:
    """The integrals and the stress, which as their slope shares any power with them."""
    integrals, slopes = jax.jvp(law.integrals, (strain,), (jnp.ones_like(strain),))
    return integrals, slopes[0]


def by_antiderivatives(shape: Shape, law: Law, eps0: Real, phi: Real) -> Resultants:
    """Integrate a rectangle by the law's ``integrals`` at its two edges.

    This is the cheapest integrator by far, to run and to compile. It divides by the curvature,
    so it suits only states in which that cannot come near zero, as at an ultimate moment.
    """
    bottom, top = shape.extent()
    low, high, radius = eps0 + phi * bottom, eps0 + phi * top, 1 / phi
    (at_low, below), (at_high, above) = _at_edge(law, low), _at_edge(law, high)
    first, second = (a - b for a, b in zip(at_high, at_low, strict=True))
    force, moment = first * radius, (second - eps0 * first) * radius * radius
    width = cast(Rectangle, shape).width
    return Resultants(
        width * force,
        width * moment,
        width * radius * (above - below),
        width * radius * (above * top - below * bottom - force),
        width * radius * (above * top * top - below * bottom * bottom - 2 * moment),
    )
