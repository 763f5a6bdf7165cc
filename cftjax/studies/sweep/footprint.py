"""The memory that a job's rows and chunks take, told from its plan before anything is compiled."""

from collections.abc import Iterable

import numpy as np

from cftjax.studies.sweep.plan import Plan

_NUMBER_BYTES = 8
_LABEL_BYTES = 2  # a code, or a flag with its mask
_DRAWING_COPIES = 2  # of a random input, besides its column, until the results are allocated


def _column_bytes(plan: Plan, precision: np.dtype[np.generic]) -> dict[str, float]:
    """What one row takes in each column of the result."""
    cases, own = plan.cases, plan.own_rows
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
        self._plan, self._columns = plan, _column_bytes(plan, precision)

    def of_columns(self, names: Iterable[str]) -> float:
        """In these columns."""
        return sum(self._columns[name] for name in names)

    @property
    def while_computed(self) -> float:
        """At the peak, while the row is laid out and solved."""
        plan, cases = self._plan, self._plan.cases
        inputs = self.of_columns([*cases.random, *cases.grid])
        if len(plan.own_rows) < cases.count:  # otherwise the result shares the user's columns
            inputs += self.of_columns(plan.own_rows.columns)
        # The kernel reads each choice as a number.
        choices = {*cases.inputs} & {*plan.analysis.choices} - {*cases.words}
        solving = self.of_columns(plan.result_columns) + _NUMBER_BYTES * len(choices)
        drawn = len(cases.random) * cases.samples / cases.count
        return inputs + max(solving, _DRAWING_COPIES * _NUMBER_BYTES * drawn)
