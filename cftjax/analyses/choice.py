"""What an analysis's function gets for an input that is one of several words."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cftjax.errors import InputError, one_of, some_of


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """One case's word. It differs within a batch, so use ``pick`` or ``jnp.where``, and not ``if``.

    Example:
        >>> ends = Choice(jnp.array(1), ("pinned", "fixed"))
        >>> bool(ends == "fixed"), float(ends.pick(pinned=1.0, fixed=0.5))
        (True, 0.5)
    """

    index: Array
    words: tuple[str, ...]
    fixed: str | None = None
    """The word, if every case of the batch is known to have it."""

    def __eq__(self, word: object) -> Array:  # type: ignore[override]
        return self.index == self.words.index(one_of("choice", word, self.words))

    def __ne__(self, word: object) -> Array:  # type: ignore[override]
        return ~(self == word)

    def pick(self, /, **values: Any) -> Any:
        """The value given for this case's word. They may be any pytrees of one structure."""
        if len(some_of("choice", values, self.words)) < len(self.words):
            raise InputError(f"pick needs a value for each of {', '.join(self.words)}")

        def among(picked: Any, *others: Any) -> Any:
            for index, other in enumerate(others, start=1):
                picked = jnp.where(self.index == index, other, picked)
            return picked

        return jax.tree.map(among, *(values[word] for word in self.words))

    def compute(self, function: Callable[[str], Any]) -> Any:
        """``function(word)`` for this case's word. It is called only for words that may occur."""
        if self.fixed is not None:
            return self.pick(**dict.fromkeys(self.words, function(self.fixed)))
        return self.pick(**{word: function(word) for word in self.words})
