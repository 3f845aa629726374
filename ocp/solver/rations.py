"""Projection of controls on a grid onto their bounds and onto the limits that are linear in them."""

from __future__ import annotations

import numpy as np

from ocp.policy import Array
from ocp.solver.system import System

SWEEPS = 100
SETTLED = 1e-10  # the change in any unclipped control at which the sweeps stop


class Projection:
    """Finds the nearest admissible controls by Hildreth's method: one limit at a time, until none moves."""

    def __init__(self, system: System, mesh: Array) -> None:
        self.system, self.lengths = system, np.diff(mesh)
        rations = system.rations
        self.usage = np.zeros((0, len(system.controls))) if rations is None else rations.usage[:, system.controls]
        self.total = np.zeros(0, dtype=bool) if rations is None else rations.total
        self.allowances: list[Array] = []  # what the scheduled inputs leave: on each step, or once for a total
        if rations is not None:
            taken = system.inputs(mesh, np.zeros((len(self.lengths), len(system.controls)))) @ rations.usage.T
            for row, allowance in enumerate(rations.allowance):
                self.allowances.append(
                    allowance - (self.lengths @ taken[:, row : row + 1] if self.total[row] else taken[:, row])
                )
        self.rows = np.flatnonzero(self.usage.any(axis=1)).tolist()
        self.overlapping = bool(np.any(np.count_nonzero(self.usage, axis=0) > 1))

    def __call__(self, target: Array, scale: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """The controls nearest to `target` in the metric `scale`, and the multipliers (steps, rows), given a guess."""
        multipliers = np.zeros((len(target), len(self.usage))) if multipliers is None else multipliers.copy()
        target = target - multipliers @ self.usage / scale
        history: list[tuple[Array, Array]] = []
        for _ in range(SWEEPS if self.overlapping else 1):
            before, totals = target.copy(), multipliers[0, self.total].copy()
            for row in self.rows:
                self._satisfy(row, scale, target, multipliers)
            if not self.overlapping or np.abs(target - before).max() < SETTLED:
                break
            # A daily limit and a total can each stand in for the other, and then the sweeps only creep.
            history.append((totals, multipliers[0, self.total] - totals))
            leap = _leap(history[-2:], multipliers[0, self.total])
            multipliers[:, self.total] += leap
            target -= leap @ self.usage[self.total] / scale
        else:
            for row in self.rows if self.overlapping else ():
                self._satisfy(row, scale, target, multipliers, only_more=True)
        return np.clip(target, self.system.lower, self.system.upper), multipliers

    def _satisfy(self, row: int, scale: Array, target: Array, multipliers: Array, only_more: bool = False) -> None:
        """Set one row's multiplier so that the clipped `target` just keeps that limit. Both are changed in place."""
        used = np.flatnonzero(self.usage[row])
        lower, upper = self.system.lower[used], self.system.upper[used]
        usage, push = self.usage[row, used], self.usage[row, used] / scale[used]
        free = target[:, used] + multipliers[:, row, None] * push
        weights = usage * self.lengths[:, None] if self.total[row] else usage
        parts = np.broadcast_arrays(free - lower, push, weights, upper - lower, weights * lower)
        height, pushes, weights, depth, floor = (part.reshape(len(self.allowances[row]), -1) for part in parts)
        level = _water_level(height, pushes, weights, depth, self.allowances[row] - floor.sum(axis=1))
        multipliers[:, row] = np.maximum(level, multipliers[:, row] * only_more)
        target[:, used] = free - multipliers[:, row, None] * push

    def slack(self, controls: Array) -> Array:
        """What is left of each allowance, per unit time: (steps, rows)."""
        slack = -controls @ self.usage.T
        for row, allowance in enumerate(self.allowances):
            total = self.total[row]
            slack[:, row] = (
                (allowance + self.lengths @ slack[:, row]) / self.lengths.sum() if total else allowance + slack[:, row]
            )
        return slack


def _leap(history: list[tuple[Array, Array]], now: Array) -> Array:
    """A secant step for each total's multiplier, toward where a sweep would no longer change it."""
    if len(history) < 2:
        return np.zeros(len(now))
    (earlier, first), (later, second) = history
    contraction = np.clip((first - second) / np.where(later != earlier, later - earlier, np.inf), 0, 1)
    reach = 3 * np.abs(later - earlier)
    return np.maximum(np.clip(second / np.maximum(contraction, 1e-9) - second, -reach, reach), -now)


def _water_level(height: Array, push: Array, weight: Array, depth: Array, allowance: Array) -> Array:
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
        over = used(middle) > allowance
        low, high = np.where(over, middle, low), np.where(over | (high - low <= 1), high, middle)
    above, below = used(low), used(high)
    share = np.clip((above - allowance) / np.maximum(above - below, 1e-300), 0, 1)
    return corners[rows, low] + share * (corners[rows, high] - corners[rows, low])
