"""Selecting and looping where a batch's cases go different ways."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

_Tree = TypeVar("_Tree")
_Given = TypeVar("_Given")
_LANES, _ROUND = 48, 8


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    """``jnp.where`` for two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def until(
    stopped: Callable[[_Tree], Array],
    advance: Callable[[_Given, _Tree], _Tree],
    given: _Given,
    state: _Tree,
) -> _Tree:
    """Advance a state until it has stopped. It may hold a batch, along the last axis of each array.

    A batch is run in short rounds of a few unfinished cases, so that the slowest holds up no other.
    """
    shape = stopped(state).shape
    if not shape:
        return jax.lax.while_loop(lambda s: ~stopped(s), lambda s: advance(given, s), state)

    def one_round(state: _Tree) -> _Tree:
        finished = stopped(state).reshape(-1, shape[-1]).all(axis=0)
        (lanes,) = jnp.nonzero(~finished, size=min(_LANES, shape[-1]), fill_value=shape[-1])
        own, start = jax.tree.map(lambda x: x.at[..., lanes].get(mode="clip"), (given, state))
        end = jax.lax.fori_loop(
            0, _ROUND, lambda _, s: choose(stopped(s), s, advance(own, s)), start
        )
        return jax.tree.map(lambda x, new: x.at[..., lanes].set(new, mode="drop"), state, end)

    return jax.lax.while_loop(lambda s: ~stopped(s).all(), one_round, state)
