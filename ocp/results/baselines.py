"""The baselines of a solution or of a given policy, simulated in full."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from ocp.policy import Policy
from ocp.results.analysis import analysis_of, baseline_scenario
from ocp.results.policies import checked_policy
from ocp.results.records import Result, SimulationRecord, SolutionRecord
from ocp.results.solving import simulate_policy
from ocp.scenario.loading import Scenario
from ocp.solver.integrate.states import simulate
from ocp.solver.problem import MayerProblem

Simulated = TypeVar("Simulated", bound=SimulationRecord)


def simulate_baselines(result: Result) -> dict[str, SimulationRecord]:
    if isinstance(result, SimulationRecord):
        return dict(result.baselines)
    return {name: simulate_baseline(result, name) for name in result.baseline_policies if math.isfinite(result.cost)}


def simulate_baseline(solution: SolutionRecord, name: str) -> SimulationRecord:
    """Over the same draws as the solution, if it has any."""
    scenario, policy = baseline_scenario(solution.scenario, name), solution.baseline_policies[name]
    if solution.uncertainty is None:
        return simulate_policy(scenario, policy)

    from ocp.results.draws.solving import draws_analysis, simulate_draws

    analysis = draws_analysis(solution.scenario, solution.uncertainty, name)
    return simulate_draws(scenario, analysis, solution.uncertainty.worst, policy)


def best_of(scenario: Scenario, simulations: Iterable[Simulated]) -> Simulated:
    """The best of those that keep the limits, or of them all if none does."""
    sign = analysis_of(scenario).system.sign
    return min(simulations, key=lambda one: (not one.feasible, sign * one.cost))


def baselines_beside(simulation: SimulationRecord) -> dict[str, SimulationRecord]:
    scenario = simulation.scenario
    with np.errstate(all="ignore"):
        analysis = analysis_of(scenario)
        problem = MayerProblem(analysis.system)
        trajectory = simulate(problem, checked_policy(problem, simulation.policy))
        policies: dict[str, Policy] = analysis.baseline_policies(trajectory, simulation.feasible)
    return {name: simulate_policy(baseline_scenario(scenario, name), policy) for name, policy in policies.items()}
