"""A plane frame of storeys and bays, on fixed bases. Storeys and floors count from the lowest.

A floor is at the top of the storey of its number. A *line* is a vertical line of columns, counted
from the left.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.constants import GRAVITY
from cftjax.frames import elements
from cftjax.frames.assembly import FIXED, FreedomLayout, Indices
from cftjax.frames.elements import Laws, Materials, Plates, Tubes
from cftjax.frames.structure import Structure
from cftjax.members.joint import FlangeSpring

HORIZONTAL = 0
VERTICAL = 1
_PER_JOINT = 4  # freedoms: u, v, θc and θb
_PER_BEAM = 7  # u and θ at its left end, u and θ at its right end, and u, v and θ at mid-span


class Geometry(NamedTuple):
    """The centre lines of a frame, and its weights."""

    heights: Array  # of each storey
    spans: Array  # of each bay
    loads: Array  # the weight that each floor puts on a unit length of its beams

    @property
    def weights(self) -> Array:
        """The weight of each floor."""
        return self.loads * self.spans.sum()

    def lumped_weights(self) -> tuple[Array, Array]:
        """The weights by floor and mid-span, and by floor and joint.

        Half of a bay's weight is at its mid-span, and a quarter at each end.
        """
        bays = self.loads[:, None] * self.spans
        to_the_right = jnp.pad(bays, ((0, 0), (0, 1)))
        to_the_left = jnp.pad(bays, ((0, 0), (1, 0)))
        return bays / 2, (to_the_right + to_the_left) / 4

    def column_loads(self) -> Array:
        """The weight of the tributary area of all the floors above, by storey and line."""
        tributary = 2 * self.lumped_weights()[1][::-1]
        return jnp.cumsum(tributary, axis=0)[::-1]


class FrameGrid(NamedTuple):
    """The numbering of a frame.

    Columns, like the joints at their tops, run across each storey in turn. The left halves of all
    the beams come before the right halves.

    Attributes:
        joints: The joints' freedoms, by freedom, floor and line.
        middles: The mid-spans' freedoms, by freedom and beam.
        floor, line, bay: Where each half beam is, and which line of columns it meets.
    """

    layout: FreedomLayout
    joints: Indices
    middles: Indices
    floor: Indices
    line: Indices
    bay: Indices

    @property
    def interior(self) -> Indices:
        """Whether each half beam meets an interior column. In a frame of one bay, all count."""
        bays = self.joints.shape[2] - 1
        return ((self.line > 0) & (self.line < bays)) | (bays == 1)

    def sway_gauges(self) -> Array:
        """For each floor, a vector that averages its joints' sway, or spreads a force over them."""
        sways = self.joints[HORIZONTAL]
        return jnp.asarray((np.arange(self.layout.size) == sways[..., None]).mean(axis=1))


def numbered_joints(storeys: int, bays: int, per_joint: int) -> tuple[Indices, Indices]:
    """The joints' freedoms, and those a storey below each; both by freedom, floor and line."""
    numbers = np.arange(storeys * (bays + 1) * per_joint)
    joints = numbers.reshape(storeys, -1, per_joint).transpose(2, 0, 1)
    bases = np.full_like(joints[:, :1], FIXED)
    return joints, np.concatenate([bases, joints[:, :-1]], axis=1)


@functools.cache
def grid_of(storeys: int, bays: int) -> FrameGrid:
    """Number a frame."""
    beams = storeys * bays
    joints, below = numbered_joints(storeys, bays, _PER_JOINT)
    inner = joints.size + np.arange(_PER_BEAM * beams).reshape(_PER_BEAM, -1)
    left_ends, right_ends, middles = np.split(inner, [2, 4])
    floor, bay = np.tile(np.divmod(np.arange(beams), bays), 2)
    line = bay + np.repeat([0, 1], beams)
    half_beam_joints = joints[:, floor, line]
    layout = FreedomLayout(
        floors=storeys,
        per_floor=_PER_JOINT * (bays + 1),
        per_beam=_PER_BEAM,
        beam_joints=np.vstack(np.hsplit(half_beam_joints, 2)),
        elements=elements.element_freedoms(
            below=below.reshape(_PER_JOINT, -1),
            above=joints.reshape(_PER_JOINT, -1),
            joint=half_beam_joints,
            end=np.hstack([left_ends, right_ends]),
            middle=np.tile(middles, 2),
            panel=joints.reshape(_PER_JOINT, -1),
        ),
    )
    return FrameGrid(layout=layout, joints=joints, middles=middles, floor=floor, line=line, bay=bay)


class Frame(NamedTuple):
    """A frame whose members are sized. A storey has one column section, and a floor one beam."""

    geometry: Geometry
    tubes: Tubes
    beams: Plates
    local: FlangeSpring  # the local joints of each floor
    materials: Materials

    @property
    def grid(self) -> FrameGrid:
        """The numbering of the frame's freedoms and elements."""
        return grid_of(len(self.geometry.heights), len(self.geometry.spans))

    def nodal_weights(self, direction: int) -> Array:
        """The lumped weights, at the ``HORIZONTAL`` or at the ``VERTICAL`` freedoms."""
        grid = self.grid
        at_middles, at_joints = self.geometry.lumped_weights()
        weights = jnp.zeros(grid.layout.size).at[grid.joints[direction]].set(at_joints)
        return weights.at[grid.middles[direction]].set(at_middles.ravel())

    def structure(self, laws: Laws) -> Structure:
        """The frame as beam-columns and springs."""
        grid = self.grid
        geometry = self.geometry
        storeys = len(geometry.heights)
        storey = np.repeat(np.arange(storeys), len(geometry.spans) + 1)  # of each column

        half_panel = self.beams.lever / 2
        by_storey = elements.StoreyColumns(
            tubes=self.tubes,
            height=geometry.heights,
            offsets=(jnp.append(0.0, half_panel[:-1]), half_panel),
        )
        columns, beams_above = jax.tree.map(lambda x: x[storey], (by_storey, self.beams))
        panels = self.materials.panels(columns.tubes, beams_above, geometry.column_loads().ravel())

        plates, D, local = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (storeys,))[grid.floor],
            (self.beams, self.tubes.D, self.local),
        )
        half_beams = elements.HalfBeams(
            plates=plates,
            side=np.where(grid.line == grid.bay, 1, -1),
            half_span=geometry.spans[grid.bay] / 2,
            D=D,
        )
        members = elements.members_of(columns, half_beams, self.materials, laws)
        return Structure(
            members=members,
            springs=elements.springs_of(half_beams, local, panels),
            gravity=-self.nodal_weights(VERTICAL),
            mass=(self.nodal_weights(HORIZONTAL) + self.nodal_weights(VERTICAL)) / GRAVITY,
            residual_scales=elements.residual_scales(grid.layout, members),
            layout=grid.layout,
        )
