"""Long work: the threads that run machine code, and the waits for them and for a compilation.

Ctrl-C must be able to end any wait. Python acts on a signal only between its own instructions, so
the main thread must not enter machine code that may never return. Nor may the process wait for such
code as it exits, which it would do for a ``ThreadPoolExecutor``. So these threads are daemons.
"""

import atexit
import concurrent.futures
import contextlib
import functools
import gc
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

_STACK_BYTES = 64 * 2**20  # a large kernel spills more than some systems give a thread
_WAKING_EVERY = 0.1  # seconds
_WAIT_FOR_STOP = 0.5  # seconds, for work that has been told to stop
_WAIT_AT_EXIT = 3  # seconds
_LONGEST_IN_PLACE = 0.25  # seconds; a call on the caller's thread is halted within twice that
_SLEEP_SHARE = 0.05  # of the time waited so far
_LONGEST_SLEEP = 0.01  # seconds
_NAME = "cftjax worker"
_STARTING = threading.Lock()
_Value = TypeVar("_Value")
_running: set[Future[Any]] = set()

NOTICE_AFTER = 2.0  # seconds, after which long work is announced
_FRAME_SLOTS = 2**17  # a block is a power of two, so this frame leaves a megabyte of its block free
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A pool of threads, which start as they are needed. Every back end frees the GIL."""

    def __init__(self, most: int) -> None:
        self._tasks = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]]()
        self._idle = threading.Semaphore(0)
        self._unstarted = threading.Semaphore(most)
        self._abandoned: set[Future[Any]] = set()

    def submit(self, function: Callable[..., _Value], *arguments: Any) -> Future[_Value]:
        """Have the next free thread call the function."""
        if not self._idle.acquire(blocking=False) and self._unstarted.acquire(blocking=False):
            try:
                self._start_thread()
            except RuntimeError:  # there may be memory for it later
                self._unstarted.release()
                raise
        future = Future[_Value]()
        self._tasks.put((future, functools.partial(function, *arguments)))
        return future

    def give_up(self, futures: Iterable[Future[Any]]) -> None:
        """Cancel these tasks. One that runs on is left behind, and its thread is replaced."""
        running = [future for future in futures if not future.cancel() and not future.done()]
        try:
            concurrent.futures.wait(running, _WAIT_FOR_STOP)
        finally:  # after a second Ctrl-C too
            for future in running:
                if not future.done():
                    self._abandoned.add(future)
                    self._start_thread()

    def _start_thread(self) -> None:
        with _STARTING:
            usual = threading.stack_size(_STACK_BYTES)
            try:
                threading.Thread(target=self._work, name=_NAME, daemon=True).start()
            finally:
                threading.stack_size(usual)

    def _work(self) -> None:
        while self._run(*self._tasks.get()):
            pass

    def _run(self, future: Future[Any], task: Callable[[], Any]) -> bool:
        """Run one task, and tell whether this thread is still needed."""
        if future.set_running_or_notify_cancel():
            _running.add(future)
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)
            _running.discard(future)
        if future in self._abandoned:
            self._abandoned.discard(future)
            return False
        if self._tasks.empty():
            self._idle.release()
        return True


@functools.cache
def workers(most: int, for_one_call: bool) -> Workers:
    """This process's pool of up to so many threads.

    Single calls have a pool of their own, or they would wait for all the chunks of a long sweep.
    """
    return Workers(most)


@functools.cache
def _watched_calls() -> dict[int, NDArray[np.int32]]:
    """The halt words of the calls in progress, by thread. A watchdog sets any that it sees twice.

    A *halt word* is one integer that a kernel's long loops read. They end once it is not zero.
    """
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
    os.register_at_fork(after_in_child=_running.clear)


def unmapped_stacks() -> int:
    """The bytes of address space that the threads will take, which have not yet started."""
    started = sum(thread.name == _NAME for thread in threading.enumerate())
    return max(cores() - started, 0) * _STACK_BYTES


def awaited(future: Future[_Value], unwanted: threading.Event | None = None) -> _Value:
    """The task's result. Raises ``CancelledError`` once another thread sets ``unwanted``."""
    while not future.done():
        if unwanted and unwanted.is_set():
            raise CancelledError
        with contextlib.suppress(TimeoutError):  # Windows does not interrupt a wait without an end
            future.exception(_WAKING_EVERY)
    return future.result()


def polls() -> Iterator[None]:
    """An endless loop for looking at work in progress. It sleeps longer as the work goes on."""
    started = time.perf_counter()
    while True:
        yield
        time.sleep(min(_SLEEP_SHARE * (time.perf_counter() - started), _LONGEST_SLEEP))


@contextlib.contextmanager
def meanwhile(function: Callable[[], _Value]) -> Iterator[Future[_Value]]:
    """Start one long call on another thread. It is given up if the block ends before it does."""
    pool = workers(cores(), for_one_call=True)
    future = pool.submit(function)
    try:
        yield future
    finally:
        pool.give_up([future])


@atexit.register
def _await_abandoned_work() -> None:
    """Give work that Ctrl-C has left behind some time to end, before Python shuts down.

    A thread that returns from XLA during the shutdown aborts the process. Work that outlasts this
    wait is long, and is unlikely to return in the moment that remains.
    """
    with contextlib.suppress(KeyboardInterrupt):
        concurrent.futures.wait(_running.copy(), _WAIT_AT_EXIT)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector.

    Importing JAX and tracing make millions of lasting objects, which it would visit in vain.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def on_a_roomy_stack(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Call a function beneath one huge stack frame, whose block then holds all deeper frames.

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
