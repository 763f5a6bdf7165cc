"""Cross-sections: from a plane of strain to axial force and moment, with their tangents."""

from cftjax.sections.fibres import Fibres
from cftjax.sections.piecewise import Piecewise
from cftjax.sections.resultants import Resultants
from cftjax.sections.section import Part, Section
from cftjax.sections.shapes import Hollow, Rectangle, Shape
from cftjax.sections.tubes import filled_box

__all__ = [
    "Fibres",
    "Hollow",
    "Part",
    "Piecewise",
    "Rectangle",
    "Resultants",
    "Section",
    "Shape",
    "filled_box",
]
