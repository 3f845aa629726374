"""Projection of controls on a grid onto their bounds and onto the limits that are linear in them."""

from __future__ import annotations

import numpy as np

from ocp.policy import Array
from ocp.solver.system import System

SWEEPS = 300
SETTLED = 1e-11  # the change in any control at which the sweeps stop


class Projection:
    """Finds the nearest admissible controls by Hildreth's method: one limit at a time, until none moves."""

    def __init__(self, system: System, mesh: Array, scale: Array) -> None:
        self.system, self.lengths, self.scale = system, np.diff(mesh), scale
        rations = system.rations
        self.usage = np.zeros((0, len(scale))) if rations is None else rations.usage[:, system.controls]
        self.total = np.zeros(0, dtype=bool) if rations is None else rations.total
        self.allowances: list[Array] = []  # what the scheduled inputs leave: on each step, or once for a total
        if rations is not None:
            taken = system.inputs(mesh, np.zeros((len(self.lengths), len(scale)))) @ rations.usage.T
            for row, allowance in enumerate(rations.allowance):
                self.allowances.append(
                    allowance - (self.lengths @ taken[:, row : row + 1] if self.total[row] else taken[:, row])
                )

    def __call__(self, target: Array) -> tuple[Array, Array]:
        """The controls nearest to `target` in the metric `scale`, and the multipliers (steps, rows)."""
        lower, upper = self.system.lower, self.system.upper
        multipliers = np.zeros((len(target), len(self.usage)))
        controls = np.clip(target, lower, upper)
        if not self.usage.any():
            return controls, multipliers
        target = target.copy()
        for _ in range(SWEEPS):
            for row in np.flatnonzero(self.usage.any(axis=1)):
                used = np.flatnonzero(self.usage[row])
                usage, push = self.usage[row, used], self.usage[row, used] / self.scale[used]
                free = target[:, used] + multipliers[:, row, None] * push
                weights = usage * self.lengths[:, None] if self.total[row] else usage
                parts = np.broadcast_arrays(free - lower[used], push, weights, (upper - lower)[used])
                rows = [part.reshape(len(self.allowances[row]), -1) for part in parts]
                floor = (np.broadcast_to(weights * lower[used], free.shape)).reshape(rows[0].shape).sum(axis=1)
                multipliers[:, row] = _water_level(*rows, self.allowances[row] - floor)  # type: ignore[call-arg]
                target[:, used] = free - multipliers[:, row, None] * push
            before, controls = controls, np.clip(target, lower, upper)
            if len(self.usage) == 1 or np.abs(controls - before).max() < SETTLED:
                break
        return controls, multipliers

    def slack(self, controls: Array) -> Array:
        """What is left of each allowance, per unit time: (steps, rows)."""
        slack = -controls @ self.usage.T
        for row, allowance in enumerate(self.allowances):
            total = self.total[row]
            slack[:, row] = (
                (allowance + self.lengths @ slack[:, row]) / self.lengths.sum() if total else allowance + slack[:, row]
            )
        return slack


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
