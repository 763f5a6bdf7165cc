"""How long a study will take: refusing what is absurd, and saying early what is long.

A study counts its work in evaluations of its analysis. The time for the rest follows from the rate
of the first few seconds, without the time for compiling.
"""

import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

from cftjax.engine.workers import cores
from cftjax.errors import InputError

TOO_MANY_EVALUATIONS = 10**12
_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_FIRST_LOOK = 5  # seconds of work before the rate is trusted
_WORTH_SAYING = 5 * _MINUTE
_TOO_LONG = 30 * _DAY

clock = time.monotonic


def in_words(seconds: float) -> str:
    """A long time, such as ``40 minutes`` or ``3 days``."""
    for unit, length in (("years", 365 * _DAY), ("days", _DAY), ("hours", _HOUR)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / _MINUTE:.0f} minutes"


@dataclasses.dataclass(eq=False)
class Pace:
    """The progress of one study. Making one refuses a study of too many evaluations.

    Attributes:
        total: The evaluations that the study needs. A search can only estimate them.
        subject: What makes the study so large, such as ``20 cases × 1,000 samples``.
        cure: How to make it smaller.
        may_refuse: Whether a study that would take over a month is refused. One that saves its
            batches, or whose cluster may grow, is not.
        side_by_side: How many reports of progress may come together; by default one for each core.
        done: The evaluations so far.
    """

    total: float
    subject: str
    cure: str
    may_refuse: bool = True
    side_by_side: int | None = None
    done: float = 0

    def __post_init__(self) -> None:
        if self.total >= TOO_MANY_EVALUATIONS:
            raise InputError(
                f"{self.subject} would need about {self.total:.0e} evaluations, and a study must "
                f"have fewer than {TOO_MANY_EVALUATIONS:.0e}; {self.cure}"
            )
        self._started = clock()
        self._reports = 0
        self._has_spoken = False

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leave out the time of some work that is done only once, such as compiling.

        If nothing has been counted yet, all the time so far is left out.
        """
        before = clock() if self.done else self._started
        yield
        self._started += clock() - before

    @contextlib.contextmanager
    def counting(self, count: int) -> Iterator[Callable[[int], None]]:
        """Count so many evaluations: some as they are reported, and the rest at the end."""
        after = self.done + count
        yield self.advance
        if self.done < after:
            self.advance(after - self.done)

    def advance(self, count: float) -> None:
        """Count more evaluations. If the rest will take long, say so once on standard error."""
        self.done += count
        self._reports += 1
        elapsed = clock() - self._started
        if self._has_spoken or elapsed < _FIRST_LOOK or not self.done:
            return
        # Until each core has reported, much work has been done that is not yet counted.
        if self._reports < (self.side_by_side or cores()):
            return
        left = elapsed * (self.total - self.done) / self.done
        if left > _TOO_LONG and self.may_refuse:
            raise InputError(f"{self.subject} would take about {in_words(left)}; {self.cure}")
        self.may_refuse = False  # A run that is stopped for a while must not be lost by that.
        if left > _WORTH_SAYING:
            self._has_spoken = True
            notice = (
                f"cftjax: {self.subject} will take about {in_words(left)} more, at the rate so "
                f"far. For a shorter run, {self.cure}."
            )
            with contextlib.suppress(AttributeError, OSError, ValueError):  # there may be no stream
                tqdm.write(notice, file=sys.stderr)  # above any progress bar
