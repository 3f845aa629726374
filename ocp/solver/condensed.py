"""The condensed method: refine an explored policy by single shooting, without collocation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, SINGULAR, Candidate, ControlTrajectory, Multipliers
from ocp.solver.integrate.gradient import costs, grid_steps
from ocp.solver.mesh import subdivide
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import Descent, derivatives, descend, has_switch_times
from ocp.solver.switching.grids import successive_refinements
from ocp.solver.switching.rounding import round_short_arcs

GRID_ROUNDS = 7
GRID_GAP = 1e-7  # the relative optimality gap to aim for
MOST_STEPS = 4000
AT_BOUND = 1e-9  # of a control's range
# Within the first share of its range from a bound, a nonlinear control barely moves the cost, so the descent leaves it
# unsettled and a Newton step decides. Within the second, it is put at the bound.
UNSETTLED, SMOOTH_AT_BOUND = 1e-3, 1e-5


def condensed_candidates(
    problem: MayerProblem, explored: Candidate, scale: Array, budget: Budget
) -> Iterator[Candidate]:
    """Successively more accurate candidates, for the caller to verify. `scale` is that of `explore`."""
    if explored.policy.bang_bang and has_switch_times(problem, explored.policy.values):
        yield from successive_refinements(problem, explored, budget)
    for candidate in _on_grids(problem, explored.policy, scale, budget) if problem.linear is not None else ():
        yield candidate
        rounded = candidate.policy.bang_bang and not (explored.policy.bang_bang or problem.constraint_count)
        if rounded and has_switch_times(problem, candidate.policy.values):
            yield from islice(successive_refinements(problem, candidate, budget), 1, None)


def _on_grids(problem: MayerProblem, policy: ControlTrajectory, scale: Array, budget: Budget) -> Iterator[Candidate]:
    """For arcs between the bounds: descend on a grid, and bisect the steps that contribute most to the gap."""
    mesh = problem.grid(policy.horizon, 2 * grid_steps(problem))
    for iteration in range(GRID_ROUNDS):
        budget.report(f"refining a grid of {len(mesh) - 1} steps")
        found = descend(problem, mesh, scale, [policy.on(mesh)], budget, GRID_GAP / 3, 40)
        if not found:
            return
        policy = _grid_policy(problem, mesh, found[0])
        evaluation = derivatives(found[0].project, mesh, found[0].controls[None])[0]
        # Within a step, phi varies where the control cannot.
        constraint_terms = found[0].multipliers @ found[0].project.coefficients
        drift = (evaluation.means[0] - evaluation.nodes[0, :-1]) / 2
        drift -= _common_drift(found[0], drift)
        phi = evaluation.means[0] + constraint_terms + np.array([-drift, drift])
        left = found[0].gain(phi).mean(axis=0)
        gains = np.diff(mesh) * left.sum(axis=1) / abs(found[0].cost)
        last = gains.sum() < 10 * GRID_GAP or iteration == GRID_ROUNDS - 1 or len(mesh) > MOST_STEPS
        if last or iteration >= 3:
            yield _grid_candidate(problem, mesh, found[0], round_short_arcs(problem, policy, mesh))
        if len(mesh) > MOST_STEPS:
            return
        mesh = subdivide(mesh, np.diff(mesh) / np.where(gains >= gains.mean() / 2, 2, 1))


def _common_drift(descent: Descent, drift: Array) -> Array:
    """The part of each phi's change over a step, (steps, controls), that a varying path multiplier could cancel."""
    problem, common = descent.project.problem, np.zeros(drift.shape)
    free = (descent.controls > problem.lower) & (descent.controls < problem.upper)
    for row in np.flatnonzero(~descent.project.total):
        coefficients = descent.project.coefficients[row]
        weights = free * (descent.multipliers[:, row, None] > 0) * coefficients
        mean = (drift * (weights > 0)).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
        common += mean[:, None] * coefficients
    return common


def _grid_policy(problem: MayerProblem, mesh: Array, descent: Descent) -> ControlTrajectory:
    project, linear, controls = descent.project, problem.linear, descent.controls
    assert linear is not None
    width, newton = problem.upper - problem.lower, descent.newton(descent.switching)
    for bound in (problem.lower, problem.upper):
        unsettled = np.maximum(np.abs(controls - bound), np.abs(newton - bound)) < UNSETTLED * width
        controls = np.where(descent.curved & unsettled, newton, controls)
    near = np.where(descent.curved, SMOOTH_AT_BOUND, AT_BOUND) * width
    at_lower, at_upper = controls <= problem.lower + near, controls >= problem.upper - near
    values = np.where(at_lower, problem.lower, np.where(at_upper, problem.upper, controls))
    active = (project.slack(values) <= 1e-7 * linear.bound) & ~project.total
    between = np.where(active @ project.coefficients > 0, BOUNDARY, np.where(problem.affine, SINGULAR, INTERIOR))
    kinds = np.where(at_lower, MIN, np.where(at_upper, MAX, between))
    return ControlTrajectory(mesh, values, kinds, problem.initial)


def _grid_candidate(problem: MayerProblem, mesh: Array, descent: Descent, policy: ControlTrajectory) -> Candidate:
    linear = problem.linear
    assert linear is not None
    final, limits = np.zeros(len(problem.initial)), np.zeros((len(mesh) - 1, problem.constraint_count))
    final[linear.index[linear.total]] = descent.multipliers[0, linear.total]
    limits[:, linear.index[~linear.total]] = descent.multipliers[:, ~linear.total]
    fine = subdivide(policy.times, 0.25 / problem.rate)
    return Candidate(policy, float(costs(problem, fine, policy.on(fine)[None])[0]), Multipliers(mesh, limits, final))
