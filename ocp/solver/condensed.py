"""The condensed method: refine an explored policy by single shooting, without collocation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, SINGULAR, Candidate, ControlTrajectory, Multipliers
from ocp.solver.integrate.gradient import cost_and_gradient, costs, grid_steps
from ocp.solver.mesh import subdivide
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import Descent, descend
from ocp.solver.switching.grids import successive_refinements
from ocp.solver.switching.rounding import round_short_arcs

GRID_ROUNDS = 7
GRID_GAP = 1e-7  # the relative optimality gap to aim for
MOST_STEPS = 4000


def condensed_candidates(
    problem: MayerProblem, explored: Candidate, scale: Array, budget: Budget
) -> Iterator[Candidate]:
    """Successively more accurate candidates, for the caller to verify. `scale` is that of `explore`."""
    if explored.policy.bang_bang:
        yield from successive_refinements(problem, explored, budget)
    if problem.linear is not None:
        yield from _on_grids(problem, explored.policy, scale, budget)


def _on_grids(problem: MayerProblem, policy: ControlTrajectory, scale: Array, budget: Budget) -> Iterator[Candidate]:
    """For singular or boundary arcs: descend on a grid, and bisect the steps that contribute most to the gap."""
    mesh = problem.grid(policy.horizon, 2 * grid_steps(problem))
    for iteration in range(GRID_ROUNDS):
        budget.report(f"refining a grid of {len(mesh) - 1} steps")
        found = descend(problem, mesh, scale, [policy.on(mesh)], budget, GRID_GAP / 3, 40)
        if not found:
            return
        candidate = _grid_candidate(problem, mesh, found[0])
        policy = candidate.policy
        evaluation = cost_and_gradient(problem, mesh, policy.values, policy.start)
        # Within a step, phi varies where the control cannot.
        constraint_terms = found[0].multipliers @ found[0].project.coefficients
        drift = (evaluation.means - evaluation.nodes[:-1]) / 2
        drift -= _common_drift(found[0], drift)
        phi = evaluation.means + constraint_terms + np.array([-drift, drift])
        left = found[0].gain(phi).mean(axis=0)
        gains = np.diff(mesh) * left.sum(axis=1) / abs(candidate.cost)
        last = gains.sum() < 10 * GRID_GAP or iteration == GRID_ROUNDS - 1 or len(mesh) > MOST_STEPS
        if last or iteration >= 3:
            yield replace(candidate, policy=round_short_arcs(problem, policy, mesh))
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


def _grid_candidate(problem: MayerProblem, mesh: Array, descent: Descent) -> Candidate:
    project, linear = descent.project, problem.linear
    assert linear is not None
    near = 1e-9 * (problem.upper - problem.lower)
    at_lower, at_upper = descent.controls <= problem.lower + near, descent.controls >= problem.upper - near
    values = np.where(at_lower, problem.lower, np.where(at_upper, problem.upper, descent.controls))
    active = (project.slack(values) <= 1e-7 * linear.bound) & ~project.total
    between = np.where(active @ project.coefficients > 0, BOUNDARY, np.where(problem.affine, SINGULAR, INTERIOR))
    kinds = np.where(at_lower, MIN, np.where(at_upper, MAX, between))
    policy = ControlTrajectory(mesh, values, kinds, problem.initial)
    final, limits = np.zeros(len(problem.initial)), np.zeros((len(values), problem.constraint_count))
    final[linear.index[linear.total]] = descent.multipliers[0, linear.total]
    limits[:, linear.index[~linear.total]] = descent.multipliers[:, ~linear.total]
    fine = subdivide(mesh, 0.25 / problem.rate)
    return Candidate(policy, float(costs(problem, fine, policy.on(fine)[None])[0]), Multipliers(mesh, limits, final))
