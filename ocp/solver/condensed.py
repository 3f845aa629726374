"""Steps 3 to 5 without collocation: the explored policy is refined with the states still eliminated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.policy import Array
from ocp.solution import Multipliers
from ocp.solver.descent import Descent, descend
from ocp.solver.effort import Effort
from ocp.solver.placement import ever_closer, grid_steps
from ocp.solver.plan import BOUNDARY, MAX, MIN, SINGULAR, Candidate, Plan
from ocp.solver.shooting import costs, first_order_gain, shoot
from ocp.solver.switches import sharpened
from ocp.solver.system import System, subdivide

GRID_ROUNDS = 7
GRID_GAP = 1e-7
MOST_STEPS = 4000


def attempts(system: System, explored: Candidate, scale: Array, effort: Effort) -> Iterator[Candidate]:
    """Ever finer solutions, for the caller to verify."""
    if explored.plan.bang_bang:
        yield from ever_closer(system, explored, effort)
    if system.rations is not None:
        yield from _on_grids(system, explored.plan, scale, effort)


def _on_grids(system: System, plan: Plan, scale: Array, effort: Effort) -> Iterator[Candidate]:
    """For a policy with singular or boundary arcs: descend on a grid that is cut where the gain left is greatest."""
    mesh = system.grid(plan.horizon, 2 * grid_steps(system))
    for turn in range(GRID_ROUNDS):
        effort.report(f"refining a grid of {len(mesh) - 1} steps")
        found = descend(system, mesh, scale, [plan.on(mesh)], effort, GRID_GAP / 3, 40)
        if not found:
            return
        candidate = _labelled(system, mesh, found[0])
        plan = candidate.plan
        shot = shoot(system, mesh, plan.values, plan.start)
        # Within a step, phi varies where the control cannot.
        priced = found[0].multipliers @ found[0].project.usage
        drift = (shot.nodes[1:] - shot.nodes[:-1]) / 4
        drift -= _common_drift(found[0], drift)
        phi = shot.means + priced + np.array([-drift, drift])
        left = first_order_gain(phi, plan.values, system.lower, system.upper).mean(axis=0)
        gains = np.diff(mesh) * left.sum(axis=1) / abs(candidate.cost)
        last = gains.sum() < 10 * GRID_GAP or turn == GRID_ROUNDS - 1 or len(mesh) > MOST_STEPS
        if last or turn >= 3:
            yield replace(candidate, plan=sharpened(system, plan, mesh))
        if len(mesh) > MOST_STEPS:
            return
        mesh = subdivide(mesh, np.diff(mesh) / np.where(gains >= gains.mean() / 2, 2, 1))


def _common_drift(descent: Descent, drift: Array) -> Array:
    """The part of each phi's change over a step that the multiplier of a daily limit can follow."""
    system, common = descent.project.system, np.zeros(drift.shape)
    free = (descent.controls > system.lower) & (descent.controls < system.upper)
    for row in np.flatnonzero(~descent.project.total):
        usage = descent.project.usage[row]
        weights = free * (descent.multipliers[:, row, None] > 0) * usage
        common += ((drift * (weights > 0)).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300))[:, None] * usage
    return common


def _labelled(system: System, mesh: Array, descent: Descent) -> Candidate:
    project, rations = descent.project, system.rations
    assert rations is not None
    near = 1e-9 * (system.upper - system.lower)
    at_lower, at_upper = descent.controls <= system.lower + near, descent.controls >= system.upper - near
    values = np.where(at_lower, system.lower, np.where(at_upper, system.upper, descent.controls))
    reached = (project.slack(values) <= 1e-7 * rations.allowance) & ~project.total
    kinds = np.where(at_lower, MIN, np.where(at_upper, MAX, np.where(reached @ project.usage > 0, BOUNDARY, SINGULAR)))
    plan = Plan(mesh, values, kinds, system.initial)
    final, limits = np.zeros(len(system.initial)), np.zeros((len(values), system.limit_count))
    final[rations.index[rations.total]] = descent.multipliers[0, rations.total]
    limits[:, rations.index[~rations.total]] = descent.multipliers[:, ~rations.total]
    fine = subdivide(mesh, 0.25 / system.rate)
    return Candidate(plan, float(costs(system, fine, plan.on(fine)[None])[0]), Multipliers(mesh, limits, final))
