"""Reverse-mode derivatives of an expression graph, as more nodes of the graph (Griewank and Walther, 2008, chapter 3).

The conventions at kinks are CasADi's: `abs` has slope 0 at 0, and the operands of `minimum` or `maximum` share the
slope equally at a tie. A node that is built here may lack an axis of the node that it stands for, and is then to be
broadcast along it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

from ocp.model.graph import TRANSPOSED, Axes, Node, apply, constant, node, total, walk

ZERO, ONE = constant(0), constant(1)


class Sizes(Protocol):
    @property
    def regions(self) -> int: ...

    @property
    def groups(self) -> int: ...


def vjp(seeds: Iterable[tuple[Node, Node]], leaves: Sequence[Node], sizes: Sizes) -> list[Node]:
    """The gradient of the sum of all elements of root * seed, over the pairs (root, seed), with respect to each leaf.

    The seeds are held constant, and each must have every axis of its root. Any node may serve as a leaf.
    """
    pairs, independent = list(seeds), set(leaves)
    order, active = list(walk(root for root, _ in pairs)), set(leaves)
    for current in order:
        if not active.isdisjoint(current.args):
            active.add(current)
    adjoints: dict[Node, Node] = {}

    def accumulate(target: Node, term: Node, axes: Axes) -> None:
        adjoints[target] = fold("add", adjoints.get(target, ZERO), summed(term, axes & ~target.axes, sizes))

    for root, seed in pairs:
        accumulate(root, seed, seed.axes)
    for current in reversed(order):
        if current in adjoints and current not in independent:
            for place, arg in enumerate(current.args):
                if arg in active:
                    accumulate(arg, _term(current, place, adjoints[current]), current.axes)
    return [adjoints.get(leaf, ZERO) for leaf in leaves]


def fold(op: str, *operands: Node | float) -> Node:
    """Like `apply`, but works out constants, and leaves out zeros, ones and needless changes of sign."""
    args = [operand if isinstance(operand, Node) else constant(operand) for operand in operands]
    a, b = args[0], args[-1]
    if a.op == b.op == "constant":
        with np.errstate(all="ignore"):
            return constant((math.erf if op == "erf" else getattr(np, op))(*(arg.key for arg in args)))
    match op:
        case "negative" if a.op == "negative":
            return a.args[0]
        case "add" | "subtract" if b is ZERO:
            return a
        case "add" | "subtract" if a is ZERO:
            return b if op == "add" else fold("negative", b)
        case "add" | "subtract" if b.op == "negative":
            return fold("subtract" if op == "add" else "add", a, b.args[0])
        case "add" if a.op == "negative":
            return fold("subtract", b, a.args[0])
        case "multiply" | "divide" if a is ZERO or b is ONE:
            return a
        case "multiply" if b is ZERO or a is ONE:
            return b
        case "power" if b.op == "constant" and b.key in EXPANDED_POWERS:
            return _expanded_power(a, b.key)
    return apply(op, *args)


def summed(x: Node, over: Axes, sizes: Sizes) -> Node:
    """The sum over the given axes, of x broadcast along those of them that it lacks."""
    if not over:
        return x
    lacking = over & ~x.axes
    copies = (sizes.groups if lacking & Axes.GROUP else 1) * (sizes.regions if lacking & Axes.REGION else 1)
    return fold("multiply", copies, total(x, over))


def linear(op: str, x: Node, key: object) -> Node:
    """`arriving`, `visiting` or `mix`."""
    return ZERO if x is ZERO else node(op, (x,), x.axes | (Axes.GROUP if op == "mix" else Axes.REGION), key)


# These take a few multiplications or one root, where a general power takes a call for each element.
EXPANDED_POWERS = (-2, -1, 0, 0.5, 1, 2, 3, 4)


def _expanded_power(x: Node, exponent: float) -> Node:
    if exponent < 0:
        return 1 / _expanded_power(x, -exponent)
    if exponent == 0.5:
        return apply("sqrt", x)
    return ONE if exponent == 0 else fold("multiply", x, _expanded_power(x, exponent - 1))


# The slope of z = op(x), from x and z.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "abs": lambda x, z: apply("sign", x),
    "sign": lambda x, z: ZERO,
    "floor": lambda x, z: ZERO,
    "ceil": lambda x, z: ZERO,
    "sqrt": lambda x, z: 0.5 / z,
    "exp": lambda x, z: z,
    "expm1": lambda x, z: apply("exp", x),
    "log": lambda x, z: 1 / x,
    "log1p": lambda x, z: 1 / (1 + x),
    "log10": lambda x, z: 1 / math.log(10) / x,
    "erf": lambda x, z: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "sin": lambda x, z: apply("cos", x),
    "cos": lambda x, z: -apply("sin", x),
    "tan": lambda x, z: 1 + z * z,
    "asin": lambda x, z: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, z: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, z: 1 / (1 + x * x),
    "sinh": lambda x, z: apply("cosh", x),
    "cosh": lambda x, z: apply("sinh", x),
    "tanh": lambda x, z: 1 - z * z,
    "asinh": lambda x, z: 1 / apply("sqrt", 1 + x * x),
    "acosh": lambda x, z: 1 / apply("sqrt", x - 1) / apply("sqrt", x + 1),
    "atanh": lambda x, z: 1 / (1 - x * x),
}


def _term(z: Node, place: int, adjoint: Node) -> Node:
    """What z adds to the adjoint of one of its arguments, before the sum over the axes that the argument lacks."""
    match z.op, place:
        case ("add", _) | ("subtract", 0) | ("sum_regions", _) | ("sum_groups", _):
            return adjoint
        case ("negative", _) | ("subtract", 1):
            return fold("negative", adjoint)
        case "arriving" | "visiting", _:
            return linear("visiting" if z.op == "arriving" else "arriving", adjoint, z.key)
        case "mix", _:
            return linear("mix", adjoint, None if z.key == TRANSPOSED else TRANSPOSED)
        case "divide", _:
            quotient = fold("divide", adjoint, z.args[1])
            return quotient if place == 0 else fold("negative", fold("multiply", quotient, z))
        case _:
            return fold("multiply", adjoint, _slope(z, place))


def _slope(z: Node, place: int) -> Node:
    x, other = z.args[place], z.args[-1 - place]
    match z.op, place:
        case "multiply", _:
            return other
        case "power", 0:
            # The exponent is lowered by 1 unless it is 0, so that x**0 has slope 0 at x = 0 too.
            lowered = fold("subtract", other, fold("abs", fold("sign", other)))
            return fold("multiply", other, fold("power", x, lowered))
        case "power", 1:
            return fold("multiply", fold("log", other), z)
        case "minimum", _:
            return 0.5 - 0.5 * apply("sign", x - other)
        case "maximum", _:
            return 0.5 + 0.5 * apply("sign", x - other)
        case "hypot", _:
            return x / z
        case "atan2", _:
            return (other if place == 0 else -other) / (z.args[0] * z.args[0] + z.args[1] * z.args[1])
        case _:
            return _SLOPES[z.op](x, z)
