"""Step 1: look for every local optimum, with the states eliminated and the controls on a grid."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, ControlTrajectory, multipliers_at_end, policy_from_values
from ocp.solver.integrate.gradient import cost_and_gradient, costs, grid_steps
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import ranked
from ocp.solver.shooting.descent import Descent, allows_multistart, descend, distinct, gradient_scale
from ocp.solver.shooting.starts import ranked_start, single_changes, window_starts
from ocp.solver.switching.grids import estimate_switching_times, optimize_switching_times, successive_refinements
from ocp.solver.switching.rounding import round_to_switches

GRID_GAP = 1e-7  # enough to show the structure; the switch times are found off the grid
ITERATIONS = 40
MOST_CANDIDATES = 6


def explore(
    problem: MayerProblem, budget: Budget, warm_start: ControlTrajectory | None, estimate: bool
) -> tuple[list[Candidate], Array]:
    """The local optima found, best first, and the scale of each control's switching function.

    Limits that are not `linear` are ignored. An optimum that is not bang-bang is left on its grid.
    With `estimate`, the caller will place the switches itself, so an optimum that has no rival may be left a draft.
    """
    mesh = problem.grid(problem.horizon[1], max(grid_steps(problem), budget.settings.intervals or 0))
    levels = [
        np.tile(level, (len(mesh) - 1, 1))
        for level in (problem.lower, problem.upper, (problem.lower + problem.upper) / 2)
    ]
    few = allows_multistart(problem)
    budgeted = problem.linear is not None and bool(problem.linear.total.any())
    unlimited = problem.linear is None or not len(problem.linear.coefficients)
    evaluation = cost_and_gradient(
        problem, mesh, np.array(levels if few or unlimited else levels[2 - budgeted :]), problem.initial
    )
    scale = gradient_scale(problem, evaluation.means[-1])
    starts = levels + ([] if warm_start is None else [warm_start.on(mesh)])
    if few:
        starts += window_starts(problem, mesh, evaluation.means / scale, evaluation.cost)
    if budgeted:
        # Scaled down to a budget, always testing lets cases through on every day. So spend it on the best days too.
        starts += [ranked_start(problem, phi / scale) for phi in (evaluation.means if few else evaluation.means[:1])]
    budget.report(f"exploring from {len(starts)} starts")
    found = descend(
        problem,
        mesh,
        scale,
        starts,
        budget,
        GRID_GAP,
        ITERATIONS if few else ITERATIONS // 2,
        evaluation if unlimited else None,
    )
    for _ in range(4 if few and len(problem.controls) > 1 and found else 0):
        best = found[0]
        found = distinct(
            found + descend(problem, mesh, scale, single_changes(problem, best), budget, GRID_GAP, ITERATIONS)
        )
        if found[0].cost > best.cost - 10 * GRID_GAP * abs(best.cost):
            break
    budget.report("placing the switches")
    ends = found[: MOST_CANDIDATES if few else 3]
    candidates = ranked(problem, [_off_grid(problem, mesh, descent, budget, estimate) for descent in ends])
    if len(candidates) > 1:
        candidates = ranked(problem, [next(successive_refinements(problem, one, budget), one) for one in candidates])
    return candidates, scale


def _off_grid(problem: MayerProblem, mesh: Array, descent: Descent, budget: Budget, estimate: bool) -> Candidate:
    horizon = float(mesh[-1])
    crowded = descent.multipliers[:, ~descent.project.total].any()
    if not crowded:
        switches = round_to_switches(problem, mesh, descent.controls, problem.initial)
        if placed := (estimate and estimate_switching_times(problem, switches, budget)) or optimize_switching_times(
            problem, switches, budget
        ):
            return placed
    # Costs on the first grid are too rough to be ranked beside those of polished policies.
    policy = policy_from_values(problem, mesh, descent.controls, problem.initial)
    fine = np.union1d(mesh, problem.grid(horizon, 4 * grid_steps(problem)))
    cost = float(costs(problem, fine, policy.on(fine)[None])[0])
    return Candidate(policy, cost, multipliers_at_end(problem, horizon))
