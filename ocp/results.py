"""What the solver found, put in the terms of the user's scenario."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocp.epidemic import analytic, cautions, limits
from ocp.epidemic.baselines import baseline_network
from ocp.epidemic.course import outcome, testing_controls, with_testing
from ocp.epidemic.model import Epidemic
from ocp.epidemic.parameters import parameters
from ocp.policy import Array, Policy
from ocp.scenario import Scenario
from ocp.solution import LimitReport, Rival, Simulation, Solution
from ocp.solver.custom import Custom
from ocp.solver.flow import Extremal, Flow, cost_of, end_errors, multipliers_at_end, simulate
from ocp.solver.gap import limit_report, margins
from ocp.solver.march import release
from ocp.solver.pipeline import Answer
from ocp.solver.plan import Plan
from ocp.solver.sensitivity import sensitivities
from ocp.solver.system import System
from ocp.solver.verify import CONTROL_EXCESS, END_ERROR, STATE_EXCESS, Verification
from ocp.trajectory import Course


def solution_of(scenario: Scenario, answer: Answer, sensitivity: bool, report: Callable[[str], None]) -> Solution:
    verification = answer.verification
    extremal, flow, system = verification.extremal, verification.extremal.flow, verification.extremal.flow.system
    reports = _limit_reports(flow, extremal, verification.shadow_prices)
    solution = Solution(
        scenario,
        answer.status,
        _infeasibility(flow, reports) if answer.status == "infeasible" else answer.message,
        answer.method,
        flow.cost if np.isfinite(flow.cost) else np.nan,
        flow.plan.horizon,
        _policy(system, flow.plan),
        Course(flow, extremal.multipliers, extremal),
        extremal.multipliers,
        verification.checks,
        rivals=tuple(Rival(cost_of(system, rival.plan), _policy(system, rival.plan).arcs) for rival in answer.rivals),
        limits=reports,
        singular_arcs=verification.singular_arcs,
        warnings=answer.notes,
    )
    if isinstance(system, Epidemic) and np.isfinite(flow.cost):
        report("comparing with never, always and the analytic equation")
        solution = _with_epidemic_parts(solution, system, verification)
    if sensitivity and answer.status == "optimal":
        varied = system.parameters() if isinstance(system, Custom) else parameters(scenario.model)  # type: ignore[arg-type]
        solution = replace(solution, sensitivity=sensitivities(verification, varied, report))
    release(system)
    return solution


def _with_epidemic_parts(solution: Solution, system: Epidemic, verification: Verification) -> Solution:
    flow, network = verification.extremal.flow, system.network
    count = len(testing_controls(system))
    plans = {
        "never": with_testing(system, flow.plan, [[]] * count),
        "always": with_testing(system, flow.plan, [[(0.0, solution.horizon)]] * count),
    }
    # The paper's equation reads the baselines' states. Of any other network's, only the cost is kept.
    flows = {name: simulate(system, plan) for name, plan in plans.items() if analytic.is_paper_setting(network)}
    costs = {name: flows[name].cost if flows else _baseline_cost(system, name, plan) for name, plan in plans.items()}
    policies = {name: Policy(plan.pieces(system.control_names)) for name, plan in plans.items()}
    totals = outcome(system, flow)
    warnings = [
        *cautions.no_epidemic(network, totals),
        *cautions.last_case(system, verification.extremal),
        *cautions.unfinished_wave(system, flow),
    ]
    return replace(
        solution,
        warnings=(*solution.warnings, *warnings),
        outcome=totals,
        analytic=analytic.compare(system, verification, **flows) if solution.status != "infeasible" else None,
        baselines=costs,
        baseline_policies=policies,
    )


def _baseline_cost(system: Epidemic, baseline: str, plan: Plan) -> float:
    network = baseline_network(system.network, baseline)
    return cost_of(system if network is system.network else Epidemic(network), plan)


def simulation_of(scenario: Scenario, policy: Policy, flow: Flow) -> Simulation:
    system, reports = flow.system, _limit_reports(flow)
    warnings = (
        [] if flow.accurate else ["The integrator did not reach its tolerance, so this cost is only approximate."]
    )
    breaches = _breaches(flow, reports)
    warnings += [f"This policy {breach}." for _, breach in breaches]
    totals = None
    if isinstance(system, Epidemic):
        totals = outcome(system, flow)
        warnings += cautions.no_epidemic(system.network, totals) + cautions.unfinished_wave(system, flow)
    release(system)
    course = Course(flow, multipliers_at_end(system, flow.plan.horizon))
    return Simulation(
        scenario, policy, flow.cost, flow.plan.horizon, course, totals, reports, tuple(warnings), feasible=not breaches
    )


def _policy(system: System, plan: Plan) -> Policy:
    plan = limits.relabelled(system, plan) if isinstance(system, Epidemic) else plan
    chosen = {
        name: float(value)
        for name, value, given in zip(system.state_names, plan.start, system.initial, strict=False)
        if np.isnan(given)
    }
    return Policy(plan.pieces(system.control_names), chosen)


def _limit_reports(
    flow: Flow, extremal: Extremal | None = None, prices: Array | None = None
) -> tuple[LimitReport, ...]:
    system = flow.system
    if isinstance(system, Epidemic):
        reports = limits.reports(system, flow, extremal, prices) if system.network.limits else ()
        on_controls = [limit.kind != "infectious" for limit in system.network.limits]
    else:
        assert isinstance(system, Custom)
        path, on_controls = margins(flow), list(system.mixed)
        reports = tuple(
            limit_report(
                name, path.scale[row], path.excess[row], float(path.times[row]), 0.0 if prices is None else prices[row]
            )
            for row, name in enumerate(system.limit_names)
        )
    return tuple(
        replace(report, exceeded=bool(report.excess > scale * (CONTROL_EXCESS if on_control else STATE_EXCESS)))
        for report, scale, on_control in zip(reports, _limit_scales(flow), on_controls, strict=True)
    )


def _limit_scales(flow: Flow) -> list[float]:
    """The size against which each limit's excess is measured."""
    if isinstance(flow.system, Epidemic):
        return [limit.value or 1.0 for limit in flow.system.network.limits]
    return list(margins(flow).scale)


def _breaches(flow: Flow, reports: tuple[LimitReport, ...]) -> list[tuple[float, str]]:
    """Each limit and end condition that a trajectory breaks: by what share, and in words."""
    system, found = flow.system, []
    moment = " on day {:.1f}" if isinstance(system, Epidemic) else " at t = {:.6g}"
    for report, scale in zip(reports, _limit_scales(flow), strict=True):
        if report.exceeded:
            share, when = report.excess / scale, "" if report.time is None else moment.format(report.time)
            found.append((share, f"exceeds the limit {report.name} by {report.excess:.6g} ({share:.2%}){when}"))
    # The states after the named ones are running totals, whose bounds are among the limits above.
    ends = zip(
        system.state_names, end_errors(flow), flow.states[-1], system.final_lower, system.final_upper, strict=False
    )
    for name, error, value, lower, upper in ends:
        if error > END_ERROR:
            found.append((float(error), f"ends with {name} = {value:.6g}, {_missed_bound(value, lower, upper)}"))
    return found


def _missed_bound(value: float, lower: float, upper: float) -> str:
    if lower == upper:
        return f"not {lower:g}"
    return f"below its lower bound of {lower:g}" if value < lower else f"above its upper bound of {upper:g}"


def _infeasibility(flow: Flow, reports: tuple[LimitReport, ...]) -> str:
    breaches = [words for _, words in sorted(_breaches(flow, reports), reverse=True)[:3]]
    nearest = f" The least excess found: the nearest policy {', and '.join(breaches)}." if breaches else ""
    cure = "Ease that limit, or allow stronger controls."
    return f"no policy was found that keeps every limit and end condition.{nearest} {cure}"
