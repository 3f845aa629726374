"""The user's limits on a solve, its progress reports, and the best attempt so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator

from ocp.settings import Settings
from ocp.solver.controls import ControlTrajectory


class BudgetExceeded(Exception):
    """A limit that the user set has ended the solve."""


class Budget:
    def __init__(self, settings: Settings, progress: Callable[[str], None] | None = None) -> None:
        self.settings = settings
        self.report = progress or (lambda message: None)
        self.deadline = time.monotonic() + (settings.time_limit or math.inf)
        self.best: Callable[[], ControlTrajectory] | None = None  # makes the plan to hand back if the solve is cut off
        self.best_cost = math.inf

    def record(self, policy: Callable[[], ControlTrajectory], cost: float) -> None:
        if cost < self.best_cost:
            self.best, self.best_cost = policy, cost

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
        """An optimisation used all the iterations it was allowed. That ends the solve if the limit was the user's."""
        if self.allowed(wanted) < wanted:
            raise BudgetExceeded(
                f"stopped by solver.max_iterations ({self.allowed(wanted)}). Raise it, or leave it out."
            )

    def iterations(self, wanted: int) -> Iterator[int]:
        """Count the iterations of a loop that breaks off when it has converged."""
        for iteration in range(self.allowed(wanted)):
            self.time_left()
            yield iteration
        self.exhausted(wanted)
