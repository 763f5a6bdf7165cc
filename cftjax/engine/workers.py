"""The threads that run machine code, and waiting for them in a way that Ctrl-C can end.

Python acts on a signal only between its own instructions, so the main thread must not enter machine
code that may never return. Nor may the process wait for such code as it exits, which it would do
for a ``ThreadPoolExecutor``. So these threads are daemons.
"""

import concurrent.futures
import contextlib
import functools
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_STACK_BYTES = 64 * 2**20  # a large kernel spills more than some systems give a thread
_WAKING_EVERY = 0.1  # seconds
_PATIENCE = 0.5  # seconds, for work that has been told to stop
_LONGEST_IN_PLACE = 0.25  # seconds; a call on the caller's thread is halted within twice that
_STARTING = threading.Lock()
_Value = TypeVar("_Value")


def cores() -> int:
    """How many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A pool of threads. Every back end frees the interpreter's lock while it computes."""

    def __init__(self, count: int) -> None:
        self._tasks = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]]()
        self._abandoned: set[Future[Any]] = set()
        for _ in range(count):
            self._start_thread()

    def submit(self, function: Callable[..., _Value], *arguments: Any) -> Future[_Value]:
        """Have the next free thread call the function."""
        future = Future[_Value]()
        self._tasks.put((future, functools.partial(function, *arguments)))
        return future

    def give_up(self, futures: Iterable[Future[Any]]) -> None:
        """Cancel these tasks. One that runs on is left behind, and its thread is replaced."""
        running = [future for future in futures if not future.cancel() and not future.done()]
        for future in concurrent.futures.wait(running, _PATIENCE).not_done:
            self._abandoned.add(future)
            self._start_thread()

    def _start_thread(self) -> None:
        with _STARTING:
            usual = threading.stack_size(_STACK_BYTES)
            try:
                threading.Thread(target=self._work, name="cftjax", daemon=True).start()
            finally:
                threading.stack_size(usual)

    def _work(self) -> None:
        while self._run(*self._tasks.get()):
            pass

    def _run(self, future: Future[Any], task: Callable[[], Any]) -> bool:
        """Run one task, and tell whether this thread is still needed."""
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)
        was_replaced = future in self._abandoned
        self._abandoned.discard(future)
        return not was_replaced


@functools.cache
def workers(count: int) -> Workers:
    """This process's pool of so many threads."""
    return Workers(count)


@functools.cache
def _watched_calls() -> dict[int, NDArray[np.int32]]:
    """The halt word of each thread's call in progress. A watchdog sets one that it sees twice."""
    calls: dict[int, NDArray[np.int32]] = {}

    def watch() -> None:
        while True:
            earlier = calls.copy()
            time.sleep(_LONGEST_IN_PLACE)
            for thread, halt in earlier.items():
                if calls.get(thread) is halt:
                    halt[0] = 1

    threading.Thread(target=watch, name="cftjax watchdog", daemon=True).start()
    return calls


@contextlib.contextmanager
def halted_if_slow(halt: NDArray[np.int32]) -> Iterator[None]:
    """Set a kernel's halt word if the block takes long. Its loops then end, and Python resumes."""
    calls = _watched_calls()
    calls[threading.get_ident()] = halt
    try:
        yield
    finally:
        del calls[threading.get_ident()]


if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=workers.cache_clear)
    os.register_at_fork(after_in_child=_watched_calls.cache_clear)


def unmapped_stacks() -> int:
    """The bytes of address space that the threads will take, if they have not yet started."""
    return 0 if workers.cache_info().currsize else cores() * _STACK_BYTES


def awaited(future: Future[_Value], unwanted: threading.Event | None = None) -> _Value:
    """The task's result. Raises ``CancelledError`` once another thread sets ``unwanted``."""
    while not future.done():
        if unwanted and unwanted.is_set():
            raise CancelledError
        with contextlib.suppress(TimeoutError):  # Windows does not interrupt a wait without an end
            future.exception(_WAKING_EVERY)
    return future.result()


@contextlib.contextmanager
def meanwhile(function: Callable[[], _Value]) -> Iterator[Future[_Value]]:
    """Start one long call on another thread. It is given up if the block ends before it does."""
    pool = workers(cores())
    future = pool.submit(function)
    try:
        yield future
    finally:
        pool.give_up([future])
