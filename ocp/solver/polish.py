"""Minimisation over the switch times of a bang-bang policy, off any grid."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.policy import Array
from ocp.solver.effort import Effort
from ocp.solver.shooting import prices
from ocp.solver.switches import Switches, misplaced
from ocp.solver.system import System
from ocp.solver.timing import Timed, Timing

NEGLIGIBLE = 1e-10  # of what is at stake in a control: a smaller gain is not worth an arc
REPAIRS = 6  # rounds of inserting arcs; a policy that wants more is chattering about a singular arc
ITERATIONS = 80
MEMORY = 30
# Smaller relative changes of cost are judged by the gradient, for the error of the steps moves with the switches.
COST_NOISE = {False: 1e-6, True: 1e-4}  # by `Timing.rough`


def least_gains(system: System, switches: Switches, cost: float) -> Array:
    """For each control, the smallest gain that counts. A small region's tests are judged by their own bill."""
    bills = prices(system, switches.start) * (system.upper - system.lower) * switches.horizon
    return NEGLIGIBLE * np.where(bills > 0, np.minimum(bills, abs(cost)), abs(cost))


class Polisher:
    """Minimises over the switch times by L-BFGS, within the limits on totals, and repairs the structure."""

    def __init__(self, system: System, effort: Effort) -> None:
        self.system, self.effort = system, effort
        totals = system.rations.total if system.rations else slice(0)
        self.usage = (
            system.rations.usage[totals][:, system.controls] if system.rations else np.zeros((0, len(system.controls)))
        )
        self.states = system.rations.index[totals] if system.rations else np.zeros(0, dtype=np.intp)
        self.shadow = np.zeros(len(self.states))  # the multipliers of those limits
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self.settled = False

    @property
    def final_prices(self) -> Array:
        final_prices = np.zeros(len(self.system.initial))
        final_prices[self.states] = self.shadow
        return final_prices

    def polish(self, timing: Timing, switches: Switches, tolerance: float) -> Timed:
        """`tolerance` is on the times. `settled` then says whether the result is a local optimum on this grid."""
        system = self.system
        for _ in range(REPAIRS):
            point = self._minimize(timing, switches, tolerance)
            switching = (point.shot.nodes + self.shadow @ self.usage) * (system.upper - system.lower)
            flips = misplaced(point.switches, point.mesh, switching, least_gains(system, switches, point.cost))
            if not flips:
                return point
            switches = point.switches.flipped(flips)
            self.pairs.clear()
        self.settled = False
        return point

    def correct(self, rough: Timing, exact: Timing, point: Timed, tolerance: float) -> Switches:
        """Move an optimum of the rough cost to the exact one's, with a single evaluation of the latter."""
        biased = replace(rough, bias=exact(point.switches).gradient - point.gradient)
        return self._minimize(biased, point.switches, tolerance).switches

    def _excess(self, point: Timed) -> Array:
        return point.shot.final_state[self.states] - self.system.final_upper[self.states]

    def _minimize(self, timing: Timing, switches: Switches, tolerance: float) -> Timed:
        point, self.settled = timing(switches), False
        for _ in self.effort.iterations(ITERATIONS):
            step = self._direction(point)
            feasible = np.all(self._excess(point) <= 1e-9 * self.system.final_upper[self.states])
            if feasible and self.system.rations and not self.system.limit_count:
                self.effort.offer(partial(point.switches.plan, self.system), point.cost)
            if np.abs(step).max(initial=0) <= tolerance and self.pairs and self._stale(point, tolerance):
                self.pairs.clear()
                continue
            if np.abs(step).max(initial=0) <= tolerance and (feasible or not step.any()):
                self.settled = bool(feasible)
                # The last step is too short to be worth another evaluation, but not too short to take.
                if np.all(np.abs(step) < point.switches.room / 2) and not timing.rough:
                    moved = point.switches.moved(point.switches.times + step)
                    point = replace(
                        point, switches=moved, shot=point.shot._replace(cost=point.cost + point.gradient @ step)
                    )
                break
            trial = self._search(timing, point, step)
            if trial is None and not self.pairs:
                break
            if trial is None:
                self.pairs.clear()
            else:
                # The last short steps on a rough grid would teach only its own unevenness.
                self._learn(point, trial, True)
            point = trial or point
        return point

    def _learn(self, point: Timed, trial: Timed, anew: bool) -> None:
        """Keep the pair that a step gives. What is known of the switches that survived it stays."""
        before = trial.switches.sources
        moved, change = trial.switches.times - point.switches.times[before], trial.gradient - point.gradient[before]
        pairs = [(old[before], new[before]) for old, new in self.pairs] + [(moved, change)] * anew
        self.pairs = deque(((old, new) for old, new in pairs if old @ new > 0), maxlen=MEMORY)

    def _rows(self, switches: Switches) -> Array:
        """How each total changes with each switch."""
        return self.usage[:, switches.owner] * switches.drops(self.system)

    def _stale(self, point: Timed, tolerance: float) -> bool:
        """Whether a short step comes only from remembering a steeper place."""
        residual = np.abs(point.gradient + self.shadow @ self._rows(point.switches))
        return bool(np.any(residual > 3 * tolerance * np.abs(point.curvature)))

    def _direction(self, point: Timed) -> Array:
        system, switches, rows = self.system, point.switches, self._rows(point.switches)
        # Where the slope is flat or of the wrong sign, a step of a few time constants is all that can be trusted.
        reach = np.full(len(switches.times), min(3 / system.rate, switches.horizon / 4))
        if self.pairs:
            # A switch that is still drawn the way it last went may go further.
            last = self.pairs[-1][0]
            reach = np.maximum(reach, 2 * np.abs(last) * (last * (point.gradient + self.shadow @ rows) < 0))
        diagonal = np.maximum(point.curvature, np.abs(point.gradient + self.shadow @ rows) / reach) + 1e-300
        if self.pairs:
            # A dose changes the worth of the next far more than a test does, and only the steps taken show by how much.
            moved, change = (np.array(part)[-4:] for part in zip(*self.pairs, strict=True))
            seen = (moved * change).sum(axis=0) / np.maximum((moved * moved).sum(axis=0), 1e-300)
            agreement = seen * (moved * change).sum(axis=0) / np.maximum((change * change).sum(axis=0), 1e-300)
            diagonal = np.maximum(diagonal, seen * agreement * (seen > 0))
        scaled = self._inverse(np.vstack([point.gradient, rows]), diagonal)
        self.shadow = _nonnegative_prices(rows @ scaled[1:].T, self._excess(point) - rows @ scaled[0])
        step = -scaled[0] - self.shadow @ scaled[1:]
        if not self.shadow.any():
            clipped = np.clip(step, -reach, reach)
            if point.gradient @ clipped < 0:
                return clipped
        return step / max(1.0, (np.abs(step) / reach).max(initial=0) / 2)

    def _inverse(self, vectors: Array, diagonal: Array) -> Array:
        """The two-loop recursion, on each row of `vectors`."""
        weights = []
        for moved, change in reversed(self.pairs):
            weights.append(vectors @ moved / (moved @ change))
            vectors = vectors - np.outer(weights[-1], change)
        vectors = vectors / diagonal
        for (moved, change), weight in zip(self.pairs, reversed(weights), strict=True):
            vectors = vectors + np.outer(weight - vectors @ change / (moved @ change), moved)
        return vectors

    def _search(self, timing: Timing, point: Timed, step: Array) -> Timed | None:
        for _ in range(8):
            trial = timing(point.switches.moved(point.switches.times + step))
            rise = trial.cost - point.cost
            if abs(rise) <= COST_NOISE[timing.rough] * abs(point.cost):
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
