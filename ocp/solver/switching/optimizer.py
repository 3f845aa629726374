"""Minimisation over the switch times of a bang-bang policy, off any grid."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.hessian import LBFGSHessian
from ocp.solver.switching.insertion import Insertion, insertions
from ocp.solver.switching.objective import Iterate, SwitchingCost
from ocp.solver.switching.switches import Switches
from ocp.solver.switching.thresholds import Thresholds

INSERTION_ROUNDS = 6  # rounds of inserting arcs; a policy that wants more is chattering about a singular arc
BACKTRACKS = 4  # tries at ever shorter new arcs
ITERATIONS = 80
# Smaller relative changes of cost are judged by the gradient, for the error of the steps moves with the switches.
COST_NOISE = 1e-6


class SwitchingOptimizer:
    """Minimises over the switch times by L-BFGS, within the limits on totals, and repairs the structure."""

    def __init__(self, problem: MayerProblem, budget: Budget, switches: Switches) -> None:
        self.problem, self.budget, self.thresholds = problem, budget, Thresholds(problem, switches)
        totals = problem.linear.total if problem.linear else slice(0)
        self.coefficients = (
            problem.linear.coefficients[totals][:, problem.controls]
            if problem.linear
            else np.zeros((0, len(problem.controls)))
        )
        self.states = problem.linear.index[totals] if problem.linear else np.zeros(0, dtype=np.intp)
        self.multipliers = np.zeros(len(self.states))  # the multipliers of those limits
        self.hessian = LBFGSHessian(problem.rate)
        self.converged = False

    @property
    def end_multipliers(self) -> Array:
        end_multipliers = np.zeros(len(self.problem.initial))
        end_multipliers[self.states] = self.multipliers
        return end_multipliers

    def optimize(self, objective: SwitchingCost, switches: Switches, tolerance: float) -> Iterate:
        """`tolerance` is on the times. `converged` then says whether the result is a local optimum on this grid."""
        problem, thresholds, point = self.problem, self.thresholds, objective(switches)
        for _ in range(INSERTION_ROUNDS):
            point = self._minimize(objective, point, tolerance)
            switching = (point.evaluation.nodes + self.multipliers @ self.coefficients) * (
                problem.upper - problem.lower
            )
            switching -= self.hessian.pending(point, self._lagrangian_gradient(point))
            least = thresholds.least_gains(point.cost)
            changes = insertions(point.switches, point.mesh, switching, least, self.hessian.stiffness(point))
            if not changes:
                return point
            point = self._inserted(objective, point, changes)
            self.hessian.restart()
        self.converged = False
        return point

    def _inserted(self, objective: SwitchingCost, point: Iterate, changes: list[Insertion]) -> Iterate:
        """A long stretch may lose where its best part gains, for the first doses spend the worth of the rest."""
        for share in 0.25 ** np.arange(BACKTRACKS):
            trial = objective(point.switches.flipped([flip.part(share) for flip in changes]))
            rise = trial.cost - point.cost + self.multipliers @ (self._excess(trial) - self._excess(point))
            if rise <= COST_NOISE * abs(point.cost):
                break
        return trial

    def correct(self, rough: SwitchingCost, exact: SwitchingCost, point: Iterate, tolerance: float) -> Switches:
        """Move an optimum of the rough cost to the exact one's, with a single evaluation of the latter."""
        gradient = exact(point.switches).gradient
        biased = replace(rough, bias=gradient - point.gradient)
        return self._minimize(biased, replace(point, gradient=gradient), tolerance).switches

    def _excess(self, point: Iterate) -> Array:
        return point.evaluation.final_state[self.states] - self.problem.final_upper[self.states]

    def _minimize(self, objective: SwitchingCost, point: Iterate, tolerance: float) -> Iterate:
        hessian, self.converged = self.hessian, False
        first = objective.rough and objective.bias is None  # its end is where `correct` compares gradients
        for _ in self.budget.iterations(ITERATIONS):
            if hessian.wants_probe:
                hessian.probe(objective, point)
            step = self._direction(point)
            feasible = np.all(self._excess(point) <= 1e-9 * self.problem.final_upper[self.states])
            if feasible and self.problem.linear and not self.problem.constraint_count:
                self.budget.record(partial(point.switches.policy, self.problem), point.cost)
            residual = np.abs(self._lagrangian_gradient(point))
            # A switch on a flat stretch could wander for ever, to no gain.
            idle = self.thresholds.flat(point.switches, 30 * residual, point.curvature)
            short = np.all(idle | (np.abs(step) <= tolerance))
            if short and hessian.pairs and np.any(residual > 3 * tolerance * np.abs(hessian.diagonal(point))):
                hessian.pairs.clear()  # the step is short only for remembering a steeper place
                continue
            # Verification asks for the zero of each switching function, however little a switch must move to reach it.
            lenient = hessian.coupling is None or first
            near = lenient or np.all(idle | (residual <= tolerance / 2 * np.abs(point.curvature)))
            if not step.any() or (short and near and feasible):
                self.converged = bool(feasible)
                # The last step is too short to be worth another evaluation, but not too short to take.
                if np.all(np.abs(step) < np.minimum(point.switches.clearance / 2, tolerance)) and not first:
                    moved = point.switches.moved(point.switches.times + step)
                    point = replace(
                        point,
                        switches=moved,
                        evaluation=point.evaluation._replace(cost=point.cost + point.gradient @ step),
                    )
                break
            trial = self._search(objective, point, step)
            if trial is None and not hessian.pairs:
                break
            if trial is None:
                hessian.pairs.clear()
            else:
                hessian.learn(point, trial)
            point = trial or point
        return point

    def _lagrangian_gradient(self, point: Iterate) -> Array:
        return point.gradient + self.multipliers @ point.switches.total_rates(self.problem)

    def _direction(self, point: Iterate) -> Array:
        rows, gradient = point.switches.total_rates(self.problem), self._lagrangian_gradient(point)
        reach = self.hessian.reach(point, gradient)
        scaled = self.hessian.solve(point, np.vstack([point.gradient, rows]), gradient, reach)
        self.multipliers = _nonnegative_multipliers(rows @ scaled[1:].T, self._excess(point) - rows @ scaled[0])
        step = -scaled[0] - self.multipliers @ scaled[1:]
        if not self.multipliers.any():
            clipped = np.clip(step, -reach, reach)
            if point.gradient @ clipped < 0:
                return clipped
        return step / max(1.0, (np.abs(step) / reach).max(initial=0) / 2)

    def _search(self, objective: SwitchingCost, point: Iterate, step: Array) -> Iterate | None:
        for _ in range(8):
            trial = objective(point.switches.moved(point.switches.times + step))
            rise = trial.cost - point.cost
            if abs(rise) <= COST_NOISE * abs(point.cost):
                if len(trial.gradient) == len(step):
                    rise = float((point.gradient + trial.gradient) @ step) / 2
                elif objective.rough or np.any(point.switches.clearance < 0.2 * np.abs(step)):
                    return trial  # an arc has vanished; if it was wanted after all, repair brings it back
            before, after = (np.maximum(self._excess(end), 0) for end in (point, trial))
            if rise + self.multipliers @ (self._excess(trial) - self._excess(point) + after - before) <= 0:
                return trial
            step = step / 3
        return None


def _nonnegative_multipliers(coupling: Array, wanted: Array) -> Array:
    """Solve coupling @ prices = wanted, leaving out each limit whose price would be negative."""
    active = np.diag(coupling) > 0
    while active.any():
        prices, norms = np.zeros(len(wanted)), np.sqrt(np.diag(coupling)[active])
        balanced = coupling[np.ix_(active, active)] / np.outer(norms, norms)
        prices[active] = np.linalg.solve(balanced + 1e-13 * np.eye(len(norms)), wanted[active] / norms) / norms
        if not prices.min() < 0:
            return prices
        active &= prices > 0
    return np.zeros(len(wanted))
