"""A single-phase optimal control problem, written with CasADi expressions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import casadi as ca

from ocp.errors import ScenarioError

Expression = Any  # a scalar casadi.SX, or a number

RESERVED = {"t": "the time", "T": "the horizon", "pi": "the constant"}


@dataclass(frozen=True)
class Variable:
    """A state or a control. `initial` and `final` belong to states, and are None where free."""

    name: str
    min: float = -math.inf
    max: float = math.inf
    initial: float | None = None
    final: float | None = None


@dataclass(frozen=True)
class Statement:
    """A finished problem, as the solver takes it. x, u and p follow the order of the names."""

    horizon: tuple[float, float]  # least and greatest; equal when fixed
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    parameters: dict[str, float]
    constraints: tuple[str, ...]  # each as text, such as "I <= 0.1"
    stage: ca.Function  # (x, u, p, t, T) -> (dynamics, running cost, lesser sides, greater sides of the constraints)
    terminal: ca.Function  # (x, p, T) -> terminal cost


class Problem:
    """Minimise a running and a terminal cost over the controls of an ODE.

        p = Problem(horizon=100)
        S = p.state("S", initial=0.99)
        I = p.state("I", initial=0.01)
        u = p.control("u", min=0, max=0.5)
        p.dynamics(S=-0.5 * (1 - u) * S * I, I=0.5 * (1 - u) * S * I - 0.25 * I)
        p.minimize(running=u)
        p.subject_to(I <= 0.1)

    `horizon` is a number, or (least, greatest) to leave it free. `t` and `T` stand for the time and the horizon.
    """

    def __init__(self, horizon: float | Sequence[float], name: str = "problem") -> None:
        self.name = str(name)
        self._horizon = _horizon(horizon)
        self._states: list[Variable] = []
        self._controls: list[Variable] = []
        self._parameters: dict[str, float] = {}
        self._symbols: dict[str, Expression] = {"t": ca.SX.sym("t"), "T": ca.SX.sym("T")}
        self._rates: dict[str, Expression] = {}
        self._costs: dict[str, Expression] = {"running": ca.SX(0), "terminal": ca.SX(0)}
        self._constraints: dict[str, Expression] = {}  # each a column: the lesser side, then the greater

    @property
    def t(self) -> Expression:
        return ca.SX(self._symbols["t"])

    @property
    def T(self) -> Expression:
        return ca.SX(self._symbols["T"])

    def state(
        self,
        name: str,
        initial: float | None = None,
        final: float | None = None,
        min: float | None = None,
        max: float | None = None,
    ) -> Expression:
        """Add a state and return its symbol. An end value that is left out is free."""
        place = f"states.{name}"
        low, high = _bounds(place, min, max)
        start = _end_value(f"{place}.initial", initial, low, high)
        end = _end_value(f"{place}.final", final, low, high)
        symbol = self._declare("states", name)
        self._states.append(Variable(name, low, high, start, end))
        return symbol

    def control(self, name: str, min: float | None = None, max: float | None = None) -> Expression:
        """Add a control and return its symbol."""
        low, high = _bounds(f"controls.{name}", min, max)
        symbol = self._declare("controls", name)
        self._controls.append(Variable(name, low, high))
        return symbol

    def parameter(self, name: str, value: float) -> Expression:
        """Add a named constant, which sweeps can vary and sensitivities refer to, and return its symbol."""
        number = _number(f"parameters.{name}", value)
        symbol = self._declare("parameters", name)
        self._parameters[name] = number
        return symbol

    def dynamics(self, rates: Mapping[str, Expression] | None = None, /, **named: Expression) -> None:
        """Give the time derivatives of some or all states, by name."""
        states = [state.name for state in self._states]
        if not isinstance(rates, Mapping | None):
            raise ScenarioError("dynamics: the rates have no names. Write dynamics(x=...) or dynamics({'x': ...}).")
        for name, rate in {**(rates or {}), **named}.items():
            if name not in states:
                raise ScenarioError(f"dynamics.{name}: there is no such state. Use one of: {', '.join(states)}.")
            self._rates[name] = _scalar(f"dynamics.{name}", rate)

    def minimize(self, running: Expression = 0, terminal: Expression = 0) -> None:
        """Set the cost: the integral of `running` plus `terminal` at the end. It replaces any earlier cost."""
        self._costs = {"running": _scalar("running_cost", running), "terminal": _scalar("terminal_cost", terminal)}

    def subject_to(self, inequality: Expression, name: str | None = None) -> None:
        """Hold `a <= b` or `a >= b` at all times. Results refer to it by `name`, by default its text."""
        relation = _scalar("constraints", inequality)
        if relation.is_one():  # CasADi has seen that it always holds, as x**2 >= 0 does.
            return
        if relation.is_zero():
            raise ScenarioError("constraints: this inequality can never hold. Check its two sides.")
        if not (relation.is_op(ca.OP_LE) or relation.is_op(ca.OP_LT)):
            raise ScenarioError("constraints: this is not an inequality. Write a <= b or a >= b.")
        lesser, greater = relation.dep(0), relation.dep(1)
        label = str(name) if name else self._label(lesser, greater)
        if label in self._constraints:
            raise ScenarioError(f'constraints: "{label}" is given twice. Remove or rename one.')
        self._constraints[label] = ca.vertcat(lesser, greater)

    def statement(self) -> Statement:
        """The finished problem. Raises ScenarioError if it is incomplete or inconsistent."""
        self._check_complete()
        self._check_expressions()
        x = self._column([state.name for state in self._states])
        u = self._column([control.name for control in self._controls])
        p = self._column(list(self._parameters))
        rates = ca.vertcat(*(self._rates[state.name] for state in self._states))
        sides = [ca.vertcat(ca.SX(0, 1), *(pair[side] for pair in self._constraints.values())) for side in (0, 1)]
        # The terminal cost is paid when the time equals the horizon.
        terminal = ca.substitute(self._costs["terminal"], self.t, self.T)
        return Statement(
            horizon=self._horizon,
            states=tuple(self._states),
            controls=tuple(self._controls),
            parameters=dict(self._parameters),
            constraints=tuple(self._constraints),
            stage=ca.Function("stage", [x, u, p, self.t, self.T], [rates, self._costs["running"], *sides]),
            terminal=ca.Function("terminal", [x, p, self.T], [terminal]),
        )

    def copy(self, parameters: Mapping[str, float] | None = None) -> Problem:
        """An independent problem over the same symbols, with new values for some parameters."""
        twin = object.__new__(type(self))
        twin.__dict__ = {key: part.copy() if type(part) in (list, dict) else part for key, part in vars(self).items()}
        for name, value in (parameters or {}).items():
            if name not in self._parameters:
                raise ScenarioError(f"parameters.{name}: there is no such parameter. Declare it first.")
            twin._parameters[name] = _number(f"parameters.{name}", value)
        return twin

    def __repr__(self) -> str:
        states, controls = ([variable.name for variable in group] for group in (self._states, self._controls))
        return f"Problem({self.name!r}, states={states}, controls={controls})"

    def __getstate__(self) -> dict[str, Any]:
        # CasADi pickles a function, but not expressions that share symbols.
        expressions = [expression for group in _SYMBOLIC for expression in getattr(self, group).values()]
        function = ca.Function("expressions", ca.symvar(ca.vertcat(*expressions)), expressions)
        return {**vars(self), **{group: list(getattr(self, group)) for group in _SYMBOLIC}, "function": function}

    def __setstate__(self, state: dict[str, Any]) -> None:
        function = state.pop("function")
        expressions = iter(function.call(function.sx_in()))
        vars(self).update(state)
        for group in _SYMBOLIC:
            setattr(self, group, {name: next(expressions) for name in state[group]})

    def _declare(self, group: str, name: str) -> Expression:
        check_name(f"{group}.{name}", name)
        if name in self._symbols:
            raise ScenarioError(f"{group}.{name}: this name is already in use. Choose another.")
        self._symbols[name] = ca.SX.sym(name)
        return ca.SX(self._symbols[name])

    def _column(self, names: list[str]) -> Expression:
        return ca.vertcat(ca.SX(0, 1), *(self._symbols[name] for name in names))

    def _label(self, lesser: Expression, greater: Expression) -> str:
        """The inequality's text if that is short, and otherwise a number. No other constraint has this label."""
        labels = (f"constraint {number}" for number in count(len(self._constraints) + 1))
        numbered = next(label for label in labels if label not in self._constraints)
        if ca.n_nodes(ca.vertcat(lesser, greater)) > 12:
            return numbered
        text = f"{greater} >= {lesser}" if lesser.is_constant() else f"{lesser} <= {greater}"
        return numbered if "@" in text or text in self._constraints else text

    def _check_complete(self) -> None:
        for group, variables in (("states", self._states), ("controls", self._controls)):
            if not variables:
                raise ScenarioError(f"{group}: there are none. Declare at least one.")
        for state in self._states:
            if state.name not in self._rates:
                raise ScenarioError(f'dynamics: the state "{state.name}" has none. Give its time derivative.')

    def _check_expressions(self) -> None:
        expressions = {
            **{f"dynamics.{name}": rate for name, rate in self._rates.items()},
            **{f"{name}_cost": cost for name, cost in self._costs.items()},
            **{f"constraints.{name}": pair for name, pair in self._constraints.items()},
        }
        own = {symbol.element_hash() for symbol in self._symbols.values()}
        for place, expression in expressions.items():
            for symbol in ca.symvar(expression):
                if symbol.element_hash() not in own:
                    raise ScenarioError(
                        f'{place}: the symbol "{symbol}" is not of this problem. '
                        "Make it with state(), control() or parameter()."
                    )
        at_the_end = {symbol.name() for symbol in ca.symvar(self._costs["terminal"])}
        for control in self._controls:
            if control.name in at_the_end:
                raise ScenarioError(
                    f'terminal_cost: it uses the control "{control.name}". Move that term to the running cost.'
                )


_SYMBOLIC = ("_symbols", "_rates", "_costs", "_constraints")


def check_name(place: str, name: object) -> None:
    """Refuse a name that an expression in a file could not refer to."""
    if not isinstance(name, str) or not name.isidentifier():
        raise ScenarioError(f"{place}: this is not a name. Use letters, digits and _, starting with a letter.")
    if name in RESERVED:
        raise ScenarioError(f'{place}: "{name}" stands for {RESERVED[name]}. Choose another name.')


def _number(place: str, value: Any, *, infinite: bool = False) -> float:
    try:
        number = math.nan if isinstance(value, str | ca.SX | ca.MX) else float(value)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not infinite):
        shown = " ".join(repr(value).split())[:40]
        raise ScenarioError(f"{place}: {shown} is not a finite number. Give a plain number.")
    return number


def _horizon(horizon: Any) -> tuple[float, float]:
    free = isinstance(horizon, list | tuple) or getattr(horizon, "ndim", 0) == 1
    ends = [_number("horizon", end) for end in (horizon if free else (horizon, horizon))]
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1] or ends[1] == 0:
        shown = " to ".join(f"{end:g}" for end in ends) if free else f"{ends[0]:g}"
        raise ScenarioError(f"horizon: {shown} is not a span of time. Give a positive number, or a min and a max.")
    return ends[0], ends[1]


def _bounds(place: str, least: float | None, greatest: float | None) -> tuple[float, float]:
    low = -math.inf if least is None else _number(f"{place}.min", least, infinite=True)
    high = math.inf if greatest is None else _number(f"{place}.max", greatest, infinite=True)
    if low > high or low == math.inf or high == -math.inf:
        raise ScenarioError(f"{place}: no value lies between min {low:g} and max {high:g}. Widen the bounds.")
    return low, high


def _end_value(place: str, value: float | None, low: float, high: float) -> float | None:
    if value is None:
        return None
    number = _number(place, value)
    if not low <= number <= high:
        raise ScenarioError(f"{place}: {number:g} is outside the bounds {low:g} to {high:g}. Change it or them.")
    return number


def _scalar(place: str, value: Expression) -> Expression:
    if isinstance(value, ca.MX):
        raise ScenarioError(f"{place}: this is a casadi.MX. Build it from the problem's own symbols, which are SX.")
    try:
        expression = ca.densify(ca.SX(value))
    except (NotImplementedError, TypeError, RuntimeError):
        raise ScenarioError(f"{place}: a {type(value).__name__} is no expression. Give an SX or a number.") from None
    if expression.shape != (1, 1):
        raise ScenarioError(f"{place}: this has shape {expression.shape}. Give one scalar at a time.")
    if expression.is_constant() and not expression.is_regular():
        # math.exp(x) and the like turn a symbol into NaN without complaint.
        raise ScenarioError(f"{place}: this is {expression}. Use casadi's functions on symbols, not those of math.")
    return expression
