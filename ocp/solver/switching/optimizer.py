"""Minimisation over switch times by quasi-Newton SQP (Nocedal and Wright, 2006, chapter 18), with arc insertion."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.hessian import LBFGSHessian
from ocp.solver.switching.insertion import Insertion, insertions
from ocp.solver.switching.objective import Iterate, SwitchingCost, Thresholds
from ocp.solver.switching.switches import Switches

INSERTION_ROUNDS = 6  # a policy that needs more is chattering about a singular arc
BACKTRACKS = 4  # on the length of inserted arcs
ITERATIONS = 80
# Smaller relative changes of cost are estimated from the gradient, as the integration error varies with the switches.
COST_NOISE = 1e-6


class SwitchingOptimizer:
    """Minimises over the switch times, subject to the limits on totals, and inserts or removes arcs as needed."""

    def __init__(self, problem: MayerProblem, budget: Budget, switches: Switches) -> None:
        self.problem, self.budget, self.thresholds = problem, budget, Thresholds(problem, switches)
        linear, totals = problem.linear, problem.linear.total if problem.linear else slice(0)
        empty = np.zeros((0, len(problem.controls)))
        self.coefficients = linear.coefficients[totals][:, problem.controls] if linear else empty  # (totals, controls)
        self.states = linear.index[totals] if linear else np.zeros(0, dtype=np.intp)  # the state that holds each total
        self.multipliers = np.zeros(len(self.states))  # (totals,)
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
            phi = point.evaluation.nodes + self.multipliers @ self.coefficients
            switching = phi * (problem.upper - problem.lower)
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
        """Insert the arcs. Returns diminish, so backtrack on their length."""
        for share in 0.25 ** np.arange(BACKTRACKS):
            trial = objective(point.switches.flipped([flip.part(share) for flip in changes]))
            rise = trial.cost - point.cost + self.multipliers @ (self._excess(trial) - self._excess(point))
            if rise <= COST_NOISE * abs(point.cost):
                break
        return trial

    def correct(self, rough: SwitchingCost, exact: SwitchingCost, point: Iterate, tolerance: float) -> Switches:
        """Defect correction: move an optimum of the rough cost toward that of the exact one, evaluated only once."""
        gradient = exact(point.switches).gradient
        biased = replace(rough, bias=(point.switches, (point.gradient - gradient) / point.switches.falls(self.problem)))
        return self._minimize(biased, replace(point, gradient=gradient), tolerance).switches

    def _excess(self, point: Iterate) -> Array:
        return point.evaluation.final_state[self.states] - self.problem.final_upper[self.states]

    def _minimize(self, objective: SwitchingCost, point: Iterate, tolerance: float) -> Iterate:
        hessian, self.converged = self.hessian, False
        preliminary = objective.rough and objective.bias is None  # `correct` compares gradients at its result
        for _ in self.budget.iterations(ITERATIONS):
            if hessian.wants_probe:
                hessian.probe(objective, point)
            step = self._direction(point)
            feasible = np.all(self._excess(point) <= 1e-9 * self.problem.final_upper[self.states])
            if feasible and self.problem.linear and not self.problem.constraint_count:
                self.budget.record(partial(point.switches.policy, self.problem), point.cost)
            residual = np.abs(self._lagrangian_gradient(point))
            # Where phi is flat, a switch could move indefinitely without lowering the cost.
            flat = self.thresholds.flat(point.switches, 30 * residual, point.curvature)
            short = np.all(flat | (np.abs(step) <= tolerance))
            if short and hessian.pairs and np.any(residual > 3 * tolerance * np.abs(hessian.diagonal(point))):
                hessian.pairs.clear()  # the step is short only because of outdated curvature pairs
                continue
            # Verification requires each switch to be near a zero of phi, even if the Newton step is already short.
            lenient = hessian.coupling is None or preliminary
            near = lenient or np.all(flat | (residual <= tolerance / 2 * np.abs(point.curvature)))
            if not step.any() or (short and near and feasible):
                self.converged = bool(feasible)
                # Take the last, short step without evaluating the cost again.
                if np.all(np.abs(step) < np.minimum(point.switches.clearance / 2, tolerance)) and not preliminary:
                    moved = point.switches.moved(point.switches.times + step)
                    evaluation = point.evaluation._replace(cost=point.cost + point.gradient @ step)
                    point = replace(point, switches=moved, evaluation=evaluation)
                break
            trial = self._line_search(objective, point, step)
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

    def _line_search(self, objective: SwitchingCost, point: Iterate, step: Array) -> Iterate | None:
        """Backtrack on a merit function: the Lagrangian plus the weighted constraint violation."""
        for _ in range(8):
            trial = objective(point.switches.moved(point.switches.times + step))
            rise = trial.cost - point.cost
            if abs(rise) <= COST_NOISE * abs(point.cost):
                if len(trial.gradient) == len(step):
                    rise = float((point.gradient + trial.gradient) @ step) / 2
                elif objective.rough or np.any(point.switches.clearance < 0.2 * np.abs(step)):
                    return trial  # an arc has vanished; insertion restores it if it is needed
            before, after = (np.maximum(self._excess(end), 0) for end in (point, trial))
            if rise + self.multipliers @ (self._excess(trial) - self._excess(point) + after - before) <= 0:
                return trial
            step = step / 3
        return None


def _nonnegative_multipliers(coupling: Array, wanted: Array) -> Array:
    """Solve coupling @ multipliers = wanted, dropping each constraint whose multiplier would be negative."""
    active = np.diag(coupling) > 0
    while active.any():
        multipliers, norms = np.zeros(len(wanted)), np.sqrt(np.diag(coupling)[active])
        balanced = coupling[np.ix_(active, active)] / np.outer(norms, norms)
        multipliers[active] = np.linalg.solve(balanced + 1e-13 * np.eye(len(norms)), wanted[active] / norms) / norms
        if not multipliers.min() < 0:
            return multipliers
        active &= multipliers > 0
    return np.zeros(len(wanted))
