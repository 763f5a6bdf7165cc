"""Sizing a frame's members by allowable stress, storey drift and a column-to-beam strength ratio.

The forces come from a linear analysis of the centre lines, with rigid joints and uncracked cores.
Sizes are continuous, so that they have derivatives.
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

WIDTH, WEB, FLANGE = 0.4, 1 / 50, 1 / 30  # of a beam, over its depth
_WIDEST_FLANGE = 0.75  # over the column's width
_LONG_TERM = 1.5  # the short-term allowable stress, over the long-term one
_MOST_STEPS = 1000


class GivenSizes(NamedTuple):
    """The sizes that are not to be designed, by storey."""

    D: Array | None = None
    t: Array | None = None
    beam_d: Array | None = None
    beam_b: Array | None = None
    beam_tw: Array | None = None
    beam_tf: Array | None = None


class Brief(NamedTuple):
    """What a design must meet."""

    geometry: Geometry
    materials: Materials
    given: GivenSizes
    shears: Array
    drift_limit: Real
    strength_ratio: Real
    D_t: Real


class Demands(NamedTuple):
    """For each storey, what each rule asks over what it allows."""

    drift: Array
    beams: Array
    columns: Array
    hinging: Array


@functools.cache
def _layout(storeys: int, bays: int) -> FreedomLayout:
    joints, below = numbered_joints(storeys, bays, 3)
    # Along a member, across it, and turning; at one end and then at the other.
    columns = np.vstack([below[[1, 0, 2]], joints[[1, 0, 2]]]).reshape(6, -1)
    beams = np.vstack([joints[..., :-1], joints[..., 1:]]).reshape(6, -1)
    return FreedomLayout(
        floors=storeys,
        per_floor=3 * (bays + 1),
        per_beam=0,
        joined=np.zeros((0, 0), np.intp),
        elements=(columns, beams),
    )


def _elastic(EA: Array, EI: Array, L: Array, across: int) -> tuple[Array, Array]:
    """From end displacements to the compression and the end moments; and to the end forces."""
    EA, EI, L = (x.ravel() for x in jnp.broadcast_arrays(EA, EI, L))
    one, zero, tilt = jnp.ones_like(L), jnp.zeros_like(L), across / L
    short = jnp.stack([one, zero, zero, -one, zero, zero])
    first = jnp.stack([zero, tilt, one, zero, -tilt, zero])
    second = jnp.stack([zero, tilt, zero, zero, -tilt, one])
    forces = (
        jnp.stack([EA * short, EI * (4 * first + 2 * second), EI * (2 * first + 4 * second)]) / L
    )
    return forces, (jnp.stack([short, first, second])[:, :, None] * forces[:, None]).sum(axis=0)


def _analysed(brief: Brief, tubes: Tubes, beams: Plates) -> tuple[Array, Array, Array]:
    """Each storey's drift; and the columns' and beams' forces, by gravity and by earthquake."""
    (heights, spans, _), m = brief.geometry, brief.materials
    layout, Ec = _layout(len(heights), len(spans)), tubes.concrete(m.fc, m.fy_tube).Ec
    EA = m.Es * tubes.steel.area + Ec * tubes.core**2
    EI = m.Es * tubes.steel.inertia + Ec * tubes.core**4 / 12
    lines = jnp.ones(len(spans) + 1)
    of_columns, upright = _elastic(EA[:, None], EI[:, None], heights[:, None] * lines, -1)
    of_beams, level = _elastic(m.Es * beams.area[:, None], m.Es * beams.inertia[:, None], spans, 1)

    middles, joints = brief.geometry.shares()
    clamped = middles * spans / 8
    turning = jnp.pad(clamped, ((0, 0), (1, 0))) - jnp.pad(clamped, ((0, 0), (0, 1)))
    lateral = -jnp.diff(brief.shears, append=0.0)[:, None] * lines / len(lines)
    gravity = jnp.stack([0 * joints, -2 * joints, turning], axis=-1).ravel()
    quake = jnp.stack([lateral, 0 * lateral, 0 * lateral], axis=-1).ravel()
    u = layout.solve((upright, level), jnp.zeros(layout.size), jnp.stack([gravity, quake], axis=1))

    ends = jax.vmap(layout.gather, 1)(u)
    columns, girders = (
        (matrix * x[:, None]).sum(axis=2).reshape(2, 3, len(heights), -1)
        for matrix, x in zip((of_columns, of_beams), ends, strict=True)
    )
    girders = girders.at[0, 1].add(clamped).at[0, 2].add(-clamped)
    sway = u[::3, 1].reshape(len(heights), -1).mean(axis=1)
    return jnp.diff(sway, prepend=0.0) / heights, columns, girders


def _worst(values: Array) -> Array:
    """For each storey, which is the last axis but one."""
    return largest(jnp.moveaxis(values, -2, -1).reshape(-1, values.shape[-2]))


@jax.jit
def demands(brief: Brief, tubes: Tubes, beams: Plates) -> Demands:
    """Check a design, with the earthquake in either direction."""
    m, spans = brief.materials, brief.geometry.spans
    drift, columns, (lasting, passing) = _analysed(brief, tubes, beams)
    middle = brief.geometry.shares()[0] * spans / 4 - (lasting[1] - lasting[2]) / 2
    short_term = _worst(jnp.abs(lasting[1:]) + jnp.abs(passing[1:]))
    long_term = _worst(jnp.abs(jnp.vstack([lasting[1:], middle[None]])))
    bending = maximum(short_term, _LONG_TERM * long_term) * beams.d / (2 * m.fy * beams.inertia)

    each = Tubes(D=tubes.D[:, None], t=tubes.t[:, None])
    N, *ends = jnp.stack([columns[0] + columns[1], columns[0] - columns[1]], axis=1)
    As, Ac, M0 = each.steel.area, each.core**2, 2 * m.fy_tube * each.steel.inertia / each.D
    Ns, Nc = As * m.fy_tube, Ac * aij_allowable.concrete_allowable_stress(m.fc)
    axial = maximum(N / aij_allowable.axial_force_limit(Ac, As, m.fc, m.fy_tube), -N / Ns)
    N = N / maximum(axial, 1)  # a column that is far too small must still get a finite demand
    compressed = aij_allowable.superposed_moment(N, Nc, Ns, M0, each.core)
    moment = jnp.abs(jnp.stack(ends))
    stressed = jnp.where(N > 0, moment / compressed, moment / M0 + axial)

    tube = Tube(circular=jnp.array(False), D=each.D, B=each.D, t=each.t, radius=0 * each.D)
    column = Member(
        tube=tube, fc=m.fc, fy=m.fy_tube, Es=None, Ec=None, L=0.0, L_out=0.0, end_ratio=0.0
    )
    ultimate = aij.rectangular_moment(column, jnp.array(False), maximum(N, 0))
    ultimate *= 1 + jnp.where(N < 0, 0.9 * N / Ns, 0.0)
    Mp = m.fy * beams.plastic_modulus
    # Two columns share the beams of a joint, but for the roof's.
    share = maximum(Mp.at[:-1].divide(2), jnp.append(0.0, Mp[:-1] / 2))
    wanted = brief.strength_ratio * share[:, None] * np.array([1, *[2] * (len(spans) - 1), 1])
    return Demands(
        drift=drift / brief.drift_limit,
        beams=bending,
        columns=_worst(maximum(stressed, axial)),
        hinging=_worst(wanted / ultimate),
    )


def _sections(brief: Brief, logs: Array) -> tuple[Tubes, Plates, Array]:
    """From the logarithms of the depths that stress needs, of the widths, and of one factor.

    For drift, each beam is as stiff as the storey moments next to it are large, times that factor.
    """
    given, (for_stress, D) = brief.given, jnp.exp(logs[:-1]).reshape(2, -1)
    moments = brief.shears * brief.geometry.heights
    shape = ((moments + jnp.append(moments[1:], 0.0)) / moments[0]) ** 0.25
    d = maximum(for_stress, jnp.exp(logs[-1]) * shape) if given.beam_d is None else given.beam_d
    D = D if given.D is None else given.D
    usual = D, D / brief.D_t, d, WIDTH * d, WEB * d, FLANGE * d
    D, t, d, b, tw, tf = (own if x is None else x for x, own in zip(given, usual, strict=True))
    return Tubes(D=D, t=t), Plates(d=d, b=b, tw=tw, tf=tf), shape


def _resized(brief: Brief, logs: Array) -> Array:
    tubes, beams, shape = _sections(brief, logs)
    asked = demands(brief, tubes, beams)
    for_stress = jnp.log(beams.d) + jnp.log(asked.beams) / 3
    D = maximum(
        tubes.D * maximum(asked.columns, asked.hinging) ** (1 / 3), beams.b / _WIDEST_FLANGE
    )
    D = largest(jnp.tril(D[:, None] * jnp.ones_like(D)))  # no column is narrower than one above it
    # Where stress governs everywhere, the factor stops just below where it would begin to matter.
    idle = -largest(jnp.log(shape) - for_stress) - 0.1
    factor = maximum(logs[-1] + jnp.log(largest(asked.drift)) / 4, idle)
    factor = factor if brief.given.beam_d is None else idle
    return jnp.concatenate([for_stress, jnp.log(D), factor[None]])


def _unsettled(brief: Brief, logs: Array) -> Array:
    return _resized(brief, logs) - logs


def design(brief: Brief) -> tuple[Tubes, Plates, Array]:
    """The least sections that meet the rules, and whether they were found."""
    logs = jnp.full(2 * len(brief.shears) + 1, np.log(600.0))
    if brief.given.D is not None and brief.given.beam_d is not None:
        return *_sections(brief, logs)[:2], jnp.array(True)
    still, tolerance = jax.lax.stop_gradient(brief), 10 * default_tolerance()

    def resize(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        change = _unsettled(still, carry[0])
        return carry[0] + 0.8 * change, jnp.abs(change).sum(), carry[2] + 1

    logs, change, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > tolerance) & (carry[2] < _MOST_STEPS),
        resize,
        (logs, jnp.array(jnp.inf), jnp.int32(0)),
    )
    return *_sections(brief, rooted(_unsettled, brief, logs))[:2], change <= tolerance
