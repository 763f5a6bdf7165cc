"""From LLVM text to a CPU's machine code, or to a GPU's PTX. Only this file uses llvmlite."""

import ctypes
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cftjax.engine.llvm.graph import Untranslatable
from cftjax.engine.llvm.runtime import KERNEL_NAME

_KERNEL_TYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 4)
_CODE_LEVEL = 1  # level 2 gives no faster code
_GPU_TRIPLE = "nvptx64-nvidia-cuda"


class Processor(NamedTuple):
    """What machine code is made for, in LLVM's words. It runs on no other."""

    triple: str
    name: str
    features: str

    @property
    def lanes(self) -> int:
        """The cases in a register of AVX-512; or in one of AVX2, or in two of NEON or SSE."""
        return 8 if "+avx512f" in self.features.split(",") else 4


@functools.cache
def _llvm() -> Any:
    try:
        from llvmlite import binding

        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
    except Exception as error:  # its library may be missing, damaged or forbidden
        raise Untranslatable(f"llvmlite cannot be loaded: {error}") from error
    return binding


@functools.cache
def host() -> Processor:
    """The processor that this runs on."""
    llvm = _llvm()
    features = llvm.get_host_cpu_features().flatten()
    return Processor(
        triple=llvm.get_process_triple(), name=llvm.get_host_cpu_name(), features=features
    )


def _target_machine(processor: Processor) -> Any:
    target = _llvm().Target.from_triple(processor.triple)
    return target.create_target_machine(
        processor.name, processor.features, opt=_CODE_LEVEL, jit=True
    )


def machine_code(text: str, processor: Processor) -> bytes:
    """Compile a module to an object file. LLVM's optimising passes are not run."""
    llvm = _llvm()
    machine = _target_machine(processor)
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = processor.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


def ptx(text: str, architecture: str, library: Path | None) -> str:
    """Compile a module to PTX, with the functions that it calls in a library of LLVM bitcode."""
    llvm = _llvm()
    context = llvm.create_context()
    machine = llvm.Target.from_triple(_GPU_TRIPLE).create_target_machine(architecture, opt=2)
    module = llvm.parse_assembly(text, context)
    module.triple = _GPU_TRIPLE
    module.data_layout = str(machine.target_data)
    if library:
        linked = llvm.parse_bitcode(library.read_bytes(), context)
        linked.triple = module.triple
        linked.data_layout = module.data_layout
        module.link_in(linked)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != KERNEL_NAME:
            symbol.linkage = "internal"  # so that what the kernel does not use is dropped
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_always_inliner_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return str(machine.emit_assembly(module))


def loaded(code: bytes, c_functions: Sequence[str]) -> Any:
    """The kernel in an object file, as a function that frees the interpreter's lock."""
    llvm = _llvm()
    llvm.check_jit_execution()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(host()))
    for name in c_functions:
        if not llvm.address_of_symbol(name):  # LLVM would end the process
            raise Untranslatable(f"the C library's {name!r} is not found")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = _KERNEL_TYPE(engine.get_function_address(KERNEL_NAME))
    function.owner = (engine, code)  # the machine code lives only as long as these do
    return function
