"""Collocation with each control held for whole periods, for a problem whose time scale is unknown.

Periods are counted from time 0, and the last may be shorter. A free horizon is optimised within one period at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.arrays import Array, union
from ocp.solver.budget import Budget
from ocp.solver.collocation.junctions import FROM_FINE, solve_near
from ocp.solver.collocation.layout import Layout, graded, open_layout
from ocp.solver.collocation.mesh_refinement import EXCESS, interval_errors, targets_of
from ocp.solver.collocation.multipliers import INSTANT, impulses
from ocp.solver.collocation.radau import CollocationSolution, Guess, InitialGuess
from ocp.solver.collocation.starts.saddles import escape
from ocp.solver.collocation.transcription.solve import collocate
from ocp.solver.controls import BOUNDARY, INTERIOR, Candidate, ControlTrajectory, policy_from_values
from ocp.solver.mesh import subdivide
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.limits import ACTIVE_SLACK, STATE_EXCESS

FIRST_INTERVALS = 40  # at least
MOST_INTERVALS = 20_000
LEVELS = 4
STATE_ERROR = 3e-7  # of an interval, relative, at the first level; each level divides it by 30
ROUNDS = 8  # of mesh refinement at each level
AT_BOUND = 1e-7  # of the range: an interior-point method stops about this far from a bound
LONGER = (0, 1, 2, 4, 8)  # periods added to a free horizon, until the end conditions can be met
MOST_MOVES = 60  # of a free horizon from one period to the next
FEW_PERIODS = 20  # with more, the optima are taken to lie near those in continuous time
SAME_COST = 1e-6  # relative: starts that agree so closely are one

Start = tuple[Guess, float]  # with its horizon


def held_layout(problem: MayerProblem, nodes: Array) -> Layout:
    """A layout about as dense as `nodes`, whose phases are the periods."""
    events = problem.periods_until(nodes[-1])
    movable = np.append(np.zeros(len(events) - 1, dtype=bool), problem.free_horizon)
    distances = np.abs(problem.breaks[:, None] - events).min(axis=1)
    nodes = graded(union(events, problem.breaks[distances > INSTANT * nodes[-1]]), nodes)
    return replace(open_layout(problem, nodes), events=events, movable=movable, held=True)


def held_optima(
    problem: MayerProblem, starts: list[Start], scale: float, budget: Budget
) -> tuple[list[CollocationSolution], list[CollocationSolution]]:
    """The local optima that the starts lead to on a coarse mesh, and where IPOPT stopped without converging.

    `scale` is that of the cost.
    """
    found: list[CollocationSolution] = []
    unfinished: list[CollocationSolution] = []
    costs: list[float] = []
    for guess, horizon in starts:
        if isinstance(guess, CollocationSolution):
            if any(abs(guess.cost - cost) <= SAME_COST * scale for cost in costs):
                continue
            costs.append(guess.cost)
        elif found and len(found[0].events) > FEW_PERIODS:
            break
        budget.report("optimising the levels of the periods")
        found += filter(None, [_held_optimum(problem, guess, horizon, scale, budget, unfinished)])
    if best := min(found, key=lambda one: one.cost, default=None):
        guesses = [guess for guess, _ in starts if isinstance(guess, InitialGuess)]
        for point in escape(best, guesses, scale, budget):
            if point.converged:
                found = [one for one in found if one.cost > best.cost + SAME_COST * scale]
                found.append(best := point)
            else:
                unfinished.append(point)
    return found, unfinished


def _held_optimum(
    problem: MayerProblem,
    guess: Guess,
    horizon: float,
    scale: float,
    budget: Budget,
    unfinished: list[CollocationSolution],
) -> CollocationSolution | None:
    period, tried = problem.system.period, {}
    assert period is not None

    def solve(count: int, start: Guess, end: float) -> CollocationSolution | None:
        least, greatest = max((count - 1) * period, problem.horizon[0]), min(count * period, problem.horizon[1])
        if count not in tried and count > 0 and least <= greatest and (count - 1) * period < greatest:
            end = np.clip(end, least + 0.01 * (greatest - least), greatest) if problem.free_horizon else end
            layout = held_layout(problem, np.linspace(0, end, (budget.settings.intervals or FIRST_INTERVALS) + 1))
            tried[count] = collocate(problem, layout, start, scale, budget, tolerance=1e-8, warm=False)
            unfinished.extend([] if tried[count].converged else [tried[count]])
        return tried[count] if count in tried and tried[count].converged else None

    first = len(problem.periods_until(horizon)) - 1
    best = next(filter(None, (solve(first + more, guess, horizon) for more in LONGER)), None)
    for _ in range(MOST_MOVES * problem.free_horizon if best else 0):
        assert best is not None
        count = len(best.events) - 1
        neighbours = (solve(count + step, best, best.nodes[-1]) for step in (-1, 1))
        if not (better := [one for one in neighbours if one and one.cost < best.cost - 1e-8 * scale]):
            break
        best = min(better, key=lambda one: one.cost)
    return best


def nearest_if_infeasible(problem: MayerProblem, starts: list[Start], budget: Budget) -> ControlTrajectory | None:
    """The policy of least violation, if that is too large from every start."""
    found, extra = [], LONGER[-1] * (problem.system.period or 0.0)
    longer = [(guess, min(horizon + extra, problem.horizon[1])) for guess, horizon in starts if problem.free_horizon]
    for guess, horizon in starts + longer:
        budget.report("looking for a policy that satisfies the limits")
        layout = held_layout(problem, np.linspace(0, horizon, FIRST_INTERVALS + 1))
        solved = collocate(problem, layout, guess, 1.0, budget, tolerance=1e-8, warm=False, elastic=True)
        if solved.converged and solved.cost <= STATE_EXCESS:
            return None
        found += [solved] * solved.converged
    return held_candidate(min(found, key=lambda solved: solved.cost)).policy if found else None


def held_candidates(solved: CollocationSolution, scale: float, budget: Budget) -> Iterator[Candidate]:
    """Successively more accurate candidates, from meshes that are refined where the states or the limits need it."""
    problem, tolerance = solved.problem, targets_of(solved.problem).refined
    for level in range(LEVELS):
        for attempt in range(ROUNDS):
            excess = np.max([solved.excess(fraction) for fraction in np.linspace(0, 1, 9)], axis=(0, 2), initial=0.0)
            splits = (interval_errors(solved) * 30**level / STATE_ERROR) ** (1 / 6)
            splits = np.maximum(splits, np.sqrt(excess * 3**level / EXCESS))
            splits = np.where(splits > 1, np.minimum(1.2 * splits, 6), 1)
            if level and not attempt:
                splits = np.maximum(splits, 2)  # the costates can need a finer mesh than the states
            if (attempt and splits.max() <= 1) or splits.sum() > MOST_INTERVALS:
                break
            budget.report("solving the collocation problem")
            nodes = union(solved.nodes)
            layout = held_layout(problem, subdivide(nodes, np.diff(nodes) / splits[np.diff(solved.nodes) > 0]))
            if not (finer := solve_near(problem, layout, solved, scale, budget, tolerance, FROM_FINE)).converged:
                yield held_candidate(solved)
                return
            solved = finer
        yield held_candidate(solved)


def held_candidate(solved: CollocationSolution) -> Candidate:
    problem, phase = solved.problem, solved.layout.phase
    firsts = np.flatnonzero(np.diff(phase, prepend=-1))
    levels = solved.controls[firsts, 0]
    near = AT_BOUND * problem.control_span(levels)
    for bound in (problem.lower, problem.upper):
        levels = np.where(np.abs(levels - bound) <= near, bound, levels)
    start = np.where(np.isnan(problem.initial), solved.states[0, 0], problem.initial)
    policy = policy_from_values(problem, solved.events, levels, start)
    reached = np.maximum.reduceat(np.maximum(solved.excess(0.0), solved.excess(1.0)), firsts) > -ACTIVE_SLACK
    kinds = np.where((policy.kinds == INTERIOR) & (reached @ problem.involves), BOUNDARY, policy.kinds)
    return Candidate(replace(policy, kinds=kinds), solved.cost, impulses(solved))
