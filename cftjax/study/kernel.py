"""A function of one case, compiled for chunks of a fixed size."""

import contextlib
import dataclasses
import functools
import itertools
import os
import queue
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cftjax._xla import computed_once
from cftjax.analyses.catalogue import is_built_in
from cftjax.analyses.declaration import Analysis
from cftjax.analyses.evaluation import Causes, Outcome, evaluate
from cftjax.errors import InputError
from cftjax.study.kernel_cache import compiled_once

Case: TypeAlias = Callable[[dict[str, Array]], Outcome]
"""Computes one case. Equal ones share a compilation, and ``str`` names it in messages."""
_FEW_CASES = 8
_COMPILING = threading.RLock()  # so that a worker's threads wait for one compilation


@dataclasses.dataclass(frozen=True)
class AnalysisCase:
    """An analysis as it was declared."""

    analysis: Analysis

    def __call__(self, inputs: dict[str, Array]) -> Outcome:
        return evaluate(self.analysis, inputs)

    def __str__(self) -> str:
        return f"analysis {self.analysis.name!r}"


def working_dtype() -> np.dtype[Any]:
    """float64, unless the user has switched it off."""
    return np.dtype(jnp.result_type(float))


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


def cores() -> int:
    """How many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def working_in(dtype: np.dtype[Any]) -> Iterator[None]:
    """Trace and call in this precision, which a GPU must not lower in its matrix products."""
    with jax.enable_x64(dtype == np.float64), jax.default_matmul_precision("highest"):
        yield


class Kernel:
    """Maps the input columns of ``size`` cases to their outputs and the codes of their causes.

    With a ``curve``, it takes so many curves: that input and the results have a row for each.
    Up to ``lanes`` threads call it at once, each on the device that is free.
    """

    def __init__(
        self,
        compiled: Mapping[Any, jax.stages.Compiled],
        size: int,
        precision: np.dtype[Any],
        curve: Curve | None,
    ) -> None:
        self.size, self.precision, self.curve, self.devices = size, precision, curve, list(compiled)
        self._first = compiled[self.devices[0]]
        shapes: Outcome = self._first.out_info
        self.dtypes = {name: np.dtype(value.dtype) for name, value in shapes.values.items()}
        self.causes: Causes = shapes.causes
        # A second lane keeps a GPU busy while the first one's results are copied.
        on_cpu = self.devices[0].platform == "cpu"
        self.lanes = max(cores(), len(compiled)) if on_cpu else 2 * len(compiled)
        self._free = queue.SimpleQueue[jax.stages.Compiled]()
        for each in itertools.islice(itertools.cycle(compiled.values()), self.lanes):
            self._free.put(each)

    @functools.cached_property
    def memory(self) -> int:
        """The bytes that one call needs on its device."""
        used: Any = self._first.memory_analysis()
        return int(
            used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
        )

    def __call__(self, inputs: Mapping[str, Any]) -> Outcome:
        compiled = self._free.get()
        try:
            with working_in(self.precision):
                outcome: Outcome = compiled(inputs)
            outcome.cause.block_until_ready()
            return outcome
        finally:
            self._free.put(compiled)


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


def _chunk(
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


class Signature(NamedTuple):
    """All that a compilation depends on. The values, and the number of cases, do not matter."""

    case: Case
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    wrt: tuple[str, ...]
    size: int
    precision: np.dtype[Any]
    curve: Curve | None = None

    def lowered(self, device: Any) -> jax.stages.Lowered:
        """The program for one device. All devices share one trace."""
        function, columns = chunk_function(self)
        with tracing(self.case), working_in(self.precision):
            traced = function.trace(columns)
            with jax.default_device(device):
                return traced.lower()

    @property
    def description(self) -> str | None:
        """Words that fix the program, if it has no code but cftjax's own."""
        if not isinstance(self.case, AnalysisCase):
            return None
        of = self.case.analysis
        if not is_built_in(of) and of.parts is None:
            return None
        return repr((of.name, of.inputs, of.parts, of.subject, self[1:]))


@functools.lru_cache(maxsize=1)
def chunk_function(signature: Signature) -> tuple[Any, dict[str, jax.ShapeDtypeStruct]]:
    """The jitted function of a chunk, and the shapes of its argument."""
    case, inputs, outputs, wrt, size, precision, curve = signature
    columns = dict.fromkeys(inputs, jax.ShapeDtypeStruct((size,), precision))
    if curve:
        columns[curve.input] = jax.ShapeDtypeStruct((size, curve.points), precision)
    return jax.jit(functools.partial(_chunk, case, outputs, wrt, curve)), columns


@functools.lru_cache(maxsize=32)
def _compiled(signature: Signature, devices: tuple[Any, ...]) -> Kernel:
    compiled = {
        x: compiled_once(signature.description, x, functools.partial(signature.lowered, x))
        for x in devices
    }
    return Kernel(compiled, signature.size, signature.precision, signature.curve)


def compile_kernel(signature: Signature, devices: Sequence[Any] = ()) -> Kernel:
    """Compile once, for these devices or else for JAX's default one."""
    with _COMPILING:
        return _compiled(signature, tuple(devices) or (jax.device_put(0).device,))
