"""The natural periods of sway, and Rayleigh damping."""

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.constants import GRAVITY
from cftjax._numerics.pytree import Real
from cftjax.frames.storeys import Frame
from cftjax.frames.structure import (
    ByComponent,
    State,
    Step,
    Structure,
    at_rest,
    displacements,
    linearise,
)

_SQUARINGS = 8  # so that a mode is found even if the next one's period is only 3 % shorter


def periods(frame: Frame, structure: Structure, step: Step, loaded: State, count: int) -> Array:
    """The longest, of a small vibration about a committed state. NaN if it is not stable.

    What gravity has softened vibrates on its unloading slope, so the tangent is taken a little
    way back. The shapes are those of a frame whose floors each move as one. Rayleigh's quotient
    then adds the vertical masses. The modes are found by squaring the flexibility, because a
    batch of ``jnp.linalg`` calls, such as ``eigh``, can hang on few cores.
    """
    floors, sideways = frame.geometry.weights / GRAVITY, frame.at_mass(0) / GRAVITY
    grid, root = frame.grid, jnp.sqrt(floors)
    places = jnp.concatenate([grid.joints[0], grid.middles[0].reshape(len(floors), -1)], axis=1)
    rows = jnp.arange(len(floors))[:, None]
    loads = (
        jnp.zeros((len(sideways), len(floors)))
        .at[places, rows]
        .set(sideways[places] / root[:, None])
    )
    about = linearise(structure, loaded, step, jax.tree.map(lambda x: (1 - 1e-6) * x, loaded.x))
    moved = displacements(structure, step, about, loads)
    flexibility = (loads[:, :, None] * moved[:, None]).sum(axis=0)

    def squared(_: int, matrix: Array) -> Array:
        product = (matrix[:, :, None] * matrix).sum(axis=1)
        return product / jnp.trace(product)

    def longest(left: Array, _: None) -> tuple[Array, Array]:
        projector = jax.lax.fori_loop(0, _SQUARINGS, squared, left)
        shape = projector[jnp.argmax(jnp.diag(projector))]
        shape = shape / jnp.sqrt((shape**2).sum())
        work = (shape[:, None] * left * shape).sum()
        inertia = (structure.mass * (moved * shape).sum(axis=1) ** 2).sum()
        return left - work * shape[:, None] * shape, 2 * jnp.pi * jnp.sqrt(inertia / work)

    return jax.lax.scan(longest, flexibility, length=count)[1]


def rayleigh(structure: Structure, ratio: Real, T1: Array, T2: Array) -> ByComponent:
    """Dashpots that damp these two periods by this ratio, from the mass and the first stiffness.

    A local joint counts with its stiffness when open.
    """
    rest, members, springs = at_rest(structure), structure.members, structure.springs
    k = members.tangent(rest.fibres, rest.x.planes, rest.x.forces, rest.moved.members).k
    slopes = springs.trial(rest.joints, rest.moved.springs)[1]
    by_mass, by_stiffness = 4 * jnp.pi * ratio / (T1 + T2), ratio * T1 * T2 / (jnp.pi * (T1 + T2))
    return ByComponent(
        freedoms=by_mass * structure.mass, members=by_stiffness * k, springs=by_stiffness * slopes
    )
