"""Selecting between two results, where the cases of a batch go different ways."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    """``jnp.where`` for two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
