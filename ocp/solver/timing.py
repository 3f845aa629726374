"""The cost of a bang-bang policy as a function of its switch times, and its minimisation off any grid."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ocp.policy import Array
from ocp.solver.effort import Effort
from ocp.solver.shooting import Shot, prices, shoot
from ocp.solver.switches import Switches, misplaced
from ocp.solver.system import System, locate

NEGLIGIBLE = 1e-10  # of what is at stake in a control: a smaller gain is not worth an arc
REPAIRS = 6  # rounds of inserting arcs; a policy that wants more is chattering about a singular arc
ITERATIONS = 80
MEMORY = 30
# Smaller relative changes of cost are judged by the gradient, for the error of the steps moves with the switches.
COST_NOISE = {True: 1e-6, False: 1e-4}  # by `Timing.exact`


@dataclass(frozen=True, eq=False)
class Timed:
    """A bang-bang policy with its cost and derivatives."""

    switches: Switches
    mesh: Array
    shot: Shot
    gradient: Array  # with respect to the switch times
    curvature: Array  # the part of the Hessian's diagonal that the slope of the switching function gives

    @property
    def cost(self) -> float:
        return float(self.shot.cost)


@dataclass(frozen=True, eq=False)
class Timing:
    """Evaluates policies on `grid`.

    If `exact`, every switch becomes a node. Otherwise a step takes the mean of its control, which keeps the work
    independent of the number of switches and errs by the square of the step.
    """

    system: System
    grid: Array
    exact: bool = True
    bias: Array | None = None  # added to the gradient, for as long as the number of switches is the same

    def __call__(self, switches: Switches, final_prices: Array | float = 0.0) -> Timed:
        system = self.system
        grid = (
            self.grid
            if switches.horizon == self.grid[-1]
            else np.append(self.grid[:-1] * (switches.horizon / self.grid[-1]), switches.horizon)
        )
        mesh = np.union1d(grid, switches.times) if self.exact else grid
        shot = shoot(system, mesh, switches.values(system, mesh), switches.start, final_prices)
        phi, slope = _cubic(grid, shot.nodes[np.searchsorted(mesh, grid)], switches)
        if self.exact:
            phi = shot.nodes[np.searchsorted(mesh, switches.times), switches.owner]
        jumps = -switches.signs * (system.upper - system.lower)[switches.owner]
        bias = self.bias if self.bias is not None and len(self.bias) == len(phi) else 0.0
        return Timed(switches, mesh, shot, jumps * phi + bias, jumps * slope)


def _cubic(grid: Array, nodes: Array, switches: Switches) -> tuple[Array, Array]:
    """Value and slope at each switch, of the cubic through the four nearest nodes."""
    near = np.clip(locate(grid, switches.times) - 1, 0, len(grid) - 4)[:, None] + np.arange(4)
    offsets, differences = grid[near] - switches.times[:, None], nodes[near, switches.owner[:, None]]
    for order in (1, 2, 3):
        differences[:, order:] = np.diff(differences[:, order - 1 :]) / (offsets[:, order:] - offsets[:, :-order])
    value, slope = differences[:, 3], np.zeros(len(near))
    for order in (2, 1, 0):
        value, slope = differences[:, order] - offsets[:, order] * value, value - offsets[:, order] * slope
    return value, slope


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
                self.effort.offer(point.switches.plan(self.system), point.cost)
            if np.abs(step).max(initial=0) <= tolerance and self.pairs and self._stale(point, tolerance):
                self.pairs.clear()
                continue
            if np.abs(step).max(initial=0) <= tolerance and (feasible or not step.any()):
                self.settled = bool(feasible)
                # The last step is too short to be worth another evaluation, but not too short to take.
                if np.all(np.abs(step) < point.switches.room / 2) and timing.exact:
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
                self._learn(point, trial, timing.bias is None)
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
        return self.usage[:, switches.owner] * -switches.signs * (self.system.upper - self.system.lower)[switches.owner]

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
        coupling, wanted = rows @ scaled[1:].T, self._excess(point) - rows @ scaled[0]
        active = np.diag(coupling) > 0
        self.shadow = np.zeros(len(rows))
        while active.any():
            norms = np.sqrt(np.diag(coupling)[active])
            balanced = coupling[np.ix_(active, active)] / np.outer(norms, norms)
            self.shadow[active] = np.linalg.solve(balanced + 1e-13 * np.eye(len(norms)), wanted[active] / norms) / norms
            if self.shadow.min() >= 0:
                break
            active &= self.shadow > 0
            self.shadow[:] = 0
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
            if abs(rise) <= COST_NOISE[timing.exact] * abs(point.cost):
                if len(trial.gradient) == len(step):
                    rise = float((point.gradient + trial.gradient) @ step) / 2
                elif not timing.exact or np.any(point.switches.room < 0.2 * np.abs(step)):
                    return trial  # an arc has vanished; if it was wanted after all, repair brings it back
            before, after = (np.maximum(self._excess(end), 0) for end in (point, trial))
            if rise + self.shadow @ (self._excess(trial) - self._excess(point) + after - before) <= 0:
                return trial
            step = step / 3
        return None
