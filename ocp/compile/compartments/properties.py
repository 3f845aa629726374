"""What can be read off a graph without solving anything: degrees, signs and dependence."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ocp.model.compartments import CompartmentModel
from ocp.model.evaluate import evaluate
from ocp.model.graph import CUMULATIVE, LINEAR, Node, walk

VARYING = ("state", "control", "series", "time", CUMULATIVE)
_SUMS = ("add", *LINEAR, CUMULATIVE)


def degree(roots: Sequence[Node], leaves: Collection[Node], held: Collection[Node] = ()) -> float:
    """The highest polynomial degree in the given leaves together. It is infinite if a root is no polynomial in them.

    The nodes in `held` count as constants.
    """
    degrees: dict[Node, float] = {}
    for current in walk(roots):
        args = [degrees[arg] for arg in current.args]
        if current in leaves or current in held or not any(args):
            degrees[current] = float(current in leaves)
        elif current.op in (*_SUMS, "subtract", "negative") or (current.op == "divide" and not args[1]):
            degrees[current] = max(args)
        else:
            degrees[current] = sum(args) if current.op == "multiply" else math.inf
    return max((degrees[root] for root in roots), default=0.0)


def leaves_of(roots: Iterable[Node], *ops: str) -> list[Node]:
    return [current for current in walk(roots) if current.op in ops]


def is_monotone(root: Node, model: CompartmentModel) -> bool:
    """Whether the root is a sum of products and quotients of factors that are never negative.

    It is then never negative itself, and whether it is 0 depends only on which of its leaves are.
    """
    lowest = {control.leaf: control.lower for control in model.controls} | {
        one.leaf: one.values for one in model.series
    }
    constant: set[Node] = set()
    known: dict[Node, bool] = {}
    for current in walk([root]):
        if current.op not in VARYING and constant.issuperset(current.args):
            constant.add(current)
        elif not current.args:
            known[current] = current not in lowest or bool(np.all(lowest[current] >= 0))
        else:
            known[current] = current.op in (*_SUMS, "multiply", "divide") and all(
                _is_nonnegative(arg, model) if arg in constant else known[arg] for arg in current.args
            )
    return known[root] if root in known else _is_nonnegative(root, model)


def _is_nonnegative(constant: Node, model: CompartmentModel) -> bool:
    return bool(np.all(evaluate([constant], model.data)[0] >= 0))
