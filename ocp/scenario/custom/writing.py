"""A problem from Python as the keys of a `model: custom` file."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import casadi as ca

from ocp.compile.instructions import interpret
from ocp.errors import ScenarioError
from ocp.model.problem import Statement, Variable
from ocp.scenario.custom.expressions import FUNCTIONS

_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)  # how tightly a piece of text binds

# An operation: its text, how tightly that binds, and how tightly each operand must bind to go without brackets.
# A right operand of equal rank keeps its brackets, so that the file rounds exactly as the problem does.
_FORMS: dict[int, tuple[str, int, tuple[int, ...]]] = {
    ca.OP_ADD: ("{} + {}", _SUM, (_SUM, _PRODUCT)),
    ca.OP_SUB: ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    ca.OP_MUL: ("{}*{}", _PRODUCT, (_PRODUCT, _POWER)),
    ca.OP_DIV: ("{}/{}", _PRODUCT, (_PRODUCT, _POWER)),
    ca.OP_TWICE: ("2*{}", _PRODUCT, (_POWER,)),
    ca.OP_INV: ("1/{}", _PRODUCT, (_POWER,)),
    ca.OP_NEG: ("-{}", _SIGNED, (_POWER,)),
    ca.OP_SQ: ("{}**2", _POWER, (_ATOM,)),
    **dict.fromkeys((ca.OP_POW, ca.OP_CONSTPOW), ("{}**{}", _POWER, (_ATOM, _ATOM))),
    **{
        getattr(ca, f"OP_{own.upper()}"): (f"{name}({', '.join(['{}'] * count)})", _ATOM, (_SUM,) * count)
        for name, (own, count) in FUNCTIONS.items()
        if name != "log10"  # CasADi turns it into a multiple of log
    },
}
_LONGEST = 80  # characters; longer text gets a definition, which also keeps its nesting within the parser's limit
_SHORT = 16  # text up to this length is repeated and not named


class _Text(NamedTuple):
    text: str
    rank: int


def describe(statement: Statement) -> dict[str, Any]:
    """Raises ScenarioError if the problem uses an operation that expressions do not have."""
    states, controls, chosen = (
        [variable.name for variable in group] for group in (statement.states, statement.controls, statement.chosen)
    )
    p = list(statement.parameters)
    writer = _Writer({*states, *controls, *chosen, *p})
    x = [*states, *chosen, *statement.integrals, *(f"start({states[i]})" for i in statement.starts)]
    inputs, symbols = [x, controls, p, ["t"], ["T"]], statement.stage.sx_in()
    rates, *others = statement.stage(*symbols)

    def texts(*columns: ca.SX) -> list[list[str]]:
        return writer.outputs(ca.Function("texts", symbols, list(columns)), inputs)

    for place in range(len(states + chosen), len(x) - len(statement.starts)):
        x[place] = writer.named(_Text(f"cumulative({texts(rates[place])[0][0]})", _ATOM)).text
    dynamics, (running,), *sides = texts(rates[: len(states)], *others)
    ((terminal,),) = writer.outputs(statement.terminal, [x, p, ["T"]])
    (guess,) = writer.outputs(statement.guess.values, [p, ["t"], ["T"]])
    ends = writer.outputs(statement.ends, [x, p, ["T"]])
    least, greatest = statement.horizon
    document: dict[str, Any] = {
        "objective": "maximize" if statement.maximize else None,
        "horizon": least if least == greatest else _range(least, greatest),
        "decide_every": statement.decide_every,
        "states": {state.name: _keys(state) for state in statement.states},
        "controls": {control.name: _keys(control) for control in statement.controls},
        "parameters": {**statement.parameters, **{one.name: _keys(one) for one in statement.chosen}} or None,
        "dynamics": dict(zip(states, dynamics, strict=True)),
        "running_cost": running,
        "terminal_cost": terminal,
        "constraints": _relations(statement.constraints, statement.equalities, *sides),
        "end_conditions": _relations(statement.end_conditions, statement.equalities, *ends),
        "guess": dict(zip(statement.guess.names, guess, strict=True)) or None,
    }
    for key, text in zip(statement.derived.names, *writer.outputs(statement.derived.values, [p]), strict=True):
        _put(document, key.split("."), text)
    return {**document, "definitions": writer.definitions or None}


def _range(least: float, greatest: float) -> dict[str, float]:
    return {key: value for key, value in (("min", least), ("max", greatest)) if math.isfinite(value)}


def _keys(variable: Variable) -> dict[str, Any]:
    ends = {"initial": variable.initial, "final": variable.final}
    given = {key: _range(*end) if isinstance(end, tuple) else end for key, end in ends.items() if end is not None}
    return given | _range(variable.min, variable.max)


def _relations(names: Sequence[str], equalities: Collection[str], left: list[str], right: list[str]) -> Any:
    signs = ("==" if name in equalities else "<=" for name in names)
    texts = dict(zip(names, map(" ".join, zip(left, signs, right, strict=True)), strict=True))
    # Results refer to a relation by its name, so the file keeps any name that is not its text.
    return (list(texts) if list(texts) == list(texts.values()) else texts) or None


def _put(block: dict[str, Any], path: list[str], text: str) -> None:
    for key in path[:-1]:
        if not isinstance(block[key], dict):  # a range whose ends happen to be equal
            block[key] = _range(block[key], block[key])
        block = block[key]
    block[path[-1]] = text


class _Writer:
    def __init__(self, taken: set[str]) -> None:
        self.definitions: dict[str, str] = {}
        self.prefix = "d"
        while any(name.startswith(self.prefix) and name[len(self.prefix) :].isdigit() for name in taken):
            self.prefix += "_"

    def outputs(self, function: ca.Function, inputs: Sequence[Sequence[str]]) -> list[list[str]]:
        """The text of each entry of each output, from the function's list of instructions."""
        uses = iter(_count_uses(function))

        def apply(operation: int, *operands: _Text) -> _Text:
            text, longest = _applied(operation, operands), _SHORT if next(uses) > 1 else _LONGEST
            return self.named(text) if len(text.text) > longest else text

        names = [[_Text(name, _ATOM) for name in own] for own in inputs]
        return [[entry.text for entry in own] for own in interpret(function, names, _constant, apply)]

    def named(self, text: _Text) -> _Text:
        name = f"{self.prefix}{len(self.definitions) + 1}"
        self.definitions[name] = text.text
        return _Text(name, _ATOM)


def _count_uses(function: ca.Function) -> list[int]:
    """How often the result of each operation is read, in the order of the operations."""
    reads: list[int | None] = []  # an operation by its number; None for an input or a constant
    numbers = itertools.count()

    def apply(operation: int, *operands: int | None) -> int | None:
        if operation not in _FORMS:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == operation)
            raise _unwritable(f'the operation "{name[3:].lower()}"')
        reads.extend(operands)
        return next(numbers)

    inputs = [[None] * function.nnz_in(index) for index in range(function.n_in())]
    results = interpret(function, inputs, lambda _: None, apply)
    uses = Counter(itertools.chain(reads, *results))
    return [uses[number] for number in range(next(numbers))]


def _constant(value: float) -> _Text:
    if not math.isfinite(value):
        raise _unwritable(f"the constant {value}")
    text = repr(value).removesuffix(".0")
    return _Text(text, _SIGNED if text.startswith("-") else _ATOM)


def _applied(operation: int, operands: Sequence[_Text]) -> _Text:
    form, rank, needs = _FORMS[operation]
    texts = [text if own >= need else f"({text})" for (text, own), need in zip(operands, needs, strict=True)]
    return _Text(form.format(*texts), rank)


def _unwritable(what: str) -> ScenarioError:
    return ScenarioError(
        f"this problem uses {what}, which a scenario file cannot hold. "
        "Rewrite it with + - * / ** and functions such as min, max and sign, or keep it in Python."
    )
