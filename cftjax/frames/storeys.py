"""A plane frame of storeys and bays, on fixed bases. Storeys and floors count from the lowest."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.constants import GRAVITY
from cftjax.frames import elements as building
from cftjax.frames.assembly import FIXED, FreedomLayout, Indices
from cftjax.frames.elements import Plates, Tubes
from cftjax.frames.structure import Structure
from cftjax.members.joint import FlangeSpring


class Geometry(NamedTuple):
    """The centre lines, and the weight that each floor puts on a unit length of its beams."""

    heights: Array
    spans: Array
    loads: Array

    @property
    def weights(self) -> Array:
        """Of each floor."""
        return self.loads * self.spans.sum()

    def shares(self) -> tuple[Array, Array]:
        """The weight at each floor's mid-spans and joints: half of a bay's, and a quarter each."""
        bays = self.loads[:, None] * self.spans
        return bays / 2, (jnp.pad(bays, ((0, 0), (0, 1))) + jnp.pad(bays, ((0, 0), (1, 0)))) / 4

    def carried(self) -> Array:
        """The weight of the area above each column."""
        return jnp.cumsum(2 * self.shares()[1][::-1], axis=0)[::-1]


class FrameGrid(NamedTuple):
    """The numbering of a frame. Columns, like their top joints, run across each storey in turn."""

    layout: FreedomLayout
    joints: Indices  # by freedom, floor and line
    middles: Indices  # by freedom and beam
    floor: Indices  # of each half beam: first all those on the left of their bays
    line: Indices  # of its column
    bay: Indices

    @property
    def interior(self) -> Indices:
        """Whether each half beam meets an interior column, or one of a frame that has none."""
        bays = self.joints.shape[2] - 1
        return (self.line > 0) & (self.line < bays) | (bays == 1)

    def sideways(self) -> Array:
        """A row per floor, which averages its joints' sway, or spreads a force over them."""
        sways = self.joints[0]
        return jnp.asarray((np.arange(self.layout.size) == sways[..., None]).mean(axis=1))


def numbered_joints(storeys: int, bays: int, each: int) -> tuple[Indices, Indices]:
    """By freedom, floor and line: the joints, and what lies a storey below each."""
    joints = np.arange(storeys * (bays + 1) * each).reshape(storeys, -1, each).transpose(2, 0, 1)
    return joints, np.concatenate([np.full_like(joints[:, :1], FIXED), joints[:, :-1]], axis=1)


@functools.cache
def grid_of(storeys: int, bays: int) -> FrameGrid:
    """Number a frame."""
    joints, below = numbered_joints(storeys, bays, 4)
    inner = joints.size + np.arange(7 * storeys * bays).reshape(7, -1)
    floor, bay = np.tile(np.divmod(np.arange(storeys * bays), bays), 2)
    line = bay + np.repeat([0, 1], storeys * bays)
    above, met = joints.reshape(4, -1), joints[:, floor, line]
    ends, middles = np.hstack([inner[:2], inner[2:4]]), np.tile(inner[4:], 2)
    elements = building.freedoms(below.reshape(4, -1), above, met, ends, middles, above)
    layout = FreedomLayout(
        floors=storeys,
        per_floor=4 * (bays + 1),
        per_beam=7,
        joined=np.vstack(np.hsplit(met, 2)),
        elements=elements,
    )
    return FrameGrid(
        layout=layout, joints=joints, middles=inner[4:], floor=floor, line=line, bay=bay
    )


class Frame(NamedTuple):
    """A frame whose members are sized. A storey has one column section, and a floor one beam."""

    geometry: Geometry
    tubes: Tubes
    beams: Plates
    local: FlangeSpring  # the springs of each floor
    materials: building.Materials

    @property
    def grid(self) -> FrameGrid:
        """Its numbering."""
        return grid_of(len(self.geometry.heights), len(self.geometry.spans))

    def at_mass(self, direction: int) -> Array:
        """The weight at each horizontal (0) or vertical (1) freedom."""
        grid, (middles, joints) = self.grid, self.geometry.shares()
        weights = jnp.zeros(grid.layout.size).at[grid.joints[direction]].set(joints)
        return weights.at[grid.middles[direction]].set(middles.ravel())

    def structure(self, laws: building.Laws) -> Structure:
        """Its model."""
        grid, geometry, half = self.grid, self.geometry, self.beams.lever / 2
        storey = np.repeat(np.arange(len(half)), len(geometry.spans) + 1)
        offsets = jnp.append(0.0, half[:-1]), half
        columns = building.StoreyColumns(tubes=self.tubes, height=geometry.heights, offsets=offsets)
        columns, around = jax.tree.map(lambda x: x[storey], (columns, self.beams))
        plates, D, local = jax.tree.map(
            lambda x: jnp.broadcast_to(x, half.shape)[grid.floor],
            (self.beams, self.tubes.D, self.local),
        )
        side = np.where(grid.line == grid.bay, 1, -1)
        beams = building.HalfBeams(
            plates=plates, side=side, reach=geometry.spans[grid.bay] / 2, D=D
        )
        members = building.members_of(columns, beams, self.materials, laws)
        panels = self.materials.panels(columns.tubes, around, geometry.carried().ravel())
        springs = building.springs_of(beams, local, panels)
        mass = (self.at_mass(0) + self.at_mass(1)) / GRAVITY
        scales = building.scales_of(grid.layout, members)
        return Structure(
            members=members,
            springs=springs,
            gravity=-self.at_mass(1),
            mass=mass,
            strengths=scales,
            layout=grid.layout,
        )
