"""Step 1: multistart search for local optima, by single shooting and then switching-time optimisation."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, union
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, ControlTrajectory, multipliers_at_end, policy_from_values
from ocp.solver.integrate.gradient import cost_and_gradient, costs, grid_steps
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import ranked
from ocp.solver.shooting.descent import Descent, allows_multistart, descend, distinct, gradient_scale, has_switch_times
from ocp.solver.switching.grids import optimize_switching_times
from ocp.solver.switching.rounding import round_to_switches

GRID_GAP = 1e-7  # relative optimality gap: enough to show the arcs, whose switch times are then optimised off the grid
SMOOTH_GAP = 1e-6  # likewise if a control enters nonlinearly; this grid's own error is larger
ITERATIONS = 40
MOST_CANDIDATES = 6
MOST_ROUNDS = 4  # of restarts with a single control changed
RESTART_WORK = 2_000_000  # steps times multiplications times controls, over those rounds: about ten seconds
SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8])  # of the horizon, for the trial windows


def grid_optima(
    problem: MayerProblem, budget: Budget, warm_start: ControlTrajectory | None
) -> tuple[list[Descent], Array]:
    """The local optima on a grid, best first, and the scale (controls,) of each switching function.

    Only linear control constraints are imposed.
    """
    mesh = problem.grid(problem.horizon[1], max(grid_steps(problem), budget.settings.intervals or 0))
    constants = (problem.lower, problem.upper, (problem.lower + problem.upper) / 2)
    levels = [np.tile(level, (len(mesh) - 1, 1)) for level in constants]
    multistart = allows_multistart(problem)
    limited_total = problem.linear is not None and bool(problem.linear.total.any())
    unlimited = problem.linear is None or not len(problem.linear.coefficients)
    evaluated = np.array(levels if multistart or unlimited else levels[2 - limited_total :])
    evaluation = cost_and_gradient(problem, mesh, evaluated, problem.initial)
    scale = gradient_scale(problem, evaluation.means[-1])
    starts = levels + ([] if warm_start is None else [warm_start.on(mesh)])
    if multistart:
        starts += _window_starts(problem, mesh, evaluation.means / scale, evaluation.cost)
    if limited_total:
        # Projection spreads a limited total evenly, which stops no case entirely. So also try concentrating it.
        starts += [_ranked_start(problem, phi / scale) for phi in evaluation.means[: None if multistart else 1]]
    budget.report(f"exploring from {len(starts)} starts")
    iterations = ITERATIONS if multistart or not problem.affine.all() else ITERATIONS // 2
    gap = GRID_GAP if problem.affine.all() else SMOOTH_GAP
    found = descend(problem, mesh, scale, starts, budget, gap, iterations, evaluation if unlimited else None)
    rounds = min(MOST_ROUNDS, RESTART_WORK // max(len(mesh) * problem.system.equations.size * len(scale), 1))
    for _ in range(rounds if multistart and len(problem.controls) > 1 and found else 0):
        best, restarts = found[0], _single_changes(problem, found[0])
        found = distinct(found + descend(problem, mesh, scale, restarts, budget, gap, ITERATIONS))
        if found[0].cost > best.cost - max(10 * gap * abs(best.cost), best.gap):
            break
    return found[: MOST_CANDIDATES if multistart else 3], scale


def grid_policy(problem: MayerProblem, descent: Descent) -> ControlTrajectory:
    return policy_from_values(problem, descent.project.mesh, descent.controls, problem.initial)


def placed_optima(problem: MayerProblem, optima: list[Descent], budget: Budget) -> list[Candidate]:
    """With their switch times optimised, best first. An optimum that is not bang-bang is left on its grid."""
    budget.report("placing the switches")
    candidates: list[Candidate] = []
    gap = GRID_GAP if problem.affine.all() else SMOOTH_GAP
    for descent in optima:
        # A descent that stopped short of an optimum is no rival, unless its switch times can complete it.
        converged = descent.gap <= 10 * gap * abs(descent.cost)
        if not candidates or converged or (candidates[0].policy.bang_bang and problem.affine.all()):
            candidates.append(_off_grid(problem, descent.project.mesh, descent, budget))
    return ranked(problem, candidates)


def _off_grid(problem: MayerProblem, mesh: Array, descent: Descent, budget: Budget) -> Candidate:
    """Optimise the switch times of a grid optimum. If it is not bang-bang, only recompute its cost."""
    horizon = float(mesh[-1])
    path_constrained = descent.multipliers[:, ~descent.project.total].any()
    if not path_constrained and has_switch_times(problem, descent.controls):
        switches = round_to_switches(problem, mesh, descent.controls, problem.initial)
        if placed := optimize_switching_times(problem, switches, budget):
            return placed
    # Costs on the first grid are too inaccurate to rank against those with optimised switch times.
    policy = policy_from_values(problem, mesh, descent.controls, problem.initial)
    fine = union(mesh, problem.grid(horizon, 4 * grid_steps(problem)))
    cost = float(costs(problem, fine, policy.on(fine)[None])[0])
    return Candidate(policy, cost, multipliers_at_end(problem, horizon))


def _window_starts(problem: MayerProblem, mesh: Array, switching: Array, level_costs: Array) -> list[Array]:
    """Bang-bang starts, at the maximum wherever a switching function (3, steps, controls) is below a threshold.

    Varying the threshold gives a family of policies, whose local minima in cost are returned. A long window can lower
    the cost where every short one raises it, so descents from constant controls can miss it.
    """
    switching = np.nan_to_num(switching)
    thresholds = np.sort(switching, axis=1)[:, (SHARES * switching.shape[1]).astype(int)]
    families = np.where(switching[:, None] <= thresholds[:, :, None], problem.upper, problem.lower)
    # The three families mostly coincide, so evaluate each distinct member once.
    members = {member.tobytes(): member for family in families for member in family}
    cost = dict(zip(members, costs(problem, mesh, np.array(list(members.values()))), strict=True))
    minima: dict[bytes, Array] = {}
    for family in families:
        along = np.array([level_costs[0], *(cost[member.tobytes()] for member in family), level_costs[1]])
        minima |= {one.tobytes(): one for one in family[(along[1:-1] < along[:-2]) & (along[1:-1] <= along[2:])]}
    return list(minima.values())


def _ranked_start(problem: MayerProblem, switching: Array) -> Array:
    """Controls above their upper bounds, ranked by phi, so that projection onto a total keeps only the best steps."""
    ranks = np.argsort(np.argsort(-switching, axis=None, kind="stable")).reshape(switching.shape)
    return problem.upper + (problem.upper - problem.lower) * ranks / switching.shape[1]


def _single_changes(problem: MayerProblem, best: Descent) -> list[Array]:
    """Copies of the best controls, each with one control set to one of its bounds throughout."""
    starts = []
    for control in range(len(problem.controls)):
        for bound in (problem.lower, problem.upper):
            starts.append(best.controls.copy())
            starts[-1][:, control] = bound[control]
    return starts
