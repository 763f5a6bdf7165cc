"""Compiling the function of a chunk of a fixed size, for each device."""

import contextlib
import functools
import itertools
import os
import queue
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cftjax.analyses.catalogue import is_built_in
from cftjax.analyses.evaluation import Causes, Outcome
from cftjax.study.kernels.cache import compiled_once
from cftjax.study.kernels.chunks import AnalysisCase, Case, Curve, chunk_of, tracing

_COMPILING = threading.RLock()  # so that a worker's threads wait for one compilation


def working_dtype() -> np.dtype[Any]:
    """float64, unless the user has switched it off."""
    return np.dtype(jnp.result_type(float))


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
    return jax.jit(functools.partial(chunk_of, case, outputs, wrt, curve)), columns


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
