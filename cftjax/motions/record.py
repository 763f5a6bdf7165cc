"""A ground motion: its samples, its velocity, and its scaling to an intensity."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from cftjax.errors import InputError, counted, warn
from cftjax.motions.spectra import USUAL_DAMPING, Series, Spectrum, response_spectrum

_DRIFT_PERIOD = 50.0  # s; slower motion is taken for a drift of the baseline
_STRICT_DRIFT_PERIOD = 20.0  # s; slower motion might be one
_BLOCK = 0.25  # s; the drift is fitted to the means over blocks of this time
_PGV_TOLERANCE = 0.05
_ROUNDING = 1e-6  # of a time step


def integral(values: Series, dt: float) -> Series:
    """The running integral from zero, by the trapezoidal rule.

    SciPy's ``cumulative_trapezoid`` took twice as long for 3,000 points, and is slow to import.
    """
    return np.concatenate([[0.0], np.cumsum(values[:-1] + values[1:]) * (dt / 2)])


def _baseline_drift(velocity: Series, dt: float, corner: float) -> Series:
    """The part of a velocity that is slower than the ``corner`` period.

    It is a cubic smoothing spline, which passes through the origin as its data are mirrored there.
    It holds all of a straight line, which is what an error in the acceleration's zero gives. Of a
    wave of period T, it holds the share 1 / (1 + (corner / T)⁴).
    """
    from scipy.interpolate import make_smoothing_spline

    count = len(velocity)
    time = np.arange(count) * dt
    blocks = min(count - 1, math.ceil(time[-1] / _BLOCK))
    if blocks < 3:  # too few for a spline, so fit a line through the origin
        return time * (time @ velocity) / (time @ time)
    starts = np.linspace(1, count, blocks, endpoint=False).astype(int)
    sizes = np.diff(starts, append=count)
    mean_times = np.add.reduceat(time, starts) / sizes
    mean_velocities = np.add.reduceat(velocity, starts) / sizes
    spline = make_smoothing_spline(
        np.concatenate([-mean_times[::-1], mean_times]),
        np.concatenate([-mean_velocities[::-1], mean_velocities]),
        np.concatenate([sizes[::-1], sizes]) * dt,
        lam=(corner / (2 * np.pi)) ** 4,
    )
    return spline(time)


def _numbers(name: str, values: object) -> Series:
    """Copy values as float64. Refuse text, flags, complex numbers and quantities with units."""
    try:
        array = None if hasattr(values, "units") else np.asarray(values)
    except ValueError:
        array = None
    if array is None or array.dtype.kind not in "iuf" or np.ma.is_masked(values):
        raise InputError(f"{name} must be plain numbers in mm and s, not {repr(values)[:60]}")
    return array.astype(np.float64)


def finite_number(name: str, value: object) -> float:
    """Return ``value`` as a float, and refuse it unless it is one finite number."""
    try:
        number = _numbers(name, value)
    except InputError:
        number = np.array(np.nan)
    if number.ndim or not np.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {repr(value)[:60]}")
    return float(number)


def positive_number(name: str, value: object) -> float:
    """Return ``value`` as a float, and refuse it unless it is one finite number above zero."""
    if (number := finite_number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}")
    return number


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Record:
    """A ground acceleration at even time steps, taken as linear between them.

    Records are equal if their samples, time steps and names are.

    Attributes:
        acceleration: In mm/s², with the first sample at t = 0. It is a read-only copy.
        dt: The time step, s.
        name: What results call it.

    Example:
        >>> Record([0, 1000, -500, 0], dt=0.02, name="pulse").scaled(pga=3000)
        Record('pulse', 4 points, dt=0.02 s, pga=3000 mm/s²)
    """

    acceleration: Series
    dt: float
    name: str

    def __init__(self, acceleration: ArrayLike, dt: float, name: str = "") -> None:
        values = _numbers("acceleration", acceleration)
        if values.ndim != 1:
            raise InputError(f"acceleration must be one series, not of shape {values.shape}")
        if len(values) < 2:
            raise InputError(f"has {counted(len(values), 'point')}, but a record needs at least 2")
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InputError(f"acceleration[{bad[0]}] is {values[bad[0]]}, not a finite number")
        if not isinstance(name, str):
            raise InputError(f"name must be text, not {repr(name)[:60]}")
        # Adding zero turns -0.0 into 0.0, so that equal records have equal bytes.
        object.__setattr__(self, "acceleration", np.frombuffer((values + 0.0).tobytes()))
        object.__setattr__(self, "dt", positive_number("dt", dt))
        object.__setattr__(self, "name", name)

    @functools.cached_property
    def _content(self) -> tuple[bytes, float, str]:
        return self.acceleration.tobytes(), self.dt, self.name

    def __eq__(self, other: object) -> bool:
        return self._content == other._content if isinstance(other, Record) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._content)

    def __reduce__(self) -> tuple[type["Record"], tuple[Series, float, str]]:
        return Record, (self.acceleration, self.dt, self.name)

    def __repr__(self) -> str:
        points = counted(len(self.acceleration), "point")
        return f"Record({self.name!r}, {points}, dt={self.dt:g} s, pga={self.pga:.5g} mm/s²)"

    @property
    def time(self) -> Series:
        """The time of each sample, s."""
        return np.arange(len(self.acceleration), dtype=np.float64) * self.dt

    @property
    def duration(self) -> float:
        """The time of the last sample, s."""
        return (len(self.acceleration) - 1) * self.dt

    @property
    def pga(self) -> float:
        """The peak ground acceleration, mm/s²."""
        return float(np.abs(self.acceleration).max())

    @property
    def velocity(self) -> Series:
        """The ground's velocity at each sample, mm/s.

        It is the integral from rest, less the drift of its baseline at periods beyond 50 s.
        A record shorter than 20 s cannot show what is drift, so it is only integrated.
        """
        plain = integral(self.acceleration, self.dt)
        if self.duration < _STRICT_DRIFT_PERIOD - _ROUNDING * self.dt:
            return plain
        return plain - _baseline_drift(plain, self.dt, _DRIFT_PERIOD)

    @functools.cached_property
    def _peak_velocities(self) -> tuple[float, float]:
        """The peak velocity with the baseline of ``velocity``, and with a stricter baseline."""
        plain = integral(self.acceleration, self.dt)
        strict = plain - _baseline_drift(plain, self.dt, _STRICT_DRIFT_PERIOD)
        return float(np.abs(self.velocity).max()), float(np.abs(strict).max())

    @property
    def pgv(self) -> float:
        """The peak of ``velocity``, mm/s. It warns if a stricter baseline moves it by over 5 %."""
        peak, strict = self._peak_velocities
        if abs(peak - strict) > _PGV_TOLERANCE * peak:
            warn(
                f"{self.name or 'the record'}: the PGV of {peak:.4g} mm/s depends on the baseline, "
                f"and is {strict:.4g} mm/s without motion slower than {_STRICT_DRIFT_PERIOD:g} s; "
                f"use a whole, baseline-corrected record, or scale by PGA or by a factor"
            )
        return peak

    def scaled(
        self,
        factor: float | None = None,
        *,
        pga: float | None = None,
        pgv: float | None = None,
        sa: float | None = None,
        period: float | None = None,
        damping: float | None = None,
    ) -> "Record":
        """A copy of the record, multiplied by a factor or scaled to an intensity.

        Give exactly one of ``factor``, ``pga``, ``pgv`` and ``sa``.

        Args:
            factor: Multiplies the record.
            pga: The peak ground acceleration, mm/s².
            pgv: The peak ground velocity, mm/s.
            sa: The pseudo-acceleration at ``period``, mm/s². It is the ``PSa`` of ``spectrum``.
            period: Of the oscillator for ``sa``, s.
            damping: Of the oscillator for ``sa``; 0.05 unless it is given.
        """
        targets = {"factor": factor, "pga": pga, "pgv": pgv, "sa": sa}
        given = [name for name, target in targets.items() if target is not None]
        if len(given) != 1:
            raise InputError("give exactly one of factor, pga, pgv and sa")
        if sa is None and not (period is None and damping is None):
            raise InputError("period and damping say where sa is measured, and sa is not given")
        if factor is None:
            (measure,) = given
            target = positive_number(measure, targets[measure])
            present = getattr(self, measure) if sa is None else self._sa(period, damping)
            if not present:
                raise InputError(f"{self.name or 'the record'} has no {measure} to scale: it is 0")
            factor = target / present
        with np.errstate(over="ignore"):
            return Record(self.acceleration * finite_number("factor", factor), self.dt, self.name)

    def _sa(self, period: float | None, damping: float | None) -> float:
        if period is None:
            raise InputError("sa needs the period at which it is measured, in s")
        damping = USUAL_DAMPING if damping is None else damping
        return float(self.spectrum(positive_number("period", period), damping).PSa[0])

    def between(self, start: float, stop: float) -> "Record":
        """The samples from ``start`` to ``stop`` (s), both included. Their time begins at 0."""
        start = finite_number("start", start)
        stop = finite_number("stop", stop)
        # A record of n samples is commonly said to last n dt.
        if not 0 <= start < stop <= self.duration + (1 + _ROUNDING) * self.dt:
            raise InputError(
                f"start and stop must rise within the record's 0 to {self.duration:g} s, "
                f"not be {start:g} and {stop:g}"
            )
        first = math.ceil(start / self.dt - _ROUNDING)
        last = math.floor(stop / self.dt + _ROUNDING)
        if len(part := self.acceleration[first : last + 1]) < 2:
            raise InputError(f"{start:g} to {stop:g} s holds fewer than 2 samples")
        return Record(part, self.dt, self.name)

    def spectrum(self, periods: ArrayLike, damping: float = 0.05) -> Spectrum:
        """The elastic response spectra at these periods (s), for a fraction of critical damping.

        The result has the arrays ``period``, ``Sd`` and ``Sv`` (relative to the ground), ``Sa``
        (absolute) and ``PSa``, which is (2π/T)² Sd. A period of 0 gives the PGA. Periods × (points
        + 1,000) may be up to 3e10, which takes about an hour.
        """
        T = np.atleast_1d(_numbers("periods", periods))
        if len(bad := T[~(np.isfinite(T) & (T >= 0))]):
            raise InputError(f"periods must be finite and at least 0, not {bad[0]:g}")
        if not 0 <= (damping := finite_number("damping", damping)) < 1:
            raise InputError(f"damping must be from 0 to below 1, as 0.05 for 5 %, not {damping:g}")
        return response_spectrum(self.acceleration, self.dt, T, damping)
