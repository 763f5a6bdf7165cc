"""A function of one case as a function of a chunk, with its derivatives as further columns."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from cftjax._xla import computed_once
from cftjax.analyses.declaration import Analysis
from cftjax.analyses.evaluation import Outcome, evaluate
from cftjax.errors import InputError

Case: TypeAlias = Callable[[dict[str, Array]], Outcome]
"""Computes one case. Equal ones share a compilation, and ``str`` names it in messages."""
_FEW_CASES = 8


@dataclasses.dataclass(frozen=True)
class AnalysisCase:
    """An analysis as it was declared."""

    analysis: Analysis

    def __call__(self, inputs: dict[str, Array]) -> Outcome:
        return evaluate(self.analysis, inputs)

    def __str__(self) -> str:
        return f"analysis {self.analysis.name!r}"


def derivative_name(output: str, wrt: str) -> str:
    """The column that holds d output / d wrt."""
    return f"d{output}_d{wrt}"


class Curve(NamedTuple):
    """The input along which so many cases differ in nothing else, and can share their work."""

    input: str
    points: int


def most_points(analysis: Analysis) -> int:
    """A longer curve is run point by point, to bound a chunk's memory."""
    return max(4000, 1_000_000 // analysis.chunk_size)


def _differentiated(
    batch: Callable[[dict[str, Array]], Outcome], point: dict[str, Array], slow: bool
) -> tuple[Outcome, dict[str, dict[str, Array]]]:
    """The outcome, and its values' slopes by each input."""
    if not slow:
        outcome, linear = jax.linearize(batch, point)
        units = {name: {k: jnp.full_like(x, k == name) for k, x in point.items()} for name in point}
        return outcome, {name: linear(unit).values for name, unit in units.items()}

    # Linearised, a slow case's long loop would be compiled and run once for each input.
    def along(unit: Array) -> tuple[Outcome, dict[str, Array]]:
        changes = {k: jnp.full_like(x, unit[i]) for i, (k, x) in enumerate(point.items())}
        outcome, change = jax.jvp(batch, (point,), (changes,))
        return outcome, {k: x for k, x in change.values.items() if x.dtype.kind == "f"}

    outcome, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(point)))
    return outcome, {name: {k: x[i] for k, x in slopes.items()} for i, name in enumerate(point)}


def chunk_of(
    case: Case,
    outputs: Sequence[str],
    wrt: Sequence[str],
    curve: Curve | None,
    inputs: dict[str, Array],
) -> Outcome:
    def row(given: dict[str, Array]) -> Outcome:
        if curve is None:
            return case(given)
        return jax.vmap(lambda place: case(given | {curve.input: place}))(given[curve.input])

    def batch(varied: dict[str, Array]) -> Outcome:
        given = inputs | varied
        if len(next(iter(given.values()))) == 1:  # a batched loop would copy its state in each turn
            outcome = jax.tree.map(lambda x: x[None], row({k: x[0] for k, x in given.items()}))
        else:
            outcome = jax.vmap(row)(given)
        return dataclasses.replace(outcome, values={k: outcome.values[k] for k in outputs})

    if not wrt:
        return batch({})
    size = len(inputs[wrt[0]])
    slow = (
        min(size, case.analysis.chunk_size if isinstance(case, AnalysisCase) else size)
        <= _FEW_CASES
    )
    outcome, by_input = _differentiated(batch, {name: inputs[name] for name in wrt}, slow)
    numbers = [name for name in outputs if outcome.values[name].dtype.kind == "f"]
    derivatives, failed = {}, computed_once(outcome.cause != 0)
    for name, slopes in by_input.items():
        for output in numbers:
            derivatives[derivative_name(output, name)] = jnp.where(
                jnp.isnan(outcome.values[output]) | failed, jnp.nan, slopes[output]
            )
    return dataclasses.replace(outcome, values=outcome.values | derivatives)


@contextlib.contextmanager
def tracing(subject: object) -> Iterator[None]:
    """Put into words JAX's refusal to trace a user's function."""
    try:
        yield
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            f"{subject} uses an input as a plain Python or NumPy value; "
            f"write it with jax.numpy, and jnp.where in place of if"
        ) from error
