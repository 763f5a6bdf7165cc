"""What every format's reader returns, and the numbers that they all read."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple, TypeAlias

import numpy as np

from cftjax.errors import InputError
from cftjax.motions.spectra import Series

Component: TypeAlias = str | int | None
NumberedLines: TypeAlias = list[tuple[int, str]]

STEP_TOLERANCE = 1e-3  # by which two statements of one time step may differ
HEAD_LINES = 30  # within which a format shows itself
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_NUMBER = re.compile(NUMBER)


class Trace(NamedTuple):
    """One component, as its file gives it. ``None`` is what the file does not say.

    Attributes:
        values: The accelerations, in ``unit``.
        dt: The time step, s.
        label: Which one it is, if the file holds several.
        peak: The largest magnitude that the header states, in mm/s².
        doubts: What the user is to be warned of.
        possible_units: Those that a title names, if it names several and so states none.
        possible_step: A number in the header that may be the step, though it has no label.
    """

    values: Series
    unit: str | None
    dt: float | None
    label: str = ""
    peak: float | None = None
    doubts: tuple[str, ...] = ()
    possible_units: tuple[str, ...] = ()
    possible_step: float | None = None


def is_number(text: str) -> bool:
    """Whether this is a number as C or Fortran writes it."""
    return _NUMBER.fullmatch(text) is not None


def number(text: str, line: int) -> float:
    """The finite number that stands on this line."""
    if not text:
        raise InputError(f"line {line}: a value is missing")
    value = float(text.lower().replace("d", "e")) if is_number(text) else math.nan
    if not math.isfinite(value):
        raise InputError(f"line {line}: {text[:40]!r} is not a finite number")
    return value


def positive(text: str, line: int, field: str) -> float:
    """The value of a header's field, which must be above zero."""
    if not is_number(text) or (value := number(text, line)) <= 0:
        raise InputError(f"line {line}: {field} must be a number above 0, not {text[:40]!r}")
    return value


def whole(text: str, line: int, field: str) -> int:
    """The value of a header's field, which must be a count."""
    if not (value := positive(text, line, field)).is_integer():
        raise InputError(f"line {line}: {field} must be a whole number, not {text!r}")
    return int(value)


def wrong_kind(kind: str, line: int) -> InputError:
    """The error for a file that holds a velocity, a displacement or a spectrum."""
    kind = kind.lower()
    held = "spectrum, not a record in time" if "spectr" in kind else f"{kind} record"
    return InputError(f"line {line}: this is a {held}; use the file of the ground's acceleration")


def check_one_component(
    component: Component, format_name: str, names: Collection[str] = ()
) -> None:
    """Refuse to choose in a file of one component, unless by one of that component's names."""
    if component is not None and str(component).upper() not in ("1", *names):
        raise InputError(
            f"this {format_name} file holds one component, which may not be {component!r}; each "
            f"has its own file, and needs no component"
        )


FEWEST_TIMES = 6  # fewer values may rise by chance
_RISING_SHARE = 0.9  # of the steps, so that damaged times are still known for times
_EVEN_SHARE = 0.2  # of a step, by which rounding may move a time


def rises(values: Series) -> bool:
    """Whether nearly every value is above the one before it."""
    return len(values) > 1 and bool(np.mean(np.diff(values) > 0) > _RISING_SHARE)


def rises_evenly(values: Series) -> bool:
    """Whether the values are too regular to be a ground motion."""
    if len(values) < FEWEST_TIMES:
        return False
    steps = np.diff(values)
    return bool(np.all(np.abs(steps - steps.mean()) < _EVEN_SHARE * steps.mean()))


def even_step(time: Series, lines: list[int]) -> float:
    """The shortest decimal that gives these times, to within how they were rounded."""
    steps, counts = np.diff(time), np.arange(len(time))
    step = (time[-1] - time[0]) / counts[-1]
    exact = (k for k in range(12) if np.allclose(time.round(k), time, rtol=1e-13, atol=0))
    rounding = max(10.0 ** -next(exact, 12), 1e-5 * np.abs(time).max())
    allowed = np.clip(rounding, 0.01 * step, _EVEN_SHARE * step)

    def error(step: float) -> float:
        return np.ptp(time - step * counts)

    if steps.min() > 0 and error(step) <= 2 * allowed:
        shorter = (float(f"{step:.{digits}g}") for digits in range(1, 18))
        return next(x for x in shorter if error(x) <= error(step) + 1e-6 * step)
    usual = np.median(steps)
    at = int(np.argmax(np.abs(steps - usual) if usual > 0 else steps <= 0))
    raise InputError(
        f"line {lines[at + 1]}: the time goes from {time[at]:.10g} to {time[at + 1]:.10g}, but "
        + (f"the usual step is {usual:.6g}" if usual > 0 else "it should rise")
        + "; a record needs even time steps"
    )
