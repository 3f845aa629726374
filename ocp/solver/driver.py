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
from ocp.solver.collocation.candidates import ATTEMPTS, from_arcs, from_bang_bang, from_guess, rough_candidate
from ocp.solver.collocation.guesses import InitialGuess, descents, guess_from_policy, initial_guesses
from ocp.solver.collocation.held import held_candidate, held_candidates, held_optima, nearest_if_infeasible
from ocp.solver.collocation.inactive import without_inactive_constraints
from ocp.solver.collocation.multistart import explore_by_collocation, least_excess, solved_again
from ocp.solver.condensed import condensed_candidates
from ocp.solver.controls import Candidate, ControlTrajectory, minimum_controls, multipliers_at_end, policy_from_values
from ocp.solver.explore import grid_optima, grid_policy, placed_optima
from ocp.solver.integrate.gradient import grid_steps
from ocp.solver.integrate.states import SMALLEST, cost_of, cost_scale, simulate
from ocp.solver.periods.feasibility import record_feasible
from ocp.solver.periods.multistart import is_rough_optimum, usual_starts
from ocp.solver.periods.search import COARSE_PERIODS, PeriodSearch
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import ranked
from ocp.solver.shooting.descent import allows_multistart, has_switch_times
from ocp.solver.switching.rounding import round_to_switches
from ocp.solver.verify.limits import STATE_EXCESS
from ocp.solver.verify.margins import keeps_constraints

GRID_EXCESS = 0.05  # a grid optimum that exceeds a limit by more will not keep it once its switches are placed
NEAR_TIE = 2e-3  # a coarse mesh cannot be trusted to rank optima whose costs differ by less than this share
MOST_CONTENDERS = 3
HELD_GUESSES = 3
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
        elif problem.system.period:
            _held_by_collocation(attempts, warm_start)
        else:
            # With no time scale there is no grid on which a descent can be trusted.
            guesses = ([guess_from_policy(problem, warm_start)] if warm_start else []) + initial_guesses(problem)
            _by_collocation(attempts, descents(problem, guesses, budget) + guesses)
    except BudgetExceeded as reason:
        if problem.scales.rate_known and problem.system.limits and budget.best is None and not attempts.tried:
            _record_any_feasible(attempts.problem, budget)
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
        if allows_multistart(problem):
            # These are not held on the periods, so a copy of the budget records them.
            starts += [grid_policy(problem, one) for one in grid_optima(problem, copy.copy(budget), warm_start)[0][:2]]
        _on_periods(attempts, starts)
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
        starts = _within_limits(attempts, starts, leverage)
    limited = problem.constraint_count or problem.has_end_conditions
    if limited and not (attempts.passed or attempts.infeasible or budget.settings.method == "collocation"):
        attempts.hold_for_days()
        _on_periods(attempts, starts)


def _from_explored(attempts: Attempts, best: Candidate, scale: Array, leverage: float) -> None:
    problem, budget = attempts.problem, attempts.budget

    def by_collocation(levels: int) -> Iterator[Candidate]:
        guess = simulate(problem, best.policy)
        objective_scale = _objective_scale(cost_scale(guess) + SMALLEST, leverage)
        yield from from_guess(problem, guess, best.policy.horizon, objective_scale, budget, levels)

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


def _within_limits(attempts: Attempts, starts: list[ControlTrajectory], leverage: float) -> list[ControlTrajectory]:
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
    if policies or not _is_infeasible(attempts, guesses):
        _by_collocation(attempts, guesses, leverage)
    return policies


def _on_periods(attempts: Attempts, starts: list[ControlTrajectory]) -> None:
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


def _record_any_feasible(problem: MayerProblem, budget: Budget) -> None:
    """For a solve that was stopped before it met a policy that keeps the limits."""
    edges = np.linspace(0, problem.horizon[1], COARSE_PERIODS + 1) if problem.periods is None else problem.periods
    program = PeriodSearch(problem, edges, budget).program(edges)
    record_feasible(program, usual_starts(program)[1], budget)


def _by_collocation(attempts: Attempts, guesses: list[InitialGuess], leverage: float = np.inf) -> None:
    problem, budget = attempts.problem, attempts.budget
    found = explore_by_collocation(problem, guesses, budget)
    if not found and all(guess.near for guess in guesses):
        found = explore_by_collocation(problem, [replace(guess, near=False) for guess in guesses], budget)
    if found:
        scale = _cost_size(found[0].cost, guesses)
        sources = {rough_candidate(solved): solved for solved in found}
        best, *others = ranked(problem, list(sources))
        confirmed = [solved_again(sources[other], scale, budget) for other in others]
        sources = {best: sources[best]} | {rough_candidate(solved): solved for solved in confirmed if solved.converged}
        optima = ranked(problem, list(sources))
        # If the best optimum cannot be verified, no clearly worse one may stand in for it.
        contenders = [one for one in optima[:MOST_CONTENDERS] if one.cost <= optima[0].cost + NEAR_TIE * scale]
        for solved in map(sources.__getitem__, contenders):
            reduced = without_inactive_constraints(solved)
            candidates = from_guess(reduced, solved, solved.nodes[-1], _objective_scale(scale, leverage), budget)
            if attempts.verify_first("collocation", candidates):
                attempts.rivals.append(attempts.tried[-1][1].candidate)
        attempts.rivals += optima[len(contenders) :]
    if not any(verification.feasible for _, verification in attempts.tried):
        _is_infeasible(attempts, guesses)


def _held_by_collocation(attempts: Attempts, warm_start: ControlTrajectory | None) -> None:
    """The starts are the optima in continuous time, and the first few guesses, since few periods can differ much."""
    problem, budget = attempts.problem, attempts.budget
    relaxed = MayerProblem(replace(problem.system, period=None))
    guesses = ([guess_from_policy(relaxed, warm_start)] if warm_start else []) + initial_guesses(relaxed)
    explored = explore_by_collocation(relaxed, guesses, copy.copy(budget))  # these policies are not held
    scale = _cost_size(explored[0].cost if explored else 0.0, guesses)
    starts = [(one, one.nodes[-1]) for one in explored] + [(one, one.times[-1]) for one in guesses[:HELD_GUESSES]]
    sources = {held_candidate(one): one for one in held_optima(problem, starts, scale, budget)}
    if optima := ranked(problem, list(sources)):
        budget.record(lambda: optima[0].policy, optima[0].cost)
        attempts.verify_first("collocation", held_candidates(sources[optima[0]], scale, budget))
        attempts.rivals += optima[1:]
    elif nearest := nearest_if_infeasible(problem, starts, budget):
        attempts.declare_infeasible(nearest)


def _is_infeasible(attempts: Attempts, guesses: list[InitialGuess]) -> bool:
    nearest = least_excess(attempts.problem, guesses, attempts.budget, STATE_EXCESS)
    if nearest is not None and nearest.cost > STATE_EXCESS:
        policy = rough_candidate(nearest).policy
        attempts.declare_infeasible(policy_from_values(attempts.problem, policy.times, policy.values, policy.start))
    return attempts.infeasible


def _objective_scale(cost: float, leverage: float) -> float:
    """`leverage` is roughly how far the controls can move the cost. IPOPT's tolerances must be small beside that."""
    return float(np.clip(leverage, cost / 300, cost))


def _cost_size(cost: float, guesses: list[InitialGuess]) -> float:
    """|J|, unless that is nearly 0 beside the costs of the guesses."""
    typical = min((abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf), default=1.0)
    return abs(cost) if abs(cost) > 1e-4 * typical else max(abs(cost), 0.1 * typical)
