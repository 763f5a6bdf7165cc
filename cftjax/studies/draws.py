"""Seeded samples, any stretch of which can be drawn without those before it."""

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
"""The samples from one number up to another, in the unit cube, as a column for each input."""
_SOBOL_BITS = 30
_STRATUM_BYTES = 4
_SPOOLED_BYTES = 8_000_000  # of strata; more go to a temporary file


def _uniform(generator: np.random.Generator, skipped: int, count: int) -> Floats:
    bits = copy.deepcopy(generator.bit_generator)
    assert isinstance(bits, np.random.PCG64)
    return np.random.Generator(bits.advance(skipped)).random(count)


def _random(inputs: int, samples: int, generator: np.random.Generator) -> Points:
    """A stream for each input, so that more samples extend the fewer."""
    streams = generator.spawn(inputs)
    return lambda start, stop: [_uniform(stream, start, stop - start) for stream in streams]


def _sobol(inputs: int, samples: int, generator: np.random.Generator) -> Points:
    """SciPy's scrambled sequence, in which skipping ahead would take as long as drawing.

    Point i differs from the one before by the direction of the lowest bit that is set in i.
    """
    from scipy.stats import qmc

    engine, scale = qmc.Sobol(inputs, bits=_SOBOL_BITS, rng=generator), 2**_SOBOL_BITS

    @functools.cache  # the engine only goes forward
    def point(number: int) -> np.ndarray:
        if number > engine.num_generated:
            engine.fast_forward(number - engine.num_generated)
        return (engine.random(1)[0] * scale).astype(np.uint32)

    origin = point(0)
    directions = np.zeros((_SOBOL_BITS, inputs), np.uint32)
    for bit in range((samples - 1).bit_length()):
        directions[bit] = point(2**bit - 1) ^ point(2**bit)

    def points(start: int, stop: int) -> Sequence[Floats]:
        gray, later = start ^ (start >> 1), np.arange(start + 1, stop)
        used = [bit for bit in range(_SOBOL_BITS) if gray >> bit & 1]
        first = origin ^ np.bitwise_xor.reduce(directions[used])
        changes = np.vstack([first, directions[np.bitwise_count((later & -later) - 1)]])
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
    """SciPy's Latin hypercube, with the shuffled strata in a temporary file unless they are few."""
    (jitter,) = generator.spawn(1)
    shuffler = copy.deepcopy(jitter)
    shuffler.bit_generator.advance(samples * inputs)  # type: ignore[attr-defined]
    file, lock = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES), threading.Lock()  # noqa: SIM115

    def points(start: int, stop: int) -> Sequence[Floats]:
        within = _uniform(jitter, start * inputs, (stop - start) * inputs).reshape(-1, inputs)
        columns = []
        for place in range(inputs):
            with lock:
                file.seek(_STRATUM_BYTES * (place * samples + start))
                strata = np.frombuffer(file.read(_STRATUM_BYTES * (stop - start)), np.uint32)
            columns.append((strata - within[:, place]) / samples)
        return columns

    weakref.finalize(points, file.close)
    try:
        for _ in range(inputs):
            strata = np.arange(1, samples + 1, dtype=np.uint32)
            shuffler.shuffle(strata)
            for start in range(0, samples, 1_000_000):
                file.write(strata[start : start + 1_000_000].data)
            del strata
    except OSError as error:
        raise _no_room_for_strata(inputs, samples, error.strerror) from None
    return points


_METHODS = {"random": _random, "lhs": _latin, "sobol": _sobol}


class Draws:
    """Draws of some inputs: the same ones for the same arguments."""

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
        return Draws, (*self._arguments, self.correlations)

    def between(self, start: int, stop: int) -> dict[str, Floats]:
        """The samples from ``start`` up to ``stop``."""
        distributions, samples, method, seed = self._arguments
        if method != "random" and samples > 2**_SOBOL_BITS:
            raise InputError(f'{method} gives at most {2**_SOBOL_BITS:,} samples; use "random"')
        with self._lock:
            if self._points is None:
                generator = np.random.default_rng(seed)
                self._points = _METHODS[method](len(distributions), samples, generator)
        shares = self._points(start, stop)
        if self._mixing is None:
            return {
                k: x.quantile(share)
                for (k, x), share in zip(distributions.items(), shares, strict=True)
            }
        normals = mixed(self._mixing, standard_normal(np.array(shares)))
        return {k: x.at_normal(z) for (k, x), z in zip(distributions.items(), normals, strict=True)}
