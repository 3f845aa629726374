"""Switching-time optimisation on successively finer integration grids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ocp.arrays import Array, union
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, multipliers_at_end
from ocp.solver.integrate.gradient import grid_steps
from ocp.solver.mesh import graded_nodes, locate, subdivide
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import allows_multistart
from ocp.solver.switching.objective import Iterate, SwitchingCost
from ocp.solver.switching.optimizer import SwitchingOptimizer
from ocp.solver.switching.switches import Switches, switches_of

SWITCH_TOLERANCE = 2e-6  # of the horizon; well below the threshold of verification
ROUGH = 30  # a factor on that tolerance, where a finer grid follows
GRADED_STEPS = 8  # the length, in full steps, of a grid's graded start
LEVELS, MOST_LEVELS = 3, 6
CONVERGED_COST = 5e-6  # the relative change of cost between levels; RK4's remaining error is a fifteenth of it


def optimize_switching_times(
    problem: MayerProblem, switches: Switches, budget: Budget, level: int = 0
) -> Candidate | None:
    """The bang-bang optimum near `switches`, if there is one. Each `level` halves the steps."""
    horizon, steps = switches.horizon, grid_steps(problem) * 2**level
    optimizer = SwitchingOptimizer(problem, budget, switches)
    tolerance = SWITCH_TOLERANCE * horizon / 4**level
    if allows_multistart(problem):
        point = optimizer.optimize(SwitchingCost(problem, problem.grid(horizon, 4 * steps)), switches, tolerance)
    else:
        rough = SwitchingCost(problem, _graded(problem, horizon, steps), exact=False, rough=True)
        if level:
            point = rough(switches)
            optimizer.hessian.probe(rough, point)
        else:
            point = optimizer.optimize(rough, switches, ROUGH * tolerance)
        if level or optimizer.converged:
            # At a stiff switch phi is flat, so a small integration error moves its zero far.
            fine = _finer(rough, point, tolerance, 8 if optimizer.hessian.stiff(point) else 2)
            point = optimizer.optimize(fine, optimizer.correct(rough, fine, point, 2 * tolerance), 2 * tolerance)
    multipliers = multipliers_at_end(problem, horizon, optimizer.end_multipliers)
    return Candidate(point.switches.policy(problem), point.cost, multipliers) if optimizer.converged else None


def successive_refinements(problem: MayerProblem, candidate: Candidate, budget: Budget) -> Iterator[Candidate]:
    """Yield a bang-bang candidate, and then its optimum on successively finer grids.

    An epidemic that grows up to the horizon needs the most levels, because integration errors grow with it.
    """
    yield candidate
    for level in range(1, MOST_LEVELS):
        budget.report("refining the switch times")
        finer = optimize_switching_times(problem, switches_of(candidate.policy), budget, level)
        if finer is None:
            return
        yield finer
        if level + 1 >= LEVELS and abs(finer.cost - candidate.cost) <= CONVERGED_COST * abs(finer.cost):
            return
        candidate = finer


def _graded(problem: MayerProblem, horizon: float, steps: int) -> Array:
    """A grid that starts with short steps, because many regions switch early, as the first cases arrive."""
    first_nodes = graded_nodes(GRADED_STEPS * horizon / steps, GRADED_STEPS)
    return subdivide(union(first_nodes, horizon, problem.breaks), horizon / steps)


def _finer(rough: SwitchingCost, point: Iterate, tolerance: float, parts: int) -> SwitchingCost:
    """The cost on a grid `parts` times finer, with a node at each switch unless interpolation needs fewer steps."""
    problem, grid = rough.problem, rough.grid
    plain, k = subdivide(grid, np.diff(grid) / parts), locate(grid, point.switches.times)
    # Nodes at the switches would shorten the steps too, hence one part more. Near the kinks that other switches cause,
    # the error of interpolation is of second order in the step.
    splits = np.full(len(grid) - 1, parts + 1.0)
    np.maximum.at(splits, k, np.minimum(np.sqrt(np.nan_to_num(point.zero_errors) / tolerance), len(k)))
    if problem.matches_moments and np.ceil(splits).sum() < len(plain) + len(k):
        return SwitchingCost(problem, subdivide(grid, np.diff(grid) / splits), exact=False)
    return SwitchingCost(problem, plain)
