"""The strain and stress of each part, through the depth of a section that bends about any axis."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.plotting.section_outlines import material_spans
from cftjax.sections import Part
from cftjax.sections.section import own_plane

_ACROSS = 17  # the places across a part, at each depth, among which the extremes are sought


class StrainPlane(NamedTuple):
    """The strain ``eps0 + phi_x * y + phi_y * x``."""

    eps0: float
    phi_x: float
    phi_y: float

    @property
    def axes(self) -> Floats:
        """Two unit vectors as rows: along the neutral axis, and along the depth.

        The depth is y, unless the plane bends about y. Then it runs towards the compressed side.
        """
        if not self.phi_y:
            return np.eye(2)
        x, y = np.array([self.phi_y, self.phi_x]) / math.hypot(self.phi_x, self.phi_y)
        return np.array([[y, -x], [x, y]])

    @property
    def neutral_depth(self) -> float:
        """The depth at which the strain is zero; NaN if the strain is uniform."""
        slope = float(self.axes[1] @ (self.phi_y, self.phi_x))
        return -self.eps0 / slope if slope else math.nan

    def strain_and_stress(self, part: Part, points: Floats) -> tuple[Floats, Floats]:
        """With the part's initial strain, at points whose last axis holds x and y."""
        eps0, phi_x, phi_y = map(float, own_plane(part, *self))
        strain = eps0 + points @ (phi_y, phi_x)
        stress = part.law.stress(jnp.asarray(strain.ravel()))
        return strain, np.asarray(stress, float).reshape(strain.shape)


class PartDiagram(NamedTuple):
    """A part's least and greatest strain and stress at each depth; NaN where it has no material.

    The two differ only if the part's initial curvature is about another axis than the section's.
    """

    depth: Floats
    strain: Floats
    stress: Floats

    @classmethod
    def of(cls, part: Part, rings: Sequence[Floats], plane: StrainPlane) -> Self:
        """For the part whose shape has these rings."""
        depth, left, right = material_spans([ring @ plane.axes.T for ring in rings])
        across = np.linspace(np.nan_to_num(left), np.nan_to_num(right), _ACROSS)
        points = np.stack(np.broadcast_arrays(across, depth), axis=-1) @ plane.axes
        strain, stress = (
            np.where(np.isnan(left), np.nan, [values.min(axis=0), values.max(axis=0)])
            for values in plane.strain_and_stress(part, points)
        )
        return cls(depth=depth, strain=strain, stress=stress)
