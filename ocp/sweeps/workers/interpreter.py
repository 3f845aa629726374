"""The pool of processes in a new Python interpreter, for a caller that cannot safely fork.

multiprocessing's own `spawn` and `forkserver` methods import the caller's main module in each worker, which would run
a script with no `__main__` guard again. This interpreter has no main module to import. It reads its work from standard
input and writes each result to standard output, both pickled.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Generator, Mapping
from contextlib import suppress

from ocp.scenario.samples import Values
from ocp.sweeps.job import Done, Job, retryable_failure
from ocp.sweeps.workers.pool import exit_reason, run_in_pool

# The caller decides what Ctrl-C does. Output of libraries and start-up files must not mix with the results.
_PROGRAM = f"""
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
results = os.dup(1)
os.dup2(2, 1)
from {__name__} import serve
serve(results)
"""
_READY = b"results follow\n"


def run_in_new_interpreter(job: Job, points: Mapping[int, Values], workers: int) -> Generator[Done]:
    """Each point as it ends."""
    work, waiting = pickle.dumps((job, dict(points), workers)), dict(points)
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    environment = {**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", _PROGRAM]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:
        assert process.stdin and process.stdout
        try:
            if any(line.endswith(_READY) for line in process.stdout):
                with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):  # the interpreter has died
                    process.stdin.write(work)
                    process.stdin.flush()
                    while waiting:
                        done = pickle.load(process.stdout)
                        del waiting[done.position]
                        yield done
            process.wait()
        finally:
            process.kill()
            with suppress(BrokenPipeError):
                process.stdin.close()
    for position, values in waiting.items():
        yield retryable_failure(position, values, exit_reason(process.returncode))


def serve(descriptor: int) -> None:
    """The new interpreter's side. It writes the results to the file descriptor."""
    with open(descriptor, "wb") as results:
        results.write(_READY)
        results.flush()
        job, points, workers = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_caller, daemon=True).start()
        for done in run_in_pool(job, points, workers):
            pickle.dump(done, results)
            results.flush()


def _end_with_caller() -> None:
    os.read(0, 1)  # returns when the caller's end of the pipe closes; unlike sys.stdin, it holds no lock
    os._exit(1)
