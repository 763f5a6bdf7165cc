"""What ``cftjax doctor`` shows, and its self-check."""

import importlib.util
import shutil
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

import cftjax
from cftjax.core.analysis import Analysis
from cftjax.core.declaration import Input, Output
from cftjax.core.evaluation import Result
from cftjax.engine import cache
from cftjax.engine.compiler import Compiler
from cftjax.engine.devices import is_cpu, local_devices, memory_of
from cftjax.engine.kernel import cores
from cftjax.engine.llvm import machine
from cftjax.engine.llvm.graph import Untranslatable
from cftjax.engine.memory import tightest
from cftjax.engine.release import versions
from cftjax.engine.signature import working_dtype
from cftjax.errors import counted, in_bytes, naming
from cftjax.io.results.metadata import Metadata
from cftjax.materials import ElasticPlastic
from cftjax.sections import Part, Rectangle, Section
from cftjax.solvers import bracketed_root


def _bending(m: Array) -> Result:
    """The curvature of a steel bar under a moment, each over that at yield."""
    bar = Section((Part(Rectangle(3.0, 2.0), ElasticPlastic(0.5, 0.5)),))
    root = bracketed_root(lambda k: bar.resultants(0.0, k).M - m, 0.0, 10.0)
    return {"k": root.value}, root.checks("the curvature")


def _self_check(backend: str) -> tuple[bool, str]:
    """That curvature and its derivative, against k = 1 / sqrt(3 - 2 m); and the verdict."""
    analysis = Analysis(
        name="self_check",
        function=_bending,
        inputs=(Input("m"),),
        outputs=(Output("k"),),
        chunk_size=100,
    )
    m = np.linspace(1.01, 1.4, 100)
    table = cftjax.sweep(analysis, m=m, wrt="m", backend=backend)
    exact = (3 - 2 * m)[:, None] ** [-0.5, -1.5]
    error = float(np.abs(table[["k", "dk_dm"]].to_numpy() / exact - 1).max())
    good = bool(error < np.finfo(working_dtype()).eps ** 0.5)
    ran = Metadata.of(table).provenance.backend
    return (
        good,
        f"self-check {'passed' if good else 'FAILED'} on {ran}, with an error of {error:.0e}",
    )


def _cache() -> str:
    if (folder := cache.folder()) is None:
        return "off"
    sizes = [size for _, size in cache.contents()]
    held = f"{sum(sizes) / 1e6:,.0f} MB, of at most {cache.MOST_BYTES / 1e6:,.0f}"
    return f"{folder}, with {counted(len(sizes), 'file')} of {held}"


def _vector_back_end(backend: str) -> tuple[bool, str]:
    """Whether it passed, and what to say of it. Under auto it is no fault that it cannot load."""
    try:
        processor = machine.host()
    except Untranslatable as error:
        return backend == "auto", f"xla, as {error}"
    good, verdict = _self_check(backend)
    return good, f"llvm, for {processor.name} with {processor.lanes} cases in a vector; {verdict}"


def _memory() -> str:
    bound = tightest()
    free, limit = in_bytes(max(bound.free, 0)), in_bytes(bound.limit)
    return f"{free} is free of the {limit} that {bound.source} allows"


def _gpu() -> str:
    if jax.default_backend() == "gpu":
        return "used by default"
    if shutil.which("nvidia-smi"):
        return "an NVIDIA driver is here, but JAX does not use it; install the extra [cuda]"
    return "none found"


def examine(kind: str, backend: str, show: Callable[[str], Any]) -> bool:
    """Show the set-up line by line, and tell whether each back end passed on each device."""
    Compiler(backend=backend, device=kind)  # refuses a wrong word
    libraries, dask = versions(), importlib.util.find_spec("distributed")
    facts = {
        "versions": ", ".join(f"{name} {number}" for name, number in libraries.items()),
        "precision": working_dtype().name,
        "cores": cores(),
        "memory": _memory(),
        "gpu": _gpu(),
        "cluster": "Dask is installed" if dask else "needs the extra [cluster]",
        "cache": _cache(),
    }
    for name, fact in facts.items():
        show(f"{name:10} {fact}")
    with naming("--device"):
        devices, passed = local_devices(kind), True
    if backend == "llvm" or (backend == "auto" and is_cpu(kind)):
        passed, verdict = _vector_back_end(backend)
        show(f"{'backend':10} {verdict}")
    else:
        show(f"{'backend':10} xla")
    for device in devices if backend != "llvm" else ():
        with jax.default_device(device):
            good, verdict = _self_check("xla")
        memory = memory_of(device)
        about = device.device_kind + (f", {memory / 1e9:.0f} GB" if memory else "")
        show(f"{f'{device.platform}:{device.id}':10} {about}; {verdict}")
        passed &= good
    return passed
