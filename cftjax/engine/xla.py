"""The XLA back end: one case mapped over a chunk of a fixed size, for each device."""

import contextlib
import dataclasses
import functools
import itertools
import os
import platform
import queue
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from numpy.typing import NDArray

from cftjax.engine.declarations import identified
from cftjax.engine.kernel import Columns, Layout, cores
from cftjax.engine.llvm import machine
from cftjax.engine.llvm.graph import Untranslatable
from cftjax.engine.signature import Signature
from cftjax.engine.storing import Source, edition_of
from cftjax.engine.tracing import OneCase, tracing, working_in

# JAX 0.10 hands the maximum of a large array to this library, which overlooks NaN. A case would
# then depend on the size of its chunk, and could pass for converged.
_WITHOUT_YNNPACK: dict[str, str | bool] = {"xla_cpu_experimental_ynn_fusion_type": ""}


def chunk_function(case: OneCase) -> tuple[Any, list[jax.ShapeDtypeStruct]]:
    """The jitted function of a chunk's columns, and their shapes."""
    signature, curve = case.signature, case.signature.curve
    on_curve = [curve is not None and name == curve.input for name in signature.inputs]

    def point(inputs: list[Array]) -> list[Array]:
        directions = jnp.arange(max(len(signature.wrt), 1), dtype=jnp.int32)
        values, slopes = jax.vmap(case, (None, 0), (None, 0))(inputs, directions)
        return [*values, *itertools.chain(*slopes)]

    row = jax.vmap(point, ([0 if x else None for x in on_curve],)) if curve else point

    def chunk_of(columns: list[Array]) -> list[Array]:
        if signature.size == 1:  # a batched loop would copy its state in each turn
            return [result[None] for result in row([column[0] for column in columns])]
        return jax.vmap(row, axis_size=signature.size)(columns)

    shapes = [
        (signature.size, curve.points) if curve and x else (signature.size,) for x in on_curve
    ]
    return jax.jit(chunk_of), [jax.ShapeDtypeStruct(x, signature.precision) for x in shapes]


class Executable(NamedTuple):
    """A chunk's program on one device. As the cache holds it, ``code`` is serialised."""

    code: Any
    layout: Layout
    memory: int  # the bytes that one call needs on its device; a frame takes 0.2 s to tell


@contextlib.contextmanager
def _without_jax_cache() -> Iterator[None]:
    """A program that JAX loaded from its own cache would be saved again without machine code."""
    enabled = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()


def _memory_of(code: jax.stages.Compiled) -> int:
    used: Any = code.memory_analysis()
    return int(used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes)


def _host() -> object:
    """The processor; or, if LLVM cannot tell which it is, the machine."""
    try:
        return machine.host()
    except Untranslatable:
        return platform.node(), np.show_config(mode="dicts").get("SIMD Extensions")


@dataclasses.dataclass(frozen=True)
class XlaBuilder:
    """Makes the executable of one signature, for one device."""

    signature: Signature
    device: Any

    @property
    def target(self) -> Any:
        settings = sorted(
            (name, value)
            for name, value in os.environ.items()
            if name.startswith(("JAX_", "XLA_"))
            and not re.search("CACHE|LOG|TRACEBACK|PLATFORMS", name)
        )
        device = str(self.device), self.device.device_kind, self.device.client.platform_version
        return "xla", device, _host(), settings

    @property
    def essentials(self) -> Signature:
        return self.signature

    def lowered(self, edition: str) -> tuple[jax.stages.Lowered, Layout]:
        """The program, before XLA has seen it."""
        case = OneCase(self.signature)
        function, columns = chunk_function(case)
        with tracing(self.signature.case, edition), working_in(self.signature.precision):
            traced = function.trace(columns)
            with jax.default_device(self.device):
                return traced.lower(), case.layout

    def source(self, edition: str) -> Source:
        lowered, layout = self.lowered(edition)
        text = lowered.as_text()

        def compiled() -> Executable:
            with _without_jax_cache():
                try:
                    code = lowered.compile(_WITHOUT_YNNPACK)
                except jax.errors.JaxRuntimeError:  # a later XLA may not know the option
                    code = lowered.compile()
            return Executable(code=code, layout=layout, memory=_memory_of(code))

        # The text does not show a callback, and only tracing loads a library that it calls.
        if "custom_call" in text:
            return Source(text=None, compile=compiled, storable=False)
        return Source(text=f"{layout}\n{text}", compile=compiled)

    def stored(self, compiled: Executable) -> Executable:
        return compiled._replace(code=serialize_executable.serialize(compiled.code))

    def loaded(self, executable: Executable) -> Executable:
        if isinstance(executable.code, jax.stages.Compiled):
            return executable
        code, taken, given = executable.code
        load = serialize_executable.deserialize_and_load
        return executable._replace(code=load(code, taken, given, self.device.client, [self.device]))


def program_text(signature: Signature) -> str:
    """All that a signature computes, written the same way whichever device will run it."""
    device = jax.local_devices()[0]
    with contextlib.suppress(RuntimeError):
        device = jax.local_devices(backend="cpu")[0]
    lowered, layout = XlaBuilder(signature, device).lowered(edition_of(identified(signature.case)))
    return f"{layout}\n{lowered.as_text()}"


def _padded(column: NDArray[Any], size: int) -> NDArray[Any]:
    """The last chunk is filled up with NaN, at which the solvers stop at once."""
    if len(column) == size:
        return column
    filling = np.full((size - len(column), *column.shape[1:]), np.nan, column.dtype)
    return np.concatenate([column, filling])


class XlaProgram:
    """The executables of some devices. Each thread runs its chunk on the device that is free."""

    backend = "xla"
    fits_any_stack = True

    def __init__(
        self, signature: Signature, devices: Sequence[Any], executables: Sequence[Executable]
    ) -> None:
        self._signature, self.memory = signature, executables[0].memory
        self.layout, self.device_kind = executables[0].layout, devices[0].device_kind
        # A second thread keeps a GPU busy while the first one's results are copied.
        on_cpu = devices[0].platform == "cpu"
        self.threads = max(cores(), len(devices)) if on_cpu else 2 * len(devices)
        self._free = queue.SimpleQueue[jax.stages.Compiled]()
        for executable in itertools.islice(itertools.cycle(executables), self.threads):
            self._free.put(executable.code)

    def chunk_length(self, size: int, count: int) -> int:
        return size

    def bind(self, columns: Columns) -> Callable[[int, int], None]:
        return functools.partial(self._compute, columns)

    def _compute(self, columns: Columns, start: int, stop: int) -> None:
        signature, points, stride = self._signature, columns.points, columns.stride
        along = signature.curve.input if signature.curve else None
        rows: Any = slice(start * points, stop * points)
        first = every_point = rows
        if along:
            curves = np.arange(start, stop)
            first = curves // stride * (stride * points) + curves % stride
            every_point = first[:, None] + stride * np.arange(points)
            rows = rows if stride == 1 else every_point.ravel()
        given = [
            _padded(column[every_point if name == along else first], signature.size)
            for name, column in zip(signature.inputs, columns.inputs, strict=True)
        ]
        for column, result in zip(columns.results, self.call(given), strict=True):
            column[rows] = np.asarray(result)[: stop - start].ravel()

    def call(self, chunk: list[NDArray[Any]]) -> list[Array]:
        """The results of one whole chunk, still on their device."""
        compiled = self._free.get()
        try:
            with working_in(self._signature.precision):
                return jax.block_until_ready(compiled(chunk))
        finally:
            self._free.put(compiled)
