"""A convex model of the Lagrangian's Hessian in the shares: a diagonal, plus a term of low rank.

A control that enters linearly has no curvature of its own. So the diagonal only damps the step, as in the method of
Levenberg and Marquardt, and adapts to each variable as the asymptotes of Svanberg (1987) do. The low-rank term learns
the curvature of the dynamics from secant pairs, by SR1 updates where it has too little and BFGS updates elsewhere.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array

RANK = 40
DAMPING_RANGE = (1e-6, 1e8)
LOCAL_FACTOR, LOCAL_RANGE = 1.5, 100.0  # by which one step changes a variable's own damping, and by which all steps may
MEMORY = 0.5  # the share of a control's last size that its next size is at least
REGULARISATION = 0.3  # the share of the diagonal's curvature that keeps an update from dividing by nearly 0


def uneven(count: int) -> Array:
    """Numbers between 0 and 1 that differ as much as they can: the multiples of the golden ratio."""
    return np.arange(count) * (np.sqrt(5) - 1) / 2 % 1


class Hessian:
    def __init__(self, periods: int, controls: int) -> None:
        # Unequal damping gives like regions unlike steps, which lead away from a symmetric saddle point.
        self.damping, self.local = 1.0, np.tile(2 ** (uneven(controls) - 0.5), periods)
        self.size = np.zeros(periods * controls)
        self.factor = np.zeros((0, periods * controls))  # U, for the term U' U

    @property
    def diagonal(self) -> Array:
        return self.damping * self.local * self.size

    def resize(self, slopes: Array, lengths: Array) -> None:
        """Measure each variable by the size of its slopes (periods, controls), so that small regions move as fast."""
        typical = lengths[:, None] * slopes.sum(axis=0) / lengths.sum()
        size = np.maximum((typical + slopes).ravel() / 2, MEMORY * self.size)
        self.size = np.maximum(size, 1e-12 * size.max() + 1e-100)

    def rescale(self, factor: float) -> None:
        self.size, self.factor = self.size * factor, self.factor * np.sqrt(factor)

    def damp(self, factor: float) -> None:
        self.damping = float(np.clip(self.damping * factor, *DAMPING_RANGE))

    def adapt(self, step: Array, before: Array, after: Array) -> None:
        """Damp a variable more if the step has reversed its slope, and less if it has barely changed it."""
        factors = np.where(
            after * step > 0,
            LOCAL_FACTOR,
            np.where(after * step < np.minimum(before * step / 2, 0), 1 / LOCAL_FACTOR, 1),
        )
        self.local = np.clip(self.local * factors, 1 / LOCAL_RANGE, LOCAL_RANGE)

    def update(self, step: Array, change: Array) -> None:
        """`change` is that of the gradient over the step."""
        diagonal, image = self.diagonal, self.factor @ step
        modelled, seen, floor = image @ image, step @ change, REGULARISATION * step @ (diagonal * step)
        product = image @ self.factor
        if not np.isfinite(seen):
            return
        if seen > 2 * modelled:
            self.factor = np.vstack([self.factor, (change - product) / np.sqrt(seen - modelled + floor)])
            if len(self.factor) > RANK:  # drop the direction that matters least beside the diagonal
                self.factor = np.linalg.eigh(self.factor / diagonal @ self.factor.T)[1][:, 1:].T @ self.factor
        elif modelled > 0:
            share = 1.0 if seen >= 0.2 * modelled else 0.8 * modelled / (modelled - seen)  # Powell's damping
            change = share * change + (1 - share) * product
            new, old = change / np.sqrt(step @ change + floor), product / np.sqrt(modelled)
            self.factor = self.factor + np.outer(image / np.sqrt(modelled), new - old)
