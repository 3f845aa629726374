"""The verbs: solve, simulate, and restore a solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import Any

from ocp.errors import ScenarioError
from ocp.model.builder import Compartments
from ocp.model.problem import Problem
from ocp.policy import Policy
from ocp.report.text import counted, dated_day
from ocp.results.outputs import outputs_of
from ocp.results.solving import simulate_policy, solve_scenario
from ocp.scenario import Scenario
from ocp.settings import Method, Optimizer, checked_settings
from ocp.solution import Simulation, Solution, SolveError


def solve(
    scenario: Scenario | Problem | Compartments,
    *,
    method: Method | None = None,
    optimizer: Optimizer | None = None,
    intervals: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    warm_start: Solution | None = None,
    sensitivity: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find the optimal policy and verify it.

    The options from `method` to `time_limit` replace those of the scenario's `solver` block. The policy of
    `warm_start` joins the usual starts. `sensitivity` adds the derivatives of the optimum with respect to the
    scenario's rates and prices. `progress` is called with a few words at each step.

    Raises ScenarioError on bad input, and SolveError, which carries the best attempt, if nothing could be verified.
    """
    scenario = as_scenario(scenario)
    given = {
        "method": method,
        "optimizer": optimizer,
        "intervals": intervals,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "time_limit": time_limit,
    }
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    settings = checked_settings(replace(scenario.settings, **changes))
    solution = Solution(**vars(solve_scenario(scenario, settings, warm_start, sensitivity, progress)))

    if solution.status != "optimal":
        raise SolveError(solution)
    return solution


def simulate(scenario: Scenario | Problem | Compartments, policy: Policy) -> Simulation:
    """The cost and trajectory of a policy, which must give every optimised control over the whole horizon."""
    simulation = Simulation(**vars(simulate_policy(as_scenario(scenario), policy)))
    return replace(simulation, warnings=(*_changes_within_periods(simulation), *simulation.warnings))


def load_solution(folder: str | PathLike[str]) -> Solution:
    """Restore what `ocp run` or `Solution.save` wrote. The trajectory is integrated again from the policy.

    Raises ScenarioError if the folder holds no solve, or if its scenario or policy has been edited since.
    """

    from ocp.results.folder.restore import restore

    return Solution(**vars(restore(folder)))


def as_scenario(given: Scenario | Problem | Compartments) -> Scenario:
    if isinstance(given, Problem):
        return Scenario.from_problem(given)
    if isinstance(given, Compartments):
        return Scenario.from_compartments(given)
    if not isinstance(given, Scenario):
        raise ScenarioError(
            f"a {type(given).__name__} is not a scenario. "
            "Pass what ocp.load() returns, an ocp.Problem or an ocp.Compartments."
        )
    return given


def _changes_within_periods(result: Simulation) -> list[str]:
    """A warning if the policy does not hold each control for the periods of `decide_every`."""
    outputs = outputs_of(result.scenario)
    if (period := outputs.decide_every) is None:
        return []
    changes = [
        (piece.start, name)
        for name, pieces in result.policy.pieces.items()
        for before, piece in pairwise(piece for piece in pieces if piece.end > piece.start)
        if piece.value != before.value and abs(math.remainder(piece.start, period)) > 1e-9 * result.horizon
    ]
    if not changes:
        return []
    day, name = min(changes)
    others = f" It makes {counted(len(changes) - 1, 'more such change')}." * (len(changes) > 1)
    return [
        f"This policy changes {name} on day {dated_day(day, outputs.start)}, within a period of decide_every: "
        f"{period:g}.{others} It is simulated as given."
    ]
