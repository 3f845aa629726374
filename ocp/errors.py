"""The two errors that ocp raises."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ocp.solution import Solution


class ScenarioError(ValueError):
    """Bad input. The message is one line that names the place, the value and the cure."""


class SolveError(RuntimeError):
    """No verified answer. `solution` is the best attempt, and its `status` says how far it got."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return f"{self.solution.status}: {self.solution.message}"
