"""Running a job's batches on a Dask cluster. Workers lay out their own cases, and write nothing."""

import contextlib
import pickle
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from cftjax.errors import InputError, warn
from cftjax.studies.sweep import worker
from cftjax.studies.sweep.jobs import Batch, Job, in_order

_CONNECTING = 15  # seconds
_ASKING_EVERY = 2  # seconds


def _check_workers(client: Any, addresses: list[str]) -> None:
    """Refuse workers whose libraries are not the client's, before any is sent a job."""
    answers = client.run(worker.shared_versions, workers=addresses, on_error="return")
    for address, answer in answers.items():
        name = f"the worker {address}"
        if isinstance(answer, dict):
            worker.check_same(name, of_worker=answer, of_client=worker.shared_versions())
        elif not isinstance(answer, OSError):  # which would mean that it has just left
            raise InputError(
                f"{name} cannot load the client's cftjax ({answer}); {worker.INSTALL_THE_SAME}"
            )


class _Watched(NamedTuple):
    """A task that is awaited with an eye on the workers. One without cftjax would never answer."""

    future: Any
    look_at_workers: Callable[[], object]

    def result(self) -> Any:
        while not self.future.done():
            with contextlib.suppress(TimeoutError):
                self.future.exception(timeout=_ASKING_EVERY)  # waits, and fetches no batch
            self.look_at_workers()
        return self.future.result()

    def cancel(self) -> None:
        self.future.cancel()


class _Cluster:
    def __init__(self, job: Job, client: Any) -> None:
        import cloudpickle

        self.job, self.client = job, client
        self._threads, self._asked = 0, -float("inf")
        self._checked: set[str] = set()
        try:
            packed = cloudpickle.dumps(job)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the analysis cannot be sent to the workers: {error}") from None
        self._window()
        if not self._threads:
            warn("the cluster has no workers yet, so the run waits for one")
        # As a task, and not as scattered data, it outlives the worker that holds it.
        self.packed = client.submit(bytes, packed, key=_new_key("job"))
        if job.needs_float32_check:
            self._submit(Job.try_precision, key=_new_key("precision")).result()
        self._share = -(-job.plan.cases.count // max(len(self._checked), 1))
        size = self._submit(worker.chunk_size, self._share, key=_new_key("size")).result()
        self.batch_rows = job.batch_rows(size)

    def _submit(self, task: Any, *arguments: Any, key: str) -> _Watched:
        versions = worker.shared_versions()
        future = self.client.submit(worker.run, task, self.packed, versions, *arguments, key=key)
        return _Watched(future=future, look_at_workers=self._window)

    def _window(self) -> int:
        """Workers may join and leave."""
        if time.monotonic() > self._asked + _ASKING_EVERY:
            threads = self.client.nthreads()
            if joined := sorted(threads.keys() - self._checked):
                _check_workers(self.client, joined)
                self._checked.update(joined)
            self._threads, self._asked = sum(threads.values()), time.monotonic()
        return 2 * self._threads + 2

    def batches(self, spans: Iterable[tuple[int, int]], encode: bool) -> Generator[Batch]:
        name = _new_key("batch")

        def submit(span: tuple[int, int]) -> _Watched:
            key = f"{name}-{span[0]}"
            return self._submit(worker.batch, self._share, span, encode, key=key)

        return in_order(submit, spans, self._window)


def _new_key(kind: str) -> str:
    return f"cftjax-{kind}-{uuid.uuid4().hex}"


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
        except distributed.KilledWorker as error:
            raise InputError(
                f"one batch has killed several workers, the last at {error.last_worker.address}; "
                f"see its log. Do they run out of memory, or lack cftjax?"
            ) from None
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            cause = ": ".join(filter(None, (type(error).__name__, str(error))))
            raise InputError(f"the cluster was lost ({cause})") from None
