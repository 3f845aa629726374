"""The starts of the search on periods, and the distinct local optima that they reach."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.integrate.states import SMALLEST
from ocp.solver.periods.feasibility import exceeded_at_rest
from ocp.solver.periods.hessian import uneven
from ocp.solver.periods.lagrangian import AugmentedLagrangian
from ocp.solver.shooting.descent import MULTISTART_CONTROLS, allows_multistart
from ocp.solver.shooting.program import PeriodProgram, Point

ROUGH_GAP, ROUGH_EXCESS, ROUGH_ITERATIONS = 1e-3, 1e-3, 80  # enough to rank the starts
NEARLY_FEASIBLE = 1e-2  # a start that ends with a greater excess ranks after the others
TRIAL_ITERATIONS = 15  # for which every start is followed, and twice as long if it is still far from an optimum
SAME_COST = 1e-4  # relative
SAME_SHARES = 0.02  # the mean difference of a control's shares within which two starts have met

Steps = Callable[[AugmentedLagrangian, int], Iterator[None]]


def usual_starts(program: PeriodProgram) -> list[Array]:
    """Nothing, and uneven levels. With few controls also everything, and everything but one control."""
    count = len(program.span)
    levels = [np.zeros(count), 0.2 + 0.6 * uneven(count)]
    if allows_multistart(program.problem):
        levels += [np.ones(count), *(1 - np.eye(count) if count > 1 else ())]
    return [np.tile(level, (len(program.edges) - 1, 1)) for level in levels]


def local_optima(
    program: PeriodProgram, starts: list[Array], feasible: Point, budget: Budget, steps: Steps
) -> list[AugmentedLagrangian]:
    """Roughly solved, best first. The `feasible` point is a last start, in case no other comes near the limits."""
    weight = 1 / (feasible.cost_scale or program.evaluate(starts[-1]).cost_scale or 1.0)
    found: list[AugmentedLagrangian] = []
    for n, start in enumerate([*starts, feasible.shares]):
        least = min((one.value for one in found if one.excess <= NEARLY_FEASIBLE), default=np.inf)
        if n < len(starts) or least == np.inf:
            search = AugmentedLagrangian(program, _within_supply(program, start), budget, weight)
            if _is_new(search, steps(search, ROUGH_ITERATIONS), found, least):
                found.append(search)
    return sorted(found, key=lambda one: (one.excess > NEARLY_FEASIBLE, one.value))


def _is_new(search: AugmentedLagrangian, steps: Iterator[None], found: list[AugmentedLagrangian], least: float) -> bool:
    """Follow a start until it converges, meets an earlier one, or shows no sign of a cost below `least`."""
    for step, _ in enumerate(steps):
        if any(_has_met(search, other) for other in found):
            return False
        if search.relative_gap <= ROUGH_GAP and search.excess <= ROUGH_EXCESS:
            break
        tried = step >= TRIAL_ITERATIONS * (1 if search.relative_gap < 10 * ROUGH_GAP else 2)
        if tried and search.value > least - SAME_COST * search.point.cost_scale:
            return False
    return bool(np.isfinite(search.point.cost))


def _has_met(search: AugmentedLagrangian, other: AugmentedLagrangian) -> bool:
    apart = np.diff(search.program.edges) @ np.abs(search.point.shares - other.point.shares) / search.program.edges[-1]
    dearer = (search.value - other.value) / (other.point.cost_scale + SMALLEST)
    near = (apart.max() if len(apart) <= MULTISTART_CONTROLS else apart.mean()) <= SAME_SHARES
    return bool(near and -ROUGH_GAP <= dearer <= 10 * ROUGH_GAP)


def _within_supply(program: PeriodProgram, shares: Array) -> Array:
    """A start, scaled down until it nearly keeps the limits that doing nothing keeps. Few rows are then active."""
    kept = ~exceeded_at_rest(program)
    for _ in range(8):
        if not (excess := program.evaluate(shares).rows[kept].max(initial=0.0)) > 0.1:
            break
        shares = shares / min(1 + excess, 10.0)
    return shares
