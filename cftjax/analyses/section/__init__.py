"""The analyses that any section has, by name."""

from cftjax.analyses.section.biaxial import BIAXIAL
from cftjax.analyses.section.columns import COLUMNS
from cftjax.analyses.section.properties import PROPERTIES
from cftjax.analyses.section.uniaxial import AXIAL_CURVE, UNIAXIAL

KINDS = {**UNIAXIAL, **BIAXIAL, "properties": PROPERTIES, "axial_curve": AXIAL_CURVE, **COLUMNS}
