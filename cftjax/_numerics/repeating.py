"""One function over several items of a case, in the form that suits the back end."""

from collections.abc import Callable
from typing import Any

import jax

in_turn = jax.make_user_context(default_value=False)
"""Set while tracing for a back end whose vectors are filled by cases already."""


def for_each(function: Callable[[Any], Any], items: Any) -> Any:
    """``jax.vmap(function)(items)``; or a loop over the items, whose code is then made only once.

    Work that does not depend on the item is done once in either form.
    """
    return jax.lax.map(function, items) if in_turn.value else jax.vmap(function)(items)
