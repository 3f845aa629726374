"""The verbs: solve and simulate."""

from __future__ import annotations

from collections.abc import Callable

from ocp.policy import Policy
from ocp.problem import Problem
from ocp.scenario import Scenario
from ocp.settings import Method
from ocp.solution import Multipliers, Simulation, Solution, Trajectory


def solve(
    scenario: Scenario | Problem,
    *,
    method: Method | None = None,
    intervals: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    warm_start: Solution | None = None,
    sensitivity: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    raise NotImplementedError


def simulate(scenario: Scenario | Problem, policy: Policy) -> Simulation:
    raise NotImplementedError


def chosen_method(scenario: Scenario) -> str:
    """The method that a solve would start with. Raises ScenarioError if none can serve the scenario."""
    raise NotImplementedError


def retrace(scenario: Scenario, policy: Policy, multipliers: Multipliers) -> Trajectory:
    """The trajectory of a saved solution."""
    raise NotImplementedError
