"""Points on this machine, in a pool of processes."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from itertools import islice
from multiprocessing.connection import Connection, wait

from threadpoolctl import threadpool_limits

from ocp.sweeps.design import Values
from ocp.sweeps.job import Done, Job, mishap

_job: Job  # of this process, if it is a worker


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(job: Job, points: Mapping[int, Values], workers: int) -> Generator[Done]:
    """Each point as it ends. One worker means this process."""
    if workers == 1:
        with threadpool_limits(1):
            yield from (job.run(place, values) for place, values in points.items())
        return
    waiting = dict(points)
    while waiting:
        yield from _until_broken(job, waiting, dict(waiting), workers)
        # A worker that dies breaks the whole pool. Points start in order, so the first unfinished ones were the
        # ones at work, and each is tried alone to find which is to blame.
        for place, values in list(islice(waiting.items(), workers)):
            yield from _until_broken(job, waiting, {place: values}, 1)
            if waiting.pop(place, None) is not None:
                yield mishap(place, values, "The process that solved this point died, perhaps for lack of memory.")


def _until_broken(job: Job, waiting: dict[int, Values], points: Mapping[int, Values], workers: int) -> Generator[Done]:
    """Run points in a new pool, and strike those that end from `waiting`."""
    # A fork starts at once and needs no `__main__` guard in the user's script, but is safe on Linux alone.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    listener, alarm = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(workers, len(points)), context, _start_worker, (job, listener))
    with closing(listener), closing(alarm), pool, suppress(BrokenProcessPool):
        try:
            for future in as_completed([pool.submit(_run, place, values) for place, values in points.items()]):
                if not isinstance(future.exception(), BrokenProcessPool):
                    done = future.result()
                    del waiting[done.place]
                    yield done
        except BaseException:
            alarm.send(None)  # or leaving the pool would wait for every point
            raise


def _start_worker(job: Job, listener: Connection) -> None:
    global _job
    _job = job
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    # The variables are for libraries that are loaded from here on.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, args=(listener,), daemon=True).start()


def _end_with_parent(listener: Connection) -> None:
    """End this worker, even in the middle of a solve, when its parent gives up or is killed."""
    if (parent := multiprocessing.parent_process()) is not None:
        wait([parent.sentinel, listener])
        os._exit(1)


def _run(place: int, values: Values) -> Done:
    return _job.run(place, values)
