"""What ``cftjax doctor`` shows, and its self-check."""

import importlib.util
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

import cftjax
from cftjax.analyses.declaration import Analysis, Input, Output
from cftjax.analyses.evaluation import Result
from cftjax.errors import counted, naming
from cftjax.io.provenance import versions
from cftjax.materials import ElasticPlastic
from cftjax.sections import Part, Rectangle, Section
from cftjax.solvers import bracketed_root
from cftjax.study.kernels.compiling import cores, working_dtype
from cftjax.study.running.devices import local_devices, memory_of


def _bending(m: Array) -> Result:
    """The curvature of a steel bar under a moment, each over that at yield."""
    bar = Section((Part(Rectangle(3.0, 2.0), ElasticPlastic(0.5, 0.5)),))
    root = bracketed_root(lambda k: bar.resultants(0.0, k).M - m, 0.0, 10.0)
    return {"k": root.value}, root.checks("the curvature")


def _largest_error(device: Any) -> float:
    """Of that curvature and its derivative, against k = 1 / sqrt(3 - 2 m)."""
    analysis = Analysis("self_check", _bending, (Input("m"),), (Output("k"),), chunk_size=100)
    m = np.linspace(1.01, 1.4, 100)
    with jax.default_device(device):
        table = cftjax.sweep(analysis, m=m, wrt="m")
    exact = (3 - 2 * m)[:, None] ** [-0.5, -1.5]
    return float(np.abs(table[["k", "dk_dm"]].to_numpy() / exact - 1).max())


def _cache() -> str:
    if not (folder := jax.config.values["jax_compilation_cache_dir"]):
        return "none"
    sizes = [file.stat().st_size for file in Path(folder).rglob("*") if file.is_file()]
    return f"{folder}, with {counted(len(sizes), 'file')} of {sum(sizes) / 1e6:,.0f} MB in all"


def _gpu() -> str:
    if jax.default_backend() == "gpu":
        return "used by default"
    if shutil.which("nvidia-smi"):
        return "an NVIDIA driver is here, but JAX does not use it; install the extra [cuda]"
    return "none found"


def examine(kind: str, show: Callable[[str], Any]) -> bool:
    """Show the set-up line by line, and tell whether every device passed the check."""
    libraries, dask = versions(), importlib.util.find_spec("distributed")
    facts = {
        "versions": ", ".join(f"{name} {number}" for name, number in libraries.items()),
        "precision": working_dtype().name,
        "cores": cores(),
        "gpu": _gpu(),
        "cluster": "Dask is installed" if dask else "needs the extra [cluster]",
        "cache": _cache(),
    }
    for name, fact in facts.items():
        show(f"{name:10} {fact}")
    with naming("--device"):
        devices, passed = local_devices(kind), True
    for device in devices:
        memory, error = memory_of(device), _largest_error(device)
        good = error < np.finfo(working_dtype()).eps ** 0.5
        about = device.device_kind + (f", {memory / 1e9:.0f} GB" if memory else "")
        verdict = f"self-check {'passed' if good else 'FAILED'}, with an error of {error:.0e}"
        show(f"{f'{device.platform}:{device.id}':10} {about}; {verdict}")
        passed &= bool(good)
    return passed
