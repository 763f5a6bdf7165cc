"""One joint with half of each column and beam, loaded as in a test."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.pytree import Real
from cftjax.frames import elements as building
from cftjax.frames.assembly import FIXED, FreedomLayout
from cftjax.frames.elements import Plates, Tubes
from cftjax.frames.loading import Course, Progress, under_gravity
from cftjax.frames.structure import Step, Structure
from cftjax.members.joint import FlangeSpring

CYCLES, STEPS_PER_CYCLE = 4, 80

_JOINT = np.arange(4)[:, None]
_FOOT, _HEAD = np.array([[FIXED, FIXED, 4, FIXED], [FIXED, 5, 6, FIXED]])[..., None]
_ENDS, _TIPS = np.split(np.arange(7, 17).reshape(5, 2), [2])
_SIDES = np.array([1, -1])
_BELOW, _ABOVE = np.hstack([_FOOT, _JOINT]), np.hstack([_JOINT, _HEAD])
_FREEDOMS = building.freedoms(_BELOW, _ABOVE, np.tile(_JOINT, 2), _ENDS, _TIPS, _JOINT)
_LAYOUT = FreedomLayout(
    floors=1, per_floor=17, per_beam=0, joined=np.zeros((0, 0), np.intp), elements=_FREEDOMS
)


class Cruciform(NamedTuple):
    """The column is pinned at both ends, and carries N. One beam is lifted, and one pressed."""

    tube: Tubes
    beam: Plates
    local: FlangeSpring
    materials: building.Materials
    span: Real
    height: Real
    N: Real

    def _structure(self, laws: building.Laws) -> Structure:
        tubes, plates, local, reach, height = jax.tree.map(
            lambda x: jnp.full(2, x),
            (self.tube, self.beam, self.local, self.span / 2, self.height / 2),
        )
        columns = building.StoreyColumns(
            tubes=tubes, height=height, offsets=tuple(jnp.eye(2)[::-1] * self.beam.lever / 2)
        )
        beams = building.HalfBeams(plates=plates, side=_SIDES, reach=reach, D=tubes.D)
        members = building.members_of(columns, beams, self.materials, laws)
        tube, beam = jax.tree.map(lambda x: x[:1], (tubes, plates))
        panel = self.materials.panels(tube, beam, self.N)
        springs, zero = building.springs_of(beams, local, panel), jnp.zeros(_LAYOUT.size)
        scales = building.scales_of(_LAYOUT, members)
        return Structure(
            members=members,
            springs=springs,
            gravity=zero.at[_HEAD[1]].set(-self.N),
            mass=zero,
            strengths=scales,
            layout=_LAYOUT,
        )

    def cycled(
        self, laws: building.Laws, amplitude: Real, sound: Array
    ) -> tuple[Progress, dict[str, Array]]:
        """Through cycles that grow evenly to this rotation. Returns the last run, and each step."""
        structure = self._structure(laws)
        pattern = jnp.zeros(_LAYOUT.size).at[_TIPS[1]].set(_SIDES)
        peaks = np.outer(np.arange(1, CYCLES + 1) / CYCLES, [0, 1, 0, -1])

        def step(place: Array, _: Array) -> Step:
            share = jnp.interp(
                4 * place / STEPS_PER_CYCLE, np.arange(peaks.size + 1.0), np.append(peaks, 0)
            )
            return Step(pattern=pattern, target=share * amplitude * self.span, gauge=pattern)

        def read(run: Progress) -> dict[str, Array]:
            x, moved, forces = run.state.x, run.state.moved.springs, run.state.spring_forces
            # The right beam is lifted first, which opens the joint of its bottom flange.
            return {
                "P": x.factor,
                "rotation": (pattern * x.u).sum() / self.span,
                "panel_shear": forces[-1] / self.beam.lever,
                "panel_strain": moved[-1],
                "flange_force": forces[2],
                "joint_deformation": moved[2] / self.tube.D,
            }

        state, _, found = under_gravity(structure)
        run = Progress.at(state, (), sound & found)
        course = Course(structure=structure, step=step, add=lambda *_: ())
        return course.traced(run, CYCLES * STEPS_PER_CYCLE, lambda mark: mark, read)
