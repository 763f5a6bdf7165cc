"""A sweep with all that a process needs to compute any batch of it, and the memory that takes."""

import collections
import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from cftjax.engine.compiler import SAMPLE_SIZE, Compiler, check_working_memory, what_ran
from cftjax.engine.devices import unmapped_by_jax
from cftjax.engine.memory import check_memory
from cftjax.engine.signature import working_dtype
from cftjax.engine.workers import unmapped_stacks
from cftjax.errors import InputError, naming, warn
from cftjax.io.cells import as_numbers
from cftjax.io.results.metadata import Metadata
from cftjax.io.results.parquet_files import MAX_CELLS, encoded
from cftjax.studies.model import InputColumns, Model
from cftjax.studies.statuses import Tally, counts_of, remarks_in
from cftjax.studies.sweep.plan import Plan
from cftjax.studies.sweep.precision import check_loss, check_precision
from cftjax.studies.sweep.reduction import Reduction
from cftjax.studies.values import whole_number

_NUMBER_BYTES = 8
_LABEL_BYTES = 2  # a code, or a flag with its mask
_DRAWING_COPIES = 2  # of a random input, besides its column, until the results are allocated


def _column_bytes(plan: Plan, precision: np.dtype[np.generic]) -> dict[str, float]:
    """What one row takes in each column of the result."""
    cases = plan.cases
    own = plan.own_rows
    sizes: dict[str, float] = {
        str(name): column.array.nbytes / len(own) for name, column in own.items()
    }
    sizes |= dict.fromkeys(cases.random, _NUMBER_BYTES)
    for name, axis in cases.grid.items():
        sizes[name] = _LABEL_BYTES if axis.choices else _NUMBER_BYTES
    for name, is_number in plan.result_columns.items():
        sizes[name] = precision.itemsize if is_number else _LABEL_BYTES
    return sizes


class Footprint:
    """The bytes that one row of a sweep takes."""

    def __init__(self, plan: Plan, precision: np.dtype[np.generic]) -> None:
        self._plan = plan
        self._columns = _column_bytes(plan, precision)

    def of_columns(self, names: Iterable[str]) -> float:
        """The bytes of one row in these columns."""
        return sum(self._columns[name] for name in names)

    @property
    def while_computed(self) -> float:
        """The bytes of one row at the peak, while it is laid out and solved."""
        plan = self._plan
        cases = self._plan.cases
        inputs = self.of_columns([*cases.random, *cases.grid])
        if len(plan.own_rows) < cases.count:  # otherwise the result shares the user's columns
            inputs += self.of_columns(plan.own_rows.columns)
        # The kernel reads each choice as a number.
        choices = {*cases.inputs} & {*plan.analysis.choices} - {*cases.words}
        solving = self.of_columns(plan.result_columns) + _NUMBER_BYTES * len(choices)
        drawn = len(cases.random) * cases.samples / cases.count
        return inputs + max(solving, _DRAWING_COPIES * _NUMBER_BYTES * drawn)


BATCH_CELLS = 4_200_000
"""The most values in a batch, unless one chunk or one block of curves has more."""
_MOST_CHUNKS = 16
_CASES_IN_BOTH_PRECISIONS = 500
_BATCH_COPIES = 2  # its table, and what is kept or encoded of that


class Batch(NamedTuple):
    """The part of some neighbouring cases that the result keeps."""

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
    needs_float32_check: bool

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
            needs_float32_check=precision == "float32",
        )

    def model(self, count: int | None = None) -> Model:
        """The model for a machine that will run ``count`` of the cases; by default all of them."""
        return dataclasses.replace(
            self.plan.model(self.compiler),
            precision=self.precision,
            count=count or self.plan.cases.count,
            chunk_size=self.chunk_size,
            sample=self._sample,
        )

    @property
    def usual_size(self) -> int:
        """The size of a chunk, before it is fitted to any device."""
        return self.chunk_size or self.plan.analysis.chunk_size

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
        plan = self.plan
        rows = self.chunk_size * self.plan.points
        inputs = self.chunk_size * len(self.model().inputs) * self.precision.itemsize
        results = rows * self.footprint.of_columns(plan.result_columns)
        cure = "lower it, or leave it out"
        with naming("chunk_size"):
            check_memory(inputs + results, f"a chunk of {rows:,} cases", cure, self.still_to_map())

    def check_batch(self) -> None:
        """Refuse batches of which this machine cannot hold one."""
        plan = self.plan
        rows = self.batch_rows(self.usual_size)
        cure = "lower chunk_size, or ask for fewer outputs"
        if plan.curve and plan.stride > self.usual_size:
            cure = f"give {plan.curve.input} last among the inputs, since a batch has whole curves"
        subject = f"a batch of {min(rows, plan.cases.count):,} cases"
        check_memory(self.batch_bytes(rows), subject, cure, self.still_to_map())

    def _scattered(self, most: int) -> pd.DataFrame:
        """The inputs of up to so many cases from all over the sweep, indexed by their numbers."""
        count = self.plan.cases.count
        numbers = np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))
        return pd.concat([self.plan.inputs(i, i + 1) for i in numbers.tolist()]).set_axis(numbers)

    def _sample(self) -> InputColumns:
        """The columns that the kernel reads, for a few cases or for their whole curves."""
        plan = self.plan
        cases = self._scattered(SAMPLE_SIZE)
        columns = {
            name: np.repeat(as_numbers(cases[name], self.precision), plan.points)
            for name in self.model().inputs
        }
        if plan.curve:
            places = plan.cases.grid[plan.curve.input].values()
            columns[plan.curve.input] = np.tile(places, len(cases))
        return columns

    def checked_model(self, count: int, at_once: int) -> Model:
        """Compile the ``model``, and check that there is memory to run ``at_once`` of its cases."""
        model = self.model(count)
        kernel = model.kernel()
        chunks = math.ceil(at_once / self.plan.points / kernel.signature.size)
        check_working_memory(kernel, calls=min(chunks, kernel.program.threads))
        return model

    def try_precision(self) -> None:
        """If float32 was asked for, run cases from all over the sweep in both precisions."""
        if not self.needs_float32_check:
            return
        plan = self.plan
        inputs = self._scattered(min(_CASES_IN_BOTH_PRECISIONS, 16 * self.usual_size))
        single = dataclasses.replace(self.model(plan.cases.count // plan.points), curve=None)
        double = dataclasses.replace(single, precision=np.dtype(np.float64), count=1)
        reference = plan.solve(double, inputs, None)[0]
        with naming("precision"):
            try:
                single.kernel()
            except TypeError as error:
                raise InputError(f"JAX cannot trace {single.case} in float32: {error}") from None
            check_loss(plan.solve(single, inputs, None)[0], reference, plan.metadata.outputs)

    def batch_rows(self, size: int) -> int:
        """The cases in a batch, for chunks of this size. Slow analyses have short batches."""
        plan = self.plan
        chunk = size * plan.points
        chunks = min(max(plan.cases.count // chunk // 200, size // 500), _MOST_CHUNKS)
        chunks = max(min(chunks, BATCH_CELLS // (chunk * len(plan.columns))), 1)
        return math.ceil(chunks * chunk / plan.block) * plan.block

    def spans(self, start: int, rows: int) -> Iterator[tuple[int, int]]:
        """The start and stop of each batch from this case on."""
        count = self.plan.cases.count
        return itertools.pairwise(itertools.chain(range(start, count, rows), [count]))

    def batch(
        self,
        model: Model,
        span: tuple[int, int],
        encode: bool = False,
        advance: Callable[[int], Any] | None = None,
    ) -> Batch:
        """Lay out, compute and reduce some cases."""
        table, tally = self.plan.solve(model, self.plan.inputs(*span), span[0], advance)
        table = self.reduction.of_batch(table, span[0])
        content: Any = table
        if encode:
            content = encoded(table.reset_index() if self.reduction.number else table, self._plain)
        used = model.kernel().used
        return Batch(content=content, rows=len(table), stop=span[1], tally=tally, used=used)

    @functools.cached_property
    def _plain(self) -> list[str]:
        """The columns whose numbers are too varied to compress."""
        cases = self.plan.cases
        once = cases.count == cases.samples
        return [*self.plan.metadata.outputs, *(cases.random if once else ())]

    def metadata(self, tally: Tally, kernels: Iterable[Mapping[str, str]]) -> Metadata:
        """The result's record, given what a provenance would say of each batch's kernel."""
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
