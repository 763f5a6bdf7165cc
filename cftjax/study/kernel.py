"""An analysis compiled for chunks of a fixed size."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax.analyses.declaration import Analysis
from cftjax.analyses.evaluation import Causes, Outcome, evaluate
from cftjax.errors import InputError


def derivative_name(output: str, wrt: str) -> str:
    """The column that holds d output / d wrt."""
    return f"d{output}_d{wrt}"


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Maps the input columns of ``size`` cases to an ``Outcome`` of columns."""

    call: Callable[[Mapping[str, Any]], Outcome]
    size: int
    dtypes: dict[str, np.dtype[Any]]
    causes: Causes


def _chunk(
    analysis: Analysis, outputs: Sequence[str], wrt: Sequence[str], inputs: dict[str, Array]
) -> Outcome:
    def batch(varied: dict[str, Array]) -> Outcome:
        outcome = jax.vmap(functools.partial(evaluate, analysis))(inputs | varied)
        return dataclasses.replace(outcome, values={k: outcome.values[k] for k in outputs})

    if not wrt:
        return batch({})
    outcome, linear = jax.linearize(batch, {name: inputs[name] for name in wrt})
    numbers = [out.name for out in analysis.outputs if out.is_number and out.name in outputs]
    derivatives = {}
    for name in wrt:
        slopes = linear({k: jnp.full_like(inputs[k], k == name) for k in wrt}).values
        for output in numbers:
            derivatives[derivative_name(output, name)] = jnp.where(
                outcome.cause == 0, slopes[output], jnp.nan
            )
    return dataclasses.replace(outcome, values=outcome.values | derivatives)


@functools.lru_cache(maxsize=32)
def compile_kernel(
    analysis: Analysis,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    wrt: tuple[str, ...],
    size: int,
    dtype: np.dtype[Any],
) -> Kernel:
    """Compile once for these names. The values, and the number of cases, do not matter."""
    chunk = functools.partial(_chunk, analysis, outputs, wrt)

    column = jax.ShapeDtypeStruct((size,), dtype)
    try:
        traced = jax.jit(chunk).trace(dict.fromkeys(inputs, column))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            f"analysis {analysis.name!r} uses an input as a plain Python or NumPy value; "
            f"write it with jax.numpy, and jnp.where in place of if"
        ) from error
    shapes: Outcome = traced.out_info
    dtypes = {name: np.dtype(value.dtype) for name, value in shapes.values.items()}
    return Kernel(traced.lower().compile(), size, dtypes, shapes.causes)
