"""Points on a Dask cluster. The scenario travels with its tables, so workers need no shared disk."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Generator, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from ocp.errors import ScenarioError
from ocp.sweeps.design import Values
from ocp.sweeps.job import Done, Job, mishap

CONNECT_SECONDS = 10
# MUMPS and CasADi's expressions are not safe to use from two threads of one process.
_ONE_AT_A_TIME = threading.Lock()


def run_on_cluster(
    job: Job, points: Mapping[int, Values], address: str, progress: Callable[[str], None]
) -> Generator[Done]:
    """Each point as it ends. Dask gives the points of a worker that dies to the others."""
    with _connect(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            progress(f"waiting for workers; start one with `dask worker {address}`")
        # A task, not scattered data: the scheduler can then make it again if the worker that holds it dies.
        packed = client.submit(bytes, pickle.dumps(job), pure=False)
        futures = client.map(
            _run, list(points), [pickle.dumps(values) for values in points.values()], packed=packed, pure=False
        )
        places = dict(zip(futures, points, strict=True))
        for future in as_completed(futures, loop=client.loop):
            place = places[future]
            try:
                done = future.result()
            except Exception as error:  # the point killed several workers, or the scheduler has gone
                done = mishap(place, points[place], f"{type(error).__name__}: {error}")
            yield done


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


def _run(place: int, values: bytes, packed: bytes) -> Done:
    # The values come pickled because Dask would take any text among them that is a task's name for that task.
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return pickle.loads(packed).run(place, pickle.loads(values))
