"""A compartment model's graph, arranged as the vectors of the solver."""

from __future__ import annotations

from ocp.model.evaluate import Data
from ocp.model.graph import Node
from ocp.structs import struct


@struct
class GraphEquations:
    """y' = rates(y, v) and constraints(y, v) <= 0.

    Each vector is its nodes one after another. A node takes `data.size(node.axes)` entries, group by group, with the
    region varying fastest.
    """

    data: Data
    states: tuple[Node, ...]  # the leaves of y: compartments, running totals, the time if it is used, the cost
    inputs: tuple[Node, ...]  # the leaves of v: controls, then series
    rates: tuple[Node, ...]  # one for each state, broadcast to its axes
    constraints: tuple[Node, ...]
