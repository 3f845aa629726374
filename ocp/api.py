"""The verbs: solve, find an equilibrium, simulate, and restore a solution."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

from ocp.errors import ScenarioError, shown
from ocp.model.builder import Compartments
from ocp.policy import Policy
from ocp.report.text import counted, dated_day
from ocp.results.outputs import outputs_of
from ocp.results.records import SolutionRecord
from ocp.results.solving import simulate_policy, solve_scenario
from ocp.scenario import Scenario
from ocp.settings import Method, Optimizer, Settings, checked_settings
from ocp.solution import Simulation, Solution, SolveError

if TYPE_CHECKING:
    from ocp.model.problem import Problem
    from ocp.scenario.samples import Samples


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
    samples: Samples | None = None,
    worst: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find the optimal policy and verify it.

    The options from `method` to `time_limit` replace those of the scenario's `solver` block. The policy of
    `warm_start` joins the usual starts. `sensitivity` adds the derivatives of the optimum with respect to the
    scenario's rates and prices. `progress` is called with a few words at each step.

    With `samples` (a table file, a DataFrame, or mappings from dotted keys to values), one policy serves all those
    draws and keeps the limits in each. It minimises their mean cost, or the mean of the dearest share `worst`.

    Raises ScenarioError on bad input, and SolveError, which carries the best attempt, if nothing could be verified.
    """
    scenario = as_scenario(scenario)
    settings = _settings(scenario, method, optimizer, intervals, tolerance, max_iterations, time_limit)
    if worst is not None:
        _check_worst(worst, samples is not None, sensitivity)
    if samples is None:
        return _verified(solve_scenario(scenario, settings, warm_start, sensitivity, progress))

    from ocp.results.draws.solving import solve_draws
    from ocp.scenario.samples import sample_points

    notices: list[str] = []
    points = sample_points(samples, notices, scenario)
    found = solve_draws(scenario, points, worst and float(worst), settings, warm_start, sensitivity, progress)
    return _verified(replace(found, warnings=(*notices, *found.warnings)))


def equilibrium(
    scenario: Scenario | Compartments,
    *,
    method: Method | None = None,
    intervals: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    warm_start: Solution | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find policies from which no region gains by changing its own controls alone, each paying only its own costs.

    Best responses are taken in turn, from the joint optimum or from the policy of `warm_start`. The other options are
    those of `solve`. Raises ScenarioError on bad input, such as a limit that regions share, and SolveError if the
    responses cycle or cannot be verified.
    """
    from ocp.results.equilibrium.solving import solve_equilibrium

    checked = as_scenario(scenario)
    settings = _settings(checked, method, None, intervals, tolerance, max_iterations, time_limit)
    return _verified(solve_equilibrium(checked, settings, warm_start, progress))


def simulate(scenario: Scenario | Problem | Compartments, policy: Policy | Mapping[str, Policy]) -> Simulation:
    """The cost and trajectory of a policy, which must give every optimised control over the whole horizon.

    Given several policies by name, the result is that of the cheapest that keeps the limits. Its `policies` and
    `baselines` then hold the simulations of them all and of the baselines.
    """
    scenario = as_scenario(scenario)
    if not isinstance(policy, Mapping) or not policy or not any(isinstance(one, Policy) for one in policy.values()):
        simulation = Simulation(**vars(simulate_policy(scenario, cast(Policy, policy))))
        return replace(simulation, warnings=(*_changes_within_periods(simulation), *simulation.warnings))

    from ocp.results.baselines import baselines_beside, best_of

    policies = {}
    for name, one in policy.items():
        try:
            policies[str(name)] = simulate(scenario, one)
        except ScenarioError as error:
            raise ScenarioError(f"{name}: {str(error).removeprefix('policy: ')}") from None
    best = best_of(scenario, policies.values())
    baselines = {name: Simulation(**vars(one)) for name, one in baselines_beside(best).items()}
    warnings = tuple(f"{name}: {words}" for name, one in policies.items() for words in one.warnings)
    return replace(best, policies=policies, baselines=baselines, warnings=warnings)


def load_solution(folder: str | PathLike[str]) -> Solution:
    """Restore what `ocp run`, `ocp equilibrium` or `Solution.save` wrote. The trajectory is integrated again.

    Raises ScenarioError if the folder holds no solve, or if its scenario or policy has been edited since.
    """

    from ocp.results.folder.restore import restore

    return Solution(**vars(restore(folder)))


def as_scenario(given: Scenario | Problem | Compartments) -> Scenario:
    if isinstance(given, Scenario):
        return given
    from ocp.model.problem import Problem

    if isinstance(given, Problem):
        return Scenario.from_problem(given)
    if isinstance(given, Compartments):
        return Scenario.from_compartments(given)
    raise ScenarioError(
        f"a {type(given).__name__} is not a scenario. "
        "Pass what ocp.load() returns, an ocp.Problem or an ocp.Compartments."
    )


def _settings(scenario: Scenario, *options: Any) -> Settings:
    keys = ("method", "optimizer", "intervals", "tolerance", "max_iterations", "time_limit")
    changes = {key: value for key, value in zip(keys, options, strict=True) if value is not None}
    return checked_settings(replace(scenario.settings, **changes))


def _check_worst(worst: Any, has_samples: bool, sensitivity: bool) -> None:
    if not has_samples:
        raise ScenarioError("worst: this is a share of the draws, and there are none. Give samples too.")
    if isinstance(worst, bool) or not isinstance(worst, Real) or not 0 < float(worst) <= 1:
        raise ScenarioError(f"worst: {shown(worst)} is not a share. Give one above 0 and at most 1, such as 0.1.")
    if sensitivity:
        raise ScenarioError("worst: the dearest share has no derivative where draws tie. Leave out the sensitivity.")


def _verified(record: SolutionRecord) -> Solution:
    solution = Solution(**vars(record))
    if solution.status not in ("optimal", "equilibrium"):
        raise SolveError(solution)
    return solution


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
