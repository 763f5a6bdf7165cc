"""JAX's primitives of whole arrays.

An array is a NumPy array of values, so to reshape or to slice one costs a kernel nothing. A rule
may give plain numbers in place of constants.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cftjax.engine.llvm.elementwise import ELEMENTWISE, convert
from cftjax.engine.llvm.graph import MOST_REQUESTS, DType, Untranslatable, Value, select

Values: TypeAlias = NDArray[Any]
Shape: TypeAlias = Sequence[int]
_Join: TypeAlias = Callable[[Value, Value], Value]


def array_of(values: Sequence[Any], shape: Shape) -> Values:
    """From a flat list."""
    return np.fromiter(values, object, len(values)).reshape(shape)


def _broadcast(x: Values, *, shape: Shape, broadcast_dimensions: Shape) -> Values:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    placed = x.transpose(np.argsort(broadcast_dimensions))
    return np.broadcast_to(placed.reshape([sizes.get(i, 1) for i in range(len(shape))]), shape)


def _slice(
    x: Values, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> Values:
    stretches = map(slice, start_indices, limit_indices, strides or [1] * x.ndim)
    return np.asarray(x[tuple(stretches)])


def _pad(x: Values, filling: Values, *, padding_config: Sequence[Shape]) -> Values:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + (between + 1) * np.arange(x.shape[axis])
        length = before + after + max(x.shape[axis] * (between + 1) - between, 0)
        kept, x = (places >= 0) & (places < length), np.moveaxis(x, axis, 0)
        padded = np.full((length, *x.shape[1:]), filling.item())
        padded[places[kept]] = x[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


def _rows(x: Values, axes: Shape) -> tuple[list[list[Value]], Shape]:
    """The values along these axes, for each place on the other axes; and the shape of those."""
    others = [axis for axis in range(x.ndim) if axis not in axes]
    shape = [x.shape[axis] for axis in others]
    if not (length := math.prod(x.shape[axis] for axis in axes)):
        raise Untranslatable("its operand is empty")
    return x.transpose(*others, *axes).reshape(-1, length).tolist(), shape


def _reduction(join: _Join) -> Callable[..., Values]:
    def rule(x: Values, *, axes: Shape) -> Values:
        rows, shape = _rows(x, axes)
        return array_of([functools.reduce(join, row) for row in rows], shape)

    return rule


def _accumulation(join: _Join) -> Callable[..., Values]:
    def rule(x: Values, *, axis: int, reverse: bool) -> Values:
        (rows, shape), order = _rows(x, [axis]), slice(None, None, -1 if reverse else 1)
        totals = [y for row in rows for y in [*itertools.accumulate(row[order], join)][order]]
        return np.moveaxis(array_of(totals, [*shape, x.shape[axis]]), -1, axis)

    return rule


def _place_of_extreme(beats: _Join) -> Callable[..., Values]:
    """Of the first NaN, or else of the first of the extreme values."""

    def in_row(row: list[Value], dtype: DType) -> Value:
        best, found = row[0], row[0].graph.constant(0, dtype)
        for place, x in enumerate(row[1:], start=1):
            better = beats(x, best) | (~x.equals(x) & best.equals(best))
            best, found = select(better, x, best), select(better, place, found)
        return found

    def rule(x: Values, *, axes: Shape, index_dtype: DType) -> Values:
        rows, shape = _rows(x, axes)
        return array_of([in_row(row, index_dtype) for row in rows], shape)

    return rule


def _dot(a: Values, b: Values, *, dimension_numbers: Any, preferred_element_type: Any) -> Values:
    def arranged(x: Values, summed: Shape, batched: Shape) -> tuple[Values, Shape]:
        """As matrices, one for each place in the batch, with the summed axes last."""
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batched)]
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (batched, free, summed)]
        widened = [convert(y, new_dtype=preferred_element_type or y.dtype) for y in x.flat]
        matrices = array_of(widened, x.shape).transpose([*batched, *free, *summed]).reshape(sizes)
        return matrices, [x.shape[axis] for axis in free]

    summed, batched = dimension_numbers
    (left, rows), (right, columns) = map(arranged, (a, b), summed, batched)
    if left.size * right.shape[1] > MOST_REQUESTS // 10:
        raise Untranslatable("its matrices are too large")
    batch = [a.shape[axis] for axis in batched[0]]
    return np.matmul(left, right.swapaxes(1, 2)).reshape([*batch, *rows, *columns])


def _platform_index(*, platforms: Sequence[Sequence[str] | None]) -> int:
    """Of the branch for a CPU, or else of the default one."""
    named = [place for place, names in enumerate(platforms) if "cpu" in (names or ())]
    return named[0] if named else platforms.index(None)


_SUM, _PRODUCT, _MAXIMUM, _MINIMUM = (ELEMENTWISE[name] for name in ("add", "mul", "max", "min"))

ARRAYS: dict[str, Callable[..., Any]] = {
    "copy": lambda x: x,
    "stop_gradient": lambda x: x,
    "optimization_barrier": lambda *xs: xs,
    "empty": lambda *, shape, dtype: np.zeros(shape, dtype),
    "empty2": lambda *, dtype, memory_space: np.zeros((), dtype),
    "iota": lambda *, dtype, shape, dimension: np.indices(shape)[dimension].astype(dtype),
    "platform_index": _platform_index,
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, *, new_sizes, dimensions: (
        x if dimensions is None else x.transpose(dimensions)
    ).reshape(new_sizes),
    "squeeze": lambda x, *, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "tile": lambda x, *, reps: np.tile(x, reps),
    "slice": _slice,
    "pad": _pad,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "unstack": lambda x, *, axis: list(np.moveaxis(x, axis, 0)),
    "reduce_sum": _reduction(_SUM),
    "reduce_prod": _reduction(_PRODUCT),
    "reduce_max": _reduction(_MAXIMUM),
    "reduce_min": _reduction(_MINIMUM),
    "reduce_and": _reduction(operator.and_),
    "reduce_or": _reduction(operator.or_),
    "cumsum": _accumulation(_SUM),
    "cumprod": _accumulation(_PRODUCT),
    "cummax": _accumulation(_MAXIMUM),
    "cummin": _accumulation(_MINIMUM),
    "argmax": _place_of_extreme(operator.gt),
    "argmin": _place_of_extreme(operator.lt),
    "dot_general": _dot,
}
