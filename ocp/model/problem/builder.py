"""The calls by which a problem is stated."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

import casadi as ca

from ocp.errors import ScenarioError
from ocp.model.problem import values
from ocp.model.problem.statement import Formulas, Statement, Variable
from ocp.model.problem.values import Expression, column, scalar, symbols_in

Range = Sequence[Expression | None]  # (least, greatest), with None for no bound

_SYMBOLIC = ("_symbols", "_numbers", "_rates", "_integrands", "_costs", "_constraints", "_end_conditions", "_guess")
_SHORT = 12  # nodes, up to which an expression's text serves as its name
MOST_PERIODS = 100_000


class Problem:
    """Minimise or maximise a running and a terminal cost over the controls of an ODE.

        p = Problem(horizon=100)
        S = p.state("S", initial=0.99)
        I = p.state("I", initial=0.01)
        u = p.control("u", min=0, max=0.5)
        p.dynamics(S=-0.5 * (1 - u) * S * I, I=0.5 * (1 - u) * S * I - 0.25 * I)
        p.minimize(running=u)
        p.subject_to(I <= 0.1)

    `horizon` is a number, or (least, greatest) to leave it free. `t` and `T` stand for the time and the horizon.
    `decide_every` is the time for which each control is held. A bound or an end value may be an expression of the
    parameters that have values.
    """

    def __init__(self, horizon: float | Range, name: str = "problem", *, decide_every: float | None = None) -> None:
        self.name = str(name)
        self._states: list[str] = []
        self._controls: list[str] = []
        self._chosen: list[str] = []
        self._parameters: dict[str, float] = {}
        self._maximize = False
        self._symbols: dict[str, Expression] = {"t": ca.SX.sym("t"), "T": ca.SX.sym("T")}
        self._numbers: dict[str, Expression] = {}  # the horizon, bounds and end values, by dotted key
        self._rates: dict[str, Expression] = {}
        self._integrands: dict[str, Expression] = {}
        self._costs: dict[str, Expression] = {"running": ca.SX(0), "terminal": ca.SX(0)}
        self._constraints: dict[str, Expression] = {}  # each a column of its two sides, the lesser first
        self._end_conditions: dict[str, Expression] = {}
        self._equalities: set[str] = set()
        self._guess: dict[str, Expression] = {}
        self.set_horizon(horizon, decide_every)

    @property
    def t(self) -> Expression:
        return ca.SX(self._symbols["t"])

    @property
    def T(self) -> Expression:
        return ca.SX(self._symbols["T"])

    def set_horizon(self, horizon: Expression | Range, decide_every: Expression | None = None) -> None:
        """Replace the horizon and the time for which controls are held. Here they may use parameters."""
        if horizon is None:
            raise ScenarioError("horizon: there is none. Give a positive number, or (0, None) to leave it free.")
        given = self._constants({**_spread("horizon", horizon), "decide_every": decide_every})
        self._timing(given)
        kept = {key: value for key, value in self._numbers.items() if not key.startswith(("horizon", "decide_every"))}
        self._numbers = kept | given

    def state(
        self,
        name: str,
        initial: Expression | Range | None = None,
        final: Expression | Range | None = None,
        min: Expression | None = None,
        max: Expression | None = None,
    ) -> Expression:
        """Add a state and return its symbol. An end value may be a range, and one that is left out is free."""
        symbol = self._declare_variable("states", name, min, max, initial=initial, final=final)
        self._states.append(name)
        self._symbols[f"start({name})"] = ca.SX.sym(f"start({name})")
        return symbol

    def control(self, name: str, min: Expression | None = None, max: Expression | None = None) -> Expression:
        """Add a control and return its symbol."""
        symbol = self._declare_variable("controls", name, min, max)
        self._controls.append(name)
        return symbol

    def parameter(
        self, name: str, value: float | None = None, *, min: Expression | None = None, max: Expression | None = None
    ) -> Expression:
        """Add a constant and return its symbol.

        One with a value can be varied by sweeps, and has a sensitivity. The solver chooses one that has none.
        """
        if value is None:
            symbol = self._declare_variable("parameters", name, min, max)
            self._chosen.append(name)
            return symbol
        if min is not None or max is not None:
            raise ScenarioError(f"parameters.{name}: it has a value and bounds. Give the one or the other.")
        number = values.number(f"parameters.{name}", value)
        symbol = self._declare("parameters", name)
        self._parameters[name] = number
        return symbol

    def start(self, expression: Expression) -> Expression:
        """The value of a state, or of an expression of states, at time 0."""
        expression = scalar("start", expression)
        used = symbols_in(expression)
        if control := next((name for name in self._controls if name in used), None):
            raise ScenarioError(f'start: the control "{control}" has no initial value. Use start() on states.')
        states, zero = [name for name in self._states if name in used], ["t", *self._integrands]
        initial = ca.vertcat(self._column(f"start({name})" for name in states), ca.SX.zeros(len(zero)))
        return ca.substitute(expression, self._column(states + zero), initial)

    def cumulative(self, expression: Expression) -> Expression:
        """The integral of an expression from time 0: up to T in an end condition, and otherwise up to t."""
        integrand = scalar("cumulative", expression)
        for name, earlier in self._integrands.items():
            if ca.is_equal(integrand, earlier, _SHORT):
                return ca.SX(self._symbols[name])
        name = f"cumulative({_text(integrand)})"
        if name == "cumulative()" or name in self._integrands:
            name = f"cumulative(integrand {len(self._integrands) + 1})"
        self._integrands[name], self._symbols[name] = integrand, ca.SX.sym(name)
        return ca.SX(self._symbols[name])

    def dynamics(self, rates: Mapping[str, Expression] | None = None, /, **named: Expression) -> None:
        """Give the time derivatives of some or all states, by name."""
        self._rates |= _by_name("dynamics", "rates", "state", self._states, rates, named)

    def guess(self, guesses: Mapping[str, Expression] | None = None, /, **named: Expression) -> None:
        """Suggest states, controls or chosen parameters as expressions of t. The guess joins the usual starts."""
        known = self._states + self._controls + self._chosen
        given = _by_name("guess", "guesses", "state, control or chosen parameter", known, guesses, named)
        for name, expression in given.items():
            if others := sorted(symbols_in(expression) - {"t", "T", *self._parameters}):
                raise ScenarioError(f'guess.{name}: it uses "{others[0]}". Use only t, T and constants.')
        self._guess |= given

    def minimize(self, running: Expression = 0, terminal: Expression = 0) -> None:
        """Set the cost: the integral of `running` plus `terminal` at the end. It replaces any earlier cost."""
        self._costs = {"running": scalar("running_cost", running), "terminal": scalar("terminal_cost", terminal)}
        self._maximize = False

    def maximize(self, running: Expression = 0, terminal: Expression = 0) -> None:
        """As `minimize`, but seek the greatest value. Results give it as `cost`, with its sign as written."""
        self.minimize(running, terminal)
        self._maximize = True

    def subject_to(self, inequality: Expression, name: str | None = None) -> None:
        """Hold `a <= b`, `a >= b` or `a == b` at all times. Results refer to it by `name`, by default its text."""
        self._relate("constraints", self._constraints, inequality, name)

    def end_condition(self, relation: Expression, name: str | None = None) -> None:
        """Hold `a <= b`, `a >= b` or `a == b` at the end, among the final states, T, start() and cumulative()."""
        self._relate("end_conditions", self._end_conditions, relation, name)

    def statement(self) -> Statement:
        """The finished problem. Raises ScenarioError if it is incomplete or inconsistent."""
        self._check_complete()
        self._check_expressions()
        relations = [*self._constraints.values(), *self._end_conditions.values()]
        used = symbols_in(*self._rates.values(), *self._costs.values(), *relations)
        for name, integrand in reversed(self._integrands.items()):
            used |= symbols_in(integrand) if name in used else set()
        integrals = [name for name in self._integrands if name in used]
        starts = {i: f"start({name})" for i, name in enumerate(self._states) if f"start({name})" in used}
        names = [*self._states, *self._chosen, *integrals, *starts.values()]
        x, u, p, t, T = *map(self._column, (names, self._controls, self._parameters)), self.t, self.T
        known = self._rates | self._integrands
        rates = column(known.get(name, ca.SX(0)) for name in names)
        # At the end, the time equals the horizon.
        terminal, *ends = ca.substitute([self._costs["terminal"], *_sides(self._end_conditions)], [t], [T])
        derived = {key: value for key, value in self._numbers.items() if not value.is_constant()}
        horizon, decide_every = self._timing(self._numbers)
        return Statement(
            horizon=horizon,
            decide_every=decide_every,
            maximize=self._maximize,
            states=tuple(self._variable("states", name, self._numbers) for name in self._states),
            chosen=tuple(self._variable("parameters", name, self._numbers) for name in self._chosen),
            integrals=tuple(integrals),
            starts=tuple(starts),
            controls=tuple(self._variable("controls", name, self._numbers) for name in self._controls),
            parameters=dict(self._parameters),
            constraints=tuple(self._constraints),
            end_conditions=tuple(self._end_conditions),
            equalities=frozenset(self._equalities),
            stage=ca.Function("stage", [x, u, p, t, T], [rates, self._costs["running"], *_sides(self._constraints)]),
            terminal=ca.Function("terminal", [x, p, T], [terminal]),
            ends=ca.Function("ends", [x, p, T], ends),
            guess=Formulas(tuple(self._guess), ca.Function("guess", [p, t, T], [column(self._guess.values())])),
            derived=Formulas(tuple(derived), ca.Function("derived", [p], [column(derived.values())])),
        )

    def copy(self, parameters: Mapping[str, float] | None = None) -> Problem:
        """An independent problem over the same symbols, with new values for some parameters."""
        twin = object.__new__(type(self))
        twin.__dict__ = {k: part.copy() if type(part) in (list, dict, set) else part for k, part in vars(self).items()}
        for name, value in (parameters or {}).items():
            if name in self._chosen:
                raise ScenarioError(f"parameters.{name}: the solver chooses it. Declare it with a value to set it.")
            if name not in self._parameters:
                raise ScenarioError(f"parameters.{name}: there is no such parameter. Declare it first.")
            twin._parameters[name] = values.number(f"parameters.{name}", value)
        return twin

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, states={self._states}, controls={self._controls})"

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
        values.check_name(f"{group}.{name}", name)
        if name in self._symbols:
            raise ScenarioError(f"{group}.{name}: this name is already in use. Choose another.")
        self._symbols[name] = ca.SX.sym(name)
        return ca.SX(self._symbols[name])

    def _declare_variable(self, group: str, name: str, low: Any, high: Any, **ends: Any) -> Expression:
        given = _spread(f"{group}.{name}", (low, high))
        for end, value in ends.items():
            given |= _spread(f"{group}.{name}.{end}", value)
        numbers = self._constants(given)
        self._variable(group, name, numbers)
        symbol = self._declare(group, name)
        self._numbers |= numbers
        return symbol

    def _constants(self, given: Mapping[str, Any]) -> dict[str, Expression]:
        """Those that are not None, each as a number or an expression of parameters."""
        return {
            key: ca.SX(value if isinstance(value, ca.SX) else values.number(key, value, infinite=True))
            for key, value in given.items()
            if value is not None
        }

    def _value(self, key: str, numbers: Mapping[str, Expression], default: float = math.nan) -> float:
        if key not in numbers:
            return default
        value = numbers[key]
        if not value.is_constant() and symbols_in(value) <= self._parameters.keys():
            value = ca.substitute(value, self._column(self._parameters), column(self._parameters.values()))
        return values.number(key, value, infinite=math.isinf(default))

    def _range(self, key: str, numbers: Mapping[str, Expression], least: float = -math.inf) -> tuple[float, float]:
        if key in numbers:
            return (self._value(key, numbers),) * 2
        return self._value(f"{key}.min", numbers, least), self._value(f"{key}.max", numbers, math.inf)

    def _timing(self, numbers: Mapping[str, Expression]) -> tuple[tuple[float, float], float | None]:
        least, greatest = values.horizon_range(*self._range("horizon", numbers, least=0.0))
        if "decide_every" not in numbers:
            return (least, greatest), None
        period = self._value("decide_every", numbers)
        shortest = (least if greatest == math.inf else greatest) / MOST_PERIODS
        if period <= shortest:
            raise ScenarioError(f"decide_every: {period:g} is too small. Give more than {shortest:g}.")
        return (least, greatest), period

    def _variable(self, group: str, name: str, numbers: Mapping[str, Expression]) -> Variable:
        place = f"{group}.{name}"
        low, high = values.bounds(place, *self._range(place, numbers))
        keys = (f"{place}.initial", f"{place}.final")
        return Variable(name, low, high, *(values.end_value(k, *self._range(k, numbers), low, high) for k in keys))

    def _column(self, names: Iterable[str]) -> Expression:
        return column(self._symbols[name] for name in names)

    def _relate(self, group: str, relations: dict[str, Expression], given: Expression, name: str | None) -> None:
        relation = scalar(group, given)
        if relation.is_one():  # CasADi has seen that it always holds, as x**2 >= 0 does.
            return
        if relation.is_zero():
            raise ScenarioError(f"{group}: this relation can never hold. Check its two sides.")
        if relation.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
            raise ScenarioError(f"{group}: nothing is compared. Write a <= b, a >= b or a == b.")
        left, right, equal = relation.dep(0), relation.dep(1), relation.is_op(ca.OP_EQ)
        used = symbols_in(relation)
        if relations is self._end_conditions:
            if control := next((control for control in self._controls if control in used), None):
                raise ScenarioError(f'{group}: it uses the control "{control}". Put that inside cumulative().')
        elif equal and used & self._integrands.keys() and used <= {*self._integrands, *self._parameters}:
            raise ScenarioError(f"{group}: an integral cannot keep one value at all times. Make it an end condition.")
        taken = self._constraints.keys() | self._end_conditions.keys()
        label = str(name) if name else _label(left, right, equal, taken)
        if label in taken:
            raise ScenarioError(f'{group}: "{label}" is given twice. Remove or rename one.')
        relations[label] = ca.vertcat(left, right)
        self._equalities |= {label} if equal else set()

    def _check_complete(self) -> None:
        for group, variables in (("states", self._states), ("controls", self._controls)):
            if not variables:
                raise ScenarioError(f"{group}: there are none. Declare at least one.")
        for state in self._states:
            if state not in self._rates:
                raise ScenarioError(f'dynamics: the state "{state}" has none. Give its time derivative.')

    def _check_expressions(self) -> None:
        expressions = {
            **{f"dynamics.{name}": rate for name, rate in self._rates.items()},
            **{f"{name}_cost": cost for name, cost in self._costs.items()},
            **{f"constraints.{name}": pair for name, pair in self._constraints.items()},
            **{f"end_conditions.{name}": pair for name, pair in self._end_conditions.items()},
            **{f"guess.{name}": guess for name, guess in self._guess.items()},
            **self._integrands,
        }
        own = {symbol.element_hash() for symbol in self._symbols.values()}
        for place, expression in expressions.items():
            for symbol in ca.symvar(expression):
                if symbol.element_hash() not in own:
                    raise ScenarioError(
                        f'{place}: the symbol "{symbol}" is not of this problem. '
                        "Make it with state(), control() or parameter()."
                    )
        at_the_end = symbols_in(self._costs["terminal"])
        for control in self._controls:
            if control in at_the_end:
                raise ScenarioError(
                    f'terminal_cost: it uses the control "{control}". Move that term to the running cost.'
                )


def _spread(key: str, value: Any) -> dict[str, Any]:
    """A value under its key, or a range under two."""
    if not values.is_range(value):
        return {key: value}
    if len(value) != 2:
        raise ScenarioError(f"{key}: this is no range. Give one number, or two: the least and the greatest.")
    return {f"{key}.min": value[0], f"{key}.max": value[1]}


def _by_name(
    group: str, plural: str, noun: str, known: list[str], given: Any, named: Mapping[str, Expression]
) -> dict[str, Expression]:
    if not isinstance(given, Mapping | None):
        raise ScenarioError(f"{group}: the {plural} have no names. Write {group}(x=...) or {group}({{'x': ...}}).")
    expressions = {**(given or {}), **named}
    for name in expressions:
        if name not in known:
            raise ScenarioError(f"{group}.{name}: there is no such {noun}. Use one of: {', '.join(known)}.")
    return {name: scalar(f"{group}.{name}", value) for name, value in expressions.items()}


def _sides(relations: Mapping[str, Expression]) -> list[Expression]:
    return [column(pair[side] for pair in relations.values()) for side in (0, 1)]


def _text(expression: Expression) -> str:
    """Empty unless it is short."""
    text = str(expression) if ca.n_nodes(expression) <= _SHORT else ""
    return "" if "@" in text else text


def _label(left: Expression, right: Expression, equal: bool, taken: set[str]) -> str:
    """The relation's text if that is short, and otherwise a number. It is none of those that are taken."""
    numbered = next(label for number in count(len(taken) + 1) if (label := f"constraint {number}") not in taken)
    if ca.n_nodes(ca.vertcat(left, right)) > _SHORT:
        return numbered
    text = f"{left} == {right}" if equal else f"{right} >= {left}" if left.is_constant() else f"{left} <= {right}"
    return numbered if "@" in text or text in taken else text
