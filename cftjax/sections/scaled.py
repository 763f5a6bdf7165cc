"""A section as the solvers see it: centred, scaled to order one, and with its limit strains."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.extremes import maximum, maximum_one_sided, minimum
from cftjax._numerics.pytree import Pytree, Real
from cftjax.materials.traits import NEVER, is_steel, yield_strains
from cftjax.sections.filled_tube import FilledTube
from cftjax.sections.section import Section

STRAIN = 0.002
"""The unit of strain. A plane is e at mid-depth, and k more at the top, in this unit."""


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


class Bounds(NamedTuple):
    """The reciprocals of two strains, in the unit of strain."""

    tension: Real
    compression: Real


class Layer(NamedTuple):
    """What the solvers need of one part. Heights run from -1 to 1 over the section."""

    bottom: Real
    top: Real
    area: Real
    centroid: Real
    steel: Array
    yields: Bounds
    limits: Bounds

    def use(self, bounds: Bounds, e: Real, k: Real) -> tuple[Array, Array]:
        """The shares of the two bounds that the edges have reached."""
        low, high = (jnp.where(x, self.top, self.bottom) for x in (k < 0, k >= 0))
        return -(e + k * low) * bounds.tension, (e + k * high) * bounds.compression


class ScaledSection(Pytree):
    """A section with its scales. ``quick``, if there is one, integrates it."""

    section: Section
    quick: FilledTube | None
    layers: tuple[Layer, ...]
    middle: Real
    half: Real
    force: Real

    @classmethod
    def of(
        cls, section: Section, eps_cu: Real, eps_su: Real, quick: FilledTube | None = None
    ) -> Self:
        """Concrete fails at ``eps_cu`` and steel at ``eps_su``, unless a part says otherwise."""
        extents = [part.shape.extent() for part in section.parts]
        bottom = -maximum_one_sided(-x[0] for x in extents)
        top = maximum_one_sided(x[1] for x in extents)
        middle, half = (bottom + top) / 2, (top - bottom) / 2
        layers, force = [], jnp.zeros(())
        for part, ends in zip(section.parts, extents, strict=True):
            (area, first, _), steel = part.shape.band(*ends), is_steel(part.law)
            limit = (
                jnp.where(steel, eps_su, eps_cu) if part.limit_strain is None else part.limit_strain
            )
            limit = minimum(limit, NEVER)
            limits = Bounds(
                tension=STRAIN / jnp.where(steel, limit, NEVER), compression=STRAIN / limit
            )
            strains = (
                yield_strains(part.law) if part.yield_strain is None else (part.yield_strain,) * 2
            )
            pull, push = (jnp.where(steel & (x < NEVER), STRAIN / x, 0.0) for x in strains)
            yields = Bounds(tension=pull, compression=push)
            low, high, centroid = ((y - middle) / half for y in (*ends, first / area))
            layers.append(
                Layer(
                    bottom=low,
                    top=high,
                    area=area,
                    centroid=centroid,
                    steel=steel,
                    yields=yields,
                    limits=limits,
                )
            )
            force += area * maximum(part.law.stress(STRAIN), part.law.stress(STRAIN / 4))
        return cls(
            section=section,
            quick=quick,
            layers=tuple(layers),
            middle=middle,
            half=half,
            force=force,
        )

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
    def forces(self, e: Real, k: Real) -> Forces:
        """Integrate one plane."""
        plane, y = self.plane(e, k), self.middle
        x = (self.quick or self.section).resultants(*plane)
        ES, unit, per_half = x.ES - y * x.EA, STRAIN / self.force, 1 / self.half
        tangents = x.EA * unit, ES * unit * per_half, (x.EI - y * (x.ES + ES)) * unit * per_half**2
        n, m, ee, ek, kk = map(jnp.asarray, (*self.scale(x.N, x.M), *tangents))
        return Forces(n=n, m=m, ee=ee, ek=ek, kk=kk)

    def uniform(self, e: Real) -> tuple[Array, Array, Array]:
        """n, m and dn/de under a uniform strain, which needs no integration."""
        n = m = ee = jnp.zeros(())
        for part, layer in zip(self.section.parts, self.layers, strict=True):
            share = layer.area / self.force
            stress, tangent = part.law.stress(e * STRAIN), part.law.tangent(e * STRAIN)
            n, m = n + share * stress, m + share * stress * layer.centroid
            ee += share * tangent * STRAIN
        return n, m, ee

    def yielding(self, e: Real, k: Real) -> tuple[Array, Array]:
        """The largest shares of a yield strain reached, in tension and in compression."""
        tension, compression = zip(*(x.use(x.yields, e, k) for x in self.layers), strict=True)
        return maximum_one_sided(tension), maximum_one_sided(compression)

    def failing(self, e: Real, k: Real) -> tuple[Array, Array]:
        """The largest shares of a limit strain reached, in concrete and in steel."""
        uses = [(x.steel, maximum_one_sided(x.use(x.limits, e, k))) for x in self.layers]
        concrete = maximum_one_sided(jnp.where(steel, 0.0, use) for steel, use in uses)
        return concrete, maximum_one_sided(jnp.where(steel, use, 0.0) for steel, use in uses)

    def past_limit(self, e: Real, k: Real) -> Array:
        """Rises through zero where the first limit strain is reached."""
        return maximum_one_sided(use for x in self.layers for use in x.use(x.limits, e, k)) - 1

    def past_yield(self, e: Real, k: Real) -> Array:
        """Rises through zero where the first steel yields."""
        return maximum_one_sided(self.yielding(e, k)) - 1
