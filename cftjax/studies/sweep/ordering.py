"""Working on several batches at once, and taking their results in order."""

import collections
import contextlib
from collections.abc import Callable, Generator, Iterable
from typing import Any


def in_order(
    submit: Callable[[Any], Any], tasks: Iterable[Any], window: Callable[[], int]
) -> Generator[Any]:
    """The tasks' results, with at most ``window()`` of them under way, which bounds the memory."""
    futures: collections.deque[Any] = collections.deque()
    try:
        for task in tasks:
            futures.append(submit(task))
            while len(futures) >= window():
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        for future in futures:
            with contextlib.suppress(Exception):  # a cluster may be gone
                future.cancel()
