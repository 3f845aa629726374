"""The names and functions that the expressions of every compartment model have."""

from __future__ import annotations

import math
from functools import cache, partial

import numpy as np

from ocp.model import graph
from ocp.model.expressions.parser import Algebra, Function
from ocp.model.graph import Axes, Node

POPULATION = graph.leaf("parameter", "population", Axes.BOTH)
AWAY = graph.leaf("parameter", "away", Axes.REGION)
HORIZON = graph.leaf("parameter", "T", Axes.NONE)
NAMES = {"t": graph.TIME, "T": HORIZON, "population": POPULATION, "away": AWAY}
ZERO = graph.constant(0)

OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "**": "power", "negative": "negative"}
# The name in a file, and the operation of the graph.
ELEMENTWISE = {
    **{op: op for op in graph.UNARY if op != "negative"},
    **{"min": "minimum", "max": "maximum", "atan2": "atan2", "hypot": "hypot"},
}


def force(beta: Node, infectious: Node, caught: Node = ZERO, *, mixing: bool) -> Node:
    """The force of infection. Without `mixing` there is one group, whose contacts are 1."""
    visitors = graph.arriving(infectious, "")
    present = (1 - AWAY) * infectious + (visitors if caught is ZERO else (1 - caught) * visitors)
    risk = beta * graph.mix(present / POPULATION) if mixing else beta / POPULATION * present
    return (1 - AWAY) * risk + graph.visiting(risk, "")


@cache
def algebra(mixing: bool) -> Algebra:
    functions = {
        "force": Function(partial(force, mixing=mixing), 2, ("caught",)),
        "arriving": Function(lambda x, matrix="": graph.arriving(x, matrix), 1, ("matrix",)),
        "visiting": Function(lambda x, matrix="": graph.visiting(x, matrix), 1, ("matrix",)),
        "mix": Function(graph.mix if mixing else lambda x: x, 1),
        "sum": Function(graph.total, 1),
        "sum_groups": Function(partial(graph.total, over=Axes.GROUP), 1),
        "sum_regions": Function(partial(graph.total, over=Axes.REGION), 1),
        "cumulative": Function(graph.cumulative, 1),
        **{name: Function(partial(_apply, op), 1 + (op in graph.BINARY)) for name, op in ELEMENTWISE.items()},
    }
    operators = {sign: partial(_apply, op) for sign, op in OPERATORS.items()}
    return Algebra(graph.constant, lambda x: x.key if x.op == "constant" else None, operators, functions)


def _apply(op: str, *operands: Node) -> Node:
    """Arithmetic on plain numbers is done at once."""
    if operands[0].op != "constant" or operands[-1].op != "constant":
        return graph.apply(op, *operands)
    with np.errstate(all="ignore"):
        return graph.constant((math.erf if op == "erf" else getattr(np, op))(*(each.key for each in operands)))
