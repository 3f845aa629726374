"""A user's own problem as a system.

After the user's states comes a constant one that holds T, if the equations use a free horizon. The path constraints are
the user's, then the bounds of the states.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from ocp.arrays import Array, Mask
from ocp.compile.constraints import EndConditions, PathConstraints, PathLimit
from ocp.compile.system import Controls, Parameter, Scales, Schedule, States, System
from ocp.model.problem import Statement
from ocp.structs import struct

TIME_CONSTANTS = 25  # that a horizon is taken to span, since the equations' own rates are not known
TIME_ARGUMENT, HORIZON_ARGUMENT = 3, 4  # their places among the arguments of `Statement.stage`


@struct
class StatedEquations:
    """Implements `Equations`."""

    statement: Statement

    @property
    def free_horizon(self) -> bool:
        return self.statement.horizon[0] < self.statement.horizon[1]

    @property
    def uses_time(self) -> bool:
        return self._stage_uses(TIME_ARGUMENT) or (
            self.free_horizon and self.statement.terminal.sparsity_jac(2, 0).nnz() > 0
        )

    @property
    def holds_horizon(self) -> bool:
        return self.free_horizon and self._stage_uses(HORIZON_ARGUMENT)

    @property
    def size(self) -> int:
        return int(self.statement.stage.n_instructions())

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        rates, running, _, _ = self._stage(t, x, u, p)
        return ca.vertcat(rates, *[0.0] * self.holds_horizon), running

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        _, _, lesser, greater = self._stage(t, x, u, p)
        bounds = [(value, x[i]) if sign == ">=" else (x[i], value) for i, sign, value in _state_bounds(self.statement)]
        return (
            ca.vertcat(ca.SX(0, 1), ca.vec(lesser), *(pair[0] for pair in bounds)),
            ca.vertcat(ca.SX(0, 1), ca.vec(greater), *(pair[1] for pair in bounds)),
        )

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX:
        return self.statement.terminal(x[: len(self.statement.states)], p.tolist(), t)

    def native(self, p: Array) -> None:
        return None

    def _stage(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> list[ca.SX]:
        horizon = x[-1] if self.holds_horizon else self.statement.horizon[0]
        return self.statement.stage(x[: len(self.statement.states)], u, p.tolist(), t, horizon)

    def _stage_uses(self, argument: int) -> bool:
        stage = self.statement.stage
        return any(stage.sparsity_jac(argument, result).nnz() for result in range(stage.n_out()))


def custom_system(statement: Statement) -> System:
    equations, controls = StatedEquations(statement), statement.controls
    named, hidden = len(statement.states), int(equations.holds_horizon)

    def column(field: str, missing: float) -> Array:
        values = [getattr(state, field) for state in statement.states] + [None] * hidden
        return np.array([missing if value is None else value for value in values], dtype=float)

    states = States(
        tuple(state.name for state in statement.states),
        column("initial", np.nan),
        column("min", -np.inf),
        column("max", np.inf),
        np.zeros(named + hidden, dtype=bool),
        named if hidden else None,
    )
    end = EndConditions(column("final", -np.inf), column("final", np.inf))
    p = np.array(list(statement.parameters.values()), dtype=float)
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", named + hidden), ca.SX.sym("u", len(controls))
    dynamics, rows = ca.vertcat(*equations.f(t, x, u, p)), ca.minus(*equations.c(t, x, u, p))
    names = _limit_names(statement)
    involves = _depends(rows, u)
    path = PathConstraints(
        involves,
        _nonlinear(rows, u),
        np.arange(len(names)) >= len(statement.constraints),
        np.zeros(len(names), dtype=bool),
        ~(_depends(rows, x)[:, end.lower < end.upper].any(axis=1) | _depends(rows, t)[:, 0] | involves.any(axis=1)),
    )
    least, greatest = statement.horizon
    upper = np.array([control.max for control in controls], dtype=float)
    return System(
        equations,
        p,
        states,
        Controls(
            tuple(control.name for control in controls),
            np.arange(len(controls)),
            np.array([control.min for control in controls], dtype=float),
            upper,
            upper,
            np.count_nonzero(_nonlinear(dynamics, u), axis=0) == 0,
            bool(ca.is_linear(dynamics, u)),
        ),
        Schedule(np.zeros(0), np.zeros((1, len(controls)))),
        statement.horizon,
        Scales(TIME_CONSTANTS / np.sqrt(least * greatest or greatest**2), rate_known=False, relative=False),
        path,
        end,
        limits=tuple(PathLimit(name, row) for row, name in enumerate(names)),
    )


def custom_parameters(statement: Statement, system: System) -> Iterator[Parameter]:
    def moved(direction: Array, step: float) -> System:
        return replace(system, parameters=system.parameters + step * direction)

    for (name, value), direction in zip(statement.parameters.items(), np.eye(len(system.parameters)), strict=True):
        yield Parameter(f"parameters.{name}", value, 1e-6 * (abs(value) or 1.0), partial(moved, direction))


def _limit_names(statement: Statement) -> list[str]:
    """The constraints' labels, then each state bound as text. A bound is marked if a constraint has taken its text."""
    names = list(statement.constraints)
    for i, sign, value in _state_bounds(statement):
        name = f"{statement.states[i].name} {sign} {value:g}"
        while name in names:
            name += " (state bound)"
        names.append(name)
    return names


def _state_bounds(statement: Statement) -> list[tuple[int, str, float]]:
    """Each finite bound as (state, relation, value), the lower ones first."""
    lower = [(i, ">=", state.min) for i, state in enumerate(statement.states) if state.min > -np.inf]
    return lower + [(i, "<=", state.max) for i, state in enumerate(statement.states) if state.max < np.inf]


def _depends(rows: ca.SX, symbols: ca.SX) -> Mask:
    return ca.DM(ca.jacobian_sparsity(rows, symbols), 1).full().reshape(rows.numel(), symbols.numel()) > 0


def _nonlinear(rows: ca.SX, symbols: ca.SX) -> Mask:
    """(rows, symbols): whether each row is nonlinear in that symbol alone."""
    columns = [ca.which_depends(rows, symbol, 2, True) for symbol in ca.vertsplit(symbols)] if rows.numel() else []
    return np.array(columns, dtype=bool).reshape(symbols.numel(), rows.numel()).T
