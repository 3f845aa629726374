"""A function written with `Operations`, such as a Runge-Kutta step, as one graph from `load` nodes to `store` nodes.

A vector is traced node by node. So work that no result needs drops out, work that depends on the inputs alone is done
once a step, and travel products of different Runge-Kutta stages can be done together where neither needs the other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from ocp.compile.derivatives import ZERO, fold, linear, summed, vjp
from ocp.compile.kernels import Linearization
from ocp.compile.native.structure import PRODUCTS, Layout, Structure
from ocp.model.graph import Axes, Node, constant, node, walk

# Generated code is given a frame of addresses: these three, then the function's arguments, then its results.
WORK, NUMBERS, MATRICES, ARRAYS = range(4)
Function = Callable[..., Sequence[Any]]  # (operations, *vectors) -> vectors


class Vector(NamedTuple):
    layout: Layout
    nodes: Sequence[Node]


class Trace(NamedTuple):
    stores: list[Node]  # the key of a `load` or `store` is (place in the frame, offset)
    widths: list[int]  # of each argument, or -1 if it is not read, and then of each result


def trace(structure: Structure, function: Function, arguments: int) -> Trace:
    tracer = Tracer(structure, arguments)
    stores = []
    for result in function(tracer, *range(arguments)):
        layout, nodes = tracer.vector(result)
        place = ARRAYS + len(tracer.widths)
        tracer.widths.append(structure.size(*layout))
        for k, (axes, x) in enumerate(zip(layout, nodes, strict=True)):
            stores.append(node("store", (x,), axes, (place, structure.size(*layout[:k]))))
    return Trace(stores, tracer.widths)


class Tracer:
    """`Operations` on `Vector`s. An argument is its number, and takes the layout that its use implies."""

    def __init__(self, structure: Structure, arguments: int) -> None:
        self.structure, self.widths = structure, [-1] * arguments
        self.nodes: list[Node] = []
        for op, args, axes, key in structure.entries:
            if op == "variable":
                self.nodes.append(node(op, (), axes, len(self.nodes)))
            elif op == "fixed":
                self.nodes.append(node("load", (), axes, (NUMBERS, key)))
            elif op == "constant":
                self.nodes.append(constant(key))
            else:
                over = structure.entries[args[0]][2] & ~axes
                self.nodes.append(self._build(op, [self.nodes[arg] for arg in args], key, over))
        self.variables = self.nodes[: len(structure.states) + len(structure.inputs)]
        self.rates, self.limits, self.saved = (
            [self.nodes[place] for place in places]
            for places in (structure.rates, structure.constraints, structure.saved)
        )

    def vector(self, x: Any, layout: Layout | None = None) -> Vector:
        if not isinstance(x, int):
            return x
        layout = self.structure.states if layout is None else layout
        self.widths[x] = self.structure.size(*layout)
        offsets = [self.structure.size(*layout[:k]) for k in range(len(layout))]
        return Vector(layout, [node("load", (), a, (ARRAYS + x, at)) for a, at in zip(layout, offsets, strict=True)])

    def states(self, x: Any) -> Vector:
        return self.vector(x, self.structure.states)

    def inputs(self, x: Any) -> Vector:
        return self.vector(x, self.structure.inputs)

    def constraints(self, y: Any, v: Any) -> Vector:
        layout = self.structure.layout(self.structure.constraints)
        return Vector(layout, self._substitute(self.limits, self._point(y, v)))

    def linearize(self, y: Any, v: Any, products: Any = None) -> Linearization:
        structure, point = self.structure, self._point(y, v)
        layout, count = structure.layout(structure.saved), len(structure.states)
        if products is not None:
            given = zip(self.saved, self.vector(products, layout).nodes, strict=True)
            point.update((product, x) for product, x in given if product.op in PRODUCTS)

        def pull(costate: Any, multipliers: Any = None) -> tuple[Vector, Vector]:
            seeds, gradient = self._gradient
            given = list(self.states(costate).nodes)
            if multipliers is None:
                given += [ZERO] * len(self.limits)
            else:
                given += self.vector(multipliers, structure.layout(structure.constraints)).nodes
            nodes = self._substitute(gradient, point | dict(zip(seeds, given, strict=True)))
            return Vector(structure.states, nodes[:count]), Vector(structure.inputs, nodes[count:])

        rates = Vector(structure.states, self._substitute(self.rates, point))
        return Linearization(rates, pull, Vector(layout, self._substitute(self.saved, point)))

    def combine(self, weights: Sequence[float], terms: Sequence[Any], h: Any = None, base: Any = None) -> Vector:
        layout = next((x.layout for x in (base, *terms) if isinstance(x, Vector)), self.structure.states)
        length = constant(1) if h is None else self.vector(h, (Axes.NONE,)).nodes[0]
        if len(terms) == 1:
            length, weights = fold("multiply", length, weights[0]), [1]
        sums = [ZERO] * len(layout)
        for weight, term in zip(weights, terms, strict=True):
            pairs = zip(sums, self.vector(term, layout).nodes, strict=True)
            sums = [fold("add", before, fold("multiply", weight, x)) for before, x in pairs]
        bases = [ZERO] * len(layout) if base is None else self.vector(base, layout).nodes
        return Vector(layout, [fold("add", b, fold("multiply", length, x)) for b, x in zip(bases, sums, strict=True)])

    def clip(self, x: Any, bound: float) -> Vector:
        layout, nodes = self.vector(x)
        return Vector(layout, [node("clip", (one, constant(-bound), constant(bound)), one.axes) for one in nodes])

    @cached_property
    def _gradient(self) -> tuple[list[Node], list[Node]]:
        """The leaves of the costates and multipliers, and the gradient of the Hamiltonian in terms of them."""
        layout = self.structure.states + self.structure.layout(self.structure.constraints)
        seeds = [node("seed", (), axes, k) for k, axes in enumerate(layout)]
        return seeds, vjp(zip(self.rates + self.limits, seeds, strict=True), self.variables, self.structure)

    def _point(self, y: Any, v: Any) -> dict[Node, Node]:
        return dict(zip(self.variables, [*self.states(y).nodes, *self.inputs(v).nodes], strict=True))

    def _substitute(self, roots: Sequence[Node], values: dict[Node, Node]) -> list[Node]:
        """The roots with `values` put in. The nodes on the way are added to `values`."""
        for current in walk(roots):
            if current.args and current not in values:
                args = [values.get(arg, arg) for arg in current.args]
                over = current.args[0].axes & ~current.axes if current.op.startswith("sum_") else Axes.NONE
                values[current] = self._build(current.op, args, current.key, over)
        return [values.get(root, root) for root in roots]

    def _build(self, op: str, args: list[Node], key: Any, over: Axes) -> Node:
        if op.startswith("sum_"):
            return summed(args[0], over, self.structure)
        return linear(op, args[0], key) if op in (*PRODUCTS, "mix") else fold(op, *args)


class Recorder:
    """`Operations` that only list their calls. The list stands for the function in the key of the cache."""

    def __init__(self) -> None:
        self.calls: list[Any] = []

    def __getattr__(self, name: str) -> Callable[..., str]:
        def call(*args: Any, **keywords: Any) -> str:
            self.calls.append((name, args, keywords))
            return f"%{len(self.calls)}"

        return call

    def linearize(self, *args: Any, **keywords: Any) -> Linearization:
        point = self.point(*args, **keywords)

        def pull(*seeds: Any, **named: Any) -> tuple[str, str]:
            gradient = self.vjp(point, *seeds, **named)
            return f"{gradient}.y", f"{gradient}.v"

        return Linearization(f"{point}.rates", pull, f"{point}.products")


def describe(function: Function, arguments: int) -> str:
    recorder = Recorder()
    return repr((arguments, function(recorder, *range(arguments)), recorder.calls))
