"""Local optimisation of controls on a grid.

The method is the spectral projected gradient of Birgin, Martinez and Raydan (2000): Barzilai-Borwein steps under a
non-monotone line search. Several starts advance together, which turns a large system's products into one.
"""

from __future__ import annotations

from collections import deque
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import policy_from_values
from ocp.solver.integrate.gradient import Evaluation, cost_and_gradient
from ocp.solver.problem import MayerProblem, marginal_costs
from ocp.solver.shooting.projection import Projection

MULTISTART_CONTROLS = 12  # up to so many, optima that differ in a single control are sought and told apart
STEP_RANGE = (1e-6, 1e4)  # of the spectral step, on gradients scaled to about 1
OVERLAPPING_STEP = 100.0  # a longer one leaves so few controls between their bounds that the projection stalls
MEMORY = 6  # a step must improve on the worst of so many last costs
SHORTEST = 1e-4  # the share of a step below which backtracking gives up
STEEPEST = 1e6  # scaled gradients are capped here, for beside a sealed border they reach 1e100
SAME = 2e-3  # starts whose controls differ by less than this, on average, have met


class Descent:
    """One start, and where it has got to."""

    def __init__(self, project: Projection, scale: Array, controls: Array) -> None:
        self.project, self.scale = project, scale
        self.controls = self.trial = project(controls, scale)[0]
        self.cost, self.gap = np.inf, np.inf
        self.switching = np.zeros(controls.shape)
        self.multipliers = np.zeros((len(controls), len(project.coefficients)))
        self.recent: deque[float] = deque(maxlen=MEMORY)
        self.step, self.share, self.slope = 1.0, 1.0, 0.0
        self.done = False

    def advance(self, cost: float, switching: Array, tolerance: float) -> None:
        """Take in the cost and gradient at `trial`, and choose the next trial."""
        project, lengths = self.project, self.project.lengths
        # The cap keeps a cliff's slope from demanding a fall greater than the whole cost.
        wanted = 1e-4 * min(-self.slope * self.share, abs(self.cost))
        if not np.isfinite(cost) or (self.recent and cost > max(self.recent) - wanted):
            self.share /= 4
            self.trial = self.controls + (self.trial - self.controls) / 4
            self.done = self.share < SHORTEST or not self.recent
            return
        if self.recent:
            moved = self.trial - self.controls
            curvature = lengths @ (moved * (switching - self.switching)).sum(axis=1)
            length = lengths @ (moved * moved) @ self.scale
            self.step = float(np.clip(length / curvature if curvature > 0 else 10 * self.step, *STEP_RANGE))
            self.step = min(self.step, OVERLAPPING_STEP) if project.overlapping else self.step
        self.controls, self.cost, self.switching, self.share = self.trial, cost, switching, 1.0
        self.recent.append(cost)
        direction = np.clip(switching / self.scale, -STEEPEST, STEEPEST)
        self.trial, multipliers = project(
            self.controls - self.step * direction, self.scale, self.step * self.multipliers
        )
        self.multipliers = multipliers / self.step
        self.slope = float(lengths @ (switching * (self.trial - self.controls)).sum(axis=1))
        problem = project.problem
        gain = first_order_gain(
            switching + self.multipliers @ project.coefficients, self.controls, problem.lower, problem.upper
        )
        unused = self.multipliers * np.maximum(project.slack(self.controls), 0)
        self.gap = float(lengths @ (gain.sum(axis=1) + unused.sum(axis=1)))
        self.done = self.gap <= tolerance * abs(cost)

    def distance(self, other: Descent) -> float:
        """The mean difference of the controls, as a share of their ranges."""
        problem, lengths = self.project.problem, self.project.lengths
        apart = lengths @ np.abs(self.controls - other.controls) / lengths.sum()
        apart /= np.maximum(problem.upper - problem.lower, 1e-300)
        return float(apart.max() if len(apart) <= MULTISTART_CONTROLS else apart.mean())


def allows_multistart(problem: MayerProblem) -> bool:
    """Whether a shot is so cheap that many starts and fine grids are affordable."""
    return len(problem.controls) <= MULTISTART_CONTROLS and problem.small


def gradient_scale(problem: MayerProblem, switching: Array) -> Array:
    """A control's price puts regions of all sizes on one footing. Where it is free, its benefit must serve."""
    price, typical = marginal_costs(problem, problem.initial), np.abs(np.nan_to_num(switching))
    scale = np.where(price > 0, np.maximum(price, np.quantile(typical, 0.25, axis=0)), typical.mean(axis=0))
    return np.where(scale > 0, scale, 1.0)


def descend(
    problem: MayerProblem,
    mesh: Array,
    scale: Array,
    starts: list[Array],
    budget: Budget,
    tolerance: float,
    iterations: int,
    first: Evaluation | None = None,
) -> list[Descent]:
    """The distinct ends of descents from each start, best first. `tolerance` is on the relative optimality gap.

    `first` is the shot of the first few starts, which must keep the limits.
    """
    project = Projection(problem, mesh)
    descents = [Descent(project, scale, start) for start in starts]
    if first is not None:
        for descent, cost, switching in zip(descents, first.cost.tolist(), first.means, strict=False):
            descent.advance(cost, switching, tolerance)
    for _ in budget.iterations(iterations):
        moving = [descent for descent in descents if not descent.done]
        if not moving:
            return distinct(descents)
        evaluation = cost_and_gradient(problem, mesh, np.array([descent.trial for descent in moving]), problem.initial)
        for descent, cost, switching in zip(moving, evaluation.cost.tolist(), evaluation.means, strict=True):
            descent.advance(cost, switching, tolerance)
        descents = distinct(descents)
        if problem.linear is not None and descents:
            best = descents[0]
            budget.record(partial(policy_from_values, problem, mesh, best.controls, problem.initial), best.cost)
        if all(descent.done for descent in descents):
            break
    return descents


def distinct(descents: list[Descent]) -> list[Descent]:
    kept: list[Descent] = []
    for descent in sorted((d for d in descents if np.isfinite(d.cost)), key=lambda descent: descent.cost):
        # A hair's difference in the controls can matter, so the costs must agree as well.
        near = (other for other in kept if descent.cost - other.cost <= 1e-3 * abs(other.cost))
        if all(descent.distance(other) > SAME for other in near):
            kept.append(descent)
    return kept


def first_order_gain(switching: Array, controls: Array, lower: Array, upper: Array) -> Array:
    """How fast the cost would fall if each control jumped to its better bound."""
    return np.maximum(switching, 0) * (controls - lower) + np.maximum(-switching, 0) * (upper - controls)
