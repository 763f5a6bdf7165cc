"""Exact integration over a stack of rectangles that is well bent."""

from collections.abc import Sequence

import jax
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.materials import Law
from cftjax.sections.resultants import Resultants


@jax.jit
def _at_edge(law: Law, y: Real, step: Real, strain: Real) -> list[Array]:
    """What an edge adds to each sum, where the width falls by ``step`` on the way up."""
    (first, second), stress = law.integrals(strain), step * law.stress(strain)
    return [step * first, step * second, stress, stress * y, stress * y * y]


def by_antiderivatives(
    law: Law, edges: Sequence[Real], widths: Sequence[Real], eps0: Real, phi: Real
) -> Resultants:
    """Integrate rectangles, listed from the top down, by the law's ``integrals`` at their edges.

    This is the cheapest way by far, to run and to compile. It divides by the curvature, so it suits
    only states in which that cannot come near zero, as at an ultimate moment.
    """
    steps = [below - above for above, below in zip([0.0, *widths], [*widths, 0.0], strict=True)]
    terms = [_at_edge(law, y, step, eps0 + phi * y) for y, step in zip(edges, steps, strict=True)]
    first, second, stress, turning, bending = (sum(x[1:], x[0]) for x in zip(*terms, strict=True))
    radius = 1 / phi
    N, M = first * radius, (second - eps0 * first) * radius * radius
    return Resultants(
        N=N, M=M, EA=stress * radius, ES=(turning - N) * radius, EI=(bending - 2 * M) * radius
    )
