"""Members and joint springs, joined and loaded: one step's equations, and Newton's correction."""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._numerics.pytree import Pytree, static
from cftjax._numerics.xla import computed_once, total
from cftjax.frames.assembly import FreedomLayout
from cftjax.frames.beam_columns import BeamColumns, Tangent, times
from cftjax.materials import Trilinear
from cftjax.members.joint import FlangeSpring


class Springs(NamedTuple):
    """The local joints, by force and opening; then the panels, by moment and shear strain."""

    linear: Array  # from the displacements of a spring's freedoms to its deformation
    local: FlangeSpring
    panel: Trilinear

    @property
    def locals(self) -> int:
        """The count of local joints."""
        return jnp.size(self.local.steel.E)

    def unstrained(self) -> tuple[Any, Any]:
        """The first state of each kind."""
        openings, strains = jnp.split(jnp.zeros(self.linear.shape[-1]), [self.locals])
        return self.local.start(openings), self.panel.start(strains)

    def remember(self, states: tuple[Any, Any], moved: Array) -> tuple[Any, Any]:
        """The states once they have moved so far."""
        openings, strains = jnp.split(moved, [self.locals])
        return self.local.step(states[0], openings)[1], self.panel.step(states[1], strains)[1]

    def trial(self, states: tuple[Any, Any], moved: Array) -> tuple[Array, Array]:
        """The forces, and their slopes."""
        openings, strains = jnp.split(moved, [self.locals])
        force, slope = self.local.trial(states[0], openings)
        shear, modulus = self.panel.trial(states[1], strains)
        return computed_once((jnp.append(force, shear), jnp.append(slope, modulus)))


class Structure(Pytree):
    """A frame or a part of one. The vectors run over its freedoms.

    Attributes:
        gravity: The loads that stay.
        mass: In N·s²/mm.
        strengths: A force or a moment, by which each residual is judged.
    """

    members: BeamColumns
    springs: Springs
    gravity: Array
    mass: Array
    strengths: Array
    layout: FreedomLayout = static()


class Unknowns(NamedTuple):
    """What a step solves for. ``factor`` multiplies the pattern of loads."""

    u: Array
    forces: Array
    planes: Array
    factor: Array


class ByComponent(NamedTuple):
    """One quantity for each component: the freedoms, the members and the springs."""

    freedoms: Array
    members: Array
    springs: Array


class State(NamedTuple):
    """A structure in equilibrium, with all that the next step needs."""

    x: Unknowns
    fibres: tuple[Any, ...]
    joints: tuple[Any, Any]
    stresses: tuple[Array, ...]
    spring_forces: Array
    moved: ByComponent
    rates: ByComponent
    viscous: ByComponent
    inertia: Array


class Step(NamedTuple):
    """What is asked of one step.

    Attributes:
        pattern: The loads that the factor multiplies.
        gauge: If given, ``gauge · u`` must reach the target. Otherwise the factor must.
        dashpots: If given, the step is by Newmark's average acceleration, and lasts ``time``.
    """

    pattern: Array
    target: Array
    gauge: Array | None = None
    dashpots: ByComponent | None = None
    time: Array | None = None


class Linearised(NamedTuple):
    """A step's equations about a trial point. ``state`` still has the last step's memories."""

    state: State
    slopes: Array
    members: Tangent
    spring_slopes: Array
    residual: Array
    short: Array  # of the target
    error: Array  # the sum of the squares of all residuals, each over its scale


@jax.jit
def at_rest(structure: Structure) -> State:
    """Before any load."""
    members, springs = structure.members, structure.springs
    planes = jnp.zeros((2, *members.places.shape))
    zero = ByComponent(
        freedoms=jnp.zeros_like(structure.mass),
        members=jnp.zeros_like(members.linear[:, 0]),
        springs=jnp.zeros_like(springs.linear[0]),
    )
    x = Unknowns(u=zero.freedoms, forces=zero.members, planes=planes, factor=jnp.zeros(()))
    stresses = tuple(jnp.zeros_like(fibres.strains(planes)) for fibres in members.fibres)
    return State(
        x=x,
        fibres=members.unstrained(),
        joints=springs.unstrained(),
        stresses=stresses,
        spring_forces=zero.springs,
        moved=zero,
        rates=zero,
        viscous=zero,
        inertia=zero.freedoms,
    )


def _nodal(structure: Structure, slopes: Array, members: Array, springs: Array) -> Array:
    forces = total(slopes * members[:, None]), structure.springs.linear * springs
    return structure.layout.scatter(forces)


def linearise(structure: Structure, last: State, step: Step, x: Unknowns) -> Linearised:
    """Evaluate every element at a trial point."""
    of_members, of_springs = structure.layout.gather(x.u)
    deformations, slopes = structure.members.deform(of_members)
    moved = ByComponent(
        freedoms=x.u,
        members=deformations,
        springs=computed_once(total(structure.springs.linear * of_springs)),
    )
    members = structure.members.tangent(last.fibres, x.planes, x.forces, deformations)
    forces, spring_slopes = structure.springs.trial(last.joints, moved.springs)
    state = last._replace(x=x, stresses=members.stresses, spring_forces=forces, moved=moved)
    if step.dashpots is not None and step.time is not None:
        c, dashpots = 2 / step.time, step.dashpots
        rates = jax.tree.map(lambda a, b, rate: c * (a - b) - rate, moved, last.moved, last.rates)
        viscous = ByComponent(
            freedoms=dashpots.freedoms * rates.freedoms,
            members=times(dashpots.members, rates.members),
            springs=dashpots.springs * rates.springs,
        )
        inertia = c * structure.mass * (rates.freedoms - last.rates.freedoms) - last.inertia
        state = state._replace(rates=rates, viscous=computed_once(viscous), inertia=inertia)

    viscous = state.viscous
    resisting = _nodal(structure, slopes, x.forces + viscous.members, forces + viscous.springs)
    applied = structure.gravity + x.factor * step.pattern
    residual = applied - resisting - viscous.freedoms - state.inertia
    short = step.target - (x.factor if step.gauge is None else (step.gauge * x.u).sum())
    error = members.error + ((residual / structure.strengths) ** 2).sum() + short**2
    return Linearised(
        state=state,
        slopes=slopes,
        members=members,
        spring_slopes=spring_slopes,
        residual=residual,
        short=short,
        error=error,
    )


@jax.jit
def displacements(structure: Structure, step: Step, about: Linearised, loads: Array) -> Array:
    """Those that each column of small further loads would cause."""
    k, spring_slopes, diagonal = about.members.k, about.spring_slopes, jnp.zeros(len(loads))
    if step.dashpots is not None and step.time is not None:
        c, dashpots = 2 / step.time, step.dashpots
        k, spring_slopes = k + c * dashpots.members, spring_slopes + c * dashpots.springs
        diagonal = c * (c * structure.mass + dashpots.freedoms)
    N, linear = about.state.x.forces[0] + about.state.viscous.members[0], structure.springs.linear
    matrices = (
        structure.members.stiffness(about.slopes, k, N),
        linear * linear[:, None] * spring_slopes,
    )
    return structure.layout.solve(matrices, diagonal, loads)


@jax.jit
def correction(structure: Structure, step: Step, about: Linearised) -> Unknowns:
    """Newton's change of the unknowns. It is linear in the residuals."""
    due = about.members.due
    load = about.residual - _nodal(
        structure, about.slopes, due, jnp.zeros_like(about.spring_slopes)
    )
    if step.gauge is None:
        factor = about.short
        u = displacements(structure, step, about, (load + factor * step.pattern)[:, None])[:, 0]
    else:
        u, unit = displacements(structure, step, about, jnp.stack([load, step.pattern], 1)).T
        factor = (about.short - (step.gauge * u).sum()) / (step.gauge * unit).sum()
        u = u + factor * unit
    deformations = computed_once(times(about.slopes, structure.layout.gather(u)[0]))
    forces, planes = structure.members.changes(about.members, deformations)
    return Unknowns(u=u, forces=forces, planes=planes, factor=factor)


@jax.jit
def committed(structure: Structure, state: State) -> State:
    """A converged state, whose materials now remember it."""
    return state._replace(
        fibres=structure.members.remember(state.fibres, state.x.planes, state.stresses),
        joints=structure.springs.remember(state.joints, state.moved.springs),
    )


_TOLERANCE = 1e-5  # of the norm of the residuals, each over the strength of its member
_FULL_STEPS, _MOST_STEPS = 8, 30

_Given: TypeAlias = tuple[Structure, State, Step]


@jax.jit
def _about(given: _Given, x: Unknowns) -> Linearised:
    """Without the memories, which a loop would only copy."""
    found = linearise(*given, x)
    return found._replace(state=found.state._replace(fibres=(), joints=((), ())))


@jax.jit
def _search(given: _Given, guess: Unknowns) -> Linearised:
    structure, _, step = given

    def iterate(carry: tuple[Linearised, Array]) -> tuple[Linearised, Array]:
        last, count = carry
        # Full steps can hop to and fro across the kink at which a fibre unloads or a joint closes.
        share = jnp.where((count < _FULL_STEPS) | (count % 3 == 1), 1.0, 0.4)
        change = correction(structure, step, last)
        moved = jax.tree.map(lambda x, dx: x + share * dx, last.state.x, change)
        return _about(given, moved), count + 1

    def unfinished(carry: tuple[Linearised, Array]) -> Array:
        # One correction is always made, or a very weak motion would pass for none.
        return (carry[1] == 0) | (carry[0].error > _TOLERANCE**2) & (carry[1] < _MOST_STEPS)

    return jax.lax.while_loop(unfinished, iterate, (_about(given, guess), jnp.int32(0)))[0]


@jax.custom_jvp
def _implied(given: _Given, found: State) -> State:
    return found


@_implied.defjvp
def _implied_jvp(
    primals: tuple[_Given, State], tangents: tuple[_Given, Any]
) -> tuple[State, State]:
    given, state = primals[0], _implied(*primals)

    # At a root the residuals vanish, so only their changes count, and not those of the matrix.
    about, change = jax.jvp(lambda moved: _about(moved, state.x), (given,), (tangents[0],))
    members = about.members._replace(due=change.members.due, lag=change.members.lag)
    about = about._replace(residual=change.residual, short=change.short, members=members)
    dx = correction(given[0], given[2], about)
    return state, jax.jvp(lambda *x: _about(*x).state, (given, state.x), (tangents[0], dx))[1]


@jax.jit
def equilibrium(
    structure: Structure, last: State, step: Step, guess: Unknowns
) -> tuple[State, Array]:
    """The state at the end of a step, not yet committed, and whether it was found."""
    given = structure, last, step
    found = _search(*jax.lax.stop_gradient((given, guess)))
    state = _implied(given, found.state)
    return state._replace(fibres=last.fibres, joints=last.joints), found.error <= _TOLERANCE**2
