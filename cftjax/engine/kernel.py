"""Running a compiled program over any number of cases, chunk by chunk, on every core or card."""

import dataclasses
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cftjax._status import Causes
from cftjax.engine.signature import Signature
from cftjax.engine.workers import awaited, workers


class Layout(NamedTuple):
    """A program's results. It writes the values, then the code of the cause, then the slopes."""

    values: dict[str, np.dtype[Any]]
    slopes: dict[str, np.dtype[Any]]
    causes: Causes


class Columns(NamedTuple):
    """The columns that a program reads and writes, each contiguous and in the program's order."""

    inputs: list[NDArray[Any]]
    results: list[NDArray[Any]]
    points: int  # of each curve
    stride: int  # between the rows of one curve
    halt: NDArray[np.int32]  # one word; once it is set, no more results are wanted

    def rows(self, start: int, stop: int) -> tuple[Any, Any]:
        """The first row of each of some cases or curves; and all their rows, curve by curve."""
        if self.points == 1 or self.stride == 1:
            every = slice(start * self.points, stop * self.points)
            return slice(every.start, every.stop, self.points), every
        blocks, within = np.divmod(np.arange(start, stop), self.stride)
        first = blocks * (self.stride * self.points) + within
        return first, (first[:, None] + self.stride * np.arange(self.points)).ravel()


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

    def ran_in_place(self, columns: Columns, count: int) -> bool:
        """Compute one short chunk on the caller's own thread, and tell whether that was done.

        This saves waking a worker. But Ctrl-C waits for the call, which must therefore end soon.
        """

    def chunk_length(self, size: int, count: int) -> int:
        """How many of so many cases to run at a time, where a chunk holds up to ``size``."""

    def bind(self, columns: Columns) -> Callable[[int, int], None]:
        """A function that computes the cases, or the curves, from one number up to another."""


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A program with the signature that it was asked for.

    Attributes:
        fallback: Why XLA runs it, where another back end was tried first.
        unwanted: Set by another thread to end every ``fill``, with a ``CancelledError``.
    """

    program: Program
    signature: Signature
    fallback: str = ""
    unwanted: threading.Event | None = None

    @property
    def dtypes(self) -> dict[str, np.dtype[Any]]:
        """The type of each output and derivative."""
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

    def threads_for(self, count: int) -> int:
        """How many chunks are under way at once, over so many cases or curves."""
        length = self.program.chunk_length(self.signature.size, count)
        return min(math.ceil(count / length), self.program.threads)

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
        program = self.program
        signature = self.signature
        cause = np.empty(count, np.int16)
        points = signature.points
        columns = Columns(
            inputs=[np.ascontiguousarray(inputs[x], signature.precision) for x in signature.inputs],
            results=[
                *(outputs[name] for name in program.layout.values),
                cause,
                *(outputs[name] for name in program.layout.slopes),
            ],
            points=points,
            stride=stride,
            halt=np.zeros(1, np.int32),
        )
        self._check(columns, outputs, count)
        units = count // points
        length = program.chunk_length(signature.size, units)
        if 0 < units <= length and program.ran_in_place(columns, units):
            return cause
        columns = columns._replace(halt=np.zeros(1, np.int32))  # that attempt may have been halted
        compute = program.bind(columns)

        def run(start: int) -> int:
            compute(start, stop := min(start + length, units))
            return (stop - start) * points

        # The threads work far apart, or all would wait for the same fresh pages of memory.
        starts = range(0, units, length)
        pool = workers(program.threads, for_one_call=len(starts) == 1)
        apart = math.ceil(len(starts) / program.threads) * length
        chunks = []
        try:
            for start in sorted(starts, key=lambda start: start % apart):
                chunks.append(pool.submit(run, start))
            for chunk in chunks:
                rows = awaited(chunk, self.unwanted)
                if advance and len(chunks) > 1:
                    advance(rows)
        except BaseException:
            columns.halt[0] = 1
            pool.give_up(chunks)
            raise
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
