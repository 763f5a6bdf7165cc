"""An artificial ground motion, fitted to the design spectrum of the Building Standard Law.

The motion is a sum of waves of random phase, multiplied by an envelope, filtered, and brought to
rest. The waves' amplitudes are changed until its response spectrum is close to the target.
"""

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
_SHORTEST = 5.0  # s, of a record
_LONGEST = 300.0
_RAMP_PERIOD = 0.16  # s; below it, the target falls along a straight line
_RAMP_FOOT = 0.4  # the target at T = 0, over that at the ramp's top
_RISE_TIME = 2.0  # s, of the envelope
_TAIL = 0.05  # what is left of the envelope at the end
_BAND = (0.1, 0.18, 20.0, 30.0)  # Hz; the waves fade in between two, and out between two
_PERIODS = np.geomspace(0.05, 5.0, 140)  # at which the spectrum is fitted
_ITERATIONS = 20
_RATIO_ITERATIONS = 3  # the first few only multiply each wave by the target over the spectrum
_CONJUGATE_GRADIENT_STEPS = 16
_RELAXATION = 0.7  # of a full step, which would often just move a peak to another time


def design_spectrum(periods: Series, soil: int) -> Series:
    """Sa = g Rt(T), in mm/s². Below 0.16 s it falls in a straight line, to 0.4 g at T = 0."""
    with jax.ensure_compile_time_eval():
        Rt = np.asarray(vibration_factor(jax.numpy.asarray(periods), CORNER_PERIODS[soil]))
    return GRAVITY * np.interp(periods, [0, _RAMP_PERIOD], [_RAMP_FOOT, 1]) * Rt


def _envelope(time: Series) -> Series:
    """An envelope of Jennings's type: a parabola, a plateau until half time, and then a decay."""
    return np.minimum(time / _RISE_TIME, 1) ** 2 * _TAIL ** np.maximum(2 * time / time[-1] - 1, 0)


def _high_pass(frequency: Series) -> NDArray[np.complex128]:
    """A causal Butterworth filter of order 3, against the slow waves that the envelope adds."""
    s = 1j * frequency / _BAND[0]
    return np.asarray(s**3 / ((s + 1) * (s**2 + s + 1)), np.complex128)


def _brought_to_rest(acceleration: Series, shapes: Series) -> Series:
    """Subtract the mix of three slow shapes that leaves the ground at rest, where it began.

    The last velocity, the last displacement and the mean displacement all become zero.
    """

    def residuals(series: Series) -> list[float]:
        velocity = integral(series, _DT)
        displacement = integral(velocity, _DT)
        return [velocity[-1], displacement[-1], displacement.mean()]

    effects = np.transpose([residuals(shape) for shape in shapes])
    return acceleration - np.linalg.solve(effects, residuals(acceleration)) @ shapes


def _peaks(responses: Series) -> tuple[NDArray[np.intp], Series]:
    """The sample at which each row is largest, and the signed top of a parabola through it."""
    samples = 1 + np.abs(responses[:, 1:-1]).argmax(axis=1)
    before, peak, after = (responses[np.arange(len(samples)), samples + k] for k in (-1, 0, 1))
    shift = np.clip((before - after) / (2 * (before - 2 * peak + after)), -0.5, 0.5)
    return samples, peak + shift * (after - before) / 4


def _least_squares(jacobian: Series, residual: Series) -> Series:
    """A small x for which ``jacobian @ x`` nears ``residual``, by a few conjugate gradients.

    Stopping early keeps x small. ``einsum`` avoids BLAS, whose threads crawl on a busy machine.
    """
    x = np.zeros(jacobian.shape[1])
    direction = np.zeros(jacobian.shape[1])
    last_squared = 1.0
    for _ in range(_CONJUGATE_GRADIENT_STEPS):
        gradient = np.einsum("ij,i", jacobian, residual)
        squared = np.sum(gradient**2)
        direction = gradient + squared / last_squared * direction
        effect = np.einsum("ij,j", jacobian, direction)
        length = squared / np.sum(effect**2)
        x = x + length * direction
        residual = residual - length * effect
        last_squared = squared
    return x


def _fitted(seed: int, soil: int, count: int) -> Series:
    """The acceleration of ``count`` samples whose spectrum came closest to the target.

    The residuals are log(target / spectrum). Gauss-Newton steps change the logarithms of the
    waves' amplitudes, and the phases stay as they were drawn.
    """
    time = np.arange(count, dtype=np.float64) * _DT
    envelope = _envelope(time)
    slow_shapes = envelope * (time / time[-1]) ** np.arange(3)[:, None]
    size = max(2 << count.bit_length(), 4096)  # of the transforms; no convolution wraps around
    frequency = np.fft.rfftfreq(size, _DT)[1:]
    frequency = frequency[frequency < _BAND[-1]]
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(frequency)))
    target = design_spectrum(_PERIODS, soil)
    amplitudes = np.interp(1 / frequency, _PERIODS, target) / np.sqrt(frequency)
    waves = np.interp(frequency, _BAND, [0, 1, 1, 0]) * amplitudes * phases
    transfers = np.fft.rfft([unit_response(T, _DAMPING, _DT, count) for T in _PERIODS], size)
    high_pass = _high_pass(np.fft.rfftfreq(size, _DT).astype(np.float64))
    impulse_responses = np.fft.irfft(transfers * high_pass)
    scaling = np.sqrt(frequency)  # of the unknowns, so that a change costs the same in any octave

    best = np.zeros(count)
    least_misfit = np.inf
    for iteration in range(_ITERATIONS):
        steady = np.fft.irfft(np.concatenate([[0], waves]), size)[:count]
        filtered = np.fft.irfft(high_pass * np.fft.rfft(envelope * steady, size))[:count]
        acceleration = _brought_to_rest(filtered, slow_shapes)
        responses = np.fft.irfft(transfers * np.fft.rfft(acceleration, size))[:, :count]
        samples, peaks = _peaks(responses)
        residual = np.log(target / np.abs(peaks))
        misfit = np.mean((residual - residual.mean()) ** 4)  # a factor removes the mean
        if misfit < least_misfit:
            best = acceleration * np.exp(residual.mean())
            least_misfit = misfit
        if iteration < _RATIO_ITERATIONS:
            waves *= np.exp(np.interp(1 / frequency, _PERIODS, residual))
            continue
        # The derivatives of each log(peak): first by the steady samples, and then by the waves.
        by_samples = np.zeros((len(_PERIODS), size))
        for row, impulse, i, peak in zip(
            by_samples, impulse_responses, samples, peaks, strict=True
        ):
            row[: i + 1] = impulse[i::-1] * envelope[: i + 1] / peak
        jacobian = (np.fft.rfft(by_samples)[:, 1 : len(waves) + 1] * waves.conj()).real * (2 / size)
        change = _RELAXATION * scaling * _least_squares(jacobian * scaling, residual)
        waves *= np.exp(np.clip(change, -0.5, 0.5))
    return best


@functools.lru_cache(maxsize=64)
def _record(seed: int, soil: int, count: int) -> Record:
    return Record(_fitted(seed, soil, count), _DT, f"artificial-{seed}" if seed else "artificial")


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def artificial_record(seed: int = 0, soil: int = 2, duration: float = 30.0) -> Record:
    """An artificial motion, which no instrument recorded, at steps of 0.01 s.

    It is a sum of waves of random phase, under an envelope that is at full strength from 2 s until
    half time. At 5 % damping, it is fitted to the spectrum Sa = g Rt(T) of Japan's Building
    Standard Law, with C0 = 1 and Z = 1. The ground ends at rest, where it began.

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
