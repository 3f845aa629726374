"""The form in which the solver gets a problem."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ocp.compile.system import Parameter, System
from ocp.solver.attempts import Answer
from ocp.solver.controls import ControlTrajectory
from ocp.solver.sensitivity import Sensitivity


class Form:
    """The system as stated. A subclass restates it, and carries policies and answers between the two."""

    def __init__(self, stated: System) -> None:
        self.stated = self.system = stated

    def lifted(self, policy: ControlTrajectory) -> ControlTrajectory:
        return policy

    def parameters(self, stated: Iterable[Parameter]) -> Iterable[Parameter]:
        return stated

    def holds(self, answer: Answer) -> bool:
        """Whether an answer in this form is one to the stated problem."""
        return True

    def as_stated(self, answer: Answer) -> Answer:
        return answer

    def sensitivity(self, found: Sensitivity, policy: ControlTrajectory) -> Sensitivity:
        """With the cost's sign as written."""
        return replace(found, cost=self.stated.sign * found.cost)
