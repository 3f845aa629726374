"""A CasADi function read as its list of scalar instructions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import casadi as ca

T = TypeVar("T")


def operations(function: ca.Function) -> set[int]:
    return set(map(function.instruction_id, range(function.n_instructions())))


def interpret(
    function: ca.Function, arguments: Sequence[Sequence[T]], constant: Callable[[float], T], apply: Callable[..., T]
) -> list[list[T]]:
    """The nonzeros of each result, worked out with `apply(operation, *operands)` from those of each argument."""
    work: dict[int, T] = {}
    results: list[dict[int, T]] = [{} for _ in range(function.n_out())]
    for step in range(function.n_instructions()):
        operation, sources = function.instruction_id(step), function.instruction_input(step)
        target = function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            results[target[0]][target[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[target[0]] = arguments[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            work[target[0]] = constant(function.instruction_constant(step))
        else:
            work[target[0]] = apply(operation, *(work[source] for source in sources))
    return [[own[k] for k in sorted(own)] for own in results]


def interpret_scalar(
    expression: ca.SX, symbols: ca.SX, values: Sequence[T], constant: Callable[[float], T], apply: Callable[..., T]
) -> T:
    return interpret(ca.Function("expression", [symbols], [ca.densify(expression)]), [values], constant, apply)[0][0]
