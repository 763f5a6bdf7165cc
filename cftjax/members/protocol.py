"""A history of drift, as its points of reversal and the steps between them.

A *leg* runs straight from one reversal to the next.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

STANDARD_AMPLITUDES = (0.0025, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05)
STANDARD_CYCLES = 2
_STEPS_TO_LARGEST = 20  # a step is at most the largest drift over this
_FEWEST_STEPS = 6  # between two reversals
_FEWEST_IF_FURTHER = 20  # in a leg that goes further than any before it, and may pass a sharp peak
_STEPS_IF_MONOTONIC = 100
_NOISE = 0.01  # in a noisy history, a reversal below this share of the largest drift is left out
_MOST_SMALL_REVERSALS = 40  # a history with more of them is noisy


def _reversals(drifts: NDArray[np.float64], noise: float) -> list[int]:
    """The indices of a history's start, of its reversals, and of its last furthest point.

    The history starts at zero. A turn counts only if it goes back by more than ``noise``.
    """
    indices = [0]
    furthest = 0  # the index of the furthest point of the present leg
    direction = 0.0
    for index, drift in enumerate(drifts):
        change = drift - drifts[furthest]
        if change * direction > 0 or (direction == 0 and abs(change) > noise):
            furthest = index
            direction = np.sign(change)
        elif abs(change) > noise:
            indices.append(furthest)
            furthest = index
            direction = -direction
    return [*indices, furthest]


def _steps_of_legs(targets: NDArray[np.float64], largest: float) -> NDArray[np.int64]:
    """How many steps each leg takes. The first leg takes more, as it starts with short ones."""
    lengths = np.abs(np.diff(targets))
    passes_highest = targets[1:] > np.maximum.accumulate(targets)[:-1]
    passes_lowest = targets[1:] < np.minimum.accumulate(targets)[:-1]
    fewest = np.where(passes_highest | passes_lowest, _FEWEST_IF_FURTHER, _FEWEST_STEPS)
    steps = np.maximum(np.ceil(lengths * (_STEPS_TO_LARGEST / largest) - 1e-9), fewest)
    steps[0] = _STEPS_IF_MONOTONIC if len(lengths) == 1 else 2 * steps[0]
    return steps.astype(np.int64)


@dataclasses.dataclass(frozen=True, eq=False)
class DriftProtocol:
    """The drifts that a cantilever is taken through, from zero.

    Attributes:
        targets: The drift at the start, and at the end of each leg.
        steps: The number of steps in each leg. They are equal, but in the first leg they grow.
        places: For each point that the user gave, how many steps lie before it.
    """

    targets: NDArray[np.float64]
    steps: NDArray[np.int64]
    places: NDArray[np.float64]

    @classmethod
    def through(
        cls, drifts: Sequence[float] | NDArray[np.float64], is_measured: bool, mesh: int
    ) -> Self:
        """The protocol that runs straight from zero through these drifts, which are not all zero.

        If they are measured and noisy, small reversals are left out. ``mesh`` multiplies the
        number of steps.
        """
        points = np.r_[0.0, drifts]
        largest = np.abs(points).max()
        ends = _reversals(points, 0.0)
        if is_measured:
            without_noise = _reversals(points, _NOISE * largest)
            if len(ends) - len(without_noise) > _MOST_SMALL_REVERSALS:
                ends = without_noise
        targets = points[ends]
        steps = mesh * _steps_of_legs(targets, largest)
        protocol = cls(targets=targets, steps=steps, places=np.zeros(0))

        # Each given point is placed among the steps by the distance that is travelled up to it.
        lengths = np.abs(np.diff(targets))
        leg = np.minimum(np.searchsorted(ends, np.arange(1, len(points))), len(lengths)) - 1
        share = np.clip((points[1:] - targets[leg]) / np.diff(targets)[leg], 0, 1)
        to_points = (lengths.cumsum() - lengths)[leg] + share * lengths[leg]
        to_steps = np.r_[0, np.abs(np.diff(protocol.drifts())).cumsum()]
        places = np.interp(to_points, to_steps, np.arange(len(to_steps))).round(9)
        return dataclasses.replace(protocol, places=places)

    @classmethod
    def of_cycles(cls, amplitudes: Sequence[float], cycles: Sequence[int], mesh: int) -> Self:
        """The protocol of so many whole cycles at each amplitude, which then returns to zero."""
        peaks = np.repeat(amplitudes, cycles)
        return cls.through(np.r_[np.outer(peaks, [1, -1]).ravel(), 0], is_measured=False, mesh=mesh)

    @property
    def count(self) -> int:
        """The number of steps in all the legs."""
        return int(self.steps.sum())

    def drifts(self) -> NDArray[np.float64]:
        """The drift at the start, and after each step. In the first leg it grows as a parabola."""
        drifts = np.interp(np.arange(self.count + 1), np.r_[0, self.steps.cumsum()], self.targets)
        drifts[: self.steps[0]] *= np.arange(self.steps[0]) / self.steps[0]
        return drifts
