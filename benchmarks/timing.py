"""Timing several pieces of work in turn, so that all meet the same load on the machine."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

ROUNDS = 5


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(*works: Callable[[], object], rounds: int = ROUNDS) -> NDArray[np.float64]:
    """The times of each piece of work, a row each, over the rounds."""
    return np.array([[seconds(work) for work in works] for _ in range(rounds)]).T


def spread(ratios: NDArray[np.float64], digits: int = 0) -> str:
    """The median of the rounds' ratios, with their range."""
    middle, least, most = (f"{x:,.{digits}f}" for x in np.quantile(ratios, [0.5, 0, 1]))
    return f"{middle} ({least} to {most})"
