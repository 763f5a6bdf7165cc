"""Telling times from accelerations, and finding their step."""

import numpy as np

from cftjax.errors import InputError
from cftjax.motions.spectra import Series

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
