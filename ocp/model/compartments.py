"""A compartment model as checked data. Time is in days and compartments are in persons.

Arrays have the shape (groups, regions), with length 1 for an axis that they lack.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.model.evaluate import Data
from ocp.model.graph import Node, walk
from ocp.structs import struct


@struct
class Series:
    """A parameter that changes over time. Each value holds until the next."""

    leaf: Node
    days: Array  # (steps,), rising; the first is 0
    values: Array  # (steps, groups or 1, regions or 1)


@struct
class Control:
    """Each element that `acts` is chosen by the solver. The others are 0."""

    leaf: Node
    lower: Array  # these three have the shape of the leaf
    upper: Array
    acts: NDArray[np.bool_]
    bounds: tuple[Node, ...] = ()  # `lower` and `upper` as expressions of parameters


@struct
class Transition:
    """A flow in persons a day. It is broadcast to every region and group."""

    name: str
    source: str | None
    target: str | None
    flow: Node


@struct
class Constraint:
    """`lesser <= greater`, for each element and at all times."""

    label: str
    lesser: Node
    greater: Node


@struct
class CompartmentModel:
    horizon: float
    regions: tuple[str, ...]
    groups: tuple[str, ...]  # empty for a model without groups, whose `data.groups` is 1
    compartments: tuple[Node, ...]  # state leaves, with both axes
    initial: Array  # (compartments, groups, regions)
    data: Data
    series: tuple[Series, ...]
    controls: tuple[Control, ...]
    transitions: tuple[Transition, ...]
    running_cost: Mapping[str, Node]  # by label, before the sum over groups and paying regions
    terminal_cost: Mapping[str, Node]
    paying: NDArray[np.bool_]  # (regions,)
    constraints: tuple[Constraint, ...] = ()
    outcomes: Mapping[str, Node] = field(default_factory=dict)  # flows: "infections", "deaths", "doses"
    spending: tuple[str, ...] = ()  # labels of cost
    start: date | None = None
    decide_every: float | None = None
    parameters: tuple[Node, ...] = ()  # the declared ones; `data` also holds `population`, `away` and other constants
    definitions: Mapping[str, Node] = field(default_factory=dict)

    def __getstate__(self) -> tuple[list[Node], dict[str, Any]]:
        # With each node after its arguments, pickle does not recurse along a long sum.
        roots = [*self.definitions.values(), *self.outcomes.values(), *(each.flow for each in self.transitions)]
        roots += [*self.running_cost.values(), *self.terminal_cost.values()]
        roots += [side for each in self.constraints for side in (each.lesser, each.greater)]
        return list(walk(roots)), vars(self)

    def __setstate__(self, state: tuple[list[Node], dict[str, Any]]) -> None:
        vars(self).update(state[1])
