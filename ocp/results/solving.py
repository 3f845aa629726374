"""A scenario's solve or simulation, from its model to the record of its result."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ocp.compile.constraints import BoundaryLimit, PathLimit
from ocp.errors import ScenarioError
from ocp.policy import Policy
from ocp.results.analysis import Analysis, Comparisons, CustomAnalysis, analysis_of
from ocp.results.policies import checked_policy, chosen_parameters, named_policy, warm_policy, without_unused_starts
from ocp.results.prices import reporting_periods, shadow_prices
from ocp.results.records import LimitReport, Rival, SimulationRecord, SolutionRecord
from ocp.results.restating.form import Form
from ocp.results.trajectory import Trajectory
from ocp.scenario.loading import Scenario
from ocp.settings import Settings
from ocp.solver.attempts import Answer
from ocp.solver.budget import Budget
from ocp.solver.controls import Multipliers, multipliers_at_end
from ocp.solver.driver import solve_problem
from ocp.solver.integrate.states import StateTrajectory, cost_of, simulate
from ocp.solver.methods import choose_method
from ocp.solver.problem import MayerProblem
from ocp.solver.sensitivity import sensitivities
from ocp.solver.verify.findings import LimitState
from ocp.solver.verify.limits import END_ERROR, limit_states
from ocp.solver.verify.margins import end_errors, margins, start_error

WARM_STEPS = 200  # on which a warm start's added controls are constant


def solve_scenario(
    scenario: Scenario,
    settings: Settings,
    warm_start: SolutionRecord | None,
    sensitivity: bool,
    progress: Callable[[str], None] | None,
) -> SolutionRecord:
    deadline, attempts = Budget(settings).deadline, []
    with np.errstate(all="ignore"):
        stated = analysis_of(scenario)
        warm = None if warm_start is None else warm_policy(MayerProblem(stated.system), warm_start)
        for analysis, restated in _forms(stated):
            budget = Budget(settings, progress)
            budget.deadline = deadline
            problem = MayerProblem(restated.system)
            start = warm and analysis.lifted(warm, np.linspace(0, warm.horizon, WARM_STEPS))
            method = choose_method(scenario.name, problem, settings)
            answer = solve_problem(problem, method, budget, start and restated.lifted(start))
            if restated.holds(answer):
                attempts.append(_solution(scenario, analysis, restated, answer, sensitivity, budget.report))
                if attempts[-1].status in ("optimal", "infeasible"):
                    attempts = attempts[-1:]
                    break
    return replace(attempts[0], warnings=(*settings.notices, *attempts[0].warnings))


def _forms(stated: Analysis) -> Iterable[tuple[Analysis, Form]]:
    if not isinstance(stated, CustomAnalysis):
        return [(stated, Form(stated.system))]
    from ocp.results.restating.order import forms_of

    return forms_of(stated)


def _solution(
    scenario: Scenario,
    analysis: Analysis,
    restated: Form,
    answer: Answer,
    sensitivity: bool,
    report: Callable[[str], None],
) -> SolutionRecord:
    joined = restated.as_stated(answer)
    solution = solution_record(scenario, analysis, joined, report)
    if sensitivity and solution.status == "optimal":
        found = sensitivities(answer.verification, restated.parameters(analysis.parameters()), report)
        policy = answer.verification.extremal.trajectory.policy
        solution = replace(solution, sensitivity={key: restated.sensitivity(one, policy) for key, one in found.items()})
    return analysis.as_stated(solution, joined)


def simulate_policy(scenario: Scenario, policy: Policy, analysis: Analysis | None = None) -> SimulationRecord:
    with np.errstate(all="ignore"):
        analysis = analysis or analysis_of(scenario)
        problem = MayerProblem(analysis.system)
        trajectory = simulate(problem, checked_policy(problem, policy))
        if not np.isfinite(trajectory.cost):
            raise ScenarioError(
                f"{scenario.name}: this policy has no finite cost. "
                + (
                    analysis.fault(trajectory)
                    or "Check the equations for division by zero and for growth without bound."
                )
            )
        limits, outcome = limit_states(trajectory, margins(trajectory)), analysis.outcome(trajectory)
        breaches = _breaches(analysis, trajectory, limits)
        policy, unused = without_unused_starts(analysis.system, policy)
        warnings = [
            *unused,
            *["The integrator did not reach its tolerance, so this cost is only approximate."]
            * (not trajectory.accurate),
            *filter(None, [analysis.fault(trajectory)]),
            *(f"This policy {words}." for words in breaches),
            *analysis.warnings(trajectory, outcome),
        ]
    horizon = trajectory.policy.horizon
    readable = analysis.readable(trajectory, multipliers_at_end(problem, horizon))
    return SimulationRecord(
        scenario,
        policy,
        analysis.system.sign * trajectory.cost,
        horizon,
        readable,
        outcome,
        _reports(analysis, trajectory, limits),
        tuple(warnings),
        feasible=not breaches,
        parameters=chosen_parameters(analysis.system, policy),
    )


def restored_trajectory(analysis: Analysis, policy: Policy, multipliers: Multipliers) -> Trajectory:
    """The trajectory of a saved solution."""
    with np.errstate(all="ignore"):
        problem = MayerProblem(analysis.system)
        controls = checked_policy(problem, policy)
        if multipliers.limits.shape[1] > problem.constraint_count:
            from ocp.results.restating.order import with_controls_for_kinks

            analysis = with_controls_for_kinks(analysis)
            problem, controls = MayerProblem(analysis.system), analysis.lifted(controls, multipliers.times)
        return analysis.readable(simulate(problem, controls, multipliers.times), multipliers)


def chosen_method(scenario: Scenario) -> str:
    """The method that a solve would start with. Raises ScenarioError if none can serve the scenario."""
    with np.errstate(all="ignore"):
        analysis = analysis_of(scenario)
        return choose_method(scenario.name, MayerProblem(analysis.system), scenario.settings)


def solution_record(
    scenario: Scenario, analysis: Analysis, answer: Answer, report: Callable[[str], None]
) -> SolutionRecord:
    verification, system = answer.verification, analysis.system
    extremal, trajectory, limits = verification.extremal, verification.extremal.trajectory, verification.evidence.limits
    status, message, finite = answer.status, answer.message, bool(np.isfinite(trajectory.cost))
    if status == "infeasible":
        message = _infeasibility(_breaches(analysis, trajectory, limits))
        limits = tuple(replace(one, shadow_price=0.0, price_by_step=None) for one in limits)  # no optimum to price
    elif fault := analysis.fault(trajectory):
        status, message = "unverified" if finite else "failed", fault
    outcome = analysis.outcome(trajectory) if finite else None
    compared = analysis.compare(verification, status != "infeasible", report) if finite else Comparisons()
    policy = named_policy(system, trajectory.policy)
    return SolutionRecord(
        scenario,
        status,
        message,
        answer.method,
        system.sign * trajectory.cost if finite else np.nan,
        trajectory.policy.horizon,
        policy,
        analysis.readable(trajectory, extremal.multipliers, extremal),
        extremal.multipliers,
        verification.checks,
        rivals=tuple(
            Rival(system.sign * cost_of(trajectory.problem, one.policy), named_policy(system, one.policy).arcs)
            for one in answer.rivals
        ),
        limits=_reports(analysis, trajectory, limits),
        singular_arcs=verification.evidence.singular_arcs,
        warnings=(*answer.notes, *compared.warnings, *(analysis.warnings(trajectory, outcome) if finite else ())),
        outcome=outcome,
        analytic=compared.analytic,
        baselines=dict(compared.baselines),
        baseline_policies=dict(compared.baseline_policies),
        decide_every=trajectory.problem.system.period,
        parameters=chosen_parameters(system, policy),
    )


def _reports(analysis: Analysis, trajectory: StateTrajectory, limits: Iterable[LimitState]) -> tuple[LimitReport, ...]:
    mesh, edges = trajectory.mesh, reporting_periods(trajectory, analysis.in_days)
    return tuple(
        LimitReport(
            one.name, one.active, one.excess, one.time, one.shadow_price, one.exceeded, shadow_prices(one, mesh, edges)
        )
        for one in analysis.stated_limits(limits)
    )


def _breaches(analysis: Analysis, trajectory: StateTrajectory, limits: Iterable[LimitState]) -> list[str]:
    """Each limit and end condition that a trajectory breaks, in words, the worst first."""
    problem, system, found = trajectory.problem, trajectory.problem.system, []
    verbs = {one.name: "breaks the constraint" for one in system.limits if isinstance(one, PathLimit) and one.opposite}
    verbs |= {one.name: "misses the condition" for one in system.limits if isinstance(one, BoundaryLimit)}
    for limit in (one for one in limits if one.exceeded):
        share, when = limit.excess / limit.scale, "" if limit.time is None else " " + analysis.moment(limit.time)
        verb, where = verbs.get(limit.name, "exceeds the limit"), analysis.place(limit.name)
        found.append((share, f"{verb} {limit.name} by {limit.excess:.6g} ({share:.2%}){when}{where}"))
    # The states after the named ones are running totals, whose bounds are among the limits above.
    names, errors = system.states.names, end_errors(trajectory)
    for i in np.flatnonzero(errors[: len(names)] > END_ERROR):
        value, lower, upper = trajectory.states[-1, i], problem.final_lower[i], problem.final_upper[i]
        side = f"below its lower bound of {lower:g}" if value < lower else f"above its upper bound of {upper:g}"
        found.append(
            (float(errors[i]), f"ends with {names[i]} = {value:.6g}, {f'not {lower:g}' if lower == upper else side}")
        )
    if (error := start_error(trajectory)) > END_ERROR:
        start = trajectory.states[0]
        stated = len(names) - len(system.states.copies)
        outside = np.flatnonzero(start != np.clip(start, problem.start_lower, problem.start_upper))
        for i in outside[outside < stated]:
            found.append((error, f"takes {start[i]:.6g} for {names[i]} at time 0, outside its range"))
    return [words for _, words in sorted(found, reverse=True)]


def _infeasibility(breaches: list[str]) -> str:
    nearest = f" The least excess found: the nearest policy {', and '.join(breaches[:3])}." if breaches else ""
    if len(breaches) > 3:
        nearest += f" It breaks {len(breaches) - 3} more."
    cure = "Ease that limit, or allow stronger controls."
    return f"no policy was found that keeps every limit and end condition.{nearest} {cure}"
