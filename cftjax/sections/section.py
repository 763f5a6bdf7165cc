"""A section as a sum of parts."""

from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials import Law
from cftjax.sections.piecewise import Piecewise
from cftjax.sections.resultants import Integrator, Resultants, total
from cftjax.sections.shapes import Shape


class Part(Pytree):
    """A shape made of one material.

    Attributes:
        limit_strain: The strain at which it fails, in place of an analysis's eps_cu or eps_su.
        yield_strain: The strain at which it yields, in place of the one that its law shows.
    """

    shape: Shape
    law: Law
    limit_strain: Real | None = None
    yield_strain: Real | None = None


class Section(Pytree):
    """Parts that do not overlap and share one plane of strain, ``eps0 + phi * y``.

    Moments are about y = 0 of the parts' own coordinates.

    Example:
        >>> from cftjax.materials import ElasticPlastic
        >>> from cftjax.sections import Rectangle
        >>> bar = Section((Part(Rectangle(10.0, 20.0), ElasticPlastic(235.0, 200000.0)),))
        >>> float(bar.resultants(eps0=0.01, phi=0.0).N)
        47000.0
    """

    parts: tuple[Part, ...]

    def resultants(self, eps0: Real, phi: Real, integrator: Integrator = Piecewise()) -> Resultants:
        """N, M and their tangents for one plane of strain. Use ``vmap`` for many."""
        return total(integrator(part.shape, part.law, eps0, phi) for part in self.parts)
