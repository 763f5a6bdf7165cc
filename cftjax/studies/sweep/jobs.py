"""A sweep with all that a process needs to compute any batch of it."""

import collections
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cftjax.engine.compiler import SAMPLE_SIZE, Compiler, Workload, check_working_memory, what_ran
from cftjax.engine.devices import unmapped_by_jax
from cftjax.engine.kernel import Kernel
from cftjax.engine.memory import check_memory
from cftjax.engine.signature import AnalysisCase, Signature, working_dtype
from cftjax.engine.workers import unmapped_stacks
from cftjax.errors import InputError, naming, warn
from cftjax.io.cells import as_numbers
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.parquet_files import MAX_CELLS, encoded
from cftjax.studies.statuses import Tally, counts_of, remarks_in
from cftjax.studies.sweep.footprint import Footprint
from cftjax.studies.sweep.plan import Plan
from cftjax.studies.sweep.precision import check_loss, check_precision
from cftjax.studies.sweep.reduction import Reduction
from cftjax.studies.values import whole_number

BATCH_CELLS = 4_200_000
"""The most values in a batch, unless one chunk or one block of curves has more."""
_MOST_CHUNKS = 16
_TRIED = 500  # cases, in both precisions
_BATCH_COPIES = 2  # its table, and what is kept or encoded of that


class Batch(NamedTuple):
    """What is kept of some neighbouring cases."""

    content: Any  # a table, or that as the bytes of a Parquet file
    rows: int
    stop: int
    tally: Tally
    used: dict[str, str]  # the device and the back end


@dataclasses.dataclass(frozen=True)
class Job:
    """A plan, what to keep of it, and how to compute it. Make one with ``Job.of``."""

    plan: Plan
    reduction: Reduction
    compiler: Compiler
    precision: np.dtype[Any]
    chunk_size: int | None
    doubted: bool  # whether its precision is still to be tried

    @classmethod
    def of(
        cls,
        plan: Plan,
        reduction: Reduction,
        device: str = "auto",
        precision: str | None = None,
        chunk_size: int | None = None,
        backend: str = "auto",
    ) -> "Job":
        """Check the settings."""
        compiler = Compiler(backend=backend, device=device)
        if chunk_size is not None:
            with naming("chunk_size"):
                chunk_size = whole_number(chunk_size, least=1)
        with naming("precision"):
            check_precision(working_dtype().name if precision is None else precision, plan)
        if plan.curve and plan.block * len(plan.columns) > MAX_CELLS:
            raise InputError(
                f"inputs: give {plan.curve.input} last; with the lists after it, whole curves "
                f"take {plan.block:,} rows, which pass the limit of {MAX_CELLS:,} values in memory"
            )
        dtype = np.dtype(precision or working_dtype())
        return cls(
            plan=plan,
            reduction=reduction,
            compiler=compiler,
            precision=dtype,
            chunk_size=chunk_size,
            doubted=precision == "float32",
        )

    @property
    def signature(self) -> Signature:
        """Of its kernel, before the size is fitted to any device."""
        plan = self.plan
        # A frame would gain nothing by that, and would compile again for each record.
        fixed = plan.cases.fixed_choices if plan.analysis.vectorised else {}
        return Signature(
            case=AnalysisCase(plan.analysis, plan.cases.left_blank),
            inputs=tuple(name for name in plan.cases.inputs if name not in fixed),
            outputs=tuple(output.name for output in plan.outputs),
            wrt=plan.wrt,
            size=self.chunk_size or plan.analysis.chunk_size,
            precision=self.precision,
            curve=plan.curve,
            fixed=tuple(sorted(fixed.items())),
        )

    @functools.cached_property
    def footprint(self) -> Footprint:
        """The memory of one row."""
        return Footprint(self.plan, self.precision)

    def still_to_map(self) -> int:
        """The address space that running it will take besides its rows, as a ulimit counts it."""
        pa.allocate_buffer(1)  # Arrow maps up to 1 GB at its first use, which now shows as taken
        on_xla = self.compiler.backend == "xla" or not self.plan.analysis.vectorised
        return unmapped_stacks() + (unmapped_by_jax() if on_xla else 0)

    def batch_bytes(self, batch_rows: int) -> float:
        """The memory of one batch while it is under way."""
        rows = min(batch_rows, self.plan.cases.count)
        return _BATCH_COPIES * rows * self.footprint.while_computed

    def check_chunk(self) -> None:
        """Refuse a ``chunk_size`` whose columns this machine cannot hold, on either back end."""
        if self.chunk_size is None:
            return
        plan, rows = self.plan, self.chunk_size * self.plan.points
        inputs = self.chunk_size * len(self.signature.inputs) * self.precision.itemsize
        results = rows * self.footprint.of_columns(plan.result_columns)
        cure = "lower it, or leave it out"
        with naming("chunk_size"):
            check_memory(inputs + results, f"a chunk of {rows:,} cases", cure, self.still_to_map())

    def check_batch(self) -> None:
        """Refuse batches of which this machine cannot hold one."""
        plan, rows = self.plan, self.batch_rows(self.signature.size)
        cure = "lower chunk_size, or ask for fewer outputs"
        if plan.curve and plan.stride > self.signature.size:
            cure = f"give {plan.curve.input} last among the inputs, since a batch has whole curves"
        subject = f"a batch of {min(rows, plan.cases.count):,} cases"
        check_memory(self.batch_bytes(rows), subject, cure, self.still_to_map())

    def kernel(self, count: int) -> Kernel:
        """Compiled for this machine's devices, which will run so many cases in all."""
        return self._kernel_of(self.signature, count)

    def _kernel_of(self, signature: Signature, count: int) -> Kernel:
        workload = Workload(count // signature.points, functools.partial(self._sample, signature))
        return self.compiler.kernel(signature, workload, keep_size=bool(self.chunk_size))

    def _scattered(self, most: int) -> pd.DataFrame:
        """The inputs of up to so many cases from all over the sweep, indexed by their numbers."""
        count = self.plan.cases.count
        numbers = np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))
        return pd.concat([self.plan.inputs(i, i + 1) for i in numbers.tolist()]).set_axis(numbers)

    def _sample(self, signature: Signature) -> dict[str, NDArray[Any]]:
        """The columns that a kernel reads, for a few cases or for their whole curves."""
        cases = self._scattered(SAMPLE_SIZE)
        columns = {
            name: np.repeat(as_numbers(cases[name], signature.precision), signature.points)
            for name in signature.inputs
        }
        if curve := signature.curve:
            places = self.plan.cases.grid[curve.input].values()
            columns[curve.input] = np.tile(places, len(cases))
        return columns

    def checked_kernel(self, count: int, at_once: int) -> Kernel:
        """As ``kernel``, if this machine has the memory to run ``at_once`` of those cases."""
        kernel = self.kernel(count)
        chunks = -(-at_once // self.plan.points // kernel.signature.size)
        check_working_memory(kernel, calls=min(chunks, kernel.program.threads))
        return kernel

    def try_precision(self) -> None:
        """If float32 was asked for, run cases from all over the sweep in both precisions."""
        if not self.doubted:
            return
        plan = self.plan
        inputs = self._scattered(min(_TRIED, 16 * self.signature.size))
        alone = self.signature._replace(curve=None)
        double = self.compiler.kernel(alone._replace(precision=np.dtype(np.float64)))
        with naming("precision"):
            try:
                single = self._kernel_of(alone, plan.cases.count // plan.points)
            except TypeError as error:
                raise InputError(f"JAX cannot trace {alone.case} in float32: {error}") from None
        tables = [plan.solve(kernel, inputs, None)[0] for kernel in (single, double)]
        with naming("precision"):
            check_loss(tables[0], tables[1], plan.metadata.outputs)

    def batch_rows(self, size: int) -> int:
        """The cases in a batch, for chunks of this size. Slow analyses have short batches."""
        plan = self.plan
        chunk = size * plan.points
        chunks = min(max(plan.cases.count // chunk // 200, size // 500), _MOST_CHUNKS)
        chunks = max(min(chunks, BATCH_CELLS // (chunk * len(plan.columns))), 1)
        return -(-chunks * chunk // plan.block) * plan.block

    def spans(self, start: int, rows: int) -> Iterator[tuple[int, int]]:
        """The start and stop of each batch from this case on."""
        count = self.plan.cases.count
        return itertools.pairwise(itertools.chain(range(start, count, rows), [count]))

    def batch(
        self,
        kernel: Kernel,
        span: tuple[int, int],
        encode: bool = False,
        advance: Callable[[int], Any] | None = None,
    ) -> Batch:
        """Lay out, compute and reduce some cases."""
        table, tally = self.plan.solve(kernel, self.plan.inputs(*span), span[0], advance)
        table = self.reduction.of_batch(table, span[0])
        content: Any = table
        if encode:
            content = encoded(table.reset_index() if self.reduction.number else table, self._plain)
        return Batch(content=content, rows=len(table), stop=span[1], tally=tally, used=kernel.used)

    @functools.cached_property
    def _plain(self) -> list[str]:
        """The columns whose numbers are too varied to compress."""
        cases = self.plan.cases
        once = cases.count == cases.samples
        return [*self.plan.metadata.outputs, *(cases.random if once else ())]

    def metadata(self, tally: Tally, kernels: Iterable[Mapping[str, str]]) -> Metadata:
        """What the result says of itself, given what it would say of each batch's kernel."""
        planned = self.plan.metadata
        made = planned.provenance.but(precision=self.precision.name, **what_ran(kernels))
        for remark in remarks_in(tally):
            warn(remark)
        return self.reduction.described(planned).but(provenance=made, counts=counts_of(tally))


def in_order(
    submit: Callable[[Any], Any], tasks: Iterable[Any], window: Callable[[], int]
) -> Generator[Any]:
    """The tasks' results, with at most ``window()`` of them under way, which bounds the memory."""
    futures: collections.deque[Any] = collections.deque()
    try:
        for task in tasks:
            futures.append(submit(task))
            while len(futures) >= window():
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        for future in futures:
            with contextlib.suppress(Exception):  # a cluster may be gone
                future.cancel()
