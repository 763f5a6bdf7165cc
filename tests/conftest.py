import gc
import importlib.metadata
import os
from pathlib import Path

# Compiling by XLA takes most of the tests' time, so these flags turn its optimiser off. One test in
# test_backends.py runs without them. XLA ends the process with no message if it does not know a
# flag, so the later flags are only for the JAX that is known to have them.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
if (
    importlib.metadata.version("jaxlib").startswith("0.10.")
    and "cpu" not in os.environ["XLA_FLAGS"]
):
    os.environ["XLA_FLAGS"] += (
        " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
        " --xla_disable_hlo_passes=while-loop-invariant-code-motion"
    )

import jax
import jax.numpy as jnp
import pytest

import cftjax
from cftjax import Check, Input, Output, Status

# Tracing makes millions of small objects, each with a note of the lines that made it.
gc.set_threshold(100_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)


def pytest_collection_modifyitems(items):
    """Start the slowest files first, so that both workers end together."""
    slow = ("test_examples.py", "test_backends.py", "test_export.py", "test_responses.py")
    slow += ("test_against_opensees.py", "test_cache.py", "test_optimisers.py")
    items.sort(key=lambda item: slow.index(item.path.name) if item.path.name in slow else len(slow))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the compilation cache out of the user's own folder, and share it between workers."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        jax.config.update("jax_compilation_cache_dir", folder)
        patch.setenv("CFTJAX_CACHE", folder)
        # How long a compilation takes must not decide what a command prints.
        patch.setattr("cftjax.engine.workers.NOTICE_AFTER", 3600)
        yield


@pytest.fixture(scope="session")
def euler():
    """A user's analysis that compiles in a moment and has a closed form."""

    @cftjax.declare(
        inputs=[
            Input("I", "mm^4", "second moment", above=0, example=[1e6, 2e6]),
            Input("L", "mm", "length", above=0, example={"start": 1e3, "stop": 3e3, "num": 3}),
            Input("Es", "MPa", "modulus", above=0, default=200000),
        ],
        outputs=[
            Output("P", "N", "buckling load"),
            Output("long", flag=True),
            Output("kind", labels=["stocky", "slender"]),
        ],
    )
    def euler(I, L, Es):  # noqa: E741
        """Euler's load."""
        values = {"P": jnp.pi**2 * Es * I / L**2, "long": L > 2500, "kind": L > 2500}
        return values, [Check(L < 1e5, "it cannot stand", Status.NO_SOLUTION)]

    return euler


@pytest.fixture(scope="session")
def public_data():
    """Finds a file of other people's test data, which is not kept in this repository."""
    folder = os.environ.get("CFTJAX_TEST_DATA")

    def find(name):
        if not (folder and Path(folder, name).is_file()):
            pytest.skip(f"needs the public file {name} under the folder CFTJAX_TEST_DATA")
        return Path(folder, name)

    return find
