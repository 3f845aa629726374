"""A program run over a batch, in calls short enough for Ctrl-C, and on several threads where that pays.

Threads last no longer than one run, so a process may be forked between runs.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.compile.native.products import aligned_zeros
from ocp.compile.native.program import Program
from ocp.compile.native.runner import DISMISSED, SHARED_SIZE, SPINS, TICKET
from ocp.compile.native.trace import WORK

# Costs are in multiply-adds of a dense product, of which a core does about 2e10 a second.
OPERATION_COST = 3  # of any other operation on one element
STAGE_COST = 500  # of calling a stage
CALL_COST = 2e9  # of one call into native code: about 0.1 s, after which Python can handle Ctrl-C
THREAD_COST = 2e7  # of the least work for which a thread is started: about 1 ms, or ten times as long as starting it
SHARED_STAGE_COST = 5e4  # of the least stage that two threads share: some 2.5 us, against 0.5 us to exchange its data
LEAST_SPINS = 300_000  # some 0.1 ms, which outlasts an interrupt. Larger stages get a spin for each unit of cost.


T = TypeVar("T")
_THREAD = threading.local()


def in_parallel(jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """The results of the jobs, in order. Each core takes whole jobs, so their own runs start no threads."""
    from concurrent.futures import ThreadPoolExecutor

    if min(cores(), len(jobs)) == 1:
        yield from (job() for job in jobs)
        return
    with ThreadPoolExecutor(cores(), initializer=setattr, initargs=(_THREAD, "in_pool", True)) as pool:
        yield from pool.map(lambda job: job(), jobs)


def cores() -> int:
    """The threads that a run may use: the cores of this process, or OMP_NUM_THREADS if that is less."""
    if getattr(_THREAD, "in_pool", False):
        return 1
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(count, int(limit)) if limit.isdecimal() and int(limit) > 0 else count


class Run:
    """`table` is that of `runner._run`. `memories` is the work memory of each thread, and is extended as needed."""

    def __init__(
        self, program: Program, table: NDArray[np.int64], steps: int, chunks: int, column: int, memories: list[Array]
    ) -> None:
        self.program, self.table, self.steps, self.chunks, self.memories = program, table, steps, chunks, memories
        self.step_cost = OPERATION_COST * program.operations + column * program.columns + STAGE_COST * program.stages
        self.stopped = False

    @property
    def spins(self) -> int:
        return max(LEAST_SPINS, self.step_cost // self.program.stages)

    def over(self, members: int) -> None:
        """Members are divided evenly among threads. One that is left over has its regions divided, if it is large."""
        member_cost = self.steps * self.step_cost
        worthwhile = int(members * member_cost / THREAD_COST)
        available = min(cores(), worthwhile) if worthwhile > 1 else 1
        divisible = available > 1 and self.chunks > 1 and member_cost > THREAD_COST
        divisible = divisible and self.step_cost > SHARED_STAGE_COST * self.program.stages
        threads = min(available, members)
        self.memories += [aligned_zeros(self.program.work) for _ in range(len(self.memories), threads)]
        whole = members - 1 if divisible and (members == 1 or members % threads == 1) else members
        if whole and threads == 1:
            self._take(0, range(whole))
        elif whole:
            shares = [range(k * whole // threads, (k + 1) * whole // threads) for k in range(threads)]
            with self._beside([partial(self._take, k, shares[k]) for k in range(1, threads)]):
                self._take(0, shares[0])
        if whole < members:
            self._take(0, range(whole, members), assisted=True)

    def _take(self, thread: int, members: range, assisted: bool = False) -> None:
        program, table = self.program, self.table.copy()
        table[WORK, 0] = self.memories[thread].ctypes.data
        frame = np.empty(len(table), dtype=np.int64)
        common, rows = (program.stage, frame.ctypes.data, self.chunks), (table.ctypes.data, len(table))
        steps = max(int(CALL_COST / self.step_cost), 1)
        together = max(steps // self.steps, 1)
        for member in members[::together]:
            for step in range(0, self.steps, steps):
                if self.stopped:
                    return
                span = member, min(member + together, members.stop), step, min(step + steps, self.steps)
                if not assisted:
                    program.run(*common, None, program.stages, *rows, *span)
                    continue
                shared = aligned_zeros(SHARED_SIZE).view(np.int64)
                shared[SPINS] = self.spins
                # The assistant keeps the array alive, in case Ctrl-C cuts short the wait for it.
                with self._beside([partial(program.assist, *common, shared.ctypes)], partial(_dismiss, shared)):
                    program.run(*common, shared.ctypes.data, program.stages, *rows, *span)

    @contextmanager
    def _beside(self, jobs: Sequence[Callable[[], None]], end: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Run each job on a thread during the block. A job for which the system has no thread is run after it."""
        threads = [_Thread(job) for job in jobs]
        try:
            try:
                for thread in threads:
                    with suppress(RuntimeError):
                        thread.start()
                yield
            finally:
                end()
            for thread in threads:
                if thread.ident is None:
                    thread.run()
                thread.done.wait()
        except BaseException:
            # No thread may write to the caller's arrays once the caller has them back.
            self.stopped = True
            raise
        finally:
            for thread in threads:
                if thread.is_alive():
                    thread.join()


class _Thread(threading.Thread):
    """It has an event to wait for, since a `join` that Ctrl-C interrupts marks a running thread as ended."""

    def __init__(self, job: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self.job, self.done = job, threading.Event()

    def run(self) -> None:
        try:
            self.job()
        finally:
            self.done.set()


def _dismiss(shared: NDArray[np.int64]) -> None:
    shared[TICKET] = DISMISSED
