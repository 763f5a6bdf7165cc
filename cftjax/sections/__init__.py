"""Cross-sections: from a plane of strain to axial force and moment, with their tangents."""

from cftjax.sections.fibres import Fibres
from cftjax.sections.piecewise import Piecewise
from cftjax.sections.profiles import (
    bars,
    circular_tube,
    filled,
    filled_box,
    i_shape,
    rectangular_tube,
)
from cftjax.sections.resultants import Resultants
from cftjax.sections.round_shapes import Circle, RoundedRectangle
from cftjax.sections.section import Part, Section
from cftjax.sections.shapes import Compound, Hollow, Rectangle, Shape

__all__ = [
    "Circle",
    "Compound",
    "Fibres",
    "Hollow",
    "Part",
    "Piecewise",
    "Rectangle",
    "Resultants",
    "RoundedRectangle",
    "Section",
    "Shape",
    "bars",
    "circular_tube",
    "filled",
    "filled_box",
    "i_shape",
    "rectangular_tube",
]
