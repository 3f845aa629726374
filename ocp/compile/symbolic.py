"""An expression graph as CasADi expressions.

A node is a dense column of `data.size(node.axes)` entries, group by group, with the region varying fastest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.model.evaluate import Data, evaluate
from ocp.model.graph import TRANSPOSED, Axes, Node, walk
from ocp.model.travel import TravelMatrix

# The operations that CasADi names otherwise than NumPy.
_NAMES = {"abs": "fabs", "minimum": "fmin", "maximum": "fmax"}
# The commonest ones, for `SX.binary`, which is several times as fast as their functions.
_CODES = {"add": ca.OP_ADD, "subtract": ca.OP_SUB, "multiply": ca.OP_MUL, "divide": ca.OP_DIV}


def express(roots: Sequence[Node], data: Data, given: Mapping[Node, Any]) -> list[ca.SX]:
    """The column of each root.

    `given` holds the columns of the states, controls, series and time that the roots depend on. It may hold parameters
    and any other nodes too. What depends on none of them is worked out in NumPy and put in as numbers.
    """
    values, varying = dict(given), set(given)
    order = []
    for current in walk(roots):
        if current not in varying and not varying.isdisjoint(current.args):
            varying.add(current)
            order.append(current)
    needed = dict.fromkeys([*roots, *(arg for current in order for arg in current.args)])
    fixed = [current for current in needed if current not in varying]
    with np.errstate(all="ignore"):
        values.update(zip(fixed, map(_numbers, evaluate(fixed, data)), strict=True))
    matrices: dict[str, ca.DM] = {}
    for current in order:
        if current.op in ("arriving", "visiting") and current.key not in matrices:
            matrices[current.key] = _transposed(data.travel[current.key])
        values[current] = _column(current, [values[arg] for arg in current.args], data, matrices)
    return [values[root] if root in varying else ca.SX(values[root]) for root in roots]


def flat(column: Any, from_axes: Axes, to_axes: Axes, data: Data) -> Any:
    """A column with `from_axes`, repeated along those of `to_axes` that it lacks."""
    if from_axes is to_axes:
        return column
    (groups, regions), (to_groups, to_regions) = data.shape(from_axes), data.shape(to_axes)
    if regions != to_regions:
        column = ca.vec(ca.repmat(column.T, to_regions, 1))
    return column if groups == to_groups else ca.repmat(column, to_groups, 1)


def _column(current: Node, args: list[Any], data: Data, matrices: Mapping[str, ca.DM]) -> Any:
    match current.op:
        case "negative":
            return -args[0]
        case "arriving" | "visiting":
            x = flat(args[0], current.args[0].axes, current.axes, data)
            matrix = matrices[current.key] if current.op == "arriving" else matrices[current.key].T
            if data.groups == 1:
                return ca.densify(ca.mtimes(matrix, x))
            return ca.densify(ca.vec(ca.mtimes(matrix, ca.reshape(x, data.regions, -1))))
        case "mix" if data.groups == 1:
            return args[0] if data.contacts.item() == 1 else ca.times(args[0], data.contacts.item())
        case "mix":
            x = ca.reshape(flat(args[0], current.args[0].axes, current.axes, data), -1, data.groups)
            contacts = data.contacts if current.key == TRANSPOSED else data.contacts.T
            return ca.vec(ca.mtimes(x, ca.DM(contacts.tolist())))
        case "sum_regions":
            return ca.sum1(ca.reshape(args[0], data.regions, -1)).T
        case "sum_groups":
            return args[0] if data.groups == 1 else ca.sum2(ca.reshape(args[0], -1, data.groups))
        case op:
            # CasADi itself broadcasts a scalar.
            operands = (
                x if arg.axes is Axes.NONE else flat(x, arg.axes, current.axes, data)
                for x, arg in zip(args, current.args, strict=True)
            )
            return ca.SX.binary(_CODES[op], *operands) if op in _CODES else getattr(ca, _NAMES.get(op, op))(*operands)


def _numbers(values: Array) -> ca.DM:
    """CasADi converts a number faster than a list, and a list several times as fast as an array."""
    return ca.DM(float(values.item()) if values.size == 1 else values.ravel().tolist())


def _transposed(matrix: TravelMatrix) -> ca.DM:
    """W.T, whose compressed columns are the links in the order that they have."""
    starts = np.searchsorted(matrix.origins, np.arange(matrix.regions + 1))
    sparsity = ca.Sparsity(matrix.regions, matrix.regions, starts.tolist(), matrix.destinations.tolist())
    return ca.DM(sparsity, _numbers(matrix.weights)) if len(matrix.weights) else ca.DM(sparsity)
