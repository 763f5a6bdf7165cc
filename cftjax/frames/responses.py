"""What is read from a frame as it moves: drifts, shears, damage and energy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest, maximum
from cftjax._numerics.xla import total
from cftjax.frames.elements import END_SECTIONS
from cftjax.frames.storeys import Frame
from cftjax.frames.structure import State, Step, Structure


class GaugeReading(NamedTuple):
    """A frame at one instant, or the largest size of each so far."""

    drift: Array  # of each storey
    shear: Array
    roof_drift: Array
    beam_strain: Array  # at each half beam's end
    joint_deformation: Array  # ΔD/D of each local joint
    panel_strain: Array


class Tally(NamedTuple):
    """All that has been counted since gravity was applied."""

    peaks: GaugeReading
    opened: Array  # the plastic opening of each local joint, summed
    slipped: Array  # its plastic travel, in both directions
    travelled: Array  # its whole travel
    sections: Array  # the work done on each
    springs: Array
    damping: Array
    input: Array


def _mean(a: Array, b: Array) -> Array:
    return (a + b) / 2


class Gauges(NamedTuple):
    """The instruments of a frame.

    Attributes:
        watched: Picks the half beams whose damage is reported.
        yield_loads: P_y of the local joints of each floor.
    """

    frame: Frame
    structure: Structure
    watched: Array
    yield_loads: Array

    @property
    def _columns(self) -> int:
        return self.frame.grid.joints[0].size

    def _at_springs(self, of_floors: Array) -> Array:
        return of_floors[np.tile(self.frame.grid.floor, 2)]

    @jax.jit
    def read(self, state: State) -> GaugeReading:
        """A storey's shear is the horizontal force in its columns, without that of damping."""
        frame, grid, columns = self.frame, self.frame.grid, self._columns
        sway, heights = state.x.u[grid.joints[0]].mean(axis=1), frame.geometry.heights
        slopes = self.structure.members.deform(grid.layout.gather(state.x.u)[0])[1]
        shear = total(slopes[:, 4] * state.x.forces)[:columns].reshape(len(sway), -1).sum(axis=1)
        eps0, phi = jnp.abs(state.x.planes[:, 0, columns:])
        opening, shearing = jnp.split(state.moved.springs, [self.structure.springs.locals])
        return GaugeReading(
            drift=jnp.diff(sway, prepend=0.0) / heights,
            shear=shear,
            roof_drift=sway[-1] / heights.sum(),
            beam_strain=eps0 + phi * frame.beams.d[grid.floor] / 2,
            joint_deformation=maximum(opening, 0) / self._at_springs(frame.tubes.D),
            panel_strain=shearing,
        )

    def start(self, state: State) -> Tally:
        """With nothing counted."""
        springs, zero = state.spring_forces, jnp.zeros(())
        unmoved = jnp.zeros_like(springs[: self.structure.springs.locals])
        return Tally(
            peaks=jax.tree.map(jnp.abs, self.read(state)),
            opened=unmoved,
            slipped=unmoved,
            travelled=unmoved,
            sections=jnp.zeros_like(state.x.planes[0]),
            springs=jnp.zeros_like(springs),
            damping=zero,
            input=zero,
        )

    def _plastic_openings(self, state: State) -> Array:
        springs = self.structure.springs
        opening, force = (x[: springs.locals] for x in (state.moved.springs, state.spring_forces))
        return springs.local.plastic_opening(opening, force)

    @jax.jit
    def add(self, tally: Tally, step: Step, old: State, new: State) -> Tally:
        """Add one step. Work is by the trapezoidal rule."""
        structure, K = self.structure, jnp.asarray(self.structure.springs.local.steel.E)
        moved = jax.tree.map(jnp.subtract, new.moved, old.moved)
        force, gained = (
            _mean(old.spring_forces, new.spring_forces),
            new.spring_forces - old.spring_forces,
        )
        plastic = moved.springs[: len(K)] - gained[: len(K)] / K
        pulled = (force[: len(K)] > 0) & (plastic > 0) & (old.moved.springs[: len(K)] >= 0)
        strained = total(
            structure.members.along(_mean(old.x.forces, new.x.forces))
            * (new.x.planes - old.x.planes)
        )
        viscous = jax.tree.map(
            lambda a, b, x: (_mean(a, b) * x).sum(), old.viscous, new.viscous, moved
        )
        loads = structure.gravity + _mean(old.x.factor, new.x.factor) * step.pattern
        return Tally(
            peaks=jax.tree.map(
                lambda peak, x: maximum(peak, jnp.abs(x)), tally.peaks, self.read(new)
            ),
            opened=tally.opened + jnp.where(pulled, plastic, 0.0),
            slipped=tally.slipped
            + jnp.abs(self._plastic_openings(new) - self._plastic_openings(old)),
            travelled=tally.travelled + jnp.abs(moved.springs[: len(K)]),
            sections=tally.sections + structure.members.weights * strained,
            springs=tally.springs + force * moved.springs,
            damping=tally.damping + sum(viscous),
            input=tally.input + (loads * moved.freedoms).sum(),
        )

    def _worst(self, of_ends: Array) -> Array:
        """Among the watched beam ends, or among their flanges."""
        return largest(jnp.where(self.watched, of_ends.reshape(-1, len(self.watched)), 0.0).ravel())

    def summary(self, reading: GaugeReading, tally: Tally, state: State) -> dict[str, Array]:
        """The numbers that an analysis reports, of an instant or of the peaks."""
        frame, columns, locals_ = self.frame, self._columns, self.structure.springs.locals
        m, beams = frame.materials, frame.beams
        elastic = (m.fy * beams.plastic_modulus) ** 2 * beams.d / (2 * m.Es * beams.inertia)
        absorbed = total(tally.sections[:END_SECTIONS, columns:])
        energies = {
            "energy_beams": tally.sections[:, columns:].sum(),
            "energy_columns": tally.sections[:, :columns].sum(),
            "energy_joints": tally.springs[:locals_].sum(),
            "energy_panels": tally.springs[locals_:].sum(),
            "energy_damping": tally.damping,
            "energy_kinetic": (self.structure.mass * state.rates.freedoms**2).sum() / 2,
        }
        sums = {
            "joint_cumulative": tally.opened,
            "joint_plastic_travel": tally.slipped,
            "joint_travel": tally.travelled,
            "joint_work": tally.springs[:locals_] / self._at_springs(self.yield_loads),
        }
        storeys = range(len(reading.drift))
        return {
            "roof_drift": reading.roof_drift,
            "base_shear": reading.shear[0],
            "drift_max": largest(jnp.abs(reading.drift)),
            "storey_max": jnp.argmax(jnp.abs(reading.drift)) + 1.0,
            "beam_strain": self._worst(reading.beam_strain),
            "joint_deformation": self._worst(reading.joint_deformation),
            "panel_strain": largest(jnp.abs(reading.panel_strain)),
            "eta": self._worst(absorbed / elastic[frame.grid.floor]),
            **{name: self._worst(x / self._at_springs(frame.tubes.D)) for name, x in sums.items()},
            **energies,
            "energy_input": tally.input,
            "energy_error": jnp.abs(tally.input - sum(energies.values()))
            / maximum(jnp.abs(tally.input), 1e-6 * elastic[0]),
            **{f"drift_{i + 1}": reading.drift[i] for i in storeys},
            **{f"shear_{i + 1}": reading.shear[i] for i in storeys},
        }
