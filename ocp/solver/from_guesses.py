"""A solve that explores by collocation: from guesses to coarse optima, and from the best of those to candidates."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ocp.solver.attempts import Attempts
from ocp.solver.collocation.angles import without_angle_bounds
from ocp.solver.collocation.candidates import from_guess, objective_scale, rough_candidate
from ocp.solver.collocation.held import Start, held_candidate, held_candidates, held_optima, nearest_if_infeasible
from ocp.solver.collocation.inactive import without_inactive_constraints
from ocp.solver.collocation.radau import CollocationSolution, InitialGuess
from ocp.solver.collocation.starts.guesses import guess_from_policy, initial_guesses, stated_guesses
from ocp.solver.collocation.starts.multistart import SAME_COST, Multistart, least_excess, solved_again
from ocp.solver.collocation.starts.saddles import cheapest_below, ran_away
from ocp.solver.controls import Candidate, ControlTrajectory, policy_from_values
from ocp.solver.diagnosis import why_unbounded
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import MOST_CONTENDERS, NEAR_TIE, ranked
from ocp.solver.verify.limits import STATE_EXCESS

MOST_RIVALS = 5
REFINED_TIE = 1e-5  # relative: the gap that a verified policy may leave
HELD_GUESSES = 3


def solve_without_a_time_scale(attempts: Attempts, warm_start: ControlTrajectory | None) -> None:
    problem = attempts.problem
    if problem.system.period:
        problem = MayerProblem(replace(problem.system, period=None))
    given = ([guess_from_policy(problem, warm_start)] if warm_start else []) + stated_guesses(problem)
    guesses = given + initial_guesses(problem)
    first = next((guess for guess in guesses if np.isfinite(guess.cost)), guesses[0])
    attempts.first_policy = policy_from_values(problem, first.times[[0, -1]], first.controls[:1], first.states[0])
    if attempts.problem.system.period:
        _on_periods(attempts, problem, guesses, len(given))
    else:
        solve_from_guesses(attempts, guesses, given=len(given))


def _on_periods(attempts: Attempts, relaxed: MayerProblem, guesses: list[InitialGuess], given: int) -> None:
    """The starts are the optima in continuous time, and the first few guesses, since few periods can differ much."""
    problem, budget = attempts.problem, attempts.budget
    explored = Multistart(relaxed, guesses, copy.copy(budget)).optima(given)  # these policies are not held
    scale = _cost_size(explored[0].cost if explored else 0.0, guesses)
    starts: list[Start] = [(one, one.nodes[-1]) for one in explored]
    starts += [(one, one.times[-1]) for one in guesses[: given + HELD_GUESSES]]
    found, unfinished = held_optima(problem, starts, scale, budget)
    sources = {held_candidate(one): one for one in found}
    if optima := ranked(problem, list(sources)):
        budget.record(lambda: optima[0].policy, optima[0].cost)
        attempts.verify_first("collocation", held_candidates(sources[optima[0]], scale, budget))
        attempts.rivals += optima[1:]
        _compare_unfinished(attempts, unfinished, held_candidate)
    elif nearest := nearest_if_infeasible(problem, starts, budget):
        attempts.declare_infeasible(nearest)


def solve_from_guesses(
    attempts: Attempts, guesses: list[InitialGuess], leverage: float = np.inf, given: int = 0
) -> None:
    """The first guesses are `given` by the user."""
    search = Multistart(without_angle_bounds(attempts.problem), guesses, attempts.budget)
    try:
        found = search.optima(given)
    finally:
        attempts.failed_starts = {} if search.found else search.failures
    if found:
        _verify_best(attempts, found, _cost_size(found[0].cost, guesses), leverage)
        _compare_unfinished(attempts, search.unfinished, rough_candidate)
    limited = attempts.problem.constraint_count or attempts.problem.has_end_conditions
    if not limited or any(verification.feasible for _, verification in attempts.tried):
        return
    nearest = _nearest(attempts, guesses)
    if nearest and not (found or attempts.infeasible) and (found := search.from_feasible(nearest)):
        _verify_best(attempts, found, _cost_size(found[0].cost, guesses), leverage)
        _compare_unfinished(attempts, search.unfinished, rough_candidate)


def _compare_unfinished(
    attempts: Attempts, unfinished: list[CollocationSolution], export: Callable[[CollocationSolution], Candidate]
) -> None:
    """A start that did not converge still refutes an optimum, if it keeps the constraints and costs less."""
    if attempts.problem.scales.rate_known or not (passed := attempts.passed):
        return
    best = min((verification for _, verification in passed), key=lambda one: one.cost)
    scale = max(best.evidence.scale, abs(best.cost))
    if point := cheapest_below(unfinished, best.cost, scale):
        if ran_away(point, scale):
            attempts.refutation = why_unbounded(point)
        else:
            attempts.verify_first("collocation", [export(point)])


def _verify_best(attempts: Attempts, found: list[CollocationSolution], scale: float, leverage: float) -> None:
    problem, budget, attempts.failed_starts = attempts.problem, attempts.budget, {}
    sources = {rough_candidate(solved): solved for solved in found}
    optima = ranked(problem, list(sources))[: 1 + MOST_RIVALS]
    if len(optima) > 1:
        kept = optima[: problem.scales.rate_known]  # which is on the mesh of the others, and scaled by a good guess
        again = [solved_again(sources[one], scale, budget) for one in optima[len(kept) :]]
        if not (kept or again[0].converged):
            kept = optima[:1]
        sources = {one: sources[one] for one in kept} | {rough_candidate(one): one for one in again if one.converged}
        optima = ranked(problem, list(sources))
        # Optima that cost the same differ only in details that the mesh decides.
        optima[1:] = [one for one in optima[1:] if one.cost > optima[0].cost + SAME_COST * scale]
    # If the best optimum cannot be verified, no clearly worse one may stand in for it.
    contenders = [one for one in optima[:MOST_CONTENDERS] if one.cost <= optima[0].cost + NEAR_TIE * scale]
    # Each one's first candidate is accurate enough to show which are worth verifying.
    sequences: dict[Candidate, Iterator[Candidate]] = {}
    for solved in map(sources.__getitem__, contenders):
        reduced, size = without_inactive_constraints(solved), objective_scale(scale, leverage)
        candidates = from_guess(reduced, solved, solved.nodes[-1], size, budget, attempts.latest)
        if first := next(candidates, None):
            sequences[first] = candidates
    for first in sorted(sequences, key=lambda one: one.cost):
        if any(first.cost > best.cost + REFINED_TIE * scale for _, best in attempts.passed):
            attempts.rivals.append(first)
        elif attempts.verify_first("collocation", chain([first], sequences[first]), rival=bool(attempts.passed)):
            attempts.rivals.append(attempts.latest().candidate)
    attempts.rivals += optima[len(contenders) :]


def is_infeasible(attempts: Attempts, guesses: list[InitialGuess]) -> bool:
    _nearest(attempts, guesses)
    return attempts.infeasible


def _nearest(attempts: Attempts, guesses: list[InitialGuess]) -> CollocationSolution | None:
    """The trajectory that exceeds the limits least. If it does exceed them, the problem is declared infeasible."""
    nearest = least_excess(without_angle_bounds(attempts.problem), guesses, attempts.budget, STATE_EXCESS)
    if nearest is not None and nearest.cost > STATE_EXCESS:
        policy = rough_candidate(nearest).policy
        attempts.declare_infeasible(policy_from_values(attempts.problem, policy.times, policy.values, policy.start))
    return nearest


def _cost_size(cost: float, guesses: list[InitialGuess]) -> float:
    """|J|, unless that is nearly 0 beside the costs of the guesses."""
    typical = min((abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf), default=1.0)
    return abs(cost) if abs(cost) > 1e-4 * typical else max(abs(cost), 0.1 * typical)
