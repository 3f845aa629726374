"""Local optimisation of piecewise constant controls on a grid.

The method is the spectral projected gradient of Birgin, Martinez and Raydan (2000): Barzilai-Borwein steps with a
non-monotone line search. Several starts advance as a batch, so that a large system's matrix products are shared.

Where a control enters nonlinearly, H_uu is measured on each step, and the spectral step estimates only the rest of the
Hessian, which acts through the states.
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

MULTISTART_CONTROLS = 12  # with at most this many, optima that differ in a single control are sought and distinguished
STEP_RANGE = (1e-6, 1e4)  # of the spectral step, on gradients scaled to about 1
# The longest if constraints share controls: beyond it too few stay free, and projection stalls.
OVERLAPPING_STEP = 100.0
MEMORY = 6  # the line search compares with the largest of this many recent costs
SHORTEST_STEP = 1e-4  # the fraction of a step at which backtracking gives up
GRADIENT_CAP = 1e6  # a cap on scaled gradients, which reach 1e100 where testing keeps every case out of a region
PROBE = 1e-4  # of a control's range: the increment for H_uu
PROBE_PERIOD = 10  # iterations between measurements of H_uu, each of which costs two gradients
SAME_DISTANCE = 2e-3  # iterates with a smaller `distance` are duplicates


class Descent:
    """The state of one descent. `controls`, `trial`, the gradient `switching` and `h_uu` are (steps, controls)."""

    def __init__(self, project: Projection, scale: Array, controls: Array) -> None:
        problem, width = project.problem, project.problem.upper - project.problem.lower
        # The projection has one weight for each control, so those in a constraint are treated as affine.
        self.curved = ~problem.affine & (width > 0) & ~project.coefficients.any(axis=0) & problem.scales.rate_known
        # Controls may have different units, so a step moves each by the same share of its range.
        self.ranges = np.where(width > 0, width / width.max(), 1.0) if problem.scales.rate_known else 1.0
        self.project, self.scale = project, scale / self.ranges
        self.controls = self.trial = project(controls, self.scale)[0]
        self.cost, self.gap = np.inf, np.inf
        self.switching, self.h_uu = np.zeros((2, *controls.shape))
        self.multipliers = np.zeros((len(controls), len(project.coefficients)))
        self.recent: deque[float] = deque(maxlen=MEMORY)
        self.step, self.share, self.slope = 1.0, 1.0, 0.0
        self.done = False

    def advance(self, cost: float, switching: Array, tolerance: float) -> None:
        """Accept or reject `trial`, given its cost and gradient, and choose the next trial."""
        project, lengths = self.project, self.project.lengths
        # Armijo's condition, capped so that a huge slope cannot demand a decrease greater than the whole cost.
        decrease = 1e-4 * min(-self.slope * self.share, abs(self.cost))
        if not np.isfinite(cost) or (self.recent and cost > max(self.recent) - decrease):
            self.share /= 4
            self.trial = self.controls + (self.trial - self.controls) / 4
            self.done = self.share < SHORTEST_STEP or not self.recent
            return
        problem, scale = project.problem, self.scale
        if self.curved.any():
            size = self.h_uu * (problem.upper - problem.lower) + np.abs(switching)
            scale = np.where(self.curved & (size > 0), size / self.ranges, scale)
        if self.recent:
            moved = self.trial - self.controls
            curvature = lengths @ (moved * (switching - self.switching - self.h_uu * moved)).sum(axis=1)
            length = lengths @ (moved * moved * scale).sum(axis=1)
            self.step = float(np.clip(length / curvature if curvature > 0 else 10 * self.step, *STEP_RANGE))
            self.step = min(self.step, OVERLAPPING_STEP) if project.overlapping else self.step
        self.controls, self.cost, self.switching, self.share = self.trial, cost, switching, 1.0
        self.recent.append(cost)
        direction = np.clip(switching / (scale + self.step * self.h_uu), -GRADIENT_CAP, GRADIENT_CAP)
        target = self.controls - self.step * direction
        self.trial, multipliers = project(target, self.scale, self.step * self.multipliers)
        self.multipliers = multipliers / self.step
        self.slope = float(lengths @ (switching * (self.trial - self.controls)).sum(axis=1))
        gain = self.gain(switching + self.multipliers @ project.coefficients)
        complementarity = self.multipliers * np.maximum(project.slack(self.controls), 0)
        self.gap = float(lengths @ (gain.sum(axis=1) + complementarity.sum(axis=1)))
        self.done = self.gap <= tolerance * abs(cost)

    def gain(self, switching: Array) -> Array:
        """The decrease in H, per unit time, if each control alone minimised its quadratic model."""
        lower, upper = self.project.problem.lower, self.project.problem.upper
        if not self.curved.any():
            return first_order_gain(switching, self.controls, lower, upper)
        move = np.clip(-switching / np.maximum(self.h_uu, 1e-300), lower - self.controls, upper - self.controls)
        return -move * (switching + self.h_uu * move / 2)

    def probe(self, mesh: Array) -> None:
        """Measure H_uu by moving the even steps, and then the odd ones. The effects through the states cancel."""
        problem, even = self.project.problem, np.arange(len(self.trial))[:, None] % 2 == 0
        increment = PROBE * (problem.upper - problem.lower) * self.curved
        base = np.minimum(self.trial, problem.upper - increment)
        phi = cost_and_gradient(problem, mesh, base + increment * np.array([even, ~even]), problem.initial).means
        h_uu = np.where(even, phi[0] - phi[1], phi[1] - phi[0]) / increment
        self.h_uu = np.where(self.curved & np.isfinite(h_uu), np.maximum(h_uu, 0), 0.0)

    def distance(self, other: Descent) -> float:
        """The mean difference of the controls, as a share of their ranges."""
        problem, lengths = self.project.problem, self.project.lengths
        apart = lengths @ np.abs(self.controls - other.controls) / lengths.sum()
        apart /= np.maximum(problem.upper - problem.lower, 1e-300)
        return float(apart.max() if len(apart) <= MULTISTART_CONTROLS else apart.mean())


def allows_multistart(problem: MayerProblem) -> bool:
    """Whether gradients are cheap enough for many starts and fine grids."""
    return len(problem.controls) <= MULTISTART_CONTROLS and problem.small


def gradient_scale(problem: MayerProblem, switching: Array) -> Array:
    """A scale (controls,) that makes regions of all sizes comparable: the marginal cost, or else a typical |phi|."""
    marginal, typical = marginal_costs(problem, problem.initial), np.abs(np.nan_to_num(switching))
    scale = np.where(marginal > 0, np.maximum(marginal, np.quantile(typical, 0.25, axis=0)), typical.mean(axis=0))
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
    """The distinct results of descents from `starts`, each (steps, controls), best first.

    `tolerance` is on the relative optimality gap. `first` is an evaluation of the first few starts, if they are
    feasible.
    """
    project = Projection(problem, mesh)
    descents = [Descent(project, scale, start) for start in starts]
    if first is not None and not descents[0].curved.any():
        for descent, cost, switching in zip(descents, first.cost.tolist(), first.means, strict=False):
            descent.advance(cost, switching, tolerance)
    for iteration in budget.iterations(iterations):
        moving = [descent for descent in descents if not descent.done]
        if not moving:
            return distinct(descents)
        for descent in moving if iteration % PROBE_PERIOD == 0 and moving[0].curved.any() else ():
            descent.probe(mesh)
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
        # The cost can be very sensitive to the controls, so duplicates must agree in cost as well.
        near = (other for other in kept if descent.cost - other.cost <= 1e-3 * abs(other.cost))
        if all(descent.distance(other) > SAME_DISTANCE for other in near):
            kept.append(descent)
    return kept


def first_order_gain(switching: Array, controls: Array, lower: Array | float, upper: Array | float) -> Array:
    """The first-order decrease in cost, per unit time, if each control moved to its better bound."""
    return np.maximum(switching, 0) * (controls - lower) + np.maximum(-switching, 0) * (upper - controls)
