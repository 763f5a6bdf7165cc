"""The wait for a compilation: making it shorter, and saying that it goes on."""

import contextlib
import gc
import sys
import threading
from collections.abc import Iterator

NOTICE_AFTER = 2.0  # seconds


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
