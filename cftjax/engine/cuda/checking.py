"""Setting a card's results against the CPU's, for some of the same cases.

The two do the same arithmetic, except in functions such as ``pow``, whose last digit may differ.
A case on a kink or a tie can make much of that digit. So a result that differs is still accepted if
the CPU's own result moves as far when one input changes in its last digits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cftjax._status import Status
from cftjax.engine.cuda.driver import OR_THE_CPU
from cftjax.engine.kernel import Columns, Kernel, Layout
from cftjax.errors import InputError

CHECKED_CASES = 32
"""A study checks so many cases of each launch, until a card has solved so many rightly."""
_NUDGE = 4  # units in the last place
_STATUS = "the status"

_Arrays = list[NDArray[Any]]  # each has a row for every case, and a column for every point


def _on_cpu(kernel: Kernel, inputs: _Arrays, like: _Arrays, halt: NDArray[np.int32]) -> _Arrays:
    """The CPU's results, with the shapes and types of those ``like`` them."""
    count, points = like[0].shape
    results = [np.empty((count, points), array.dtype) for array in like]
    columns = Columns(
        inputs=[np.broadcast_to(array, (count, points)).flatten() for array in inputs],
        results=[array.reshape(-1) for array in results],
        points=points,
        stride=1,
        halt=halt,
    )
    kernel.program.bind(columns)(0, count)
    return results


def _some_of(cases: NDArray[np.intp]) -> NDArray[np.intp]:
    """Evenly spread, from the first to the last."""
    places = np.linspace(0, len(cases) - 1, min(len(cases), CHECKED_CASES))
    return cases[places.round().astype(int)]


def _nudged(inputs: _Arrays) -> Iterator[_Arrays]:
    """The inputs, with each in turn a little larger and a little smaller."""
    for place, array in enumerate(inputs):
        for sign in (1, -1):
            with np.errstate(over="ignore"):
                moved = array * (1 + sign * _NUDGE * np.finfo(array.dtype).eps)
            yield [*inputs[:place], moved, *inputs[place + 1 :]]


def _is_among(found: NDArray[Any], answers: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each of the card's results is one of the CPU's answers, or within their scatter.

    The answers lie along the first axis. A float may be off by half of the digits of the largest
    one in its column.
    """
    same = (answers == found).any(axis=0)
    if found.dtype.kind != "f":
        return same
    same |= np.isnan(found) & np.isnan(answers).any(axis=0)
    finite = np.where(np.isfinite(answers), answers, np.nan)
    least = np.fmin.reduce(finite)
    most = np.fmax.reduce(finite)
    rounding = np.sqrt(np.finfo(found.dtype).eps) * np.fmax.reduce(np.abs(finite), None, initial=0)
    with np.errstate(over="ignore"):
        margin = rounding + (most - least)
        return same | ((found >= least - margin) & (found <= most + margin))


def _shown(layout: Layout, name: str, result: Any) -> str:
    if name == _STATUS and 0 <= result < len(layout.causes):
        status, message = layout.causes[result]
        return Status(status).name.lower() + (f" ({message})" if message else "")
    return str(result)


def check_against_cpu(
    kernel: Kernel, card: str, inputs: _Arrays, results: _Arrays, halt: NDArray[np.int32]
) -> int:
    """Compute some of a launch's cases again, with the CPU's kernel of the same signature.

    Returns:
        How many of those cases were solved. A failed case has no numbers to compare.

    Raises:
        InputError: If the card's results are not the CPU's.
    """
    layout = kernel.program.layout
    statuses = np.array([status for status, _ in layout.causes])
    place_of_cause = len(layout.values)
    is_ok = np.isin(results[place_of_cause], np.flatnonzero(statuses == Status.OK))
    solved = np.flatnonzero(is_ok.any(axis=1))
    # Where most cases fail, a sample by place alone could miss every number.
    sample = np.union1d(_some_of(np.arange(len(is_ok))), _some_of(solved))
    inputs = [array[sample] for array in inputs]
    results = [array[sample] for array in results]

    expected = _on_cpu(kernel, inputs, results, halt)
    answers = [[array] for array in expected]
    if not all(_is_among(x, y[None]).all() for x, y in zip(results, expected, strict=True)):
        for moved in _nudged(inputs):
            other = _on_cpu(kernel, moved, results, halt)
            # A choice or a count that is nudged is no longer valid, which says nothing of a tie.
            is_valid = statuses[other[place_of_cause]] != Status.INVALID_INPUT
            for each, array in zip(answers, other, strict=True):
                each.append(np.where(is_valid, array, each[0]))

    names = [*layout.values, _STATUS, *layout.slopes]
    for name, found, each in zip(names, results, answers, strict=True):
        wrong = np.argwhere(~_is_among(found, np.array(each)))
        if len(wrong):
            at = tuple(wrong[0])
            given = ", ".join(
                f"{input_name} = {np.broadcast_to(array, found.shape)[at]}"
                for input_name, array in zip(kernel.signature.inputs, inputs, strict=True)
            )
            raise InputError(
                f"{card} and the CPU disagree on {kernel.signature.case}, so its results are not "
                f"used: {name} is {_shown(layout, name, found[at])} on the card and "
                f"{_shown(layout, name, each[0][at])} on the CPU, where {given}. Please report "
                f"this; meanwhile choose the backend xla, {OR_THE_CPU}"
            )
    return len(np.intersect1d(sample, solved))
