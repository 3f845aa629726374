"""A problem from Python as the keys of a `model: custom` file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import casadi as ca

from ocp.errors import ScenarioError
from ocp.model.problem import Statement, Variable
from ocp.scenario.expressions import FUNCTIONS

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
    states, controls = ([variable.name for variable in group] for group in (statement.states, statement.controls))
    parameters = list(statement.parameters)
    writer = _Writer({*states, *controls, *parameters})
    rates, (running,), lesser, greater = writer.outputs(statement.stage, [states, controls, parameters, ["t"], ["T"]])
    ((terminal,),) = writer.outputs(statement.terminal, [states, parameters, ["T"]])
    constraints = {name: f"{a} <= {b}" for name, a, b in zip(statement.constraints, lesser, greater, strict=True)}
    least, greatest = statement.horizon
    return {
        "horizon": least if least == greatest else {"min": least, "max": greatest},
        "states": {state.name: _keys(state) for state in statement.states},
        "controls": {control.name: _keys(control) for control in statement.controls},
        "parameters": statement.parameters or None,
        "definitions": writer.definitions or None,
        "dynamics": dict(zip(states, rates, strict=True)),
        "running_cost": running,
        "terminal_cost": terminal,
        # Results refer to a constraint by its name, so the file keeps any name that is not its text.
        "constraints": (list(constraints) if list(constraints) == list(constraints.values()) else constraints) or None,
    }


def _keys(variable: Variable) -> dict[str, float]:
    return {key: value for key, value in asdict(variable).items() if isinstance(value, float) and math.isfinite(value)}


class _Writer:
    def __init__(self, taken: set[str]) -> None:
        self.definitions: dict[str, str] = {}
        self.prefix = "d"
        while any(name.startswith(self.prefix) and name[len(self.prefix) :].isdigit() for name in taken):
            self.prefix += "_"

    def outputs(self, function: ca.Function, inputs: Sequence[Sequence[str]]) -> list[list[str]]:
        """The text of each entry of each output, from the function's list of instructions."""
        uses = _count_uses(function)
        work: dict[int, _Text] = {}
        results = [["0"] * function.nnz_out(index) for index in range(function.n_out())]
        for step in range(function.n_instructions()):
            operation = function.instruction_id(step)
            sources, targets = function.instruction_input(step), function.instruction_output(step)
            if operation == ca.OP_OUTPUT:
                results[targets[0]][targets[1]] = work[sources[0]].text
            elif operation == ca.OP_INPUT:
                work[targets[0]] = _Text(inputs[sources[0]][sources[1]], _ATOM)
            elif operation == ca.OP_CONST:
                work[targets[0]] = _constant(function.instruction_constant(step))
            else:
                text = _applied(operation, [work[source] for source in sources])
                work[targets[0]] = (
                    self.named(text) if len(text.text) > (_SHORT if uses[step] > 1 else _LONGEST) else text
                )
        return results

    def named(self, text: _Text) -> _Text:
        name = f"{self.prefix}{len(self.definitions) + 1}"
        self.definitions[name] = text.text
        return _Text(name, _ATOM)


def _count_uses(function: ca.Function) -> Counter[int]:
    """How often the result of each instruction is read. CasADi reuses its registers, so they are traced."""
    uses: Counter[int] = Counter()
    writers: dict[int, int] = {}
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        if operation not in (*_FORMS, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST):
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == operation)
            raise _unwritable(f'the operation "{name[3:].lower()}"')
        if operation != ca.OP_INPUT:
            uses.update(writers[source] for source in function.instruction_input(step))
        if operation != ca.OP_OUTPUT:
            writers[function.instruction_output(step)[0]] = step
    return uses


def _constant(value: float) -> _Text:
    if not math.isfinite(value):
        raise _unwritable(f"the constant {value}")
    text = repr(value).removesuffix(".0")
    return _Text(text, _SIGNED if text.startswith("-") else _ATOM)


def _applied(operation: int, operands: list[_Text]) -> _Text:
    form, rank, needs = _FORMS[operation]
    texts = [text if own >= need else f"({text})" for (text, own), need in zip(operands, needs, strict=True)]
    return _Text(form.format(*texts), rank)


def _unwritable(what: str) -> ScenarioError:
    return ScenarioError(
        f"this problem uses {what}, which a scenario file cannot hold. "
        "Rewrite it with + - * / ** and functions such as min, max and sign, or keep it in Python."
    )
