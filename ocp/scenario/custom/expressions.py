"""The expressions of custom problems, parsed to CasADi."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import partial

import casadi as ca

from ocp.errors import ScenarioError
from ocp.model.expressions import parser
from ocp.model.expressions.functions import ELEMENTWISE
from ocp.model.graph import BINARY
from ocp.model.problem import Expression, Problem
from ocp.scenario.parsing.places import Place

# The name in a file: (CasADi's name, the number of arguments).
FUNCTIONS = {
    name: (f"f{name}" if name in ("abs", "min", "max") else name, 1 + (op in BINARY))
    for name, op in ELEMENTWISE.items()
}
_ALGEBRA = parser.Algebra(
    number=ca.SX,
    as_number=lambda value: float(value) if value.is_constant() else None,
    operators={
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "**": operator.pow,
        "negative": operator.neg,
    },
    functions={name: parser.Function(getattr(ca, own), count) for name, (own, count) in FUNCTIONS.items()},
)


def _algebra(problem: Problem | None, place: Place) -> parser.Algebra:
    """The usual functions, with the problem's start() and cumulative()."""
    if problem is None:
        return _ALGEBRA

    def located(function: Callable[[Expression], Expression], argument: Expression) -> Expression:
        try:
            return function(argument)
        except ScenarioError as error:
            raise place.error(str(error).partition(": ")[2]) from None

    own = {name: parser.Function(partial(located, getattr(problem, name)), 1) for name in ("start", "cumulative")}
    return _ALGEBRA._replace(functions={**_ALGEBRA.functions, **own})


def parse_expression(
    text: str, names: Mapping[str, Expression], place: Place, problem: Problem | None = None
) -> Expression:
    return parser.parse_expression(text, names, _algebra(problem, place), place.error)


def parse_relations(
    text: str, names: Mapping[str, Expression], place: Place, problem: Problem | None = None
) -> list[parser.Relation]:
    return parser.parse_relations(text, names, _algebra(problem, place), place.error)
