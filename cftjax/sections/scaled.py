"""A section that bends about x, as the solvers see it: centred, and scaled to order one."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum_one_sided
from cftjax._numerics.pytree import Real, is_zero, or_zero
from cftjax.sections.biaxial_integration import BiaxialPart
from cftjax.sections.integration import Resultants, total
from cftjax.sections.placed_shapes import Placed
from cftjax.sections.section import Section, own_plane, part_resultants
from cftjax.sections.shape_tree import is_intricate, material_extent
from cftjax.sections.strain_limits import STRAIN, LimitedSection, Resistance
from cftjax.sections.tube import FilledTube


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
