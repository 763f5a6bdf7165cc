"""Running a kernel over any number of cases, chunk by chunk, on every core."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cftjax.analyses.evaluation import Causes
from cftjax.solvers import Status
from cftjax.study.kernels.chunks import Case, Curve, derivative_name
from cftjax.study.kernels.compiling import Kernel, Signature, compile_kernel, working_dtype


def _filled(column: NDArray[Any], size: int) -> NDArray[Any]:
    """The last chunk is filled up with NaN, at which the solvers stop at once."""
    if len(column) == size:
        return column
    return np.concatenate(
        [column, np.full((size - len(column), *column.shape[1:]), np.nan, column.dtype)]
    )


def execute(
    kernel: Kernel,
    inputs: Mapping[str, NDArray[Any]],
    outputs: Mapping[str, NDArray[Any]],
    *,
    stride: int = 1,
    advance: Callable[[int], Any] | None = None,
) -> NDArray[np.int16]:
    """Fill the columns in ``outputs`` for all the cases, and return each case's cause code.

    If the kernel takes curves, neighbouring points of one lie ``stride`` rows apart. ``advance``
    is told how many more cases are done.
    """
    count = len(next(iter(inputs.values())))
    cause = np.empty(count, np.int16)
    along, points = kernel.curve or (None, 1)
    units = count // points

    def run(start: int) -> int:
        length = min(kernel.size, units - start)
        rows: Any = slice(start * points, (start + length) * points)
        first = every_point = rows
        if along:
            curves = np.arange(start, start + length)
            first = curves // stride * (stride * points) + curves % stride
            every_point = first[:, None] + stride * np.arange(points)
            rows = rows if stride == 1 else every_point.ravel()
        given = {name: x[every_point if name == along else first] for name, x in inputs.items()}
        outcome = kernel({name: _filled(x, kernel.size) for name, x in given.items()})
        cause[rows] = np.asarray(outcome.cause)[:length].ravel()
        for name, column in outputs.items():
            column[rows] = np.asarray(outcome.values[name])[:length].ravel()
        return length * points

    if 0 < units <= kernel.size:
        run(0)
        return cause
    # JAX releases the interpreter lock while it computes, so threads are enough.
    pool = ThreadPoolExecutor(kernel.lanes)
    try:
        for length in pool.map(run, range(0, units, kernel.size)):
            if advance:
                advance(length)
    finally:
        pool.shutdown(cancel_futures=True)
    return cause


class Evaluation(NamedTuple):
    """One output over many cases, which is NaN where ``cause`` is not 0."""

    value: NDArray[np.float64]
    slopes: NDArray[np.float64]  # a row per case, and a column per input differentiated by
    cause: NDArray[np.int16]
    causes: Causes


def evaluate_output(
    case: Case,
    inputs: Mapping[str, NDArray[Any]],
    output: str,
    wrt: tuple[str, ...],
    size: int,
    curve: Curve | None = None,
) -> Evaluation:
    """Compute one output and its derivatives as plain arrays, in chunks of ``size``."""
    dtype, count = working_dtype(), len(next(iter(inputs.values())))
    kernel = compile_kernel(
        Signature(case, tuple(sorted(inputs)), (output,), wrt, size, dtype, curve)
    )
    block = np.empty((1 + len(wrt), count))
    names = [output, *(derivative_name(output, name) for name in wrt)]
    given = {name: np.asarray(column, dtype) for name, column in inputs.items()}
    cause = execute(kernel, given, dict(zip(names, block, strict=True)))
    cause[(cause == 0) & np.isnan(block[0])] = len(kernel.causes)
    block[0, cause != 0] = np.nan
    absent = Status.NO_SOLUTION, "the output does not exist for this case"
    return Evaluation(block[0], block[1:].T, cause, (*kernel.causes, absent))
