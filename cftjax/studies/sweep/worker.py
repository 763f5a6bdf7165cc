"""What a Dask worker does with a job, and how it reports a failure."""

import functools
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from cftjax.engine.devices import spare_the_cards
from cftjax.engine.fingerprints import release, versions
from cftjax.engine.memory import explaining_exhaustion
from cftjax.errors import InputError, listed, naming
from cftjax.studies.sweep.jobs import Batch, Job

INSTALL_THE_SAME = "install the client's cftjax, jax and jaxlib on every worker, and restart it"
_UNPACKING = threading.Lock()


def shared_versions() -> dict[str, str]:
    """This process's versions of the libraries that a client and its workers must share."""
    found = {"cftjax": release()}
    for name in ("jax", "jaxlib"):
        # A library that was upgraded after its import still runs as the older version.
        found[name] = getattr(sys.modules.get(name), "__version__", versions()[name])
    return found


def check_same(worker: str, of_worker: Mapping[str, str], of_client: Mapping[str, str]) -> None:
    """Refuse a worker that would compute with other versions than the result records."""
    if differing := [name for name in of_client if of_worker.get(name) != of_client[name]]:
        found = listed([f"{name} {of_worker.get(name)}" for name in differing])
        wanted = listed([f"{name} {of_client[name]}" for name in differing])
        raise InputError(f"{worker} has {found}, but the client has {wanted}; {INSTALL_THE_SAME}")


@functools.lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Job:
    try:
        return pickle.loads(packed)
    except ImportError as error:
        raise InputError(f"cannot import what the analysis needs: {error}") from None


def _described(error: Exception) -> str:
    """An error with the place where it arose, as text, which any client can unpickle."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"


def run(
    task: Callable[..., Any], packed: bytes, of_client: Mapping[str, str], *arguments: Any
) -> Any:
    """Do a task of a job. Any failure is an ``InputError`` that names this worker."""
    from distributed import get_worker

    name = f"the worker {get_worker().address}"
    # This worker may have joined since the client last asked.
    check_same(name, of_worker=shared_versions(), of_client=of_client)
    spare_the_cards()  # other workers may see the same ones
    with naming(name):
        try:
            with explaining_exhaustion("lower chunk_size, or give the worker fewer threads"):
                with _UNPACKING:  # once, so that the worker's threads share one compilation
                    job = _unpacked(packed)
                return task(job, *arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(_described(error)) from None


def chunk_size(job: Job, share: int) -> int:
    """The size of this worker's chunks, if it runs ``share`` of the cases. A card's are larger."""
    if job.compiler.may_use_a_card():
        return job.model(share).kernel().signature.size
    return job.usual_size


def batch(job: Job, share: int, span: tuple[int, int], encode: bool) -> Batch:
    """Compute a batch, if this worker has the memory. It will run about ``share`` cases in all."""
    job.check_chunk()
    job.check_batch()
    return job.batch(job.checked_model(share, at_once=span[1] - span[0]), span, encode)
