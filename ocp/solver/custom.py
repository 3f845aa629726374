"""A user's own problem as a system for the solver.

After the user's states come a clock, a constant that holds T if the equations use a free horizon, and the running
cost. The rows of c are the user's constraints, then the bounds of the states.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from ocp.policy import Array
from ocp.problem import Statement
from ocp.solver.kernel import Kernel
from ocp.solver.sensitivity import Parameter
from ocp.solver.system import Pullback, Symbolic, System


class Custom(System):
    resolution = 1e-5  # a state that is 0 in theory holds only rounding errors
    general = compiled = True
    rations = None
    passive = 1

    def __init__(self, statement: Statement) -> None:
        super().__init__()
        self.statement = statement
        states, controls = statement.states, statement.controls
        self.state_names = tuple(state.name for state in states)
        self.control_names = tuple(control.name for control in controls)
        self.controls = np.arange(len(controls))
        self.lower, self.upper = (np.array([getattr(u, end) for u in controls], dtype=float) for end in ("min", "max"))
        self.horizon, self.breaks = statement.horizon, np.zeros(0)
        self.rate = 25 / np.sqrt(self.horizon[0] * self.horizon[1] or self.horizon[1] ** 2)
        stage_uses, terminal_uses = statement.stage.sparsity_jac, statement.terminal.sparsity_jac
        outputs = range(statement.stage.n_out())
        holds_horizon = self.free_horizon and any(stage_uses(4, k).nnz() for k in outputs)
        self.clock = any(stage_uses(3, k).nnz() for k in outputs) or (
            self.free_horizon and terminal_uses(2, 0).nnz() > 0
        )
        hidden = [0.0] * self.clock + [np.nan] * holds_horizon + [0.0]
        self.horizon_state = len(states) + self.clock if holds_horizon else None

        def column(values: list[float | None], missing: float, rest: list[float] | None = None) -> Array:
            return np.array(
                [missing if value is None else value for value in values] + (rest or [missing] * len(hidden))
            )

        self.initial = column([x.initial for x in states], np.nan, hidden)
        self.final_lower, self.final_upper = (column([x.final for x in states], end) for end in (-np.inf, np.inf))
        self.state_lower = column([x.min for x in states], -np.inf)
        self.state_upper = column([x.max for x in states], np.inf)
        self.floors, self.roofs = np.flatnonzero(self.state_lower > -np.inf), np.flatnonzero(self.state_upper < np.inf)
        self.limit_names = (
            *statement.constraints,
            *(f"{states[i].name} >= {states[i].min:g}" for i in self.floors),
            *(f"{states[i].name} <= {states[i].max:g}" for i in self.roofs),
        )
        self.limit_count = len(self.limit_names)
        self.state_bounds = np.arange(self.limit_count) >= len(statement.constraints)
        symbolic = self.symbolic
        everything = ca.vertcat(symbolic.rates, symbolic.limits)
        self.affine = np.array([ca.is_linear(everything, u) for u in ca.vertsplit(symbolic.v)], dtype=bool)
        self.involves = (
            ca.DM(ca.jacobian_sparsity(symbolic.limits, symbolic.v), 1).full().reshape(self.limit_count, len(controls))
            > 0
        )
        self.size = symbolic.rates_function.n_instructions()

    def parameters(self) -> Iterator[Parameter]:
        def moved(name: str, step: float) -> Custom:
            values = self.statement.parameters
            return Custom(replace(self.statement, parameters={**values, name: values[name] + step}))

        for name, value in self.statement.parameters.items():
            yield Parameter(f"parameters.{name}", value, 1e-6 * (abs(value) or 1.0), partial(moved, name))

    def _parts(self, y: ca.SX, v: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """The rates, the lesser and the greater sides of the limits, and the cost."""
        statement, count = self.statement, len(self.statement.states)
        x, parameters = y[:count], ca.DM(list(statement.parameters.values()))
        time = y[count] if self.clock else 0.0
        horizon = self.horizon[0] if self.horizon_state is None else y[self.horizon_state]
        dynamics, running, lesser, greater = statement.stage(x, v, parameters, time, horizon)
        rates = ca.vertcat(dynamics, *[1.0] * self.clock, *[0.0] * (self.horizon_state is not None), running)
        lesser = ca.vertcat(ca.vec(lesser), *self.state_lower[self.floors], *(x[int(i)] for i in self.roofs))
        greater = ca.vertcat(ca.vec(greater), *(x[int(i)] for i in self.floors), *self.state_upper[self.roofs])
        cost = statement.terminal(x, parameters, time if self.free_horizon else horizon) + y[-1]
        return ca.densify(rates), ca.densify(ca.SX(lesser)), ca.densify(ca.SX(greater)), cost

    def express(self, kind: type) -> Symbolic:
        y, v = ca.SX.sym("y", len(self.initial)), ca.SX.sym("v", len(self.controls))
        rates, lesser, greater, cost = self._parts(y, v)
        return Symbolic(y, v, rates, ca.reshape(lesser - greater, self.limit_count, 1), cost)

    def _evaluate(self, name: str, build: Callable[[], ca.Function], *arguments: Array) -> list[Array]:
        if name not in self.kernels:
            self.kernels[name] = Kernel(build())
        batch = arguments[0].shape[:-1]
        rows = [
            np.broadcast_to(part, (*batch, part.shape[-1])).reshape(int(np.prod(batch)), part.shape[-1])
            for part in arguments
        ]
        return [result.reshape(*batch, result.shape[-1]) for result in self.kernels[name](*rows)]

    def scheduled(self, times: Array) -> Array:
        return np.zeros((len(times), len(self.controls)))

    def linearize(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        def pull(costate: Array, multiplier: Array | None = None) -> tuple[Array, Array]:
            multiplier = np.zeros(self.limit_count) if multiplier is None else multiplier
            d_y, d_v = self._evaluate("pullback", lambda: self.symbolic.pullback_function, y, v, costate, multiplier)
            return d_y, d_v

        return self._evaluate("rates", lambda: self.symbolic.rates_function, y, v)[0], pull

    def _sides(self, y: Array, v: Array) -> list[Array]:
        def build() -> ca.Function:
            symbols = [self.symbolic.y, self.symbolic.v]
            return ca.Function(
                "sides", symbols, [ca.reshape(side, self.limit_count, 1) for side in self._parts(*symbols)[1:3]]
            )

        return self._evaluate("sides", build, y, v)

    def limits(self, y: Array, v: Array) -> Array:
        lesser, greater = self._sides(y, v)
        return lesser - greater

    def limit_scale(self, y: Array, v: Array) -> Array:
        # A constant side is the natural unit, unless it is 0.
        sides = np.nan_to_num(np.array(self._sides(y, v)))
        sizes = np.abs(sides).max(axis=1)
        constant = (sizes * (np.ptp(sides, axis=1) == 0)).max(axis=0)
        scale = np.where(constant > 1e-3 * sizes.max(axis=0), constant, sizes.max(axis=0))
        return np.where(scale > 0, scale, 1.0)

    def terminal(self, y: Array) -> tuple[Array, Array]:
        def build() -> ca.Function:
            state, cost = self.symbolic.y, self.symbolic.terminal
            return ca.Function("terminal", [state], [cost, ca.densify(ca.gradient(cost, state))])

        cost, gradient = self._evaluate("terminal", build, y)
        return cost[..., 0], gradient
