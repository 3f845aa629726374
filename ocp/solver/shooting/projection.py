"""Projection of controls on a grid onto their bounds and onto the limits that are linear in them."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.problem import MayerProblem

SWEEPS = 100
SETTLED = 1e-10  # the change in any unclipped control at which the sweeps stop


class Projection:
    """Finds the nearest admissible controls by Hildreth's method: one limit at a time, until none moves."""

    def __init__(self, problem: MayerProblem, mesh: Array) -> None:
        self.problem, self.lengths = problem, np.diff(mesh)
        linear = problem.linear
        self.coefficients = (
            np.zeros((0, len(problem.controls))) if linear is None else linear.coefficients[:, problem.controls]
        )
        self.total = np.zeros(0, dtype=bool) if linear is None else linear.total
        self.bounds: list[Array] = []  # what the scheduled inputs leave: on each step, or once for a total
        if linear is not None:
            taken = problem.inputs(mesh, np.zeros((len(self.lengths), len(problem.controls)))) @ linear.coefficients.T
            for row, bound in enumerate(linear.bound):
                self.bounds.append(
                    bound - (self.lengths @ taken[:, row : row + 1] if self.total[row] else taken[:, row])
                )
        self.rows = np.flatnonzero(self.coefficients.any(axis=1)).tolist()
        self.overlapping = bool(np.any(np.count_nonzero(self.coefficients, axis=0) > 1))

    def __call__(self, target: Array, scale: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """The controls nearest to `target` in the metric `scale`, and the multipliers (steps, rows), given a guess."""
        multipliers = np.zeros((len(target), len(self.coefficients))) if multipliers is None else multipliers.copy()
        target = target - multipliers @ self.coefficients / scale
        history: list[tuple[Array, Array]] = []
        for _ in range(SWEEPS if self.overlapping else 1):
            before, totals = target.copy(), multipliers[0, self.total].copy()
            for row in self.rows:
                self._satisfy(row, scale, target, multipliers)
            if not self.overlapping or np.abs(target - before).max() < SETTLED:
                break
            # A daily limit and a total can each stand in for the other, and then the sweeps only creep.
            history.append((totals, multipliers[0, self.total] - totals))
            extrapolation = _secant_step(history[-2:], multipliers[0, self.total])
            multipliers[:, self.total] += extrapolation
            target -= extrapolation @ self.coefficients[self.total] / scale
        else:
            for row in self.rows if self.overlapping else ():
                self._satisfy(row, scale, target, multipliers, only_more=True)
        return np.clip(target, self.problem.lower, self.problem.upper), multipliers

    def _satisfy(self, row: int, scale: Array, target: Array, multipliers: Array, only_more: bool = False) -> None:
        """Set one row's multiplier so that the clipped `target` just keeps that limit. Both are changed in place."""
        used = np.flatnonzero(self.coefficients[row])
        lower, upper = self.problem.lower[used], self.problem.upper[used]
        coefficients, push = self.coefficients[row, used], self.coefficients[row, used] / scale[used]
        free = target[:, used] + multipliers[:, row, None] * push
        weights = coefficients * self.lengths[:, None] if self.total[row] else coefficients
        parts = np.broadcast_arrays(free - lower, push, weights, upper - lower, weights * lower)
        height, pushes, weights, depth, floor = (part.reshape(len(self.bounds[row]), -1) for part in parts)
        level = _knapsack_multiplier(height, pushes, weights, depth, self.bounds[row] - floor.sum(axis=1))
        multipliers[:, row] = np.maximum(level, multipliers[:, row] * only_more)
        target[:, used] = free - multipliers[:, row, None] * push

    def slack(self, controls: Array) -> Array:
        """What is left of each allowance, per unit time: (steps, rows)."""
        slack = -controls @ self.coefficients.T
        for row, bound in enumerate(self.bounds):
            total = self.total[row]
            slack[:, row] = (
                (bound + self.lengths @ slack[:, row]) / self.lengths.sum() if total else bound + slack[:, row]
            )
        return slack


def _secant_step(history: list[tuple[Array, Array]], now: Array) -> Array:
    """A secant step for each total's multiplier, toward where a sweep would no longer change it."""
    if len(history) < 2:
        return np.zeros(len(now))
    (earlier, first), (later, second) = history
    contraction = np.clip((first - second) / np.where(later != earlier, later - earlier, np.inf), 0, 1)
    reach = 3 * np.abs(later - earlier)
    return np.maximum(np.clip(second / np.maximum(contraction, 1e-9) - second, -reach, reach), -now)


def _knapsack_multiplier(height: Array, push: Array, weight: Array, depth: Array, bound: Array) -> Array:
    """For each row, the least m >= 0 with sum(weight * clip(height - m push, 0, depth)) <= allowance.

    The sum is piecewise linear in m. Bisection over its sorted corners finds the right piece without cancellation.
    """
    corners = np.sort(np.maximum(np.hstack([0 * height[:, :1], (height - depth) / push, height / push]), 0), axis=1)
    rows = np.arange(len(corners))

    def used(corner: np.ndarray) -> Array:
        return (weight * np.clip(height - corners[rows, corner][:, None] * push, 0, depth)).sum(axis=1)

    low, high = np.zeros(len(rows), dtype=int), np.full(len(rows), corners.shape[1] - 1)
    while np.any(high - low > 1):
        middle = (low + high) // 2
        over = used(middle) > bound
        low, high = np.where(over, middle, low), np.where(over | (high - low <= 1), high, middle)
    above, below = used(low), used(high)
    share = np.clip((above - bound) / np.maximum(above - below, 1e-300), 0, 1)
    return corners[rows, low] + share * (corners[rows, high] - corners[rows, low])
