"""An L-BFGS approximation of the Hessian in the switch times (Nocedal and Wright, 2006, 7.2).

The initial matrix is diagonal, from the slopes of the switching functions. That suffices for testing, but the cost is
far more curved in a region's total doses than in their timing. Where the steps reveal such stiffness, a probe (one
finite difference of the gradient) adds a rank-one term for each control, in its total time at the maximum.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ocp.arrays import Array
from ocp.solver.shooting.descent import two_loop
from ocp.solver.switching.objective import Iterate, SwitchingCost

MEMORY = 30
CURVATURE_RATIO = 4.0  # a step that finds this many times the predicted curvature triggers a probe
PROBE_AGE = 3  # steps between two probes, at least


class LBFGSHessian:
    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)  # steps, and their changes of the gradient
        self.coupling: Array | None = None  # (switches,): the vectors of the rank-one terms, concatenated
        self.probe_due, self.age = False, 0  # whether a probe is wanted, and the steps since the last

    def restart(self) -> None:
        """Discard what was learnt, after the sequence of arcs has changed."""
        self.pairs.clear()
        self.probe_due, self.coupling = self.probe_due or self.coupling is not None, None

    @property
    def wants_probe(self) -> bool:
        return self.probe_due and (self.coupling is None or self.age >= PROBE_AGE)

    def probe(self, objective: SwitchingCost, point: Iterate) -> None:
        """Measure the rank-one terms, by lengthening every arc at a maximum by the same small time."""
        switches = point.switches
        shift = -switches.signs * np.minimum(1e-3 / self.rate, switches.clearance / 4)
        change = objective(switches.moved(switches.times + shift)).gradient - point.gradient - point.curvature * shift
        response = np.maximum(-switches.signs * change, 0)
        totals = np.bincount(switches.owner, response * np.abs(shift))[switches.owner]
        self.coupling = -switches.signs * response / np.sqrt(np.maximum(totals, 1e-300))
        # Older pairs describe the curvature at distant points.
        self.pairs = deque(list(self.pairs)[-1:], maxlen=MEMORY)
        self.probe_due, self.age = False, 0

    def learn(self, point: Iterate, trial: Iterate) -> None:
        """Store a step and its change of gradient. Older pairs are restricted to the switches that remain."""
        before = trial.switches.sources
        moved, change = trial.switches.times - point.switches.times[before], trial.gradient - point.gradient[before]
        underestimated = moved @ change > CURVATURE_RATIO * (np.abs(self.diagonal(point)[before]) @ (moved * moved))
        outdated = self.coupling is not None and np.abs(moved).max(initial=0) * self.rate > 1
        self.probe_due, self.age = bool(self.probe_due or underestimated or outdated), self.age + 1
        self.coupling = None if self.coupling is None else self.coupling[before]
        pairs = [(old[before], new[before]) for old, new in self.pairs] + [(moved, change)]
        self.pairs = deque(((old, new) for old, new in pairs if old @ new > 0), maxlen=MEMORY)

    def diagonal(self, point: Iterate) -> Array:
        return point.curvature if self.coupling is None else np.abs(point.curvature) + self.coupling**2

    def stiff(self, point: Iterate) -> bool:
        """Whether a probe has found far more curvature in some switch time than the slope of phi explains."""
        return bool(np.any(self.diagonal(point) > CURVATURE_RATIO * np.abs(point.curvature)))

    def stiffness(self, point: Iterate) -> Array:
        """For each control, the cost's curvature in its total time at the maximum, where a probe has shown it."""
        stiffness = np.zeros(len(point.switches.on_first))
        if self.coupling is not None:
            np.maximum.at(stiffness, point.switches.owner, self.coupling**2)
        return stiffness

    def pending(self, point: Iterate, gradient: Array) -> Array:
        """For each control, the part of its switching function, times its range, that the next step would remove."""
        owner, count = point.switches.owner, len(point.switches.on_first)
        if self.coupling is None:
            return np.zeros(count)
        levels = -point.switches.signs * gradient * self.coupling**2 / np.maximum(self.diagonal(point), 1e-300)
        return np.bincount(owner, levels, count) / np.maximum(np.bincount(owner, minlength=count), 1)

    def reach(self, point: Iterate, gradient: Array) -> Array:
        """A step bound (switches,): a few time constants, for where the slope of phi is flat or has the wrong sign."""
        reach = np.full(len(gradient), min(3 / self.rate, point.switches.horizon / 4))
        if not self.pairs:
            return reach
        # The bound grows for a switch whose last step is still a descent direction.
        last = self.pairs[-1][0]
        return np.maximum(reach, 2 * np.abs(last) * (last * gradient < 0))

    def solve(self, point: Iterate, vectors: Array, gradient: Array, reach: Array) -> Array:
        """The inverse Hessian times each row of `vectors`."""
        return two_loop(self.pairs, vectors, lambda rows: self._solve_model(point, rows, gradient, reach))

    def _solve_model(self, point: Iterate, vectors: Array, gradient: Array, reach: Array) -> Array:
        """Invert the initial matrix (Sherman-Morrison), its diagonal raised to keep the Newton step within `reach`."""
        if self.coupling is None:
            return vectors / (np.maximum(point.curvature, np.abs(gradient) / reach) + 1e-300)
        owner, coupling = point.switches.owner, self.coupling

        def along(vector: Array) -> Array:
            return np.bincount(owner, coupling * vector)[owner].astype(float)

        across = gradient - coupling * along(gradient) / np.maximum(along(coupling), 1e-300)
        least = np.maximum(np.abs(across) / reach, np.abs(gradient) / reach - coupling**2)
        diagonal = np.maximum(np.maximum(point.curvature, least), 1e-8 * coupling**2) + 1e-300
        scaled, scaled_coupling = vectors / diagonal, coupling / diagonal
        return scaled - scaled_coupling * np.array([along(row) for row in scaled]) / (1 + along(scaled_coupling))
