"""A policy that keeps the limits, or else the one that exceeds them least.

The squared excess over an allowance is minimised. If some is left, Newton's method raises the allowance toward the
least one that can be kept (van den Berg and Friedlander, 2008). Only the limits that doing nothing exceeds get an
allowance, so that a supply is not overdrawn to ease a cap.
"""

from __future__ import annotations

import contextlib
from functools import partial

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
    firm = ~_elastic(program)
    reached = []
    for point in points[: len(starts) // 2 + 1]:
        reached.append(_least_excess(program, point.shares, budget))
        if reached[-1].excess <= FEASIBLE:
            return reached[-1]

    def rank(point: Point) -> tuple[bool, float]:
        return not point.rows[firm].max(initial=0.0) <= FEASIBLE, np.nan_to_num(point.excess, nan=np.inf)

    return min(points + reached, key=rank)


def _elastic(program: PeriodProgram) -> Mask:
    """The rows that get an allowance."""
    exceeded = exceeded_at_rest(program)
    return exceeded | (not exceeded.any())


def _least_excess(program: PeriodProgram, shares: Array, budget: Budget, margin: float = 0.0) -> Point:
    """It stops at the first point that keeps the limits. It aims at a slack of `margin`."""
    search, level = AugmentedLagrangian(program, shares, budget, 0.0), -margin
    elastic = _elastic(program)
    for _ in range(ROUNDS):
        # The other limits get a margin as wide as the tolerance, so that they end up kept.
        tolerance = min(SETTLED * level, SETTLED)
        search.allowance = np.where(elastic, level, -max(margin, tolerance))
        for _ in search.iterate(ITERATIONS):
            budget.report(f"looking for a policy that keeps the limits: they are exceeded by {search.point.excess:.2%}")
            if budget.best_cost == np.inf:  # no policy is known to keep the limits
                budget.best = partial(program.policy, search.point)
            if search.point.rows.max(initial=-1.0) <= FEASIBLE - margin / 2 or search.excess <= tolerance:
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
