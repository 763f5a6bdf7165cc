"""The composite girder in structuralcodes, whose compression is negative."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from structuralcodes.geometry import CompoundGeometry, RectangularGeometry
from structuralcodes.materials.basic import GenericMaterial
from structuralcodes.materials.constitutive_laws import ParabolaRectangle, UserDefined
from structuralcodes.sections import BeamSection


@dataclasses.dataclass(frozen=True)
class GirderPeer:
    """Ultimate moments by one of its integrators.

    Attributes:
        integrator: ``"marin"`` or ``"fiber"``.
        segments: Straight pieces for the steel's hardening, which it has no law for.
        mesh_size: A fibre's largest share of its part's area.
        tolerance: The unbalanced force accepted, as a share of the web's yield force.
    """

    integrator: str
    segments: int = 8
    mesh_size: float = 0.01
    tolerance: float = 1e-3

    def section(self, case: Mapping[str, float]) -> BeamSection:
        """Build the section of one case of ``girder_strength``."""
        fy, d, tf, gain = case["fy"], case["d"], case["tf"], 1 / case["YR"] - 1
        past = 150 * np.linspace(0, 1, self.segments + 1) ** 2
        strain = np.r_[0, 1, case["est_ey"] + past] * fy / case["Es"]
        stress = np.r_[0, 1, 1 + gain * (1 - np.exp(-past / (gain * case["E_Est"])))] * fy
        steel = GenericMaterial(7850, UserDefined(strain, stress))
        concrete = GenericMaterial(2400, ParabolaRectangle(0.85 * case["fc"]))
        parts = [
            (case["slab_b"], case["slab_t"], d + case["slab_t"] / 2, concrete),
            (case["b_top"], tf, d - tf / 2, steel),
            (case["tw"], d - 2 * tf, d / 2, steel),
            (case["b_bot"], tf, tf / 2, steel),
        ]
        shapes = [RectangularGeometry(b, h, law, origin=(0, y)) for b, h, y, law in parts]
        return BeamSection(
            CompoundGeometry(shapes), integrator=self.integrator, mesh_size=self.mesh_size
        )

    def solve(self, section: BeamSection, case: Mapping[str, float]) -> float:
        """The moment at which the slab of a section that is already built crushes."""
        force = self.tolerance * case["fy"] * case["tw"] * case["d"]
        return -float(section.section_calculator.calculate_bending_strength(tol=force).m_y)

    def ultimate_moment(self, case: Mapping[str, float]) -> float:
        """Build and solve."""
        return self.solve(self.section(case), case)
