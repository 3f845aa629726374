"""The order of a solve: explore, transcribe, find arcs, refine, verify. See docs/method.md.

The properties of the problem decide how it is explored, and which methods then get a turn.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.solver.attempts import Answer, Attempts
from ocp.solver.budget import Budget, BudgetExceeded
from ocp.solver.collocation.candidates import ATTEMPTS, from_bang_bang, from_guess, objective_scale
from ocp.solver.condensed import condensed_candidates
from ocp.solver.controls import Candidate, ControlTrajectory, minimum_controls, multipliers_at_end
from ocp.solver.explore import grid_optima, grid_policy, placed_optima
from ocp.solver.integrate.gradient import grid_steps
from ocp.solver.integrate.states import SMALLEST, cost_of, cost_scale, simulate
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import NEAR_TIE
from ocp.solver.shooting.descent import allows_multistart, has_switch_times
from ocp.solver.verify.margins import keeps_constraints

GRID_EXCESS = 0.05  # a grid optimum that exceeds a limit by more will not keep it once its switches are placed
# Limits and periods take thousands of passes. Beyond so many multiplications in f, times steps, times controls and
# limits, native kernels save more time than compiling them takes.
NATIVE_WORK = 25_000


def solve_problem(
    problem: MayerProblem, method: str, budget: Budget, warm_start: ControlTrajectory | None = None
) -> Answer:
    """`method` is "collocation" or "condensed". The latter needs a problem whose time scale is known."""
    steps = max(grid_steps(problem), problem.horizon[1] / (problem.system.period or np.inf))
    work = problem.system.equations.size * steps * (len(problem.controls) + 3 * problem.constraint_count)
    if (problem.system.period or problem.linear is None) and work > NATIVE_WORK:
        problem = MayerProblem(problem.system, native=True)
    attempts = Attempts(problem, method, budget)
    try:
        if problem.scales.rate_known:
            _by_shooting(attempts, warm_start)
        else:
            # With no time scale there is no grid on which a descent can be trusted.
            from ocp.solver.from_guesses import solve_without_a_time_scale

            solve_without_a_time_scale(attempts, warm_start)
    except BudgetExceeded as reason:
        if problem.scales.rate_known and problem.system.limits and budget.best is None and not attempts.tried:
            from ocp.solver.from_periods import record_any_feasible

            record_any_feasible(attempts.problem, budget)
        return attempts.answer(str(reason))
    return attempts.answer()


def _by_shooting(attempts: Attempts, warm_start: ControlTrajectory | None) -> None:
    problem, budget, least = attempts.problem, attempts.budget, minimum_controls(attempts.problem)
    if not np.any(problem.lower < problem.upper):
        only = Candidate(least, cost_of(problem, least), multipliers_at_end(problem, least.horizon))
        attempts.infeasible = not attempts.verify_first(attempts.method, [only])
        return
    if problem.linear is not None and not keeps_constraints(problem, least):
        attempts.declare_infeasible(least)  # no coefficient is negative, so no policy does better
        return
    starts = [warm_start] if warm_start else []
    if problem.periods is not None:
        from ocp.solver.from_periods import solve_on_periods

        if allows_multistart(problem):
            # These are not held on the periods, so a copy of the budget records them.
            starts += [grid_policy(problem, one) for one in grid_optima(problem, copy.copy(budget), warm_start)[0][:2]]
        solve_on_periods(attempts, starts)
        return
    optima, scale = grid_optima(problem, budget, warm_start)
    if not optima:
        return
    starts += [grid_policy(problem, optimum) for optimum in optima[:2]]
    leverage = float(scale @ (problem.upper - problem.lower)) * problem.horizon[1]

    def keeps(policy: ControlTrajectory, allowed: float = 1e-9) -> bool:
        return problem.linear is not None or keeps_constraints(problem, policy, allowed)

    promising = keeps(grid_policy(problem, optima[0]), GRID_EXCESS)
    found = _reranked(attempts, placed_optima(problem, optima, budget)) if promising else []
    if found and keeps(found[0].policy):
        others = found if found[0].policy.bang_bang else found[1:]  # the best on a grid only leads to the answer
        attempts.explored, attempts.rivals = found[0], [one for one in others if keeps(one.policy)]
        _from_explored(attempts, found[0], scale, leverage)
    elif attempts.method == "collocation":
        from ocp.solver.from_periods import collocate_within_limits

        starts = collocate_within_limits(attempts, starts, leverage)
    limited = problem.constraint_count or problem.has_end_conditions
    if limited and not (attempts.passed or attempts.infeasible or budget.settings.method == "collocation"):
        from ocp.solver.from_periods import solve_on_periods

        attempts.hold_for_days()
        solve_on_periods(attempts, starts)


def _from_explored(attempts: Attempts, best: Candidate, scale: Array, leverage: float) -> None:
    problem, budget = attempts.problem, attempts.budget

    def by_collocation(levels: int) -> Iterator[Candidate]:
        guess = simulate(problem, best.policy)
        scale = objective_scale(cost_scale(guess) + SMALLEST, leverage)
        yield from from_guess(problem, guess, best.policy.horizon, scale, budget, attempts.latest, levels)

    if best.cost == 0:
        attempts.method = "condensed"  # the nonlinear program would have no scale
    if attempts.method == "collocation":
        switching = best.policy.bang_bang and has_switch_times(problem, best.policy.values)
        first = from_bang_bang(problem, best, budget) if switching else by_collocation(1)
        if attempts.verify_first("collocation", first):
            return
    verified = attempts.verify_first("condensed", condensed_candidates(problem, best, scale, budget))
    if not verified and attempts.method == "collocation":
        attempts.verify_first("collocation", by_collocation(ATTEMPTS))


def _reranked(attempts: Attempts, found: list[Candidate]) -> list[Candidate]:
    """Near ties are settled by simulation. The winner keeps the cost that it claims, for verification to check."""
    close = [one for one in found if one.cost <= found[0].cost + NEAR_TIE * abs(found[0].cost)]
    if len(close) < 2:
        return found
    best, *others = sorted(close, key=attempts.simulated_cost)
    return [best, *(replace(one, cost=attempts.simulated_cost(one)) for one in others), *found[len(close) :]]
