"""An artificial ground motion, fitted to the design spectrum of the Building Standard Law."""

import functools
import numbers

import jax
import numpy as np
from numpy.typing import NDArray

from cftjax._numerics.constants import GRAVITY
from cftjax.codes.building_law import CORNER_PERIODS, vibration_factor
from cftjax.errors import InputError, listed
from cftjax.motions.record import Record, finite_number, integral
from cftjax.motions.spectra import Series, unit_response

_DT = 0.01
_DAMPING = 0.05
_SHORTEST, _LONGEST = 5.0, 300.0  # s, of a record
_RAMP_PERIOD, _RAMP_FOOT = 0.16, 0.4
_RISE, _TAIL = 2.0, 0.05  # the envelope's rise in s, and what is left of it at the end
_BAND = (0.1, 0.18, 20.0, 30.0)  # Hz; the waves fade in between two, and out between two
_PERIODS = np.geomspace(0.05, 5.0, 140)
_STEPS, _RATIO_STEPS = 20, 3  # the first few only multiply by the target over the spectrum
_INNER_STEPS = 16
_STRIDE = 0.7  # of a full step, which would often just move a peak to another time


def design_spectrum(periods: Series, soil: int) -> Series:
    """Sa = g Rt(T), in mm/s². Below 0.16 s it falls in a straight line, to 0.4 g at T = 0."""
    with jax.ensure_compile_time_eval():
        Rt = np.asarray(vibration_factor(jax.numpy.asarray(periods), CORNER_PERIODS[soil]))
    return GRAVITY * np.interp(periods, [0, _RAMP_PERIOD], [_RAMP_FOOT, 1]) * Rt


def _envelope(time: Series) -> Series:
    """Of Jennings's type: a parabola, a plateau until half time, and an exponential decay."""
    return np.minimum(time / _RISE, 1) ** 2 * _TAIL ** np.maximum(2 * time / time[-1] - 1, 0)


def _high_pass(frequency: Series) -> NDArray[np.complex128]:
    """A causal Butterworth filter of order 3, against the slow waves that the envelope adds."""
    s = 1j * frequency / _BAND[0]
    return np.asarray(s**3 / ((s + 1) * (s**2 + s + 1)), np.complex128)


def _brought_to_rest(acceleration: Series, shapes: Series) -> Series:
    """Less a mix of slow shapes, to zero the last velocity and the last and mean displacement."""

    def remains(series: Series) -> list[float]:
        velocity = integral(series, _DT)
        displacement = integral(velocity, _DT)
        return [velocity[-1], displacement[-1], displacement.mean()]

    effects = np.transpose([remains(shape) for shape in shapes])
    return acceleration - np.linalg.solve(effects, remains(acceleration)) @ shapes


def _peaks(responses: Series) -> tuple[NDArray[np.intp], Series]:
    """Where each row is largest, and the signed top of a parabola through three samples there."""
    at = 1 + np.abs(responses[:, 1:-1]).argmax(axis=1)
    before, peak, after = (responses[np.arange(len(at)), at + k] for k in (-1, 0, 1))
    shift = np.clip((before - after) / (2 * (before - 2 * peak + after)), -0.5, 0.5)
    return at, peak + shift * (after - before) / 4


def _least_change(slopes: Series, misfit: Series) -> Series:
    """A small x for which ``slopes @ x`` nears ``misfit``, by a few conjugate-gradient steps.

    Stopping early restrains it. ``einsum`` avoids BLAS, whose threads crawl on a busy machine.
    """
    change, direction, last = np.zeros(slopes.shape[1]), np.zeros(slopes.shape[1]), 1.0
    for _ in range(_INNER_STEPS):
        gradient = np.einsum("ij,i", slopes, misfit)
        direction, last = gradient + (size := np.sum(gradient**2)) / last * direction, size
        effect = np.einsum("ij,j", slopes, direction)
        length = size / np.sum(effect**2)
        change, misfit = change + length * direction, misfit - length * effect
    return change


def _fitted(seed: int, soil: int, count: int) -> Series:
    """Gauss-Newton steps on the logarithms of the waves' amplitudes. The phases stay as drawn."""
    time = np.arange(count, dtype=np.float64) * _DT
    envelope = _envelope(time)
    shapes = envelope * (time / time[-1]) ** np.arange(3)[:, None]
    size = max(2 << count.bit_length(), 4096)
    frequency = np.fft.rfftfreq(size, _DT)[1:]
    frequency = frequency[frequency < _BAND[-1]]
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(frequency)))
    target = design_spectrum(_PERIODS, soil)
    levels = np.interp(1 / frequency, _PERIODS, target) / np.sqrt(frequency)
    waves = np.interp(frequency, _BAND, [0, 1, 1, 0]) * levels * phases
    transfers = np.fft.rfft([unit_response(T, _DAMPING, _DT, count) for T in _PERIODS], size)
    high_pass = _high_pass(np.fft.rfftfreq(size, _DT).astype(np.float64))
    echoes = np.fft.irfft(transfers * high_pass)
    ease = np.sqrt(frequency)  # so that a change costs the same in every octave

    best, least = np.zeros(count), np.inf
    for step in range(_STEPS):
        steady = np.fft.irfft(np.concatenate([[0], waves]), size)[:count]
        filtered = np.fft.irfft(high_pass * np.fft.rfft(envelope * steady, size))[:count]
        acceleration = _brought_to_rest(filtered, shapes)
        places, peaks = _peaks(np.fft.irfft(transfers * np.fft.rfft(acceleration, size))[:, :count])
        misfit = np.log(target / np.abs(peaks))
        if (spread := np.mean((misfit - misfit.mean()) ** 4)) < least:
            best, least = acceleration * np.exp(misfit.mean()), spread
        if step < _RATIO_STEPS:
            waves *= np.exp(np.interp(1 / frequency, _PERIODS, misfit))
            continue
        weights = np.zeros((len(_PERIODS), size))
        for row, echo, at, peak in zip(weights, echoes, places, peaks, strict=True):
            row[: at + 1] = echo[at::-1] * envelope[: at + 1] / peak
        slopes = (np.fft.rfft(weights)[:, 1 : len(waves) + 1] * waves.conj()).real * (2 / size)
        waves *= np.exp(np.clip(_STRIDE * ease * _least_change(slopes * ease, misfit), -0.5, 0.5))
    return best


@functools.lru_cache(maxsize=64)
def _record(seed: int, soil: int, count: int) -> Record:
    return Record(_fitted(seed, soil, count), _DT, f"artificial-{seed}" if seed else "artificial")


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def artificial_record(seed: int = 0, soil: int = 2, duration: float = 30.0) -> Record:
    """An artificial motion, which no instrument recorded, at steps of 0.01 s.

    Waves of random phase, under an envelope that is at full strength from 2 s until half time, are
    fitted at 5 % damping to ``design_spectrum``: C0 = 1 and Z = 1. The ground ends at rest, where
    it began.

    Its name is ``artificial``, or ``artificial-3`` for seed 3, whatever the soil.

    Args:
        seed: Picks the phases.
        soil: The class of soil, 1 (hard) to 3 (soft).
        duration: In s, from 5 to 300. Below 10 s, long periods fit less well.
    """
    if not _is_whole(seed) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")
    if not _is_whole(soil) or soil not in CORNER_PERIODS:
        raise InputError(f"soil must be {listed([*map(str, CORNER_PERIODS)], 'or')}, not {soil!r}")
    if not _SHORTEST <= (duration := finite_number("duration", duration)) <= _LONGEST:
        raise InputError(f"duration must be from {_SHORTEST:g} to {_LONGEST:g} s, not {duration:g}")
    return _record(int(seed), int(soil), round(duration / _DT) + 1)
