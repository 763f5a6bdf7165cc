"""What a kernel is asked to compute."""

import dataclasses
import os
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from cftjax.analyses.catalogue import Analysis

if TYPE_CHECKING:
    from cftjax.analyses.evaluation import Outcome

_TRUE = ("y", "yes", "t", "true", "on", "1")  # as JAX reads its environment


def working_dtype() -> np.dtype[Any]:
    """float64, unless the user has switched it off."""
    if "jax" in sys.modules:
        import jax

        return np.dtype(jax.dtypes.canonicalize_dtype(float))
    double = os.environ.get("JAX_ENABLE_X64", "").lower() in _TRUE
    return np.dtype(np.float64 if double else np.float32)


class Case(Protocol):
    """Computes one case. ``str`` names it in messages."""

    @property
    def analysis(self) -> Analysis | None:
        """The one that it runs, if any."""

    def __call__(self, inputs: Mapping[str, Any], /) -> "Outcome":
        """Each input is one number; or a word, if it is a choice that is fixed."""


@dataclasses.dataclass(frozen=True)
class AnalysisCase:
    """An analysis as it was declared. An input in ``left_blank`` is not given where it is NaN."""

    analysis: Analysis
    left_blank: tuple[str, ...] = ()

    def __call__(self, inputs: Mapping[str, Any]) -> "Outcome":
        from cftjax.analyses.evaluation import evaluate_with_blanks

        return evaluate_with_blanks(self.analysis, inputs, self.left_blank)

    def __str__(self) -> str:
        return f"analysis {self.analysis.name!r}"


def derivative_name(output: str, wrt: str) -> str:
    """The column that holds d output / d wrt."""
    return f"d{output}_d{wrt}"


class Curve(NamedTuple):
    """The input along which so many cases differ in nothing else, and can share their work."""

    input: str
    points: int


def most_points(analysis: Analysis) -> int:
    """A longer curve is run point by point, to bound a chunk's memory."""
    return max(4000, 1_000_000 // analysis.chunk_size)


class Signature(NamedTuple):
    """All that a compilation depends on. The numbers, and the count of cases, do not matter."""

    case: Case
    inputs: tuple[str, ...]  # those that are read from columns
    outputs: tuple[str, ...]
    wrt: tuple[str, ...]
    size: int  # of a chunk: the cases, or the whole curves, of one call
    precision: np.dtype[Any]
    curve: Curve | None = None
    fixed: tuple[tuple[str, str], ...] = ()  # the choices that are one word in every case
    without_slopes: tuple[str, ...] = ()  # the outputs that are not differentiated

    @property
    def points(self) -> int:
        """The rows that each place in a chunk makes."""
        return self.curve.points if self.curve else 1
