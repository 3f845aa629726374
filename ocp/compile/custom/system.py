"""A statement in the form that the solver takes.

After the user's states come a constant state for each chosen parameter, a state from 0 for each integral, a constant
state for each free initial value that is used along the way, and one that holds T if the equations use a free horizon.
The path constraints are the user's, then the bounds of the states. A value to be maximised is negated.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.constraints import BoundaryConditions, BoundaryLimit, EndConditions, Limit, PathLimit
from ocp.compile.custom.equations import StatedEquations, depends
from ocp.compile.system import Scales, Schedule, States, System
from ocp.model.problem import Statement, Variable
from ocp.model.problem.statement import EndValue
from ocp.model.problem.values import column
from ocp.structs import struct

TIME_CONSTANTS = 25  # that a horizon is taken to span, since the equations' own rates are not known


class _Row(NamedTuple):
    """left <= right, or left == right. The user did not state a row that has no name."""

    name: str | None
    left: ca.SX
    right: ca.SX
    equal: bool = False


def custom_system(statement: Statement) -> System:
    variables, copies, holds_horizon = _variables(statement)
    least, greatest = statement.horizon
    count, sign = len(variables) + holds_horizon, -1 if statement.maximize else 1
    t, x, first = ca.SX.sym("t"), ca.SX.sym("x", count), ca.SX.sym("first", count)
    u, p = ca.SX.sym("u", len(statement.controls)), ca.SX.sym("p", len(statement.parameters))
    moving = len(variables) - len(copies)

    def stated_x(at_ends: bool) -> ca.SX:
        held = {i: x[copy] for copy, i in copies.items() if not at_ends}
        initial = ((i, statement.states[i].initial) for i in statement.starts)
        return column([x[:moving], *(own if isinstance(own, float) else held.get(i, first[i]) for i, own in initial)])

    rates, running, *sides = statement.stage(stated_x(False), u, p, t, x[-1] if holds_horizon else least)
    rates = ca.vertcat(rates[:moving], ca.SX.zeros(count - moving))
    terminal = sign * statement.terminal(stated_x(False), p, t)
    path = _rows(statement, statement.constraints, *sides)
    ends = _rows(statement, statement.end_conditions, *statement.ends(stated_x(True), p, t))
    # A relation among constants holds at all times if it holds at the end, where it has one multiplier.
    constant = np.array([i >= len(statement.states) and rates[i].is_zero() for i in range(count)])
    timeless = [_is_among(row, x, constant, ca.vertcat(t, u)) for row in path]
    ends += [row for row, moved in zip(path, timeless, strict=True) if moved]
    ends += [_Row(None, first[copy], first[i], equal=True) for copy, i in copies.items()]
    path = [row for row, moved in zip(path, timeless, strict=True) if not moved]
    bounds = list(_state_bounds(statement, x))
    pairs, limits = _path_rows(path + bounds)

    stage = [rates, sign * running, column(pair[0] for pair in pairs), column(pair[1] for pair in pairs)]
    uses_time = ca.depends_on(ca.vertcat(*stage), t) or (least < greatest and ca.depends_on(terminal, t))
    equations = StatedEquations(
        ca.Function("stage", [t, x, u, p], stage), ca.Function("terminal", [t, x, p], [terminal]), bool(uses_time)
    )
    values, names = np.array(list(statement.parameters.values())), tuple(one.name for one in statement.controls)
    end = EndConditions(*_ranges([one.final for one in variables] + [None] * holds_horizon))
    lower, upper = _ranges([(one.min, one.max) for one in statement.controls])
    state_bounds = np.arange(len(pairs)) >= len(pairs) - len(bounds)
    controls, structure = equations.structure(values, names, lower, upper, end, state_bounds)
    states = _states(statement, variables, copies, holds_horizon)
    typical = max(least, 1.0) if greatest == np.inf else np.sqrt(least * greatest or greatest**2)
    return System(
        equations,
        values,
        states,
        controls,
        Schedule(np.zeros(0), np.zeros((1, len(names)))),
        statement.horizon,
        Scales(TIME_CONSTANTS / typical, rate_known=False, relative=False),
        structure,
        end,
        period=statement.decide_every,
        limits=(*limits, *(BoundaryLimit(row.name, i) for i, row in enumerate(ends) if row.name)),
        boundary=_boundary(ends, [t, first, x, p]),
        guess=_Guess(statement, states) if statement.guess.names else None,
        sign=sign,
    )


def _variables(statement: Statement) -> tuple[list[Variable], dict[int, int], bool]:
    """The named states; for each that holds an initial value, the state whose value it is; and whether one holds T."""
    x, u, p, t, horizon = statement.stage.sx_in()
    stage = ca.vertcat(*statement.stage(x, u, p, t, horizon))
    variables = [
        *statement.states,
        *(Variable(one.name, one.min, one.max, (one.min, one.max)) for one in statement.chosen),
        *(Variable(name, initial=0.0) for name in statement.integrals),
    ]
    along, copies = ca.vertcat(stage, statement.terminal(x, p, horizon)), {}
    for place, i in enumerate(statement.starts, len(variables)):
        state = statement.states[i]
        if not isinstance(state.initial, float) and ca.depends_on(along, x[place]):
            copies[len(variables)] = i
            variables.append(Variable(f"start({state.name})", state.min, state.max, state.initial))
    return variables, copies, statement.horizon[0] < statement.horizon[1] and bool(ca.depends_on(stage, horizon))


def _states(statement: Statement, variables: list[Variable], copies: dict[int, int], holds_horizon: bool) -> States:
    lower, upper = _ranges([(one.min, one.max) for one in variables] + [None] * holds_horizon)
    least, greatest = _ranges([one.initial for one in variables] + [None] * holds_horizon)
    ranged = any(isinstance(one.initial, tuple) for one in variables)
    return States(
        tuple(one.name for one in variables),
        np.where(least == greatest, least, np.nan),
        lower,
        upper,
        np.zeros(len(lower), dtype=bool),
        len(variables) if holds_horizon else None,
        (np.maximum(least, lower), np.minimum(greatest, upper)) if ranged else None,
        added=len(variables) - len(statement.states),
        chosen=tuple(one.name for one in statement.chosen),
        copies=tuple(copies.items()),
    )


def _ranges(values: list[EndValue]) -> tuple[Array, Array]:
    pairs = [(-np.inf, np.inf) if one is None else one if isinstance(one, tuple) else (one, one) for one in values]
    return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])


def _rows(statement: Statement, names: tuple[str, ...], left: ca.SX, right: ca.SX) -> list[_Row]:
    return [_Row(name, left[i], right[i], name in statement.equalities) for i, name in enumerate(names)]


def _is_among(row: _Row, x: ca.SX, chosen: np.ndarray, others: ca.SX) -> bool:
    """Whether the row uses some of the chosen states, and no other state or symbol."""
    sides = ca.vertcat(row.left, row.right)
    used = depends(sides, x).any(axis=0)
    return bool(used.any() and chosen[used].all() and not ca.depends_on(sides, others))


def _state_bounds(statement: Statement, x: ca.SX) -> Iterator[_Row]:
    """Each finite bound, the lower ones first. One is marked if a constraint has taken its text."""
    taken = {*statement.constraints, *statement.end_conditions}
    for sign, field in ((">=", "min"), ("<=", "max")):
        for i, state in enumerate(statement.states):
            if np.isfinite(value := getattr(state, field)):
                name = f"{state.name} {sign} {value:g}"
                while name in taken:
                    name += " (state bound)"
                yield _Row(name, ca.SX(value), x[i]) if sign == ">=" else _Row(name, x[i], ca.SX(value))


def _path_rows(rows: list[_Row]) -> tuple[list[tuple[ca.SX, ca.SX]], list[Limit]]:
    """The lesser and the greater side of each row of c. An equality is two opposite rows."""
    pairs: list[tuple[ca.SX, ca.SX]] = []
    limits: list[Limit] = []
    for name, left, right, equal in rows:
        limits.append(PathLimit(str(name), len(pairs), len(pairs) + 1 if equal else None))
        pairs += [(left, right), (right, left)][: 1 + equal]
    return pairs, limits


def _boundary(rows: list[_Row], arguments: list[ca.SX]) -> BoundaryConditions | None:
    if not rows:
        return None
    sides = ca.Function("boundary", arguments, [column(row.left for row in rows), column(row.right for row in rows)])
    return BoundaryConditions(sides, np.array([0.0 if row.equal else -np.inf for row in rows]), np.zeros(len(rows)))


@struct
class _Guess:
    """Implements `System.guess`."""

    statement: Statement
    states: States

    def __call__(self, times: Array, horizon: float) -> tuple[Array, Array]:
        names, function = self.statement.guess
        rows = function(list(self.statement.parameters.values()), np.reshape(times, (1, -1)), horizon).full()
        given = dict(zip(names, np.where(np.isfinite(rows), rows, np.nan), strict=True))

        def table(wanted: list[str]) -> Array:
            return np.transpose([given.get(name, np.full(len(times), np.nan)) for name in wanted])

        unnamed = [""] * (len(self.states.initial) - len(self.states.names))
        return table([*self.states.names, *unnamed]), table([one.name for one in self.statement.controls])
