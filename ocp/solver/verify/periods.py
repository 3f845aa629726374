"""The first-order conditions of a policy that is held on periods.

Only a whole period's level can change, so the switching function counts by its integral over each period. The
multipliers are the duals of one linear program: the greatest first-order gain over all levels that keep the linearised
limits. The gap is then recomputed from them, so it bounds that gain whatever the accuracy of the linear program.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.solver.controls import Multipliers, multipliers_at_end
from ocp.solver.integrate.states import SMALLEST, StateTrajectory, cost_scale
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.shooting.program import PeriodProgram, Point

NEAR = 3e-3  # the relative slack within which a row enters the linear program
MOST_ROWS = 5000
COLUMNS = 1500  # that join the linear program in one round of column generation
ROUNDS = 20


class Gap(NamedTuple):
    gain: float
    multipliers: Array  # of the rows
    reduced: Array  # (periods, controls): the gradient of the Lagrangian in the shares


class PeriodConditions(NamedTuple):
    gain: float  # the first-order gain that is left
    multipliers: Multipliers
    switching: Array  # (periods, controls): the mean of each switching function


def period_conditions(trajectory: StateTrajectory, scale: Array) -> PeriodConditions:
    """`scale` is that of the rows of c. The derivatives are taken on the trajectory's own error-controlled mesh."""
    problem, edges = trajectory.problem, trajectory.problem.periods
    assert edges is not None
    program = PeriodProgram(problem, edges, trajectory.mesh[::2], scale)
    point, size = program.evaluate(program.shares(trajectory.policy)), cost_scale(trajectory) + SMALLEST
    gain, duals, reduced = least_gap(program, point, 1 / size)
    switching = size * reduced / np.diff(edges)[:, None] / np.where(program.span > 0, program.span, np.inf)
    return PeriodConditions(size * gain, _densities(program, point, size * duals), switching)


def least_gap(program: PeriodProgram, point: Point, weight: float) -> Gap:
    """For the cost times `weight`, which should bring it near 1."""
    multipliers = np.zeros(len(point.rows))
    gradient = program.gradient(point, weight, multipliers).ravel()
    near = np.flatnonzero(point.rows > -NEAR)
    rows = near[np.argsort(-point.rows[near] - NEAR * program.peaks(point)[near])[:MOST_ROWS]]
    jacobian = program.jacobian(point, rows).reshape(len(rows), len(gradient))
    shares, slack = point.shares.ravel(), np.maximum(-point.rows[rows], 0)
    if len(rows) and np.isfinite(gradient).all() and np.isfinite(jacobian).all():
        multipliers[rows] = _duals(gradient, jacobian, slack, shares)
    reduced = gradient + multipliers[rows] @ jacobian
    gain = first_order_gain(reduced, shares, 0.0, 1.0).sum() + multipliers[rows] @ slack
    return Gap(float(gain), multipliers, reduced.reshape(point.shares.shape))


def _duals(gradient: Array, jacobian: Array, slack: Array, shares: Array) -> Array:
    """By HiGHS, with column generation from the variables between their bounds."""
    from scipy.optimize import linprog

    duals, chosen, least = np.zeros(len(slack)), (shares > 0) & (shares < 1), (np.inf, np.zeros(len(slack)))
    for _ in range(ROUNDS):
        gains = first_order_gain(gradient + duals @ jacobian, shares, 0.0, 1.0)
        least = min(least, (float(gains.sum() + duals @ slack), duals), key=lambda pair: pair[0])
        if duals.any() and gains[~chosen].sum() <= 0.02 * least[0] + 1e-9:
            break
        entering = np.argsort(np.where(chosen, 0.0, -gains))[:COLUMNS]
        chosen[entering[gains[entering] > 0]] = True
        if not chosen.any():
            break
        # HiGHS's tolerances are absolute, and each variable holds only its share of the cost.
        factor, bounds = float(np.count_nonzero(chosen)), np.column_stack([-shares, 1 - shares])[chosen]
        found = linprog(
            factor * gradient[chosen],
            factor * jacobian[:, chosen],
            factor * slack,
            bounds=bounds,
            options={"presolve": False},
        )
        if found.status != 0 or np.array_equal(duals, np.maximum(-found.ineqlin.marginals, 0)):
            break
        duals = np.maximum(-found.ineqlin.marginals, 0)
    return least[1]


def _densities(program: PeriodProgram, point: Point, masses: Array) -> Multipliers:
    """Each row's multiplier spread over its cell."""
    problem, final = program.problem, np.zeros(len(program.problem.initial))
    final[program.totals] = masses[program.path_count :] / program.total_scale
    if not masses[: program.path_count].any():
        return multipliers_at_end(problem, program.edges[-1], final)
    cells = masses[: program.path_count].reshape(program.shape).sum(axis=0)
    densities = cells / program.scale / np.diff(program.nodes)[:, None]
    changes = np.append(True, np.any(densities[1:] != densities[:-1], axis=1))
    return Multipliers(np.append(program.nodes[:-1][changes], program.nodes[-1]), densities[changes], final)
