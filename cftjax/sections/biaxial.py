"""A section that bends about both axes, as the solvers see it: centred, and scaled to order one."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import largest
from cftjax._numerics.pytree import Real
from cftjax.materials import Tabulated
from cftjax.sections.biaxial_integration import BiaxialPart
from cftjax.sections.boundary import Corner, Point
from cftjax.sections.integration import BiaxialResultants, total
from cftjax.sections.section import Part, Section, own_plane
from cftjax.sections.shape_tree import material_corners
from cftjax.sections.strain_limits import STRAIN, LimitedSection, Resistance
from cftjax.solvers.linear import norm

_PLASTIC_STRAIN = 1e-5 * STRAIN  # that at which a rigid-plastic law has its full stress
_PLASTIC_REACH = 1e4  # no neutral axis needs a plane of this size


class _Corners(NamedTuple):
    """Where a part's strain may be highest or lowest."""

    x: Array
    y: Array
    radius: Array
    is_left: Array  # by the part's holes

    @classmethod
    def of(cls, corners: Sequence[tuple[Corner, Array | bool]]) -> Self:
        rows = [(*x.centre, 0.0 if x.radius is None else x.radius) for x, _ in corners]
        x, y, radius = (jnp.array(column, float) for column in zip(*rows, strict=True))
        return cls(x=x, y=y, radius=radius, is_left=jnp.array([left for _, left in corners]))

    def span(self, eps0: Real, phi_x: Real, phi_y: Real) -> tuple[Array, Array]:
        """The lowest and the highest value of a plane."""
        square = phi_x * phi_x + phi_y * phi_y
        phi = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1.0)), 0.0)
        centres, beyond = phi_x * self.y + phi_y * self.x, phi * self.radius
        below, above = (
            largest(jnp.where(self.is_left, side + beyond, -jnp.inf))
            for side in (-centres, centres)
        )
        return eps0 - below, eps0 + above


class BiaxialSection(LimitedSection):
    """Its plane is e at the middle, kx more at the top, and ky more at the right."""

    integrators: tuple[BiaxialPart, ...]
    corners: tuple[_Corners, ...]
    middle: Point
    half: Point  # of the width and of the depth

    @classmethod
    def of(cls, section: Section, eps_cu: Real, eps_su: Real, is_tube: bool = False) -> Self:
        """Concrete fails at ``eps_cu`` and steel at ``eps_su``, unless a part says otherwise."""
        fields = cls.fields_of(section, eps_cu, eps_su, is_tube)
        parts = fields["section"].parts
        every = _Corners.of([(x, True) for part in parts for x in part.shape.boundary().corners])
        (left, right), (bottom, top) = every.span(0.0, 0.0, 1.0), every.span(0.0, 1.0, 0.0)
        return cls(
            **fields,
            integrators=tuple(BiaxialPart.of(part.shape, part.law) for part in parts),
            corners=tuple(_Corners.of(material_corners(x.shape, top - bottom)) for x in parts),
            middle=((left + right) / 2, (bottom + top) / 2),
            half=((right - left) / 2, (top - bottom) / 2),
        )

    def plane(self, e: Real, kx: Real, ky: Real) -> tuple[Real, Real, Real]:
        """eps0, phi_x and phi_y, in the section's own coordinates."""
        phi_x, phi_y = kx * (STRAIN / self.half[1]), ky * (STRAIN / self.half[0])
        return e * STRAIN - phi_x * self.middle[1] - phi_y * self.middle[0], phi_x, phi_y

    def scale(self, N: Real, Mx: Real, My: Real) -> tuple[Array, ...]:
        """n, mx and my, from forces in the section's own coordinates."""
        (x, y), (across, up), per_force = self.middle, self.half, 1 / self.force
        mx, my = (Mx - N * y) * (per_force / up), (My - N * x) * (per_force / across)
        return tuple(map(jnp.asarray, (N * per_force, mx, my)))

    def shares(self, eps0: Real, phi_x: Real, phi_y: Real) -> list[BiaxialResultants]:
        """Each part's resultants, in the section's own coordinates."""
        pairs = zip(self.section.parts, self.integrators, strict=True)
        return [each.resultants(*own_plane(part, eps0, phi_x, phi_y)) for part, each in pairs]

    @jax.jit
    def response(self, plane: Sequence[Real]) -> Resistance:
        x = total(self.shares(*self.plane(*plane)))
        rows = (x.EA, x.ESx, x.ESy), (x.ESx, x.EIx, x.EIxy), (x.ESy, x.EIxy, x.EIy)
        columns = zip(*(self.scale(*row) for row in rows), strict=True)
        unit = STRAIN * self.force
        stiffness = [tuple(unit * value for value in self.scale(*column)) for column in columns]
        return Resistance(force=self.scale(x.N, x.Mx, x.My), stiffness=stiffness)

    def edges(self, *plane: Real) -> list[tuple[Real, Real]]:
        whole, pairs = self.plane(*plane), zip(self.section.parts, self.corners, strict=True)
        spans = (corners.span(*own_plane(part, *whole)) for part, corners in pairs)
        return [(low * (1 / STRAIN), high * (1 / STRAIN)) for low, high in spans]

    def rigid_plastic(self, strengths: Sequence[tuple[Real, Real]]) -> "RigidPlasticSection":
        """The same shapes, each at one of its two strengths on either side of the neutral axis."""
        laws = (Tabulated((-_PLASTIC_STRAIN, _PLASTIC_STRAIN), pair) for pair in strengths)
        parts = tuple(Part(x.shape, law) for x, law in zip(self.section.parts, laws, strict=True))
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        changes = {
            "section": Section(parts),
            "integrators": tuple(BiaxialPart.of(part.shape, part.law) for part in parts),
            "softens": None,
            "is_searched": False,
        }
        return RigidPlasticSection(**fields | changes)


class RigidPlasticSection(BiaxialSection):
    """It has no limit strains. Only the direction of its plane matters."""

    def past_limit(self, *plane: Real) -> Array:
        return norm(plane) / _PLASTIC_REACH - 1
