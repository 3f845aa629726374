"""The user's limits on time and iterations, progress reports, and the best policy so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator

from ocp.settings import Settings
from ocp.solver.controls import Candidate, ControlTrajectory


class BudgetExceeded(Exception):
    """A limit that the user set has ended the solve."""


class Budget:
    def __init__(self, settings: Settings, progress: Callable[[str], None] | None = None) -> None:
        self.settings = settings
        self.report = progress or (lambda message: None)
        self.deadline = time.monotonic() + (settings.time_limit or math.inf)
        self.best: Callable[[], ControlTrajectory] | None = None  # builds the policy to return if the budget runs out
        self.best_cost = math.inf
        self.refined: Callable[[], Candidate] | None = None  # likewise, from the latest mesh of a refinement

    def record(self, policy: Callable[[], ControlTrajectory], cost: float) -> None:
        if cost < self.best_cost:
            self.best, self.best_cost = policy, cost

    def record_refined(self, candidate: Callable[[], Candidate]) -> None:
        """A finer mesh may give a higher cost, because a coarse one lets the limits be exceeded between its nodes."""
        self.refined = candidate

    def time_left(self) -> float:
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise BudgetExceeded(
                f"stopped by solver.time_limit ({self.settings.time_limit:g} s). Raise it, or leave it out."
            )
        return left

    def allowed(self, wanted: int) -> int:
        return wanted if self.settings.max_iterations is None else min(wanted, self.settings.max_iterations)

    def exhausted(self, wanted: int) -> None:
        """Report that a loop used all its iterations. This ends the solve if the user's limit was the smaller."""
        if self.allowed(wanted) < wanted:
            raise BudgetExceeded(
                f"stopped by solver.max_iterations ({self.allowed(wanted)}). Raise it, or leave it out."
            )

    def iterations(self, wanted: int) -> Iterator[int]:
        """Count a loop's iterations, and raise BudgetExceeded at the user's limits."""
        for iteration in range(self.allowed(wanted)):
            self.time_left()
            yield iteration
        self.exhausted(wanted)
