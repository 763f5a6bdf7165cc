"""Newton's iteration for one step, with the derivatives that its equations imply."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax.frames.structure import (
    Linearised,
    State,
    Step,
    Structure,
    Unknowns,
    correction,
    linearise,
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
