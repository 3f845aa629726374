"""An independent solver for small limited problems: single shooting by RK4, and SciPy's SLSQP. Nothing here uses ocp.

CasADi differentiates one step, and the chain rule carries the derivatives along. The limits are imposed at both ends
of every step.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np
from scipy.optimize import minimize

from support.limited_equations import Array, LimitedEquations

STEP = 1.0  # days
KEPT = 1e-6  # the excess that a reference may have, over the limit's bound
ITERATIONS = 60
TIGHTENINGS = 4


class Shooting:
    """The variables are the controls' shares of their maxima, period by period."""

    def __init__(self, model: LimitedEquations) -> None:
        self.model, self.shape = model, (len(model.edges) - 1, len(model.upper))
        times = np.union1d(np.arange(0, model.edges[-1], STEP), model.edges)
        self.periods = np.searchsorted(model.edges, times[:-1], side="right") - 1
        seasons = [model.transmission(times[:-1] + part * np.diff(times)) for part in (0, 0.5, 1)]
        self.clock = np.array([np.diff(times), *seasons])

        symbols = [casadi.SX.sym("v", size) for size in (len(model.initial), len(model.upper), 4)]
        x, shares, clock = (_entries(symbol) for symbol in symbols)
        u, (h, early, middle, late) = shares * model.upper, clock[:, None]
        k1 = model.rates(x, u, early)
        k2 = model.rates(x + h / 2 * k1, u, middle)
        k3 = model.rates(x + h / 2 * k2, u, middle)
        after = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + model.rates(x + h * k3, u, late))
        ends = [model.excess(state[:, None], u).ravel() for state in (x, after)]
        outputs = casadi.vertcat(*after, model.cost(after), *ends[0], *ends[1])
        jacobian = casadi.densify(casadi.jacobian(outputs, casadi.vertcat(*symbols[:2])))
        self._values = casadi.Function("step", symbols, [outputs[: len(x)], outputs[len(x) :]]).mapaccum(len(times) - 1)
        self._jacobians = casadi.Function("jacobian", symbols, [jacobian]).map(len(times) - 1)
        self._last: tuple[bytes, Array, Array] | None = None

    def _inputs(self, shares: Array) -> Array:
        return shares.reshape(self.shape)[self.periods].T

    def values(self, shares: Array) -> tuple[Array, Array]:
        """The states before each step, and after each the cost and the limits' excess: (steps, 1 + 2 limits)."""
        if self._last is None or self._last[0] != shares.tobytes():
            states, outputs = self._values(self.model.initial, self._inputs(shares), self.clock)
            self._last = (
                shares.tobytes(),
                np.column_stack([self.model.initial, states.full()[:, :-1]]),
                outputs.full().T,
            )
        return self._last[1:]

    def derivatives(self, shares: Array) -> Array:
        """Of the outputs: (steps, 1 + 2 limits, variables)."""
        count, controls = len(self.model.initial), self.shape[1]
        blocks = self._jacobians(self.values(shares)[0], self._inputs(shares), self.clock).full()
        sensitivity, rows = np.zeros((count, shares.size)), []
        for period, block in zip(self.periods, np.hsplit(blocks, len(self.periods)), strict=True):
            chained = block[:, :count] @ sensitivity
            chained[:, period * controls : (period + 1) * controls] += block[:, count:]
            sensitivity = chained[:count]
            rows.append(chained[count:])
        return np.array(rows)

    def optimum(self, start: Array, margin: Array) -> Array:
        """From `start`, with each element of each limit tightened by its `margin`."""
        scale = self.values(start)[1][-1, 0] / 10
        # A limit at the start of a step repeats the end of the last one, unless a period starts there.
        first = np.diff(self.periods, prepend=-1) > 0
        rows = np.repeat(np.column_stack([first, np.ones_like(first)]), len(margin), axis=1)
        kept: dict[bytes, Array] = {}

        def derivatives(shares: Array) -> Array:
            if shares.tobytes() not in kept:
                kept.clear()
                kept[shares.tobytes()] = self.derivatives(shares)
            return kept[shares.tobytes()]

        found = minimize(
            lambda shares: self.values(shares)[1][-1, 0] / scale,
            start,
            jac=lambda shares: derivatives(shares)[-1, 0] / scale,
            bounds=[(0, 1)] * start.size,
            constraints={
                "type": "ineq",
                "fun": lambda shares: -(self.values(shares)[1][:, 1:] + np.tile(margin, 2))[rows],
                "jac": lambda shares: -derivatives(shares)[:, 1:][rows],
            },
            method="SLSQP",
            options={"maxiter": ITERATIONS, "ftol": 1e-7},
        )
        return np.clip(found.x, 0, 1)


def _entries(symbol: casadi.SX) -> Array:
    entries = np.empty(symbol.numel(), dtype=object)
    for n in range(len(entries)):
        entries[n] = symbol[n]
    return entries


def best_cost(model: LimitedEquations, starts: Sequence[Array]) -> float | None:
    """The least cost of the local optima that keep the limits when simulated. None if none does.

    Each start is (periods, controls), in shares. An optimum that exceeds a limit is solved again with that limit
    tightened by the excess.
    """
    shooting, costs = Shooting(model), []
    for start in starts:
        shares, margin = start.ravel(), np.zeros(len(model.excess(model.initial[:, None], model.upper)))
        for _ in range(TIGHTENINGS):
            shares = shooting.optimum(shares, margin)
            cost, excess = model.simulate(model.edges, shares.reshape(shooting.shape) * model.upper)
            if excess.max() <= KEPT:
                costs.append(cost)
                break
            if excess.max() > 0.01 or (costs and cost > min(costs) * (1 - 1e-5)):
                break
            margin = margin + np.maximum(excess, 0)
    return min(costs, default=None)
