"""Points on this machine: the choice between this process, forks of it, and a new interpreter."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
import traceback
from collections.abc import Generator, Mapping
from types import FrameType

from ocp.errors import ScenarioError
from ocp.scenario.samples import Values
from ocp.sweeps.job import Done, Job
from ocp.sweeps.workers.blas import one_blas_thread
from ocp.sweeps.workers.interpreter import run_in_new_interpreter
from ocp.sweeps.workers.pool import FORKS, run_in_pool

# The command line and Jupyter keep threads that wait for signals and messages, and run no numerical code.
_SERVICES = ("ocp.cli.", "ipykernel.", "IPython.")
_SERVICE_LIBRARIES = {"zmq", "tornado", "decorator", *sys.stdlib_module_names}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(job: Job, points: Mapping[int, Values], workers: int) -> Generator[Done]:
    """Each point as it ends. One worker means this process."""
    if workers == 1:
        with one_blas_thread():
            yield from (job.run(position, values) for position, values in points.items())
        return
    try:
        yield from (run_in_pool if can_fork() else run_in_new_interpreter)(job, points, workers)
    except OSError as error:
        raise ScenarioError(
            f"jobs: cannot start {workers} processes ({error.strerror or error}). Give fewer, or 1 to start none."
        ) from error


def can_fork() -> bool:
    """A fork copies the locks that other threads hold, in CasADi, MUMPS and the BLAS, and nothing releases them."""
    if not FORKS or multiprocessing.current_process().daemon:  # a daemon may have no children of multiprocessing's
        return False
    if threading.current_thread() is not threading.main_thread():
        return False
    others = [frame for thread, frame in sys._current_frames().items() if thread != threading.get_ident()]
    return all(map(_is_service_thread, others))


def _is_service_thread(top: FrameType) -> bool:
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(top)]
    rest = [module for module in modules if not module.startswith(_SERVICES)]
    return len(rest) < len(modules) and all(module.partition(".")[0] in _SERVICE_LIBRARIES for module in rest)
