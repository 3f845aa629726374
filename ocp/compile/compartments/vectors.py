"""Where each leaf of a compartment model stands in the solver's vectors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import Array, Index, union
from ocp.compile.system import Schedule
from ocp.model.compartments import CompartmentModel
from ocp.model.evaluate import Data
from ocp.model.graph import Axes, Node


class Vector:
    """Nodes one after another. Each takes its entries group by group, with the region varying fastest."""

    def __init__(self, nodes: Sequence[Node], data: Data) -> None:
        self.nodes, self.data = tuple(nodes), data
        ends = list(accumulate((data.size(one.axes) for one in nodes), initial=0))
        self.size = ends[-1]
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        self.slices = dict(zip(nodes, self.parts, strict=True))

    def split(self, values: Array) -> dict[Node, Array]:
        """Views (..., groups or 1, regions or 1) of a table (..., size or more)."""
        batch = values.shape[:-1]
        return {one: values[..., part].reshape(*batch, *self.data.shape(one.axes)) for one, part in self.slices.items()}

    def join(self, arrays: Iterable[ArrayLike], batch: tuple[int, ...] = ()) -> Array:
        """A table (*batch, size) from an array for each node, which is broadcast to that node's shape."""
        table = np.empty((*batch, self.size))
        for one, part, array in zip(self.nodes, self.parts, arrays, strict=True):
            table[..., part] = np.broadcast_to(array, (*batch, *self.data.shape(one.axes))).reshape(
                *batch, part.stop - part.start
            )
        return table


def element_names(name: str, axes: Axes, model: CompartmentModel) -> list[str]:
    """`name[region][group]` for each entry of a node, with the axes that it has."""
    regions = [f"[{region}]" for region in model.regions] if axes & Axes.REGION else [""]
    groups = [f"[{group}]" for group in model.groups] if axes & Axes.GROUP and model.groups else [""]
    return [name + region + group for group in groups for region in regions]


def input_vector(model: CompartmentModel) -> Vector:
    return Vector([one.leaf for one in model.controls] + [one.leaf for one in model.series], model.data)


def schedule_of(model: CompartmentModel) -> Schedule:
    days = union([0.0], *(one.days[one.days < model.horizon] for one in model.series))
    values = [one.values[np.searchsorted(one.days, days, side="right") - 1] for one in model.series]
    table = input_vector(model).join([*[0.0] * len(model.controls), *values], days.shape)
    changes = np.append(True, np.any(table[1:] != table[:-1], axis=1))
    return Schedule(days[changes][1:], table[changes])


def control_table(model: CompartmentModel) -> tuple[tuple[str, ...], Index, Array, Array]:
    """The names, places in u, and lower and upper bounds of the controls that are optimised."""
    vector = Vector([control.leaf for control in model.controls], model.data)
    columns = np.flatnonzero(vector.join(control.acts for control in model.controls))
    names = [name for control in model.controls for name in element_names(control.leaf.key, control.leaf.axes, model)]
    lower, upper = (vector.join(getattr(one, end) for one in model.controls)[columns] for end in ("lower", "upper"))
    return tuple(names[column] for column in columns), columns, lower, upper
