"""The wait for a compilation: making it shorter, and saying that it goes on."""

import contextlib
import functools
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

NOTICE_AFTER = 2.0  # seconds
_FRAME_SLOTS = 2**17  # a block is a power of two, so this frame leaves a megabyte of its block free
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Importing JAX and tracing make millions of lasting objects, which it would only visit."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def on_a_roomy_stack(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Call a function beneath one huge frame, whose block of memory then holds all deeper frames.

    CPython keeps frames in blocks of 16 kB, and maps and unmaps one whenever a call crosses into
    it. Tracing calls deeply, and does that tens of thousands of times.
    """

    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Returned:
        return function(*arguments, **keywords)

    call.__code__ = call.__code__.replace(co_stacksize=_FRAME_SLOTS)
    return functools.wraps(function)(call)


def _say(message: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # there may be no such stream
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


@contextlib.contextmanager
def announced(message: str) -> Iterator[None]:
    """Write the message to standard error, once the work has taken long."""
    timer = threading.Timer(NOTICE_AFTER, _say, [message])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
