"""Seeded random samples: plain, from a Sobol sequence, or from a Latin hypercube.

Any range of the samples can be drawn without drawing the earlier ones. So each batch of a sweep
draws its own samples, and the result does not depend on the batches.
"""

import copy
import functools
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from cftjax._numerics.constants import Floats
from cftjax.engine.memory import check_memory
from cftjax.errors import InputError, in_bytes, unknown
from cftjax.io.files import free_bytes
from cftjax.studies.distributions import Distribution, mixed, mixing_matrix, standard_normal

Points: TypeAlias = Callable[[int, int], Sequence[Floats]]
"""``points(start, stop)`` gives those samples in the unit cube, as an array for each input."""

_SOBOL_BITS = 30
_STRATUM_BYTES = 4
_SPOOLED_BYTES = 8_000_000  # Strata that take more than this go to a temporary file.
_STRATA_PER_WRITE = 1_000_000


def _uniform(generator: np.random.Generator, skipped: int, count: int) -> Floats:
    """The uniform numbers that a generator would give after ``skipped`` others. It is unchanged."""
    bits = copy.deepcopy(generator.bit_generator)
    assert isinstance(bits, np.random.PCG64)
    return np.random.Generator(bits.advance(skipped)).random(count)


def _random(inputs: int, samples: int, generator: np.random.Generator) -> Points:
    """Plain samples. Each input has its own stream, so a longer run extends a shorter one."""
    streams = generator.spawn(inputs)
    return lambda start, stop: [_uniform(stream, start, stop - start) for stream in streams]


def _sobol(inputs: int, samples: int, generator: np.random.Generator) -> Points:
    """SciPy's scrambled Sobol sequence, with a quick way to skip ahead.

    SciPy takes as long to skip points as to draw them. But in integers, point i is point i − 1 XOR
    a *direction number*, which is chosen by the lowest bit that is set in i. So point i is also
    point 0 XOR the direction numbers of all the bits in the Gray code of i. The direction numbers
    are found from SciPy's points on either side of each power of two.
    """
    from scipy.stats import qmc

    engine = qmc.Sobol(inputs, bits=_SOBOL_BITS, rng=generator)
    scale = 2**_SOBOL_BITS

    @functools.cache  # The engine cannot go back to an earlier point.
    def point(number: int) -> np.ndarray:
        if number > engine.num_generated:
            engine.fast_forward(number - engine.num_generated)
        return (engine.random(1)[0] * scale).astype(np.uint32)

    origin = point(0)
    directions = np.zeros((_SOBOL_BITS, inputs), np.uint32)
    for bit in range((samples - 1).bit_length()):
        directions[bit] = point(2**bit - 1) ^ point(2**bit)

    def points(start: int, stop: int) -> Sequence[Floats]:
        gray_code = start ^ (start >> 1)
        set_bits = [bit for bit in range(_SOBOL_BITS) if (gray_code >> bit) & 1]
        first = origin ^ np.bitwise_xor.reduce(directions[set_bits])
        later = np.arange(start + 1, stop)
        lowest_set_bits = np.bitwise_count((later & -later) - 1)
        changes = np.vstack([first, directions[lowest_set_bits]])
        return list(np.bitwise_xor.accumulate(changes).T / scale)

    return points


def _no_room_for_strata(inputs: int, samples: int, cause: str | None) -> InputError:
    return InputError(
        f"the Latin hypercube needs {in_bytes(_STRATUM_BYTES * samples * inputs)} in "
        f'{tempfile.gettempdir()} ({cause}); set TMPDIR, or use method = "sobol"'
    )


def _check_latin(inputs: int, samples: int) -> None:
    """Refuse strata that cannot be shuffled in memory, or kept in the temporary folder."""
    subject = f"samples: a Latin hypercube of {samples:,}"
    check_memory(_STRATUM_BYTES * samples, subject, 'use method = "sobol"')
    if (stored := _STRATUM_BYTES * samples * inputs) > _SPOOLED_BYTES:
        free = free_bytes(Path(tempfile.gettempdir(), "strata"))
        if stored > free:
            raise _no_room_for_strata(inputs, samples, f"{in_bytes(free)} is free")


def _latin(inputs: int, samples: int, generator: np.random.Generator) -> Points:
    """The Latin hypercube that SciPy would draw, without holding all of it in memory.

    Each input's range is cut into as many strata as there are samples, numbered from 1, and these
    are shuffled. A sample is (stratum − jitter) / samples, with a uniform jitter from 0 to 1. The
    shuffled strata are kept in a temporary file, unless they are few.
    """
    (jitter,) = generator.spawn(1)
    # SciPy draws all the jitters first, and then shuffles with the same generator.
    shuffler = copy.deepcopy(jitter)
    shuffler.bit_generator.advance(samples * inputs)  # type: ignore[attr-defined]
    file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115
    lock = threading.Lock()

    def points(start: int, stop: int) -> Sequence[Floats]:
        jitters = _uniform(jitter, start * inputs, (stop - start) * inputs).reshape(-1, inputs)
        columns = []
        for place in range(inputs):
            with lock:
                file.seek(_STRATUM_BYTES * (place * samples + start))
                strata = np.frombuffer(file.read(_STRATUM_BYTES * (stop - start)), np.uint32)
            columns.append((strata - jitters[:, place]) / samples)
        return columns

    weakref.finalize(points, file.close)
    try:
        for _ in range(inputs):
            strata = np.arange(1, samples + 1, dtype=np.uint32)
            shuffler.shuffle(strata)
            for start in range(0, samples, _STRATA_PER_WRITE):
                file.write(strata[start : start + _STRATA_PER_WRITE].data)
            del strata  # Otherwise two inputs' strata would be in memory at once.
    except OSError as error:
        raise _no_room_for_strata(inputs, samples, error.strerror) from None
    return points


_METHODS = {"random": _random, "lhs": _latin, "sobol": _sobol}


class Draws:
    """Random values of some inputs. The same arguments give the same values, in any process."""

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        samples: int,
        method: str,
        seed: int,
        correlations: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        if method not in _METHODS:
            raise InputError(unknown("sampling method", method, _METHODS))
        if method == "lhs" and samples <= 2**_SOBOL_BITS:
            _check_latin(len(distributions), samples)
        self._arguments = distributions, samples, method, seed
        self.correlations = correlations
        self._mixing = mixing_matrix(distributions, correlations) if correlations else None
        self._points: Points | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Draws"], tuple[object, ...]]:
        """Pickle only the arguments. A worker makes its own generator and strata from them."""
        return Draws, (*self._arguments, self.correlations)

    def between(self, start: int, stop: int) -> dict[str, Floats]:
        """The values of each input, in the samples from ``start`` up to but excluding ``stop``."""
        distributions, samples, method, seed = self._arguments
        if method != "random" and samples > 2**_SOBOL_BITS:
            raise InputError(f'{method} gives at most {2**_SOBOL_BITS:,} samples; use "random"')
        with self._lock:
            if self._points is None:
                generator = np.random.default_rng(seed)
                self._points = _METHODS[method](len(distributions), samples, generator)
        probabilities = self._points(start, stop)
        if self._mixing is None:
            each = zip(distributions.items(), probabilities, strict=True)
            return {name: distribution.quantile(p) for (name, distribution), p in each}
        normals = mixed(self._mixing, standard_normal(np.array(probabilities)))
        return {
            name: distribution.at_normal(z)
            for (name, distribution), z in zip(distributions.items(), normals, strict=True)
        }
