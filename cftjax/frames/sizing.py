"""Sizing a frame's members by allowable stress, storey drift and a column-to-beam strength ratio.

These are the rules that Ikeda and Kawano state in their section 3. The forces come from a linear
analysis of the centre lines, with rigid joints and uncracked cores. Every member is resized by its
ratio of demand to capacity, until no size changes. Sizes are continuous, so they have derivatives.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._numerics.extremes import largest, maximum
from cftjax._numerics.pytree import Real
from cftjax.codes import aij_allowable
from cftjax.codes.cft import aij
from cftjax.codes.cft.common import Member
from cftjax.frames.assembly import FreedomLayout
from cftjax.frames.elements import Materials, Plates, Tubes
from cftjax.frames.storeys import Geometry, numbered_joints
from cftjax.sections.tube import Tube
from cftjax.solvers.implicit import default_tolerance, rooted

# The proportions of a designed beam, over its depth.
_FLANGE_WIDTH = 0.4
_WEB_THICKNESS = 1 / 50
_FLANGE_THICKNESS = 1 / 30

_WIDEST_FLANGE = 0.75  # over the column's width
_SHORT_OVER_LONG_TERM = 1.5  # the ratio of the two allowable stresses
_FIRST_SIZE = 600.0  # mm
_RELAXATION = 0.8  # the share of each resizing that is taken
_MOST_RESIZINGS = 1000


class GivenSizes(NamedTuple):
    """The sizes that the user has fixed, by storey. The others are designed."""

    D: Array | None = None
    t: Array | None = None
    beam_d: Array | None = None
    beam_b: Array | None = None
    beam_tw: Array | None = None
    beam_tf: Array | None = None


class DesignBasis(NamedTuple):
    """What a design starts from, and what it must meet."""

    geometry: Geometry
    materials: Materials
    given: GivenSizes
    shears: Array  # the design shear of each storey
    drift_limit: Real
    strength_ratio: Real  # the least ratio of the columns' strength to the beams' at a joint
    D_t: Real


class Demands(NamedTuple):
    """Each rule's ratio of demand to capacity, by storey. A ratio of at most 1 meets its rule."""

    drift: Array
    beam_stress: Array
    column_stress: Array
    column_strength: Array  # against the beams' plastic moments


@functools.cache
def _layout(storeys: int, bays: int) -> FreedomLayout:
    """The numbering of the centre lines, with u, v and a rotation at each joint."""
    joints, below = numbered_joints(storeys, bays, 3)
    # A member's freedoms are along it, across it, and turning; at one end, and then at the other.
    columns = np.vstack([below[[1, 0, 2]], joints[[1, 0, 2]]]).reshape(6, -1)
    beams = np.vstack([joints[..., :-1], joints[..., 1:]]).reshape(6, -1)
    return FreedomLayout(
        floors=storeys,
        per_floor=3 * (bays + 1),
        per_beam=0,
        beam_joints=np.zeros((0, 0), np.intp),
        elements=(columns, beams),
    )


def _elastic_members(EA: Array, EI: Array, L: Array, across: int) -> tuple[Array, Array]:
    """The matrices that give N, M1 and M2 from the end displacements, and the stiffness matrices.

        N = EA shortening / L,      M1 = EI (4 θ1 + 2 θ2) / L,      M2 = EI (2 θ1 + 4 θ2) / L

    θ1 and θ2 are the end rotations from the chord. ``across`` is 1 if the freedom across a member
    points to the member's left, as for a beam, and -1 if to its right, as for a column.
    """
    EA, EI, L = (x.ravel() for x in jnp.broadcast_arrays(EA, EI, L))
    one = jnp.ones_like(L)
    zero = jnp.zeros_like(L)
    tilt = across / L
    shortening = jnp.stack([one, zero, zero, -one, zero, zero])
    theta1 = jnp.stack([zero, tilt, one, zero, -tilt, zero])
    theta2 = jnp.stack([zero, tilt, zero, zero, -tilt, one])
    rows = [EA * shortening, EI * (4 * theta1 + 2 * theta2), EI * (2 * theta1 + 4 * theta2)]
    forces = jnp.stack(rows) / L
    compatibility = jnp.stack([shortening, theta1, theta2])
    return forces, (compatibility[:, :, None] * forces[:, None]).sum(axis=0)


def _linear_analysis(basis: DesignBasis, tubes: Tubes, beams: Plates) -> tuple[Array, Array, Array]:
    """Each storey's drift under the design shears, the columns' forces, and the beams' forces.

    Forces go by load (gravity, earthquake), by force (N, M1, M2), by storey, and by line or bay.
    """
    heights, spans, _ = basis.geometry
    Es = basis.materials.Es
    Ec = tubes.concrete(basis.materials.fc, basis.materials.fy_tube).Ec
    EA = Es * tubes.steel.area + Ec * tubes.core**2
    EI = Es * tubes.steel.inertia + Ec * tubes.core**4 / 12
    lines = jnp.ones(len(spans) + 1)
    column_matrices, column_stiffness = _elastic_members(
        EA[:, None], EI[:, None], heights[:, None] * lines, across=-1
    )
    beam_matrices, beam_stiffness = _elastic_members(
        Es * beams.area[:, None], Es * beams.inertia[:, None], spans, across=1
    )

    # A weight P at mid-span has fixed-end moments P L / 8. Its shears double the joints' weights.
    at_middles, at_joints = basis.geometry.lumped_weights()
    fixed_end = at_middles * spans / 8
    moments = jnp.pad(fixed_end, ((0, 0), (1, 0))) - jnp.pad(fixed_end, ((0, 0), (0, 1)))
    gravity = jnp.stack([0 * at_joints, -2 * at_joints, moments], axis=-1).ravel()
    lateral = -jnp.diff(basis.shears, append=0.0)[:, None] * lines / len(lines)
    earthquake = jnp.stack([lateral, 0 * lateral, 0 * lateral], axis=-1).ravel()
    loads = jnp.stack([gravity, earthquake], axis=1)
    layout = _layout(len(heights), len(spans))
    u = layout.solve((column_stiffness, beam_stiffness), jnp.zeros(layout.size), loads)

    def forces_of(matrices: Array, ends: Array) -> Array:
        return (matrices * ends[:, None]).sum(axis=2).reshape(2, 3, len(heights), -1)

    column_ends, beam_ends = jax.vmap(layout.gather, 1)(u)
    column_forces = forces_of(column_matrices, column_ends)
    beam_forces = forces_of(beam_matrices, beam_ends)
    beam_forces = beam_forces.at[0, 1].add(fixed_end).at[0, 2].add(-fixed_end)
    sway = u[::3, 1].reshape(len(heights), -1).mean(axis=1)
    return jnp.diff(sway, prepend=0.0) / heights, column_forces, beam_forces


def _largest_by_storey(values: Array) -> Array:
    """The largest value in each storey. The storeys are the last axis but one."""
    return largest(jnp.moveaxis(values, -2, -1).reshape(-1, values.shape[-2]))


def _beam_stress_ratio(basis: DesignBasis, beams: Plates, forces: Array) -> Array:
    """The edge stress over fy with the earthquake, or over fy / 1.5 under gravity alone."""
    gravity, earthquake = forces
    simple_moment = basis.geometry.lumped_weights()[0] * basis.geometry.spans / 4
    mid_span = simple_moment - (gravity[1] - gravity[2]) / 2
    short_term = _largest_by_storey(jnp.abs(gravity[1:]) + jnp.abs(earthquake[1:]))
    long_term = _largest_by_storey(jnp.abs(jnp.vstack([gravity[1:], mid_span[None]])))
    M = maximum(short_term, _SHORT_OVER_LONG_TERM * long_term)
    return M * beams.d / (2 * basis.materials.fy * beams.inertia)


def _beam_moment_per_column(basis: DesignBasis, beams: Plates) -> Array:
    """The moment that each column must resist: ``strength_ratio`` times its share of Σ Mp.

    Two columns share the beams of a joint, but one takes those of the roof. A column's worse end
    counts. An interior line has two beams at each joint.
    """
    Mp = basis.materials.fy * beams.plastic_modulus
    at_top = Mp.at[:-1].divide(2)
    at_bottom = jnp.append(0.0, Mp[:-1] / 2)
    beams_by_line = np.array([1, *[2] * (len(basis.geometry.spans) - 1), 1])
    return basis.strength_ratio * maximum(at_top, at_bottom)[:, None] * beams_by_line


def _column_ratios(
    basis: DesignBasis, tubes: Tubes, beams: Plates, forces: Array
) -> tuple[Array, Array]:
    """The columns' ratios for their allowable forces, and for their ultimate moments."""
    fc = basis.materials.fc
    fy = basis.materials.fy_tube
    tubes = Tubes(D=tubes.D[:, None], t=tubes.t[:, None])
    # Gravity, with the earthquake in each of its two directions.
    N, M1, M2 = jnp.stack([forces[0] + forces[1], forces[0] - forces[1]], axis=1)
    As = tubes.steel.area
    Ac = tubes.core**2
    Ns = As * fy
    Nc = Ac * aij_allowable.concrete_allowable_stress(fc)
    M0 = 2 * fy * tubes.steel.inertia / tubes.D

    axial_ratio = maximum(N / aij_allowable.axial_force_limit(Ac, As, fc, fy), -N / Ns)
    N = N / maximum(axial_ratio, 1)  # a column that is far too small must still get a finite ratio
    M = jnp.abs(jnp.stack([M1, M2]))
    allowable = aij_allowable.superposed_moment(N, Nc, Ns, M0, tubes.core)
    bending_ratio = jnp.where(N > 0, M / allowable, M / M0 + axial_ratio)

    tube = Tube(circular=jnp.array(False), D=tubes.D, B=tubes.D, t=tubes.t, radius=0 * tubes.D)
    column = Member(tube=tube, fc=fc, fy=fy, Es=None, Ec=None, L=0.0, L_out=0.0, end_ratio=0.0)
    Mu = aij.rectangular_moment(column, jnp.array(False), maximum(N, 0))
    # Tension lowers it along a straight line, which stops at a tenth so that the ratio is finite.
    Mu *= 1 + jnp.where(N < 0, 0.9 * N / Ns, 0.0)
    return (
        _largest_by_storey(maximum(bending_ratio, axial_ratio)),
        _largest_by_storey(_beam_moment_per_column(basis, beams) / Mu),
    )


@jax.jit
def demands(basis: DesignBasis, tubes: Tubes, beams: Plates) -> Demands:
    """Check a design, with the earthquake in either direction."""
    drift, column_forces, beam_forces = _linear_analysis(basis, tubes, beams)
    column_stress, column_strength = _column_ratios(basis, tubes, beams, column_forces)
    return Demands(
        drift=drift / basis.drift_limit,
        beam_stress=_beam_stress_ratio(basis, beams, beam_forces),
        column_stress=column_stress,
        column_strength=column_strength,
    )


# The unknowns, ``logs``, are the logarithms of: each floor's beam depth that stress needs; each
# storey's column width; and one factor on ``_depth_profile``, for the depths that drift needs.


def _depth_profile(basis: DesignBasis) -> Array:
    """Beam depths whose stiffness, as d⁴, follows the sum of the two storey moments next to it."""
    moments = basis.shears * basis.geometry.heights
    return ((moments + jnp.append(moments[1:], 0.0)) / moments[0]) ** 0.25


def _sections(basis: DesignBasis, logs: Array) -> tuple[Tubes, Plates]:
    """The columns and the beams that the unknowns stand for, with any sizes that are given."""
    given = basis.given
    depth_for_stress, width = jnp.exp(logs[:-1]).reshape(2, -1)
    depth_for_drift = jnp.exp(logs[-1]) * _depth_profile(basis)

    def given_or(size: Array | None, designed: Array) -> Array:
        return designed if size is None else size

    D = given_or(given.D, width)
    d = given_or(given.beam_d, maximum(depth_for_stress, depth_for_drift))
    tubes = Tubes(D=D, t=given_or(given.t, D / basis.D_t))
    beams = Plates(
        d=d,
        b=given_or(given.beam_b, _FLANGE_WIDTH * d),
        tw=given_or(given.beam_tw, _WEB_THICKNESS * d),
        tf=given_or(given.beam_tf, _FLANGE_THICKNESS * d),
    )
    return tubes, beams


def _resizing(basis: DesignBasis, logs: Array) -> Array:
    """The change of the unknowns that would meet every rule if the forces stayed as they are.

    A strength grows as the cube of a size, and a stiffness as its fourth power.
    """
    tubes, beams = _sections(basis, logs)
    ratios = demands(basis, tubes, beams)
    log_depth = jnp.log(beams.d) + jnp.log(ratios.beam_stress) / 3

    D = tubes.D * maximum(ratios.column_stress, ratios.column_strength) ** (1 / 3)
    D = maximum(D, beams.b / _WIDEST_FLANGE)
    D = largest(jnp.tril(D[:, None] * jnp.ones_like(D)))  # no column is narrower than one above it

    # Where stress governs everywhere, the factor stops just below where it would begin to matter.
    log_factor = -largest(jnp.log(_depth_profile(basis)) - log_depth) - 0.1
    if basis.given.beam_d is None:
        log_factor = maximum(logs[-1] + jnp.log(largest(ratios.drift)) / 4, log_factor)
    return jnp.concatenate([log_depth, jnp.log(D), log_factor[None]]) - logs


def design(basis: DesignBasis) -> tuple[Tubes, Plates, Array]:
    """The least columns and beams that meet the rules, and whether they were found.

    The iteration is a relaxed fixed point, which needs no Jacobian. The derivatives are those that
    ``_resizing = 0`` implies.
    """
    logs = jnp.full(2 * len(basis.shears) + 1, np.log(_FIRST_SIZE))
    if basis.given.D is not None and basis.given.beam_d is not None:
        return *_sections(basis, logs), jnp.array(True)
    held = jax.lax.stop_gradient(basis)
    tolerance = 10 * default_tolerance()

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        _, error, count = carry
        return (error > tolerance) & (count < _MOST_RESIZINGS)

    def resize(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        logs, _, count = carry
        change = _resizing(held, logs)
        return logs + _RELAXATION * change, jnp.abs(change).sum(), count + 1

    first = (logs, jnp.array(jnp.inf), jnp.int32(0))
    logs, error, _ = jax.lax.while_loop(unfinished, resize, first)
    return *_sections(basis, rooted(_resizing, basis, logs)), error <= tolerance
