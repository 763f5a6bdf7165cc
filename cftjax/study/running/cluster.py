"""Running a job's batches on a Dask cluster. Workers lay out their own cases, and write nothing."""

import contextlib
import functools
import pickle
import threading
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from cftjax.engine.release import release
from cftjax.errors import InputError, warn
from cftjax.study.running.jobs import Batch, Job
from cftjax.study.running.pipeline import in_order

_CONNECTING = 15  # seconds
_UNPACKING = threading.Lock()


@functools.lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Job:
    try:
        return pickle.loads(packed)
    except ImportError as error:
        raise InputError(f"a worker cannot import what the analysis needs: {error}") from None


def _job(packed: bytes) -> Job:
    """Each worker unpacks a job once, so that its threads share one compilation."""
    with _UNPACKING:
        return _unpacked(packed)


def _try_precision(packed: bytes) -> None:
    _job(packed).try_precision()


def _batch(packed: bytes, version: str, rows: int, span: tuple[int, int], encode: bool) -> Batch:
    if version != release():
        raise InputError(f"a worker has cftjax {release()}, and the client {version}")
    job = _job(packed)
    return job.batch(job.kernel(rows), span, encode)


class _Cluster:
    def __init__(self, job: Job, client: Any) -> None:
        import cloudpickle

        self.job, self.client, self.name = job, client, f"cftjax-{uuid.uuid4().hex}"
        self.batch_rows = job.batch_rows(job.signature.size)
        self._threads, self._asked = 0, -float("inf")
        try:
            packed = cloudpickle.dumps(job)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the analysis cannot be sent to the workers: {error}") from None
        # As a task, and not as scattered data, it outlives the worker that holds it.
        self.packed = client.submit(bytes, packed, key=f"{self.name}-job")
        self._window()
        if not self._threads:
            warn("the cluster has no workers yet, so the run waits for one")
        if job.doubted:
            client.submit(_try_precision, self.packed, key=f"{self.name}-precision").result()

    def _window(self) -> int:
        """Workers may join and leave."""
        if time.monotonic() > self._asked + 2:
            self._threads, self._asked = sum(self.client.nthreads().values()), time.monotonic()
        return 2 * self._threads + 2

    def batches(self, start: int, encode: bool) -> Generator[Batch]:
        def submit(span: tuple[int, int]) -> Any:
            arguments = self.packed, release(), self.batch_rows, span, encode
            return self.client.submit(_batch, *arguments, key=f"{self.name}-{span[0]}")

        return in_order(submit, self.job.spans(start, self.batch_rows), self._window)


@contextlib.contextmanager
def on_cluster(job: Job, client: Any) -> Iterator[_Cluster]:
    """Connect, if given an address, and put the cluster's failures into words."""
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask; install cftjax with the extra [cluster]") from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                opened = distributed.Client(client, timeout=_CONNECTING, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {client} ({error})") from None
            client = stack.enter_context(opened)
        if not isinstance(client, distributed.Client):
            raise InputError(
                f"client: expected a Dask Client or a scheduler's address, not {repr(client)[:80]}"
            )
        try:
            yield _Cluster(job, client)
        except distributed.KilledWorker:
            raise InputError(
                "one batch has killed several workers; do they run out of memory, or lack cftjax?"
            ) from None
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            raise InputError(f"the cluster was lost ({type(error).__name__})") from None
