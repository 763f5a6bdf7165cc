"""JAX's primitives that read and write a window of an array, at a place that is computed."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cftjax.engine.llvm.arrays import Shape, Values, array_of
from cftjax.engine.llvm.elementwise import ELEMENTWISE
from cftjax.engine.llvm.graph import BOOL, INT64, Untranslatable, Value, select, take


def _signed(index: Value) -> Value:
    """As an int64. An unsigned index too large for that type is the largest, and not negative."""
    if index.dtype == np.uint64:
        index = index.apply("minimum", np.iinfo(INT64).max)
    return index.cast(INT64)


class _Window(NamedTuple):
    """A block of an array, moved if need be so that it lies within that array."""

    starts: list[Value]
    sizes: Shape
    inside: Value  # whether it needed no moving

    @classmethod
    def at(cls, x: Values, starts: Sequence[Value | int], sizes: Shape) -> "_Window":
        graph = x.flat[0].graph
        inside, held = graph.constant(True, BOOL), []
        for start, size, length in zip(starts, sizes, x.shape, strict=True):
            start = _signed(start) if isinstance(start, Value) else graph.constant(start, INT64)
            inside &= (start >= 0) & (start <= length - size)
            whole = size == length
            held.append(start.like(0) if whole else start.apply("maximum", 0))
            held[-1] = held[-1].apply("minimum", length - size)
        return cls(starts=held, sizes=sizes, inside=inside)

    def read(self, x: Values) -> Values:
        for axis in sorted(range(x.ndim), key=lambda axis: self.starts[axis].known is None):
            start, size, x = self.starts[axis], self.sizes[axis], np.moveaxis(x, axis, -1)
            if start.known is None:
                rows, places = x.reshape(-1, x.shape[-1]).tolist(), x.shape[-1] - size + 1
                taken = [take(row[i : i + places], start) for row in rows for i in range(size)]
                x = array_of(taken, (*x.shape[:-1], size))
            else:
                x = x[..., start.known : start.known + size]
            x = np.moveaxis(x, -1, axis)
        return x

    def write(
        self, x: Values, update: Values, join: Callable[[Value, Value], Value], wanted: Value
    ) -> None:
        """Change ``x`` in place, for every corner at which the window may lie."""
        possible = (
            range(length - size + 1) if start.known is None else [int(start.known)]
            for start, size, length in zip(self.starts, self.sizes, x.shape, strict=True)
        )
        for corner in itertools.product(*possible):
            here = functools.reduce(Value.__and__, map(Value.equals, self.starts, corner), wanted)
            for offset in np.ndindex(*self.sizes):
                place = tuple(np.add(corner, offset))
                x[place] = select(here, join(x[place], update.item(offset)), x[place])


def _replaced(old: Value, new: Value) -> Value:
    return new


def _dynamic_slice(x: Values, *starts: Values, slice_sizes: Shape) -> Values:
    return _Window.at(x, [start.item() for start in starts], slice_sizes).read(x)


def _dynamic_update_slice(x: Values, update: Values, *starts: Values) -> Values:
    window, x = _Window.at(x, [start.item() for start in starts], update.shape), x.copy()
    window.write(x, update, _replaced, window.inside.like(True))
    return x


def _windows(
    x: Values, indices: Values, sizes: Shape, indexed: Shape, batched: dict[int, int]
) -> Iterator[_Window]:
    """One for each row of indices. ``batched`` maps axes of ``x`` to those of the rows."""
    for row in np.ndindex(*indices.shape[:-1]):
        starts = dict(zip(indexed, indices[row], strict=True))
        starts |= {axis: row[own] for axis, own in batched.items()}
        yield _Window.at(x, [starts.get(axis, 0) for axis in range(x.ndim)], sizes)


def _skips_outside(mode: Any) -> bool:
    if mode.name not in ("CLIP", "FILL_OR_DROP", "PROMISE_IN_BOUNDS"):
        raise Untranslatable(f"its mode is {mode.name}")
    return bool(mode.name == "FILL_OR_DROP")


def _gather(
    x: Values,
    indices: Values,
    *,
    dimension_numbers: Any,
    slice_sizes: Shape,
    mode: Any,
    fill_value: Any,
) -> Values:
    axes, fills, gathered = dimension_numbers, _skips_outside(mode), list[Value]()
    batched = dict(zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True))
    for window in _windows(x, indices, slice_sizes, axes.start_index_map, batched):
        for value in window.read(x).flat:
            gathered.append(select(~window.inside, fill_value, value) if fills else value)
    dropped = (*axes.collapsed_slice_dims, *batched)
    sizes = [size for axis, size in enumerate(slice_sizes) if axis not in dropped]
    whole = array_of(gathered, (*indices.shape[:-1], *sizes))
    return np.moveaxis(whole, range(-len(sizes), 0), axes.offset_dims)


def _scatter(join: Callable[[Value, Value], Value]) -> Callable[..., Values]:
    def rule(
        x: Values,
        indices: Values,
        updates: Values,
        *,
        dimension_numbers: Any,
        mode: Any,
        update_jaxpr: Any,
        update_consts: Any,
    ) -> Values:
        if join is _replaced and update_jaxpr is not None:
            raise Untranslatable("it applies a function of its own")
        axes, x = dimension_numbers, x.copy()
        pairs = axes.operand_batching_dims, axes.scatter_indices_batching_dims
        batched = dict(zip(*pairs, strict=True))
        lengths = (updates.shape[axis] for axis in axes.update_window_dims)
        dropped = (*axes.inserted_window_dims, *batched)
        sizes = [1 if axis in dropped else next(lengths) for axis in range(x.ndim)]
        last = range(-len(axes.update_window_dims), 0)
        blocks = np.moveaxis(updates, axes.update_window_dims, last).reshape(-1, *sizes)
        windows = _windows(x, indices, sizes, axes.scatter_dims_to_operand_dims, batched)
        clips = not _skips_outside(mode) and mode.name == "CLIP"
        for place, window in enumerate(windows):
            window.write(x, blocks[place, ...], join, window.inside | clips)
        return x

    return rule


INDEXING: dict[str, Callable[..., Values]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": _scatter(_replaced),
    **{f"scatter-{name}": _scatter(ELEMENTWISE[name]) for name in ("add", "mul", "max", "min")},
}
