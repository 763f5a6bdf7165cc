"""A sweep with all that a process needs to compute any batch of it."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cftjax.errors import InputError, naming, one_of
from cftjax.io.parquet import MAX_CELLS, encoded
from cftjax.study.kernels.chunks import AnalysisCase
from cftjax.study.kernels.compiling import Kernel, Signature, compile_kernel, working_dtype
from cftjax.study.planning import Plan
from cftjax.study.running.devices import DEVICES, fitted_kernel, local_devices
from cftjax.study.running.precision import check_loss, check_precision
from cftjax.study.running.reduction import Reduction
from cftjax.study.statuses import Tally, counts_of
from cftjax.study.values import whole_number

BATCH_CELLS = 4_200_000
"""The most values in a batch, unless one chunk or one block of curves has more."""
_MOST_CHUNKS = 16
_TRIED = 500  # cases, in both precisions


class Batch(NamedTuple):
    """What is kept of some neighbouring cases."""

    content: Any  # a table, or that as the bytes of a Parquet file
    rows: int
    stop: int
    tally: Tally
    device: str


@dataclasses.dataclass(frozen=True)
class Job:
    """A plan, what to keep of it, and how to compute it. Make one with ``Job.of``."""

    plan: Plan
    reduction: Reduction
    device: str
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
    ) -> "Job":
        """Check the settings."""
        with naming("device"):
            one_of("device", device, DEVICES)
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
        return cls(plan, reduction, device, dtype, chunk_size, precision == "float32")

    @property
    def signature(self) -> Signature:
        """Of its kernel, before the size is fitted to any device."""
        plan, size = self.plan, self.chunk_size or self.plan.analysis.chunk_size
        names = plan.cases.inputs, tuple(output.name for output in plan.outputs), plan.wrt
        return Signature(AnalysisCase(plan.analysis), *names, size, self.precision, plan.curve)

    def kernel(self, count: int) -> Kernel:
        """Compiled for this machine's devices, to run so many cases at a time."""
        with naming("device"):
            devices = local_devices(self.device)
        if self.chunk_size:
            return compile_kernel(self.signature, devices)
        return fitted_kernel(self.signature, devices, count // self.plan.points)

    def try_precision(self) -> None:
        """If float32 was asked for, run cases from all over the sweep in both precisions."""
        if not self.doubted:
            return
        plan, size = self.plan, self.signature.size
        count, generator = plan.cases.count, np.random.default_rng(0)
        numbers = np.sort(generator.choice(count, min(count, _TRIED, 16 * size), replace=False))
        inputs = pd.concat([plan.inputs(i, i + 1) for i in numbers.tolist()]).set_axis(numbers)
        with naming("device"):
            devices = local_devices(self.device)
        alone = self.signature._replace(curve=None)
        double = compile_kernel(alone._replace(precision=np.dtype(np.float64)), devices)
        with naming("precision"):
            try:
                single = compile_kernel(alone, devices)
            except TypeError as error:
                raise InputError(f"JAX cannot trace {alone.case} in float32: {error}") from None
            tables = [plan.solve(kernel, inputs, None)[0] for kernel in (single, double)]
            check_loss(tables[0], tables[1], plan.record["outputs"])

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
        return Batch(content, len(table), span[1], tally, kernel.devices[0].device_kind)

    @functools.cached_property
    def _plain(self) -> list[str]:
        """The columns whose numbers are too varied to compress."""
        cases = self.plan.cases
        once = cases.count == cases.samples
        return [*self.plan.record["outputs"], *(cases.random if once else ())]

    def record(self, tally: Tally, devices: set[str]) -> dict[str, Any]:
        """What the result says of itself."""
        used = {"precision": self.precision.name, "device": ", ".join(sorted(devices))}
        whole = self.plan.record | {"provenance": self.plan.record["provenance"] | used}
        return self.reduction.record(whole) | {"counts": counts_of(tally)}
