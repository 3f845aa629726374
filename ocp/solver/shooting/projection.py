"""Projection of controls on a grid onto their bounds and the linear control constraints.

The method is Hildreth's (1957): coordinate ascent on the dual, one constraint at a time. A constraint holds either on
each step or, if `total`, for the integral over the horizon.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.problem import MayerProblem

ITERATIONS = 100
TOLERANCE = 1e-10  # the largest change in an unclipped control at which the iteration stops


class Projection:
    """Maps controls (steps, controls) to the nearest feasible ones. `coefficients` is (rows, controls)."""

    def __init__(self, problem: MayerProblem, mesh: Array) -> None:
        self.problem, self.mesh, self.lengths = problem, mesh, np.diff(mesh)
        linear = problem.linear
        empty = np.zeros((0, len(problem.controls)))
        self.coefficients = empty if linear is None else linear.coefficients[:, problem.controls]
        self.total = np.zeros(0, dtype=bool) if linear is None else linear.total
        self.bounds: list[Array] = []  # net of the scheduled inputs: (steps,) for each row, or (1,) for a total
        if linear is not None:
            taken = problem.inputs(mesh, np.zeros((len(self.lengths), len(problem.controls)))) @ linear.coefficients.T
            for row, bound in enumerate(linear.bound):
                used = self.lengths @ taken[:, row : row + 1] if self.total[row] else taken[:, row]
                self.bounds.append(bound - used)
        self.rows = np.flatnonzero(self.coefficients.any(axis=1)).tolist()
        self.overlapping = bool(np.any(np.count_nonzero(self.coefficients, axis=0) > 1))

    def __call__(self, target: Array, scale: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """The controls nearest to `target` in the metric `scale`, and the multipliers (steps, rows), given a guess."""
        multipliers = np.zeros((len(target), len(self.coefficients))) if multipliers is None else multipliers.copy()
        target = target - multipliers @ self.coefficients / scale
        history: list[tuple[Array, Array]] = []
        for _ in range(ITERATIONS if self.overlapping else 1):
            before, totals = target.copy(), multipliers[0, self.total].copy()
            for row in self.rows:
                self._satisfy(row, scale, target, multipliers)
            if not self.overlapping or np.abs(target - before).max() < TOLERANCE:
                break
            # A daily limit and a total can be nearly dependent, and convergence is then slow without extrapolation.
            history.append((totals, multipliers[0, self.total] - totals))
            extrapolation = _secant_step(history[-2:], multipliers[0, self.total])
            multipliers[:, self.total] += extrapolation
            target -= extrapolation @ self.coefficients[self.total] / scale
        else:
            for row in self.rows if self.overlapping else ():
                self._satisfy(row, scale, target, multipliers, only_increase=True)
        return np.clip(target, self.problem.lower, self.problem.upper), multipliers

    def _satisfy(self, row: int, scale: Array, target: Array, multipliers: Array, only_increase: bool = False) -> None:
        """Set one row's multiplier to the least at which the clipped `target` satisfies it. Both change in place."""
        used = np.flatnonzero(self.coefficients[row])
        lower, upper = self.problem.lower[used], self.problem.upper[used]
        coefficients, slope = self.coefficients[row, used], self.coefficients[row, used] / scale[used]
        free = target[:, used] + multipliers[:, row, None] * slope
        weights = coefficients * self.lengths[:, None] if self.total[row] else coefficients
        parts = np.broadcast_arrays(free - lower, slope, weights, upper - lower, weights * lower)
        offset, slopes, weights, width, floor = (part.reshape(len(self.bounds[row]), -1) for part in parts)
        level = _knapsack_multiplier(offset, slopes, weights, width, self.bounds[row] - floor.sum(axis=1))
        multipliers[:, row] = np.maximum(level, multipliers[:, row] * only_increase)
        target[:, used] = free - multipliers[:, row, None] * slope

    def slack(self, controls: Array) -> Array:
        """The slack of each constraint, per unit time: (steps, rows)."""
        slack = -controls @ self.coefficients.T
        for row, bound in enumerate(self.bounds):
            column = slack[:, row]
            slack[:, row] = (bound + self.lengths @ column) / self.lengths.sum() if self.total[row] else bound + column
        return slack


def _secant_step(history: list[tuple[Array, Array]], now: Array) -> Array:
    """A secant step for each total's multiplier, toward the fixed point of the iteration."""
    if len(history) < 2:
        return np.zeros(len(now))
    (earlier, first), (later, second) = history
    contraction = np.clip((first - second) / np.where(later != earlier, later - earlier, np.inf), 0, 1)
    reach = 3 * np.abs(later - earlier)
    return np.maximum(np.clip(second / np.maximum(contraction, 1e-9) - second, -reach, reach), -now)


def _knapsack_multiplier(offset: Array, slope: Array, weight: Array, width: Array, bound: Array) -> Array:
    """For each row, the least m >= 0 with sum(weight * clip(offset - m * slope, 0, width)) <= bound.

    This is a continuous quadratic knapsack problem. The sum is piecewise linear in m, and bisection over its sorted
    breakpoints finds the right piece without cancellation.
    """
    breakpoints = np.sort(np.maximum(np.hstack([0 * offset[:, :1], (offset - width) / slope, offset / slope]), 0))
    rows = np.arange(len(breakpoints))

    def used(index: np.ndarray) -> Array:
        return (weight * np.clip(offset - breakpoints[rows, index][:, None] * slope, 0, width)).sum(axis=1)

    low, high = np.zeros(len(rows), dtype=int), np.full(len(rows), breakpoints.shape[1] - 1)
    while np.any(high - low > 1):
        middle = (low + high) // 2
        over = used(middle) > bound
        low, high = np.where(over, middle, low), np.where(over | (high - low <= 1), high, middle)
    above, below = used(low), used(high)
    share = np.clip((above - bound) / np.maximum(above - below, 1e-300), 0, 1)
    return breakpoints[rows, low] + share * (breakpoints[rows, high] - breakpoints[rows, low])
