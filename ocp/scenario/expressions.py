"""The expressions of custom problems, parsed to CasADi."""

from __future__ import annotations

import operator
from collections.abc import Mapping

import casadi as ca

from ocp.model.expressions import parser
from ocp.model.expressions.functions import ELEMENTWISE
from ocp.model.graph import BINARY
from ocp.model.problem import Expression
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


def parse_expression(text: str, names: Mapping[str, Expression], place: Place) -> Expression:
    return parser.parse_expression(text, names, _ALGEBRA, place.error)


def parse_inequality(text: str, names: Mapping[str, Expression], place: Place) -> tuple[Expression, Expression]:
    """The lesser and the greater side of `a <= b` or `a >= b`."""
    return parser.parse_inequality(text, names, _ALGEBRA, place.error)
