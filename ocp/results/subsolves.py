"""The many solves behind one result, which share its settings and its time limit."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocp.compile.system import System
from ocp.settings import Settings
from ocp.solver.attempts import Answer
from ocp.solver.budget import Budget, BudgetExceeded
from ocp.solver.controls import ControlTrajectory
from ocp.solver.driver import solve_problem
from ocp.solver.methods import choose_method
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.grids import optimize_switching_times
from ocp.solver.switching.switches import switches_of

# Multiplications in f, times time constants, times solves, from which native kernels save the time of compiling them.
NATIVE_WORK = 200_000


def one_of(solves: int, system: System) -> MayerProblem:
    """The problem for one of about so many solves of the same structure."""
    work = system.equations.size * system.scales.rate * system.horizon[1]
    return MayerProblem(system, native=solves * work > NATIVE_WORK)


class Subsolves:
    def __init__(self, name: str, settings: Settings, progress: Callable[[str], None] | None) -> None:
        self._name, self._whole = name, Budget(settings, progress)
        self.report = self._whole.report

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self._whole.deadline

    def solve(
        self, problem: MayerProblem, label: str, start: ControlTrajectory | None = None, quick: bool = False
    ) -> Answer:
        """`start` is a policy for the same controls, which joins the usual starts. `label` heads the progress.

        With `quick`, a bang-bang start is first followed by the condensed method, which is then several times as fast
        as collocation. The checks are the same.
        """
        settings = self._whole.settings
        if start is not None:
            start = replace(start, table=np.clip(start.table, problem.lower, problem.upper), start=problem.initial)

        def by(method: str) -> Answer:
            return solve_problem(problem, method, self._budget(label), start)

        method = choose_method(self._name, problem, settings)
        switching = start is not None and start.bang_bang and problem.linear is not None
        if quick and switching and (settings.method, method) == ("auto", "collocation"):
            answer = by("condensed")
            if answer.status == "optimal" and not answer.notes and answer.verification.candidate.policy.bang_bang:
                return answer
        return by(method)

    def nearby(self, problem: MayerProblem, label: str, start: ControlTrajectory) -> ControlTrajectory | None:
        """The unverified optimum near a bang-bang policy, with no exploration. None if switch times cannot give it."""
        if not start.bang_bang or problem.linear is None or problem.constraint_count or problem.system.period:
            return None
        self.report(label)
        try:
            found = optimize_switching_times(problem, switches_of(start), self._budget(label), level=1)
        except BudgetExceeded:
            return None
        return found.policy if found else None

    def _budget(self, label: str) -> Budget:
        budget = Budget(self._whole.settings, lambda message: self.report(f"{label}: {message}"))
        budget.deadline = self._whole.deadline
        return budget
