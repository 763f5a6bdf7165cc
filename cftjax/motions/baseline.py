"""The ground's velocity, and the drift that an error in the acceleration's zero adds to it."""

import math

import numpy as np

from cftjax.motions.spectra import Series

_BLOCK = 0.25  # s; the drift is fitted to means over this time


def integral(values: Series, dt: float) -> Series:
    """The running integral from zero, by the trapezoidal rule.

    SciPy's ``cumulative_trapezoid`` took twice as long for 3,000 points, and is slow to import.
    """
    return np.concatenate([[0.0], np.cumsum(values[:-1] + values[1:]) * (dt / 2)])


def drift(velocity: Series, dt: float, corner: float) -> Series:
    """The part of a velocity that is slower than the ``corner`` period.

    It is a cubic smoothing spline through the origin. That holds all of a straight line, which is
    what a constant offset gives, and 1 / (1 + (corner / T)⁴) of a wave of period T.
    """
    from scipy.interpolate import make_smoothing_spline

    count = len(velocity)
    time = np.arange(count) * dt
    blocks = min(count - 1, math.ceil(time[-1] / _BLOCK))
    if blocks < 3:
        return time * (time @ velocity) / (time @ time)
    starts = np.linspace(1, count, blocks, endpoint=False).astype(int)
    sizes = np.diff(starts, append=count)
    x, y = (np.add.reduceat(values, starts) / sizes for values in (time, velocity))
    spline = make_smoothing_spline(
        np.concatenate([-x[::-1], x]),
        np.concatenate([-y[::-1], y]),
        np.concatenate([sizes[::-1], sizes]) * dt,
        lam=(corner / (2 * np.pi)) ** 4,
    )
    return spline(time)
