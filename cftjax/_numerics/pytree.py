"""The immutable record that laws, shapes and results are built on."""

import dataclasses
from typing import Any, TypeAlias, dataclass_transform

import jax

Real: TypeAlias = jax.Array | float
"""One number of one case. Under ``vmap`` it stands for the whole batch."""


def static(**kwargs: Any) -> Any:
    """Mark a field as part of a pytree's structure, and not one of its leaves."""
    return dataclasses.field(metadata={"static": True}, **kwargs)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Pytree:
    """Subclasses become frozen dataclasses whose fields are JAX leaves."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))
