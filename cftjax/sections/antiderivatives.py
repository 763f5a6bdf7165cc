"""Exact integration over a rectangle that is well bent."""

from typing import cast

from cftjax._pytree import Real
from cftjax.materials import Law
from cftjax.sections.resultants import Resultants
from cftjax.sections.shapes import Rectangle, Shape


def by_antiderivatives(shape: Shape, law: Law, eps0: Real, phi: Real) -> Resultants:
    """Integrate a rectangle by the law's ``integrals`` at its two edges.

    This is the cheapest integrator by far, to run and to compile. It divides by the curvature,
    so it suits only states in which that cannot come near zero, as at an ultimate moment.
    """
    bottom, top = shape.extent()
    low, high, radius = eps0 + phi * bottom, eps0 + phi * top, 1 / phi
    first, second = (a - b for a, b in zip(law.integrals(high), law.integrals(low), strict=True))
    force, moment = first * radius, (second - eps0 * first) * radius * radius
    below, above = law.stress(low), law.stress(high)
    width = cast(Rectangle, shape).width
    return Resultants(
        width * force,
        width * moment,
        width * radius * (above - below),
        width * radius * (above * top - below * bottom - force),
        width * radius * (above * top * top - below * bottom * bottom - 2 * moment),
    )
