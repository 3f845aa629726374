"""The policy that is best over all draws, beside the nominal policy and beside each draw's own optimum."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.errors import ScenarioError, listed
from ocp.policy import Policy
from ocp.results.analysis import analysis_of, baseline_scenario
from ocp.results.draws.analysis import DrawsAnalysis, drawn_scenarios
from ocp.results.draws.weights import dearest_weights, measured, next_weights, shortfall
from ocp.results.policies import checked_policy, named_policy, warm_policy
from ocp.results.records import SimulationRecord, SolutionRecord, Uncertainty
from ocp.results.solving import simulate_policy, solution_record
from ocp.results.subsolves import Subsolves, one_of
from ocp.scenario.loading import Scenario
from ocp.settings import Settings
from ocp.solver.attempts import Answer
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.states import cost_of, simulate
from ocp.solver.problem import MayerProblem
from ocp.solver.sensitivity import sensitivities
from ocp.solver.verify.findings import Check
from ocp.solver.verify.limits import limit_states
from ocp.solver.verify.margins import margins

# Relative. A draw's own cost is of first order in the error of a switch time, so this cannot be as small as the gap.
WEIGHTS_GAP = 1e-6
USUAL_WEIGHTINGS, MOST_WEIGHTINGS = 10, 100
WEIGHTS_MEANING = "The weights for which the policy is optimal understate the dearest draws' mean cost by this share."


def solve_draws(
    scenario: Scenario,
    samples: Sequence[Mapping[str, Any]],
    worst: float | None,
    settings: Settings,
    warm_start: SolutionRecord | None,
    sensitivity: bool,
    progress: Callable[[str], None] | None,
) -> SolutionRecord:
    solves, count = Subsolves(scenario.name, settings, progress), len(samples)
    with np.errstate(all="ignore"):
        solves.report(f"building {count} draws")
        analysis = DrawsAnalysis(analysis_of(scenario), drawn_scenarios(scenario, samples), count)
        usual = MayerProblem(analysis.nominal.system)
        nominal = solves.solve(usual, "unchanged scenario", warm_policy(usual, warm_start) if warm_start else None)
        start = _policy(nominal)
        if worst is not None:
            analysis.weigh(dearest_weights(_costs(analysis, start), worst))
        answer, checks = _best_for_all(analysis, worst, solves, start)
        solution = solution_record(scenario, analysis, answer, solves.report)
        if sensitivity and solution.status == "optimal":
            found = sensitivities(answer.verification, analysis.parameters(), solves.report)
            solution = replace(solution, sensitivity=found)
        costs = analysis.costs(trajectory := answer.verification.extremal.trajectory)
        solution = replace(
            solution,
            cost=measured(costs, worst),
            checks={**solution.checks, **checks},
            draws=tuple(costs.tolist()),
            uncertainty=Uncertainty(tuple(samples), worst, tuple(analysis.weights.tolist())),
            warnings=(*settings.notices, *solution.warnings),
        )
        if not np.isfinite(solution.cost):
            return solution
        solves.report("comparing with the baselines")
        policies, best = analysis.baseline_policies(trajectory, solution.status != "infeasible"), trajectory.policy
        del answer, trajectory
        baselines = {name: _baseline_cost(solution, analysis, name, policy) for name, policy in policies.items()}
        solution = replace(solution, baselines=baselines, baseline_policies=policies)
        if solution.status != "optimal":
            return solution
        return _with_information(_with_nominal(solution, analysis, nominal), analysis, solves, best)


def draws_analysis(scenario: Scenario, uncertainty: Uncertainty, baseline: str = "") -> DrawsAnalysis:
    """That of a solution, or the one to which one of its baselines applies."""
    drawn = (baseline_scenario(one, baseline) for one in drawn_scenarios(scenario, uncertainty.samples))
    nominal = analysis_of(baseline_scenario(scenario, baseline))
    return DrawsAnalysis(nominal, drawn, len(uncertainty.samples), np.array(uncertainty.weights))


def simulate_draws(
    scenario: Scenario, analysis: DrawsAnalysis, worst: float | None, policy: Policy
) -> SimulationRecord:
    """Its trajectory and outcome have the analysis's weights, so that policies are compared on the same draws.

    Its cost is the mean over the draws, or over the share that is dearest for this policy.
    """
    simulation = simulate_policy(scenario, policy, analysis)
    with np.errstate(all="ignore"):
        return replace(simulation, cost=measured(analysis.costs(simulation.trajectory._states), worst))


def _best_for_all(
    analysis: DrawsAnalysis, worst: float | None, solves: Subsolves, start: ControlTrajectory
) -> tuple[Answer, dict[str, Check]]:
    """Leaves the analysis with the weights of the answer. Also gives the check of those weights."""
    weights, costs = list[Array](), list[Array]()  # of each solve so far

    def reweigh(found: Array) -> bool:
        """Whether there are new weights to try, after a solve that gave these costs."""
        weights.append(analysis.weights)
        costs.append(found)
        following = next_weights(np.array(weights), np.array(costs), worst or 1.0)
        if len(costs) > MOST_WEIGHTINGS or any(np.allclose(following, one, rtol=0, atol=1e-10) for one in weights):
            return False
        analysis.weigh(following)
        return True

    def problem() -> tuple[MayerProblem, str]:
        return one_of(USUAL_WEIGHTINGS, analysis.system), "all draws" + f", weighting {len(costs) + 1}" * bool(costs)

    while True:
        answer = solves.solve(*problem(), start)
        if worst is None or answer.status != "optimal":
            return answer, {}
        verification, start = answer.verification, _policy(answer)
        found = analysis.costs(verification.extremal.trajectory)
        gap = max(shortfall(found, analysis.weights, worst), 0.0) / verification.evidence.scale
        threshold = max(WEIGHTS_GAP, verification.checks["optimality_gap"].threshold or 0.0)
        checks = {"dearest_share": Check("passed" if gap <= threshold else "failed", gap, threshold, WEIGHTS_MEANING)}
        if gap <= threshold:
            return answer, checks
        if not reweigh(found):
            message = (
                "the draws that are dearest change with the policy, and no weights of them were found that agree with "
                f"their own optimum. This policy may cost up to {gap:.2g} of its cost too much. Try a larger share."
            )
            return replace(answer, status="unverified", message=message), checks
        # Until the weights settle, the optimum is only followed from one to the next.
        while (near := solves.nearby(*problem(), start)) is not None:
            start, found = near, _costs(analysis, near)
            settled = shortfall(found, analysis.weights, worst) <= threshold / 3 * verification.evidence.scale
            if settled or not reweigh(found):
                break


def _with_nominal(solution: SolutionRecord, analysis: DrawsAnalysis, nominal: Answer) -> SolutionRecord:
    assert solution.uncertainty is not None
    policy, left_out = named_policy(analysis.nominal.system, _policy(nominal)), ""
    try:
        given = checked_policy(MayerProblem(analysis.system), policy)
    except ScenarioError:
        left_out = "its policy is outside the controls' bounds in a draw"
    if nominal.status != "optimal":
        left_out = f"its own solve ended {nominal.status}"
    if left_out:
        warning = f"The unchanged scenario is left out of the comparison, since {left_out}."
        return replace(solution, warnings=(*solution.warnings, warning))
    costs, broken = np.empty(len(analysis.draws)), []
    for k, problem in enumerate(_problems(analysis)):
        own = simulate(problem, replace(given, start=problem.initial))
        costs[k] = own.cost
        broken += [str(k + 1)] * any(limit.exceeded for limit in limit_states(own, margins(own)))
    cost = measured(costs, solution.uncertainty.worst)
    warning = (
        f"The policy of the unchanged scenario exceeds a limit in {len(broken)} of the {len(costs)} draws "
        f"({listed(broken, 5)}), so it may cost less than one that keeps them."
    )
    return replace(
        solution,
        baselines={**solution.baselines, "nominal": cost},
        baseline_policies={**solution.baseline_policies, "nominal": policy},
        uncertainty=replace(
            solution.uncertainty,
            nominal_cost=cost,
            nominal_costs=tuple(costs.tolist()),
            nominal_feasible=not broken,
            gain=cost - solution.cost,
        ),
        warnings=(*solution.warnings, *[warning] * bool(broken)),
    )


def _with_information(
    solution: SolutionRecord, analysis: DrawsAnalysis, solves: Subsolves, best: ControlTrajectory
) -> SolutionRecord:
    """With the expected value of perfect information (Birge and Louveaux, 2011, section 4.1)."""
    assert solution.uncertainty is not None
    costs, unverified = np.array(solution.draws), []
    for k, draw in enumerate(analysis.draws if len(costs) > 1 else ()):
        if solves.out_of_time:
            warning = "solver.time_limit left no time to find what knowing the draw would be worth."
            return replace(solution, warnings=(*solution.warnings, warning))
        answer = solves.solve(one_of(len(costs), draw.system), f"draw {k + 1} of {len(costs)} alone", best, quick=True)
        costs[k] = min(costs[k], answer.verification.cost if answer.verification.feasible else np.inf)
        unverified += [str(k + 1)] * (answer.status != "optimal")
    cost = measured(costs, solution.uncertainty.worst)
    warning = (
        f"The own optimum of {len(unverified)} of the draws ({listed(unverified, 5)}) could not be verified, "
        "so knowing the draw may be worth more than is stated."
    )
    return replace(
        solution,
        uncertainty=replace(
            solution.uncertainty,
            informed_cost=cost,
            informed_costs=tuple(costs.tolist()),
            value_of_information=solution.cost - cost,
        ),
        warnings=(*solution.warnings, *[warning] * bool(unverified)),
    )


def _baseline_cost(solution: SolutionRecord, analysis: DrawsAnalysis, name: str, policy: Policy) -> float:
    assert solution.uncertainty is not None
    if baseline_scenario(solution.scenario, name).model is not solution.scenario.model:
        analysis = draws_analysis(solution.scenario, solution.uncertainty, name)
    return measured(_costs(analysis, checked_policy(MayerProblem(analysis.system), policy)), solution.uncertainty.worst)


def _costs(analysis: DrawsAnalysis, policy: ControlTrajectory) -> Array:
    return np.array([cost_of(one, replace(policy, start=one.initial)) for one in _problems(analysis)])


def _problems(analysis: DrawsAnalysis) -> Iterator[MayerProblem]:
    """New ones, so that each one's work memory is freed before the next takes its own."""
    return (one_of(len(analysis.draws), draw.system) for draw in analysis.draws)


def _policy(answer: Answer) -> ControlTrajectory:
    return answer.verification.extremal.trajectory.policy
