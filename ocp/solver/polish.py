"""Minimisation over the switch times of a bang-bang policy, off any grid."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.policy import Array
from ocp.solver.effort import Effort
from ocp.solver.secants import Secants
from ocp.solver.stakes import Stakes
from ocp.solver.switches import Flip, Switches, misplaced
from ocp.solver.system import System
from ocp.solver.timing import Timed, Timing

REPAIRS = 6  # rounds of inserting arcs; a policy that wants more is chattering about a singular arc
CUTS = 4  # tries at ever shorter new arcs
ITERATIONS = 80
# Smaller relative changes of cost are judged by the gradient, for the error of the steps moves with the switches.
COST_NOISE = 1e-6


class Polisher:
    """Minimises over the switch times by L-BFGS, within the limits on totals, and repairs the structure."""

    def __init__(self, system: System, effort: Effort, switches: Switches) -> None:
        self.system, self.effort, self.stakes = system, effort, Stakes(system, switches)
        totals = system.rations.total if system.rations else slice(0)
        self.usage = (
            system.rations.usage[totals][:, system.controls] if system.rations else np.zeros((0, len(system.controls)))
        )
        self.states = system.rations.index[totals] if system.rations else np.zeros(0, dtype=np.intp)
        self.shadow = np.zeros(len(self.states))  # the multipliers of those limits
        self.secants = Secants(system.rate)
        self.settled = False

    @property
    def final_prices(self) -> Array:
        final_prices = np.zeros(len(self.system.initial))
        final_prices[self.states] = self.shadow
        return final_prices

    def polish(self, timing: Timing, switches: Switches, tolerance: float) -> Timed:
        """`tolerance` is on the times. `settled` then says whether the result is a local optimum on this grid."""
        system, stakes, point = self.system, self.stakes, timing(switches)
        for _ in range(REPAIRS):
            point = self._minimize(timing, point, tolerance)
            switching = (point.shot.nodes + self.shadow @ self.usage) * (system.upper - system.lower)
            switching -= self.secants.pending(point, self._priced_gradient(point))
            least = stakes.least_gains(point.cost)
            flips = misplaced(point.switches, point.mesh, switching, least, self.secants.stiffness(point))
            if not flips:
                return point
            point = self._repaired(timing, point, flips)
            self.secants.restart()
        self.settled = False
        return point

    def _repaired(self, timing: Timing, point: Timed, flips: list[Flip]) -> Timed:
        """A long stretch may lose where its best part gains, for the first doses spend the worth of the rest."""
        for share in 0.25 ** np.arange(CUTS):
            trial = timing(point.switches.flipped([flip.part(share) for flip in flips]))
            rise = trial.cost - point.cost + self.shadow @ (self._excess(trial) - self._excess(point))
            if rise <= COST_NOISE * abs(point.cost):
                break
        return trial

    def correct(self, rough: Timing, exact: Timing, point: Timed, tolerance: float) -> Switches:
        """Move an optimum of the rough cost to the exact one's, with a single evaluation of the latter."""
        gradient = exact(point.switches).gradient
        biased = replace(rough, bias=gradient - point.gradient)
        return self._minimize(biased, replace(point, gradient=gradient), tolerance).switches

    def _excess(self, point: Timed) -> Array:
        return point.shot.final_state[self.states] - self.system.final_upper[self.states]

    def _minimize(self, timing: Timing, point: Timed, tolerance: float) -> Timed:
        secants, self.settled = self.secants, False
        first = timing.rough and timing.bias is None  # its end is where `correct` compares gradients
        for _ in self.effort.iterations(ITERATIONS):
            if secants.wants_probe:
                secants.probe(timing, point)
            step = self._direction(point)
            feasible = np.all(self._excess(point) <= 1e-9 * self.system.final_upper[self.states])
            if feasible and self.system.rations and not self.system.limit_count:
                self.effort.offer(partial(point.switches.plan, self.system), point.cost)
            residual = np.abs(self._priced_gradient(point))
            # A switch on a flat stretch could wander for ever, to no gain.
            idle = self.stakes.flat(point.switches, 30 * residual, point.curvature)
            short = np.all(idle | (np.abs(step) <= tolerance))
            if short and secants.pairs and np.any(residual > 3 * tolerance * np.abs(secants.diagonal(point))):
                secants.pairs.clear()  # the step is short only for remembering a steeper place
                continue
            # Verification asks for the zero of each switching function, however little a switch must move to reach it.
            lenient = secants.coupling is None or first
            near = lenient or np.all(idle | (residual <= tolerance / 2 * np.abs(point.curvature)))
            if not step.any() or (short and near and feasible):
                self.settled = bool(feasible)
                # The last step is too short to be worth another evaluation, but not too short to take.
                if np.all(np.abs(step) < np.minimum(point.switches.room / 2, tolerance)) and not first:
                    moved = point.switches.moved(point.switches.times + step)
                    point = replace(
                        point, switches=moved, shot=point.shot._replace(cost=point.cost + point.gradient @ step)
                    )
                break
            trial = self._search(timing, point, step)
            if trial is None and not secants.pairs:
                break
            if trial is None:
                secants.pairs.clear()
            else:
                secants.learn(point, trial)
            point = trial or point
        return point

    def _rows(self, switches: Switches) -> Array:
        """How each total changes with each switch."""
        return self.usage[:, switches.owner] * switches.drops(self.system)

    def _priced_gradient(self, point: Timed) -> Array:
        return point.gradient + self.shadow @ self._rows(point.switches)

    def _direction(self, point: Timed) -> Array:
        rows, gradient = self._rows(point.switches), self._priced_gradient(point)
        reach = self.secants.reach(point, gradient)
        scaled = self.secants.solve(point, np.vstack([point.gradient, rows]), gradient, reach)
        self.shadow = _nonnegative_prices(rows @ scaled[1:].T, self._excess(point) - rows @ scaled[0])
        step = -scaled[0] - self.shadow @ scaled[1:]
        if not self.shadow.any():
            clipped = np.clip(step, -reach, reach)
            if point.gradient @ clipped < 0:
                return clipped
        return step / max(1.0, (np.abs(step) / reach).max(initial=0) / 2)

    def _search(self, timing: Timing, point: Timed, step: Array) -> Timed | None:
        for _ in range(8):
            trial = timing(point.switches.moved(point.switches.times + step))
            rise = trial.cost - point.cost
            if abs(rise) <= COST_NOISE * abs(point.cost):
                if len(trial.gradient) == len(step):
                    rise = float((point.gradient + trial.gradient) @ step) / 2
                elif timing.rough or np.any(point.switches.room < 0.2 * np.abs(step)):
                    return trial  # an arc has vanished; if it was wanted after all, repair brings it back
            before, after = (np.maximum(self._excess(end), 0) for end in (point, trial))
            if rise + self.shadow @ (self._excess(trial) - self._excess(point) + after - before) <= 0:
                return trial
            step = step / 3
        return None


def _nonnegative_prices(coupling: Array, wanted: Array) -> Array:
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
