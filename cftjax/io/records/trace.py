"""One component of a record as its file gives it, and the times at which it was sampled.

Throughout this package, a ``line`` is a line's number from 1, and a ``place`` is counted from 0.
"""

from collections.abc import Collection
from typing import NamedTuple, TypeAlias

import numpy as np

from cftjax.errors import InputError, naming
from cftjax.io.units import acceleration_factor
from cftjax.motions.spectra import Series

Component: TypeAlias = str | int | None
"""The user's choice among the accelerations in a file: a name, a number from 1, or the default."""

NumberedLines: TypeAlias = list[tuple[int, str]]
"""The number and the text of each of some lines."""

STEP_TOLERANCE = 1e-3  # the share by which two statements of one time step may differ
FEWEST_TIMES = 6  # fewer values may rise by chance
_RISING_SHARE = 0.9  # of the steps, so that damaged times are still known to be times
_EVEN_SHARE = 0.2  # of a step, by which rounding may move a time
_MOST_DECIMALS = 12  # to which times may have been rounded


class Trace(NamedTuple):
    """One component, as its file gives it. A field is ``None`` if the file does not state it.

    Attributes:
        values: The accelerations, in ``unit``.
        dt: The time step, s.
        label: The component's name, if the file holds several.
        peak: The largest magnitude that the header states, in mm/s².
        warnings: What the user is to be warned of.
        possible_units: The units in the titles, if these name several and so state none.
        possible_step: A number in the header that may be the time step, though it has no label.
    """

    values: Series
    unit: str | None
    dt: float | None
    label: str = ""
    peak: float | None = None
    warnings: tuple[str, ...] = ()
    possible_units: tuple[str, ...] = ()
    possible_step: float | None = None

    def with_warning(self, warning: str) -> "Trace":
        """The trace with one more warning."""
        return self._replace(warnings=(*self.warnings, warning))


def stated_unit(unit: str, line: int) -> str:
    """The unit on this line of a header, which must be a unit of acceleration."""
    with naming(f"line {line}"):
        acceleration_factor(unit)
    return unit


def wrong_kind(kind: str, line: int) -> InputError:
    """The error for a file that holds a velocity, a displacement or a spectrum."""
    kind = kind.lower()
    held = "spectrum, not a record in time" if "spectr" in kind else f"{kind} record"
    return InputError(f"line {line}: this is a {held}; use the file of the ground's acceleration")


def check_one_component(
    component: Component, format_name: str, names: Collection[str] = ()
) -> None:
    """Refuse a choice of component in a file that has only one, unless it names that one.

    ``names`` are the component's names in capitals. It may always be called 1.
    """
    if component is not None and str(component).upper() not in ("1", *names):
        raise InputError(
            f"this {format_name} file holds one component, which may not be {component!r}; each "
            f"has its own file, and needs no component"
        )


def rises(values: Series) -> bool:
    """Whether nearly every value is above the one before it."""
    return len(values) > 1 and bool(np.mean(np.diff(values) > 0) > _RISING_SHARE)


def rises_evenly(values: Series) -> bool:
    """Whether the values rise by nearly equal steps, as times do and a ground motion does not."""
    if len(values) < FEWEST_TIMES:
        return False
    steps = np.diff(values)
    return bool(np.all(np.abs(steps - steps.mean()) < _EVEN_SHARE * steps.mean()))


def _rounding_of(time: Series) -> float:
    """How far rounding may have moved the times: their last decimal, or 1e-5 of the largest."""
    exact = (
        decimals
        for decimals in range(_MOST_DECIMALS)
        if np.allclose(time.round(decimals), time, rtol=1e-13, atol=0)
    )
    return max(10.0 ** -next(exact, _MOST_DECIMALS), 1e-5 * np.abs(time).max())


def even_step(time: Series, lines: list[int]) -> float:
    """The time step with the fewest digits that gives these times, within their rounding.

    The error of a step dt is the range of t[i] − i·dt. Times that are not evenly spaced are
    refused, and ``lines`` then gives the line of the worst one.
    """
    steps = np.diff(time)
    counts = np.arange(len(time))
    mean_step = (time[-1] - time[0]) / counts[-1]
    allowed = np.clip(_rounding_of(time), 0.01 * mean_step, _EVEN_SHARE * mean_step)

    def error(step: float) -> float:
        return np.ptp(time - step * counts)

    if steps.min() > 0 and error(mean_step) <= 2 * allowed:
        rounded = (float(f"{mean_step:.{digits}g}") for digits in range(1, 18))
        return next(step for step in rounded if error(step) <= error(mean_step) + 1e-6 * mean_step)
    usual = np.median(steps)
    if usual > 0:
        worst = int(np.argmax(np.abs(steps - usual)))
        expected = f"the usual step is {usual:.6g}"
    else:
        worst = int(np.argmax(steps <= 0))
        expected = "it should rise"
    raise InputError(
        f"line {lines[worst + 1]}: the time goes from {time[worst]:.10g} to "
        f"{time[worst + 1]:.10g}, but {expected}; a record needs even time steps"
    )
