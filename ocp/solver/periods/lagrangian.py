"""The augmented Lagrangian method with Gauss-Newton steps (Nocedal and Wright, 2006, sections 17.4 and 18.3).

Each step models the penalty by the Jacobian of the nearly active rows, so that a large penalty does not slow it as it
would a gradient method. The merit function's gradient is exact, so the Jacobian may be a few steps old.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.budget import Budget
from ocp.solver.integrate.states import SMALLEST
from ocp.solver.mesh import locate
from ocp.solver.periods.hessian import DAMPING_RANGE, Hessian
from ocp.solver.periods.subproblem import Step, Subproblem
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.shooting.program import PeriodProgram, Point

FIRST_PENALTY, GROWTH, MOST_PENALTY = 1.0, 5.0, 1e9  # against a cost of 1
JACOBIAN_AGE = (3, 10)  # the fewest and the most steps that one Jacobian serves
ROWS_A_STEP = 20  # whose adjoints take about as long as the rest of a step; between those limits, this sets its age
NEAR = 0.3  # the relative slack within which a limit's peaks in time are modelled
HELD = 0.5  # a variable stays on its bound if its slope is this share of the terms that make it up
CORRECTIONS = 2  # second-order corrections of one step
BACKTRACKS = 4
RESTARTS = 2


class Trial(NamedTuple):
    point: Point
    decrease: float  # of the merit function


class AugmentedLagrangian:
    """Minimises weight * cost subject to rows <= `allowance`. With a weight of 0, it minimises the squared excess."""

    def __init__(self, program: PeriodProgram, shares: Array, budget: Budget, weight: float) -> None:
        self.program, self.budget, self.weight = program, budget, weight
        self.point, self.hessian = program.evaluate(shares), Hessian(*shares.shape)
        self.multipliers = self.estimate = np.zeros(len(self.point.rows))  # the second is that of the last subproblem
        self.allowance: Array | float = 0.0
        self.highest: Array | float = 1.0  # of the shares
        self.penalty, self.gap, self._last_excess = FIRST_PENALTY, np.inf, np.inf
        self._forget_rows()

    @property
    def excess(self) -> float:
        return float((self.point.rows - self.allowance).max(initial=0.0))

    @property
    def value(self) -> float:
        """An estimate of the cost once the limits are kept."""
        return self.point.cost + float(self.estimate @ np.maximum(self._rows(self.point.rows), 0)) / self.weight

    @property
    def relative_gap(self) -> float:
        return self.gap / (self.weight * self.point.cost_scale + SMALLEST)

    def restarted(self, shares: Array) -> AugmentedLagrangian:
        """A new search from other shares, with these multipliers."""
        search = AugmentedLagrangian(self.program, shares, self.budget, self.weight)
        search.multipliers = search.estimate = self.program.nearest_rows(
            search.point, self.program, self.point, self.estimate
        )
        return search

    def move_to(self, program: PeriodProgram) -> None:
        """Go on with shorter periods, or with a finer mesh."""
        old, point = self.program, program.evaluate(self.point.shares[locate(self.program.edges, program.edges[:-1])])
        if point.shares.shape != self.point.shares.shape:
            self.hessian, self.penalty = Hessian(*point.shares.shape), min(self.penalty, GROWTH * FIRST_PENALTY)
        self.multipliers = self.estimate = program.nearest_rows(point, old, self.point, self.estimate)
        self.program, self.point, self.gap, self._last_excess = program, point, np.inf, np.inf
        self._forget_rows()

    def iterate(self, most: int) -> Iterator[None]:
        """Yield at each point, once its `gap` is known. The caller stops when that and the excess are small enough."""
        gradient, stalls = self._gradient(self.point, self._active(self.point.rows)), 0
        for _ in self.budget.iterations(most):
            if self.hessian.damping >= DAMPING_RANGE[1]:
                # No step helps, as when a search that began far from the limits has left huge multipliers.
                if (stalls := stalls + 1) > RESTARTS:
                    return
                self.multipliers = self.estimate = np.zeros(len(self.estimate))
                self.penalty, self.hessian = GROWTH * FIRST_PENALTY, Hessian(*self.point.shares.shape)
                gradient = self._gradient(self.point, self._active(self.point.rows))
            if not (np.isfinite(self.point.cost) and np.isfinite(gradient).all()):
                return
            self._learn_rows(self._nearly_active())
            active = self._active(self.point.rows)
            plain = gradient - active[self.rows] @ self.jacobian
            slopes = np.abs(plain) + np.abs(self.estimate[self.rows] @ self.jacobian if self.weight else gradient)
            self.hessian.resize(slopes.reshape(self.point.shares.shape), np.diff(self.program.edges))
            first, trial = self._step(gradient, plain)
            self.estimate, reduced = first.multipliers, plain + first.multipliers[self.rows] @ self.jacobian
            slack = self.estimate @ np.maximum(-self._rows(self.point.rows), 0)
            self.gap = float(first_order_gain(reduced, self.point.shares.ravel(), 0.0, self.highest).sum() + slack)
            yield
            gradient = self._advance(gradient, reduced, trial, first.decrease)
            if self.weight and (self._update_multipliers(first.decrease) | self._reweigh()):
                gradient = self._gradient(self.point, self._active(self.point.rows))

    def _rows(self, rows: Array) -> Array:
        """An excess grows exponentially with an epidemic, and its inverse hyperbolic sine about linearly."""
        rows = rows - self.allowance
        return np.where(rows > 0, np.arcsinh(rows), np.maximum(rows, -1e3))

    def _row_slopes(self, rows: Array) -> Array:
        return 1 / np.hypot(1, np.maximum(rows - self.allowance, 0))

    def _active(self, rows: Array) -> Array:
        return np.maximum(self.multipliers + self.penalty * self._rows(rows), 0)

    def merit(self, point: Point, places: Array) -> float:
        active = self._active(point.rows_at(places))
        return self.weight * point.cost + float(active @ active) / (2 * self.penalty)

    def _gradient(self, point: Point, multipliers: Array) -> Array:
        return self.program.gradient(point, self.weight, multipliers * self._row_slopes(point.rows)).ravel()

    def _nearly_active(self) -> Index:
        peaks = self.program.peaks(self.point) & (self._rows(self.point.rows) > -NEAR)
        return np.flatnonzero(peaks | (self._active(self.point.rows) > 0) | (self.estimate > 0))

    def _forget_rows(self) -> None:
        self.rows, self.jacobian, self.age = np.zeros(0, dtype=np.intp), np.zeros((0, self.point.shares.size)), 0

    def _learn_rows(self, rows: Index) -> bool:
        new = np.setdiff1d(rows[np.isfinite(self.point.rows[rows])], self.rows)
        if len(new):
            jacobian = self.program.jacobian(self.point, new).reshape(len(new), -1)
            jacobian *= self._row_slopes(self.point.rows)[new, None]
            self.rows, self.jacobian = np.append(self.rows, new), np.vstack([self.jacobian, jacobian])
        return bool(len(new))

    def _step(self, gradient: Array, plain: Array) -> tuple[Step, Trial]:
        """The subproblem's solution, and the best trial. `plain` is the gradient without the modelled rows' part.

        Where the rows' model fails, either it lacks some, which are added, or their curvature calls for a correction.
        """
        x, margin = self.point.shares.ravel(), HELD * (np.abs(plain) + np.abs(gradient - plain))
        held = ((x <= 0) & (gradient >= margin)) | ((x >= 1) & (gradient <= -margin))
        moving = np.flatnonzero(~held & (np.asarray(self.highest) > 0))
        rows, guess, trials, corrections = self._rows(self.point.rows), self.estimate, [], 0
        while True:
            matrix = np.vstack([self.jacobian[:, moving], self.hessian.factor[:, moving]]).T.copy()
            shifted, diagonal = (self.multipliers + self.penalty * rows)[self.rows], self.hessian.diagonal[moving]
            step = Subproblem(plain[moving], diagonal, -x[moving], 1 - x[moving], matrix, shifted, self.penalty).solve(
                guess[self.rows]
            )
            guess, change = np.zeros(len(rows)), np.zeros(len(x))
            guess[self.rows], change[moving] = step.multipliers, step.change
            if not corrections:
                first = Step(change, guess, step.decrease)
            trials.append(trial := self._try(change))
            reached = trial.point.rows_at(self.point.places)
            error = self._active(reached) - guess
            good = trial.decrease > first.decrease / 2 or not error @ error / self.penalty > first.decrease / 5
            if good or len(trials) > CORRECTIONS + 2:
                break
            if (
                self._learn_rows(np.flatnonzero((self._active(reached) > 0) & np.isfinite(trial.point.rows)))
                and not corrections
            ):
                continue
            if corrections == CORRECTIONS or trial.decrease < max(one.decrease for one in trials):
                break
            corrections += 1
            rows[self.rows] = self._rows(reached)[self.rows] - self.jacobian @ change
        return first, max(trials, key=lambda one: one.decrease)

    def _try(self, change: Array) -> Trial:
        shares = self.point.shares + change.reshape(self.point.shares.shape)
        point = self.program.evaluate(np.where(shares > 1 - 1e-12, 1.0, np.where(shares < 1e-12, 0.0, shares)))
        # The rows stay where the current point has them, so that the merit function is smooth along the step.
        places = np.where(np.isnan(self.point.places), point.places, self.point.places)
        decrease = self.merit(self.point, places) - self.merit(point, places)
        return Trial(point, decrease if np.isfinite(decrease) else -np.inf)

    def _advance(self, gradient: Array, reduced: Array, trial: Trial, predicted: float) -> Array:
        """Move to the trial, or a part of the way, and adapt the Hessian. Returns the new gradient."""
        hessian, ratio, share = self.hessian, trial.decrease / max(predicted, 1e-300), 1.0
        step = (trial.point.shares - self.point.shares).ravel()
        slope = float(gradient @ step)
        for _ in range(BACKTRACKS if ratio < 0.1 and slope < 0 else 0):
            share *= float(np.clip(slope * share / (2 * (trial.decrease + slope * share)), 0.15, 0.6))
            if (trial := self._try(share * step)).decrease > 0.05 * share * predicted:
                break
        if not (trial.decrease > 0.01 * share * predicted and step.any()):
            hessian.damp(1.5 if self.age else 10.0)
            self._forget_rows()
            return gradient
        # A multiplier follows its peak to another cell, and the gradients at both ends are taken with the same ones.
        carry = partial(self.program.nearest_rows, trial.point, self.program, self.point)
        before, self.multipliers, self.estimate = (
            self._active(self.point.rows),
            carry(self.multipliers),
            carry(self.estimate),
        )
        ahead = self._gradient(trial.point, active := self._active(trial.point.rows))
        active = self.program.nearest_rows(self.point, self.program, trial.point, active)
        change = ahead - (gradient if np.array_equal(active, before) else self._gradient(self.point, active))
        hessian.update(share * step, change)
        damped = step @ (hessian.diagonal * step) > 0.05 * predicted
        hessian.adapt(step, reduced, reduced + change / share)
        hessian.damp(2 / np.sqrt(share) if ratio < 0.3 else 1 / 3 if ratio > 0.7 and damped else 1.0)
        self.point, self.age = trial.point, self.age + 1
        if self.age >= np.clip(len(self.rows) / ROWS_A_STEP, *JACOBIAN_AGE):
            self._forget_rows()
        return ahead

    def _update_multipliers(self, predicted: float) -> bool:
        """Do so once a step gains less than the update would."""
        change = self.estimate - self.multipliers
        if not predicted < change @ change / (2 * self.penalty):
            return False
        excess, self.multipliers = float(np.abs(change).max()) / self.penalty, self.estimate
        if excess > self._last_excess / 4 and self.gap < self.excess * max(self.estimate.sum(), 1.0):
            self.penalty = min(GROWTH * self.penalty, MOST_PENALTY)
        self._last_excess = excess
        return True

    def _reweigh(self) -> bool:
        """Keep the weighted cost near 1, so that the penalty and the gap are relative to it."""
        size = self.weight * self.point.cost_scale
        if self.excess > 0.1 or 0.5 < size < 2 or not size > 1e-9:
            return False
        self.weight, self.multipliers, self.estimate = self.weight / size, self.multipliers / size, self.estimate / size
        self.hessian.rescale(1 / size)
        return True
