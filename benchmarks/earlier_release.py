"""Cases per second through ``cftjax.sweep``, table included, beside an earlier release."""

from collections.abc import Iterator

import numpy as np

from benchmarks.first_answers import STUDIES
from benchmarks.releases import EARLIER, both_releases
from benchmarks.timing import Ratio

ROUNDS = 21
SWEEPS = {
    "sections": ("square CFTs", 1_000_000),
    "girders": ("girders", 1_000_000),
    "checks": ("code checks by one code", 100_000),
    "mixed_checks": ("code checks by all three", 100_000),
    "columns": ("column strengths", 8000),
    "curves": ("moment-curvature curves", 8000),
    "frame": ("frame histories", 2),
}


def ratios() -> Iterator[Ratio]:
    """Each release has a process that has compiled already, and the two take turns."""
    with both_releases() as (earlier, present):
        for name, (work, count) in SWEEPS.items():
            script = STUDIES, name, count
            with earlier.repeating(*script) as theirs, present.repeating(*script) as ours:
                times = np.array([(theirs(), ours()) for _ in range(ROUNDS)]).T
            yield Ratio(work, f"cftjax at {EARLIER}", *(count / times))
