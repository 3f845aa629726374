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
TRIAL_ITERATIONS = 20  # for which every start is followed, and twice as long if it may yet overtake the best
INDISPENSABLE = 1e3  # a penalty that has grown so far shows that the limits need the control left out
SAME_COST = 1e-4  # relative
SAME_SHARES = 0.02  # the mean difference of a control's shares within which two starts have met

Steps = Callable[[AugmentedLagrangian, int], Iterator[None]]


def usual_starts(program: PeriodProgram) -> list[Array]:
    """Nothing, and uneven levels. With few controls also everything."""
    count = len(program.span)
    levels = [np.zeros(count), 0.2 + 0.6 * uneven(count), *[np.ones(count)] * allows_multistart(program.problem)]
    return [np.tile(level, (len(program.edges) - 1, 1)) for level in levels]


def local_optima(
    program: PeriodProgram, starts: list[Array], feasible: Point, budget: Budget, steps: Steps
) -> list[AugmentedLagrangian]:
    """Roughly solved, best first. The `feasible` point is a last start, in case no other comes near the limits."""
    weight = 1 / (feasible.cost_scale or program.evaluate(starts[-1]).cost_scale or 1.0)
    found: list[AugmentedLagrangian] = []

    def follow(search: AugmentedLagrangian) -> None:
        if _is_new(search, steps(search, ROUGH_ITERATIONS), found):
            found.append(search)
            found.sort(key=lambda one: (one.excess > NEARLY_FEASIBLE, one.value))

    for start in starts:
        follow(AugmentedLagrangian(program, _within_supply(program, start), budget, weight))
    if not found or found[0].excess > NEARLY_FEASIBLE:
        follow(AugmentedLagrangian(program, feasible.shares, budget, weight))
    # Doses may do more for one region than shared between two. So leave out each control that the best optimum uses,
    # let the others take up what it used, and then free it again.
    for control in range(len(program.span)) if found and allows_multistart(program.problem) else ():
        best = found[0]
        if len(program.span) > 1 and best.point.shares[:, control].any():
            free = np.ones(best.point.shares.shape)
            free[:, control] = 0.0
            search = best.restarted(free * best.point.shares)
            search.highest = free.ravel()
            for _ in steps(search, TRIAL_ITERATIONS):
                if is_rough_optimum(search, 10.0) or search.penalty > INDISPENSABLE:
                    break
            if search.excess <= 10 * NEARLY_FEASIBLE:
                follow(best.restarted(search.point.shares))
    return found


def is_rough_optimum(search: AugmentedLagrangian, looseness: float = 1.0) -> bool:
    return search.relative_gap <= looseness * ROUGH_GAP and search.excess <= looseness * ROUGH_EXCESS


def _is_new(search: AugmentedLagrangian, steps: Iterator[None], found: list[AugmentedLagrangian]) -> bool:
    """Follow a start until it converges, meets an earlier one, or has too small a gap left to overtake the best."""
    least = found[0].value if found and found[0].excess <= NEARLY_FEASIBLE else np.inf
    for step, _ in enumerate(steps):
        if any(_has_met(search, other) for other in found):
            return False
        if is_rough_optimum(search):
            break
        behind = (search.value - least) / (search.point.cost_scale + SMALLEST)
        hopeless = behind > (3 * search.relative_gap if search.excess <= NEARLY_FEASIBLE else np.inf)
        if step >= TRIAL_ITERATIONS and (hopeless or (step >= 2 * TRIAL_ITERATIONS and behind > -SAME_COST)):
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
