"""What ``cftjax doctor`` shows, and its self-check."""

import importlib.util
import shutil
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

import cftjax
from cftjax.analyses.catalogue import Analysis
from cftjax.analyses.declaration import Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.engine import cache
from cftjax.engine.compiler import Compiler
from cftjax.engine.cuda import driver
from cftjax.engine.devices import local_devices, memory_of
from cftjax.engine.fingerprints import versions
from cftjax.engine.llvm import machine
from cftjax.engine.llvm.graph import Untranslatable
from cftjax.engine.memory import tightest
from cftjax.engine.signature import working_dtype
from cftjax.engine.workers import cores
from cftjax.errors import InputError, counted, in_bytes, naming
from cftjax.io.results.metadata import Metadata
from cftjax.materials import ElasticPlastic
from cftjax.sections import Part, Rectangle, Section
from cftjax.solvers import bracketed_root

_CASES = 100


def _bending(m: Array) -> Result:
    """The curvature of a steel bar under a moment, each over that at yield.

    The closed form is there too, since its power comes from another library than the arithmetic.
    """
    bar = Section((Part(Rectangle(3.0, 2.0), ElasticPlastic(0.5, 0.5)),))
    root = bracketed_root(lambda k: bar.resultants(0.0, k).M - m, 0.0, 10.0)
    return {"k": root.value, "closed_form": (3 - 2 * m) ** -0.5}, root.checks("the curvature")


def _self_check(backend: str, chunk_size: int | None = None) -> tuple[bool, str]:
    """Compare that curvature and its derivative with k = 1 / sqrt(3 - 2 m), and give a verdict."""
    analysis = Analysis(
        name="self_check",
        function=_bending,
        inputs=(Input("m"),),
        outputs=(Output("k"), Output("closed_form")),
        chunk_size=_CASES,
    )
    m = np.linspace(1.01, 1.4, _CASES)
    table = cftjax.sweep(analysis, m=m, wrt="m", backend=backend, chunk_size=chunk_size)
    exact = (3 - 2 * m)[:, None] ** [-0.5, -0.5, -1.5]
    error = float(np.abs(table[["k", "closed_form", "dk_dm"]].to_numpy() / exact - 1).max())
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
    free = in_bytes(max(bound.free, 0))
    limit = in_bytes(bound.limit)
    return f"{free} is free of the {limit} that {bound.source} allows"


def _cuda_back_end(backend: str) -> tuple[bool, str]:
    """Whether it passed on every card, and what to say of it. Under auto it need not be there."""
    try:
        cards = driver.cards()
    except InputError as error:
        return backend == "auto", f"not available: {error}"
    try:
        major, minor = driver.driver_version()
        about = [f"{card.name}, with {in_bytes(card.memory()[0])} free" for card in cards]
        # The streams take turns, so every card gets some of the chunks.
        good, verdict = _self_check("cuda", chunk_size=max(_CASES // len(driver.streams().all), 1))
    except InputError as error:
        return False, f"self-check FAILED: {error}"
    return good, "; ".join([*about, f"a driver for CUDA {major}.{minor}", verdict])


def _gpu() -> str:
    plugins = [f"jax_cuda{version}_plugin" for version in (12, 13)]
    if all(map(importlib.util.find_spec, plugins)):
        return (
            "JAX's plugins for CUDA 12 and 13 are both installed, and clash; keep one, as by "
            "pip uninstall jax-cuda12-plugin jax-cuda12-pjrt"
        )
    if jax.default_backend() == "gpu":
        return "used for a study that would be long on the CPU"
    if shutil.which("nvidia-smi"):
        return f"an NVIDIA driver is here, but JAX does not use it; {driver.INSTALL}"
    return "none found"


def examine(kind: str, backend: str, show: Callable[[str], Any]) -> bool:
    """Show the set-up line by line, and tell whether each back end passed on each device."""
    Compiler(backend=backend, device=kind)  # refuses a wrong word
    libraries = versions()
    dask = importlib.util.find_spec("distributed")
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
    if backend == "cuda":
        passed, verdict = _cuda_back_end(backend)
        show(f"{'cuda':10} {verdict}")
        return passed
    with naming("--device"):
        devices = local_devices(kind)
    passed = True
    if backend != "xla" and kind != "gpu":
        passed, verdict = _vector_back_end(backend)
        show(f"{'backend':10} {verdict}")
    else:
        show(f"{'backend':10} xla")
    if backend == "auto" and kind != "cpu":
        good, verdict = _cuda_back_end(backend)
        show(f"{'cuda':10} {verdict}")
        passed &= good
    for device in devices if backend != "llvm" else ():
        with jax.default_device(device):
            good, verdict = _self_check("xla")
        memory = memory_of(device)
        about = device.device_kind + (f", {memory / 1e9:.0f} GB" if memory else "")
        show(f"{f'{device.platform}:{device.id}':10} {about}; {verdict}")
        passed &= good
    return passed
