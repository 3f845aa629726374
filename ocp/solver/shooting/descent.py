"""Local optimisation of piecewise constant controls on a grid.

The method is the spectral projected gradient of Birgin, Martinez and Raydan (2000): Barzilai-Borwein steps with a
non-monotone line search. Several starts advance as a batch, so that a large system's matrix products are shared.

Where a control enters nonlinearly, H_uu is measured on each step, and the spectral step estimates only the rest of the
Hessian, which acts through the states. The values between their bounds then move by L-BFGS, under a monotone search.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ocp.arrays import Array, Mask, quantile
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
PAIRS = 20  # of steps and changes in the gradient, kept for L-BFGS
SHORTEST_STEP = 1e-4  # the fraction of a step at which backtracking gives up
RESTART_STEP = 0.02  # the fraction at which it discards those pairs
GRADIENT_CAP = 1e6  # a cap on scaled gradients, which reach 1e100 where testing keeps every case out of a region
INCREMENT = 1e-8  # of a control's range, for H_uu by a difference: the square root of the rounding error
KEPT = 0.1  # of a nonlinear control's height above its minimum, in each iteration: a root's slope has no bound there
SAME_DISTANCE = 2e-3  # iterates with a smaller `distance` are duplicates


class Descent:
    """The state of one descent. `controls`, `trial`, the gradient `switching` and `h_uu` are (steps, controls)."""

    def __init__(self, project: Projection, scale: Array, controls: Array) -> None:
        problem, width = project.problem, project.problem.upper - project.problem.lower
        self.project, self.curved = project, _curved(project)
        # Controls may have different units, so a step moves each by the same share of its range.
        self.ranges = np.where(width > 0, width / width.max(), 1.0) if problem.scales.rate_known else 1.0
        self.scale = scale / self.ranges
        self.controls = self.trial = project(controls, self.scale)[0]
        self.cost, self.gap = np.inf, np.inf
        self.switching, self.h_uu = np.zeros((2, *controls.shape))
        self.multipliers = np.zeros((len(controls), len(project.coefficients)))
        self.recent: deque[float] = deque(maxlen=1 if self.curved.any() else MEMORY)
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=PAIRS if self.curved.any() else 0)
        self.step, self.share, self.slope = 1.0, 1.0, 0.0
        self.done = False

    def advance(self, cost: float, switching: Array, h_uu: Array, tolerance: float) -> None:
        """Accept or reject `trial`, given its cost and derivatives, and choose the next trial."""
        project, lengths = self.project, self.project.lengths
        # Armijo's condition, capped so that a huge slope cannot demand a decrease greater than the whole cost.
        decrease = 1e-4 * min(-self.slope * self.share, abs(self.cost))
        if not np.isfinite(cost) or (self.recent and cost > max(self.recent) - decrease):
            self.share /= 4
            self.trial = self.controls + (self.trial - self.controls) / 4
            self.done = self.share < SHORTEST_STEP or not self.recent
            if self.share < RESTART_STEP and self.pairs:
                self.pairs.clear()
                self._propose()
            return
        moved, change = self.trial - self.controls, switching - self.switching
        self.controls, self.cost, self.switching, self.h_uu = self.trial, cost, switching, h_uu
        if self.recent:
            self.pairs.append((moved, lengths[:, None] * change))
            curvature = lengths @ (moved * (change - h_uu * moved)).sum(axis=1)
            length = lengths @ (moved * moved * self._weights()).sum(axis=1)
            self.step = float(np.clip(length / curvature if curvature > 0 else 10 * self.step, *STEP_RANGE))
            self.step = min(self.step, OVERLAPPING_STEP) if project.overlapping else self.step
        self.recent.append(cost)
        self._propose()
        gain = self.gain(switching + self.multipliers @ project.coefficients)
        complementarity = self.multipliers * np.maximum(project.slack(self.controls), 0)
        self.gap = float(lengths @ (gain.sum(axis=1) + complementarity.sum(axis=1)))
        self.done = self.gap <= tolerance * abs(cost)

    def _weights(self) -> Array:
        """The metric of the spectral step. It varies in time for a nonlinear control, whose price may do so."""
        if not self.curved.any():
            return self.scale
        size = self.h_uu * (self.project.problem.upper - self.project.problem.lower) + np.abs(self.switching)
        return np.where(self.curved & (size > 0), size / self.ranges, self.scale)

    def _propose(self) -> None:
        project, problem, lengths = self.project, self.project.problem, self.project.lengths[:, None]
        diagonal, gradient = self._weights() + self.step * self.h_uu, lengths * self.switching
        target = self.controls - self.step * np.clip(self.switching / diagonal, -GRADIENT_CAP, GRADIENT_CAP)
        floor = problem.lower
        if self.curved.any():
            kept = KEPT * (self.controls - problem.lower) * self.curved
            floor = floor + kept * (kept > INCREMENT * (problem.upper - problem.lower))
            target = np.where(self.curved, np.maximum(target, floor), target)
        self.trial, multipliers = project(target, self.scale, self.step * self.multipliers)
        if self.pairs:
            free = (self.trial > floor) & (self.trial < problem.upper) & ~project.coefficients.any(axis=0)
            pairs, trial = [(moved[free], change[free]) for moved, change in self.pairs], self.trial.copy()
            initial = (lengths * diagonal)[free] / self.step
            trial[free] = self.controls[free] - two_loop(pairs, gradient[free], lambda vector: vector / initial)
            trial = np.clip(trial, floor, problem.upper)
            self.trial = trial if np.vdot(gradient, trial - self.controls) < 0 else self.trial
        self.multipliers, self.share = multipliers / self.step, 1.0
        self.slope = float(np.vdot(gradient, self.trial - self.controls))

    def newton(self, switching: Array) -> Array:
        """The controls at which each alone minimises its quadratic model of H."""
        problem = self.project.problem
        return np.clip(self.controls - switching / np.maximum(self.h_uu, 1e-300), problem.lower, problem.upper)

    def gain(self, switching: Array) -> Array:
        """The decrease in H, per unit time, from that move."""
        if not self.curved.any():
            return first_order_gain(switching, self.controls, self.project.problem.lower, self.project.problem.upper)
        move = self.newton(switching) - self.controls
        return -move * (switching + self.h_uu * move / 2)

    def distance(self, other: Descent) -> float:
        """The mean difference of the controls, as a share of their ranges."""
        problem, lengths = self.project.problem, self.project.lengths
        apart = lengths @ np.abs(self.controls - other.controls) / lengths.sum()
        apart /= np.maximum(problem.upper - problem.lower, 1e-300)
        return float(apart.max() if len(apart) <= MULTISTART_CONTROLS else apart.mean())


def two_loop(pairs: Sequence[tuple[Array, Array]], vectors: Array, initial: Callable[[Array], Array]) -> Array:
    """L-BFGS's inverse Hessian times `vectors` (..., variables) (Nocedal and Wright, 2006, algorithm 7.4).

    `pairs` are steps with their changes of the gradient, and `initial` applies the inverse of the initial matrix.
    """
    pairs, weights = [(s, y) for s, y in pairs if s @ y > 0], []
    for s, y in reversed(pairs):
        weights.append(vectors @ s / (s @ y))
        vectors = vectors - np.multiply.outer(weights[-1], y)
    vectors = initial(vectors)
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        vectors = vectors + np.multiply.outer(weight - vectors @ y / (s @ y), s)
    return vectors


def _curved(project: Projection) -> Mask:
    """The controls whose H_uu is used. The projection allows none for those in a constraint."""
    problem, constrained = project.problem, project.coefficients.any(axis=0)
    return ~problem.affine & (problem.lower < problem.upper) & ~constrained & problem.scales.rate_known


def derivatives(project: Projection, mesh: Array, controls: Array) -> tuple[Evaluation, Array]:
    """The evaluation of `controls` (batch, steps, controls), and the positive part of H_uu at each step's start."""
    problem, curved = project.problem, _curved(project)
    if not curved.any():
        return cost_and_gradient(problem, mesh, controls, problem.initial), np.broadcast_to(0.0, controls.shape)
    # Each step follows one of length 0, with the same state and costate but smaller controls. Both stay above the
    # minimum, where a square root has no slope.
    increment = INCREMENT * (problem.upper - problem.lower) * curved
    doubled = np.repeat(np.maximum(controls, problem.lower + 2 * increment), 2, axis=1)
    doubled[:, ::2] -= increment
    both = cost_and_gradient(problem, np.repeat(mesh, 2)[:-1], doubled, problem.initial)
    h_uu = (both.nodes[:, 1::2] - both.nodes[:, :-1:2]) / increment
    nodes = np.concatenate([both.nodes[:, 1::2], both.nodes[:, -1:]], axis=1)
    return both._replace(means=both.means[:, 1::2], nodes=nodes), np.where(curved & (h_uu > 0), h_uu, 0.0)


def allows_multistart(problem: MayerProblem) -> bool:
    """Whether gradients are cheap enough for many starts and fine grids."""
    return len(problem.controls) <= MULTISTART_CONTROLS and (problem.small or problem.system.multistart)


def has_switch_times(problem: MayerProblem, controls: Array) -> bool:
    """Whether switch times can describe the controls: each that enters nonlinearly stays at one bound throughout."""
    at_bound = np.all(controls == problem.lower, axis=0) | np.all(controls == problem.upper, axis=0)
    return bool(np.all(problem.affine | at_bound))


def gradient_scale(problem: MayerProblem, switching: Array) -> Array:
    """A scale (controls,) that makes regions of all sizes comparable: the marginal cost, or else a typical |phi|."""
    marginal, typical = marginal_costs(problem, problem.initial), np.abs(np.nan_to_num(switching))
    scale = np.where(marginal > 0, np.maximum(marginal, quantile(typical, 0.25)), typical.mean(axis=0))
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
            descent.advance(cost, switching, descent.h_uu, tolerance)
    for _ in budget.iterations(iterations):
        moving = [descent for descent in descents if not descent.done]
        if not moving:
            return distinct(descents)
        evaluation, h_uu = derivatives(project, mesh, np.array([descent.trial for descent in moving]))
        for descent, cost, switching, own in zip(moving, evaluation.cost.tolist(), evaluation.means, h_uu, strict=True):
            descent.advance(cost, switching, own, tolerance)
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
