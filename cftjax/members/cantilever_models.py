"""The stations and fibres of a cantilever: a tube that may be partly filled, or any section."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import clamp, maximum, maximum_one_sided, minimum
from cftjax._numerics.pytree import Real, or_zero
from cftjax._numerics.repeating import for_each
from cftjax.materials import BucklingSteel, CrackingConcrete, CyclicLaw, OhiAkiyamaType
from cftjax.materials.cyclic import NEVER_BUCKLES
from cftjax.members.cantilever import Cantilever, FibreGroup
from cftjax.members.cft import TubeModel
from cftjax.sections import Part, Shape
from cftjax.sections.boundary import gauss_points
from cftjax.sections.shape_tree import for_bands
from cftjax.sections.strain_limits import STRAIN
from cftjax.solvers.implicit import as_float
from cftjax.solvers.linear import Vector, dot

LONGEST_HINGE = 0.3
"""Over the length. A longer one would alone be more flexible than the whole elastic member."""
_STRIPS = 12  # of each part
_STATIONS = 4  # besides the hinges
_ROUND_BUCKLE, _FLAT_BUCKLE = 0.4, 1.0  # their lengths, over the diameter or the width
_LONGEST_BUCKLE = 0.25  # over the length
_UNUSED_HINGE = 0.35  # the height of the second hinge, over the length, where no fill ends
_LEAST_FACTOR = 0.1  # on the other stations' lengths; two low hinges may leave them none
_CROWDING = 1.5  # the power of a Gauss point's place
_POISSON = 0.3


class Setting(NamedTuple):
    """What any cantilever needs, besides its section."""

    L: Real
    N: Real
    GA: Real | None
    base_stiffness: Real | None
    mesh: int

    def tilting_stiffness(self) -> Real | None:
        """The force for a unit of the drift that tilts it without bending it, unless none does."""
        shear, base = self.GA, self.base_stiffness
        if base is None:
            return shear
        return base / self.L if shear is None else 1 / (1 / shear + self.L / base)


class ScaledCantilever(NamedTuple):
    """A ``Cantilever`` with its units."""

    member: Cantilever
    force: Real
    L: Real


def _strips(shape: Shape, count: int) -> tuple[Array, Array]:
    """The centroids and areas of strips that are thinner towards the top and the bottom."""
    banded = for_bands(shape)
    (bottom, top), shares = banded.extent(), (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
    ends = jnp.asarray(shares[:-1]), jnp.asarray(shares[1:])
    area, first, _ = for_each(
        lambda x: banded.band(*(bottom + (top - bottom) * s for s in x)), ends
    )
    is_empty = area <= 1e-12 * area.sum()
    return jnp.where(is_empty, bottom, first / jnp.where(is_empty, 1.0, area)), area


def _spread(start: Real, end: Real, count: int) -> list[tuple[Real, Real]]:
    """The heights and lengths of Gauss's stations, drawn towards the hinge below them."""
    nodes, weights = gauss_points(count)
    shares, parts = nodes**_CROWDING, weights * nodes ** (_CROWDING - 1)
    rule = zip(shares.tolist(), (parts / parts.sum()).tolist(), strict=True)
    return [(start + (end - start) * share, (end - start) * part) for share, part in rule]


def _stations(
    stations: Sequence[tuple[Real, Real]], hinges: Sequence[int]
) -> tuple[Vector, Vector]:
    """The heights and lengths, where those of all but the hinges make an elastic member exact."""
    heights, lengths = (tuple(map(as_float, x)) for x in zip(*stations, strict=True))
    is_hinge = [place in hinges for place in range(len(stations))]
    flexibility = [x * (1 - y) ** 2 for x, y in zip(lengths, heights, strict=True)]
    of_hinges = dot(flexibility, is_hinge)
    factor = maximum((1 / 3 - of_hinges) / (sum(flexibility) - of_hinges), _LEAST_FACTOR)
    return heights, tuple(
        x if own else factor * x for x, own in zip(lengths, is_hinge, strict=True)
    )


def _assembled(
    parts: Sequence[tuple[Part, CyclicLaw, Array | float]],
    stations: tuple[Vector, Vector],
    setting: Setting,
) -> ScaledCantilever:
    """From each part with its cyclic law, and whether it is present at each station."""
    strips = [_strips(part.shape, setting.mesh * _STRIPS) for part, _, _ in parts]
    extents = [for_bands(part.shape).extent() for part, _, _ in parts]
    half = (
        maximum_one_sided(x[1] for x in extents) + maximum_one_sided(-x[0] for x in extents)
    ) / 2
    squeezed = jnp.full(len(stations[0]), STRAIN / 2)
    stresses = (law.step(law.start(0 * squeezed), squeezed)[0][0] for _, law, _ in parts)
    force = 2 * dot((area.sum() for _, area in strips), stresses)
    groups = tuple(
        FibreGroup(
            law=law,
            y=y / half,
            area=area / force,
            initial_strain=or_zero(part.initial_strain) + or_zero(part.initial_phi_x) * y,
            present=present,
        )
        for (part, law, present), (y, area) in zip(parts, strips, strict=True)
    )
    L, tilting = setting.L, setting.tilting_stiffness()
    member = Cantilever(
        groups=groups,
        heights=stations[0],
        lengths=stations[1],
        n=setting.N / force,
        slenderness=L / half,
        shear_stiffness=None if tilting is None else tilting / force,
    )
    return ScaledCantilever(member=member, force=force, L=L)


def composed_cantilever(
    parts: Sequence[Part],
    laws: Sequence[CyclicLaw],
    hinge: Real,
    setting: Setting,
) -> ScaledCantilever:
    """Its base section stands for a hinge of this length."""
    L, mesh = setting.L, setting.mesh
    stations = _stations([(0.0, hinge / L), *_spread(hinge / L, 1.0, mesh * _STATIONS)], hinges=[0])
    whole = [(part, law, 1.0) for part, law in zip(parts, laws, strict=True)]
    return _assembled(whole, stations, setting)


class TubeWall(NamedTuple):
    """What describes a tube's steel, besides its size."""

    steel: OhiAkiyamaType
    onset_factor: Real
    spread_factor: Real
    cycling: Real
    buckles: Array


class TubeCantilever(NamedTuple):
    """Its first station is the buckle at the base, and ``at_fill`` that at the top of the fill."""

    scaled: ScaledCantilever
    wall: BucklingSteel
    at_fill: int


def tube_cantilever(
    model: TubeModel, wall: TubeWall, fill: Real, transfer: Real, setting: Setting
) -> TubeCantilever:
    """The wall can buckle just above the base, and where a fill of this share of L ends.

    Below that end, the core takes up its stresses evenly over ``transfer`` times the depth.
    """
    tube, L, count = model.tube, setting.L, setting.mesh * _STATIONS // 2
    buckle = jnp.where(tube.circular, _ROUND_BUCKLE * tube.D, _FLAT_BUCKLE * tube.B) / L
    buckle = minimum(buckle, _LONGEST_BUCKLE)
    ends_above = (fill > buckle / 2) & (fill < 1 - buckle)
    level = jnp.where(ends_above, fill, maximum(_UNUSED_HINGE, 1.5 * buckle))
    start = clamp(level - buckle / 2, buckle * (1 + 1e-3), 1 - buckle)
    lower, upper = _spread(buckle, start, count), _spread(start + buckle, 1.0, count)
    at_fill = 1 + count
    stations = _stations(
        [(buckle / 2, buckle), *lower, (level, buckle), *upper], hinges=[0, at_fill]
    )

    places = np.arange(len(stations[0]))
    filled = (fill > buckle / 2) & ((places < at_fill) | ~ends_above)
    may_buckle = wall.buckles & ((places == 0) | ((places == at_fill) & ends_above))
    # A flange buckles by its width, unless the webs are much deeper.
    slenderness = jnp.where(tube.circular, tube.D, maximum(tube.B, tube.D / 2)) / tube.t
    law = BucklingSteel.of_tube(
        wall.steel, wall.steel.E, slenderness, circular=tube.circular, filled=filled
    )
    law = dataclasses.replace(
        law,
        onset=jnp.where(may_buckle, wall.onset_factor * law.onset, NEVER_BUCKLES),
        spread=wall.spread_factor * law.spread,
        cycling=wall.cycling,
    )
    taken_up = clamp((fill - jnp.array(stations[0])) * L / (transfer * tube.D), 0.0, 1.0)
    steel, core = model.section().parts
    webs = jnp.where(tube.circular, tube.properties()[0] / 2, 2 * tube.t * (tube.D - tube.t))
    GA = wall.steel.E / (2 + 2 * _POISSON) * webs
    parts = (
        (steel, law, 1.0),
        (core, CrackingConcrete(model.core), filled * jnp.where(ends_above, taken_up, 1.0)),
    )
    scaled = _assembled(parts, stations, setting._replace(GA=GA))
    member = dataclasses.replace(scaled.member, has_rival_hinges=ends_above)
    return TubeCantilever(scaled=scaled._replace(member=member), wall=law, at_fill=at_fill)
