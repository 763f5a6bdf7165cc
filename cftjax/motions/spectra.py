"""Elastic response spectra, exact for an acceleration that is linear between its samples.

An oscillator of circular frequency ω and damping ratio h, on a ground of acceleration a, obeys

    u'' + 2 h ω u' + ω² u = −a.

It is solved as the complex equation z' = s z − a, where s = ω (−h + i √(1 − h²)) is its pole. Then

    u = Im(z) / Im(s),        u' = Im(s z) / Im(s),        u'' + a = Im(s² z) / Im(s).

A peak may lie between two samples, so each time step is divided into substeps.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cftjax.errors import InputError

Series: TypeAlias = NDArray[np.float64]

USUAL_DAMPING = 0.05  # of a spectrum that measures a record's intensity
SUBSTEPS_PER_PERIOD = 100  # which finds the peak of a sine within 0.05 %
FEWEST_SUBSTEPS = 4  # in one time step
MOST_SUBSTEPS = 200
_MOST_WORK = 30_000_000_000  # points times periods, which take about an hour
_POINTS_PER_START = 1000  # starting on a period takes as long as so many points


class Spectrum(NamedTuple):
    """The peak responses of oscillators that start at rest.

    Attributes:
        period: Natural period, s.
        Sd: Displacement relative to the ground, mm.
        Sv: Velocity relative to the ground, mm/s.
        Sa: Absolute acceleration, mm/s².
        PSa: Pseudo-acceleration, Sd (2π / period)², mm/s².
    """

    period: Series
    Sd: Series
    Sv: Series
    Sa: Series
    PSa: Series


def _pole(period: float, damping: float) -> complex:
    """The root s of an oscillator's characteristic equation that has Im(s) > 0."""
    return 2 * np.pi / period * complex(-damping, math.sqrt(1 - damping**2))


def _step_factors(s: complex, t: float) -> tuple[complex, complex, complex]:
    """The three factors of the exact solution, under a = a0 + rate t.

    z(t) = exp(s t) z0 − ((exp(s t) − 1) / s) a0 − ((exp(s t) − 1 − s t) / s²) rate
    """
    x = s * t
    if abs(x) < 0.01:  # by its series, as the closed form would cancel
        remainder = sum(x**k / math.factorial(k + 2) for k in range(6))
    else:
        remainder = (np.expm1(x) - x) / x**2
    return np.exp(x), -t * (1 + x * remainder), -(t**2) * remainder


def _history(acceleration: Series, dt: float, s: complex) -> NDArray[np.complex128]:
    """The value of z at each sample."""
    from scipy.signal import lfilter

    by_start, by_level, by_rate = _step_factors(s, dt)
    forced = by_level * acceleration[:-1] + by_rate * np.diff(acceleration) / dt
    return lfilter([1.0], [1.0, -by_start], np.concatenate([[0.0], forced]))


def unit_response(period: float, damping: float, dt: float, count: int) -> Series:
    """The absolute acceleration at and after one unit sample, among samples that are zero."""
    s = _pole(period, damping)
    by_start, by_level, by_rate = _step_factors(s, dt)
    at_sample = by_rate / dt
    at_next = by_level + (by_start - 1) * by_rate / dt
    z = np.concatenate([[at_sample], at_next * np.exp(s * dt * np.arange(count - 1))])
    return (s**2 * z).imag / s.imag


def _peaks(acceleration: Series, dt: float, period: float, damping: float) -> list[float]:
    """Sd, Sv, Sa and PSa at one period."""
    if period < 1e-9 * dt:  # a rigid oscillator moves with the ground
        pga = np.abs(acceleration).max()
        return [0.0, 0.0, pga, pga]
    s = _pole(period, damping)
    z_start = _history(acceleration, dt, s)[:-1]
    level = acceleration[:-1]
    rate = np.diff(acceleration) / dt
    wanted = math.ceil(SUBSTEPS_PER_PERIOD * dt / period)
    substeps = min(max(wanted, FEWEST_SUBSTEPS), MOST_SUBSTEPS)
    peaks = np.zeros(3)
    for substep in range(1, substeps + 1):
        by_start, by_level, by_rate = _step_factors(s, dt * substep / substeps)
        z = by_start * z_start + by_level * level + by_rate * rate
        peaks = np.maximum(peaks, [np.abs((s**k * z).imag).max() / s.imag for k in range(3)])
    Sd, Sv, Sa = peaks
    return [Sd, Sv, Sa, Sd * abs(s) ** 2]


def response_spectrum(acceleration: Series, dt: float, periods: Series, damping: float) -> Spectrum:
    """The peaks up to the last sample. Each array has the shape of ``periods``."""
    most_periods = _MOST_WORK // (len(acceleration) + _POINTS_PER_START)
    if periods.size > most_periods:
        raise InputError(
            f"periods: {periods.size:,} would take over an hour, for a record of "
            f"{len(acceleration):,} points; give at most {most_periods:,}, or cut the record"
        )
    by_period = (_peaks(acceleration, dt, T, damping) for T in periods.flat)
    peaks = np.fromiter(by_period, dtype=(np.float64, 4), count=periods.size)
    Sd, Sv, Sa, PSa = peaks.T.reshape(4, *periods.shape)
    return Spectrum(period=periods, Sd=Sd, Sv=Sv, Sa=Sa, PSa=PSa)
