"""Results do not depend on threads, nor on how a scan is cut into calls."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from random_graphs import random_equations, sweeps

from ocp.compile.native import NativeKernels, threads
from ocp.model.graph import LINEAR

EQUATIONS = random_equations(2, 301, 2, LINEAR * 2)


def results(members=3):
    scans = sweeps(NativeKernels(EQUATIONS), EQUATIONS, members, 20).values()
    return np.concatenate([array for *_, carries, outputs in scans for array in (carries, *outputs)], axis=None)


@pytest.fixture(scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        expected = results()
    assert np.isfinite(expected).all()
    return expected


@pytest.fixture
def started(monkeypatch):
    """Makes any work worth two threads, and lists those that are started."""
    monkeypatch.setattr(threads, "cores", lambda: 2)
    monkeypatch.setattr(threads, "THREAD_COST", 1)
    monkeypatch.setattr(threads, "SHARED_STAGE_COST", 1)
    listed, start = [], threading.Thread.start
    monkeypatch.setattr(threads._Thread, "start", lambda thread: listed.append(thread) or start(thread))
    return listed


@pytest.mark.parametrize("changes", [{}, {"cores": lambda: 5}, {"CALL_COST": 3e6}, {"CALL_COST": 1}])
def test_threads_and_short_calls_change_no_bit(alone, started, monkeypatch, changes):
    for name, value in changes.items():
        monkeypatch.setattr(threads, name, value)
    np.testing.assert_array_equal(results(), alone)
    assert started
    assert not any(thread.is_alive() for thread in started)


def test_threads_that_give_up_waiting_change_no_bit(alone, started, monkeypatch):
    monkeypatch.setattr(threads.Run, "spins", 0)
    np.testing.assert_array_equal(results(), alone)


def test_a_system_without_threads_to_spare(alone, started, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads._Thread, "start", refuse)
    np.testing.assert_array_equal(results(), alone)


def test_instances_run_side_by_side(alone, started):
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(results, [3] * 3):
            np.testing.assert_array_equal(result, alone)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_runs_threads_of_its_own(alone, started):
    results()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(results).get(timeout=120), alone)


@pytest.mark.parametrize("members", [1, 2])
def test_ctrl_c_between_calls_ends_every_thread(started, monkeypatch, members):
    kernels = NativeKernels(EQUATIONS)
    sweeps(kernels, EQUATIONS, 1, 1)
    monkeypatch.setattr(threads, "CALL_COST", 1)
    calls = []

    def interrupted(*arguments):
        if threading.current_thread() is threading.main_thread():
            calls.append(arguments[-2:])
            if len(calls) == 2:
                raise KeyboardInterrupt

    monkeypatch.setattr(next(iter(kernels._programs.values())), "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweeps(kernels, EQUATIONS, members, 20)
    assert calls == [(0, 1), (1, 2)]
    assert not any(thread.is_alive() for thread in started)


@pytest.mark.parametrize(("setting", "expected"), [("", 4), ("1", 1), ("2,1", 2), ("9", 4), ("0", 4), ("many", 4)])
def test_cores_follow_the_affinity_and_the_environment(monkeypatch, setting, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 2, 4, 6}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.cores() == expected
