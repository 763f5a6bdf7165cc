"""Choosing the back end and the devices for a signature."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cftjax.engine import devices
from cftjax.engine.kernel import Kernel
from cftjax.engine.llvm import machine
from cftjax.engine.llvm.graph import Untranslatable
from cftjax.engine.llvm.program import Refusal, VectorBuilder
from cftjax.engine.memory import check_memory, save_addresses
from cftjax.engine.signature import Signature
from cftjax.engine.storing import program_of
from cftjax.errors import InputError, counted, naming, one_of

if TYPE_CHECKING:
    from cftjax.engine.xla import XlaProgram

BACKENDS = ("auto", "llvm", "xla")


def _vector_kernel(signature: Signature) -> Kernel:
    program = program_of(VectorBuilder(signature, machine.host()))
    if isinstance(program, Refusal):
        raise Untranslatable(program.reason)
    return Kernel(program, signature)


def _xla_program(signature: Signature, each: Sequence[Any]) -> "XlaProgram":
    from cftjax.engine.xla import XlaBuilder, XlaProgram

    return XlaProgram(signature, each, [program_of(XlaBuilder(signature, x)) for x in each])


def _xla_kernel(signature: Signature, each: Sequence[Any], count: int | None) -> Kernel:
    usual = _xla_program(signature, each)
    memory = [x for x in map(devices.memory_of, each) if x]
    if count is None or not memory:
        return Kernel(usual, signature)
    # A CPU's threads share one memory, and gain nothing from a chunk that overflows their caches.
    on_cpu = each[0].platform == "cpu"
    room = devices.MEMORY_SHARE * min(memory) / usual.threads * (1 if on_cpu else len(each))
    wanted = signature.size if on_cpu else count // len(each)
    size = devices.fitted_size(signature.size, usual.memory / signature.size, room, wanted)
    if size == signature.size:
        return Kernel(usual, signature)
    fitted = signature._replace(size=size)
    return Kernel(_xla_program(fitted, each), fitted)


def check_working_memory(kernel: Kernel, calls: int = 1) -> None:
    """Refuse a kernel that a CPU has no room to run so many times at once."""
    if kernel.program.device_kind != "cpu":
        return
    signature = kernel.signature
    cure = "lower chunk_size" if signature.size > 1 else "make the model smaller, or shorten wrt"
    subject = f"{signature.case}, in {counted(calls, 'chunk')} of {signature.size:,} at a time,"
    check_memory(calls * kernel.program.memory, subject, cure)


def what_ran(used: Iterable[Mapping[str, str]]) -> dict[str, str | None]:
    """What a provenance says of several kernels, given what it would say of each."""
    used = list(used)
    return {
        key: ", ".join(sorted({each[key] for each in used} - {""})) or None
        for key in ("device", "backend", "fallback")
    }


@dataclasses.dataclass(frozen=True)
class Compiler:
    """The kernels of one study. It holds on to each, so that the study's model cannot change."""

    backend: str = "auto"
    device: str = "auto"
    _kernels: dict[Any, Kernel] = dataclasses.field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        with naming("device"):
            one_of("device", self.device, devices.DEVICES)
        with naming("backend"):
            one_of("backend", self.backend, BACKENDS)
            if (self.backend, self.device) == ("llvm", "gpu"):
                raise InputError("llvm runs on a CPU only; for a GPU, choose auto or xla")
        save_addresses()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes its own kernels."""
        return Compiler, (self.backend, self.device)

    @property
    def used(self) -> dict[str, str | None]:
        """What a provenance says of the kernels so far."""
        return what_ran(kernel.used for kernel in self._kernels.values())

    def kernel(self, signature: Signature, count: int | None = None) -> Kernel:
        """Given a ``count`` of cases or curves, XLA's chunks fit that and the memory."""
        key = signature, count
        if key not in self._kernels:
            kernel = self._chosen(signature, count)
            check_working_memory(kernel)
            self._kernels[key] = kernel
        return self._kernels[key]

    def _chosen(self, signature: Signature, count: int | None) -> Kernel:
        analysis, fallback = signature.case.analysis, ""
        suits = analysis is None or analysis.vectorised
        if self.backend == "llvm" or (
            self.backend == "auto" and suits and devices.is_cpu(self.device)
        ):
            try:
                return _vector_kernel(signature)
            except Untranslatable as error:
                fallback = str(error)
            if self.backend == "llvm":
                raise InputError(
                    f"backend: llvm cannot run {signature.case}, as {fallback}; choose auto or xla"
                )
        with naming("device"):
            each = devices.local_devices(self.device)
        return dataclasses.replace(_xla_kernel(signature, each, count), fallback=fallback)
