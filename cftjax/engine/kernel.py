"""Running a compiled program over any number of cases, chunk by chunk, on every core."""

import dataclasses
import functools
import math
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cftjax._status import Causes
from cftjax.engine.signature import Signature

_STACK_BYTES = 64 * 2**20  # a large kernel spills more than some systems give a thread
_STARTING = threading.Lock()


def cores() -> int:
    """How many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Layout(NamedTuple):
    """A program's results. It writes the values, then the code of the cause, then the slopes."""

    values: dict[str, np.dtype[Any]]
    slopes: dict[str, np.dtype[Any]]
    causes: Causes


class Columns(NamedTuple):
    """Those that a program reads and writes, each contiguous and in the program's order."""

    inputs: list[NDArray[Any]]
    results: list[NDArray[Any]]
    points: int  # of each curve
    stride: int  # between the rows of one curve


class Program(Protocol):
    """What a back end compiles a signature to."""

    @property
    def backend(self) -> str: ...

    @property
    def device_kind(self) -> str: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def threads(self) -> int:
        """How many may run it at once."""

    @property
    def memory(self) -> int:
        """The bytes that one call needs on its device, besides the table."""

    @property
    def fits_any_stack(self) -> bool:
        """Whether it may run on the caller's own thread."""

    def chunk_length(self, size: int, count: int) -> int:
        """How many of so many cases to run at a time, where a chunk holds up to ``size``."""

    def bind(self, columns: Columns) -> Callable[[int, int], None]:
        """A function that computes the cases, or the curves, from one number up to another."""


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Both back ends free the interpreter's lock while they compute, so threads are enough."""
    pool, all_started = ThreadPoolExecutor(threads, "cftjax"), threading.Barrier(threads)
    with _STARTING:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            for _ in range(threads):
                pool.submit(all_started.wait)
        except BaseException:
            all_started.abort()
            raise
        finally:
            threading.stack_size(usual)
    return pool


def unmapped_stacks() -> int:
    """The bytes of address space that the threads will take, if they have not yet started."""
    return 0 if _pool.cache_info().currsize else cores() * _STACK_BYTES


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of the threads


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A program with the signature that it was asked for.

    Attributes:
        fallback: Why XLA runs it on a CPU, where the vector back end was tried first.
    """

    program: Program
    signature: Signature
    fallback: str = ""

    @property
    def dtypes(self) -> dict[str, np.dtype[Any]]:
        """Of each output and derivative."""
        return self.program.layout.values | self.program.layout.slopes

    @property
    def causes(self) -> Causes:
        """What the codes that ``fill`` returns stand for."""
        return self.program.layout.causes

    @property
    def used(self) -> dict[str, str]:
        """What a result's provenance says of it."""
        program = self.program
        return {
            "device": program.device_kind,
            "backend": program.backend,
            "fallback": self.fallback,
        }

    def fill(
        self,
        inputs: Mapping[str, NDArray[Any]],
        outputs: Mapping[str, NDArray[Any]],
        count: int,
        *,
        stride: int = 1,
        advance: Callable[[int], Any] | None = None,
    ) -> NDArray[np.int16]:
        """Fill the columns in ``outputs`` for so many rows, and return each row's cause code.

        If the kernel takes curves, neighbouring points of one lie ``stride`` rows apart.
        ``advance`` is told how many more rows are done.
        """
        program, signature, cause = self.program, self.signature, np.empty(count, np.int16)
        points = signature.curve.points if signature.curve else 1
        columns = Columns(
            inputs=[np.ascontiguousarray(inputs[x], signature.precision) for x in signature.inputs],
            results=[
                *(outputs[name] for name in program.layout.values),
                cause,
                *(outputs[name] for name in program.layout.slopes),
            ],
            points=points,
            stride=stride,
        )
        self._check(columns, outputs, count)
        compute, units = program.bind(columns), count // points
        length = program.chunk_length(signature.size, units)

        def run(start: int) -> int:
            compute(start, stop := min(start + length, units))
            return (stop - start) * points

        if 0 < units <= length and program.fits_any_stack:
            run(0)
            return cause
        # The threads work far apart, or all would wait for the same fresh pages of memory.
        starts, pool = range(0, units, length), _pool(program.threads)
        apart = math.ceil(len(starts) / program.threads) * length
        chunks = [pool.submit(run, x) for x in sorted(starts, key=lambda start: start % apart)]
        try:
            for chunk in chunks:
                rows = chunk.result()
                if advance and len(chunks) > 1:
                    advance(rows)
        finally:
            for chunk in chunks:
                chunk.cancel()
        return cause

    def _check(self, columns: Columns, outputs: Mapping[str, NDArray[Any]], count: int) -> None:
        """Machine code would run past the end of a column that is not what it expects."""
        sound = (
            all(column.shape == (count,) for column in (*columns.inputs, *columns.results))
            and all(column.flags.carray for column in columns.results)
            and all(outputs[name].dtype == dtype for name, dtype in self.dtypes.items())
            and count % (columns.points * columns.stride if self.signature.curve else 1) == 0
        )
        if not sound:
            raise ValueError(f"the columns do not suit the kernel of {self.signature.case}")
