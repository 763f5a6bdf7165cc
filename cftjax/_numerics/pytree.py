"""The immutable record that laws, shapes and results are built on, and helpers for pytrees."""

import dataclasses
from typing import Any, Literal, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp

Real: TypeAlias = jax.Array | float
"""One number of one case. Under ``vmap`` it stands for the whole batch."""


def static(**kwargs: Any) -> Any:
    """Mark a field as part of a pytree's structure, and not one of its leaves."""
    return dataclasses.field(metadata={"static": True}, **kwargs)


def keyword(*, default: None, kw_only: Literal[True] = True) -> Any:
    """Mark an optional field as given by name only, so that a subclass's fields keep their places.

    Left out, it is no leaf of the pytree.
    """
    return dataclasses.field(default=default, kw_only=kw_only)


def is_zero(value: Real | None) -> bool:
    """Whether a value is left out or a plain zero, and so is known to be zero in every case."""
    return value is None or (isinstance(value, int | float) and value == 0)


def or_zero(value: Real | None) -> Real:
    """The value of an optional field, or zero if it is left out."""
    return 0.0 if value is None else value


def choose(condition: jax.Array, if_true: Any, if_false: Any) -> Any:
    """``jnp.where`` for two pytrees of the same structure. It is the ``if`` of a batch of cases."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


@dataclass_transform(frozen_default=True, field_specifiers=(static, keyword))
class Pytree:
    """Subclasses become frozen dataclasses whose fields are JAX leaves."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))
