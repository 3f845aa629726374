"""Points in a pool of child processes."""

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

from ocp.scenario.samples import Values
from ocp.sweeps.job import Done, Job, retryable_failure
from ocp.sweeps.workers.blas import one_blas_thread

# A fork starts at once, but macOS's system libraries do not survive one, and Windows has none.
FORKS = sys.platform == "linux"
_CONTEXT = multiprocessing.get_context("fork") if FORKS else multiprocessing.get_context("spawn")

_job: Job  # of this process, if it is a worker


def run_in_pool(job: Job, points: Mapping[int, Values], workers: int) -> Generator[Done]:
    """Each point as it ends. No other thread may be at work, and the main module must be safe to import again."""
    waiting = dict(points)
    while waiting:
        yield from _until_broken(job, waiting, workers)
        # A worker that dies breaks the whole pool. Points start in order, so the first unfinished ones were
        # running, and each is tried alone to find which one killed its process.
        for position in list(islice(waiting, workers)):
            yield _run_alone(job, position, waiting.pop(position))


def exit_reason(code: int | None) -> str:
    """Why a point has no result, from the exit code of its process. A negative code is a signal's number."""
    if code is None or code >= 0:
        cause = f"with exit status {code}. Try the point with `ocp run` to see why"
    elif code == -9:  # SIGKILL, which is what the system sends when it is out of memory
        cause = "when it was killed, perhaps for lack of memory. Try fewer jobs"
    else:
        cause = f"of signal {-code} ({signal.strsignal(-code)}). Try the point with `ocp run` to see why"
    return f"The process that solved this point died {cause}."


def _until_broken(job: Job, waiting: dict[int, Values], workers: int) -> Generator[Done]:
    """Run the waiting points in a new pool, and remove those that end from `waiting`."""
    stop_reader, stop_writer = _CONTEXT.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(workers, len(waiting)), _CONTEXT, _start_worker, (job, stop_reader))
    with closing(stop_reader), closing(stop_writer), pool, suppress(BrokenProcessPool):
        try:
            for future in as_completed([pool.submit(_run, position, values) for position, values in waiting.items()]):
                if not isinstance(future.exception(), BrokenProcessPool):
                    done = future.result()
                    del waiting[done.position]
                    yield done
        except BaseException:
            stop_writer.send(None)  # or leaving the pool would wait for every point
            raise


def _run_alone(job: Job, position: int, values: Values) -> Done:
    """Run one point in a process of its own, whose exit code a pool would not reveal."""
    ours, theirs = _CONTEXT.Pipe()
    process = _CONTEXT.Process(target=_send_result, args=(job, position, values, theirs))
    with closing(ours):
        with closing(theirs):
            process.start()
        try:
            return ours.recv()
        except (EOFError, ConnectionError):
            process.join()
            return retryable_failure(position, values, exit_reason(process.exitcode))
        finally:
            process.kill()
            process.join()


def _send_result(job: Job, position: int, values: Values, connection: Connection) -> None:
    _start_worker(job)
    connection.send(_run(position, values))


def _start_worker(job: Job, *stop: Connection) -> None:
    global _job
    _job = job
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    # The variables are for libraries that are loaded from here on.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    one_blas_thread()
    threading.Thread(target=_end_with_parent, args=stop, daemon=True).start()


def _end_with_parent(*stop: Connection) -> None:
    """End this worker, even in the middle of a solve, when its parent tells it to stop or is killed."""
    if (parent := multiprocessing.parent_process()) is not None:
        wait([parent.sentinel, *stop])
        os._exit(1)


def _run(position: int, values: Values) -> Done:
    return _job.run(position, values)
