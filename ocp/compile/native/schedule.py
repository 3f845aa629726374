"""The order in which a traced graph is worked out.

The work is a sequence of stages. An odd stage holds nodes that have the region axis. It is run for each chunk of
regions, and the chunks do not depend on each other. An even stage holds the other nodes, and is run once. A travel
product or a sum over regions reads every chunk, so it is in a later stage than its operand.

An odd stage starts with its travel products. Then any stage is a sequence of loops. An odd loop holds nodes that have
the group axis, and an even loop the others. `mix` and `sum_groups` are in a later loop than their operands.

Nodes are placed as late as possible, which keeps few values in memory. A travel product is moved earlier where it can
then share a pass over its matrix.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ocp.compile.native.structure import PRODUCTS
from ocp.model.graph import Axes, Node, node, walk

Position = tuple[int, int]  # (stage, loop). Loops are counted back from the end of the stage, where they are 0 or 1.
BEFORE_LOOPS = -(2**30)


@dataclass
class Stage:
    passes: dict[tuple[str, int], list[Node]] = field(default_factory=dict)  # the products, by direction and matrix
    loops: list[list[Node]] = field(default_factory=list)


def schedule(stores: Sequence[Node]) -> list[Stage]:
    """The stages. In them, a product reads an `operand` node and a sum over regions a `partial` node."""
    order = [current for current in walk(_with_operands(stores)) if current.args]
    last = max(_earliest(order, {}).values(), default=0) + 1
    positions = _latest(order, last, _gather(order, _latest(order, last, {})))
    for current in order:
        x = current.args[0]
        # A result is written where it is worked out.
        if current.op in ("store", "operand", "partial") and x in positions and x.axes is current.axes:
            positions[current] = (positions[x][0], _grouped(x)) if x.op in PRODUCTS else positions[x]
    stages, loops = [Stage() for _ in range(last + 1)], defaultdict(list)
    for current in order:
        if current.op in PRODUCTS:
            stages[positions[current][0]].passes.setdefault((current.op, current.key), []).append(current)
        else:
            loops[positions[current]].append(current)
    for position in sorted(loops):
        stages[position[0]].loops.append(loops[position])
    return stages


def _with_operands(roots: Sequence[Node]) -> list[Node]:
    new: dict[Node, Node] = {}
    for current in walk(roots):
        args = tuple(new[arg] for arg in current.args)
        if current.op in PRODUCTS:
            args = (node("operand", args, current.axes, (current.op, current.key)),)
        elif current.op == "sum_regions":
            args = (node("partial", args, args[0].axes),)
        new[current] = current if args == current.args else node(current.op, args, current.axes, current.key)
    return [new[root] for root in roots]


def _regional(current: Node) -> int:
    return int(current.axes is Axes.REGION or current.axes is Axes.BOTH)


def _grouped(current: Node) -> int:
    return int(current.axes is Axes.GROUP or current.axes is Axes.BOTH)


def _ready(current: Node, stages: dict[Node, int]) -> int:
    """The first stage that can hold a node, given those of its arguments."""
    stage = max(stages.get(arg, 0) for arg in current.args) + (current.op in PRODUCTS)
    return stage + (stage - _regional(current)) % 2


def _earliest(order: Sequence[Node], products: dict[Node, int]) -> dict[Node, int]:
    stages: dict[Node, int] = {}
    for current in order:
        stages[current] = products.get(current) or _ready(current, stages)
    return stages


def _latest(order: Sequence[Node], last: int, products: dict[Node, int]) -> dict[Node, Position]:
    limits: dict[Node, Position] = {}
    positions = {}
    for current in reversed(order):
        stage, loop = limits.get(current, (last, 1))
        if (stage - _regional(current)) % 2:
            stage, loop = stage - 1, 1
        loop -= (loop - _grouped(current)) % 2
        if current.op in PRODUCTS:
            stage, loop = products.get(current, stage), BEFORE_LOOPS
            limit = (stage - 1, 1)
        else:
            limit = (stage, loop - (current.op in ("mix", "sum_groups")))
        positions[current] = (stage, loop)
        for arg in current.args:
            limits[arg] = min(limits.get(arg, limit), limit)
    return positions


def _gather(order: Sequence[Node], latest: dict[Node, Position]) -> dict[Node, int]:
    """The stage of each product. A pass over a matrix is made when one cannot wait, and takes all that are ready."""
    products = {current: latest[current][0] for current in order if current.op in PRODUCTS}
    for stage in sorted(set(products.values())):
        stages = _earliest(order, products)
        due = {(product.op, product.key) for product, at in products.items() if at == stage}
        for product, at in products.items():
            if at > stage and (product.op, product.key) in due and _ready(product, stages) <= stage:
                products[product] = stage
    return products
