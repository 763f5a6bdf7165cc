"""NVIDIA's driver: its cards, their memory, and running a kernel. Only this file calls it.

The calls go through NVIDIA's cuda-bindings, in which each returns a status and then its results.
"""

import contextlib
import ctypes
import dataclasses
import functools
import queue
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cftjax.engine.cuda.threads import BLOCK
from cftjax.engine.llvm.runtime import KERNEL_NAME
from cftjax.engine.workers import polls
from cftjax.errors import InputError, in_bytes

STREAMS_PER_CARD = 4
"""The number of chunks under way on a card, so that some are copied while others run."""
_OLDEST_CARD = 60  # the least compute capability, times ten
_LONGEST_NAME = 256  # bytes, of a card's name
_DEFAULT_STREAM = 0
# Without this lock, each of a worker's threads could make its own cards and streams.
_STARTING = threading.RLock()

INSTALL = "install cftjax with the extra [cuda13], or with [cuda] for a driver older than 580"
OR_THE_CPU = "or choose the backend llvm, which runs on the CPU"
_UPDATE = "update NVIDIA's driver"
_CURES = {
    "CUDA_ERROR_NO_DEVICE": "check that nvidia-smi lists a card, and CUDA_VISIBLE_DEVICES too",
    "CUDA_ERROR_STUB_LIBRARY": "install NVIDIA's driver, and take stubs out of LD_LIBRARY_PATH",
    "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH": "restart the machine, whose driver was updated",
    "CUDA_ERROR_UNSUPPORTED_PTX_VERSION": _UPDATE,
    "CUDA_ERROR_INVALID_PTX": _UPDATE,
    "CUDA_ERROR_JIT_COMPILER_NOT_FOUND": "install the whole of NVIDIA's driver, with its compiler",
    "CUDA_ERROR_DEVICE_UNAVAILABLE": "end the other program that holds the card for itself",
    "CUDA_ERROR_OUT_OF_MEMORY": "end other programs that use the card, or lower chunk_size",
    "CUDA_ERROR_LAUNCH_TIMEOUT": "restart Python, and use a card that drives no screen",
}
# After most other faults, the process cannot use the card again.
_USUAL_CURE = "restart Python, and run 'cftjax doctor --backend cuda'"


@functools.cache
def _bindings() -> Any:
    """NVIDIA's module of driver calls. It is optional, so it is imported only when needed."""
    try:
        from cuda.bindings import driver
    except ImportError as error:
        raise InputError(f"NVIDIA's cuda-bindings cannot be loaded ({error}); {INSTALL}") from None
    return driver


def _answer(name: str, *arguments: Any) -> tuple[Any, ...]:
    """Call a function of the driver, and return its status and its results."""
    function = getattr(_bindings(), name)
    try:
        return function(*arguments)
    except (KeyError, ValueError) as error:  # a status that is newer than the bindings
        raise InputError(
            f"NVIDIA's driver gave {name} an unknown answer ({error}); {_USUAL_CURE}, {OR_THE_CPU}"
        ) from None
    except RuntimeError as error:  # the driver's library is missing, or lacks this function
        raise InputError(
            f"NVIDIA's driver is missing, or too old to have {name}; on a machine with an NVIDIA "
            f"card, install a current driver, {OR_THE_CPU}"
        ) from error


def _call(name: str, *arguments: Any) -> Any:
    """Call the driver, and return its one result or a tuple of several. Raise at any fault."""
    status, *results = _answer(name, *arguments)
    _check(name, status)
    return results[0] if len(results) == 1 else tuple(results)


def _check(name: str, status: Any) -> None:
    """Raise an error that says what to do, unless the function ``name`` succeeded."""
    if status != _bindings().CUresult.CUDA_SUCCESS:
        cure = _CURES.get(status.name, _USUAL_CURE)
        raise InputError(
            f"NVIDIA's driver answered {name} with {status.name}; {cure}, {OR_THE_CPU}"
        )


def libdevice() -> Path:
    """The path of NVIDIA's library of mathematical functions. JAX's CUDA plugins install it."""
    try:
        from cuda import pathfinder

        return Path(pathfinder.find_bitcode_lib("device"))
    except (ImportError, AttributeError, RuntimeError):  # no pathfinder, an old one, or no file
        raise InputError(
            f"NVIDIA's libdevice is not found; {INSTALL}, or set CUDA_HOME to a toolkit's folder"
        ) from None


@dataclasses.dataclass(frozen=True, eq=False)
class Card:
    """One GPU.

    Attributes:
        name: The name that the driver gives it.
        capability: Its compute capability times ten, such as 90 for an H100.
        multiprocessors: The number of its streaming multiprocessors.
        has_time_limit: Whether the system ends a kernel after a few seconds, as it does on a card
            that drives a screen.
        context: Its primary context, which JAX and other libraries share.
    """

    name: str
    capability: int
    multiprocessors: int
    has_time_limit: bool
    context: Any

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        """Within this context, the calling thread's driver calls go to this card."""
        _call("cuCtxPushCurrent", self.context)
        try:
            yield
        finally:
            _bindings().cuCtxPopCurrent()  # Not checked: it would only repeat an earlier fault.

    def memory(self) -> tuple[int, int]:
        """The card's free memory and its total memory, in bytes."""
        with self.current():
            free, total = _call("cuMemGetInfo")
        return free, total


def _card(number: int) -> Card:
    """Describe the card with this number. A card that is too old is refused."""
    device = _call("cuDeviceGet", number)

    def attribute(name: str) -> int:
        which = getattr(_bindings().CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
        return _call("cuDeviceGetAttribute", which, device)

    name = _call("cuDeviceGetName", _LONGEST_NAME, device).partition(b"\0")[0].decode()
    capability = 10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute("COMPUTE_CAPABILITY_MINOR")
    if capability < _OLDEST_CARD:
        raise InputError(
            f"card {number}, {name}, has the compute capability {capability / 10}, and needs "
            f"{_OLDEST_CARD / 10}; leave it out by CUDA_VISIBLE_DEVICES, {OR_THE_CPU}"
        )
    return Card(
        name=name,
        capability=capability,
        multiprocessors=attribute("MULTIPROCESSOR_COUNT"),
        has_time_limit=bool(attribute("KERNEL_EXEC_TIMEOUT")),
        context=_call("cuDevicePrimaryCtxRetain", device),
    )


def driver_version() -> tuple[int, int]:
    """The newest version of CUDA that the driver can run, such as (13, 0)."""
    major, rest = divmod(_call("cuDriverGetVersion"), 1000)
    return major, rest // 10


def cards() -> tuple[Card, ...]:
    """All the cards that this process may use.

    Raises:
        InputError: If there is none, or if anything is missing that the back end needs.
    """
    with _STARTING:
        return _found_cards()


@functools.cache
def _found_cards() -> tuple[Card, ...]:
    _call("cuInit", 0)
    major, minor = driver_version()
    if major < (needed := _bindings().CUDA_VERSION // 1000):
        raise InputError(
            f"NVIDIA's driver runs CUDA {major}.{minor}, but the installed cuda-bindings needs "
            f"{needed}; {_UPDATE}, or install cftjax with the extra [cuda], which needs CUDA 12"
        )
    count = _call("cuDeviceGetCount")
    if not count:
        _check("cuDeviceGetCount", _bindings().CUresult.CUDA_ERROR_NO_DEVICE)
    libdevice()
    return tuple(map(_card, range(count)))


@functools.cache
def function_on(card: Card, ptx: bytes) -> Any:
    """Have the driver assemble some PTX, and return its kernel. It stays loaded on the card."""
    with card.current():
        module = _call("cuModuleLoadData", ptx + b"\0")
        return _call("cuModuleGetFunction", module, KERNEL_NAME.encode())


class Stream:
    """A queue of work on a card, with a buffer there and a pinned one on the host.

    The buffers only grow, and are kept between sweeps. The card must be current for every method.
    """

    def __init__(self, card: Card) -> None:
        self.card = card
        self.address = 0  # of the buffer on the card
        self.capacity = 0
        self.pinned: NDArray[np.uint8] = np.empty(0, np.uint8)
        with card.current():
            # A blocking stream would make the copy that halts a kernel wait for that kernel.
            flags = _bindings().CUstream_flags.CU_STREAM_NON_BLOCKING
            self._handle = _call("cuStreamCreate", int(flags))

    def reserve(self, on_card: int, on_host: int) -> None:
        """Make the buffers hold at least so many bytes."""
        if on_card > self.capacity:
            # The old buffer is forgotten first, so that the stream stays valid if a call fails.
            old_address = self.address
            self.address = 0
            self.capacity = 0
            if old_address:
                _call("cuMemFree", old_address)
            with _asking_for(on_card, f"on {self.card.name}"):
                self.address = int(_call("cuMemAlloc", on_card))
            self.capacity = on_card
        if on_host > len(self.pinned):
            old_pinned = self.pinned
            self.pinned = np.empty(0, np.uint8)
            if len(old_pinned):
                _call("cuMemFreeHost", old_pinned.ctypes.data)
            with _asking_for(on_host, "of pinned memory on the host"):
                start = int(_call("cuMemAllocHost", on_host))
            self.pinned = np.asarray((ctypes.c_uint8 * on_host).from_address(start))

    def upload(self, stop: int) -> None:
        """Begin to copy the host's buffer to the card's, up to this offset."""
        _call("cuMemcpyHtoDAsync", self.address, self.pinned.ctypes.data, stop, self._handle)

    def launch(self, function: Any, threads: int, arguments: Sequence[int]) -> None:
        """Begin a kernel, all of whose arguments are addresses or integers of 64 bits."""
        values = np.array(arguments, np.uint64)
        pointers = values.ctypes.data + values.itemsize * np.arange(len(values), dtype=np.uint64)
        blocks = -(-threads // BLOCK)  # rounded up
        grid = blocks, 1, 1
        block = BLOCK, 1, 1
        _call("cuLaunchKernel", function, *grid, *block, 0, self._handle, pointers.ctypes.data, 0)

    def wait(self, halt: NDArray[np.int32], offset: int) -> None:
        """Sleep until all work is done. Once ``halt`` is set, copy it to ``offset`` on the card.

        The driver's own wait would keep a core busy, and could not pass a halt on.
        """
        for _ in polls():
            (status,) = _answer("cuStreamQuery", self._handle)
            if status != _bindings().CUresult.CUDA_ERROR_NOT_READY:
                return _check("cuStreamQuery", status)
            if halt[0]:
                _call("cuMemcpyHtoD", self.address + offset, halt.ctypes.data, halt.nbytes)
                # That call may return before its copy lands, which could then halt a later kernel.
                _call("cuStreamSynchronize", _DEFAULT_STREAM)

    def download(self, start: int, stop: int) -> None:
        """Copy the bytes between two offsets from the card's buffer to the host's."""
        target = self.pinned.ctypes.data + start
        _call("cuMemcpyDtoHAsync", target, self.address + start, stop - start, self._handle)
        _call("cuStreamSynchronize", self._handle)


@contextlib.contextmanager
def _asking_for(size: int, where: str) -> Iterator[None]:
    """Add the size of an allocation to the message of any error that it raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"a chunk needs {in_bytes(size)} {where}, but {error}") from None


class Streams:
    """The streams of all cards. Each chunk takes the one that has been idle longest."""

    def __init__(self) -> None:
        self.all = [Stream(card) for _ in range(STREAMS_PER_CARD) for card in cards()]
        self._idle = queue.SimpleQueue[Stream]()
        for stream in self.all:
            self._idle.put(stream)

    def available(self, card: Card) -> int:
        """The bytes of a card that are free, or that its streams hold already."""
        return card.memory()[0] + sum(x.capacity for x in self.all if x.card is card)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Stream]:
        """Wait for an idle stream, and lend it with its card made current."""
        stream = self._idle.get()
        try:
            with stream.card.current():
                yield stream
        finally:
            self._idle.put(stream)


_made_streams = functools.cache(Streams)


def streams() -> Streams:
    """This process's streams."""
    with _STARTING:
        return _made_streams()
