"""Points on a Dask cluster. The scenario travels with its tables, so workers need no shared disk."""

from __future__ import annotations

import os
import pickle
import threading
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager
from typing import Any

from ocp.errors import ScenarioError
from ocp.scenario.samples import Values
from ocp.sweeps.job import Done, Job, retryable_failure
from ocp.sweeps.waiting import POLL_SECONDS, WaitMessage
from ocp.sweeps.workers.blas import one_blas_thread

CONNECT_SECONDS = 10
# MUMPS and CasADi's expressions are not safe to use from two threads of one process.
_ONE_AT_A_TIME = threading.Lock()


def run_on_cluster(
    job: Job, points: Mapping[int, Values], address: str, progress: Callable[[str], None]
) -> Generator[Done]:
    """Each point as it ends. Dask gives the points of a worker that dies to the others."""
    with _connect(address) as client:
        from distributed import as_completed

        # A task, not scattered data: the scheduler can then make it again if the worker that holds it dies.
        packed = client.submit(bytes, pickle.dumps(job), pure=False)
        futures = client.map(
            _run, list(points), [pickle.dumps(values) for values in points.values()], packed=packed, pure=False
        )
        positions = dict(zip(futures, points, strict=True))
        completed = as_completed(futures, loop=client.loop)
        message = WaitMessage(f"waiting for workers: the cluster has none. Run `dask worker {address}`", progress)
        while positions:
            while not completed.has_ready():
                _report_no_workers(client, message)
                time.sleep(POLL_SECONDS)
            position = positions.pop(future := next(completed))
            try:
                done = future.result()
            except Exception as error:  # the point killed several workers, or the scheduler has gone
                done = retryable_failure(position, points[position], f"{type(error).__name__}: {error}")
            yield done


def _report_no_workers(client: Any, message: WaitMessage) -> None:
    try:
        workers = client.nthreads()
    except Exception:  # the scheduler has gone, and Dask is about to cancel the points
        return
    if workers:
        message.reset()
    else:
        message.show_if_due()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError(
            'scheduler: Dask is not installed. Install the extra epi-ocp[cluster], or "dask[distributed]".'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ScenarioError(
            f"scheduler: no Dask scheduler answers at {address!r}. Give the address that `dask scheduler` prints."
        ) from error


@contextmanager
def _one_kernel_thread() -> Generator[None]:
    """The other workers use the other cores. A worker may run in the user's process, so the setting is restored."""
    before = os.environ.get("OMP_NUM_THREADS")
    os.environ["OMP_NUM_THREADS"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["OMP_NUM_THREADS"]
        else:
            os.environ["OMP_NUM_THREADS"] = before


def _run(position: int, values: bytes, packed: bytes) -> Done:
    # The values come pickled because Dask would take any text among them that is a task's name for that task.
    with _ONE_AT_A_TIME, one_blas_thread(), _one_kernel_thread():
        return pickle.loads(packed).run(position, pickle.loads(values))
