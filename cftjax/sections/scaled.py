"""A section that bends about x, as the solvers see it: centred, and scaled to order one."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import largest, maximum_one_sided
from cftjax._numerics.pytree import Real, is_zero, or_zero
from cftjax.materials import Tabulated
from cftjax.sections.biaxial_integration import BiaxialPart, BiaxialResultants
from cftjax.sections.boundary import Corner, Point
from cftjax.sections.integration import Resultants, total
from cftjax.sections.placed_shapes import Placed
from cftjax.sections.section import Part, Section, own_plane, part_resultants
from cftjax.sections.shape_tree import is_intricate, material_corners, material_extent
from cftjax.sections.strain_limits import STRAIN, LimitedSection, Resistance
from cftjax.sections.tube import FilledTube
from cftjax.solvers.linear import norm


class Forces(NamedTuple):
    """The scaled axial force and moment about mid-depth, and their tangents by e and k."""

    n: Array
    m: Array
    ee: Array
    ek: Array
    kk: Array

    @property
    def least_stiffness(self) -> Array:
        """The lower eigenvalue of the tangent. The state is stable while it is positive."""
        spread = jnp.sqrt((self.ee - self.kk) ** 2 + 4 * self.ek**2 + 1e-30)
        return (self.ee + self.kk - spread) / 2


class ScaledSection(LimitedSection):
    """Its plane is e at mid-depth, and k more at the top. A tube integrates by ``quick``."""

    quick: FilledTube | None
    integrators: tuple[BiaxialPart | None, ...]  # of the parts that are intricate
    extents: tuple[tuple[Real, Real], ...]  # of each part, from -1 to 1 over the section
    middle: Real
    half: Real

    @classmethod
    def of(
        cls, section: Section, eps_cu: Real, eps_su: Real, quick: FilledTube | None = None
    ) -> Self:
        """Concrete fails at ``eps_cu`` and steel at ``eps_su``, unless a part says otherwise."""
        return cls._measured(cls.fields_of(section, eps_cu, eps_su, quick is not None), quick)

    @classmethod
    def _measured(cls, fields: dict[str, Any], quick: FilledTube | None) -> Self:
        """From the fields of a ``LimitedSection``."""
        shapes = (part.shape for part in fields["section"].parts)
        extents = [shape.extent() if quick else material_extent(shape) for shape in shapes]
        bottom = -maximum_one_sided(-x[0] for x in extents)
        top = maximum_one_sided(x[1] for x in extents)
        middle, half = (bottom + top) / 2, (top - bottom) / 2
        return cls(
            **fields,
            integrators=tuple(
                BiaxialPart.of(x.shape, x.law) if is_intricate(x.shape) else None
                for x in fields["section"].parts
            ),
            quick=quick,
            extents=tuple(((low - middle) / half, (high - middle) / half) for low, high in extents),
            middle=middle,
            half=half,
        )

    def turned(self) -> Self:
        """A composed section after a quarter turn, so that what was its x is its y."""
        parts = (
            dataclasses.replace(x, shape=Placed(x.shape, angle=90)) for x in self.section.parts
        )
        kept = {x.name: getattr(self, x.name) for x in dataclasses.fields(LimitedSection)}
        return self._measured(kept | {"section": Section(tuple(parts))}, None)

    def plane(self, e: Real, k: Real) -> tuple[Real, Real]:
        """eps0 and phi, in the section's own coordinates."""
        phi = k * (STRAIN / self.half)
        return e * STRAIN - phi * self.middle, phi

    def scale(self, N: Real, M: Real) -> tuple[Real, Real]:
        """n and m, from forces in the section's own coordinates."""
        return N * (1 / self.force), (M - N * self.middle) * (1 / (self.force * self.half))

    def unscale(self, n: Real, m: Real) -> tuple[Real, Real]:
        """N and M, in the section's own coordinates."""
        return n * self.force, (m * self.half + n * self.middle) * self.force

    @jax.jit
    def shares(self, eps0: Real, phi: Real) -> list[Resultants]:
        """Each part's resultants, in the section's own coordinates."""
        return [
            part_resultants(part, eps0, phi)
            if whole is None
            else whole.resultants(*own_plane(part, eps0, phi, 0.0)).about_x()
            for part, whole in zip(self.section.parts, self.integrators, strict=True)
        ]

    @jax.jit
    def forces(self, e: Real, k: Real) -> Forces:
        """Integrate one plane."""
        plane, y = self.plane(e, k), self.middle
        x = self.quick.resultants(*plane) if self.quick else total(self.shares(*plane))
        ES, unit, per_half = x.ES - y * x.EA, STRAIN / self.force, 1 / self.half
        tangents = x.EA * unit, ES * unit * per_half, (x.EI - y * (x.ES + ES)) * unit * per_half**2
        n, m, ee, ek, kk = map(jnp.asarray, (*self.scale(x.N, x.M), *tangents))
        return Forces(n=n, m=m, ee=ee, ek=ek, kk=kk)

    def response(self, plane: Sequence[Real]) -> Resistance:
        n, m, ee, ek, kk = self.forces(*plane)
        return Resistance(force=(n, m), stiffness=((ee, ek), (ek, kk)))

    def edges(self, *plane: Real) -> list[tuple[Real, Real]]:
        found: list[tuple[Real, Real]] = []
        for part, (bottom, top) in zip(self.section.parts, self.extents, strict=True):
            e, k = plane
            if not (is_zero(part.initial_strain) and is_zero(part.initial_phi_x)):
                strain, phi = or_zero(part.initial_strain), or_zero(part.initial_phi_x)
                e, k = e + (strain + phi * self.middle) / STRAIN, k + phi * self.half / STRAIN
            low, high = (e + k * jnp.where(x, top, bottom) for x in (k < 0, k >= 0))
            found.append((low, high))
        return found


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
