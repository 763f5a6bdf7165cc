"""A stand-in for NVIDIA's driver, behind the real cuda-bindings, whose cards run PTX on the CPU.

It is as strict as the driver's documentation allows. A card's addresses mean nothing on the host,
fresh memory holds rubbish, every handle belongs to one context, and a stream does no work until it
is asked how that is going.
"""

import collections
import contextlib
import ctypes
import dataclasses
import functools
import hashlib
import inspect
import itertools
import re
import subprocess
import threading
import traceback
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from pathlib import Path

import numpy as np

from tests.engine.stand_in.ptx import as_c

INVALID_VALUE = 1
OUT_OF_MEMORY = 2
NO_DEVICE = 100
INVALID_CONTEXT = 201
INVALID_PTX = 218
INVALID_HANDLE = 400
NOT_READY = 600
UNKNOWN = 999
CARD_ADDRESSES = 1 << 60


class Refused(Exception):
    """Its argument is the status that the call returns."""


def require(condition, status=INVALID_VALUE):
    if not condition:
        raise Refused(status)


def put(kind, pointer, value):
    kind.from_address(pointer).value = value


@dataclasses.dataclass
class Card:
    name: str = "Stand-in card"
    capability: int = 90
    multiprocessors: int = 2
    memory: int = 10**9
    has_time_limit: bool = False
    allocations: dict = dataclasses.field(default_factory=dict)
    launches: list = dataclasses.field(default_factory=list)  # the threads of each
    late_copies: list = dataclasses.field(default_factory=list)
    fault: int = 0  # once set, it is the status of every wait

    def free(self):
        return self.memory - sum(map(len, self.allocations.values()))

    def bytes_at(self, address, size):
        for start, content in list(self.allocations.items()):
            if start <= address and address + size <= start + len(content):
                return content[address - start :][:size]
        raise Refused(INVALID_VALUE)


@dataclasses.dataclass
class Stream:
    card: Card
    waiting: list = dataclasses.field(default_factory=list)
    running: threading.Thread | None = None

    def is_idle(self):
        """Start any work that waits."""
        if self.waiting and not (self.running and self.running.is_alive()):
            work, self.waiting = self.waiting, []
            self.running = threading.Thread(target=lambda: [step() for step in work], daemon=True)
            self.running.start()
        return not self.waiting and not (self.running and self.running.is_alive())


@dataclasses.dataclass
class Driver:
    """Each method named like a function of the driver is that function.

    Attributes:
        folder: Where the kernels are compiled, and kept.
        failing: The status that a function is to return, by its name.
        edit: Changes the PTX before it is run, as a faulty driver might.
    """

    folder: Path
    cards: list = dataclasses.field(default_factory=lambda: [Card()])
    version: int = 13000
    failing: dict = dataclasses.field(default_factory=dict)
    edit: object = str
    calls: collections.Counter = dataclasses.field(default_factory=collections.Counter)

    def __post_init__(self):
        self.local = threading.local()
        self.numbers = itertools.count(1)
        self.handles = {}
        self.pinned = {}

    @property
    def contexts(self):
        return vars(self.local).setdefault("contexts", [])

    @property
    def card(self):
        require(self.contexts, INVALID_CONTEXT)
        return self.cards[self.contexts[-1] - 1]

    def hand_out(self, pointer, thing):
        self.handles[handle := 1000 + next(self.numbers)] = self.card, thing
        put(c_void_p, pointer, handle)

    def thing(self, handle):
        card, thing = self.handles.get(handle, (None, None))
        require(card is self.card, INVALID_HANDLE)
        return thing

    def pinned_at(self, address, size):
        for start, content in list(self.pinned.items()):
            if start <= address and address + size <= start + len(content):
                return content[address - start :][:size]
        raise Refused(INVALID_VALUE)

    def cuInit(self, flags: c_uint):
        require(flags == 0)
        require(self.cards, NO_DEVICE)

    def cuDriverGetVersion(self, version: c_void_p):
        put(c_int, version, self.version)

    def cuDeviceGetCount(self, count: c_void_p):
        put(c_int, count, len(self.cards))

    def cuDeviceGet(self, device: c_void_p, number: c_int):
        put(c_int, device, number)

    def cuDeviceGetName(self, name: c_void_p, length: c_int, device: c_int):
        text = (self.cards[device].name.encode() + b"\0").ljust(length, b"\xff")
        ctypes.memmove(name, text, length)

    def cuDeviceGetAttribute(self, value: c_void_p, attribute: c_int, device: c_int):
        card = self.cards[device]
        major, minor = divmod(card.capability, 10)
        known = {16: card.multiprocessors, 17: card.has_time_limit, 75: major, 76: minor}
        put(c_int, value, known[attribute])

    def cuDevicePrimaryCtxRetain(self, context: c_void_p, device: c_int):
        put(c_void_p, context, device + 1)

    def cuCtxPushCurrent(self, context: c_void_p):
        self.contexts.append(context)

    def cuCtxPopCurrent(self, context: c_void_p):
        put(c_void_p, context, self.contexts.pop())

    def cuMemGetInfo(self, free: c_void_p, total: c_void_p):
        put(c_size_t, free, self.card.free())
        put(c_size_t, total, self.card.memory)

    def cuMemAlloc(self, address: c_void_p, size: c_size_t):
        require(size)
        require(size <= self.card.free(), OUT_OF_MEMORY)
        start = CARD_ADDRESSES + (next(self.numbers) << 36)
        self.card.allocations[start] = np.full(size, 0xA5, np.uint8)
        put(c_uint64, address, start)

    def cuMemFree(self, address: c_uint64):
        del self.card.allocations[address]

    def cuMemAllocHost(self, address: c_void_p, size: c_size_t):
        require(self.card and size)
        content = np.full(size, 0xA5, np.uint8)
        self.pinned[content.ctypes.data] = content
        put(c_void_p, address, content.ctypes.data)

    def cuMemFreeHost(self, address: c_void_p):
        del self.pinned[address]

    def cuModuleLoadData(self, module: c_void_p, image: c_char_p):
        ptx = self.edit(image.decode())
        require(int(re.search(r"\.target sm_(\d+)", ptx)[1]) <= self.card.capability, INVALID_PTX)
        self.hand_out(module, compiled(as_c(ptx), self.folder, "-lm"))

    def cuModuleGetFunction(self, function: c_void_p, module: c_void_p, name: c_char_p):
        require(name == b"kernel")
        self.hand_out(function, self.thing(module))

    def cuStreamCreate(self, stream: c_void_p, flags: c_uint):
        require(flags == 1)  # a blocking stream would hold up cuMemcpyHtoD
        self.hand_out(stream, Stream(self.card))

    def cuStreamQuery(self, stream: c_void_p):
        require(self.thing(stream).is_idle(), NOT_READY)
        require(not self.card.fault, self.card.fault)

    def cuStreamSynchronize(self, stream: c_void_p):
        if not stream:  # the default one
            with contextlib.suppress(IndexError):
                while True:
                    self.card.late_copies.pop()()
            return
        while not self.thing(stream).is_idle():
            self.thing(stream).running.join()
        require(not self.card.fault, self.card.fault)

    def cuMemcpyHtoD(self, target: c_uint64, source: c_void_p, size: c_size_t):
        """From memory that is not pinned, it may land as late as the default stream's next wait."""
        staged = np.frombuffer(ctypes.string_at(source, size), np.uint8)
        landing = functools.partial(np.copyto, self.card.bytes_at(target, size), staged)
        self.card.late_copies.append(landing)

    def cuMemcpyHtoDAsync(
        self, target: c_uint64, source: c_void_p, size: c_size_t, stream: c_void_p
    ):
        ends = self.card.bytes_at(target, size), self.pinned_at(source, size)
        self.thing(stream).waiting.append(functools.partial(np.copyto, *ends))

    def cuMemcpyDtoHAsync(
        self, target: c_void_p, source: c_uint64, size: c_size_t, stream: c_void_p
    ):
        ends = self.pinned_at(target, size), self.card.bytes_at(source, size)
        self.thing(stream).waiting.append(functools.partial(np.copyto, *ends))

    def cuLaunchKernel(
        self,
        function: c_void_p,
        blocks: c_uint,
        blocks_y: c_uint,
        blocks_z: c_uint,
        threads: c_uint,
        threads_y: c_uint,
        threads_z: c_uint,
        shared: c_uint,
        stream: c_void_p,
        arguments: c_void_p,
        extra: c_void_p,
    ):
        require(blocks_y == blocks_z == threads_y == threads_z == 1 and not shared and not extra)
        require(blocks and 0 < threads <= 256)  # all that a kernel of 255 registers may have
        card, kernel = self.card, self.thing(function)
        count = c_int.in_dll(kernel, "parameters").value
        given = (c_void_p * count).from_address(arguments)
        values = np.array([c_uint64.from_address(x).value for x in given], np.uint64)
        card.launches.append(blocks * threads)

        def run():
            held = [(*x, np.zeros(len(x[1]), np.uint32)) for x in list(card.allocations.items())]
            regions = [(at, len(x), x.ctypes.data, by.ctypes.data) for at, x, by in held]
            table = np.array([*regions, (0, 0, 0, 0)], np.uint64)
            pointers = (c_void_p * count)(*(values.ctypes.data + 8 * i for i in range(count)))
            if status := kernel.run_grid(blocks, threads, pointers, c_void_p(table.ctypes.data)):
                card.fault = status

        self.thing(stream).waiting.append(run)


def compiled(source, folder, *flags):
    """A library made from C. Other processes may share the folder."""
    library = folder / f"{hashlib.sha256(source.encode()).hexdigest()[:24]}.so"
    if not library.exists():
        unfinished = folder / f"{threading.get_native_id()}.so"
        options = ["-shared", "-fPIC", "-w", "-O0", "-ffp-contract=off", "-o", unfinished]
        subprocess.run(["cc", *options, "-xc", "-", *flags], input=source.encode(), check=True)
        unfinished.replace(library)
    return ctypes.CDLL(str(library))


installed = None


def answer(name, *arguments):
    installed.calls[name] += 1
    try:
        require(name not in installed.failing, installed.failing.get(name))
        getattr(installed, name)(*arguments)
    except Refused as refusal:
        return refusal.args[0]
    except Exception:
        traceback.print_exc()
        return UNKNOWN
    return 0


@functools.cache
def function_named(name):
    _, *parameters = inspect.signature(getattr(Driver, name)).parameters.values()
    kind = ctypes.CFUNCTYPE(c_int, *(parameter.annotation for parameter in parameters))
    return kind(functools.partial(answer, name))


@ctypes.CFUNCTYPE(c_void_p, c_char_p)
def find(name):
    if hasattr(Driver, name.decode()):
        return ctypes.cast(function_named(name.decode()), c_void_p).value
    return None


def install(driver):
    """Make this the process's driver, of which cftjax knows nothing yet."""
    from cftjax.engine.cuda import driver as calls

    global installed
    installed = driver
    source = Path(__file__).with_name("libcuda.c").read_text()
    library = compiled(source, driver.folder, "-Wl,-soname,libcuda.so.1")
    c_void_p.in_dll(library, "find").value = ctypes.cast(find, c_void_p).value
    for remembered in (calls._found_cards, calls._made_streams, calls.function_on):
        remembered.cache_clear()
    return driver
