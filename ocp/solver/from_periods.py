"""The steps of a solve that search on periods: for `decide_every`, and to start collocation within limits."""

from __future__ import annotations

import numpy as np

from ocp.solver.attempts import Attempts
from ocp.solver.budget import Budget, BudgetExceeded
from ocp.solver.collocation.candidates import from_arcs
from ocp.solver.collocation.starts.guesses import guess_from_policy
from ocp.solver.controls import Candidate, ControlTrajectory, multipliers_at_end
from ocp.solver.from_guesses import is_infeasible, solve_from_guesses
from ocp.solver.periods.feasibility import record_feasible
from ocp.solver.periods.multistart import is_rough_optimum, usual_starts
from ocp.solver.periods.search import COARSE_PERIODS, PeriodSearch
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import MOST_CONTENDERS, NEAR_TIE
from ocp.solver.shooting.descent import allows_multistart
from ocp.solver.switching.rounding import round_to_switches


def collocate_within_limits(
    attempts: Attempts, starts: list[ControlTrajectory], leverage: float
) -> list[ControlTrajectory]:
    """Collocation, from the optima on coarse periods. Returns those."""
    problem = attempts.problem
    search = PeriodSearch(problem, np.linspace(0, problem.horizon[1], COARSE_PERIODS + 1), attempts.budget)
    optima = search.explore(starts)[:MOST_CONTENDERS]
    policies = [one.program.policy(one.point) for one in optima]
    # Where only totals are limited, the optimum is usually bang-bang, and the periods show its arcs.
    if optima and problem.affine.all() and not optima[0].estimate[: optima[0].program.path_count].any():
        for optimum in (optima := search.subdivided(optima)):
            fine = optimum.program.policy(optimum.point)
            rough = round_to_switches(problem, fine.times, fine.values, problem.initial).policy(problem)
            if optimum.value > optima[0].value + NEAR_TIE / 5 * abs(optima[0].value):
                attempts.rivals.append(Candidate(rough, optimum.value, multipliers_at_end(problem, rough.horizon)))
            elif attempts.verify_first("collocation", from_arcs(problem, rough, attempts.budget), rival=True):
                attempts.rivals.append(attempts.tried[-1][1].candidate)
            else:
                break
        else:
            return policies
    guesses = [guess_from_policy(problem, policy, near=True) for policy in policies or filter(None, [search.nearest])]
    # Shorter periods may keep limits that these cannot. IPOPT is slow to give up, so that is settled first.
    if policies or not is_infeasible(attempts, guesses):
        solve_from_guesses(attempts, guesses, leverage)
    return policies


def solve_on_periods(attempts: Attempts, starts: list[ControlTrajectory]) -> None:
    problem = attempts.problem
    assert problem.periods is not None
    search = PeriodSearch(problem, problem.periods, attempts.budget)

    try:
        optima = search.explore(starts)
        if not optima and search.nearest:
            attempts.declare_infeasible(search.nearest)
        least = optima[0].value if optima else 0.0
        for optimum in optima[:MOST_CONTENDERS]:
            # A worse optimum is solved to be listed as a rival, where that is cheap. It never stands in for the best.
            tied = optimum.value <= least + NEAR_TIE * abs(least)
            wanted = tied or (attempts.passed and allows_multistart(problem) and is_rough_optimum(optimum))
            if wanted and attempts.verify_first("condensed", search.candidates(optimum), rival=True):
                attempts.rivals.append(attempts.tried[-1][1].candidate)
    except BudgetExceeded:
        search.record_current()
        raise


def record_any_feasible(problem: MayerProblem, budget: Budget) -> None:
    """For a solve that was stopped before it met a policy that keeps the limits."""
    edges = np.linspace(0, problem.horizon[1], COARSE_PERIODS + 1) if problem.periods is None else problem.periods
    program = PeriodSearch(problem, edges, budget).program(edges)
    record_feasible(program, usual_starts(program)[1], budget)
