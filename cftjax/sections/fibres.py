"""Integration by fixed strips."""

import dataclasses

from cftjax._numerics.pytree import Real
from cftjax.materials import Law
from cftjax.sections.resultants import Resultants, at_points
from cftjax.sections.shapes import Shape


@dataclasses.dataclass(frozen=True)
class Fibres:
    """Cut each part into ``count`` strips, each at the stress of its centroid.

    It suits any law. The error falls as 1 / count².
    """

    count: int = 100

    def __call__(self, shape: Shape, law: Law, eps0: Real, phi: Real) -> Resultants:
        y, area = shape.strips(self.count)
        return at_points(law, eps0, phi, y, area)
