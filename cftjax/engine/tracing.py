"""The function of one case that either back end compiles, with its derivatives."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._status import Causes
from cftjax.analyses.evaluation import Outcome
from cftjax.engine.kernel import Layout
from cftjax.engine.signature import Signature, derivative_name
from cftjax.errors import InputError

_edition = jax.make_user_context(default_value=None)


@contextlib.contextmanager
def working_in(dtype: np.dtype[Any]) -> Iterator[None]:
    """Trace and call in this precision, which a GPU must not lower in its matrix products.

    JAX's debugging flags are off meanwhile. A kernel is always compiled, NaN is its mark of a case
    that failed, and its chunks come from the host.
    """
    with (
        jax.enable_x64(dtype == np.float64),
        jax.default_matmul_precision("highest"),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


@contextlib.contextmanager
def tracing(subject: object, edition: str | None = None) -> Iterator[None]:
    """A context for tracing a function, in which JAX's refusal of it becomes an ``InputError``.

    JAX keeps the traces of inner functions, with the constants that they read then. It is made to
    reuse only those of the same ``edition`` of the code.
    """
    try:
        with _edition(edition):
            yield
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            f"{subject} uses an input as a plain Python or NumPy value; "
            f"write it with jax.numpy, and jnp.where in place of if"
        ) from error


@dataclasses.dataclass
class OneCase:
    """A signature as a function of one case. Tracing it finds the ``layout`` of its results."""

    signature: Signature
    layout: Layout = dataclasses.field(init=False)

    def __call__(
        self, inputs: Sequence[Array], direction: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return the outputs and the code of the cause; and their slopes by ``wrt[direction]``."""
        signature = self.signature
        given = dict(zip(signature.inputs, inputs, strict=True))

        def outcome_at(varied: dict[str, Array]) -> Outcome:
            outcome = signature.case(given | varied | dict(signature.fixed))
            kept = {name: outcome.values[name] for name in signature.outputs}
            return dataclasses.replace(outcome, values=kept)

        slopes = {}
        if signature.wrt:
            point = {name: given[name] for name in signature.wrt}
            unit = {
                name: (direction == place).astype(signature.precision)
                for place, name in enumerate(signature.wrt)
            }
            outcome, change = jax.jvp(outcome_at, (point,), (unit,))
            for name in signature.outputs:
                value = outcome.values[name]
                if value.dtype.kind == "f" and name not in signature.without_slopes:
                    missing = jnp.isnan(value) | ~outcome.ok
                    slopes[name] = jnp.where(missing, jnp.nan, change.values[name])
        else:
            outcome = outcome_at({})
        values = {name: outcome.values[name] for name in signature.outputs}
        self._set_layout(values, slopes, outcome.causes)
        return [*values.values(), outcome.cause.astype(jnp.int16)], list(slopes.values())

    def _set_layout(
        self, values: dict[str, Array], slopes: dict[str, Array], causes: Causes
    ) -> None:
        self.layout = Layout(
            values={name: np.dtype(value.dtype) for name, value in values.items()},
            slopes={
                derivative_name(name, wrt): np.dtype(slope.dtype)
                for name, slope in slopes.items()
                for wrt in self.signature.wrt
            },
            causes=causes,
        )
