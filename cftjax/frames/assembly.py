"""Assembling and solving a frame's symmetric equations, at a cost linear in its storeys.

A floor's freedoms couple only with those of the floors next to it. Those inside a beam couple
only with its two joints, and are condensed first.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cftjax._numerics.xla import computed_once, total

Indices: TypeAlias = NDArray[np.intp]
FIXED = -1


def _eliminated(rows: Array) -> Array:
    """A⁻¹B from the rows [A B], by Gauss-Jordan. Further axes are a batch.

    A batch of ``jnp.linalg.solve`` can hang on few cores; ``_numerics.xla.inverse`` says why.
    """
    count = len(rows)
    places = jnp.arange(count).reshape(count, *[1] * (rows.ndim - 1))

    def eliminate(j: Array, work: Array) -> Array:
        pivot = work[j] / work[j, j]
        return jnp.where(places == j, pivot, work - work[:, j, None] * pivot)

    return jax.lax.fori_loop(0, count, eliminate, rows)[:, count:]


@dataclasses.dataclass(frozen=True, eq=False)
class FreedomLayout:
    """How the freedoms are numbered: floor by floor, and then slot by slot across the beams.

    Attributes:
        floors, per_floor: The count and the size of the floors' blocks.
        per_beam: The count of freedoms inside a beam.
        joined: For each beam, a column of the floor's freedoms that it touches.
        elements: For each family of elements, a column of freedoms per element, or ``FIXED``.
    """

    floors: int
    per_floor: int
    per_beam: int
    joined: Indices
    elements: tuple[Indices, ...]

    @property
    def size(self) -> int:
        """The count of all freedoms."""
        return self._outer + self.per_beam * self.joined.shape[1]

    @property
    def _outer(self) -> int:
        return self.floors * self.per_floor

    @property
    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Of what is stored: each floor's rows up to the next floor, and each beam's rows."""
        touched, beams = self.joined.shape
        own = self.per_beam, self.per_beam + touched, beams
        return (self.floors, self.per_floor, 2 * self.per_floor), own

    def _place(self, row: int, column: int) -> int:
        """Where an entry is stored. One that symmetry implies goes to a spare place at the end."""
        blocks, beams = self._shapes
        start = math.prod(blocks)
        spare = start + math.prod(beams)
        if FIXED in (row, column) or row < self._outer <= column:
            return spare
        if row < self._outer:
            floor, slot = divmod(row, self.per_floor)
            across = column - floor * self.per_floor
            return spare if across < 0 else int(np.ravel_multi_index((floor, slot, across), blocks))
        slot, beam = divmod(row - self._outer, beams[2])
        if column < self._outer:
            across = self.per_beam + list(self.joined[:, beam]).index(column)
        else:
            across = (column - self._outer) // beams[2]
        return start + int(np.ravel_multi_index((slot, across, beam), beams))

    @functools.cached_property
    def _places(self) -> tuple[Indices, ...]:
        """Of the entries of each family, of the beams once condensed, and of the diagonal."""
        place, every = np.vectorize(self._place, otypes=[np.int32]), np.arange(self.size)
        pairs = (place(x[:, None], x[None]) for x in (*self.elements, self.joined))
        return *pairs, place(every, every)

    def gather(self, vector: Array) -> list[Array]:
        """The values at each family's freedoms."""
        padded = jnp.append(vector, 0.0)
        return [padded[x % (self.size + 1)] for x in self.elements]

    def scatter(self, forces: Sequence[Array]) -> Array:
        """The sum of each family's forces at every freedom."""
        places = np.concatenate([x.ravel() for x in self.elements]) % (self.size + 1)
        flat = jnp.concatenate([x.ravel() for x in forces])
        return jnp.zeros(self.size + 1).at[places].add(flat)[:-1]

    def solve(self, matrices: Sequence[Array], diagonal: Array, loads: Array) -> Array:
        """The displacements under each column of loads, from each family's matrices."""
        (*families, condensed, own), (of_floors, of_beams) = self._places, self._shapes
        start, count = int(np.prod(of_floors)), loads.shape[1]
        stored = jnp.zeros(start + int(np.prod(of_beams)) + 1)
        for places, entries in zip((*families, own), (*matrices, diagonal), strict=True):
            stored = stored.at[places.ravel()].add(entries.ravel())
        blocks, outer = stored[:start], loads[: self._outer]
        if not self.per_beam:
            return self._solve_floors(blocks.reshape(of_floors), outer)

        rows, touched = stored[start:-1].reshape(of_beams), len(self.joined)
        inner = loads[self._outer :].reshape(self.per_beam, -1, count).swapaxes(1, 2)
        solved = _eliminated(jnp.concatenate([rows, inner], axis=1))
        passed = computed_once(total(rows[:, self.per_beam :, None] * solved[:, None]))
        blocks = blocks.at[condensed.ravel()].add(-passed[:, :touched].ravel())
        outer = outer.at[self.joined].add(-passed[:, touched:].swapaxes(1, 2))
        outer = self._solve_floors(blocks.reshape(of_floors), outer)
        moved = outer[self.joined].swapaxes(1, 2)
        inner = solved[:, touched:] - total(
            solved[:, :touched].swapaxes(0, 1)[:, :, None] * moved[:, None]
        )
        return jnp.concatenate([outer, inner.swapaxes(1, 2).reshape(-1, count)])

    def _solve_floors(self, blocks: Array, loads: Array) -> Array:
        size = self.per_floor

        def upward(passed: Array, floor: tuple[Array, Array]) -> tuple[Array, Array]:
            (own, above), load = jnp.split(floor[0], 2, axis=1), floor[1]
            solved = _eliminated(
                jnp.hstack([own - passed[:, :size], above, load - passed[:, size:]])
            )
            return total(above[:, :, None] * solved[:, None]), solved

        def downward(above: Array, solved: Array) -> tuple[Array, Array]:
            moved = solved[:, size:] - total(solved[:, :size].T[:, :, None] * above[:, None])
            return moved, moved

        each = loads.reshape(self.floors, size, -1)
        _, solved = jax.lax.scan(upward, jnp.zeros((size, size + loads.shape[1])), (blocks, each))
        moved = jax.lax.scan(downward, jnp.zeros_like(each[0]), solved, reverse=True)[1]
        return moved.reshape(loads.shape)
