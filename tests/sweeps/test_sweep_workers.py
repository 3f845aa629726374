"""How a sweep's local workers start and end, in scripts that have no `__main__` guard."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from commandline import PATIENCE, TWO_COUNTRY, start, wait_until

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
OPENING = f"""
import threading, time, ocp
from ocp.sweeps import job
from ocp.sweeps.workers import local
scenario = ocp.load({str(TWO_COUNTRY)!r})
"""
SWEEP = """
print(ocp.sweep(scenario, {"cost.test": [4, 5]}, jobs=2).summary()["statuses"])
"""


def script(folder, body, **options):
    (folder / "script.py").write_text(OPENING + body)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, folder / "script.py"], **pipes, **options)


def output_of(folder, body, **options):
    with script(folder, body, **options) as process:
        try:
            output, errors = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
    assert (process.returncode, errors.strip()) == (0, "")
    return output.splitlines()


def test_a_sweep_runs_while_another_thread_is_solving(tmp_path):
    # The lock stands for those inside CasADi and MUMPS. The other thread is sure to hold it when the workers start.
    body = """
lock, solving = threading.Lock(), threading.Event()
job.solve = lambda point: lock.acquire() and ocp.solve(point)

def keep_solving():
    with lock:
        solving.set()
        while solving.is_set():
            ocp.solve(scenario)

threading.Thread(target=keep_solving).start()
solving.wait()
"""
    assert output_of(tmp_path, body + SWEEP + "solving.clear()") == ["{'optimal': 2}"]


def test_a_script_needs_no_main_guard_where_there_is_no_fork(tmp_path):
    # As on macOS and Windows. The new interpreter also runs sitecustomize, whose output must do no harm.
    (tmp_path / "sitecustomize.py").write_text(
        "import multiprocessing\n"
        "from ocp.sweeps.workers import pool\n"
        "pool.FORKS, pool._CONTEXT = False, multiprocessing.get_context('spawn')\n"
        "print(end=' ', flush=True)\n"
    )
    lines = output_of(tmp_path, "local.FORKS = False" + SWEEP, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert [line.strip() for line in lines if line.strip()] == ["{'optimal': 2}"]


@needs_linux
def test_a_script_forks_unless_it_has_another_thread(tmp_path):
    body = """
print(local.can_fork())
threading.Thread(target=time.sleep, args=(600,), daemon=True).start()
print(local.can_fork())
"""
    assert output_of(tmp_path, body) == ["True", "False"]


@needs_linux
def test_the_command_forks(tmp_path):
    prelude = "import ocp.sweeps.workers.local as local; local.run_in_new_interpreter = None"
    options = ["--vary", "cost.test=4,5", "--jobs", 2, "--no-report", "--out", tmp_path]
    with start("sweep", TWO_COUNTRY, *options, prelude=prelude) as process:
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0, errors


@needs_linux
def test_casadis_blas_has_one_thread_during_a_sweep(tmp_path):
    body = """
import ctypes
ocp.solve(scenario)
blas = ctypes.CDLL(next(line.split()[-1] for line in open("/proc/self/maps") if "casadi-tp-openblas" in line))
blas.openblas_set_num_threads(2)

def count_threads(point):
    raise ocp.ScenarioError(str(blas.openblas_get_num_threads()))

job.solve = count_threads
for jobs in (1, 2):
    points = ocp.sweep(scenario, {"cost.test": [4, 5]}, jobs=jobs).points
    print(*(point.reason for point in points), blas.openblas_get_num_threads())
"""
    assert output_of(tmp_path, body) == ["1 1 2", "1 1 2"]


@needs_linux
@pytest.mark.parametrize("number", [signal.SIGINT, 9])
def test_a_new_interpreter_and_its_workers_end_with_the_caller(tmp_path, number):
    def gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    body = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
local.FORKS = False
ocp.sweep(scenario, {"cost.test": range(1, 5000)}, jobs=2, progress=lambda message: print(message, flush=True))
"""
    with script(tmp_path, body) as process:
        try:
            assert any(line.startswith("1 of") for line in process.stdout)
            descendants = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(number)
            process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
    assert len(descendants) == 3
    wait_until(lambda: all(map(gone, descendants)))
