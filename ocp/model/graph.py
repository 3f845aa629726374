"""The expression graph of a compartment model.

Each node is an array over groups and regions, of shape (groups, regions). It may lack either axis, and is then
broadcast along it. Equal expressions are one object, so a graph holds no work twice.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntFlag
from typing import Any
from weakref import WeakValueDictionary


class Axes(IntFlag):
    NONE = 0
    REGION = 1
    GROUP = 2
    BOTH = 3


# A leaf's `key` is its name, or for a constant its value.
LEAVES = ("constant", "parameter", "series", "control", "state", "time")
# Applied element by element. Each has the name of NumPy's function, except `erf`.
UNARY = (
    *("negative", "abs", "sign", "floor", "ceil", "sqrt", "exp", "expm1", "log", "log1p", "log10", "erf"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
BINARY = ("add", "subtract", "multiply", "divide", "power", "minimum", "maximum", "atan2", "hypot")
# Linear maps along one axis. The `key` of `arriving` and `visiting` names their travel matrix.
LINEAR = ("arriving", "visiting", "mix", "sum_regions", "sum_groups")
TRANSPOSED = "transposed"  # the key of a `mix` with the transpose of C, which only derivatives hold
CUMULATIVE = "cumulative"  # the integral from day 0; in constraints only


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """Build nodes with the functions of this module and with arithmetic, never with this constructor."""

    op: str
    args: tuple[Node, ...]
    axes: Axes
    key: Any = None

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        """Serves `np.exp(node)` and the like, and a NumPy number on the left of an operator."""
        op = ufunc.__name__.replace("arc", "a").replace("absolute", "abs")
        if method != "__call__" or options or any(getattr(operand, "ndim", 0) for operand in operands):
            return NotImplemented
        if op in ("less_equal", "greater_equal"):
            return Inequality(*(operands if op == "less_equal" else operands[::-1]))
        return apply(op, *operands) if op in UNARY or op in BINARY else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return node, (self.op, self.args, self.axes, self.key)

    def __repr__(self) -> str:
        return f"<{self.op}>" if self.key is None else f"<{self.op} {self.key}>"

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("subtract", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("multiply", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("divide", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return apply("power", self, other)

    def __rpow__(self, other: float) -> Node:
        return apply("power", other, self)

    def __neg__(self) -> Node:
        return apply("negative", self)

    def __abs__(self) -> Node:
        return apply("abs", self)

    def __le__(self, other: Node | float) -> Inequality:
        return Inequality(self, other)

    def __ge__(self, other: Node | float) -> Inequality:
        return Inequality(other, self)


@dataclass(frozen=True)
class Inequality:
    lesser: Node | float
    greater: Node | float

    def __bool__(self) -> bool:
        raise TypeError("an inequality of expressions is neither true nor false. State one at a time, in subject_to().")


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def node(op: str, args: tuple[Node, ...], axes: Axes, key: Any = None) -> Node:
    return _NODES.setdefault((op, tuple(map(id, args)), axes, key), Node(op, args, axes, key))


def constant(value: float) -> Node:
    return node("constant", (), Axes.NONE, float(value))


def leaf(op: str, name: str, axes: Axes) -> Node:
    return node(op, (), axes, name)


TIME = leaf("time", "t", Axes.NONE)


def apply(op: str, *operands: Node | float) -> Node:
    """One of UNARY or BINARY. The result has every axis that an operand has."""
    args = tuple(operand if isinstance(operand, Node) else constant(operand) for operand in operands)
    return node(op, args, args[0].axes | args[-1].axes)


def arriving(x: Node, matrix: str) -> Node:
    """For region j, the sum over i of W[i, j] x[i]."""
    return node("arriving", (x,), x.axes | Axes.REGION, matrix)


def visiting(x: Node, matrix: str) -> Node:
    """For region i, the sum over j of W[i, j] x[j]."""
    return node("visiting", (x,), x.axes | Axes.REGION, matrix)


def mix(x: Node) -> Node:
    """For group g, the sum over h of C[g, h] x[h]."""
    return node("mix", (x,), x.axes | Axes.GROUP)


def total(x: Node, over: Axes = Axes.BOTH) -> Node:
    """The sum over those of the given axes that x has."""
    for axis, op in ((Axes.GROUP, "sum_groups"), (Axes.REGION, "sum_regions")):
        if axis & over & x.axes:
            x = node(op, (x,), x.axes & ~axis)
    return x


def cumulative(x: Node) -> Node:
    return node(CUMULATIVE, (x,), x.axes)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node under the roots once, after its arguments."""
    seen: set[Node] = set()
    stack: list[tuple[Node | None, Iterator[Node]]] = [(None, iter(roots))]
    while stack:
        for current in stack[-1][1]:
            if current not in seen:
                seen.add(current)
                if current.args:
                    stack.append((current, iter(current.args)))
                    break
                yield current
        else:
            if (finished := stack.pop()[0]) is not None:
                yield finished


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """The root with some nodes replaced, each by one with the same axes."""
    built = dict(replacements)
    for current in walk([root]):
        if current not in built:
            built[current] = node(current.op, tuple(built[arg] for arg in current.args), current.axes, current.key)
    return built[root]
