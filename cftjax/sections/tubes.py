"""Steel tubes composed from simple shapes."""

from cftjax._pytree import Real
from cftjax.materials import Law
from cftjax.sections.section import Part, Section
from cftjax.sections.shapes import Hollow, Rectangle


def filled_box(D: Real, B: Real, t: Real, steel: Law, concrete: Law) -> Section:
    """A sharp-cornered tube of depth D, width B and wall t, filled, centred on y = 0."""
    core = Rectangle(B - 2 * t, D - 2 * t)
    return Section((Part(Hollow(Rectangle(B, D), core), steel), Part(core, concrete)))
