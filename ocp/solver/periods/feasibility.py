"""A policy that keeps the limits, or else the one that exceeds them least.

The squared excess over an allowance is minimised. If some is left, Newton's method raises the allowance toward the
least one that can be kept (van den Berg and Friedlander, 2008). Only the limits that doing nothing exceeds get an
allowance, so that a supply is not overdrawn to ease a cap.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ocp.arrays import Array, Mask
from ocp.settings import Settings
from ocp.solver.budget import Budget, BudgetExceeded
from ocp.solver.integrate.states import cost_of
from ocp.solver.periods.lagrangian import AugmentedLagrangian
from ocp.solver.shooting.program import PeriodProgram, Point
from ocp.solver.verify.limits import END_ERROR
from ocp.solver.verify.margins import keeps_constraints

FEASIBLE = 2e-6  # the relative excess that the solver accepts; the rest of the verifier's 1e-5 is left to the mesh
ROUNDS = 12
ITERATIONS = 60
SETTLED = 2e-3  # the share of the least excess to which it is found


def exceeded_at_rest(program: PeriodProgram) -> Mask:
    """The rows of the limits that are exceeded, at some time, with every control at its minimum."""
    rows = program.evaluate(np.zeros((len(program.edges) - 1, len(program.span)))).rows
    return np.isin(program.limits, program.limits[rows > 0])


def feasible_point(program: PeriodProgram, starts: list[Array], budget: Budget) -> Point:
    """A point that keeps the limits, from among the starts or reached from them, or else the nearest one."""
    points = [program.evaluate(shares) for shares in (*starts, np.ones(starts[0].shape))]
    if kept := [point for point in points if point.excess <= FEASIBLE]:
        return min(kept, key=lambda point: point.cost)
    points.sort(key=lambda point: np.nan_to_num(point.excess, nan=np.inf))
    best = points[0]
    for point in points[: len(starts) // 2 + 1]:
        if best.excess > FEASIBLE:
            best = min(best, _least_excess(program, point.shares, budget), key=lambda one: one.excess)
    return best


def _least_excess(program: PeriodProgram, shares: Array, budget: Budget, margin: float = 0.0) -> Point:
    """It stops at the first point that keeps the limits. It aims at a slack of `margin`."""
    search, level = AugmentedLagrangian(program, shares, budget, 0.0), -margin
    elastic = exceeded_at_rest(program)
    elastic |= not elastic.any()
    for _ in range(ROUNDS):
        search.allowance = np.where(elastic, level, -margin)
        for _ in search.iterate(ITERATIONS):
            budget.report(f"looking for a policy that keeps the limits: they are exceeded by {search.point.excess:.2%}")
            if search.point.rows.max(initial=-1.0) <= FEASIBLE - margin / 2 or search.excess <= SETTLED * level:
                return search.point
            if search.gap <= 0.02 * search.merit(search.point, search.point.places):
                break
        else:
            continue
        left = np.maximum(search.point.rows - search.allowance, 0)
        level += 0.95 * float(left @ left / max(left[elastic].sum(), left.max()))
    return search.point


def record_feasible(program: PeriodProgram, shares: Array, budget: Budget) -> None:
    """Offer the budget a nearby policy that keeps the limits, also when an accurate integration judges it."""
    problem, brief = program.problem, Budget(Settings(time_limit=5.0))
    with contextlib.suppress(BudgetExceeded):
        for margin in (0.0, 1e-4, 1e-3, 1e-2):
            point = program.evaluate(shares)
            if point.rows.max(initial=-1.0) > FEASIBLE - margin / 2:
                point = _least_excess(program, shares, brief, margin)
            policy, shares = program.policy(point), point.shares
            if keeps_constraints(problem, policy, END_ERROR):
                budget.record(lambda: policy, cost_of(problem, policy))  # noqa: B023
                return
