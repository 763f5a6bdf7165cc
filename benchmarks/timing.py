"""Timing several pieces of work in turn, so that all meet the same load on the machine."""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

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


def note(line: str) -> None:
    """Tell of something that is not in the table."""
    print(line, file=sys.stderr, flush=True)


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def median_and_range(ratios: NDArray[np.float64]) -> str:
    """Of the rounds' ratios."""
    middle, least, most = (
        _rounded(x, 3 if x >= 10 else 2) for x in np.quantile(ratios, [0.5, 0, 1])
    )
    return f"{middle} ({least} to {most})"


class Ratio(NamedTuple):
    """A row of the table: the rates of a peer and of cftjax, in each round."""

    work: str
    peer: str
    theirs: NDArray[np.float64]
    ours: NDArray[np.float64]

    def __str__(self) -> str:
        """Medians, and the range of the rounds' ratios."""
        rates = " | ".join(_rounded(np.median(x), 2) for x in (self.theirs, self.ours))
        ratio = median_and_range(self.ours / self.theirs)
        return f"| {self.work} | {self.peer} | {rates} | {ratio} |"
