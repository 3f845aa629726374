"""An expression graph evaluated in NumPy, for constants and for reports. Solves use the kernels of `ocp.compile`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ocp.arrays import Array
from ocp.model.graph import TRANSPOSED, Axes, Node, walk
from ocp.model.travel import TravelMatrix
from ocp.structs import struct


@struct
class Data:
    """The constants that a graph refers to by name. None of them changes the generated code."""

    regions: int
    groups: int
    parameters: Mapping[str, Array]  # each of the `shape` of its leaf
    travel: Mapping[str, TravelMatrix]
    contacts: Array  # (groups, groups)

    def shape(self, axes: Axes) -> tuple[int, int]:
        """An axis that is absent has length 1."""
        return (self.groups if axes & Axes.GROUP else 1, self.regions if axes & Axes.REGION else 1)

    def size(self, axes: Axes) -> int:
        return math.prod(self.shape(axes))


def evaluate(roots: Sequence[Node], data: Data, given: Mapping[Node, Array] | None = None) -> list[Array]:
    """The value of each root, of shape (..., groups or 1, regions or 1), where the leading axes are those of `given`.

    `given` holds the states, controls, series, time and cumulative nodes that the roots depend on.
    """
    values, order = dict(given or {}), list(walk(roots))
    readers = Counter([*roots, *(arg for current in order for arg in current.args)])
    for current in order:
        if current not in values:
            values[current] = _value(current, [values[arg] for arg in current.args], data)
        for arg in current.args:
            readers[arg] -= 1
            if not readers[arg]:
                del values[arg]
    return [values[root] for root in roots]


def _value(current: Node, args: list[Array], data: Data) -> Array:
    match current.op:
        case "constant":
            return np.full((1, 1), current.key)
        case "parameter":
            return data.parameters[current.key]
        case "arriving" | "visiting":
            x = np.broadcast_to(args[0], (*args[0].shape[:-1], data.regions))
            return getattr(data.travel[current.key], current.op)(x)
        case "mix":
            contacts = data.contacts.T if current.key == TRANSPOSED else data.contacts
            return contacts @ np.broadcast_to(args[0], (*args[0].shape[:-2], data.groups, args[0].shape[-1]))
        case "sum_regions":
            return args[0].sum(axis=-1, keepdims=True)
        case "sum_groups":
            return args[0].sum(axis=-2, keepdims=True)
        case "erf":
            return np.vectorize(math.erf, otypes=[float])(args[0])
        case _:
            return getattr(np, current.op)(*args)
